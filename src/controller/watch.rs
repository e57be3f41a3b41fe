//! Listing and watching one resource, for ever, without keeping its objects.

use std::{convert::Infallible, fmt::Debug, hash::Hash, time::Duration};

use futures::{StreamExt, stream::BoxStream};
use k8s_openapi::api::core::v1::Node;
use kube::{
    Api, Resource,
    api::ListParams,
    runtime::watcher::{self, Event, watcher},
};
use rustc_hash::FxHashSet;
use serde::de::DeserializeOwned;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::backoff::Backoff;
use crate::{
    human::root_cause,
    live::metrics::{Metrics, WatchMetrics},
};

/// Watches are renewed this often, which bounds how long a silently dead one goes unnoticed.
pub const RENEW_EVERY: Duration = Duration::from_mins(1);

/// A watch resumes without a word, so one that has not failed again in this time is back.
const RECOVERED_AFTER: Duration = Duration::from_secs(10);

/// An administrator may install a definition later than the chart.
pub const LOOK_AGAIN_AFTER: Duration = Duration::from_mins(1);

const BACKOFF: Backoff = Backoff::between(Duration::from_millis(100), Duration::from_secs(2));

/// Why a resource cannot be watched.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Absence {
    Unserved,
    Forbidden,
}

impl Absence {
    pub fn words(self) -> &'static str {
        match self {
            Self::Unserved => "it is not installed",
            Self::Forbidden => "Stowage may not list it",
        }
    }
}

/// `None` if the resource can be listed.
pub async fn absence<K: Resource + Clone + Debug + DeserializeOwned>(
    api: &Api<K>,
) -> kube::Result<Option<Absence>> {
    let absence = try_listing(api).await?;
    if absence != Some(Absence::Forbidden) {
        return Ok(absence);
    }
    // An API server that has just started refuses everything until it has read the roles. So a
    // refusal counts only if it follows a request for which Stowage always has the right.
    let nodes = Api::<Node>::all(api.clone().into_client());
    nodes.list_metadata(&ListParams::default().limit(1)).await?;
    try_listing(api).await
}

async fn try_listing<K: Clone + Debug + DeserializeOwned>(
    api: &Api<K>,
) -> kube::Result<Option<Absence>> {
    match api.list_metadata(&ListParams::default().limit(1)).await {
        Ok(_) => Ok(None),
        Err(kube::Error::Api(status)) if status.code == 404 => Ok(Some(Absence::Unserved)),
        Err(kube::Error::Api(status)) if status.code == 403 => Ok(Some(Absence::Forbidden)),
        Err(error) => Err(error),
    }
}

/// Where the objects of one resource go.
pub trait Mirror {
    type Object: Resource + Clone + Debug + DeserializeOwned + Send + 'static;
    type Key: Eq + Hash;

    /// As in logs and metrics.
    fn resource(&self) -> &'static str;

    fn key(&self, object: &Self::Object) -> Self::Key;

    /// An object that cannot be used is logged and skipped.
    fn apply(&self, object: Self::Object);

    fn remove(&self, key: &Self::Key);

    /// The keys of all objects that were applied and not removed.
    fn keys(&self) -> Vec<Self::Key>;

    /// Called before each list is requested.
    fn expect_list(&self) {}
}

/// Applies events to a mirror, and after each list removes whatever was not in it.
pub struct Reflector<'a, M: Mirror> {
    mirror: &'a M,
    /// What the list that is under way has shown so far.
    listed: FxHashSet<M::Key>,
}

impl<'a, M: Mirror> Reflector<'a, M> {
    pub fn new(mirror: &'a M) -> Self {
        Self { mirror, listed: FxHashSet::default() }
    }

    pub fn reflect(&mut self, event: Event<M::Object>) {
        match event {
            Event::Apply(object) => self.mirror.apply(object),
            Event::Delete(object) => self.mirror.remove(&self.mirror.key(&object)),
            Event::Init => {
                self.listed.clear();
                self.mirror.expect_list();
            }
            Event::InitApply(object) => {
                self.listed.insert(self.mirror.key(&object));
                self.mirror.apply(object);
            }
            Event::InitDone => {
                let listed = std::mem::take(&mut self.listed);
                let gone = self.mirror.keys().into_iter().filter(|key| !listed.contains(key));
                gone.for_each(|key| self.mirror.remove(&key));
                info!(resource = self.mirror.resource(), objects = listed.len(), "listed");
            }
        }
    }
}

