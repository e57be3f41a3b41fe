//! Giving a waiting job the room that is only set aside for a lower priority: for the members of a
//! gang that do not exist, or for pods that kube-scheduler has yet to accept. No work is lost by that.

use super::{evict, stand_ins};
use crate::engine::{
    cluster::{Freed, NodeId, Scenario},
    evictions::{Choice, Target},
    model::PodId,
    pool::Pool,
    queue::{ClassKey, Fit, Job},
    world::World,
};

/// Starts the jobs `above` a priority that would fit but for the vacancies of lower ones. Returns
/// whether there were any.
pub fn take_placeholders(pool: &mut Pool, above: Option<i32>, world: &mut World) -> bool {
    let yielding =
        || world.gangs.placeholders().filter(|(.., placeholder)| placeholder.yields(world.now));
    let Some(lowest) = yielding().map(|(_, gang, _)| gang.origin.priority).min() else {
        return false;
    };
    let above = above.map_or(lowest, |above| above.max(lowest));
    let state = (world.cluster.revision(), pool.queue.cohorts.entries(), yielding().count());
    if pool.seen.displaced.is_some_and(|(seen, seen_above)| seen == state && seen_above <= above) {
        return false;
    }
    pool.seen.displaced = Some((state, above));

    let mut has_taken = false;
    for key in evict::in_turn(above, pool, world) {
        for job in evict::jobs_of(&key, pool) {
            let Some(crew) = evict::crew_of(job, pool, world) else { continue };
            let kept = stand_ins::placeholders_below(key.class.priority, world);
            let places: Vec<(PodId, NodeId)> =
                kept.iter().map(|&(_, id, node)| (id, node)).collect();
            let Some(Choice { victims, assignment }) =
                in_place_of(&places, &crew, &key, pool, world)
            else {
                break;
            };
            for (gang, id, _) in victims.into_iter().map(|nth| kept[nth]) {
                stand_ins::give_up(gang, id, world);
            }
            evict::start(job, &assignment.concat(), pool, world);
            has_taken = true;
        }
    }
    has_taken
}

/// Where a job that fits nowhere could start without some of these places, and the fewest of them.
pub fn in_place_of(
    places: &[(PodId, NodeId)],
    crew: &Job,
    key: &ClassKey,
    pool: &Pool,
    world: &World,
) -> Option<Choice> {
    let is_held = pool.queue.cohorts.get(key).is_none_or(|cohort| cohort.fit == Fit::Held);
    if !key.bookable || is_held || !could_use(places, crew, pool, world) {
        return None;
    }
    let (mut search, candidate) =
        (evict::search(crew, pool, world), pool.candidate(key, world.now));
    for (pod_set, (_, pods)) in search.pod_sets.iter_mut().zip(&crew.roles) {
        let record = pods.first().and_then(|&id| world.handoff.record(id));
        pod_set.nodes.retain(|&node| {
            world.cluster.admits(node, &candidate)
                && !record.is_some_and(|it| it.is_refused_on(node))
        });
    }
    let target = |&(id, node): &(PodId, NodeId)| Target {
        pods: vec![id],
        nodes: vec![node],
        work: 1.0,
        seconds_run: 0.0,
    };
    let targets: Vec<Target> = places.iter().map(target).collect();
    search.choose(&targets, &Freed::default()).filter(|choice| !choice.victims.is_empty())
}

/// Whether any member would fit on a node without its places. That spares most jobs a search of the pool.
fn could_use(places: &[(PodId, NodeId)], crew: &Job, pool: &Pool, world: &World) -> bool {
    let mut freed = Freed::default();
    for &(id, node) in places {
        freed.entry(node).or_default().push(id);
    }
    crew.roles.iter().any(|(role, _)| {
        let options = pool.planner.scope.options(&role.class);
        let takes = |node: NodeId| {
            world.cluster.takes(node, &role.class.requests, Scenario::after(&freed, node), &[])
        };
        freed.keys().any(|&node| options[node] && takes(node))
    })
}
