//! Finding other nodes for the pods that make way, and following them there.

use rustc_hash::FxHashMap;

use crate::engine::{
    cluster::{NodeId, Scenario},
    decision::{Decision, Stop},
    jobs::{JobId, Move, StoppablePod},
    model::{Grounds, PodId, Resources},
    view::PoolView,
};

pub fn has_somewhere_to_go(run: &StoppablePod, taker: JobId, view: &PoolView) -> bool {
    destinations(run, taker, view).next().is_some()
}

/// Finds a node, other than those that are `needed`, for each victim that can go on at once, the
/// largest first. Returns whether each has one that was chosen only to be moved.
pub fn find_nodes(stops: &mut [Stop], taker: JobId, needed: &[NodeId], view: &PoolView) -> bool {
    let runs = &view.pool.evictions.runs;
    let mut movers: Vec<(&mut Stop, &StoppablePod)> =
        stops.iter_mut().filter_map(|stop| runs.get(&stop.pod).map(|run| (stop, run))).collect();
    let is_optional = |stop: &Stop| stop.grounds != Grounds::Move;
    movers.sort_by(|a, b| {
        is_optional(a.0).cmp(&is_optional(b.0)).then(b.1.price.total_cmp(&a.1.price))
    });
    let mut arriving: FxHashMap<NodeId, Vec<(&Resources, u64)>> = FxHashMap::default();
    for (stop, run) in movers {
        let places =
            destinations(run, taker, view).filter(|node| !needed.contains(node)).map(|node| {
                let beside = arriving.get(&node).map_or(&[][..], Vec::as_slice);
                (view.cluster.places(node, &run.requests, Scenario::NOW, beside), node)
            });
        stop.moves_to = places.filter(|&(places, _)| places > 0).min().map(|(_, node)| node);
        match stop.moves_to {
            Some(node) => arriving.entry(node).or_default().push((&run.requests, 1)),
            None if is_optional(stop) => {}
            None => return false,
        }
    }
    true
}

/// Starts the pod that has taken a victim's place, or gives up its capacity if none will.
pub fn follow(moving: &Move, view: &PoolView) -> Vec<Decision> {
    let Move { victim, node, successor, until, .. } = *moving;
    let (end, kept) = (Decision::EndMove { pool: view.id, victim }, [moving.placeholder()]);
    let may_start = |&pod: &PodId| {
        view.queue.key_of(pod).is_some_and(|key| {
            !view.queue.waits_for_others(pod)
                && !view.is_barred(key)
                && view.usable(key)[node]
                && view.is_open_for(view.stay_of(key), node)
                && view.cluster.takes(node, &key.class.requests, Scenario::Lifting(&kept), &[])
        })
    };
    let is_expected =
        until.map_or_else(|| view.pool.evictions.is_leaving(victim, view.now), |it| view.now < it);
    match successor.filter(may_start) {
        Some(pod) => {
            vec![end, Decision::Start { pool: view.id, job: pod.into(), nodes: vec![node] }]
        }
        None if is_expected => Vec::new(),
        None => vec![end],
    }
}

/// The other nodes of its model on which the pod could start now. The job that it makes way for
/// gives up its own reservation.
fn destinations<'a>(
    run: &'a StoppablePod,
    taker: JobId,
    view: &'a PoolView,
) -> impl Iterator<Item = NodeId> {
    let may_move = view.may_pause(run.pod.id, run.checkpoints) && view.gangs.runs_alone(run.pod.id);
    let rules = run.placement.as_deref().filter(|_| may_move);
    let need = rules.and_then(|rules| Some((rules, view.cluster.need(&run.requests)?)));
    need.into_iter().flat_map(move |(rules, need)| {
        (&*need.fitting() & &view.scope.nodes).into_ones().filter(move |&node| {
            node != run.node
                && view.calendar.on(node).is_none_or(|it| it.job == taker)
                && view.calendar.windows.on(node).is_empty()
                && view.model_of(node) == view.model_of(run.node)
                && view.cluster.node(node).is_some_and(|it| rules.allows(it))
        })
    })
}
