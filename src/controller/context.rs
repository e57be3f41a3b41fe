//! What the controller's parts share.

use std::{collections::BTreeSet, sync::Arc};

use futures::FutureExt;
use kube::Client;
use tokio::sync::Notify;

use super::{outbox::Outbox, term::Term};
use crate::{
    engine::OwnerKind,
    k8s::owners::OWNER_TYPES,
    live::{LiveEngine, metrics::Metrics},
};

pub struct Context {
    pub client: Client,
    pub engine: Arc<LiveEngine>,
    pub metrics: Arc<Metrics>,
    pub outbox: Outbox,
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
