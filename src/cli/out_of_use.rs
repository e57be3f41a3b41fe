//! Room that looks free and that no waiting pod gets, as `explain` and `status` show it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;

use super::describe::Fields;
use crate::{
    human::{count, relative, whole},
    k8s::crd::{AvoidedNodeStatus, PlacementPolicyStatus},
};

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct OutOfUse {
    kept: Option<Kept>,
    avoided_nodes: Vec<AvoidedNodeStatus>,
    /// How many more nodes are avoided than are named.
    #[serde(skip)]
    unnamed: u64,
}

/// What is kept for members of gangs that do not exist.
#[derive(Debug, Serialize)]
struct Kept {
    pods: i64,
    until: Timestamp,
    resources: BTreeMap<String, String>,
}

impl OutOfUse {
    pub fn of(status: &PlacementPolicyStatus) -> Self {
        let room = status.room.iter().flatten();
        let resources =
            room.filter_map(|room| Some((room.resource.clone(), room.kept.clone()?))).collect();
        let avoided_nodes = status.avoided_nodes.clone().unwrap_or_default();
        Self {
            kept: status.kept.as_ref().map(|kept| Kept {
                pods: kept.pods,
                until: kept.until.0,
                resources,
            }),
            unnamed: status
                .avoided
                .unwrap_or(0)
                .unsigned_abs()
                .saturating_sub(avoided_nodes.len() as u64),
            avoided_nodes,
        }
    }

    pub fn add_to(&self, fields: &mut Fields, now: Timestamp) {
        let kept = self.kept.iter().flat_map(|Kept { pods, until, resources }| {
            let amounts: Vec<String> =
                resources.iter().map(|(name, it)| format!("{name} {it}")).collect();
            [
                amounts.join(", "),
                format!(
                    "It is kept for {} that started gangs lack, and is given up {} at the latest.",
                    count(*pods, "pod"),
                    relative(*until, now)
                ),
            ]
        });
        fields.add_all("Kept", kept);
        let avoided = self.avoided_nodes.iter().map(|node| {
            let retry = if node.retry_at.0 > now {
                format!("is tried again {}", relative(node.retry_at.0, now))
            } else {
                "is being tried with one pod".into()
            };
            format!("{}, as {}. It {retry}.", node.name, node.cause)
        });
        fields.add_all(
            "Avoided",
            avoided.chain((self.unnamed > 0).then(|| format!("and {} more", whole(self.unnamed)))),
        );
    }
}
