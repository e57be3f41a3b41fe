//! The `QueueOverride` resource. It is cluster-scoped, so that no tenant can write one.

#![allow(clippy::doc_markdown, reason = "the descriptions are read as plain text")]

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::engine::{Directive, Override, PodId, lasting_digest};

/// The job, and what is ordered for it.
#[derive(CustomResource, Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "stowage.dev",
    version = "v1alpha1",
    kind = "QueueOverride",
    doc = "Bumps a waiting job to the front of the queue, or holds it. `stowage bump` and `stowage hold` write these.",
    printcolumn = r#"{"name":"Action","type":"string","jsonPath":".spec.action"}"#,
    printcolumn = r#"{"name":"Namespace","type":"string","jsonPath":".spec.namespace"}"#,
    printcolumn = r#"{"name":"Job","type":"string","jsonPath":".spec.job"}"#,
    printcolumn = r#"{"name":"By","type":"string","jsonPath":".spec.by"}"#,
    printcolumn = r#"{"name":"Age","type":"date","jsonPath":".metadata.creationTimestamp"}"#
)]
#[serde(rename_all = "camelCase")]
pub struct QueueOverrideSpec {
    /// Bump or Hold.
    pub action: Action,
    /// The job's namespace, for people to read.
    pub namespace: String,
    /// The job's name, for people to read.
    pub job: String,
    /// The UIDs of the pods that it applies to.
    pub pods: Vec<String>,
    /// The UIDs of controllers, such as a Job, to all of whose pods it applies too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub controllers: Vec<String>,
    /// Who has ordered it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by: Option<String>,
    /// Why.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Action {
    Bump,
    Hold,
}

impl QueueOverrideSpec {
    pub fn to_override(&self) -> Override {
        Override {
            directive: match self.action {
                Action::Bump => Directive::Bump,
                Action::Hold => Directive::Hold,
            },
            pods: self.pods.iter().map(|uid| PodId::of(uid.as_str())).collect(),
            controllers: self
                .controllers
                .iter()
                .map(|uid| lasting_digest(0, uid.as_bytes()))
                .collect(),
        }
    }
}
