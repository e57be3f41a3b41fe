//! The status that each waiting pod shows, so that only a change costs a write.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::engine::model::{
    Clock, GangFigures, Nomination, Pod, PodId, PodState, PodStatus, Reason, StatusUpdate, Time,
};

#[derive(Debug, Default)]
pub struct Statuses {
    shown: FxHashMap<PodId, Shown>,
    /// When each pod's expected start is due to be estimated again.
    pub renewals: FxHashMap<PodId, Time>,
}

/// What a pod shows, or soon will.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shown {
    pub reason: Reason,
    pub deadline: Option<Time>,
    /// A digest of the node that is being emptied for the pod. It is 0 for none, or if unknown.
    pub node: u64,
    /// A digest of what the status says of the pod's gang. It is 0 for nothing.
    pub detail: u64,
    /// Whether the pod has a nominated node that Stowage gave it.
    pub nominated: bool,
}

impl Shown {
    pub fn new(status: &PodStatus, clock: Option<Clock>, figures: Option<&GangFigures>) -> Self {
        let (node, cause) = match status {
            PodStatus::Draining { node } | PodStatus::Evicting { node } => (Some(node), None),
            PodStatus::Waits { cause, .. } => (None, cause.as_deref()),
            _ => (None, None),
        };
        Self {
            reason: status.reason(),
            deadline: clock.map(|clock| clock.deadline),
            node: node.map_or(0, |node| FxBuildHasher.hash_one(node) | 1),
            detail: figures.map_or(0, |figures| figures.digest(cause)),
            nominated: false,
        }
    }

    /// Whether the two differ in more than the details of a gang, which can wait for a review.
    pub fn contradicts(self, other: Self) -> bool {
        (self.reason, self.deadline, self.node) != (other.reason, other.deadline, other.node)
    }
}

impl Statuses {
    pub fn shown(&self, id: PodId) -> Option<Shown> {
        self.shown.get(&id).copied()
    }

    pub fn reason(&self, id: PodId) -> Option<Reason> {
        self.shown(id).map(|shown| shown.reason)
    }

    /// Whether the pod has outlasted the expected start that it shows.
    pub fn is_late(&self, id: PodId, now: Time) -> bool {
        self.renewals.get(&id).is_some_and(|&due| due <= now)
    }

    /// Whether the pod shows something that keeps it waiting. `None` if it shows nothing.
    pub fn shows_a_wait(&self, id: PodId) -> Option<bool> {
        self.shown(id).map(|shown| shown.nominated || !shown.reason.admits())
    }

    /// Takes up what the pod itself shows, which may be the work of an earlier leader.
    pub fn adopt(&mut self, pod: &Pod) {
        let PodState::Waiting(progress) = &pod.state else { return };
        let Some(reason) = progress.told else { return self.forget(pod.id) };
        let (deadline, detail, nominated) =
            (progress.deadline, progress.told_of_gang, progress.nominated_by_us);
        self.renewals.extend(progress.start_by.map(|latest| (pod.id, latest)));
        self.shown.insert(pod.id, Shown { reason, deadline, node: 0, detail, nominated });
    }

    pub fn forget(&mut self, id: PodId) {
        self.shown.remove(&id);
        self.renewals.remove(&id);
    }

    /// Says whether the pod's nominated node is Stowage's to clear with its next update.
    pub fn own_nomination(&mut self, id: PodId, is_ours: bool) {
        if let Some(shown) = self.shown.get_mut(&id) {
            shown.nominated = is_ours;
        }
    }

    /// Records an update, and makes it clear Stowage's nomination unless it sets another.
    pub fn record(&mut self, update: &mut StatusUpdate) {
        self.renewals.remove(&update.pod.id);
        let nominated = matches!(update.nomination, Nomination::Set(_));
        let shown = Shown::new(&update.status, update.clock, update.gang.as_ref());
        let before = self.shown.insert(update.pod.id, Shown { nominated, ..shown });
        if !nominated && before.is_some_and(|before| before.nominated) {
            update.nomination = Nomination::Clear;
        }
    }
}
