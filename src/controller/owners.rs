//! Jobs, `PodGroup`s and their like, on their way into the engine.
//!
//! A kind is watched only once a pod refers to it, so one that is not in use costs nothing.

use std::{convert::Infallible, time::Duration};

use futures::future::select_all;
use kube::{
    Api, ResourceExt,
    api::{DynamicObject, ListParams, ObjectMeta},
};
use serde_json::json;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::{
    Context,
    watch::{Mirror, Watch},
};
use crate::{
    engine::{Coverage, Engine, Owner, OwnerId},
    human::root_cause,
    k8s::owners::{OWNER_TYPES, OwnerType},
    live::now,
};

/// A kind that is not served is looked for again with each new pod that refers to it, within these.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// How long the start waits for the owners of the pods that were there already.
const LISTED_WITHIN: Duration = Duration::from_secs(10);

pub async fn follow(context: &Context) -> Infallible {
    select_all(OWNER_TYPES.iter().map(|it| Box::pin(Owners(context, it).follow()))).await.0
}

/// Without its size, a gang that a restart left half started would lose its room to other pods.
pub async fn sync(context: &Context) {
    context.demand.ask_for(context.engine.with(Engine::take_wanted_kinds));
    let listed = async {
        while context.engine.with(|engine| engine.awaits_owners()) {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(LISTED_WITHIN, listed).await.ok();
}

struct Owners<'a>(&'a Context, &'static OwnerType);

impl Owners<'_> {
    async fn follow(self) -> Infallible {
        let Self(context, &OwnerType { kind, resource, .. }) = self;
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
                            cause = absence,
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
    async fn find(&self) -> kube::Result<Result<Api<DynamicObject>, &'static str>> {
        for version in self.1.apis() {
            let api = Api::all_with(self.0.client.clone(), &version);
            match api.list_metadata(&ListParams::default().limit(1)).await {
                Ok(_) => return Ok(Ok(api)),
                Err(kube::Error::Api(status)) if status.code == 404 => {}
                Err(kube::Error::Api(status)) if status.code == 403 => {
                    return Ok(Err("Stowage may not list it"));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(Err("it is not installed"))
    }

    fn cover(&self, coverage: Coverage) {
        self.0.engine.update(|engine| engine.set_coverage(self.1.kind, coverage));
    }
}

impl Mirror for Owners<'_> {
    type Object = DynamicObject;
    type Key = OwnerId;

    fn resource(&self) -> &'static str {
        self.1.resource
    }

    fn key(&self, object: &DynamicObject) -> OwnerId {
        Owner::new(self.1.kind, &object.namespace().unwrap_or_default(), &object.name_any()).id
    }

    fn apply(&self, object: DynamicObject) {
        let (id, mut json) = (self.key(&object), object.data);
        if let Some(fields) = json.as_object_mut() {
            let ObjectMeta { labels, annotations, .. } = object.metadata;
            fields.insert("metadata".into(), json!({"labels": labels, "annotations": annotations}));
        }
        let blueprint = self.1.blueprint(&json);
        self.0.engine.update(|engine| engine.set_owner(id, Some(blueprint)));
    }

    fn remove(&self, &id: &OwnerId) {
        self.0.engine.update(|engine| engine.set_owner(id, None));
    }

    fn keys(&self) -> Vec<OwnerId> {
        let is_own = |id: &OwnerId| id.kind == self.1.kind;
        self.0.engine.with(|engine| engine.owner_ids().filter(is_own).collect())
    }
}
