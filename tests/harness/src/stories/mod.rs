//! Random stories of small clusters, with every kind of constraint that the stock filters know,
//! each played through the real kube-scheduler without Stowage and then with it.
//!
//! With Stowage, every pod that can run starts within its deadline, no pod of lower priority takes
//! room that a waiting pod or gang could have used, nothing is evicted twice for one pod unless a
//! higher priority takes its room, a gang starts whole or not at all, and a quiet cluster makes no writes. Odd seeds have preemption on, and with
//! every third the GPUs exist only as devices. Two in five have a greedy tenant, and three in seven
//! a node that rejects every pod.

mod cast;
mod model;
pub mod pausing;
mod play;
mod story;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::future::join_all;
use serde_json::json;

use self::cast::{Cast, MAX_HOLD, STOWAGE};
use self::play::{Outcome, Play};
use self::story::Story;
use crate::baseline::start_tuned_scheduler;
use crate::cluster::{Cluster, Options, POLICIES};
use crate::devices::gpu_class;
use crate::wait::SOON;

/// What a pod may wait beyond a hold: a few attempts for pods ahead of it that cannot run.
const GRACE: Duration = Duration::from_secs(12);
const ALONE: &str = "alone";
/// One seed in so many is also played as a story of pausing, which needs a cluster to itself.
const SEEDS_PER_PAUSING: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// The first seed
    #[arg(long, default_value_t = 0)]
    pub first: u64,
    /// How many seeds
    #[arg(long, default_value_t = 200)]
    pub count: u64,
    /// How many clusters play them side by side, with preemption and again without
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    pub clusters: u16,
}

/// Plays them all, and fails if any broke a promise.
pub async fn run(args: &Args) -> Result<()> {
    let lanes = 2 * usize::from(args.clusters);
    let outcomes = join_all((args.first..args.first + args.count).take(lanes).map(async |first| {
        let mut seeds = (first..args.first + args.count).step_by(lanes).peekable();
        let mut outcomes = Vec::new();
        // A story that gets stuck leaves its cluster in no state for the next.
        while let Some(&next) = seeds.peek() {
            let name = format!("stories-{next}");
            let played = play_on_one_cluster(&name, &mut seeds, Duration::ZERO, &mut outcomes);
            if let Err(error) = played.await {
                println!("stuck {error:?}");
            }
        }
        outcomes
    }))
    .await;
    let (alone, stowage): (Vec<_>, Vec<_>) = outcomes.into_iter().flatten().unzip();
    let broken =
        args.count as usize - stowage.iter().filter(|outcome| outcome.check().is_ok()).count();
    println!("\n{} of {} stories kept every promise.", args.count as usize - broken, args.count);
    for (name, outcomes) in [("kube-scheduler alone", alone), ("With Stowage", stowage)] {
        let total = |of: fn(&Outcome) -> usize| outcomes.iter().map(of).sum::<usize>();
        println!(
            "{name}: {} pods started, {} of them after waiting; {} overtaken; {} evicted, twice for {} pods; {} rejected by a failing node; {} gangs started, {} of them in parts; slowest step {:.1?}",
            total(|it| it.started),
            total(|it| it.started_after_waiting),
            total(|it| it.overtakings.len()),
            total(|it| it.evicted),
            total(|it| it.second_evictions.len()),
            total(|it| it.rejected),
            total(|it| it.gangs_started),
            total(|it| it.split_gangs.len()),
            outcomes.iter().map(|it| it.slowest_step).max().unwrap_or_default(),
        );
    }
    for seed in (args.first..args.first + args.count).step_by(SEEDS_PER_PAUSING) {
        let stopped = pausing::play(&format!("stories-pausing-{seed}"), seed).await?;
        println!(
            "seed {seed} passed with pausing: {stopped} pods were stopped, and every Job finished"
        );
    }
    ensure!(broken == 0, "stories that broke a promise or got stuck: {broken}");
    Ok(())
}

/// Plays seeds that are all odd or all even on one cluster, and returns each one's outcome without
/// and with Stowage. `slack` is added to deadlines, for a run that shares the machine.
pub async fn play_all(
    name: &str,
    mut seeds: impl Iterator<Item = u64>,
    slack: Duration,
) -> Result<Vec<(Outcome, Outcome)>> {
    let mut outcomes = Vec::new();
    play_on_one_cluster(name, &mut seeds, slack, &mut outcomes).await?;
    Ok(outcomes)
}

/// Takes at least one seed, and stops at the first that gets stuck.
async fn play_on_one_cluster(
    name: &str,
    seeds: &mut impl Iterator<Item = u64>,
    slack: Duration,
    outcomes: &mut Vec<(Outcome, Outcome)>,
) -> Result<()> {
    let Some(first) = seeds.next() else { return Ok(()) };
    let preemption = first % 2 == 1;
    let cluster = Cluster::start(name, Options::with_controllers()).await?;
    cluster
        .install(&json!({"replicas": 1, "defaultPolicy": false, "preemption": preemption}))
        .await?;
    cluster.create_objects(Story::has_devices().then(gpu_class)).await?;
    let disabled = (!preemption).then(|| json!([{"name": "DefaultPreemption"}]));
    let profile =
        json!({"schedulerName": ALONE, "plugins": {"multiPoint": {"disabled": disabled}}});
    let _alone = start_tuned_scheduler(&cluster, &json!({"profiles": [profile]})).await?;

    for story in [first].into_iter().chain(seeds).map(Story::draw) {
        let logs = cluster.control_plane.sandbox.logs().display();
        let played = play(&cluster, &story, slack).await;
        let (alone, stowage) =
            played.with_context(|| format!("in {story:?}, with logs in {logs}"))?;
        match stowage.check() {
            Ok(()) => println!("seed {} passed", story.seed),
            Err(fault) => println!("seed {} failed in {story:?}: {fault}", story.seed),
        }
        outcomes.push((alone, stowage));
    }
    Ok(())
}

async fn play(cluster: &Cluster, story: &Story, slack: Duration) -> Result<(Outcome, Outcome)> {
    let cast = Cast::new(story, ALONE);
    let mut play = Play::begin(cluster, &cast, SOON + slack).await?;
    play.until_all_have_arrived().await.context("without Stowage")?;
    let alone = play.finish().await.context("without Stowage")?;

    let cast = Cast::new(story, STOWAGE);
    let mut play = Play::begin(cluster, &cast, MAX_HOLD + GRACE + slack).await?;
    for (name, spec) in cast.policies() {
        cluster.apply_policy(&name, &spec).await?;
    }
    play.until_all_have_arrived().await?;
    cluster.until_quiet().await?;
    let stowage = play.finish().await?;
    cluster.api.delete(POLICIES).await?;
    Ok((alone, stowage))
}
