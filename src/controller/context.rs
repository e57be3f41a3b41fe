//! What the controller's parts share.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeSet, VecDeque},
    sync::Arc,
};

use futures::FutureExt;
use kube::Client;
use tokio::sync::Notify;

use super::{outbox::Outbox, term::Term};
use crate::{
    engine::{Address, Eviction, OwnerKind, PodId},
    k8s::owners::OWNER_TYPES,
    live::{LiveEngine, metrics::Metrics},
};

pub struct Context {
    pub client: Client,
    pub engine: Arc<LiveEngine>,
    pub metrics: Arc<Metrics>,
    pub outbox: Outbox,
    pub evictions: Evictions,
    pub term: Term,
    pub recount: Recount,
    pub demand: Demand,
    pub backlog: Backlog,
}

/// Whether the queue is long enough for gates to pay. A gate costs a pod that starts at once two
/// more writes, and saves one that waits all its attempts.
#[derive(Debug, Default)]
pub struct Backlog {
    is_long: Cell<bool>,
    changed: Notify,
}

impl Backlog {
    /// The queue is long from the first of these many pods, and until it is below the second.
    const LONG: (usize, usize) = (16, 8);

    pub fn note(&self, pods: usize) {
        let is_long = pods >= if self.is_long() { Self::LONG.1 } else { Self::LONG.0 };
        if self.is_long.replace(is_long) != is_long {
            self.changed.notify_one();
        }
    }

    pub fn is_long(&self) -> bool {
        self.is_long.get()
    }

    pub async fn changed(&self) {
        self.changed.notified().await;
    }
}

/// Starts the watch on a kind of owner, once a pod refers to it.
#[derive(Debug, Default)]
pub struct Demand {
    owners: [Notify; OWNER_TYPES.len()],
}

impl Demand {
    pub fn ask_for(&self, kinds: BTreeSet<OwnerKind>) {
        kinds.into_iter().filter_map(|kind| self.of(kind)).for_each(Notify::notify_one);
    }

    pub async fn asked_for(&self, kind: OwnerKind) {
        if let Some(signal) = self.of(kind) {
            signal.notified().await;
        }
    }

    fn of(&self, kind: OwnerKind) -> Option<&Notify> {
        OWNER_TYPES.iter().position(|it| it.kind == kind).map(|nth| &self.owners[nth])
    }
}

/// The evictor's work.
#[derive(Debug, Default)]
pub struct Evictions {
    queue: RefCell<VecDeque<Eviction>>,
    /// The pods that were seen to be out of their Job's accounts, and not being deleted, in turn.
    untracked: RefCell<VecDeque<Address>>,
    posted: Notify,
}

pub enum Task {
    Evict(Eviction),
    Track(Address),
}

impl Evictions {
    pub fn post(&self, eviction: Eviction) {
        self.queue.borrow_mut().push_back(eviction);
        self.posted.notify_one();
    }

    pub fn note_untracked(&self, pod: Address) {
        self.forget_untracked(pod.id);
        self.untracked.borrow_mut().push_back(pod);
        self.posted.notify_one();
    }

    pub fn forget_untracked(&self, pod: PodId) {
        self.untracked.borrow_mut().retain(|it| it.id != pod);
    }

    /// The evictions come first, and in order.
    pub async fn next(&self) -> Task {
        loop {
            if let Some(eviction) = self.queue.borrow_mut().pop_front() {
                return Task::Evict(eviction);
            }
            if let Some(pod) = self.untracked.borrow_mut().pop_front() {
                return Task::Track(pod);
            }
            self.posted.notified().await;
        }
    }
}

/// A request to count the running pods anew.
#[derive(Debug, Default)]
pub struct Recount(Notify);

impl Recount {
    pub fn request(&self) {
        self.0.notify_one();
    }

    pub async fn requested(&self) {
        self.0.notified().await;
    }

    /// For when every pod is about to be listed anyway.
    pub fn cancel(&self) {
        self.0.notified().now_or_never();
    }
}
