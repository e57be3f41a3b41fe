//! `QueueOverride`s: on their way into the engine, and deleted once their jobs no longer wait.

use std::{cell::RefCell, collections::BTreeMap, convert::Infallible, time::Duration};

use kube::{
    Api, ResourceExt,
    api::{DeleteParams, Preconditions},
};
use tokio::time::{Instant, sleep};
use tracing::warn;

use super::{Context, watch::Mirror};
use crate::{engine::Event, human::root_cause, k8s::crd::QueueOverride};

/// Long enough for a held Job to make its pods again.
const DELETED_AFTER: Duration = Duration::from_hours(1);
const SWEEP_EVERY: Duration = Duration::from_mins(5);

pub struct Overrides<'a> {
    context: &'a Context,
    /// By name, each one's version and when it last applied to a waiting pod.
    entries: RefCell<BTreeMap<String, (Option<String>, Instant)>>,
}

impl<'a> Overrides<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self { context, entries: RefCell::default() }
    }

    pub async fn sweep(&self) -> Infallible {
        let api = Api::<QueueOverride>::all(self.context.client.clone());
        loop {
            sleep(SWEEP_EVERY).await;
            for (name, resource_version) in self.spent() {
                let unchanged = Preconditions { resource_version, uid: None };
                if let Err(error) =
                    api.delete(&name, &DeleteParams::default().preconditions(unchanged)).await
                {
                    warn!(name, error = root_cause(&error), "an override could not be deleted");
                }
            }
        }
    }

    fn spent(&self) -> Vec<(String, Option<String>)> {
        let Context { engine, term, .. } = self.context;
        let idle: Vec<String> =
            engine.with(|it| it.state().idle_overrides().map(Into::into).collect());
        let mut spent = Vec::new();
        for (name, (version, used)) in &mut *self.entries.borrow_mut() {
            if !idle.contains(name) {
                *used = Instant::now();
            } else if used.elapsed() >= DELETED_AFTER && term.is_running() {
                spent.push((name.clone(), version.clone()));
            }
        }
        spent
    }
}

impl Mirror for Overrides<'_> {
    type Object = QueueOverride;
    type Key = String;

    fn resource(&self) -> &'static str {
        "queueoverrides"
    }

    fn key(&self, object: &QueueOverride) -> String {
        object.name_any()
    }

    fn apply(&self, object: QueueOverride) {
        let (name, new) = (object.name_any(), object.spec.to_override());
        self.context.engine.update(|engine| engine.apply(Event::Override(&name, Some(new))));
        self.entries.borrow_mut().insert(name, (object.resource_version(), Instant::now()));
    }

    fn remove(&self, name: &String) {
        self.entries.borrow_mut().remove(name);
        self.context.engine.update(|engine| engine.apply(Event::Override(name, None)));
    }

    fn keys(&self) -> Vec<String> {
        self.entries.borrow().keys().cloned().collect()
    }
}
