//! Making room for a job that fits nowhere, by evicting young runs of lower priority.
//!
//! ```text
//!          victims chosen                  the room is there
//! Queued ──────────────────▶ Clearing ──────────────────────▶ booked, and woken
//!    ▲                          │
//!    └──────────────────────────┘ an eviction is refused, a victim is stuck, or the node changes
//! ```
//!
//! Meanwhile a stand-in for each member takes its room, which overdraws the node until the victims
//! have gone. Pods that are ending cost nothing as victims, so a new leader finds the same room
//! again and evicts no more.

use std::{cmp::Reverse, collections::BTreeSet};

use super::{gather, order::turn, stand_ins};
use crate::engine::{
    adaptive::JobId,
    cluster::{Freed, NodeId, PodOnNode, PodSetNodes, Scenario},
    evictions::{Choice, PendingEviction, STUCK_AFTER, Search, Target},
    gangs::State,
    handoff::Booking,
    model::{Address, Eviction, PodClass, PodId, Time},
    pool::Pool,
    queue::{ClassKey, Job, PendingPod, PodSet},
    world::World,
};

/// Each search reads every node, so one turn makes no more than these that clear nothing.
const MOST_SEARCHES_IN_VAIN: usize = 256;

/// What tells gangs of one kind apart: how many members have each role, and their topology.
type Likeness = (Vec<(PodSet, usize)>, Option<String>);

/// What is to be done for a waiting job.
enum Remedy {
    /// It fits, or no eviction would let it start. The same goes for every job like it.
    None,
    /// The same, but perhaps only because of whom it is kept away from, or belongs with.
    NoneForItself,
    /// The time limits of these pods will open room soon enough. One of them may prove false at
    /// that time.
    Wait(Vec<PodId>, Time),
    /// With the victims, and a node for each member.
    Clear(Vec<PodId>, Vec<NodeId>),
}

/// Hands over the room that has been cleared, and gives up the room that will not be.
pub fn follow_up(pool: &mut Pool, world: &mut World) {
    if pool.evictions.clearings.is_empty() {
        return;
    }
    let leaving = pool.evictions.leaving(world.now);
    for job in pool.evictions.clearings.keys().copied().collect::<Vec<_>>() {
        let clearing = &pool.evictions.clearings[&job];
        let then = |node: NodeId| Scenario::after(&leaving, node);
        let holds = is_unchanged(job, clearing, pool, world) && has_room(clearing, then, world);
        if holds && !has_room(clearing, |_| Scenario::NOW, world) {
            continue;
        }
        let Some(nodes) = pool.stop_clearing(job, world).filter(|_| holds) else { continue };
        start(job, &nodes, pool, world);
    }
}

/// Seeks victims for the jobs `above` a priority, in their turn. They must have had the room that
/// was free. Returns whether any room is now being cleared that was not before.
pub fn make_room(pool: &mut Pool, above: Option<i32>, world: &mut World) -> bool {
    let age = pool.policy().evictable_age.filter(|_| world.may_evict || !pool.enforces());
    let Some(age) = age.filter(|_| pool.queue.cohorts.pods() > 0) else { return false };
    if !pool.evictions.take_turn((world.cluster.revision(), pool.queue.cohorts.entries()), above) {
        return false;
    }
    pool.evictions.forget_older_than(age, world.now);
    let Some(lowest) = pool.evictions.lowest_priority() else { return false };
    let clearings = pool.evictions.clearings.len();
    // Room that will open by itself serves only the first job that counts on it.
    let mut counted_on: BTreeSet<PodId> = BTreeSet::new();
    let mut hopeless: BTreeSet<(&PodClass, Option<Likeness>)> = BTreeSet::new();
    let mut searches_left = MOST_SEARCHES_IN_VAIN;
    let cohorts = in_turn(above.map_or(lowest, |above| above.max(lowest)), pool, world);
    for key in cohorts.iter().filter(|key| key.refusals == 0) {
        let likeness = (&*key.class, key.gang.and_then(|gang| pool.queue.crew(gang)).map(likeness));
        for job in jobs_of(key, pool) {
            if searches_left == 0 || hopeless.contains(&likeness) {
                break;
            }
            let crew =
                crew_of(job, pool, world).filter(|crew| may_evict_for(job, crew, pool, world));
            let Some(crew) = crew else { continue };
            match remedy(&crew, &counted_on, pool, world) {
                Remedy::Clear(victims, nodes) => {
                    clear(job, crew, &victims, nodes, pool, world);
                    continue;
                }
                Remedy::Wait(pods, until) => {
                    counted_on.extend(pods);
                    pool.evictions.look_again_at(until);
                }
                Remedy::NoneForItself => {}
                Remedy::None => drop(hopeless.insert(likeness.clone())),
            }
            searches_left -= 1;
        }
    }
    pool.evictions.clearings.len() > clearings
}

