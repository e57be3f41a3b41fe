//! Talking to the API server, found as kubectl finds it, with errors that say what to do.

use std::{fmt::Debug, path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow};
use http::StatusCode;
use k8s_openapi::api::core::v1::{Namespace, Pod};
use kube::{
    Api, Client, Config, Resource,
    api::{ListParams, Patch, PatchParams, PostParams, TypeMeta},
    config::{KubeConfigOptions, Kubeconfig},
};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::kubeconfig;
use crate::{
    engine::Policy,
    human::{self, printable, root_cause},
    k8s::{PodObject, crd::PlacementPolicy, event, parse_duration},
};

const PAGE_SIZE: u32 = 500;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// The kubeconfig to use [default: $KUBECONFIG, ~/.kube/config, or the pod's service account]
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// The kubeconfig's context to use
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
    /// How long to wait for each answer; 0 waits for ever
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_duration)]
    request_timeout: Duration,
}

pub struct Server {
    pub client: Client,
    pub address: String,
    timeout: Duration,
}

impl Connection {
    /// Connects, and runs `task` to its end.
    pub fn with<T>(&self, task: impl AsyncFnOnce(&Server) -> Result<T>) -> Result<T> {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let config = self.config().await?;
            let server = Server::new(config, self.timeout()).with_context(|| {
                format!(
                    "the kubeconfig {} cannot be used",
                    kubeconfig::name(self.kubeconfig.as_deref())
                )
            })?;
            task(&server).await
        })
    }

    /// For each answer.
    pub fn timeout(&self) -> Duration {
        if self.request_timeout.is_zero() { Duration::MAX } else { self.request_timeout }
    }

    async fn config(&self) -> Result<Config> {
        let given = self.kubeconfig.as_deref();
        let file = match given.map_or_else(kubeconfig::ambient, Kubeconfig::read_from) {
            Ok(file) => file,
            Err(cause) if given.is_some() => return Err(kubeconfig::fault(given, &cause)),
            Err(cause) => {
                let is_unnamed = self.context.is_none() && std::env::var_os("KUBECONFIG").is_none();
                let own = is_unnamed.then(Config::incluster).and_then(Result::ok);
                let fault = kubeconfig::fault(None, &cause);
                return own.ok_or_else(|| anyhow!("{fault}; name another with --kubeconfig"));
            }
        };
        let contexts: Vec<String> = file.contexts.iter().map(|it| it.name.clone()).collect();
        if let Some(wanted) = self.context.as_ref().filter(|it| !contexts.contains(it)) {
            anyhow::bail!(
                "the kubeconfig has no context `{wanted}`; it has: {}",
                contexts.join(", ")
            );
        }
        let options = KubeConfigOptions { context: self.context.clone(), ..Default::default() };
        let config = Config::from_custom_kubeconfig(file, &options).await;
        config.map_err(|cause| kubeconfig::fault(given, &cause))
    }
}

impl Server {
    pub fn new(config: Config, timeout: Duration) -> kube::Result<Self> {
        let address = config.cluster_url.to_string().trim_end_matches('/').into();
        Ok(Self { address, client: config.try_into()?, timeout })
    }
    /// Objects that belong to no namespace, or those of every namespace.
    pub fn all<K: Resource<DynamicType = ()>>(&self) -> Api<K> {
        Api::all(self.client.clone())
    }

    pub fn pods(&self, namespace: Option<&str>) -> Api<PodObject> {
        namespace.map_or_else(|| self.all(), |it| Api::namespaced(self.client.clone(), it))
    }

    pub async fn get<K>(&self, api: &Api<K>, name: &str) -> Result<K>
    where
        K: Resource<DynamicType = ()> + Clone + DeserializeOwned + Debug,
    {
        self.answer(api.get(name)).await
    }

