//! The plan's supply: capacity that is free or soon will be, pooled into a few node classes.

use std::collections::BTreeMap;

use super::{
    demand::{Demand, MAX_SHAPES, PerShape},
    merge::{Point, log_position, merge},
    slots::Ruler,
    snapshot::{Room, Snapshot},
};
use crate::engine::cluster::{Column, NodeId, NodeSet, Spare};

const MAX_MODELS: usize = 10;

/// The pool's supply. Similar nodes form a *model*, with a node class for each [`Fullness`].
#[derive(Debug)]
pub struct Supply {
    model_of: Vec<Option<u8>>,
    pub node_classes: Vec<NodeClass>,
    /// For each model, 1 for each shape that needs such a node to itself, and otherwise 0.
    pub needs_whole: Vec<PerShape>,
    /// The total capacity of the policy's nodes, by dimension.
    pub capacity: Vec<f64>,
}

/// How full a node is. Free capacity is pooled only with capacity that serves the same pods.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fullness {
    /// The node has no transient pods. Only here do the largest pods fit.
    Whole,
    Broken,
    /// One resource is used up, so what is left of the others cannot go with it.
    Spent,
}

const FULLNESSES: usize = 3;

impl Fullness {
    pub fn of<'a>(
        node: NodeId,
        occupied: &NodeSet,
        mut columns: impl Iterator<Item = &'a Column>,
    ) -> Self {
        if !occupied[node] {
            Self::Whole
        } else if columns.any(|column| column.capacity[node] > 0 && column.free(node) == 0) {
            Self::Spent
        } else {
            Self::Broken
        }
    }
}

#[derive(Debug, Clone)]
pub struct NodeClass {
    /// The capacity that is free or expected to come free, by dimension.
    pub room: Vec<f64>,
    /// How many pods of each shape would fit if that shape had the node class to itself.
    pub slots: PerShape,
    pub factors: u32,
}

impl Supply {
    pub fn of(snapshot: &Snapshot, demand: &Demand, ruler: &Ruler) -> Self {
        let Room { columns, occupied, reserved, span, .. } = &snapshot.room;
        let total = |column: &Column| {
            snapshot
                .scope
                .nodes
                .ones()
                .map(|node| column.capacity[node] as f64)
                .sum::<f64>()
                .max(1.0)
        };
        let mut supply = Self {
            model_of: vec![None; *span],
            node_classes: Vec::new(),
            needs_whole: Vec::new(),
            capacity: columns.iter().map(total).collect(),
        };
        let ending = snapshot.outlook.ending_in_time;
        for (model, nodes) in models(snapshot, ruler).into_iter().enumerate() {
            let count = |node: NodeId, room: fn(&Column, NodeId) -> Spare| {
                ruler.count(node, columns.iter().map(|column| room(column, node)))
            };
            let when_empty = count(nodes[0], |column, node| column.capacity[node].into());
            supply.needs_whole.push(when_empty.map(|slots| u8::from(slots as u32 == 1).into()));
            let factors = snapshot.scope.factor_bits(nodes[0]);
            let mut node_classes: [NodeClass; FULLNESSES] = std::array::from_fn(|_| NodeClass {
                room: vec![0.0; columns.len()],
                slots: [0.0; MAX_SHAPES],
                factors,
            });
            for node in nodes {
                supply.model_of[node] = Some(model as u8);
                if reserved[node] {
                    continue;
                }
                // The node counts as empty with the probability that a pod ends in time.
                let now = Fullness::of(node, occupied, columns.iter()) as usize;
                let later =
                    if occupied[node] { Fullness::Broken } else { Fullness::Whole } as usize;
                for (d, column) in columns.iter().enumerate() {
                    let in_rests = ruler.sharing[d]
                        .as_ref()
                        .map_or(0.0, |it| it.usable(&column.spare(node).rests));
                    node_classes[now].room[d] +=
                        (1.0 - ending) * (column.free(node) as f64 + in_rests);
                    node_classes[later].room[d] += ending * column.attainable(node) as f64;
                }
                let (free, attainable) = (
                    count(node, Column::spare),
                    count(node, |it, node| it.attainable(node).into()),
                );
                for shape in 0..demand.shapes.len() {
                    node_classes[now].slots[shape] += (1.0 - ending) as f32 * free[shape];
                    node_classes[later].slots[shape] += ending as f32 * attainable[shape];
                }
            }
            supply.node_classes.extend(node_classes);
        }
        supply
    }

    /// The largest share that a request takes of any of the pool's resources.
    pub fn size(&self, request: &[f64]) -> f64 {
        let shares = request.iter().zip(&self.capacity).map(|(amount, all)| amount / all);
        shares.fold(f64::MIN_POSITIVE, f64::max)
    }

    /// The node's model, or `None` for a node that was added after the plan was solved.
    pub fn model_of(&self, node: NodeId) -> Option<usize> {
        self.model_of.get(node).copied().flatten().map(usize::from)
    }

    /// The node class whose prices apply. A class with no slots has no prices, so another is used.
    pub fn node_class_of(&self, node: NodeId, fullness: Fullness) -> Option<usize> {
        let first = FULLNESSES * self.model_of(node)?;
        let node_classes =
            [fullness, Fullness::Broken, Fullness::Whole].map(|fullness| first + fullness as usize);
        let has_room = |&node_class: &usize| {
            self.node_classes[node_class].slots.iter().any(|&slots| slots > 0.0)
        };
        Some(node_classes.into_iter().find(has_room).unwrap_or(first))
    }
}

fn models(snapshot: &Snapshot, ruler: &Ruler) -> Vec<Vec<NodeId>> {
    let mut identical: BTreeMap<(u64, Vec<u64>), Vec<NodeId>> = BTreeMap::new();
    for node in snapshot.scope.nodes.ones() {
        let family =
            u64::from(ruler.allowed(node)) << 32 | u64::from(snapshot.scope.factor_bits(node));
        let capacity = snapshot.room.columns.iter().map(|column| column.capacity[node]).collect();
        identical.entry((family, capacity)).or_default().push(node);
    }
    let points: Vec<Point> = (identical.iter())
        .map(|((family, capacity), nodes)| Point {
            family: *family,
            position: log_position(capacity.iter().map(|&amount| amount as f64)),
            weight: nodes.len() as f64 * capacity[0] as f64,
        })
        .collect();
    let identical: Vec<Vec<NodeId>> = identical.into_values().collect();
    let nodes =
        |group: Vec<usize>| group.into_iter().flat_map(|i| identical[i].iter().copied()).collect();
    merge(&points, MAX_MODELS).into_iter().map(nodes).collect()
}
