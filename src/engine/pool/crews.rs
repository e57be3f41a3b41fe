//! How a gang joins and leaves the queue, and its members change their part.

use super::Pool;
use crate::engine::{
    adaptive::JobId,
    handoff::OfferHistory,
    model::{GroupId, PodId},
    queue::{ClassKey, HoldExemption, Job, Part, PendingPod, Place, PodSet},
    world::World,
};

impl Pool {
    pub fn role_of(pending: &PendingPod, world: &World) -> PodSet {
        PodSet {
            class: pending.class.clone(),
            member_anti_affinity: pending.pod.member_anti_affinity.clone(),
            cell: pending.pod.gang_refs.as_ref().and_then(|gang_refs| gang_refs.cell.clone()),
            refusals: world.handoff.record(pending.pod.id).map_or(0, OfferHistory::digest),
            is_absent: false,
        }
    }

    /// Queues a gang as one cohort. Those of its `waiting` members that are not in the crew stay aside.
    pub fn enqueue_crew(&mut self, gang: GroupId, crew: Job, waiting: &[PodId], world: &mut World) {
        // Bookings of its own must not count as a job that has started.
        for &id in
            waiting.iter().filter(|&&id| world.handoff.booking(id).is_some()).collect::<Vec<_>>()
        {
            self.set_aside(id, world);
        }
        let members: Vec<PodId> = crew.pods().collect();
        self.count_crew(&crew, world);
        let pods = members.iter().filter_map(|&id| self.queue.get(id));
        let mut profile = pods.clone().next().map(|first| first.profile).unwrap_or_default();
        let price_of = |role: &PodSet| self.policy().pricing.price_of(&role.class.requests);
        profile.price.0 =
            crew.roles.iter().map(|(it, pods)| price_of(it) * pods.len() as f64).sum();
        let key = ClassKey {
            class: crew.class.clone(),
            profile,
            pass: pods
                .map(|pending| self.pass_of(pending, world))
                .max()
                .unwrap_or(HoldExemption::None),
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
        let Some(pending) = self.queue.get(id).filter(|pending| pending.part != part) else {
            return;
        };
        let (pod, profile, groups) = (pending.pod.clone(), pending.profile, pending.groups.clone());
        self.stop_reserving_for(id, world);
        if part != Part::Member {
            self.count_arrival(id, world);
        }
        self.queue.set_part(id, part);
        let class = self.class_of(&pod, world);
        self.queue.update(pod, class, profile, groups);
        if world.handoff.booking(id).is_none() {
            self.enqueue(id, world);
        }
    }
}