    /// In pages, so that a large cluster's API server is not asked for everything at once.
    pub async fn list<K>(&self, api: &Api<K>, params: ListParams) -> Result<Vec<K>>
    where
        K: Clone + DeserializeOwned + Debug,
    {
        let (mut params, mut all) = (params.limit(PAGE_SIZE), Vec::new());
        loop {
            let page = self.answer(api.list(&params)).await?;
            all.extend(page.items);
            match page.metadata.continue_.filter(|token| !token.is_empty()) {
                Some(token) => params = params.continue_token(&token),
                None => return Ok(all),
            }
        }
    }

    pub async fn patch_pod(&self, namespace: &str, name: &str, patch: Value) -> Result<()> {
        let (pods, patch) = (self.pods(Some(namespace)), Patch::Strategic(patch));
        self.answer(pods.patch(name, &PatchParams::default(), &patch)).await.map(drop)
    }

    /// Whether the user is known not to have the right to list these objects.
    pub async fn denies_listing<K: Resource + Clone + Debug + DeserializeOwned>(
        &self,
        api: &Api<K>,
    ) -> bool {
        let trial = self.answer(api.list_metadata(&ListParams::default().limit(1))).await;
        trial.is_err_and(|it| is_denial(&it))
    }

    /// Leaves an event of this type and reason on a pod.
    pub async fn tell(
        &self,
        pod: &PodObject,
        (kind, reason): (&str, &str),
        message: &str,
    ) -> Result<()> {
        let mut event =
            event::about(&pod.address(), TypeMeta::resource::<Pod>(), [kind, reason, message]);
        event.metadata.generate_name = Some(reason.to_lowercase() + "-");
        let events = Api::namespaced(self.client.clone(), pod.namespace_name());
        self.answer(events.create(&PostParams::default(), &event)).await.map(drop)
    }

    /// In the order in which they get to select a pod.
    pub async fn policies(&self) -> Result<Vec<PlacementPolicy>> {
        let listed = self.list(&self.all::<PlacementPolicy>(), ListParams::default()).await;
        let mut policies = listed.map_err(|error| {
            if is_not_found(&error) {
                anyhow!("Stowage is not installed: {} knows no PlacementPolicy", self.address)
            } else {
                error
            }
        })?;
        Policy::sort(&mut policies, |it| {
            (it.spec.precedence.unwrap_or(0), it.metadata.name.as_deref().unwrap_or_default())
        });
        Ok(policies)
    }

    /// False also if the user may not ask.
    pub async fn lacks_namespace(&self, name: &str) -> bool {
        self.get(&self.all::<Namespace>(), name).await.is_err_and(|error| is_not_found(&error))
    }

    pub fn describe(&self, error: &kube::Error) -> anyhow::Error {
        if let kube::Error::Api(status) = error {
            return Refusal { code: status.code, message: printable(&status.message).into() }
                .into();
        }
        anyhow!("cannot read from {}: {}", self.address, root_cause(error))
    }

    pub async fn answer<T>(&self, request: impl Future<Output = kube::Result<T>>) -> Result<T> {
        self.in_time(request).await?.map_err(|error| self.describe(&error))
    }

    pub async fn in_time<T>(&self, request: impl Future<Output = T>) -> Result<T> {
        tokio::time::timeout(self.timeout, request).await.map_err(|_| {
            let allowed = human::span(self.timeout.as_secs_f64());
            anyhow!(
                "{} did not answer within {allowed}; --request-timeout allows longer",
                self.address
            )
        })
    }
}

/// The API server's own answer that it will not do what was asked.
#[derive(Debug, thiserror::Error)]
#[error("the API server says: {message}")]
struct Refusal {
    code: u16,
    message: String,
}

pub fn is_not_found(error: &anyhow::Error) -> bool {
    error.downcast_ref::<Refusal>().is_some_and(|it| it.code == StatusCode::NOT_FOUND)
}

/// Whether asking again is useless, as the user is unknown or lacks the right.
pub fn is_denial(error: &anyhow::Error) -> bool {
    let denials = [StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN];
    error.downcast_ref::<Refusal>().is_some_and(|it| denials.iter().any(|code| *code == it.code))
}
