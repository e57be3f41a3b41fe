//! Jobs, `PodGroup`s and their like, on their way into the engine.
//!
//! A kind is watched only once a pod refers to it, so one that is not in use costs nothing.

use std::{cell::RefCell, convert::Infallible, time::Duration};

use futures::FutureExt;
use kube::{
    Api, ResourceExt,
    api::{DynamicObject, ObjectMeta, TypeMeta},
};
use rustc_hash::FxHashSet;
use serde_json::json;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::{
    Context,
    event::PodEvent,
    side_by_side::side_by_side,
    watch::{Absence, Mirror, Watch, absence},
    write::Write,
};
use crate::{
    engine::{Address, Coverage, Event, Owner, OwnerId, PodId},
    human::root_cause,
    k8s::owners::{OWNER_TYPES, OwnerType, invalid_limit},
    live::now,
};

/// A kind that is not served is looked for again with each new pod that refers to it, within these.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// How long the start waits for the owners of the pods that were there already.
const LISTED_WITHIN: Duration = Duration::from_secs(10);

pub async fn follow(context: &Context) -> Infallible {
    let follow = |of| Owners { context, of, warned: RefCell::default() }.follow().boxed_local();
    side_by_side(OWNER_TYPES.iter().map(follow)).await
}

/// Without its size, a gang that a restart left half started would lose its room to other pods.
pub async fn sync(context: &Context) {
    context.demand.ask_for(context.engine.with(|engine| engine.state().wanted_kinds().clone()));
    let listed = async {
        while context.engine.with(|engine| engine.state().awaits_owners()) {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(LISTED_WITHIN, listed).await.ok();
}

struct Owners<'a> {
    context: &'a Context,
    of: &'static OwnerType,
    /// Those that have been warned of a time limit that is ignored.
    warned: RefCell<FxHashSet<OwnerId>>,
}

impl Owners<'_> {
    async fn follow(self) -> Infallible {
        let Self { context, of: &OwnerType { kind, resource, .. }, .. } = self;
        context.demand.asked_for(kind).await;
        let mut last_absence = None;
        loop {
            let checked = now();
            match self.find().await {
                Ok(Ok(api)) => {
                    last_absence = None;
                    let mut watch = Watch::new(&self, api, None, &context.metrics);
                    while watch.try_sync().await.is_ok() {
                        self.cover(Coverage::Complete);
                    }
                    self.cover(Coverage::Partial);
                }
                Ok(Err(absence)) => {
                    if last_absence.replace(absence) != Some(absence) {
                        warn!(
                            resource,
                            cause = absence.words(),
                            "pods that refer to this kind start singly"
                        );
                    }
                    context.metrics.remove_watch(resource);
                    self.keys().iter().for_each(|id| self.remove(id));
                    self.cover(Coverage::Unserved(checked));
                    timeout(LONGEST_PAUSE, context.demand.asked_for(kind)).await.ok();
                }
                Err(error) => {
                    warn!(resource, error = root_cause(&error), "the watch failed");
                    context.metrics.watch(resource).note_failure();
                }
            }
            sleep(SHORTEST_PAUSE).await;
        }
    }

    /// The best version that the cluster serves to us, or why there is none.
    async fn find(&self) -> kube::Result<Result<Api<DynamicObject>, Absence>> {
        for version in self.of.apis() {
            let api = Api::all_with(self.context.client.clone(), &version);
            match absence(&api).await? {
                None => return Ok(Ok(api)),
                Some(Absence::Unserved) => {}
                Some(absence) => return Ok(Err(absence)),
            }
        }
        Ok(Err(Absence::Unserved))
    }

    fn cover(&self, coverage: Coverage) {
        self.context.engine.update(|engine| engine.apply(Event::Coverage(self.of.kind, coverage)));
    }
}

impl Mirror for Owners<'_> {
    type Object = DynamicObject;
    type Key = OwnerId;

    fn resource(&self) -> &'static str {
        self.of.resource
    }

    fn key(&self, object: &DynamicObject) -> OwnerId {
        Owner::new(self.of.kind, &object.namespace().unwrap_or_default(), &object.name_any()).id
    }

    fn apply(&self, object: DynamicObject) {
        let (id, mut json) = (self.key(&object), object.data);
        let ObjectMeta {
            name,
            namespace,
            uid,
            labels,
            annotations,
            owner_references,
            creation_timestamp,
            ..
        } = object.metadata;
        if let Some(fields) = json.as_object_mut() {
            let metadata = json!({
                "labels": labels,
                "annotations": annotations,
                "ownerReferences": owner_references,
                "creationTimestamp": creation_timestamp,
            });
            fields.insert("metadata".into(), metadata);
        }
        if let Some((field, text)) = invalid_limit(&json)
            && self.warned.borrow_mut().insert(id)
        {
            let [name, namespace, uid] = [name, namespace, uid].map(Option::unwrap_or_default);
            let address = Address { id: PodId::of(&uid), uid, namespace, name };
            // The items of a list do not state their own type.
            let listed = self
                .of
                .apis()
                .next()
                .map(|it| TypeMeta { api_version: it.api_version, kind: it.kind });
            let event = PodEvent::invalid_limit(address, object.types.or(listed), field, &text);
            self.context.outbox.post(Write::Event(event));
        }
        let owner_spec = self.of.owner_spec(&json);
        self.context.engine.update(|engine| engine.apply(Event::Owner(id, Some(owner_spec))));
    }

    fn remove(&self, &id: &OwnerId) {
        self.warned.borrow_mut().remove(&id);
        self.context.engine.update(|engine| engine.apply(Event::Owner(id, None)));
    }

    fn keys(&self) -> Vec<OwnerId> {
        let is_own = |id: &OwnerId| id.kind == self.of.kind;
        self.context.engine.with(|engine| engine.state().owner_ids().filter(is_own).collect())
    }
}
