//! The terms of a reservation: how long a job may run and still be backfilled on its nodes, and how
//! long it may go without headway.

use std::{collections::BTreeMap, time::Duration};

use crate::engine::{
    calendar::{Headway, Proposal, Reservation, ReservedNode, shortfall},
    cluster::{End, NodeId},
    jobs::{ClassKey, Job},
    model::Time,
    order::Urgency,
    tuning::{
        BACKFILL_ON_GUESSES, BACKFILL_ON_LIMITS, BACKFILL_WITH_EVICTION, EMPTYING, FAR_SMALLER,
    },
    view::PoolView,
};

/// The reservation of these nodes, one for each member, on which the proposal rests.
pub fn reserve(
    job: &Job,
    assigned: &[NodeId],
    proposal: &Proposal,
    key: &ClassKey,
    is_exempt: bool,
    view: &PoolView,
) -> Reservation {
    let (cluster, now) = (view.cluster, view.now);
    let (nodes, trust) = (proposal.reserved_nodes(), proposal.trust());

    let least_shortfall = shortfall(&nodes, cluster);
    let old = predecessor(job, &nodes, view).map(|old| old.headway);
    let began = old.map_or(now, |old| old.began);
    let headway = old.filter(|old| old.least_shortfall <= least_shortfall).unwrap_or_else(|| {
        let patience = view.pool.time_to_empty().max(view.policy.max_hold);
        let patience = view.pool.setbacks.patience_of(job.id, patience);
        let gives_up = now + patience + whole_seconds(proposal.wait * trust);
        Headway { began, last_made: now, least_shortfall, gives_up }
    });

    let urgency = Urgency::of(key, view.queue.first_of(key), view);
    // Guesses get leeway only as far as the usual run is seen to be shorter than its guess.
    let most_leeway = view.forecast.run_times.skew(now).powi(3);
    let backfill = gap(proposal, nodes.len(), began, most_leeway, view) / urgency.ageing;
    let for_peers = if view.may_evict && view.policy.evictable_age.is_some() {
        BACKFILL_WITH_EVICTION * (1.0 - trust)
    } else {
        1.0
    };
    let in_the_way = nodes.iter().flat_map(|(&node, it)| cluster.in_the_way(node, &it.requests));
    let groups = in_the_way.flat_map(|occupant| &occupant.groups).copied();
    let Urgency { usage, merit, .. } = urgency.holding_a_reservation();
    Reservation {
        job: job.id,
        pool: view.pool.generation,
        namespace: key.profile.namespace,
        assignment: job.members().map(|(_, pod)| pod).zip(assigned.iter().copied()).collect(),
        class: key.class.clone(),
        usage,
        merit,
        is_guaranteed: false,
        in_the_way: groups.filter(|group| !key.groups_kept_out().contains(group)).collect(),
        backfill_until: now + whole_seconds(backfill),
        peers_until: now + whole_seconds(for_peers.min(most_leeway).max(1.0) * backfill),
        largest_guest: if view.may_stop_others_for(job) {
            key.profile.price.0 / FAR_SMALLER
        } else {
            -1.0
        },
        is_exempt,
        is_charged: key.may_exceed_reserved_share(),
        headway,
        nodes,
    }
}

/// The reservation whose headway a new one carries on: the job's own if they share a node, or else
/// another job's of the very same nodes. Jobs that take turns there would otherwise never give up.
fn predecessor<'a>(
    job: &Job,
    nodes: &BTreeMap<NodeId, ReservedNode>,
    view: &PoolView<'a>,
) -> Option<&'a Reservation> {
    let own = view.calendar.get(job.id).map(|own| &**own);
    own.filter(|own| own.node_ids().any(|node| nodes.contains_key(&node))).or_else(|| {
        view.calendar.on(*nodes.keys().next()?).filter(|it| it.nodes.keys().eq(nodes.keys()))
    })
}

/// The most seconds that a job may be expected to run, and still start on the reserved nodes.
fn gap(proposal: &Proposal, nodes: usize, began: Time, most_leeway: f64, view: &PoolView) -> f64 {
    let mean_run_seconds = view.forecast.runs.mean().map(|it| it.as_secs_f64().max(1.0));
    let age = mean_run_seconds.map_or(0.0, |it| view.now.seconds_since(began) / (EMPTYING * it));
    // The ends of later pods fade, or each would open the way to the next for ever.
    let until = |end: End| {
        let is_later = end.occupant.run.started > began;
        end.seconds_left / if is_later { 1.0 + age * age } else { 1.0 }
    };
    let breadth = nodes as f64 / view.scope.nodes.count_ones(..) as f64;
    let on_guesses =
        mean_run_seconds.map_or(0.0, |_| most_leeway.min(BACKFILL_ON_GUESSES * breadth));
    let leeway = on_guesses + (BACKFILL_ON_LIMITS - on_guesses) * proposal.trust();
    leeway * proposal.awaited().map(until).fold(0.0, f64::max)
}

/// Rounds down, so that timers do not fall between the events of a trace.
fn whole_seconds(seconds: f64) -> Duration {
    Duration::from_secs(seconds as u64)
}
