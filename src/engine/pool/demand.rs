//! Which pods count as demand. Other pods are held for demand, so a pod that can never run must not.

use std::{sync::Arc, time::Duration};

use super::Pool;
use crate::engine::{
    assignment::Search,
    cluster::Measure,
    handoff::OfferHistory,
    model::{PodClass, PodId, Reason, Time},
    queue::{HoldExemption, Job, Part, PendingPod},
    world::World,
};

/// After one of a namespace's pods was refused wherever it fitted, its others count for this long
/// only once kube-scheduler has offered them a node.
const DOUBTED_FOR: Duration = Duration::from_hours(1);

impl Pool {
    /// Counts the pod in the forecast, once, if it seems able to run.
    pub fn count_arrival(&mut self, id: PodId, world: &World) {
        let is_due =
            |pending: &PendingPod| pending.history.is_news && self.is_demand(pending, world);
        if self.queue.get(id).is_some_and(is_due) {
            self.count(id, world.now);
        }
    }

    /// Counts the members of a complete gang, if all of them seem able to run together.
    pub(super) fn count_crew(&mut self, crew: &Job, world: &World) {
        let pods = || crew.pods().filter_map(|id| self.queue.get(id));
        if pods().any(|pending| pending.history.is_news)
            && pods().all(|pending| self.is_demand(pending, world))
            && (Search { crew, scope: &self.planner.scope, world }).fits(Measure::Capacity, false)
        {
            crew.pods().for_each(|id| self.count(id, world.now));
        }
    }

    /// How many pods of each kind compete for room.
    pub fn demand(&self, world: &World) -> Vec<(Arc<PodClass>, usize)> {
        let mut demand = Vec::new();
        for (key, cohort) in
            self.queue.cohorts.iter().filter(|(key, _)| key.pass != HoldExemption::Missing)
        {
            let is_demand = |id: PodId| {
                world.updates.reason(id) != Some(Reason::GangTooLarge)
                    && self.queue.get(id).is_some_and(|pending| self.is_believed(pending, world))
            };
            match key.gang.and_then(|gang| self.queue.crew(gang)) {
                Some(crew) if crew.pods().all(is_demand) => {
                    demand.extend(
                        crew.roles.iter().map(|(role, pods)| (role.class.clone(), pods.len())),
                    );
                }
                None if cohort.first().is_some_and(is_demand) => {
                    demand.push((key.class.clone(), cohort.pods.len()));
                }
                _ => {}
            }
        }
        demand
    }

    /// For a pod that has had room, and that kube-scheduler has not brought for it.
    pub(super) fn doubt(&mut self, id: PodId, world: &World) {
        let pending = self.queue.get(id).filter(|pending| !was_offered(pending, world));
        if let Some(namespace) = pending.map(|pending| pending.profile.namespace) {
            self.doubted.retain(|_, until| world.now < *until);
            self.doubted.insert(namespace, world.now + DOUBTED_FOR);
        }
    }

    /// For a pod that kube-scheduler has just turned down without asking us. If its namespace is in
    /// doubt, that is taken as a refusal at once. Otherwise a stream of such pods would each have
    /// room booked for an attempt.
    pub(super) fn refuse_if_doubted(&self, id: PodId, world: &mut World) {
        let is_refused = |pending: &PendingPod| {
            let may_follow = pending.part == Part::Member && !pending.pod.affinities.is_empty();
            self.is_doubted(pending, world.now) && !was_offered(pending, world) && !may_follow
        };
        if let Some(options) =
            self.options(id).filter(|_| self.queue.get(id).is_some_and(is_refused))
        {
            world.handoff.infer_refusals(id, options, Time::MAX, &world.cluster, world.now);
        }
    }

    fn is_demand(&self, pending: &PendingPod, world: &World) -> bool {
        let (need, options) = (
            world.cluster.need(&pending.class.requests),
            self.planner.scope.options(&pending.class),
        );
        self.is_believed(pending, world)
            && !self.lacks_volumes(pending.pod.id, world)
            && need.is_some_and(|need| options.ones().any(|node| need.is_within_capacity(node)))
    }

    /// kube-scheduler says nothing while the pool is full, so a pod is believed unless it gives cause.
    fn is_believed(&self, pending: &PendingPod, world: &World) -> bool {
        let was_refused =
            world.handoff.record(pending.pod.id).is_some_and(OfferHistory::was_ever_refused);
        was_offered(pending, world)
            || !(pending.pod.has_unread_rules || was_refused || self.is_doubted(pending, world.now))
    }

    fn is_doubted(&self, pending: &PendingPod, now: Time) -> bool {
        self.doubted.get(&pending.profile.namespace).is_some_and(|&until| now < until)
    }

    fn count(&mut self, id: PodId, now: Time) {
        if let Some(class) = self.queue.take_arrival(id) {
            self.planner.count_arrival(class, now);
        }
    }
}

fn was_offered(pending: &PendingPod, world: &World) -> bool {
    world.handoff.record(pending.pod.id).is_some_and(OfferHistory::was_offered_a_node)
}
