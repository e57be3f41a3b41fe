//! Telling a waiting job when it should start.
//!
//! Its wait is put at the time until capacity comes free for it, and a mean run time for each
//! poolful of jobs ahead of it. `docs/results.md` says how often the range around that holds.

use std::{cell::LazyCell, cmp::Reverse, collections::BTreeMap, time::Duration};

use crate::engine::{
    calendar::AvailabilityCache,
    cluster::PodOnNode,
    decision::Decision,
    jobs::{ClassKey, PendingPod},
    model::{Estimate, StatusUpdate, Time},
    order::{self, QueueRank},
    placement,
    tuning::{LATEST_START, OUTLASTING, SOONEST_START, START_SLACK},
    view::PoolView,
};

/// An estimate is renewed no sooner than this.
const SHORTEST_LIFE: Duration = Duration::from_mins(5);

/// Adds an expected start to the updates for this pool's pods, and says when to renew each.
pub fn add_estimates(
    updates: &mut [StatusUpdate],
    cache: &mut AvailabilityCache,
    view: &PoolView,
) -> Decision {
    let (runs, now) = (&view.forecast.runs, view.now);
    let mut waits: BTreeMap<&ClassKey, Option<f64>> = BTreeMap::new();
    let mut renewals = Vec::new();
    let (line, in_use) = (LazyCell::new(|| line(view)), LazyCell::new(|| price_in_use(view)));
    for update in updates.iter_mut().filter(|it| it.status.reason().waits_for_its_turn()) {
        let Some(pending) = view.queue.get(update.pod.id) else { continue };
        let Some(key) = view.pool.adaptive().and(pending.key()) else { continue };
        let wait = *waits.entry(key).or_insert_with(|| wait_for_capacity(key, cache, view));
        update.start = wait.map(|wait| {
            let turnover = runs.mean().map_or(wait, |it| it.as_secs_f64());
            let wait = wait + turnover * price_ahead(pending, key, &line, view) / *in_use;
            range(wait, pending.history.first_seen, now)
        });
        // A pod that could be told nothing yet is due as soon as a run has ended.
        let due = update.start.map(|start| start.latest).or((runs.ended() == 0).then_some(now));
        renewals.extend(due.map(|due| (pending.pod.id, due.max(now + SHORTEST_LIFE))));
    }
    Decision::RenewEstimates(renewals)
}

/// A job that has outlasted one estimate is given a later one, so that few are ever written.
fn range(wait: f64, waiting_since: Time, now: Time) -> Estimate {
    let after = |seconds: f64| now + Duration::from_secs(seconds.min(1e9) as u64);
    let longest = wait.max(OUTLASTING * now.seconds_since(waiting_since));
    Estimate {
        earliest: after(SOONEST_START * wait),
        latest: after(LATEST_START * longest + START_SLACK),
    }
}

/// The seconds until there should be capacity for the job. `None` if nothing is known of that.
fn wait_for_capacity(
    key: &ClassKey,
    cache: &mut AvailabilityCache,
    view: &PoolView,
) -> Option<f64> {
    let (nodes, wait) = placement::earliest_start(key, cache, view)?;
    let has_limit = |occupant: &PodOnNode| occupant.run.trust(view.now) > 0.0;
    let is_known = view.forecast.runs.ended() > 0
        || nodes.iter().flat_map(|&node| view.cluster.occupants(node)).any(has_limit);
    is_known.then_some(wait.into())
}

/// The ranks of all classes in turn, each with the priced requests of all up to and including it.
fn line(view: &PoolView) -> Vec<(QueueRank, f64)> {
    let classes = view.queue.classes.iter().filter_map(|(key, class)| {
        let rank = order::rank_led_by(key, view.queue.get(class.first()?)?, view);
        Some((rank, key.profile.price.0 * class.jobs().len() as f64))
    });
    let mut line: Vec<(QueueRank, f64)> = classes.collect();
    line.sort_unstable_by_key(|&(rank, _)| Reverse(rank));
    for nth in 1..line.len() {
        line[nth].1 += line[nth - 1].1;
    }
    line
}

/// The priced requests of the jobs whose turn comes before this pod's.
fn price_ahead(
    pending: &PendingPod,
    key: &ClassKey,
    line: &[(QueueRank, f64)],
    view: &PoolView,
) -> f64 {
    let own = order::rank(key, view);
    let ahead = &line[..line.partition_point(|&(rank, _)| Some(rank) > own)];
    let peers = view.queue.classes.get(key).map_or(0, |it| it.jobs_before(pending.history.arrival));
    ahead.last().map_or(0.0, |it| it.1) + key.profile.price.0 * peers as f64
}

/// The priced requests of the pods that are expected to end. It is never 0.
fn price_in_use(view: &PoolView) -> f64 {
    let used = view.cluster.columns().map(|(name, column)| {
        let amounts = view.scope.nodes.ones().map(|node| column.transient[node]);
        (name, amounts.fold(0, u64::saturating_add))
    });
    view.policy.pricing.price_of(&used.collect()).max(f64::MIN_POSITIVE)
}
