//! The plan's demand: pending and forecast pods, merged into a bounded number of shapes and bids.

use std::{
    collections::{BTreeMap, HashMap},
    hash::{Hash, Hasher},
    sync::Arc,
};

use rustc_hash::{FxHashMap, FxHasher};

use super::{
    merge::{Point, log_position, merge},
    snapshot::Snapshot,
};
use crate::engine::{
    cluster::{Column, NodeId, NodeSet},
    forecast::Arrivals,
    model::{Nominal, Placement, PodClass, Resources},
};

pub const MAX_SHAPES: usize = 32;
/// How many of the shapes are assumed and not observed. See [`nodes_to_fill`].
const UNSEEN_SHAPES: usize = 2;
const MAX_BIDS: usize = 64;
/// The most pod classes that are tallied exactly. Beyond that, as under a vertical autoscaler,
/// older arrivals are told apart only roughly.
const EXACT_CLASSES: usize = 256;
const MAX_LEVELS: usize = 4;

/// One number for each shape. The fixed size lets the compiler use vector instructions.
pub type PerShape = [f32; MAX_SHAPES];

#[derive(Debug)]
pub struct Demand {
    /// The value that counts as 1, so that the scale of values changes nothing.
    pub unit: f64,
    pub shapes: Vec<Shape>,
    pub bids: Vec<Bid>,
    /// The priorities at which prices are computed, in ascending order.
    pub levels: Vec<i32>,
    /// The mean request in each dimension, over all remembered pods.
    pub mean_request: Vec<f64>,
}

/// Pods of about one size that may use the same nodes.
#[derive(Debug)]
pub struct Shape {
    pub request: Vec<f64>,
    /// For each dimension, the request for a share of a device, if the shape has one there.
    pub shares: Vec<Option<Nominal>>,
    pub options: NodeSet,
    /// This shape's contribution to the mean value of all remembered pods.
    pub importance: f64,
}

/// Pods of about one size and value, at one level of priority.
#[derive(Debug)]
pub struct Bid {
    pub example: Arc<PodClass>,
    pub shape: usize,
    pub level: usize,
    pub request: Vec<f64>,
    pub worth: f64,
    pub pods: f64,
    /// How many of `pods` are forecast and have yet to arrive.
    pub arrivals: f64,
}

#[derive(Debug)]
struct Entry {
    class: Arc<PodClass>,
    remembered: f64,
    arrivals: f64,
    pods: f64,
}

/// Converts a value to the plan's unit. Rounding hides the last bits, which depend on the scale.
pub fn worth(value: f64, unit: f64) -> f64 {
    f64::from((value / unit).min(1e30) as f32)
}

impl Demand {
    pub fn of(snapshot: &Snapshot) -> Self {
        let entries = tally(snapshot);
        let unit =
            entries.iter().map(|entry| entry.class.value.0).fold(f64::MIN_POSITIVE, f64::max);
        let worths: Vec<f64> =
            entries.iter().map(|entry| worth(entry.class.value.0, unit)).collect();
        let by_entry = |amount: fn(&Resources, &str) -> f64| -> Vec<Vec<f64>> {
            entries.iter().map(|it| snapshot.scope.weight(&it.class.requests, amount)).collect()
        };
        let (requests, exact) = (by_entry(Resources::footprint), by_entry(Resources::exact));
        let families = option_families(&entries, snapshot);
        let (shapes, shape_of) = shapes(&entries, &worths, &exact, &families, snapshot);

        let levels = levels(&entries);
        let level_of =
            |i: usize| levels.partition_point(|&level| level <= entries[i].class.priority) - 1;
        let wanted: Vec<usize> = (0..entries.len()).filter(|&i| entries[i].pods > 0.0).collect();
        let point = |&i: &usize| Point {
            family: families[i] << 40
                | u64::from(entries[i].class.factors) << 8
                | level_of(i) as u64,
            // Value counts twice, since it is what sets the price.
            position: log_position(requests[i].iter().copied().chain([worths[i].powi(2)])),
            weight: entries[i].pods * worths[i].sqrt(),
        };
        let points: Vec<Point> = wanted.iter().map(point).collect();
        let bids = (merge(&points, MAX_BIDS).into_iter())
            .map(|group| {
                let members = || group.iter().map(|&member| wanted[member]);
                let leader = wanted[group[0]];
                let pods: f64 = members().map(|i| entries[i].pods).sum();
                let mean = |of: &dyn Fn(usize) -> f64| {
                    members().map(|i| of(i) * entries[i].pods).sum::<f64>() / pods
                };
                Bid {
                    example: entries[leader].class.clone(),
                    shape: shape_of[leader],
                    level: members().map(level_of).min().unwrap_or(0),
                    request: (0..requests[leader].len())
                        .map(|d| mean(&|i| requests[i][d]))
                        .collect(),
                    worth: mean(&|i| worths[i]),
                    pods,
                    arrivals: members().map(|i| entries[i].arrivals).sum(),
                }
            })
            .collect();
        let remembered: f64 = entries.iter().map(|entry| entry.remembered).sum();
        let mean = |d: usize| {
            entries
                .iter()
                .zip(&exact)
                .map(|(it, exact)| it.remembered / remembered * exact[d])
                .sum()
        };
        let mean_request = (0..snapshot.scope.dimensions.len()).map(mean).collect();
        Self { unit, shapes, bids, levels, mean_request }
    }
}

