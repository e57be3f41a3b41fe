//! Keeping room for the members of a gang that do not exist: those that were lost, and those that
//! are made only once the first ones run.

use std::{collections::BTreeSet, sync::Arc};

use crate::engine::{
    cluster::{NodeId, Run, Tenant},
    gangs::Vacancy,
    model::{Cell, GroupId, Guess, Kind, Later, Makeup, Pod, PodId},
    pool::Pool,
    queue::Role,
    world::World,
};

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

pub fn roles(
    gang: GroupId,
    models: Vec<Model>,
    pool: &mut Pool,
    world: &World,
) -> Vec<(Role, PodId)> {
    let vacancies = world.gangs.get(gang).into_iter().flat_map(|gang| &gang.vacancies);
    let in_use: BTreeSet<PodId> = vacancies.map(|vacancy| vacancy.id).collect();
    let ids = (0_usize..).map(|nth| PodId::of(&(gang, nth))).filter(|id| !in_use.contains(id));
    let role = |(pod, cell): Model| {
        let (kind, repulsions) = (pool.kind_of_absent(&pod, gang, world), pod.repulsions.clone());
        Role { kind, repulsions, cell, refusals: 0, is_absent: true }
    };
    models.into_iter().map(role).zip(ids).collect()
}

/// For a member that is yet to be made.
pub fn keep_for(gang: GroupId, id: PodId, kind: &Kind, node: NodeId, world: &mut World) {
    keep(
        gang,
        Vacancy { id, node, requests: kind.requests.clone(), lost: None, until: None },
        world,
    );
}

pub fn keep(gang: GroupId, vacancy: Vacancy, world: &mut World) {
    if let Some(gang) = world.gangs.get_mut(gang) {
        let (pod, requests) = (vacancy.id, vacancy.requests.clone());
        // It lasts as long as the gang, of which a running member tells.
        let member = gang.running.iter().find_map(|(&pod, &(node, _))| {
            world.cluster.tenants(node).iter().find(|tenant| tenant.pod == pod)
        });
        let run = member.map_or(Run::new(world.now, Guess::default(), None), |member| member.run);
        let tenant = Tenant::expected(pod, requests, run);
        world.cluster.occupy(vacancy.node, tenant);
        gang.vacancies.push(vacancy);
    }
}

pub fn release(gang: GroupId, is_over: impl Fn(&Vacancy) -> bool, world: &mut World) {
    let Some(gang) = world.gangs.get_mut(gang) else { return };
    for vacancy in gang.vacancies.extract_if(.., |vacancy| is_over(vacancy)) {
        world.cluster.leave(vacancy.node, vacancy.id);
    }
}