/// Books the room that has been made for a job, with a node for each of its pods, and wakes them.
pub(super) fn start(job: JobId, nodes: &[NodeId], pool: &mut Pool, world: &mut World) {
    match job {
        JobId::Gang(gang) => gather::launch(gang, nodes, pool, world),
        JobId::Pod(id) => {
            pool.book(id, Booking::on(nodes[0], world.now), world);
            pool.wake(id, world);
        }
    }
}

/// The cohorts above a priority, the first in turn first.
pub(super) fn in_turn(above: i32, pool: &Pool, world: &World) -> Vec<ClassKey> {
    let cohorts = pool.queue.cohorts.iter().rev().map(|(key, _)| key);
    let cohorts = cohorts.take_while(|key| key.class.priority > above);
    let mut cohorts: Vec<ClassKey> = cohorts.cloned().collect();
    cohorts.sort_by_cached_key(|key| {
        let first = pool.queue.first_of(key);
        Reverse((key.class.priority, first.map(|first| turn(key, first, pool, world.now))))
    });
    cohorts
}

fn likeness(crew: &Job) -> Likeness {
    let roles = crew.roles.iter().map(|(role, pods)| (role.clone(), pods.len()));
    (roles.collect(), crew.topology.clone())
}

pub(super) fn jobs_of(key: &ClassKey, pool: &Pool) -> Vec<JobId> {
    let pods = pool.queue.cohorts.get(key).into_iter().flat_map(|it| it.pods.values());
    key.gang.map_or_else(|| pods.map(|&id| JobId::Pod(id)).collect(), |it| vec![JobId::Gang(it)])
}

/// `None` if room is being cleared for the job already. A lone pod is a crew of one.
pub(super) fn crew_of(job: JobId, pool: &Pool, world: &World) -> Option<Job> {
    match job {
        _ if pool.evictions.clearings.contains_key(&job) => None,
        JobId::Pod(id) => Job::new([(Pool::role_of(pool.queue.get(id)?, world), id)], 0, None),
        JobId::Gang(gang) => pool.queue.crew(gang).cloned(),
    }
}

fn may_evict_for(job: JobId, crew: &Job, pool: &Pool, world: &World) -> bool {
    let has_its_turn = match job {
        JobId::Pod(id) => !pool.evictions.observed.contains(&id),
        JobId::Gang(gang) => world.gangs.get(gang).is_some_and(|gang| gang.is_trusted(world.now)),
    };
    // kube-scheduler has refused such a job where there was room, or has yet to look at it.
    let is_in_doubt = crew.roles.iter().any(|(role, _)| role.refusals != 0)
        || !crew.pods().any(|id| world.handoff.was_tried(id));
    let declines = |it: &PendingPod| it.pod.never_evicts || pool.lacks_volumes(it.pod.id, world);
    has_its_turn && !is_in_doubt && !pending_pods(crew, pool).any(declines)
}

fn pending_pods<'a>(crew: &'a Job, pool: &'a Pool) -> impl Iterator<Item = &'a PendingPod> {
    crew.pods().filter_map(|id| pool.queue.get(id))
}

