//! Free room and room that is expected to end, pooled into a bounded number of classes.

use std::collections::BTreeMap;

use super::{
    demand::Demand,
    merge::{Point, log_position, merge},
    plan::PlanJob,
    slots::Ruler,
};
use crate::engine::{
    cluster::{Cluster, Column, NodeId, NodeSet, Revision},
    scope::Scope,
};

static MAX_MODELS: crate::engine::Knob = crate::engine::Knob::new("MODELS", 10.0);
static ENDS: crate::engine::Knob = crate::engine::Knob::new("ENDS", 1.0);

/// A copy of the room in the policy's dimensions.
#[derive(Debug)]
pub struct Room {
    pub columns: Vec<Column>,
    pub occupied: NodeSet,
    pub drained: NodeSet,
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
            drained: cluster.drained().clone(),
            span: cluster.span(),
            revision: cluster.revision(),
        }
    }
}

/// Like nodes form a *model*. Each model has two classes: its empty nodes, then the others. Only
/// the empty ones can take the largest pods, so they may command a higher price.
#[derive(Debug)]
pub struct Supply {
    pub model_of: Vec<Option<u8>>,
    pub classes: Vec<Class>,
    /// By dimension, over all the policy's nodes.
    pub capacity: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Class {
    /// By dimension.
    pub room: Vec<f64>,
    /// By shape, how many would fit if that shape had the class to itself.
    pub slots: Vec<f64>,
    /// By shape, whether one could ever run on this model.
    pub suits: Vec<bool>,
    pub factors: u32,
}

impl Supply {
    pub fn of(job: &PlanJob, demand: &Demand, ruler: &Ruler) -> Self {
        let Room { columns, occupied, drained, span, .. } = &job.room;
        let mut model_of = vec![None; *span];
        let mut classes = Vec::new();
        let ending = job.outlook.ending * ENDS.get();
        for (model, nodes) in models(job, ruler).into_iter().enumerate() {
            let mut pair = vec![
                Class {
                    room: vec![0.0; columns.len()],
                    slots: vec![0.0; demand.shapes.len()],
                    suits: vec![false; demand.shapes.len()],
                    factors: job.scope.factor_bits(nodes[0]),
                };
                2
            ];
            for node in nodes {
                model_of[node] = Some(model as u8);
                let count = |room: fn(&Column, NodeId) -> u64| {
                    ruler.count(node, columns.iter().map(|column| room(column, node)))
                };
                let (now, ever) = (count(Column::free), count(Column::attainable));
                let after_one_end =
                    count(|column, node| column.free(node).saturating_add(column.largest[node]));
                for class in &mut pair {
                    class
                        .suits
                        .iter_mut()
                        .zip(ever)
                        .for_each(|(suits, slots)| *suits |= slots > 0.0);
                }
                if drained[node] {
                    continue;
                }
                let class = &mut pair[usize::from(occupied[node])];
                for (room, column) in class.room.iter_mut().zip(columns) {
                    let free = column.free(node);
                    *room += free as f64 + ending * (column.attainable(node) - free) as f64;
                }
                // A shape that needs several pods to end at once cannot count on it.
                for (shape, slots) in
                    class.slots.iter_mut().enumerate().filter(|it| after_one_end[it.0] > 0.0)
                {
                    *slots += f64::from(now[shape]) + ending * f64::from(ever[shape] - now[shape]);
                }
            }
            classes.extend(pair);
        }
        let total = |column: &Column| {
            job.scope.nodes.ones().map(|node| column.capacity[node] as f64).sum::<f64>()
        };
        Self {
            model_of,
            classes,
            capacity: columns.iter().map(|column| total(column).max(1.0)).collect(),
        }
    }
}

fn models(job: &PlanJob, ruler: &Ruler) -> Vec<Vec<NodeId>> {
    let mut identical: BTreeMap<(u64, Vec<u64>), Vec<NodeId>> = BTreeMap::new();
    for node in job.scope.nodes.ones() {
        let family = u64::from(ruler.allowed(node)) << 32 | u64::from(job.scope.factor_bits(node));
        let capacity = job.room.columns.iter().map(|column| column.capacity[node]).collect();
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
    merge(&points, MAX_MODELS.get() as usize).into_iter().map(nodes).collect()
}
