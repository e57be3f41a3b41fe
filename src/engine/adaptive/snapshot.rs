//! The inputs of a plan. They are copied, so that the engine can carry on while it is solved.

use std::sync::Arc;

use crate::engine::{
    cluster::{Cluster, Column, NodeSet, Revision},
    forecast::{Arrivals, Outlook},
    model::PodClass,
    scope::Scope,
};

#[derive(Debug)]
pub struct Snapshot {
    pub(super) scope: Scope,
    pub(super) room: Room,
    pub(super) waiting: Vec<(Arc<PodClass>, usize)>,
    pub(super) arrivals: Vec<Arrivals>,
    pub(super) outlook: Outlook,
}

/// A copy of the nodes' capacity and usage in the policy's dimensions.
#[derive(Debug)]
pub struct Room {
    pub columns: Vec<Column>,
    pub occupied: NodeSet,
    pub reserved: NodeSet,
    pub span: usize,
    pub revision: Revision,
}

impl Room {
    pub fn of(scope: &Scope, cluster: &Cluster) -> Self {
        let column = |name: &String| {
            cluster.column(name).cloned().unwrap_or_else(|| Column::empty(cluster.span()))
        };
        Self {
            columns: scope.dimensions.iter().map(column).collect(),
            occupied: cluster.occupied().clone(),
            reserved: cluster.reserved().clone(),
            span: cluster.span(),
            revision: cluster.revision(),
        }
    }
}
