//! Keeping room for the members of a gang that do not exist: those that were lost, and those that
//! are made only once the first ones run.
//!
//! A gang's size is only what its tenant says. So such room is bounded by the namespace's quota, has
//! an end, yields to a higher priority and counts as the team's use.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use crate::engine::{
    cluster::{NodeId, Run, Tenant},
    gangs::Vacancy,
    model::{Cell, GroupId, Guess, Kind, Later, Makeup, Pod, PodId, Resources},
    pool::Pool,
    queue::Role,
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
pub fn models(makeup: &Makeup, count: usize, present: &[&Pod]) -> Vec<Model> {
    let of_stage = |later: &Later| {
        let first = || present.first().map(|&pod| Arc::new(pod.clone()));
        let marks = present.iter().filter_map(|pod| pod.marks.as_deref());
        let peers = marks.filter(|it| it.makers.iter().any(|maker| maker.role == later.role));
        let cells: BTreeSet<&Cell> = peers.filter_map(|marks| marks.cell.as_ref()).collect();
        let (template, mut cells) = (later.template.clone().or_else(first), cells.iter().cycle());
        (0..later.count)
            .filter_map(|_| Some((template.clone()?, cells.next().copied().cloned())))
            .collect()
    };
    let stages: Vec<Vec<Model>> =
        makeup.later.iter().take_while(|_| count > 0).map(of_stage).collect();
    let mut models = stages.concat();
    models.split_off(models.len().saturating_sub(count))
}

/// The roles of those of the models that the quota would admit.
pub fn roles(
    gang: GroupId,
    models: Vec<Model>,
    pool: &mut Pool,
    world: &World,
) -> Vec<(Role, PodId)> {
    let vacancies = world.gangs.get(gang).into_iter().flat_map(|gang| &gang.vacancies);
    let in_use: BTreeSet<PodId> = vacancies.map(|vacancy| vacancy.id).collect();
    let mut allowance = allowance(gang, |_| true, world);
    let ids = (0_usize..).map(|nth| PodId::of(&(gang, nth))).filter(|id| !in_use.contains(id));
    let role = |(pod, cell): Model| {
        let (kind, repulsions) = (pool.kind_of_absent(&pod, gang, world), pod.repulsions.clone());
        Role { kind, repulsions, cell, refusals: 0, is_absent: true }
    };
    models
        .into_iter()
        .filter(|(pod, _)| allowance.admit(&pod.requests))
        .map(role)
        .zip(ids)
        .collect()
}

/// For a member that is yet to be made.
pub fn keep_for(gang: GroupId, id: PodId, kind: &Kind, node: NodeId, world: &mut World) {
    if let Some(until) = world.gangs.get(gang).map(|gang| gang.made_by(world.now)) {
        keep(gang, Vacancy::for_later_stage(id, node, kind.requests.clone(), until), world);
    }
}

pub fn keep(id: GroupId, vacancy: Vacancy, world: &mut World) {
    if let Some(gang) = world.gangs.get(id) {
        let (pod, requests) = (vacancy.id, vacancy.requests.clone());
        // It lasts as long as the gang, of which a running member tells.
        let member = gang.running.iter().find_map(|(&pod, &(node, _))| {
            world.cluster.tenants(node).iter().find(|tenant| tenant.pod == pod)
        });
        let run = member.map_or(Run::new(world.now, Guess::default(), None), |member| member.run);
        let tenant = Tenant::expected(pod, requests, run);
        world.cluster.occupy(vacancy.node, tenant);
        world.gangs.add_vacancy(id, vacancy);
    }
}

pub fn release(gang: GroupId, is_over: impl Fn(&Vacancy) -> bool, world: &mut World) {
    let Some(gang) = world.gangs.get_mut(gang) else { return };
    for vacancy in gang.vacancies.extract_if(.., |vacancy| is_over(vacancy)) {
        world.cluster.leave(vacancy.node, vacancy.id);
    }
}

/// The vacancies that yield to this priority, each with its gang and its node.
pub fn vacancies_below(priority: i32, world: &World) -> Vec<(GroupId, PodId, NodeId)> {
    let vacancies = world.gangs.vacancies();
    let yielding = vacancies
        .filter(|(_, gang, vacancy)| gang.origin.priority < priority && vacancy.yields(world.now));
    yielding.map(|(gang, _, vacancy)| (gang, vacancy.id, vacancy.node)).collect()
}

pub fn give_up(gang: GroupId, vacancy: PodId, world: &mut World) {
    release(gang, |it| it.id == vacancy, world);
    world.gangs.touch(gang);
}

/// Gives up the vacancies for whose pods the quota has had no room for a while.
pub fn keep_within_quota(id: GroupId, world: &mut World) {
    let mut allowance = allowance(id, |other| other != id, world);
    let Some(gang) = world.gangs.get_mut(id) else { return };
    let excess = gang.vacancies.iter().filter(|vacancy| !allowance.admit(&vacancy.requests));
    let excess: BTreeSet<PodId> = excess.map(|vacancy| vacancy.id).collect();
    let until = gang.over_quota_until.unwrap_or(world.now + QUOTA_SETTLES_WITHIN);
    gang.over_quota_until = (!excess.is_empty() && world.now < until).then_some(until);
    if until <= world.now {
        release(id, |vacancy| excess.contains(&vacancy.id), world);
    }
}

/// Counts the room that is kept for the gang as its team's use of this pool, if that is its home.
pub fn charge(id: GroupId, pool: &mut Pool, world: &World) {
    let gang = world.gangs.get(id).filter(|gang| gang.home.as_ref() == Some(&pool.policy().name));
    let Some(shares) = &mut pool.queue.shares else { return };
    match gang.filter(|gang| !gang.vacancies.is_empty()) {
        Some(gang) => {
            let kept =
                gang.vacancies.iter().fold(Resources::default(), |sum, it| sum.plus(&it.requests));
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
        for (other, gang, vacancy) in world.gangs.vacancies() {
            if gang.origin.namespace == origin.namespace && is_counted(other) {
                allowance.admit(&vacancy.requests);
            }
        }
    }
    allowance
}
