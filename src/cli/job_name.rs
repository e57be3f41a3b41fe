//! A pod or a job as the user names it, and the pods that this means.

use std::str::FromStr;

use anyhow::{Result, bail};
use kube::{ResourceExt, api::ListParams};

use super::{
    connection::{Server, is_not_found},
    failure::misuse,
};
use crate::{k8s::PodObject, picture::SeenPod};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct JobName {
    namespace: Option<String>,
    /// Unset, a pod of this name comes before a job.
    kind: Option<Kind>,
    pub name: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Pod,
    /// A gang, or an object that makes pods.
    Job,
}

impl FromStr for JobName {
    type Err = &'static str;

    /// `stowage status` prints `NAMESPACE/NAME`, and `kubectl get -o name` prints `job.batch/NAME`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (namespace, kind, name) = match text.split_once('/') {
            Some(("pod" | "pods", name)) => (None, Some(Kind::Pod), name),
            Some((
                "job" | "jobs" | "job.batch" | "jobs.batch" | "deployment" | "deployment.apps"
                | "statefulset" | "statefulset.apps",
                name,
            )) => (None, Some(Kind::Job), name),
            Some((namespace, name)) => (Some(namespace), None, name),
            None => (None, None, text),
        };
        if !(is_name(name) && namespace.is_none_or(is_name)) {
            return Err("name a pod or a job as NAME, NAMESPACE/NAME, pod/NAME or job/NAME");
        }
        Ok(Self { namespace: namespace.map(Into::into), kind, name: name.into() })
    }
}

impl JobName {
    /// The namespace in the name or in the flag, if either has one.
    pub fn namespace<'a>(&'a self, flag: Option<&'a str>) -> Result<Option<&'a str>> {
        match (self.namespace.as_deref(), flag) {
            (Some(named), Some(flag)) if named != flag => Err(misuse(format_args!(
                "the pod's namespace is given as both `{named}` and `{flag}`"
            ))),
            (named, flag) => Ok(named.or(flag)),
        }
    }

    /// At least one. Those that wait come first, then those that run, and of each the oldest.
    pub async fn pods(&self, namespace: &str, server: &Server) -> Result<Vec<PodObject>> {
        let (api, name) = (server.pods(Some(namespace)), &self.name);
        if self.kind != Some(Kind::Job) {
            match server.get(&api, name).await {
                Err(error) if is_not_found(&error) => {}
                pod => return Ok(vec![pod?]),
            }
        }
        let mut pods = match self.kind {
            Some(Kind::Pod) => Vec::new(),
            _ => members(name, namespace, server).await?,
        };
        pods.sort_by_key(|it| {
            (it.is_finished(), it.node_name().is_some(), it.creation_timestamp())
        });
        match self.kind {
            _ if !pods.is_empty() => Ok(pods),
            Some(Kind::Pod) => bail!("pod `{name}` was not found in namespace `{namespace}`"),
            None => bail!(
                "pod `{name}` was not found in namespace `{namespace}`, and no job of that name has pods there"
            ),
            Some(Kind::Job) => bail!(
                "no pod in namespace `{namespace}` is of a job `{name}`; if that exists, \
                 `kubectl describe job {name}` says why it has none"
            ),
        }
    }
}

/// The pods of a gang, or of the object that has made them.
async fn members(job: &str, namespace: &str, server: &Server) -> Result<Vec<PodObject>> {
    let mut pods = server.list(&server.pods(Some(namespace)), ListParams::default()).await?;
    pods.retain(|it| SeenPod::of(it, it.scheduler_name()).is_some_and(|it| it.is_of_job(job)));
    Ok(pods)
}

/// A gang's name may be any label's value.
fn is_name(text: &str) -> bool {
    text.starts_with(|it: char| it.is_ascii_alphanumeric())
        && text.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pod_or_job_is_named_as_status_or_kubectl_prints_it() {
        for (text, namespace, kind) in [
            ("big", None, None),
            ("pod/big", None, Some(Kind::Pod)),
            ("job/big", None, Some(Kind::Job)),
            ("job.batch/big", None, Some(Kind::Job)),
            ("deployment.apps/big", None, Some(Kind::Job)),
            ("ml/big", Some("ml"), None),
        ] {
            let expected =
                JobName { namespace: namespace.map(Into::into), kind, name: "big".into() };
            assert_eq!(text.parse(), Ok(expected));
        }
        for text in ["", "ml/", "/big", "../big", "a/b/c"] {
            assert!(text.parse::<JobName>().is_err(), "{text}");
        }
    }
}
