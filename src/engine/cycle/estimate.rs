//! Telling a waiting job when it should start.
//!
//! Its wait is put at the time until room opens for it, and a mean run time for each poolful of jobs
//! ahead of it. `docs/results.md` says how often the range around that holds.

use std::{cell::LazyCell, cmp::Reverse, collections::BTreeMap, time::Duration};

use super::order::{QueueRank, turn};
use crate::engine::{
    assignment::{Minimize, Search},
    cluster::{AvailabilityCache, PodOnNode},
    model::{Estimate, StatusUpdate, Time},
    pool::Pool,
    queue::{ClassKey, PendingPod},
    tuning::OUTLASTING,
    world::World,
};

/// Multiples of that wait. On production logs, about a tenth of the jobs start before the first, as
/// most runs end early, and a tenth after the second.
const SOONEST: f64 = 0.03;
const LATEST: f64 = 3.0;
/// Seconds that are added to the latest start.
const SLACK: f64 = 120.0;
/// An estimate is renewed no sooner than this.
const SHORTEST_LIFE: Duration = Duration::from_mins(5);

/// The least goes first.
type Rank = Reverse<(i32, QueueRank)>;

pub fn add_to(updates: &mut [StatusUpdate], pool: &mut Pool, world: &mut World) {
    let mut prospects = std::mem::take(&mut pool.prospects);
    let mut openings: BTreeMap<&ClassKey, Option<f64>> = BTreeMap::new();
    let mut renewals = Vec::new();
    let line = LazyCell::new(|| line(pool, world.now));
    let in_use = LazyCell::new(|| room_in_use(pool, world));
    for update in updates.iter_mut().filter(|it| it.status.reason().waits_for_its_turn()) {
        let Some(pending) = pool.queue.get(update.pod.id) else { continue };
        let Some(key) = pending.cohort().filter(|_| pool.planner.adaptive().is_some()) else {
            continue;
        };
        let availability =
            *openings.entry(key).or_insert_with(|| availability(key, &mut prospects, pool, world));
        update.start = availability.map(|availability| {
            let room = room_ahead(pending, key, &line, pool, world.now);
            let turnover =
                pool.planner.forecast.runs.mean().map_or(availability, |it| it.as_secs_f64());
            range(availability + turnover * room / *in_use, pending.history.first_seen, world.now)
        });
        // A pod that could be told nothing yet is due as soon as a run has ended.
        let for_want_of_runs = (pool.planner.forecast.runs.ended() == 0).then_some(world.now);
        let due = update.start.map(|start| start.latest).or(for_want_of_runs);
        renewals.extend(due.map(|due| (pending.pod.id, due.max(world.now + SHORTEST_LIFE))));
    }
    pool.prospects = prospects;
    world.updates.renew_estimates(renewals);
}

/// A job that has outlasted one estimate is given a later one, so that few are ever written.
fn range(wait: f64, waiting_since: Time, now: Time) -> Estimate {
    let after = |seconds: f64| now + Duration::from_secs(seconds.min(1e9) as u64);
    Estimate {
        earliest: after(SOONEST * wait),
        latest: after(LATEST * wait.max(OUTLASTING * now.seconds_since(waiting_since)) + SLACK),
    }
}

/// The seconds until there should be room for the job. `None` if nothing is known of that.
fn availability(
    key: &ClassKey,
    prospects: &mut AvailabilityCache,
    pool: &Pool,
    world: &World,
) -> Option<f64> {
    let World { cluster, now, .. } = world;
    let (nodes, wait) = if let Some(crew) = key.gang.and_then(|gang| pool.queue.crew(gang)) {
        let search = Search { crew, scope: &pool.planner.scope, world };
        search.to_reserve(Minimize::Time, prospects, |_| true, |_| true)?
    } else {
        let mut prospect = prospects.of(&key.class.requests, 1, cluster, *now);
        let usable = pool.usable(key, world);
        let waits = usable.ones().filter_map(|node| Some((node, prospect(node)?.wait)));
        waits.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(node, wait)| (vec![node], wait))?
    };
    let has_limit = |occupant: &PodOnNode| occupant.run.trust(*now) > 0.0;
    let is_known = pool.planner.forecast.runs.ended() > 0
        || nodes.iter().flat_map(|&node| cluster.occupants(node)).any(has_limit);
    is_known.then_some(wait.into())
}

/// Each cohort's turn, the first one first, with the priced requests of all up to and including it.
fn line(pool: &Pool, now: Time) -> Vec<(Rank, f64)> {
    let cohorts = pool.queue.cohorts.iter().filter_map(|(key, cohort)| {
        let jobs = if key.gang.is_some() { 1 } else { cohort.pods.len() };
        Some((
            rank(key, pool.queue.get(cohort.first()?)?, pool, now),
            key.profile.price.0 * jobs as f64,
        ))
    });
    let mut line: Vec<(Rank, f64)> = cohorts.collect();
    line.sort_unstable_by_key(|&(rank, _)| rank);
    for nth in 1..line.len() {
        line[nth].1 += line[nth - 1].1;
    }
    line
}

fn rank(key: &ClassKey, first: &PendingPod, pool: &Pool, now: Time) -> Rank {
    Reverse((key.class.priority, turn(key, first, pool, now)))
}

/// The priced requests of the jobs whose turn comes before this pod's.
fn room_ahead(
    pending: &PendingPod,
    key: &ClassKey,
    line: &[(Rank, f64)],
    pool: &Pool,
    now: Time,
) -> f64 {
    let own = rank(key, pool.queue.first_of(key).unwrap_or(pending), pool, now);
    let others =
        line[..line.partition_point(|&(rank, _)| rank < own)].last().map_or(0.0, |it| it.1);
    let cohort = pool.queue.cohorts.get(key).filter(|_| key.gang.is_none());
    let peers = cohort.map_or(0, |cohort| cohort.pods.range(..pending.history.arrival).count());
    others + key.profile.price.0 * peers as f64
}

/// The priced requests of the pods that are expected to end. It is never 0.
fn room_in_use(pool: &Pool, world: &World) -> f64 {
    let scope = &pool.planner.scope;
    let used = world.cluster.columns().map(|(name, column)| {
        let amounts = scope.nodes.ones().map(|node| column.transient[node]);
        (name, amounts.fold(0, u64::saturating_add))
    });
    pool.policy().pricing.price_of(&used.collect()).max(f64::MIN_POSITIVE)
}
