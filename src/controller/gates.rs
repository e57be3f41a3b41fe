//! Removes our scheduling gate from each pod that has no cause to stay behind it.
//!
//! That is decided from what the pod shows, so a restart between two writes strands nothing, and
//! kube-scheduler never sees a booked pod before it names its node. The head of the queue loses its
//! gates too, for a node autoscaler to see.

use std::{cell::RefCell, convert::Infallible, time::Duration};

use rustc_hash::FxHashMap;
use tokio::time::{Instant, sleep};

use super::{Context, backoff::Backoff, target::Target, write::Write};
use crate::{
    engine::{Address, PodId},
    k8s::{PodObject, condition::Admitted, gate},
};

/// A pod may stop being ours to judge with no change of its own, as when its policy is deleted.
const REVIEW_EVERY: Duration = Duration::from_secs(2);
/// For a removal that the API server refuses.
const BACKOFF: Backoff = Backoff::between(REVIEW_EVERY, Duration::from_mins(1));

pub struct Gates<'a> {
    context: &'a Context,
    name: String,
    /// The pods that have our gate, but for those of ours that still have another too.
    pods: RefCell<FxHashMap<PodId, Gated>>,
}

/// The engine has the address of each pod that it governs, so a long queue costs little here.
struct Gated {
    has_been_sent_for: bool,
    /// Set once the gate is due to go.
    removal: Option<Box<Removal>>,
}

struct Removal {
    address: Address,
    /// When to try again, once it has been posted, and how long to wait after that.
    retry_at: Option<Instant>,
    backoff: Backoff,
}

impl<'a> Gates<'a> {
    pub fn new(context: &'a Context) -> Self {
        let name = gate::name(context.engine.scheduler_name());
        Self { context, name, pods: RefCell::default() }
    }

    /// The engine must have been told of the pod.
    pub fn observe(&self, object: &PodObject) {
        let id = object.id();
        let awaits_others = object.scheduler_name() == self.context.engine.scheduler_name()
            && object.has_foreign_gate();
        let is_deleted = object.metadata.deletion_timestamp.is_some();
        if !object.gates().any(|name| name == self.name) || awaits_others || is_deleted {
            return self.forget(id);
        }
        let has_been_sent_for =
            Admitted::of(object).is_some_and(|it| it.reason.needs_kube_scheduler());
        let mut pod = Gated { has_been_sent_for, removal: None };
        self.open_if_due(id, &mut pod, || Some(object.address()));
        self.pods.borrow_mut().insert(id, pod);
    }

    pub fn forget(&self, id: PodId) {
        if self.pods.borrow_mut().remove(&id).is_some() {
            self.context.outbox.discard(&Target::Gate(id));
        }
    }

    pub fn ids(&self) -> Vec<PodId> {
        self.pods.borrow().keys().copied().collect()
    }

    pub async fn keep_reviewing(&self) -> Infallible {
        loop {
            sleep(REVIEW_EVERY).await;
            self.review();
        }
    }

    pub fn review(&self) {
        let mut pods = self.pods.borrow_mut();
        if pods.is_empty() {
            return;
        }
        for id in self.context.engine.with(|engine| engine.gated_demand()) {
            pods.entry(id).and_modify(|pod| pod.has_been_sent_for = true);
        }
        for (&id, pod) in pods.iter_mut() {
            self.open_if_due(id, pod, || self.context.engine.address_of(id));
        }
    }

    fn open_if_due(&self, id: PodId, pod: &mut Gated, address: impl FnOnce() -> Option<Address>) {
        let Context { engine, outbox, .. } = self.context;
        if !pod.has_been_sent_for && engine.governs(id) {
            return;
        }
        let new = |address| Box::new(Removal { address, retry_at: None, backoff: BACKOFF });
        pod.removal = pod.removal.take().or_else(|| address().map(new));
        let (Some(removal), now) = (&mut pod.removal, Instant::now()) else { return };
        if removal.retry_at.is_none_or(|at| at <= now) && !outbox.has(&Target::Gate(id)) {
            let is_retry = removal.retry_at.replace(now + removal.backoff.fail()).is_some();
            let (pod, gate) = (removal.address.clone(), self.name.clone());
            outbox.post(Write::Gate { pod, gate, is_retry });
        }
    }
}
