//! Claims, volumes and storage classes, on their way into the engine.
//!
//! Scheduling does not wait for these. Without them the engine learns a pod's volumes as it does
//! any other constraint, from kube-scheduler's refusals.

use std::{convert::Infallible, fmt::Debug, marker::PhantomData};

use futures::FutureExt;
use kube::{Api, Resource};
use serde::de::DeserializeOwned;
use tokio::join;

use super::{
    Context,
    side_by_side::side_by_side,
    watch::{Mirror, Watch},
};
use crate::{
    engine::{Event, StorageId},
    k8s::{ClaimObject, ClassObject, StorageObject, VolumeObject},
};

pub async fn follow(context: &Context) -> Infallible {
    let claims = Objects::<ClaimObject>(context, PhantomData);
    let volumes = Objects::<VolumeObject>(context, PhantomData);
    let classes = Objects::<ClassObject>(context, PhantomData);
    let (mut claims, mut volumes, mut classes) = (claims.watch(), volumes.watch(), classes.watch());
    join!(claims.sync(), volumes.sync(), classes.sync());
    context.engine.update(|engine| engine.apply(Event::StorageSynced));
    side_by_side([
        claims.follow().boxed_local(),
        volumes.follow().boxed_local(),
        classes.follow().boxed_local(),
    ])
    .await
}

struct Objects<'a, K>(&'a Context, PhantomData<K>);

impl<K: Resource<DynamicType = ()>> Objects<'_, K>
where
    Self: Mirror<Object = K>,
{
    fn watch(&self) -> Watch<'_, Self> {
        Watch::new(self, Api::all(self.0.client.clone()), None, &self.0.metrics)
    }
}

impl<K> Mirror for Objects<'_, K>
where
    K: StorageObject + Resource + Clone + Debug + DeserializeOwned + Send + 'static,
{
    type Object = K;
    type Key = StorageId;

    fn resource(&self) -> &'static str {
        K::URL_PATH_SEGMENT
    }

    fn key(&self, object: &K) -> StorageId {
        object.id()
    }

    fn apply(&self, object: K) {
        let (id, storage) = (object.id(), object.to_storage());
        self.0.engine.update(|engine| engine.apply(Event::Storage(id, Some(storage))));
    }

    fn remove(&self, &id: &StorageId) {
        self.0.engine.update(|engine| engine.apply(Event::Storage(id, None)));
    }

    fn keys(&self) -> Vec<StorageId> {
        let is_own = |id: &StorageId| id.kind == K::STORAGE_KIND;
        self.0.engine.with(|engine| engine.state().storage_ids().filter(is_own).collect())
    }
}
