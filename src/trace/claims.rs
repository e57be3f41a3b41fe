//! Devices that are claimed through DRA, in a trace's terms: a count for each node and each pod,
//! a share, and a node label for each selector.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::shares::with_share;
use crate::{
    engine::{ClaimId, Node, Pod, Resources, SelectionId, Selector, offered_by},
    k8s::{ClaimRef, devices::Inventory},
};

#[derive(Debug, Default)]
pub struct Claims {
    pub inventory: Inventory,
    taken: BTreeSet<ClaimId>,
    /// By a request's selections and resource, the label of its nodes, if it needs one.
    labels: BTreeMap<(Vec<SelectionId>, String), Option<String>>,
}

impl Claims {
    /// What the node lists, and how many devices it has of each class.
    pub fn offered_by(&mut self, node: &Node) -> Resources {
        offered_by(&self.equipped(node))
    }

    /// `None` if its claims are missing, or cannot be counted.
    pub fn flatten(&mut self, pod: &Pod, claims: &[ClaimRef], nodes: &[Node]) -> Option<Pod> {
        let mut pod = self.inventory.equip_afresh(pod, claims, &mut self.taken).ok()?;
        let placement = Arc::make_mut(&mut pod.placement);
        for (selections, request) in
            std::mem::take(&mut placement.devices).into_iter().zip(pod.requests.devices())
        {
            let label = self.label_for(selections, &request.nominal.resource, nodes);
            placement.selector.0.extend(
                Selector::equal_to(label.map(|it| (it, "true".into())).into_iter().collect()).0,
            );
        }
        let whole: Resources = pod.requests.iter().collect();
        let share = pod.requests.devices().iter().map(|it| it.nominal.share).min();
        let shared = share.and_then(|share| with_share(&whole, share).ok());
        let is_faithful = |it: &Resources| {
            it.devices().iter().all(|it| pod.requests.share_of(&it.nominal.resource).is_some())
        };
        pod.requests = Arc::new(shared.filter(is_faithful).unwrap_or(whole));
        Some(pod)
    }

    /// Gives the nodes the labels that [`Self::flatten`] has had pods select.
    pub fn label(&mut self, nodes: &mut [Node]) {
        for node in nodes {
            let equipped = self.equipped(node);
            let earned = self.labels.iter().filter(|((it, _), _)| equipped.has_any_of(it));
            node.labels
                .extend(earned.filter_map(|(_, label)| Some((label.clone()?, "true".into()))));
        }
    }

    /// `None` if every node that has the resource would do.
    fn label_for(
        &mut self,
        selections: Vec<SelectionId>,
        resource: &str,
        nodes: &[Node],
    ) -> Option<String> {
        let key = (selections, resource.to_owned());
        if !self.labels.contains_key(&key) {
            let mut offering = nodes.iter().filter(|node| node.allocatable.get(resource) > 0);
            let is_needed = offering.any(|node| !self.equipped(node).has_any_of(&key.0));
            let label = is_needed.then(|| format!("stowage.dev/devices-{}", self.labels.len()));
            self.labels.insert(key.clone(), label);
        }
        self.labels[&key].clone()
    }

    fn equipped(&mut self, node: &Node) -> Node {
        let devices = self.inventory.supply.devices_of(&node.name);
        Node { devices, allocatable: node.allocatable.clone(), ..Node::default() }
    }
}