fn tally(snapshot: &Snapshot) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    // Pod classes are interned, so an address identifies one.
    let mut index: FxHashMap<*const PodClass, usize> = FxHashMap::default();
    let mut by_outline: FxHashMap<u64, usize> = FxHashMap::default();
    let mut add = |class: &Arc<PodClass>, remembered: usize, arrivals: f64, waiting: usize| {
        let i = *index.entry(Arc::as_ptr(class)).or_insert_with(|| {
            let next = entries.len();
            if next < EXACT_CLASSES {
                next
            } else {
                *by_outline.entry(outline(class)).or_insert(next)
            }
        });
        if i == entries.len() {
            entries.push(Entry { class: class.clone(), remembered: 0.0, arrivals: 0.0, pods: 0.0 });
        }
        entries[i].remembered += (remembered + waiting) as f64;
        entries[i].arrivals += arrivals;
        entries[i].pods += arrivals + waiting as f64;
    };
    for Arrivals { class, count, share } in &snapshot.arrivals {
        add(class, *count, share * snapshot.outlook.arrivals, 0);
    }
    for (class, count) in &snapshot.waiting {
        add(class, 0, 0.0, *count);
    }
    // A pod that fits no node, as after a typo, would distort every scale.
    let largest = |it: &Column| snapshot.scope.nodes.ones().map(|node| it.capacity[node]).max();
    let largest: Vec<Option<u64>> = snapshot.room.columns.iter().map(largest).collect();
    entries.retain(|Entry { class, .. }| {
        let mut limits = snapshot.scope.dimensions.iter().zip(&largest);
        limits.all(|(name, &limit)| Some(class.requests.get(name)) <= limit)
            && !snapshot.scope.options(class).is_clear()
    });
    entries
}

/// A hash that is equal for pod classes that differ only slightly, and only in size and value.
fn outline(class: &PodClass) -> u64 {
    // Floats with the same exponent and first mantissa bit are within 50% of each other.
    let magnitude = |amount: f64| amount.to_bits() >> 51;
    let mut hasher = FxHasher::default();
    (class.priority, class.factors, &class.placement, magnitude(class.value.0)).hash(&mut hasher);
    for (name, _) in class.requests.iter() {
        (name, magnitude(class.requests.exact(name))).hash(&mut hasher);
    }
    hasher.finish()
}

/// Numbers the entries so that those with the same nodes to choose from share a number.
fn option_families(entries: &[Entry], snapshot: &Snapshot) -> Vec<u64> {
    let mut by_placement: HashMap<&Placement, u64> = HashMap::new();
    let mut by_options: HashMap<Vec<usize>, u64> = HashMap::new();
    (entries.iter())
        .map(|entry| {
            *by_placement.entry(&entry.class.placement).or_insert_with(|| {
                let next = by_options.len() as u64;
                *by_options
                    .entry(snapshot.scope.options(&entry.class).ones().collect())
                    .or_insert(next)
            })
        })
        .collect()
}

