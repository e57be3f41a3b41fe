//! The nodes of a trace, against which its pods are checked.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeSet, HashMap},
};

use super::{
    claims::Claims,
    limits::{MAX_NODES, MAX_RESOURCES, TooMany, at_most},
};
use crate::{
    engine::{Node, PODS, Resources, Time},
    human::{nearest, suggestion},
};

#[derive(Debug, Default)]
pub struct Pool {
    pub nodes: Vec<Node>,
    /// By name, each node's place in `nodes`.
    names: HashMap<String, usize>,
    resources: BTreeSet<String>,
    /// Each pod that is read may add to what it knows.
    pub claims: RefCell<Claims>,
    /// The Unix time from which the arrivals of its pods are counted, once those have been read.
    pub origin: Cell<Time>,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("there is already a node named `{0:.80}`")]
    SameName(String),
    #[error(transparent)]
    TooMany(#[from] TooMany),
}

impl Pool {
    /// For a table, which may name a resource of which every node has none.
    pub fn offering(resources: impl IntoIterator<Item = String>) -> Self {
        Self { resources: resources.into_iter().collect(), ..Self::default() }
    }

    /// Lets pods ask for these resources, although no node has them.
    pub fn tolerate(&mut self, resources: &[String]) {
        self.resources.extend(resources.iter().cloned());
    }

    /// Its devices must be in the inventory by now.
    pub fn add(&mut self, mut node: Node) -> Result<(), Refusal> {
        node.allocatable = self.claims.get_mut().offered_by(&node);
        if self.names.insert(node.name.clone(), self.nodes.len()).is_some() {
            return Err(Refusal::SameName(node.name));
        }
        self.resources.extend(node.allocatable.iter().map(|(name, _)| name.into()));
        at_most(MAX_RESOURCES, "resources", self.resources.len())?;
        at_most(MAX_NODES, "nodes", self.names.len())?;
        self.nodes.push(node);
        Ok(())
    }

    /// For when every pod has been read.
    pub fn into_nodes(mut self) -> Vec<Node> {
        self.claims.get_mut().label(&mut self.nodes);
        self.nodes
    }

    pub fn has_node(&self, name: &str) -> bool {
        self.names.contains_key(name)
    }

    pub fn node(&self, name: &str) -> Option<&Node> {
        self.nodes.get(*self.names.get(name)?)
    }

    pub fn offers(&self, resource: &str) -> bool {
        self.resources.contains(resource)
    }

    pub fn resources(&self) -> Vec<&str> {
        self.resources.iter().map(String::as_str).collect()
    }

    /// A pod's request, with its slot if the nodes count slots.
    pub fn request<'a>(&self, amounts: impl Iterator<Item = (&'a str, u64)>) -> Resources {
        let slot = self.offers(PODS).then_some((PODS, 1));
        amounts.filter(|&(name, _)| name != PODS).chain(slot).collect()
    }

    pub fn no_such_resource(&self, name: &str) -> String {
        format!("no node has `{name:.80}`; {}", suggestion(name, &self.resources()))
    }

    pub fn no_such_node(&self, name: &str) -> String {
        let meant = nearest(name, self.nodes.iter().map(|node| &node.name));
        let hint = meant.map(|it| format!("; did you mean `{it}`?")).unwrap_or_default();
        format!("there is no node `{name:.80}`{hint}")
    }
}