fn is_shunned(crew: &Job, pool: &Pool, world: &World) -> bool {
    pending_pods(crew, pool)
        .take(1)
        .any(|it| !world.anti_affinities.nodes(&it.pod, &world.cluster).is_clear())
}

fn remedy(crew: &Job, counted_on: &BTreeSet<PodId>, pool: &Pool, world: &World) -> Remedy {
    let World { cluster, now, .. } = world;
    let search = search(crew, pool, world);
    if search.assignment(&Freed::default()).is_some() {
        return Remedy::None;
    }
    // A member that its gang lacks goes before all others, but evicts by its own priority.
    let priority = pending_pods(crew, pool).map(|it| it.pod.priority).min().unwrap_or(i32::MIN);
    let pricing = &pool.policy().pricing;
    let booked_price = |id: PodId| {
        world
            .handoff
            .booking(id)
            .and(pool.queue.get(id))
            .map(|it| pricing.price_of(&it.pod.requests))
    };
    let mut targets = pool.evictions.targets(priority, pricing, &world.gangs, booked_price, *now);
    let all_targets = targets.len();
    // Taking the room that a job ahead counts on would only make that one evict.
    targets.retain(|target| !target.pods.iter().any(|pod| counted_on.contains(pod)));
    let own = pending_pods(crew, pool).flat_map(|pending| &pending.groups).collect::<BTreeSet<_>>();
    targets.retain(|target| {
        let nodes = target.nodes.iter().take_while(|_| !own.is_empty());
        let mut occupants = nodes.flat_map(|&node| cluster.occupants(node));
        !occupants
            .any(|it| it.groups.iter().any(|it| own.contains(it)) && target.pods.contains(&it.pod))
    });
    let mut leaving = pool.evictions.leaving(*now);
    for (_, placeholder, node) in stand_ins::placeholders_below(priority, world) {
        leaving.entry(node).or_default().push(placeholder);
    }
    let Some(Choice { victims, assignment }) = search.choose(&targets, &leaving) else {
        let is_special = targets.len() < all_targets || is_shunned(crew, pool, world);
        return if is_special { Remedy::NoneForItself } else { Remedy::None };
    };
    let victims = || victims.iter().map(|&nth| &targets[nth]);
    let longest_run = victims().map(|it| it.seconds_run).reduce(f64::max);
    let ends_sooner = |occupant: &PodOnNode| {
        let ends = occupant.run.limit_ends().filter(|&ends| *now < ends + STUCK_AFTER)?;
        let is_open =
            !counted_on.contains(&occupant.pod) && !pool.evictions.is_leaving(occupant.pod, *now);
        (is_open && ends.seconds_since(*now) < longest_run?).then_some(ends)
    };
    wait_for_limits(&search, &leaving, ends_sooner, *now).unwrap_or_else(|| {
        Remedy::Clear(victims().flat_map(|it| &it.pods).copied().collect(), assignment.concat())
    })
}

pub(super) fn search<'a>(crew: &'a Job, pool: &Pool, world: &'a World) -> Search<'a> {
    let cluster = &world.cluster;
    let pod_set = |(role, pods): &'a (PodSet, Vec<PodId>)| {
        let mut nodes = pool.planner.scope.options(&role.class).clone();
        // Members that have yet to be made are most likely labelled as those that exist.
        let first =
            pods.iter().find_map(|&id| pool.queue.get(id)).or(pending_pods(crew, pool).next());
        if let Some(first) = first {
            nodes.difference_with(&world.anti_affinities.nodes(&first.pod, cluster));
        }
        PodSetNodes {
            requests: &role.class.requests,
            count: pods.len(),
            nodes: nodes
                .ones()
                .filter(|&node| cluster.is_open_to(node, crew.class.priority))
                .collect(),
            member_anti_affinity: &role.member_anti_affinity,
            cell: role.cell.as_ref(),
        }
    };
    let pod_sets = crew.roles.iter().map(pod_set).collect();
    Search { cluster, pod_sets, labels: crew.topology.as_deref().into_iter().collect() }
}

