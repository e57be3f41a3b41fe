//! A churning workload on two replicas, while things are broken in a seeded order.
//!
//! Each round injects one fault, times a canary pod until scheduling resumes, and then watches
//! for stranded pods. The next fault waits until no pod is under suspicion, since a restart
//! would rescue a stranded pod and hide it.

mod churn;
mod overdue;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use tokio::time::{Instant, sleep};

use self::churn::Churn;
use self::overdue::OverdueCheck;
use crate::cluster::{Cluster, Options};
use crate::devices::{gpu_class, gpu_templates};
use crate::objects::{Node, Pod};
use crate::proxy::Link;
use crate::wait::{SOON, eventually};

const LEASE: Duration = Duration::from_secs(10);
const RESUME_LIMIT: Duration = LEASE.saturating_add(Duration::from_secs(5));
const MAX_HOLD: Duration = Duration::from_secs(4);
/// kube-scheduler's own default. The chart's is a minute.
const SHORT_BACKOFF_SECONDS: u64 = 10;
const NODES: usize = 10;
const MOST_NODES_RESERVED: usize = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    KillStowage,
    KillLeader,
    RestartApiServer,
    CutWatches,
}

pub struct Plan<'a> {
    pub algorithm: &'a str,
    pub seed: u64,
    /// The run goes on until it has had this many faults and this many pods.
    pub faults: usize,
    pub pods: usize,
    /// Whether the GPUs of half the nodes exist only as devices, and some pods claim theirs.
    pub devices: bool,
    /// Whether every pod is gated, and not only those of a long queue.
    pub gates: bool,
    /// Added to every time limit, for a run that shares the machine with other tests.
    pub slack: Duration,
}

#[derive(Default)]
pub struct Report {
    pods: usize,
    held: usize,
    gangs: usize,
    longest_overdue: Duration,
    longest_split: Duration,
    resumed_after: BTreeMap<Fault, Vec<Duration>>,
}

impl Report {
    fn faults(&self) -> usize {
        self.resumed_after.values().map(Vec::len).sum()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            f,
            "{} faults, {} pods, all started, {} of them after a hold",
            self.faults(),
            self.pods,
            self.held
        )?;
        writeln!(f, "longest wait past a deadline with room free: {:.1?}", self.longest_overdue)?;
        writeln!(
            f,
            "{} gangs, none half started for over {:.1?} once scheduling had resumed",
            self.gangs, self.longest_split
        )?;
        for (fault, times) in &self.resumed_after {
            let slowest = times.iter().max().unwrap_or(&Duration::ZERO);
            writeln!(
                f,
                "{fault:?} x{}: resumed within {slowest:.1?} (limit {RESUME_LIMIT:?})",
                times.len()
            )?;
        }
        Ok(())
    }
}

/// Fails at the first broken promise.
pub async fn run(name: &str, plan: &Plan<'_>) -> Result<Report> {
    let options = if plan.devices { Options::with_controllers() } else { Options::default() };
    let cluster = Cluster::start(name, Options { proxied: true, ..options }).await?;
    set_up(&cluster, plan).await?;
    let churn = Churn::new(plan.devices);
    tokio::select! {
        Err(error) = churn.run(&cluster, plan.seed) => Err(error),
        report = break_things(&cluster, &churn, plan) => report,
    }
}

async fn set_up(cluster: &Cluster, plan: &Plan<'_>) -> Result<()> {
    if plan.devices {
        cluster.create_objects([gpu_class()].into_iter().chain(gpu_templates("default"))).await?;
    }
    let workers = (0..NODES).map(|index| {
        let node = Node::new(format!("node-{index}"), 8);
        if plan.devices && index % 2 == 0 { node.through_dra() } else { node }
    });
    cluster.add_nodes(workers.chain([Node::bare("canary").label("canary", "true")])).await?;
    let election = json!({"leaseDuration": format!("{LEASE:?}"), "renewDeadline": "7s"});
    let mut scheduler = json!({"leaderElection": election});
    // A saturated kube-scheduler brings a woken pod only when its backoff is over. On a shared
    // machine it is saturated, so there the longest backoff has to be within the time limits.
    if !plan.slack.is_zero() {
        scheduler["podMaxBackoffSeconds"] = json!(SHORT_BACKOFF_SECONDS);
    }
    cluster
        .install(&json!({"defaultPolicy": false, "seed": plan.seed, "holdBehindGates": if plan.gates { json!(true) } else { json!("auto") }, "scheduler": scheduler}))
        .await?;
    let churn = json!({
        "algorithm": plan.algorithm,
        "maxHold": format!("{MAX_HOLD:?}"),
        "expectedArrivals": (plan.algorithm != "Adaptive").then_some(30),
        "nodeSelector": {"matchExpressions": [{"key": "canary", "operator": "DoesNotExist"}]},
        "reservation": (plan.algorithm == "Adaptive").then(|| json!({"maxShare": MOST_NODES_RESERVED as f64 / NODES as f64})),
    });
    cluster.apply_policy("churn", &churn).await?;
    let canaries = json!({"matchLabels": {"canary": "true"}});
    let canary = json!({"precedence": 1, "maxHold": "0s", "podSelector": canaries, "nodeSelector": canaries});
    cluster.apply_policy("canary", &canary).await.map(drop)
}

