//! Keeps Cluster Autoscaler from adding nodes for pods that those would not start.

use std::{cell::RefCell, convert::Infallible, time::Duration};

use rustc_hash::{FxHashMap, FxHashSet};
use tokio::time::{Instant, sleep};

use super::{Context, target::Target, write::Write};
use crate::{
    engine::{Address, PodId},
    k8s::{PodObject, scale_up},
};

/// It looks at a pod no sooner than this after that was made.
const REVIEW_EVERY: Duration = Duration::from_secs(2);
/// Reviews of a long queue are spread out, to take no more than a fiftieth of the time.
const REST: u32 = 50;

pub struct ScaleUp<'a> {
    context: &'a Context,
    /// Our waiting pods that show the annotation.
    barred: RefCell<FxHashMap<PodId, Address>>,
}

impl<'a> ScaleUp<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self { context, barred: RefCell::default() }
    }

    pub fn observe(&self, pod: &PodObject) {
        let waits = pod.node_name().is_none()
            && pod.scheduler_name() == self.context.engine.scheduler_name();
        if waits && scale_up::is_barred(&pod.metadata) {
            self.barred.borrow_mut().insert(pod.id(), pod.address());
        } else {
            self.forget(pod.id());
        }
    }

    pub fn forget(&self, id: PodId) {
        self.barred.borrow_mut().remove(&id);
    }

    pub async fn keep_reviewing(&self) -> Infallible {
        loop {
            self.context.term.running().await;
            let start = Instant::now();
            self.review();
            sleep(REVIEW_EVERY.max(start.elapsed() * REST)).await;
        }
    }

    fn review(&self) {
        let (Context { engine, outbox, .. }, barred) = (self.context, self.barred.borrow());
        let post = |pod: Address, is_barred: bool| {
            if !outbox.has(&Target::ScaleUp(pod.id)) {
                outbox.post(Write::ScaleUp { pod, is_barred });
            }
        };
        let mut wanted: FxHashSet<PodId> = FxHashSet::default();
        engine.with(|engine| {
            for pod in engine.false_demand() {
                wanted.insert(pod.id);
                if !barred.contains_key(&pod.id) {
                    post(Address::of(pod), true);
                }
            }
        });
        barred
            .values()
            .filter(|pod| !wanted.contains(&pod.id))
            .for_each(|pod| post(pod.clone(), false));
    }
}
