//! Plays a trace on a fresh cluster, through Stowage, kube-scheduler alone or a peer.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use anyhow::Result;
use futures::future::try_join_all;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, sleep_until};

use crate::baseline::start_tuned_scheduler;
use crate::client::status_code;
use crate::cluster::{Cluster, Options};
use crate::ledger::PodRecord;
use crate::objects::Pod;
use crate::peers::Peer;
use crate::sandbox::Process;
use crate::trace::{Arrival, Trace};
use crate::wait::SOON;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheduler {
    Tuned,
    Stowage,
    Peer(Peer),
}

impl Scheduler {
    /// Stowage gets these chart values, and kube-scheduler alone searches as many nodes as they
    /// say. The processes that are returned end when they are dropped.
    pub async fn start(self, cluster: &Cluster, overrides: &Value) -> Result<Vec<Process>> {
        let mut values = json!({"replicas": 1, "scheduler": {"percentageOfNodesToScore": 100}});
        json_patch::merge(&mut values, overrides);
        match self {
            Self::Tuned => {
                let share = &values["scheduler"]["percentageOfNodesToScore"];
                Ok(vec![
                    start_tuned_scheduler(cluster, &json!({"percentageOfNodesToScore": share}))
                        .await?,
                ])
            }
            Self::Stowage => cluster.install(&values).await.map(|()| Vec::new()),
            Self::Peer(peer) => peer.start(cluster).await,
        }
    }

    /// Makes whatever a job of so many pods like this one needs before they are created.
    pub async fn announce(self, cluster: &Cluster, job: &str, size: u32, pod: &Pod) -> Result<()> {
        let Self::Peer(peer) = self else { return Ok(()) };
        cluster.ensure_priority_class(pod).await?;
        cluster.create_objects([peer.group(job, size, pod)]).await
    }

    pub fn member_of(self, job: &str, pod: Pod) -> Pod {
        if let Self::Peer(peer) = self { peer.member_of(job, pod) } else { pod }
    }
}

#[derive(clap::Args)]
pub struct Playback {
    /// Plays a timed trace this many times faster
    #[arg(long, default_value_t = 1.0)]
    pub speed: f64,
    /// Chart values to try, as JSON
    #[arg(long, default_value = "{}", value_parser = str::parse::<Value>)]
    pub values: Value,
}

/// Every pod's record, once the last arrival has been dealt with.
pub type Outcome = HashMap<String, PodRecord>;

/// Fails if a node is overfilled or a pod evicted.
pub async fn replay(
    name: &str,
    trace: &Trace,
    scheduler: Scheduler,
    playback: &Playback,
) -> Result<Outcome> {
    let cluster = Cluster::start(name, Options::default()).await?;
    cluster.add_nodes(trace.nodes.iter().cloned()).await?;
    create_namespaces(&cluster, trace).await?;
    cluster.create_all(trace.residents.iter().map(|resident| resident.pod.clone())).await?;
    let mut values = json!({"defaultPolicy": false, "seed": trace.seed});
    json_patch::merge(&mut values, &playback.values);
    let _processes = scheduler.start(&cluster, &values).await?;
    if scheduler == Scheduler::Stowage {
        apply_policies(&cluster, trace).await?;
    }
    if trace.is_sequential() {
        play_in_turn(&cluster, trace, scheduler).await?;
        settle(&cluster).await;
    } else {
        play_in_time(&cluster, trace, scheduler, playback.speed).await?;
    }
    let ledger = cluster.ledger();
    ledger.audit()?;
    Ok(ledger.pods().map(|pod| (pod.name.clone(), pod.clone())).collect())
}

/// The pods that run at the end, each with its node.
pub fn running<'a>(
    trace: &'a Trace,
    outcome: &'a Outcome,
) -> impl Iterator<Item = (&'a Arrival, &'a str)> {
    trace
        .arrivals
        .iter()
        .filter_map(|arrival| Some((arrival, outcome[&arrival.pod.name].occupies()?)))
}

/// Their value for an hour.
pub fn running_value(trace: &Trace, outcome: &Outcome) -> f64 {
    running(trace, outcome).map(|(arrival, _)| arrival.value).sum()
}

/// The mean wait until the last arrival, in the trace's seconds. `wait` is unset for a pod that
/// never started.
pub fn mean_wait(
    trace: &Trace,
    wait: impl Fn(&Arrival) -> Option<Duration>,
    weight: Weight,
) -> f64 {
    let weighed = trace.arrivals.iter().map(|arrival| {
        let longest = trace.length().saturating_sub(arrival.at);
        let wait = wait(arrival).or(arrival.patience).map_or(longest, |wait| wait.min(longest));
        weight(arrival) * wait.as_secs_f64()
    });
    weighed.sum::<f64>() / trace.arrivals.iter().map(weight).sum::<f64>()
}

pub type Weight = fn(&Arrival) -> f64;
pub const EACH_JOB_ALIKE: Weight = |arrival| 1.0 / f64::from(arrival.gang_size);
pub const BY_VALUE: Weight = |arrival| arrival.value;

/// The pods whose node, or lack of one, is not the simulator's.
pub fn differing_from_simulation<'a>(trace: &'a Trace, outcome: &Outcome) -> Vec<&'a str> {
    let names = trace.arrivals.iter().map(|arrival| arrival.pod.name.as_str());
    names.filter(|&name| outcome[name].node.as_ref() != trace.predicted_nodes.get(name)).collect()
}

