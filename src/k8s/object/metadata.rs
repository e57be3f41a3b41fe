//! An object's metadata without its bulk: managed fields and other people's annotations.

use std::{collections::BTreeMap, fmt};

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference, Time};
use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, Visitor},
};

use super::{Scalar, gang_refs, or_default, terms, timestamp, timing::TIME_LIMIT};
use crate::k8s::scale_up;

pub const VALUE_ANNOTATION: &str = "stowage.dev/value";
/// kube-scheduler takes a claim to be bound only once it has this.
pub const BIND_COMPLETED: &str = "pv.kubernetes.io/bind-completed";

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Metadata {
    name: Option<String>,
    namespace: Option<String>,
    uid: Option<String>,
    resource_version: Option<String>,
    labels: Option<BTreeMap<String, Scalar>>,
    #[serde(deserialize_with = "or_default")]
    annotations: Annotations,
    owner_references: Option<Vec<Owner>>,
    finalizers: Option<Vec<Scalar>>,
    #[serde(deserialize_with = "timestamp")]
    creation_timestamp: Option<Timestamp>,
    #[serde(deserialize_with = "timestamp")]
    deletion_timestamp: Option<Timestamp>,
}

/// Those that are read. The others are skipped without being copied.
#[derive(Default)]
struct Annotations(BTreeMap<String, String>);

impl<'de> Deserialize<'de> for Annotations {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Annotations {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a map of annotations")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(key) = entries.next_key::<String>()? {
            if [VALUE_ANNOTATION, TIME_LIMIT, BIND_COMPLETED, scale_up::DELAY].contains(&&*key)
                || terms::ANNOTATIONS.contains(&&*key)
                || gang_refs::reads_annotation(&key)
            {
                self.0.extend(entries.next_value::<Option<Scalar>>()?.map(|value| (key, value.0)));
            } else {
                entries.next_value::<IgnoredAny>()?;
            }
        }
        Ok(self)
    }
}

#[derive(Deserialize)]
struct Owner {
    kind: Option<String>,
    name: Option<Scalar>,
    uid: Option<Scalar>,
    controller: Option<bool>,
}

/// Of an owner, only the kind, the name, the UID and whether it is the controller are kept.
pub fn lean<'de, D: Deserializer<'de>>(deserializer: D) -> Result<ObjectMeta, D::Error> {
    let lean: Metadata = or_default(deserializer)?;
    let owner = |it: Owner| OwnerReference {
        kind: it.kind.unwrap_or_default(),
        name: it.name.map(|name| name.0).unwrap_or_default(),
        uid: it.uid.map(|uid| uid.0).unwrap_or_default(),
        controller: it.controller,
        ..Default::default()
    };
    Ok(ObjectMeta {
        name: lean.name,
        namespace: lean.namespace,
        uid: lean.uid,
        resource_version: lean.resource_version,
        labels: lean.labels.map(|all| all.into_iter().map(|(key, value)| (key, value.0)).collect()),
        annotations: Some(lean.annotations.0).filter(|annotations| !annotations.is_empty()),
        owner_references: lean.owner_references.map(|all| all.into_iter().map(owner).collect()),
        finalizers: lean.finalizers.map(|all| all.into_iter().map(|name| name.0).collect()),
        creation_timestamp: lean.creation_timestamp.map(Time),
        deletion_timestamp: lean.deletion_timestamp.map(Time),
        ..ObjectMeta::default()
    })
}

/// Lets kube list and watch a lean type in the place of the full one.
macro_rules! stands_for {
    ($lean:ty, $full:ty) => {
        impl k8s_openapi::Resource for $lean {
            const API_VERSION: &'static str = <$full>::API_VERSION;
            const GROUP: &'static str = <$full>::GROUP;
            const KIND: &'static str = <$full>::KIND;
            const VERSION: &'static str = <$full>::VERSION;
            const URL_PATH_SEGMENT: &'static str = <$full>::URL_PATH_SEGMENT;
            type Scope = <$full as k8s_openapi::Resource>::Scope;
        }

        impl k8s_openapi::Metadata for $lean {
            type Ty = ObjectMeta;

            fn metadata(&self) -> &ObjectMeta {
                &self.metadata
            }

            fn metadata_mut(&mut self) -> &mut ObjectMeta {
                &mut self.metadata
            }
        }
    };
}

pub(super) use stands_for;
