//! Claims, volumes and storage classes: only what says where a pod can run.
//!
//! Whatever cannot be read allows every node, since kube-scheduler's refusals make up for that.

use std::sync::Arc;

use k8s_openapi::{
    api::{core::v1 as core, storage::v1::StorageClass},
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};
use serde::Deserialize;

use super::{
    metadata::{self, stands_for},
    or_default,
    placement::{is_too_large, usable_terms},
    spec::NodeSelector,
};
use crate::engine::{
    NodeTerm, Reach, Requirement, Selector, Storage, StorageId, StorageKind, Test,
};

/// The labels that gave a volume's place before node affinity did, each with its older name.
const TOPOLOGY_LABELS: [[&str; 2]; 2] = [
    ["topology.kubernetes.io/zone", "failure-domain.beta.kubernetes.io/zone"],
    ["topology.kubernetes.io/region", "failure-domain.beta.kubernetes.io/region"],
];

pub trait StorageObject: k8s_openapi::Metadata<Ty = ObjectMeta> {
    const STORAGE_KIND: StorageKind;

    fn to_storage(&self) -> Storage;

    fn id(&self) -> StorageId {
        let ObjectMeta { namespace, name, .. } = self.metadata();
        StorageId::new(
            Self::STORAGE_KIND,
            namespace.as_deref(),
            name.as_deref().unwrap_or_default(),
        )
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct ClaimObject {
    #[serde(deserialize_with = "metadata::lean")]
    metadata: ObjectMeta,
    #[serde(deserialize_with = "or_default")]
    spec: ClaimSpec,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClaimSpec {
    volume_name: Option<String>,
    storage_class_name: Option<String>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct VolumeObject {
    #[serde(deserialize_with = "metadata::lean")]
    metadata: ObjectMeta,
    #[serde(deserialize_with = "or_default")]
    spec: VolumeSpec,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct VolumeSpec {
    node_affinity: Option<VolumeAffinity>,
}

#[derive(Debug, Clone, Deserialize)]
struct VolumeAffinity {
    required: Option<NodeSelector>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ClassObject {
    #[serde(deserialize_with = "metadata::lean")]
    metadata: ObjectMeta,
    volume_binding_mode: Option<String>,
}

stands_for!(ClaimObject, core::PersistentVolumeClaim);
stands_for!(VolumeObject, core::PersistentVolume);
stands_for!(ClassObject, StorageClass);

impl StorageObject for ClaimObject {
    const STORAGE_KIND: StorageKind = StorageKind::Claim;

    fn to_storage(&self) -> Storage {
        let named = |kind: StorageKind, name: &Option<String>| {
            Some(StorageId::new(kind, None, name.as_deref().filter(|name| !name.is_empty())?))
        };
        let is_bound =
            self.metadata.annotations.iter().any(|it| it.contains_key(metadata::BIND_COMPLETED));
        let source = match named(StorageKind::Volume, &self.spec.volume_name) {
            Some(volume) => is_bound.then_some(volume),
            None => named(StorageKind::Class, &self.spec.storage_class_name),
        };
        source
            .filter(|_| self.metadata.deletion_timestamp.is_none())
            .map_or(Storage::Unready, Storage::Via)
    }
}

impl StorageObject for VolumeObject {
    const STORAGE_KIND: StorageKind = StorageKind::Volume;

    fn to_storage(&self) -> Storage {
        let required = self.spec.node_affinity.as_ref().and_then(|it| it.required.as_ref());
        let by_affinity = required.and_then(|selector| usable_terms(selector).ok());
        let by_labels = TOPOLOGY_LABELS.iter().flat_map(|names| {
            let label = |name: &&str| self.metadata.labels.as_ref()?.get(*name);
            names.iter().filter_map(label).filter_map(|places| in_one_of(places, *names))
        });
        let reach: Reach = by_affinity.into_iter().chain(by_labels).collect();
        Storage::Usable(if is_too_large(&reach) { Arc::default() } else { Arc::new(reach) })
    }
}

impl StorageObject for ClassObject {
    const STORAGE_KIND: StorageKind = StorageKind::Class;

    fn to_storage(&self) -> Storage {
        match self.volume_binding_mode.as_deref() {
            Some("WaitForFirstConsumer") => Storage::Usable(Arc::default()),
            _ => Storage::Unready,
        }
    }
}

/// The nodes in one of these `__`-separated places, under either name of the label. As in
/// kube-scheduler, a node with no topology labels at all is in every place.
fn in_one_of(places: &str, names: [&str; 2]) -> Option<Vec<NodeTerm>> {
    let places =
        places.split("__").map(|it| Some(it.trim().to_owned()).filter(|it| !it.is_empty()));
    let is_there = Test::In(places.collect::<Option<_>>()?);
    let term = |keys: &[&str], test: &Test| NodeTerm {
        labels: Selector(
            keys.iter().map(|&key| Requirement { key: key.into(), test: test.clone() }).collect(),
        ),
        name: Vec::new(),
    };
    let is_nowhere = term(TOPOLOGY_LABELS.as_flattened(), &Test::DoesNotExist);
    Some(names.iter().map(|&name| term(&[name], &is_there)).chain([is_nowhere]).collect())
}