/// Returns the shapes, and the index of each entry's shape.
fn shapes(
    entries: &[Entry],
    worths: &[f64],
    requests: &[Vec<f64>],
    families: &[u64],
    snapshot: &Snapshot,
) -> (Vec<Shape>, Vec<usize>) {
    let remembered: f64 = entries.iter().map(|entry| entry.remembered).sum();
    let point = |i: usize| Point {
        family: families[i],
        position: log_position(requests[i].iter().copied()),
        weight: entries[i].remembered / remembered * worths[i],
    };
    let points: Vec<Point> = (0..entries.len()).map(point).collect();
    let mut shape_of = vec![0; entries.len()];
    let mut shapes = Vec::new();
    for group in merge(&points, MAX_SHAPES - UNSEEN_SHAPES) {
        for &i in &group {
            shape_of[i] = shapes.len();
        }
        let (class, scope) = (&entries[group[0]].class, &snapshot.scope);
        shapes.push(Shape {
            request: scope.weight(&class.requests, Resources::footprint),
            shares: scope.weight(&class.requests, |it, name| it.share_of(name).cloned()),
            options: scope.options(class).clone(),
            importance: group.iter().map(|&i| points[i].weight).sum(),
        });
    }
    // Each assumed shape counts as one pod of top value, but must not outweigh the first real pods.
    let importance = 1.0 / remembered.max(MAX_SHAPES as f64);
    shapes.extend(nodes_to_fill(snapshot).map(|node| filling(node, importance, snapshot)));
    (shapes, shape_of)
}

/// The shape of a pod that needs most of this node.
fn filling(node: NodeId, importance: f64, snapshot: &Snapshot) -> Shape {
    let room = snapshot.room.columns.iter().map(|column| column.attainable(node));
    Shape {
        request: room.map(|amount| 0.9 * amount as f64).collect(),
        shares: vec![None; snapshot.room.columns.len()],
        options: snapshot.scope.nodes.clone(),
        importance,
    }
}

/// The nodes that the two assumed shapes fill: the largest, and the one that is typical of the
/// pool's capacity. Pods that large are too rare to be sure of seeing one.
fn nodes_to_fill(snapshot: &Snapshot) -> impl Iterator<Item = NodeId> {
    let (columns, nodes) = (&snapshot.room.columns, || snapshot.scope.nodes.ones());
    let totals: Vec<f64> =
        columns.iter().map(|it| nodes().map(|node| it.capacity[node] as f64).sum()).collect();
    let size = |node: NodeId| {
        let shares =
            columns.iter().zip(&totals).map(|(it, all)| it.attainable(node) as f64 / all.max(1.0));
        (shares.sum::<f64>(), node)
    };
    let mut sizes: Vec<(f64, NodeId)> = nodes().map(size).collect();
    sizes.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut left = sizes.iter().map(|it| it.0).sum::<f64>() / 2.0;
    let typical = sizes.iter().find(|(size, _)| {
        left -= size;
        left <= 0.0
    });
    let picked: [_; UNSEEN_SHAPES] = [sizes.first().copied(), typical.copied()];
    picked.into_iter().flatten().map(|(_, node)| node)
}

/// The priorities to price at: the lowest in demand and the commonest others, in ascending order.
fn levels(entries: &[Entry]) -> Vec<i32> {
    let mut pods: BTreeMap<i32, f64> = BTreeMap::new();
    for entry in entries.iter().filter(|entry| entry.pods > 0.0) {
        *pods.entry(entry.class.priority).or_default() += entry.pods;
    }
    let lowest = pods.pop_first();
    let mut others: Vec<(i32, f64)> = pods.into_iter().collect();
    others.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut levels: Vec<i32> =
        lowest.into_iter().chain(others).take(MAX_LEVELS).map(|it| it.0).collect();
    levels.sort_unstable();
    levels
}
