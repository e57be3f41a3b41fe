//! Slots: how many pods of each shape still fit. Unlike the LP, this count knows that a pod cannot
//! be split, so it sees a GPU stranded for lack of CPU, and an empty node spoilt by a small pod.

use std::borrow::Borrow;

use super::{
    demand::{Demand, MAX_SHAPES, PerShape},
    sharing::Sharing,
    snapshot::Room,
};
use crate::engine::cluster::{Cluster, NodeId, Revision, Spare};

/// The slot count for a pod with no requests. It is more pods than a node ever runs.
const MOST_SLOTS: f32 = 256.0;

/// Converts a node's free capacity to a number of slots for each shape.
#[derive(Debug)]
pub struct Ruler {
    /// The reciprocal of each shape's request, by dimension.
    per_unit: Vec<PerShape>,
    /// For each dimension, how its devices are shared, if any shape shares them.
    pub sharing: Vec<Option<Sharing>>,
    /// For each node, a bit for each shape that may use it.
    allowed: Vec<u32>,
}

impl Ruler {
    pub fn new(demand: &Demand, dimensions: &[String], room: &Room) -> Self {
        let mut per_unit = vec![[f32::INFINITY; MAX_SHAPES]; room.columns.len()];
        let mut allowed = vec![0; room.span];
        for (s, shape) in demand.shapes.iter().enumerate() {
            for (per_unit, request) in per_unit.iter_mut().zip(&shape.request) {
                // Slightly generous, so that rounding never loses an exact fit.
                per_unit[s] = (1.000_001 / request) as f32;
            }
            shape.options.ones().for_each(|node| allowed[node] |= 1 << s);
        }
        let sharing = (0..dimensions.len()).map(|d| Sharing::of(d, dimensions, demand)).collect();
        Self { per_unit, sharing, allowed }
    }

    pub fn allowed(&self, node: NodeId) -> u32 {
        self.allowed.get(node).copied().unwrap_or(0)
    }

    pub fn count(&self, node: NodeId, room: impl Iterator<Item = impl Borrow<Spare>>) -> PerShape {
        const WHOLE: f32 = 12_582_912.0;
        let allowed = self.allowed(node);
        let mut slots: PerShape =
            std::array::from_fn(|s| if allowed & (1 << s) == 0 { 0.0 } else { MOST_SLOTS });
        for ((per_unit, sharing), room) in self.per_unit.iter().zip(&self.sharing).zip(room) {
            let Spare { whole, rests } = room.borrow();
            let in_rests = sharing.as_ref().map_or([0.0; MAX_SHAPES], |it| it.slots_in(rests));
            for ((slots, per_unit), in_rests) in slots.iter_mut().zip(per_unit).zip(in_rests) {
                // Zero capacity and a zero request make NaN, which rightly fails the comparison.
                let fitting = *whole as f32 * per_unit + in_rests;
                *slots = if fitting < *slots { fitting } else { *slots };
            }
        }
        // This is `floor`, which is a library call on baseline x86-64: adding 1.5 * 2^23 rounds.
        slots.map(|slots| {
            let nearest = (slots + WHOLE) - WHOLE;
            if nearest > slots { nearest - 1.0 } else { nearest }
        })
    }
}

/// The slots on each node and in total, kept up to date between plans.
#[derive(Debug)]
pub struct Slots {
    pub ruler: Ruler,
    by_node: Vec<PerShape>,
    total: PerShape,
    seen: Revision,
}

impl Slots {
    pub fn new(ruler: Ruler, room: &Room) -> Self {
        let by_node = vec![[0.0; MAX_SHAPES]; room.span];
        let mut slots = Self { ruler, by_node, total: [0.0; MAX_SHAPES], seen: room.revision };
        for node in 0..room.span {
            slots.recount(
                node,
                room.reserved[node],
                room.columns.iter().map(|column| column.spare(node)),
            );
        }
        slots
    }

    pub fn catch_up(&mut self, dimensions: &[String], cluster: &Cluster) {
        self.by_node.resize(cluster.span(), [0.0; MAX_SHAPES]);
        for node in cluster.changed_since(self.seen) {
            let free = dimensions.iter().map(|name| {
                cluster.column(name).map(|column| column.spare(node)).unwrap_or_default()
            });
            self.recount(node, cluster.reserved()[node], free);
        }
        self.seen = cluster.revision();
    }

    pub fn total(&self) -> &PerShape {
        &self.total
    }

    /// The slots that are lost if the node's free capacity falls to `left`.
    pub fn lost(&self, node: NodeId, left: &[Spare]) -> PerShape {
        let (before, after) = (&self.by_node[node], self.ruler.count(node, left.iter()));
        std::array::from_fn(|s| if before[s] > after[s] { before[s] - after[s] } else { 0.0 })
    }

    fn recount(&mut self, node: NodeId, reserved: bool, free: impl Iterator<Item = Spare>) {
        let slots = if reserved { [0.0; MAX_SHAPES] } else { self.ruler.count(node, free) };
        for (total, (new, old)) in self.total.iter_mut().zip(slots.iter().zip(&self.by_node[node]))
        {
            *total += new - old;
        }
        self.by_node[node] = slots;
    }
}

pub fn dot(a: &PerShape, b: &PerShape) -> f64 {
    let mut lanes = [0.0_f32; 8];
    for (a, b) in a.chunks_exact(8).zip(b.chunks_exact(8)) {
        for lane in 0..8 {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    lanes.iter().sum::<f32>().into()
}