async fn break_things(cluster: &Cluster, churn: &Churn, plan: &Plan<'_>) -> Result<Report> {
    let mut rng = StdRng::seed_from_u64(plan.seed);
    let mut overdue = OverdueCheck::new(MAX_HOLD, MOST_NODES_RESERVED, plan.slack);
    let mut report = Report::default();
    while report.faults() < plan.faults || churn.created() < plan.pods {
        churn.set_paused(false);
        let mut faults =
            [Fault::KillStowage, Fault::KillLeader, Fault::RestartApiServer, Fault::CutWatches];
        faults.shuffle(&mut rng);
        overdue.watch(cluster, Duration::from_secs(2)).await?;
        for fault in faults {
            let round = report.faults() + 1;
            let context = || format!("after fault {round}, {fault:?}, of seed {}", plan.seed);
            if fault == Fault::RestartApiServer && report.resumed_after.contains_key(&fault) {
                reset_watch_backoff(cluster, round).await.with_context(context)?;
            }
            let resumed = inject(cluster, fault, round, &mut rng).await.with_context(context)?;
            let is_in_time = resumed <= RESUME_LIMIT + plan.slack;
            ensure!(is_in_time, "{}, scheduling resumed only after {resumed:.1?}", context());
            println!(
                "{} fault {round}: {fault:?}, resumed after {resumed:.1?}, {} pods so far",
                plan.algorithm,
                churn.created()
            );
            report.resumed_after.entry(fault).or_default().push(resumed);
            let calm = Duration::from_millis(rng.random_range(1000..4000));
            overdue.watch(cluster, calm).await.with_context(context)?;
            cluster.ledger().audit().with_context(context)?;
        }
        // On a busy cluster every binding retries the held pods. Only a quiet one shows whether
        // Stowage wakes them itself.
        churn.set_paused(true);
        overdue.watch_until_all_started(cluster).await?;
    }
    eventually("Stowage to see an empty pool", 2 * SOON, || check_nothing_is_left(cluster)).await?;
    let ledger = cluster.ledger();
    ledger.audit()?;
    report.pods = churn.created();
    report.held =
        ledger.pods().filter(|pod| pod.reasons.keys().any(|reason| reason != "NoRoom")).count();
    report.gangs = ledger.pods().filter_map(|pod| pod.gang.as_ref()).collect::<BTreeSet<_>>().len();
    (report.longest_overdue, report.longest_split) = (overdue.longest, overdue.longest_split);
    Ok(report)
}

/// Once every pod has ended, no replica may still count one, or a booking for one.
async fn check_nothing_is_left(cluster: &Cluster) -> Result<()> {
    for replica in cluster.replicas() {
        let metrics = replica.metrics().await?;
        let room = |state| metrics.sum("stowage_room", &[r#"policy="churn""#, state]);
        let taken = room(r#"state="allocatable""#)? - room(r#"state="free""#)?;
        let waiting = metrics.sum("stowage_waiting_pods", &[])?;
        ensure!(taken == 0.0 && waiting == 0.0, "{} has:\n{}", replica.name, metrics.0);
    }
    Ok(())
}

/// kube-scheduler's own watches back off for longer after each restart of the API server within two
/// minutes, up to a minute. Restarting it first keeps earlier faults out of this one's time.
async fn reset_watch_backoff(cluster: &Cluster, round: usize) -> Result<()> {
    cluster.replicas().iter().for_each(|replica| replica.scheduler.crash());
    time_canary(cluster, format!("canary-before-{round}")).await.map(drop)
}

/// Returns how long scheduling took to resume, from a kill or from the end of an outage.
async fn inject(
    cluster: &Cluster,
    fault: Fault,
    round: usize,
    rng: &mut StdRng,
) -> Result<Duration> {
    cluster.wait_for_rollout().await?;
    let leader = cluster.leader().await?;
    match fault {
        Fault::KillStowage => leader.stowage.crash(),
        Fault::KillLeader => {
            leader.scheduler.keep_down();
            leader.stowage.keep_down();
        }
        Fault::RestartApiServer => {
            cluster.control_plane.kill_api_server();
            cluster.control_plane.start_api_server().await?;
            // Its watches back off longer with each restart, and meanwhile it frees no devices.
            cluster.control_plane.restart_controller_manager()?;
        }
        Fault::CutWatches => {
            leader.proxy().set(Link::WatchesCut);
            sleep(Duration::from_millis(rng.random_range(500..4000))).await;
            if rng.random() {
                leader.proxy().expire_versions();
            }
            leader.proxy().set(Link::Healthy);
        }
    }

    let resumed = time_canary(cluster, format!("canary-{round}")).await?;
    leader.stowage.revive();
    leader.scheduler.revive();
    Ok(resumed)
}

async fn time_canary(cluster: &Cluster, name: String) -> Result<Duration> {
    let start = Instant::now();
    // It goes first, so that it times the outage and not the backlog.
    let canary = Pod::bare(name).label("canary", "true").priority(2000);
    cluster.create(&canary).await?;
    cluster.wait_for(&canary.name, "be bound", 6 * RESUME_LIMIT, |pod| pod.bound_at).await?;
    let resumed = start.elapsed();
    cluster.delete(&canary.name).await?;
    Ok(resumed)
}
