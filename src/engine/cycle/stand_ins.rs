//! Keeping room for the members of a gang that do not exist: those that were lost, and those that
//! are made only once the first ones run.
//!
//! A gang's size is only what its tenant says. So such room is bounded by the namespace's quota, has
//! an end, yields to a higher priority and counts as the team's use.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use crate::engine::{
    cluster::{NodeId, PodOnNode, Run},
    gangs::Placeholder,
    model::{Cell, GangSize, GroupId, Guess, Later, Pod, PodClass, PodId, Resources},
    pool::Pool,
    queue::PodSet,
    quotas::Allowance,
    world::World,
};

/// A quota counts a new member a moment before we see it, and a lost one a moment after. So only an
/// excess that lasts this long is real.
const QUOTA_SETTLES_WITHIN: Duration = Duration::from_secs(5);

/// What a member that is yet to be made will be like.
pub type Model = (Arc<Pod>, Option<Cell>);

/// For the last `count` members that are made later. They are dealt out over the cells of the
/// `present` members that have their role.
pub fn models(gang_size: &GangSize, count: usize, present: &[&Pod]) -> Vec<Model> {
    let of_stage = |later: &Later| {
        let first = || present.first().map(|&pod| Arc::new(pod.clone()));
        let gang_refs = present.iter().filter_map(|pod| pod.gang_refs.as_deref());
        let peers = gang_refs.filter(|it| it.makers.iter().any(|maker| maker.role == later.role));
        let cells: BTreeSet<&Cell> =
            peers.filter_map(|gang_refs| gang_refs.cell.as_ref()).collect();
        let (template, mut cells) = (later.template.clone().or_else(first), cells.iter().cycle());
        (0..later.count)
            .filter_map(|_| Some((template.clone()?, cells.next().copied().cloned())))
            .collect()
    };
    let stages: Vec<Vec<Model>> =
        gang_size.later.iter().take_while(|_| count > 0).map(of_stage).collect();
    let mut models = stages.concat();
    models.split_off(models.len().saturating_sub(count))
}

/// The roles of those of the models that the quota would admit.
pub fn roles(
    gang: GroupId,
    models: Vec<Model>,
    pool: &mut Pool,
    world: &World,
) -> Vec<(PodSet, PodId)> {
    let placeholders = world.gangs.get(gang).into_iter().flat_map(|gang| &gang.placeholders);
    let in_use: BTreeSet<PodId> = placeholders.map(|placeholder| placeholder.id).collect();
    let mut allowance = allowance(gang, |_| true, world);
    let ids = (0_usize..).map(|nth| PodId::of(&(gang, nth))).filter(|id| !in_use.contains(id));
    let role = |(pod, cell): Model| {
        let (class, member_anti_affinity) =
            (pool.class_of_absent(&pod, gang, world), pod.member_anti_affinity.clone());
        PodSet { class, member_anti_affinity, cell, refusals: 0, is_absent: true }
    };
    models
        .into_iter()
        .filter(|(pod, _)| allowance.admit(&pod.requests))
        .map(role)
        .zip(ids)
        .collect()
}

/// For a member that is yet to be made.
pub fn keep_for(gang: GroupId, id: PodId, class: &PodClass, node: NodeId, world: &mut World) {
    if let Some(until) = world.gangs.get(gang).map(|gang| gang.made_by(world.now)) {
        keep(gang, Placeholder::for_later_stage(id, node, class.requests.clone(), until), world);
    }
}

pub fn keep(id: GroupId, placeholder: Placeholder, world: &mut World) {
    if let Some(gang) = world.gangs.get(id) {
        let (pod, requests) = (placeholder.id, placeholder.requests.clone());
        // It lasts as long as the gang, of which a running member tells.
        let member = gang.running.iter().find_map(|(&pod, &(node, _))| {
            world.cluster.occupants(node).iter().find(|occupant| occupant.pod == pod)
        });
        let run = member.map_or(Run::new(world.now, Guess::default(), None), |member| member.run);
        let occupant = PodOnNode::expected(pod, requests, run);
        world.cluster.occupy(placeholder.node, occupant);
        world.gangs.add_placeholder(id, placeholder);
    }
}

pub fn release(gang: GroupId, is_over: impl Fn(&Placeholder) -> bool, world: &mut World) {
    let Some(gang) = world.gangs.get_mut(gang) else { return };
    for placeholder in gang.placeholders.extract_if(.., |placeholder| is_over(placeholder)) {
        world.cluster.leave(placeholder.node, placeholder.id);
    }
}

/// The vacancies that yield to this priority, each with its gang and its node.
pub fn placeholders_below(priority: i32, world: &World) -> Vec<(GroupId, PodId, NodeId)> {
    let placeholders = world.gangs.placeholders();
    let yielding = placeholders.filter(|(_, gang, placeholder)| {
        gang.origin.priority < priority && placeholder.yields(world.now)
    });
    yielding.map(|(gang, _, placeholder)| (gang, placeholder.id, placeholder.node)).collect()
}

pub fn give_up(gang: GroupId, placeholder: PodId, world: &mut World) {
    release(gang, |it| it.id == placeholder, world);
    world.gangs.touch(gang);
}

/// Gives up the vacancies for whose pods the quota has had no room for a while.
pub fn keep_within_quota(id: GroupId, world: &mut World) {
    let mut allowance = allowance(id, |other| other != id, world);
    let Some(gang) = world.gangs.get_mut(id) else { return };
    let excess =
        gang.placeholders.iter().filter(|placeholder| !allowance.admit(&placeholder.requests));
    let excess: BTreeSet<PodId> = excess.map(|placeholder| placeholder.id).collect();
    let until = gang.over_quota_until.unwrap_or(world.now + QUOTA_SETTLES_WITHIN);
    gang.over_quota_until = (!excess.is_empty() && world.now < until).then_some(until);
    if until <= world.now {
        release(id, |placeholder| excess.contains(&placeholder.id), world);
    }
}

/// Counts the room that is kept for the gang as its team's use of this pool, if that is its home.
pub fn charge(id: GroupId, pool: &mut Pool, world: &World) {
    let gang = world.gangs.get(id).filter(|gang| gang.home.as_ref() == Some(&pool.policy().name));
    let Some(shares) = &mut pool.queue.shares else { return };
    match gang.filter(|gang| !gang.placeholders.is_empty()) {
        Some(gang) => {
            let kept = gang
                .placeholders
                .iter()
                .fold(Resources::default(), |sum, it| sum.plus(&it.requests));
            shares.book(PodId::of(&id), gang.origin.namespace, &kept, world.now);
        }
        None => shares.unbook(PodId::of(&id), world.now),
    }
}

/// What the gang's quota leaves, after the vacancies of the gangs in its namespace that are counted.
fn allowance(id: GroupId, is_counted: impl Fn(GroupId) -> bool, world: &World) -> Allowance {
    let Some(origin) = world.gangs.get(id).map(|gang| &gang.origin) else {
        return Allowance::default();
    };
    let mut allowance = world.quotas.allowance(origin.namespace, origin.priority_class.as_deref());
    if !allowance.is_unlimited() {
        for (other, gang, placeholder) in world.gangs.placeholders() {
            if gang.origin.namespace == origin.namespace && is_counted(other) {
                allowance.admit(&placeholder.requests);
            }
        }
    }
    allowance
}
