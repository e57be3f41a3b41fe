//! Which pods count as demand. Other pods are held for demand, so one that can never run must not.

use std::sync::Arc;

use super::pool::PoolView;
use crate::engine::{
    cluster::Measure,
    handoff::OfferHistory,
    jobs::{ClassKey, Fit, HoldExemption, JobClass, PendingPod},
    model::{PodClass, PodId, Reason},
};

impl PoolView<'_> {
    /// How many queued pods of each class compete for capacity.
    pub fn demand(&self) -> Vec<(Arc<PodClass>, usize)> {
        let is_demand = |pod: PodId| {
            self.statuses.reason(pod) != Some(Reason::GangTooLarge)
                && self.queue.get(pod).is_some_and(|pending| self.is_believed(pending))
        };
        let mut demand = Vec::new();
        for (key, class) in self.queue.classes.iter().filter(|(_, it)| it.fit != Fit::Barred) {
            let is_doubted = self.is_doubted(key.profile.namespace);
            let is_counted = key.exemption != HoldExemption::Missing
                && self.queue.sample_of(key, class, is_doubted).all(is_demand);
            let jobs = is_counted.then(|| self.queue.classes.jobs_led_by(class));
            let sets = self.queue.pod_classes_of(key).zip(jobs.into_iter().cycle());
            demand.extend(sets.map(|((class, pods), jobs)| (class.clone(), pods * jobs)));
        }
        demand
    }

    /// The pods that wait for their turn. Of those that kube-scheduler has yet to get to, it counts the
    /// ones for which there is no room, as a burst would be over before it had tried them.
    pub fn backlog(&self) -> usize {
        let classes = &self.queue.classes;
        let unasked =
            classes.iter().take_while(|_| classes.unasked() > 0).filter(|(key, _)| !key.bookable);
        let without_room = |(key, class): (&ClassKey, &JobClass)| {
            let Some(need) = self.cluster.need(&key.class.requests) else {
                return class.pods.len();
            };
            let fitting = need.fitting();
            let mut places = fitting
                .intersection(self.scope.options(&key.class))
                .map(|node| need.places(Measure::Free, node));
            places.try_fold(class.pods.len(), usize::checked_sub).unwrap_or(0)
        };
        self.queue.backlog() + unasked.map(without_room).sum::<usize>()
    }

    /// Whether the pod seems able to run once there is capacity.
    pub fn could_run(&self, pending: &PendingPod) -> bool {
        let need = self.cluster.need(&pending.class.requests);
        let options = self.scope.options(&pending.class);
        self.is_believed(pending)
            && !self.lacks_volumes(pending.pod.id)
            && need.is_some_and(|need| options.ones().any(|node| need.is_within_capacity(node)))
    }

    /// Whether kube-scheduler has lately refused a pod of this namespace wherever it fitted.
    pub fn is_doubted(&self, namespace: u64) -> bool {
        self.pool.doubted.get(&namespace).is_some_and(|&until| self.now < until)
    }

    pub fn was_offered_a_node(&self, pod: PodId) -> bool {
        self.handoff.record(pod).is_some_and(OfferHistory::was_offered_a_node)
    }

    /// Whether kube-scheduler has refused the pod, or might by a rule that only it can check.
    pub fn gives_cause_for_doubt(&self, pending: &PendingPod) -> bool {
        pending.pod.has_unread_rules
            || self.handoff.record(pending.pod.id).is_some_and(OfferHistory::was_ever_refused)
    }

    /// kube-scheduler says nothing while the pool is full, so a pod is believed unless it gives cause.
    fn is_believed(&self, pending: &PendingPod) -> bool {
        !(self.gives_cause_for_doubt(pending) || self.is_doubted(pending.profile.namespace))
            || self.was_offered_a_node(pending.pod.id)
    }
}
