//! Keeps [`Facts`] current, as far as the user may read the cluster.

use std::{
    collections::BTreeMap,
    fmt::Debug,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use anyhow::{Result, anyhow};
use futures::{FutureExt, StreamExt, future::join_all};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::Namespace;
use kube::{
    Api, Resource, ResourceExt,
    api::ListParams,
    runtime::watcher::{self, Event, watcher},
};
use serde::de::DeserializeOwned;
use tokio::time::sleep;

use super::{
    connection::{Server, is_denial, is_not_found},
    devices, liveness,
};
use crate::{
    k8s::{
        NodeObject, PodObject,
        crd::{NodeReservation, PlacementPolicy, QueueOverride, UsageRecord},
        usage,
    },
    picture::{Facts, SeenPod, Sight, Source},
};

const UNFINISHED: &str = "status.phase!=Succeeded,status.phase!=Failed";
const UNBOUND: &str = "spec.nodeName=,status.phase=Pending";
const OFTEN: Duration = Duration::from_secs(3);
const SELDOM: Duration = Duration::from_secs(30);
const HISTORY: SignedDuration = SignedDuration::from_hours(30 * 24);

#[derive(Debug, Clone, Default)]
pub struct SharedFacts(Arc<Mutex<Facts>>);

pub struct Feed<'a> {
    pub server: &'a Server,
    pub scheduler_name: &'a str,
    /// With [`Source::Nodes`] among them, the bound pods are read too.
    pub sources: &'a [Source],
    pub facts: SharedFacts,
}

impl SharedFacts {
    /// `namespace` is the only one whose pods are read, if it is set.
    pub fn new(namespace: Option<String>, sources: &[Source]) -> Self {
        let sights = sources.iter().map(|&source| (source, Sight::Loading)).collect();
        Self(Arc::new(Mutex::new(Facts { namespace, sights, ..Facts::default() })))
    }

    pub fn lock(&self) -> MutexGuard<'_, Facts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns once each source has been read, or has failed.
    pub async fn loaded(&self) {
        while self.lock().sights.values().any(|it| *it == Sight::Loading) {
            sleep(Duration::from_millis(10)).await;
        }
    }
}

impl Feed<'_> {
    /// It never returns.
    pub async fn run(&self) {
        join_all(self.sources.iter().map(|&source| self.follow(source).boxed_local())).await;
    }

    async fn follow(&self, source: Source) {
        loop {
            let (sight, pause) = match self.read(source).await {
                Ok(pause) => (Sight::Live, pause),
                Err(error) if is_denial(&error) => (Sight::Forbidden(error.to_string()), SELDOM),
                Err(error) if is_not_found(&error) => (Sight::Unserved, SELDOM),
                Err(error) => (Sight::Lost(error.to_string()), OFTEN),
            };
            self.facts.lock().sights.insert(source, sight);
            sleep(pause).await;
        }
    }

    /// Reads a source for as long as it can be watched. Returns when to read it again.
    async fn read(&self, source: Source) -> Result<Duration> {
        let server = self.server;
        match source {
            Source::Pods => {
                let api = server.pods(self.facts.lock().namespace.as_deref());
                let fields =
                    if self.sources.contains(&Source::Nodes) { UNFINISHED } else { UNBOUND };
                let read = |it: PodObject| SeenPod::of(&it, self.scheduler_name);
                self.watch(source, api, fields, |facts| &mut facts.pods, read).await
            }
            Source::Nodes => {
                let read = |it: NodeObject| it.to_node().ok();
                self.watch(source, server.all(), "", |facts| &mut facts.nodes, read).await
            }
            Source::Namespaces => {
                let read = |it: Namespace| Some(it.labels().clone());
                self.watch(source, server.all(), "", |facts| &mut facts.namespaces, read).await
            }
            Source::Policies => {
                let read = |it: PlacementPolicy| {
                    Some((it.spec.to_policy(&it.name_any()).ok()?, it.status.unwrap_or_default()))
                };
                self.watch(source, server.all(), "", |facts| &mut facts.policies, read).await
            }
            Source::Reservations => {
                let api = server.all::<NodeReservation>();
                self.watch(source, api, "", |facts| &mut facts.reservations, Some).await
            }
            Source::Overrides => {
                let read = |it: QueueOverride| Some(it.spec);
                self.watch(source, server.all(), "", |facts| &mut facts.overrides, read).await
            }
            Source::Scheduler => {
                let (scheduler, queues) = liveness::check(server).await?;
                let mut facts = self.facts.lock();
                (facts.scheduler, facts.queues) = (scheduler, queues);
                Ok(OFTEN)
            }
            Source::Usage => {
                let since = Timestamp::now() - HISTORY;
                let recent = ListParams::default().labels(&usage::selector_from(since));
                let records = server.list(&server.all::<UsageRecord>(), recent).await?;
                self.facts.lock().usage =
                    records.into_iter().map(|it| it.spec).filter(|it| it.to.0 > since).collect();
                Ok(SELDOM)
            }
            Source::Devices => {
                let inventory = devices::inventory(server).await?;
                self.facts.lock().inventory = inventory;
                Ok(SELDOM)
            }
        }
    }

    /// It fails only if the list does, so a user who may not watch sees one list after another.
    async fn watch<K, V>(
        &self,
        source: Source,
        api: Api<K>,
        fields: &str,
        map: impl Fn(&mut Facts) -> &mut BTreeMap<String, V>,
        read: impl Fn(K) -> Option<V>,
    ) -> Result<Duration>
    where
        K: Resource + Clone + Debug + DeserializeOwned + Send + 'static,
    {
        let key = |it: &K| {
            it.namespace()
                .map_or(it.name_any(), |namespace| format!("{namespace}/{}", it.name_any()))
        };
        let entry = |it: K| (key(&it), read(it));
        let mut events = watcher(api, watcher::Config::default().fields(fields)).boxed();
        let mut listed = BTreeMap::new();
        loop {
            match self.server.in_time(events.next()).await? {
                Some(Ok(Event::InitApply(object))) => {
                    let (key, value) = entry(object);
                    listed.extend(value.map(|it| (key, it)));
                }
                Some(Ok(Event::InitDone)) | None => break,
                Some(Ok(_)) => {}
                Some(Err(watcher::Error::InitialListFailed(error))) => {
                    return Err(self.server.describe(&error));
                }
                Some(Err(error)) => return Err(anyhow!(error)),
            }
        }
        *map(&mut self.facts.lock()) = listed;
        self.facts.lock().sights.insert(source, Sight::Live);
        loop {
            let (key, value) = match events.next().await {
                Some(Ok(Event::Apply(object))) => entry(object),
                Some(Ok(Event::Delete(object))) => (key(&object), None),
                _ => return Ok(OFTEN),
            };
            let mut facts = self.facts.lock();
            match value {
                Some(value) => map(&mut facts).insert(key, value),
                None => map(&mut facts).remove(&key),
            };
        }
    }
}
