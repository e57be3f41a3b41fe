//! Writing to waiting pods. Every update costs a write to the API server, and wakes the pod.

use super::State;
use crate::engine::{
    cluster::NodeId,
    handoff::Shown,
    jobs::History,
    model::{Nomination, Pod, PodId, PodStatus, StatusUpdate},
    pool::PoolId,
};

impl State {
    /// Tells a pod why it waits, unless it shows that already.
    pub(super) fn tell(&mut self, pool: PoolId, id: PodId, status: PodStatus) {
        let queue = &self.pools[pool].queue;
        let new = Shown::new(&status, queue.get(id).and_then(|it| queue.clock(it)), None);
        if self.statuses.shown(id).is_none_or(|shown| shown.contradicts(new)) {
            self.post(pool, id, status, |_| {});
        }
    }

    pub(super) fn tell_placed(&mut self, pool: PoolId, id: PodId, node: NodeId, nominate: bool) {
        let node = self.cluster.name(node).to_owned();
        let nomination = if nominate { Nomination::Set(node.clone()) } else { Nomination::Keep };
        self.post(pool, id, PodStatus::Placed { node }, |update| update.nomination = nomination);
    }

    /// Writes a status whatever the pod shows. `amend` has the last word on the update.
    pub(super) fn post(
        &mut self,
        pool: PoolId,
        id: PodId,
        status: PodStatus,
        amend: impl FnOnce(&mut StatusUpdate),
    ) {
        let view = self.in_pool(pool);
        let Some(pending) = view.queue.get(id) else { return };
        let mut update = StatusUpdate::to(&pending.pod, &view.policy.name, status, self.now);
        (update.clock, update.gang) = (view.queue.clock(pending), view.figures_of(pending));
        amend(&mut update);
        self.send(update);
    }

    /// Tells a pod of the pool that shows a hold that it is held no more.
    pub(super) fn let_go(&mut self, pool: PoolId, id: PodId) {
        if let Some(pending) = self.pools[pool].queue.get(id) {
            self.tell_released(&pending.pod.clone(), &pending.history.clone());
        }
    }

    /// Tells a pod that may be waiting for Stowage that it need not.
    pub(super) fn tell_released(&mut self, pod: &Pod, history: &History) {
        if self.leading {
            let may_be_held = history.held_since.is_some() || self.gangs.holds_silently(pod.id);
            self.post_release(pod, may_be_held && self.handoff.was_tried(pod.id));
        }
    }

    /// `was_held` covers a pod whose hold was never written to it, and that has to be woken.
    pub(super) fn post_release(&mut self, pod: &Pod, was_held: bool) {
        if self.statuses.shows_a_wait(pod.id).unwrap_or(was_held) {
            self.send(StatusUpdate::to(pod, "", PodStatus::Released, self.now));
        }
    }

    fn send(&mut self, mut update: StatusUpdate) {
        self.statuses.record(&mut update);
        self.output.updates.push(update);
    }
}
