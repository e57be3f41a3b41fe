//! What each waiting pod has been told, so that only news costs a write.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::model::{
    AvoidedNode, BelowSize, Eviction, Nomination, Pod, PodId, PodState, PodStatus, Reason,
    StatusUpdate, Time,
};

#[derive(Debug, Default)]
pub struct Statuses {
    /// When each pod's estimate of its start is due to be renewed.
    renewals: FxHashMap<PodId, Time>,
    shown: FxHashMap<PodId, Shown>,
    outgoing: Vec<StatusUpdate>,
    warnings: Vec<BelowSize>,
    /// The nodes that have just been avoided.
    pub avoided: Vec<AvoidedNode>,
    evictions: Vec<Eviction>,
    last_eviction: u64,
}

/// What a pod shows, or soon will.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shown {
    pub reason: Reason,
    pub deadline: Option<Time>,
    /// Whether it has a nominated node that we gave it.
    nominated: bool,
    /// Stands for what it shows of its gang, and is 0 if that is not known.
    detail: u64,
}

impl Shown {
    fn of(update: &StatusUpdate) -> Self {
        let words = match &update.status {
            PodStatus::Gang { cause, .. } => cause.as_ref(),
            PodStatus::Draining { node } | PodStatus::Evicting { node } => Some(node),
            _ => None,
        };
        Self {
            reason: update.status.reason(),
            deadline: update.clock.map(|clock| clock.deadline),
            nominated: matches!(update.nomination, Nomination::Set(_)),
            detail: FxBuildHasher.hash_one((words, &update.gang)) | 1,
        }
    }
}

impl Statuses {
    /// Takes up what the pod itself shows, which may be the work of an earlier leader.
    pub fn adopt(&mut self, pod: &Pod) {
        let PodState::Waiting(progress) = &pod.state else { return };
        let Some(reason) = progress.told else { return self.forget(pod.id) };
        let nominated = progress.nominated_by_us;
        self.renewals.extend(progress.start_by.map(|latest| (pod.id, latest)));
        self.shown
            .insert(pod.id, Shown { reason, deadline: progress.deadline, nominated, detail: 0 });
    }

    pub fn forget(&mut self, id: PodId) {
        self.shown.remove(&id);
        self.renewals.remove(&id);
    }

    pub fn shown(&self, id: PodId) -> Option<Shown> {
        self.shown.get(&id).copied()
    }

    pub fn reason(&self, id: PodId) -> Option<Reason> {
        self.shown(id).map(|shown| shown.reason)
    }

    /// Says whether the pod's nominated node is ours to clear, with its next notice.
    pub fn own_nomination(&mut self, id: PodId, is_ours: bool) {
        if let Some(shown) = self.shown.get_mut(&id) {
            shown.nominated = is_ours;
        }
    }

    /// Says when these pods' estimates are next due.
    pub fn renew_estimates(&mut self, due: Vec<(PodId, Time)>) {
        self.renewals.extend(due);
    }

    /// Whether the pod has outlasted the estimate that it shows.
    pub fn is_late(&self, id: PodId, now: Time) -> bool {
        self.renewals.get(&id).is_some_and(|&due| due <= now)
    }

    pub fn is_news(&self, update: &StatusUpdate) -> bool {
        self.shown(update.pod.id) != Some(Shown::of(update))
    }

    /// A nomination of ours is cleared, unless the notice sets another.
    pub fn post(&mut self, mut update: StatusUpdate) {
        self.renewals.remove(&update.pod.id);
        let shown = Shown::of(&update);
        let before = self.shown.insert(update.pod.id, shown);
        if !shown.nominated && before.is_some_and(|before| before.nominated) {
            update.nomination = Nomination::Clear;
        }
        self.outgoing.push(update);
    }

    /// Tells a pod that may be waiting on us that it need not. `was_held` covers a pod whose hold
    /// was never published.
    pub fn release(&mut self, pod: &Pod, was_held: bool, now: Time) {
        if self.shown(pod.id).map_or(was_held, |it| it.nominated || !it.reason.admits()) {
            self.post(StatusUpdate::to(pod, "", PodStatus::Released, now));
        }
    }

    pub fn warn(&mut self, warning: BelowSize) {
        self.warnings.push(warning);
    }

    pub fn take_warnings(&mut self) -> Vec<BelowSize> {
        std::mem::take(&mut self.warnings)
    }

    /// Gives an eviction its id, which it returns.
    pub fn evict(&mut self, eviction: impl FnOnce(u64) -> Eviction) -> u64 {
        self.last_eviction += 1;
        self.evictions.push(eviction(self.last_eviction));
        self.last_eviction
    }

    pub fn take_evictions(&mut self) -> Vec<Eviction> {
        std::mem::take(&mut self.evictions)
    }

    pub fn take(&mut self) -> Vec<StatusUpdate> {
        std::mem::take(&mut self.outgoing)
    }
}
