//! Learning from kube-scheduler's calls, which may be ahead of the watch.

use std::time::Duration;

use super::State;
use crate::engine::{
    cluster::{NodeId, NodeSet, PodOnNode},
    handoff::{Extent, Offered},
    model::{Offer, Pod, PodId, PodState, Progress},
    placement,
    pool::PoolId,
};

/// A pod that only kube-scheduler has shown for this long is taken to have been deleted.
const WATCHED_WITHIN: Duration = Duration::from_secs(30);

impl State {
    /// Whether the pod's resource claims have yet to be seen. kube-scheduler may see them first, which
    /// must not let the pod skip the queue.
    pub(in crate::engine) fn awaits_claims(&self, pod: &Pod) -> bool {
        pod.state == PodState::Unready && self.is_enforced(pod)
    }

    /// Takes in a pod that kube-scheduler asks about. Returns what it shows, if it waits.
    pub(in crate::engine) fn meet<'a>(&mut self, pod: &'a Pod) -> Option<&'a Progress> {
        let PodState::Waiting(progress) = &pod.state else { return None };
        let is_known = self.pool_of(pod.id).is_some() || self.is_bound(pod.id);
        if !is_known && self.pool_selecting(pod).is_some() {
            self.wait(pod.clone());
            self.unwatched.set(pod.id, Some(self.now + WATCHED_WITHIN));
        }
        Some(progress)
    }

    /// Learns what a filter call shows. Returns the offered nodes that are the policy's, or `None` if
    /// the pod may use any that its rules allow.
    pub(in crate::engine) fn hear_filter_call(
        &mut self,
        pool: PoolId,
        id: PodId,
        progress: &Progress,
        offer: Offer,
    ) -> Option<NodeSet> {
        self.handoff.pass_gate(id, self.now);
        let known = |state: &Self| {
            let ticket = state.handoff.get(id);
            ticket.map(|it| (it.is_in_line(), it.record.digest(), it.record.last_offer().is_some()))
        };
        let before = self.pools[pool].queue.waits_for_others(id).then(|| known(self));
        let offered = self.record_offer(pool, id, progress, offer);
        if before.is_none() {
            self.count_arrival(pool, id);
        } else if self.handoff.booking(id).is_none() {
            self.handoff.park(id, self.now);
            let is_uncounted = |it| placement::is_only_uncounted(id, it, &self.in_pool(pool));
            let starts_singly = offered.as_ref().is_some_and(is_uncounted);
            if starts_singly || before != Some(known(self)) {
                self.gangs.touch_gang_of(id);
            }
            if let Some(gang) = self.gangs.of_mut(id) {
                gang.starts_singly |= starts_singly;
                if self.handoff.record(id).is_some_and(|it| it.was_overruled_at(self.now)) {
                    gang.note_overruled(self.now);
                }
            }
        }
        offered
    }

    /// Learns from a preempt call. Returns whether it follows a filter call in the same attempt.
    pub(in crate::engine) fn hear_preempt_call(&mut self, id: PodId) -> bool {
        self.handoff.take_current_offer(id).is_some()
    }

    pub(in crate::engine) fn hear_bind_call(&mut self, id: PodId, node: &str) {
        if self.cluster.id(node).is_some_and(|node| self.handoff.ask_for_permit(id, node)) {
            self.gangs.touch_gang_of(id);
        }
    }

    /// Looks at the state without the bookings of these pods. If their capacity is then given to
    /// another pod, the next cycle takes them back.
    pub(in crate::engine) fn without_bookings<T>(
        &mut self,
        pods: &[PodId],
        look: impl FnOnce(&Self) -> T,
    ) -> T {
        let lift = |&id: &PodId| {
            let node = self.handoff.booking(id)?.node;
            Some((node, self.cluster.leave(node, id)?))
        };
        let lifted: Vec<(NodeId, PodOnNode)> = pods.iter().filter_map(lift).collect();
        let seen = look(self);
        for (node, occupant) in lifted {
            self.cluster.occupy(node, occupant);
        }
        seen
    }

    /// kube-scheduler has the last word on the pod's own rules, so they are not applied again.
    fn record_offer(
        &mut self,
        pool: PoolId,
        id: PodId,
        progress: &Progress,
        offer: Offer,
    ) -> Option<NodeSet> {
        let Offer::Only(names) = offer else { return None };
        self.handoff.note_call(id, names.len(), self.now);
        if progress.binding_failed {
            self.handoff.fail_binding(id, self.now);
        }
        let pool = &self.pools[pool];
        let pending = pool.queue.get(id)?;
        let options = pool.scope.options(&pending.class);
        let mut nodes = NodeSet::with_capacity(self.cluster.span());
        nodes.extend(names.iter().filter_map(|name| self.cluster.id(name)));
        nodes.intersect_with(&pool.scope.nodes);

        let nominee = progress.nominated.as_deref();
        let extent = match nominee {
            Some(nominee) if names == [nominee] => Extent::Nominee,
            _ if offer.may_be_a_sample() => Extent::Sample,
            _ => Extent::Complete,
        };
        // A nominated node is tried whatever the sample. If it is refused, the sample has to stand for
        // all nodes, or the pod could be sent to thousands in turn.
        let declined = nominee.filter(|it| !names.contains(it)).and_then(|it| self.cluster.id(it));
        let tried = match (extent, declined) {
            (Extent::Sample, Some(node)) if nodes.is_clear() => &NodeSet::from_iter([node]),
            (Extent::Sample, None) | (Extent::Nominee, _) => &NodeSet::new(),
            (Extent::Sample | Extent::Complete, _) => options,
        };
        let offered = Offered { nodes: nodes.clone(), extent, at: self.now };
        self.handoff.record_offer(id, offered, tried, &self.cluster);
        // kube-scheduler knows nothing of the topology domain in which the rest of the job runs.
        if pending.joins_running_pods() {
            nodes.intersect_with(options);
        }
        Some(nodes)
    }
}
