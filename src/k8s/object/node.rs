use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde::Deserialize;

use super::{
    Error,
    metadata::{self, stands_for},
    or_default,
    spec::ResourceList,
};
use crate::engine::{CORDON, Node, Taint};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct NodeObject {
    #[serde(deserialize_with = "metadata::lean")]
    pub metadata: ObjectMeta,
    #[serde(deserialize_with = "or_default")]
    spec: NodeSpec,
    #[serde(deserialize_with = "or_default")]
    status: NodeStatus,
}

#[derive(Debug, Clone, Default, Deserialize)]
struct NodeSpec {
    unschedulable: Option<bool>,
    taints: Option<Vec<NodeTaint>>,
}

#[derive(Debug, Clone, Deserialize)]
struct NodeTaint {
    key: Option<String>,
    value: Option<String>,
    effect: Option<String>,
}

#[derive(Debug, Clone, Default, Deserialize)]
struct NodeStatus {
    allocatable: Option<ResourceList>,
}

stands_for!(NodeObject, k8s_openapi::api::core::v1::Node);

impl NodeObject {
    pub fn to_node(&self) -> Result<Node, Error> {
        let name = self.metadata.name.clone().filter(|name| !name.is_empty());
        let allocatable = self.status.allocatable.as_ref().map(ResourceList::to_resources);
        Ok(Node {
            name: name.ok_or_else(|| Error::new("metadata.name", "it is missing"))?,
            labels: self.metadata.labels.clone().unwrap_or_default(),
            taints: self.taints(),
            allocatable: allocatable.transpose()?.unwrap_or_default(),
            devices: None,
        })
    }

    fn taints(&self) -> Vec<Taint> {
        let mut taints: Vec<Taint> = (self.spec.taints.iter().flatten().cloned())
            .map(|it| Taint {
                key: it.key.unwrap_or_default(),
                value: it.value.unwrap_or_default(),
                effect: it.effect.unwrap_or_default(),
            })
            .filter(|it| it.effect == "NoSchedule" || it.effect == "NoExecute" || it.is_soft())
            .collect();
        // A controller adds this taint too, but later.
        let cordon =
            Taint { key: CORDON.into(), value: String::new(), effect: "NoSchedule".into() };
        if self.spec.unschedulable == Some(true) && !taints.contains(&cordon) {
            taints.push(cordon);
        }
        taints
    }
}
