//! Which nodes a policy covers, which of them each pod may use, and what it is worth there.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use super::{
    cluster::{Cluster, Column, NodeId, NodeSet, Revision},
    model::{
        CPU, FairShare, MEMORY, Models, Placement, PodClass, Policy, ResourceName, Resources,
        is_extended,
    },
};

/// The most dimensions that a policy packs by. Other resources must still fit.
pub const MAX_DIMENSIONS: usize = 32;

#[derive(Debug, Clone)]
pub struct Scope {
    pub policy: Arc<Policy>,
    pub nodes: NodeSet,
    pub dimensions: Vec<String>,
    factors: Vec<u32>,
    /// The models that the policy's guarantees and limits tell apart, each with its nodes. A node
    /// that has nothing which they name by model is of none.
    models: Vec<(Option<String>, NodeSet)>,
    options: HashMap<Arc<Placement>, Arc<NodeSet>>,
    placements_in_use: usize,
    seen: Revision,
}

impl Scope {
    pub fn new(policy: Arc<Policy>) -> Self {
        Self {
            dimensions: policy.resources.clone().unwrap_or_else(|| vec![CPU.into(), MEMORY.into()]),
            models: (policy.fair_share.iter().flat_map(FairShare::models))
                .map(|it| (it, NodeSet::new()))
                .collect(),
            policy,
            nodes: NodeSet::new(),
            factors: Vec::new(),
            options: HashMap::new(),
            placements_in_use: 0,
            seen: 0,
        }
    }

    /// Catches up with edits to nodes, and says whether there were any.
    pub fn refresh(&mut self, cluster: &Cluster) -> bool {
        let redefined: Vec<NodeId> = cluster.redefined_since(self.seen).collect();
        self.seen = cluster.revision();
        self.nodes.grow(cluster.span());
        self.factors.resize(cluster.span(), 0);
        let names = self
            .policy
            .fair_share
            .as_ref()
            .filter(|_| !redefined.is_empty() && self.models.len() > 1);
        let names = names.map(FairShare::resource_names).unwrap_or_default();
        for &id in &redefined {
            let node = cluster.node(id).filter(|node| self.policy.nodes.matches(&node.labels));
            self.nodes.set(id, node.is_some());
            self.factors[id] = node.map_or(0, |node| self.policy.factors_of_node(&node.labels));
            let has = |name: &ResourceName| {
                cluster.column(&name.resource).is_some_and(|it| it.capacity[id] > 0)
            };
            let is_told_apart = names.iter().any(|name| name.model.is_some() && has(name));
            let model = node.and_then(|node| self.policy.model_of(node));
            let own = self.models.iter().position(|(it, _)| it.as_deref() == model).unwrap_or(0);
            for (nth, (_, nodes)) in self.models.iter_mut().enumerate() {
                nodes.grow(cluster.span());
                nodes.set(id, is_told_apart && nth == own);
            }
            for (placement, options) in &mut self.options {
                let options = Arc::make_mut(options);
                options.grow(cluster.span());
                options.set(id, node.is_some_and(|node| placement.allows(node)));
            }
        }
        !redefined.is_empty()
    }

    /// Computes [`Self::options`] for a pod class, and adds its extended resources as dimensions.
    pub fn learn(&mut self, class: &PodClass, cluster: &Cluster) {
        if !self.options.contains_key(&class.placement) {
            let allows =
                |&id: &NodeId| cluster.node(id).is_some_and(|node| class.placement.allows(node));
            self.options.insert(
                class.placement.clone(),
                Arc::new(self.nodes.ones().filter(allows).collect()),
            );
        }
        self.learn_dimensions(&class.requests, cluster);
    }

    pub fn learn_dimensions(&mut self, requests: &Resources, cluster: &Cluster) {
        for (name, _) in requests.iter().filter(|&(name, _)| is_extended(name)) {
            if self.policy.resources.is_none()
                && self.dimensions.len() < MAX_DIMENSIONS
                && !self.dimensions.iter().any(|known| known == name)
                && cluster.column(name).is_some()
            {
                self.dimensions.push(name.into());
                self.dimensions[2..].sort();
            }
        }
    }

    /// Whether it is time to forget the placements that no pod has any more.
    pub fn is_crowded(&self) -> bool {
        self.options.len() > 2 * self.placements_in_use + 64
    }

    pub fn retain_placements(&mut self, in_use: &BTreeSet<Arc<Placement>>) {
        self.options.retain(|placement, _| in_use.contains(placement));
        self.placements_in_use = self.options.len();
    }

    /// The policy's nodes that a pod class's own rules allow.
    pub fn options(&self, class: &PodClass) -> &NodeSet {
        static NONE: NodeSet = NodeSet::new();
        self.options.get(&class.placement).map_or(&NONE, |options| options)
    }

    /// Whether the node is of one of these models, or its model makes no difference.
    pub fn is_of(&self, node: NodeId, models: Models) -> bool {
        models == Models::ALL || models.meets(self.model_of(node))
    }

    /// The node's model, or all if that makes no difference.
    pub fn model_of(&self, node: NodeId) -> Models {
        let own = self.models.iter().position(|(_, nodes)| nodes[node]);
        own.map_or(Models::ALL, |nth| Models::from_iter([nth]))
    }

    /// The models on which a pod class may run. If it may on none, the first stands in.
    pub fn models_for(&self, class: &PodClass) -> Models {
        let has_options = |&nth: &usize| !self.models[nth].1.is_disjoint(self.options(class));
        let models: Models = (0..self.models.len()).filter(has_options).collect();
        if models == Models::NONE { Models::from_iter([0]) } else { models }
    }

    /// How much of a resource the nodes have that are in service, and pods still use on cordoned
    /// ones.
    pub fn capacity(&self, name: &ResourceName, cluster: &Cluster) -> f64 {
        let of = |id: NodeId, column: &Column| match cluster
            .node(id)
            .filter(|it| name.covers(self.policy.model_of(it)))
        {
            Some(node) if node.is_in_service() => column.capacity[id],
            Some(node) if node.is_cordoned() => column.transient[id],
            _ => 0,
        };
        let on = |column: &Column| self.nodes.ones().map(|id| of(id, column) as f64).sum();
        cluster.column(&name.resource).map_or(0.0, on)
    }

    /// How many of the nodes may be reserved.
    pub fn reservation_cap(&self) -> usize {
        self.policy.reservation_cap(self.nodes.count_ones(..))
    }

    pub fn factor_bits(&self, node: NodeId) -> u32 {
        self.factors.get(node).copied().unwrap_or(0)
    }

    pub fn factor(&self, class: &PodClass, node: NodeId) -> f64 {
        if class.factors == 0 {
            1.0
        } else {
            self.policy.factor(class.factors & self.factor_bits(node))
        }
    }

    /// Applies `amount` to the requests in each of the policy's dimensions.
    pub fn weight<T>(
        &self,
        requests: &Resources,
        amount: impl Fn(&Resources, &str) -> T,
    ) -> Vec<T> {
        self.dimensions.iter().map(|name| amount(requests, name)).collect()
    }
}