async fn create_namespaces(cluster: &Cluster, trace: &Trace) -> Result<()> {
    let pods = trace.arrivals.iter().chain(&trace.residents);
    for name in pods.map(|arrival| &arrival.pod.namespace).collect::<BTreeSet<_>>() {
        match cluster.api.post("/api/v1/namespaces", &json!({"metadata": {"name": name}})).await {
            Err(error) if status_code(&error) != Some(409) => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

async fn delete(cluster: &Cluster, pod: &Pod) -> Result<()> {
    cluster.api.delete(&format!("/api/v1/namespaces/{}/pods/{}", pod.namespace, pod.name)).await
}

async fn apply_policies(cluster: &Cluster, trace: &Trace) -> Result<()> {
    // A trace's values are final, so they travel as annotations that the policy must honour.
    let highest = trace.arrivals.iter().map(|arrival| arrival.value).fold(1.0, f64::max);
    for (name, spec) in &trace.policies {
        let mut spec = spec.clone();
        json_patch::merge(&mut spec, &json!({"value": {"annotationLimit": highest.ceil()}}));
        cluster.apply_policy(name, &spec).await?;
    }
    Ok(())
}

/// Each pod gets its verdict before the next is created, and the trace's clock jumps between
/// arrivals.
async fn play_in_turn(cluster: &Cluster, trace: &Trace, scheduler: Scheduler) -> Result<()> {
    let judged = |pod: &PodRecord| match scheduler {
        Scheduler::Tuned | Scheduler::Peer(_) => pod.is_unschedulable(),
        Scheduler::Stowage => pod.hold().is_some(),
    };
    let residents = trace.residents.iter().map(|it| (&it.pod.name, (it, Some(it.at))));
    let mut present: BTreeMap<_, _> = residents.collect();
    for arrival in &trace.arrivals {
        let name = &arrival.pod.name;
        cluster.create(&arrival.pod).await?;
        cluster
            .wait_for(name, "get a verdict", SOON, |pod| {
                (pod.node.is_some() || judged(pod)).then_some(())
            })
            .await?;
        present.insert(name, (arrival, None));

        let mut leaving = Vec::new();
        for (&name, (pod, started)) in &mut present {
            if started.is_none() && !cluster.ledger().pod(name)?.is_pending() {
                *started = Some(arrival.at);
            }
            let leaves_at = match *started {
                Some(start) => pod.duration.map(|duration| start + duration),
                None => pod.patience.map(|patience| pod.at + patience),
            };
            leaving.extend(leaves_at.is_some_and(|time| time <= arrival.at).then_some(name));
        }
        for name in leaving {
            delete(cluster, &present[name].0.pod).await?;
            present.remove(name);
        }
    }
    Ok(())
}

async fn play_in_time(
    cluster: &Cluster,
    trace: &Trace,
    scheduler: Scheduler,
    speed: f64,
) -> Result<()> {
    let start = Instant::now();
    let wall_clock = |time: Duration| start + time.div_f64(speed);
    let arrive = async {
        let mut groups = HashMap::new();
        for arrival in &trace.arrivals {
            sleep_until(wall_clock(arrival.at)).await;
            let mut pod = arrival.pod.clone();
            if let Some(duration) = arrival.duration {
                pod = pod.runs_for(duration.div_f64(speed));
            }
            if let Some(limit) = arrival.limit {
                let limit = format!("{}ms", limit.div_f64(speed).as_millis().max(1));
                pod = pod.annotation("stowage.dev/time-limit", &limit);
            }
            let group = match groups.entry(arrival.job()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    scheduler.announce(cluster, &pod.name, arrival.gang_size, &pod).await?;
                    new.insert(pod.name.clone())
                }
            };
            cluster.create(&scheduler.member_of(group, pod)).await?;
        }
        settle(cluster).await;
        Ok(())
    };
    let give_up = try_join_all(trace.arrivals.iter().map(|arrival| async move {
        if let Some(patience) = arrival.patience {
            sleep_until(wall_clock(arrival.at + patience)).await;
            let name = &arrival.pod.name;
            if cluster.wait_for(name, "exist", SOON, |pod| Some(pod.is_pending())).await? {
                delete(cluster, &arrival.pod).await?;
            }
        }
        anyhow::Ok(())
    }));
    let move_out = try_join_all(trace.residents.iter().map(|resident| async move {
        if let Some(duration) = resident.duration {
            sleep_until(wall_clock(resident.at + duration)).await;
            delete(cluster, &resident.pod).await?;
        }
        anyhow::Ok(())
    }));
    tokio::select! {
        outcome = arrive => outcome,
        Err(error) = give_up => Err(error),
        Err(error) = move_out => Err(error),
    }
}

/// Waits for the bindings to stop: briefly if no waiting pod fits, and otherwise long enough
/// for the holds of a finished burst to lapse.
async fn settle(cluster: &Cluster) {
    const BRIEF: Duration = Duration::from_secs(2);
    const LONG: Duration = Duration::from_secs(20);
    let (mut bindings, mut changed) = (0, Instant::now());
    loop {
        sleep(Duration::from_millis(250)).await;
        let ledger = cluster.ledger();
        if ledger.bindings != bindings {
            (bindings, changed) = (ledger.bindings, Instant::now());
        }
        let more_may_start =
            ledger.pods().any(|pod| pod.is_pending() && ledger.nodes_with_room_for(pod) > 0);
        if changed.elapsed() > if more_may_start { LONG } else { BRIEF } {
            return;
        }
    }
}
