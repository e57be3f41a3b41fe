//! Plays a trace on a fresh cluster, through Stowage or through kube-scheduler alone.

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
use crate::trace::{Arrival, Trace};
use crate::wait::SOON;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheduler {
    Tuned,
    Stowage,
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
    let _tuned = match scheduler {
        Scheduler::Tuned => Some(start_tuned_scheduler(&cluster, &json!({})).await?),
        Scheduler::Stowage => {
            install_stowage(&cluster, trace, &playback.values).await?;
            None
        }
    };
    if trace.is_sequential() {
        play_in_turn(&cluster, trace, scheduler).await?;
        settle(&cluster).await;
    } else {
        play_in_time(&cluster, trace, playback.speed).await?;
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

async fn install_stowage(cluster: &Cluster, trace: &Trace, overrides: &Value) -> Result<()> {
    let mut values = json!({"replicas": 1, "defaultPolicy": false, "seed": trace.seed});
    json_patch::merge(&mut values, overrides);
    cluster.install(&values).await?;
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
        Scheduler::Tuned => pod.is_unschedulable(),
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

async fn play_in_time(cluster: &Cluster, trace: &Trace, speed: f64) -> Result<()> {
    let start = Instant::now();
    let wall_clock = |time: Duration| start + time.div_f64(speed);
    let arrive = async {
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
            cluster.create(&pod).await?;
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
