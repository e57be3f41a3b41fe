//! How a gang joins and leaves the queue, and its members change their part.

use super::Pool;
use crate::engine::{
    adaptive::JobId,
    handoff::Record,
    model::{GroupId, PodId},
    queue::{CohortKey, Crew, Part, Pass, Place, Role, Waiter},
    world::World,
};

impl Pool {
    pub fn role_of(waiter: &Waiter, world: &World) -> Role {
        Role {
            kind: waiter.kind.clone(),
            repulsions: waiter.pod.repulsions.clone(),
            cell: waiter.pod.marks.as_ref().and_then(|marks| marks.cell.clone()),
            refusals: world.handoff.record(waiter.pod.id).map_or(0, Record::digest),
            is_absent: false,
        }
    }

    /// Queues a gang as one cohort. Those of its `waiting` members that are not in the crew stay aside.
    pub fn enqueue_crew(
        &mut self,
        gang: GroupId,
        crew: Crew,
        waiting: &[PodId],
        world: &mut World,
    ) {
        // Bookings of its own must not count as a job that has started.
        for &id in
            waiting.iter().filter(|&&id| world.handoff.booking(id).is_some()).collect::<Vec<_>>()
        {
            self.set_aside(id, world);
        }
        let members: Vec<PodId> = crew.pods().collect();
        self.count_crew(&crew, world);
        let waiters = members.iter().filter_map(|&id| self.queue.get(id));
        let mut profile = waiters.clone().next().map(|first| first.profile).unwrap_or_default();
        let price_of = |role: &Role| self.policy().pricing.price_of(&role.kind.requests);
        profile.price.0 =
            crew.roles.iter().map(|(it, pods)| price_of(it) * pods.len() as f64).sum();
        let key = CohortKey {
            kind: crew.kind.clone(),
            profile,
            pass: waiters.map(|waiter| self.pass_of(waiter, world)).max().unwrap_or(Pass::None),
            bookable: members.iter().any(|&id| world.handoff.was_tried(id)),
            refusals: 0,
            groups: crew.groups.as_slice().into(),
            gang: Some(gang),
        };
        let is_queued =
            self.queue.cohorts.get(&key).is_some_and(|it| it.pods.len() == members.len());
        if is_queued && self.queue.crew(gang) == Some(&crew) {
            return;
        }
        self.queue.set_crew(gang, Some(crew));
        for &id in waiting {
            self.set_aside(id, world);
        }
        for id in members {
            self.queue.move_to(id, Place::InCohort(key.clone()));
        }
    }

    /// For a gang that is not queued here, or not any longer.
    pub fn dismiss(&mut self, gang: GroupId, world: &mut World) {
        if self.queue.set_crew(gang, None).is_some() {
            self.stop_reserving(JobId::Gang(gang), world);
            self.reservations.forget(JobId::Gang(gang));
        }
    }

    /// A pod that is booked keeps its room.
    pub fn set_part(&mut self, id: PodId, part: Part, world: &mut World) {
        let Some(waiter) = self.queue.get(id).filter(|waiter| waiter.part != part) else { return };
        let (pod, profile, groups) = (waiter.pod.clone(), waiter.profile, waiter.groups.clone());
        self.stop_reserving_for(id, world);
        if part != Part::Member {
            self.count_arrival(id, world);
        }
        self.queue.set_part(id, part);
        let kind = self.kind_of(&pod, world);
        self.queue.update(pod, kind, profile, groups);
        if world.handoff.booking(id).is_none() {
            self.enqueue(id, world);
        }
    }
}