/// `None` unless the job would fit once the pods have gone for which `ends` gives a time.
fn wait_for_limits(
    search: &Search,
    leaving: &Freed,
    ends: impl Fn(&PodOnNode) -> Option<Time>,
    now: Time,
) -> Option<Remedy> {
    let occupants = |node: NodeId| search.cluster.occupants(node).iter().map(move |it| (node, it));
    let ending = (0..search.cluster.span()).flat_map(occupants).filter_map(|(node, occupant)| {
        let ends = ends(occupant)?;
        let (pods, nodes) = (vec![occupant.pod], vec![node]);
        Some((Target { pods, nodes, work: 1.0 + ends.seconds_since(now), seconds_run: 0.0 }, ends))
    });
    // It counts only on the soonest that it needs, which are chosen as victims would be.
    let (ending, times): (Vec<Target>, Vec<Time>) = ending.unzip();
    let awaited = (!ending.is_empty()).then(|| search.choose(&ending, leaving))??.victims;
    let until = awaited.iter().map(|&nth| times[nth] + STUCK_AFTER).min()?;
    Some(Remedy::Wait(awaited.iter().map(|&nth| ending[nth].pods[0]).collect(), until))
}

fn clear(
    job: JobId,
    crew: Job,
    victims: &[PodId],
    nodes: Vec<NodeId>,
    pool: &mut Pool,
    world: &mut World,
) {
    let Some((for_pod, priority)) =
        pending_pods(&crew, pool).next().map(|it| (Address::of(&it.pod), it.pod.priority))
    else {
        return;
    };
    let (first, is_observed) = (for_pod.id, !pool.enforces());
    let victims = pool.evictions.name(victims, is_observed, world.now);
    if is_observed {
        pool.counters.would_evict.count(&victims);
    }
    let eviction = (!victims.is_empty()).then(|| {
        let for_gang = world.gangs.membership(first).map(|it| it.name.clone());
        let policy = pool.policy().name.clone();
        let eviction =
            |id| Eviction { id, policy, is_observed, for_pod, for_gang, priority, victims };
        world.updates.evict(eviction)
    });
    if is_observed {
        pool.evictions.observed.insert(first);
    } else {
        for (gang, placeholder, node) in stand_ins::placeholders_below(priority, world) {
            if nodes.contains(&node) {
                stand_ins::give_up(gang, placeholder, world);
            }
        }
        pool.start_clearing(job, PendingEviction { eviction, crew, nodes }, world);
    }
}

/// Whether the job still waits as it did, and may still use its nodes.
fn is_unchanged(job: JobId, clearing: &PendingEviction, pool: &Pool, world: &World) -> bool {
    let PendingEviction { crew, nodes, .. } = clearing;
    let is_queued = match job {
        JobId::Pod(id) => pool.queue.get(id).is_some_and(|pending| {
            pending.cohort().is_some_and(|key| key.refusals == 0 && key.gang.is_none())
                && crew.roles.iter().all(|(role, _)| role.class == pending.class)
        }),
        JobId::Gang(gang) => {
            world.gangs.get(gang).is_some_and(|gang| gang.state == State::Queued)
                && pool.queue.crew(gang) == Some(crew)
        }
    };
    let mut assignment = crew.members().zip(nodes);
    is_queued && assignment.all(|((role, _), &node)| pool.planner.scope.options(&role.class)[node])
}

/// Whether none of its nodes would be overdrawn.
fn has_room<'a>(
    clearing: &PendingEviction,
    scenario: impl Fn(NodeId) -> Scenario<'a>,
    world: &World,
) -> bool {
    let mut assignment = clearing.crew.members().zip(&clearing.nodes);
    !assignment.any(|((role, _), &node)| {
        world.cluster.is_overdrawn(node, &role.class.requests, scenario(node))
    })
}
