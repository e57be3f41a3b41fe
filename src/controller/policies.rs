//! Policies: checked on their way into the engine, and reported on in their status.

use std::{cell::RefCell, collections::BTreeMap, convert::Infallible, time::Duration};

use jiff::Timestamp;
use kube::{ResourceExt, api::DynamicObject};
use serde::Deserialize;
use tokio::time::sleep;
use tracing::{info, warn};

use super::{Context, target::Target, watch::Mirror, write::Write};
use crate::{
    engine::{Event, Policy, Saved},
    k8s::crd::{
        EvictionStatus, MAX_POLICIES, ModeName, PlacementPolicySpec, PlacementPolicyStatus,
    },
};

pub const STATUS_EVERY: Duration = Duration::from_secs(2);

pub struct Policies<'a> {
    context: &'a Context,
    entries: RefCell<BTreeMap<String, Entry>>,
}

struct Entry {
    uid: Option<String>,
    generation: Option<i64>,
    fault: Option<Fault>,
    /// The status that the policy has, or soon will.
    status: PlacementPolicyStatus,
}

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("{0}")]
    Unusable(String),
    /// It comes into use when another policy makes way.
    #[error("there are more policies than the limit of {MAX_POLICIES}")]
    TooMany(Box<Policy>),
}

impl<'a> Policies<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self { context, entries: RefCell::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.borrow().is_empty()
    }

    /// Keeps every policy's status current while this replica leads.
    pub async fn report(&self) -> Infallible {
        loop {
            self.context.term.running().await;
            self.post_changed_statuses();
            sleep(STATUS_EVERY).await;
        }
    }

    pub fn post_changed_statuses(&self) {
        let (summaries, now) = (self.context.engine.with(|it| it.summaries()), Timestamp::now());
        for (name, entry) in &mut *self.entries.borrow_mut() {
            let Entry { generation, status: shown, .. } = entry;
            let status = match (&entry.fault, summaries.iter().find(|it| it.policy.name == *name)) {
                (Some(fault), _) => PlacementPolicyStatus::unusable(fault, *generation, shown, now),
                (None, Some(summary)) => {
                    PlacementPolicyStatus::of(summary, *generation, shown, now)
                }
                (None, None) => continue,
            };
            if status != *shown {
                shown.clone_from(&status);
                let status = Box::new(status);
                self.context.outbox.post(Write::Status { policy: name.clone(), status });
            }
        }
    }

    /// Puts a policy to use or takes it out, and returns what keeps it out.
    fn install(&self, name: &str, policy: Result<Policy, Fault>, in_use: usize) -> Option<Fault> {
        let Context { engine, metrics, recount, .. } = self.context;
        let fault = match policy {
            Ok(policy) if in_use >= MAX_POLICIES => Some(Fault::TooMany(Box::new(policy))),
            Ok(policy) => {
                info!(policy = name, "using a policy");
                engine.update(|engine| engine.apply(Event::Policy(policy)));
                None
            }
            Err(fault) => Some(fault),
        };
        if let Some(cause) = &fault {
            warn!(policy = name, %cause, "ignoring a policy");
            engine.update(|engine| engine.apply(Event::PolicyGone(name)));
        }
        metrics.set_policy(name, fault.is_none());
        recount.request();
        fault
    }

    fn fill_vacancy(&self) {
        let entries = &mut *self.entries.borrow_mut();
        let in_use = in_use(entries);
        let is_waiting =
            |fault: &mut Fault| in_use < MAX_POLICIES && matches!(fault, Fault::TooMany(_));
        for (name, entry) in entries {
            if let Some(Fault::TooMany(policy)) = entry.fault.take_if(is_waiting) {
                entry.fault = self.install(name, Ok(*policy), in_use);
                return;
            }
        }
    }
}

impl Mirror for Policies<'_> {
    /// Untyped, so that a policy which cannot be read is one fault and not the whole list's.
    type Object = DynamicObject;
    type Key = String;

    fn resource(&self) -> &'static str {
        "placementpolicies"
    }

    fn key(&self, policy: &DynamicObject) -> String {
        policy.name_any()
    }

    fn apply(&self, object: DynamicObject) {
        self.context.outbox.discard(&Target::DefaultPolicy);
        let (name, uid, generation) = (object.name_any(), object.uid(), object.metadata.generation);
        let status = PlacementPolicyStatus::deserialize(&object.data["status"]).unwrap_or_default();

        let mut entries = self.entries.borrow_mut();
        let known = entries.remove(&name);
        let is_new = known.is_none();
        let fault = match known.filter(|it| it.uid == uid && it.generation == generation) {
            Some(unchanged) => unchanged.fault,
            None => self.install(&name, check(&object), in_use(&entries)),
        };
        self.context.engine.update(|engine| {
            if is_new {
                status.restore(&name, generation, engine);
            }
            // A standby sees which pods are evicted, but only the leader knows which it evicted
            // itself.
            let follows =
                (is_new || !engine.state().is_leading()) && status.mode == Some(ModeName::Enforce);
            if let Some((evicted, refusals)) =
                status.eviction.as_ref().filter(|_| follows).map(EvictionStatus::totals)
            {
                engine.apply(Event::Saved(&name, Saved::EvictionTotals(evicted, refusals)));
            }
        });
        entries.insert(name, Entry { uid, generation, fault, status });
        drop(entries);
        self.fill_vacancy();
    }

    fn remove(&self, name: &String) {
        let Context { engine, metrics, outbox, recount, .. } = self.context;
        info!(policy = name, "a policy was deleted");
        self.entries.borrow_mut().remove(name);
        engine.update(|engine| engine.apply(Event::PolicyGone(name)));
        metrics.remove_policy(name);
        outbox.discard(&Target::Status(name.clone()));
        recount.request();
        self.fill_vacancy();
    }

    fn keys(&self) -> Vec<String> {
        self.entries.borrow().keys().cloned().collect()
    }
}

fn in_use(entries: &BTreeMap<String, Entry>) -> usize {
    entries.values().filter(|entry| entry.fault.is_none()).count()
}

fn check(object: &DynamicObject) -> Result<Policy, Fault> {
    let spec: Option<PlacementPolicySpec> = serde_path_to_error::deserialize(&object.data["spec"])
        .map_err(|error| Fault::Unusable(format!("spec.{error}")))?;
    let policy = spec.unwrap_or_default().to_policy(&object.name_any());
    policy.map_err(|error| Fault::Unusable(error.to_string()))
}