pub struct Watch<'a, M: Mirror> {
    reflector: Reflector<'a, M>,
    events: BoxStream<'static, watcher::Result<Event<M::Object>>>,
    backoff: Backoff,
    metrics: WatchMetrics,
}

impl<'a, M: Mirror> Watch<'a, M> {
    /// `fields` is a field selector.
    pub fn new(
        mirror: &'a M,
        api: Api<M::Object>,
        fields: Option<&str>,
        metrics: &Metrics,
    ) -> Self {
        let config = watcher::Config {
            field_selector: fields.map(Into::into),
            timeout: Some(RENEW_EVERY.as_secs() as u32),
            ..watcher::Config::default()
        };
        Self {
            reflector: Reflector::new(mirror),
            events: watcher(api, config).boxed(),
            backoff: BACKOFF,
            metrics: metrics.watch(mirror.resource()),
        }
    }

    /// Returns once the mirror has seen every object.
    pub async fn sync(&mut self) {
        while self.try_sync().await.is_err() {}
    }

    /// The same, but it also returns after a failure, which it has logged and counted.
    pub async fn try_sync(&mut self) -> Result<(), watcher::Error> {
        loop {
            let event = self.next().await?;
            let is_last = matches!(event, Event::InitDone);
            self.reflector.reflect(event);
            if is_last {
                return Ok(());
            }
        }
    }

    pub async fn follow(&mut self) -> Infallible {
        loop {
            self.sync().await;
        }
    }

    async fn next(&mut self) -> Result<Event<M::Object>, watcher::Error> {
        loop {
            let next = if self.backoff.is_failing() {
                timeout(RECOVERED_AFTER, self.events.next()).await
            } else {
                Ok(self.events.next().await)
            };
            match next.map(|next| next.expect("a watcher never ends")) {
                // This comes before the request, so it says nothing of the API server.
                Ok(Ok(Event::Init)) => return Ok(Event::Init),
                Ok(Ok(event)) => {
                    self.mark_healthy();
                    return Ok(event);
                }
                Ok(Err(error)) => {
                    let resource = self.reflector.mirror.resource();
                    warn!(resource, error = root_cause(&error), "the watch failed");
                    self.metrics.note_failure();
                    // The API server is back, and asks for a new list.
                    if matches!(&error, watcher::Error::WatchError(status) if status.code == 410) {
                        self.backoff.succeed();
                    }
                    sleep(self.backoff.fail()).await;
                    return Err(error);
                }
                Err(_quiet) => self.mark_healthy(),
            }
        }
    }

    fn mark_healthy(&mut self) {
        self.backoff.succeed();
        self.metrics.healthy.set(1);
    }
}

/// A watch on a resource that the cluster may lack, or that Stowage may not list.
pub struct OptionalWatch<'a, M: Mirror> {
    mirror: &'a M,
    api: Api<M::Object>,
    metrics: &'a Metrics,
    watch: Option<Watch<'a, M>>,
}

impl<'a, M: Mirror> OptionalWatch<'a, M> {
    pub fn new(mirror: &'a M, api: Api<M::Object>, metrics: &'a Metrics) -> Self {
        Self { mirror, api, metrics, watch: None }
    }

    /// Returns once the mirror has seen every object, or it is clear that none can be listed.
    pub async fn sync(&mut self) {
        let (resource, mut backoff) = (self.mirror.resource(), BACKOFF);
        loop {
            match absence(&self.api).await {
                Ok(None) => break,
                Ok(Some(absence)) => {
                    return warn!(resource, "it is ignored, as {}", absence.words());
                }
                Err(error) => {
                    warn!(resource, error = root_cause(&error), "it could not be listed");
                    sleep(backoff.fail()).await;
                }
            }
        }
        self.watch
            .insert(Watch::new(self.mirror, self.api.clone(), None, self.metrics))
            .sync()
            .await;
    }

    pub async fn follow(&mut self) -> Infallible {
        loop {
            if let Some(watch) = &mut self.watch {
                return watch.follow().await;
            }
            sleep(LOOK_AGAIN_AFTER).await;
            self.sync().await;
        }
    }
}
