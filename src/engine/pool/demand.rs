//! Which pods count as demand. Other pods are held for demand, so a pod that can never run must not.

use std::{sync::Arc, time::Duration};

use super::Pool;
use crate::engine::{
    cluster::Measure,
    handoff::Record,
    model::{Kind, PodId, Reason, Time},
    queue::{Crew, Part, Pass, Waiter},
    seats::Search,
    world::World,
};

/// After one of a namespace's pods was refused wherever it fitted, its others count for this long
/// only once kube-scheduler has offered them a node.
const DOUBTED_FOR: Duration = Duration::from_hours(1);

impl Pool {
    /// Counts the pod in the forecast, once, if it seems able to run.
    pub fn count_arrival(&mut self, id: PodId, world: &World) {
        let is_due = |waiter: &Waiter| waiter.history.is_news && self.is_demand(waiter, world);
        if self.queue.get(id).is_some_and(is_due) {
            self.count(id, world.now);
        }
    }

    /// Counts the members of a complete gang, if all of them seem able to run together.
    pub(super) fn count_crew(&mut self, crew: &Crew, world: &World) {
        let waiters = || crew.pods().filter_map(|id| self.queue.get(id));
        if waiters().any(|waiter| waiter.history.is_news)
            && waiters().all(|waiter| self.is_demand(waiter, world))
            && (Search { crew, scope: &self.planner.scope, world }).fits(Measure::Capacity, false)
        {
            crew.pods().for_each(|id| self.count(id, world.now));
        }
    }

    /// How many pods of each kind compete for room.
    pub fn demand(&self, world: &World) -> Vec<(Arc<Kind>, usize)> {
        let mut demand = Vec::new();
        for (key, cohort) in self.queue.cohorts.iter().filter(|(key, _)| key.pass != Pass::Missing)
        {
            let is_demand = |id: PodId| {
                world.notices.reason(id) != Some(Reason::GangTooLarge)
                    && self.queue.get(id).is_some_and(|waiter| self.is_believed(waiter, world))
            };
            match key.gang.and_then(|gang| self.queue.crew(gang)) {
                Some(crew) if crew.pods().all(is_demand) => {
                    demand.extend(
                        crew.roles.iter().map(|(role, pods)| (role.kind.clone(), pods.len())),
                    );
                }
                None if cohort.first().is_some_and(is_demand) => {
                    demand.push((key.kind.clone(), cohort.pods.len()));
                }
                _ => {}
            }
        }
        demand
    }

    /// For a pod that has had room, and that kube-scheduler has not brought for it.
    pub(super) fn doubt(&mut self, id: PodId, world: &World) {
        let waiter = self.queue.get(id).filter(|waiter| !was_offered(waiter, world));
        if let Some(namespace) = waiter.map(|waiter| waiter.profile.namespace) {
            self.doubted.retain(|_, until| world.now < *until);
            self.doubted.insert(namespace, world.now + DOUBTED_FOR);
        }
    }

    /// For a pod that kube-scheduler has just turned down without asking us. If its namespace is in
    /// doubt, that is taken as a refusal at once. Otherwise a stream of such pods would each have
    /// room booked for an attempt.
    pub(super) fn refuse_if_doubted(&self, id: PodId, world: &mut World) {
        let is_refused = |waiter: &Waiter| {
            let may_follow = waiter.part == Part::Member && !waiter.pod.affinities.is_empty();
            self.is_doubted(waiter, world.now) && !was_offered(waiter, world) && !may_follow
        };
        if let Some(options) =
            self.options(id).filter(|_| self.queue.get(id).is_some_and(is_refused))
        {
            world.handoff.infer_refusals(id, options, Time::MAX, &world.cluster, world.now);
        }
    }

    fn is_demand(&self, waiter: &Waiter, world: &World) -> bool {
        let (need, options) =
            (world.cluster.need(&waiter.kind.requests), self.planner.scope.options(&waiter.kind));
        self.is_believed(waiter, world)
            && !self.lacks_volumes(waiter.pod.id, world)
            && need.is_some_and(|need| options.ones().any(|node| need.is_within_capacity(node)))
    }

    /// kube-scheduler says nothing while the pool is full, so a pod is believed unless it gives cause.
    fn is_believed(&self, waiter: &Waiter, world: &World) -> bool {
        let was_refused = world.handoff.record(waiter.pod.id).is_some_and(Record::was_ever_refused);
        was_offered(waiter, world)
            || !(waiter.pod.has_unread_rules || was_refused || self.is_doubted(waiter, world.now))
    }

    fn is_doubted(&self, waiter: &Waiter, now: Time) -> bool {
        self.doubted.get(&waiter.profile.namespace).is_some_and(|&until| now < until)
    }

    fn count(&mut self, id: PodId, now: Time) {
        if let Some(kind) = self.queue.take_arrival(id) {
            self.planner.count_arrival(kind, now);
        }
    }
}

fn was_offered(waiter: &Waiter, world: &World) -> bool {
    world.handoff.record(waiter.pod.id).is_some_and(Record::was_offered_a_node)
}
