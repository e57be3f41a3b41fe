//! Device classes, slices, claims and taint rules, on their way into the inventory.
//!
//! Without any of the first three, no device is counted, and pods with claims are kube-scheduler's.

use std::{
    cell::RefCell, collections::BTreeMap, convert::Infallible, marker::PhantomData, time::Duration,
};

use futures::FutureExt;
use kube::{Api, Resource};
use tokio::time::sleep;
use tracing::{info, warn};

use super::{
    Context,
    side_by_side::side_by_side,
    watch::{Mirror, Watch, absence},
    write::Write,
};
use crate::{
    human::root_cause,
    k8s::devices::{
        DeviceClassObject, DeviceObject, ResourceClaimObject, SliceObject, TaintRuleObject,
    },
    live::Access,
};

/// A kind that cannot be read is looked for again this often, as after an upgrade of the cluster.
const ABSENT_FOR: Duration = Duration::from_secs(30);
const RETRIED_AFTER: Duration = Duration::from_millis(500);
/// A kind that has not been listed by then counts as absent until it is, so that no pod waits on.
const LISTED_WITHIN: Duration = Duration::from_mins(1);

const FREED_WITHIN: Duration = Duration::from_millis(500);

pub async fn follow(context: &Context) -> Infallible {
    let kinds = &Kinds { context, access: RefCell::default() };
    let (classes, slices) = (kinds.of::<DeviceClassObject>(true), kinds.of::<SliceObject>(true));
    let (claims, rules) =
        (kinds.of::<ResourceClaimObject>(true), kinds.of::<TaintRuleObject>(false));
    side_by_side([
        classes.follow().boxed_local(),
        slices.follow().boxed_local(),
        claims.follow().boxed_local(),
        rules.follow().boxed_local(),
        kinds.stop_waiting().boxed_local(),
    ])
    .await
}

/// kube-scheduler allocates a pod's devices just before its binding, and leaves them allocated if that
/// is stopped. No other pod could use them for as long as that one waits.
pub async fn free_abandoned(context: &Context) -> Infallible {
    loop {
        context.term.running().await;
        for claim in context.engine.abandoned_claims() {
            context.outbox.post(Write::Deallocation(claim));
        }
        sleep(FREED_WITHIN).await;
    }
}

/// A running pod is priced as it is first seen, so its claims have to be known by then.
pub async fn sync(context: &Context) {
    while context.engine.device_access() == Access::Unknown {
        sleep(Duration::from_millis(20)).await;
    }
}

struct Kinds<'a> {
    context: &'a Context,
    access: RefCell<BTreeMap<&'static str, Access>>,
}

impl Kinds<'_> {
    fn of<K: DeviceObject>(&self, is_needed: bool) -> Objects<'_, K> {
        self.access.borrow_mut().insert(K::URL_PATH_SEGMENT, Access::Unknown);
        Objects { kinds: self, is_needed, kind: PhantomData }
    }

    async fn stop_waiting(&self) -> Infallible {
        sleep(LISTED_WITHIN).await;
        for (resource, _) in
            self.access.clone().into_inner().into_iter().filter(|it| it.1 == Access::Unknown)
        {
            self.mark_absent(resource, "it could not be listed in time");
        }
        std::future::pending().await
    }

    fn mark_absent(&self, resource: &'static str, cause: &str) {
        if self.set(resource, Access::Absent).is_some() {
            warn!(
                resource,
                cause, "devices are not counted, so kube-scheduler places pods with claims alone"
            );
        }
    }

    /// Returns the access to all kinds, if that has changed.
    fn set(&self, resource: &'static str, access: Access) -> Option<Access> {
        self.access.borrow_mut().insert(resource, access);
        let least = self.access.borrow().values().copied().max();
        let changed = least.filter(|&it| it != self.context.engine.device_access());
        changed.inspect(|&access| self.context.engine.set_device_access(access))
    }
}

struct Objects<'a, K> {
    kinds: &'a Kinds<'a>,
    is_needed: bool,
    kind: PhantomData<K>,
}

impl<K: DeviceObject + Resource<DynamicType = ()>> Objects<'_, K> {
    async fn follow(&self) -> Infallible {
        let (Context { client, metrics, .. }, resource) = (self.kinds.context, self.resource());
        let (api, mut watch) = (Api::<K>::all(client.clone()), None);
        loop {
            match absence(&api).await {
                Ok(None) => {
                    let watch =
                        watch.get_or_insert_with(|| Watch::new(self, api.clone(), None, metrics));
                    while watch.try_sync().await.is_ok() {
                        self.mark_listed();
                    }
                }
                Ok(Some(cause)) => {
                    watch = None;
                    metrics.remove_watch(resource);
                    self.mark_absent(cause.words());
                    sleep(ABSENT_FOR).await;
                }
                Err(error) => {
                    warn!(resource, error = root_cause(&error), "the watch failed");
                    metrics.watch(resource).note_failure();
                    sleep(RETRIED_AFTER).await;
                }
            }
        }
    }

    fn mark_listed(&self) {
        if self.kinds.set(self.resource(), Access::Listed) == Some(Access::Listed) {
            info!("devices that are offered through DRA are counted");
        }
    }

    fn mark_absent(&self, cause: &str) {
        if self.is_needed {
            self.kinds.mark_absent(self.resource(), cause);
        } else {
            self.mark_listed();
        }
        self.keys().iter().for_each(|key| self.remove(key));
    }
}

impl<K: DeviceObject + Resource> Mirror for Objects<'_, K> {
    type Object = K;
    type Key = K::Key;

    fn resource(&self) -> &'static str {
        K::URL_PATH_SEGMENT
    }

    fn key(&self, object: &K) -> K::Key {
        object.key()
    }

    fn apply(&self, object: K) {
        self.kinds.context.engine.with_inventory(|inventory| object.enter(inventory));
    }

    fn remove(&self, key: &K::Key) {
        self.kinds.context.engine.with_inventory(|inventory| K::set(inventory, key, None));
    }

    fn keys(&self) -> Vec<K::Key> {
        self.kinds.context.engine.with_inventory(|inventory| K::keys(inventory))
    }
}
