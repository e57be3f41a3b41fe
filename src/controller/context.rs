//! What the controller's parts share.

use std::{
    cell::RefCell,
    collections::{BTreeSet, VecDeque},
    sync::Arc,
};

use futures::FutureExt;
use kube::Client;
use tokio::sync::Notify;

use super::{outbox::Outbox, term::Term};
use crate::{
    engine::{Eviction, OwnerKind},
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
}

/// Starts the watches that are needed only once there are gangs.
#[derive(Debug, Default)]
pub struct Demand {
    owners: [Notify; OWNER_TYPES.len()],
    pub gangs: Notify,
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

/// Those that have yet to be carried out, in order.
#[derive(Debug, Default)]
pub struct Evictions {
    queue: RefCell<VecDeque<Eviction>>,
    posted: Notify,
}

impl Evictions {
    pub fn post(&self, eviction: Eviction) {
        self.queue.borrow_mut().push_back(eviction);
        self.posted.notify_one();
    }

    pub async fn next(&self) -> Eviction {
        loop {
            if let Some(eviction) = self.queue.borrow_mut().pop_front() {
                return eviction;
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
