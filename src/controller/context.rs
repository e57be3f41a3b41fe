//! What the controller's parts share.

use std::sync::Arc;

use futures::FutureExt;
use kube::Client;
use tokio::sync::Notify;

use super::{outbox::Outbox, term::Term};
use crate::live::{LiveEngine, metrics::Metrics};

pub struct Context {
    pub client: Client,
    pub engine: Arc<LiveEngine>,
    pub metrics: Arc<Metrics>,
    pub outbox: Outbox,
    pub term: Term,
    pub recount: Recount,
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
