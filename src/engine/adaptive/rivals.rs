//! The pods that may come for a slot. The large ones matter most and are seen least, so their
//! record is eked out with that of all pods.

use std::sync::Arc;

use super::{demand::Demand, snapshot::Snapshot, supply::Supply};
use crate::engine::model::Kind;

/// For a shape that has come this often, half as many again are supposed, at all the flow's priorities.
const SHORT_RECORD: f64 = 20.0;
/// Before the first arrival there are taken to have been so many, of which these needed a whole node.
const SUPPOSED_ARRIVALS: f64 = 1000.0;
const SUPPOSED_WHOLE_NODES: f64 = 2.0;
/// A supposed pod is worth at most this many of the best at its level, however small that one is.
const MOST_SCALING: f64 = 16.0;

#[derive(Debug)]
pub struct Rival {
    pub example: Arc<Kind>,
    pub shape: usize,
    pub level: usize,
    pub size: f64,
    pub worth: f64,
    /// Within the horizon.
    pub arrivals: f64,
    pub is_supposed: bool,
}

pub fn rivals(snapshot: &Snapshot, demand: &Demand, supply: &Supply) -> Vec<Rival> {
    let mut rivals: Vec<Rival> = (demand.bids.iter().filter(|bid| bid.share > 0.0))
        .map(|bid| Rival {
            example: bid.example.clone(),
            shape: bid.shape,
            level: bid.level,
            size: supply.size(&bid.request),
            worth: bid.worth,
            arrivals: bid.share * snapshot.outlook.arrivals,
            is_supposed: false,
        })
        .collect();
    // Where nothing ends, room that is kept on a guess is lost for good.
    if snapshot.outlook.has_turnover() {
        let levels: Vec<Level> = Level::above_lowest(&rivals, demand).collect();
        let unsure = unsure_arrivals(&rivals, snapshot, demand);
        for (shape, arrivals) in unsure.into_iter().enumerate().filter(|it| it.1 > 0.0) {
            let size = supply.size(&demand.shapes[shape].request);
            rivals.extend(levels.iter().map(|it| it.suppose(shape, size, arrivals, demand)));
        }
    }
    rivals
}

/// By shape, the arrivals whose priority and value the record leaves open.
fn unsure_arrivals(rivals: &[Rival], snapshot: &Snapshot, demand: &Demand) -> Vec<f64> {
    let (expected, seen) = (snapshot.outlook.arrivals, snapshot.window as f64);
    let mut by_shape = vec![0.0; demand.shapes.len()];
    for rival in rivals {
        by_shape[rival.shape] += rival.arrivals;
    }
    for arrivals in &mut by_shape {
        *arrivals *= SHORT_RECORD / (SHORT_RECORD + seen * *arrivals / expected);
    }
    if let Some(shape) = demand.whole_node() {
        by_shape[shape] += expected * SUPPOSED_WHOLE_NODES / (SUPPOSED_ARRIVALS + seen);
    }
    by_shape
}

/// What the flow is like at one level of priority.
struct Level {
    index: usize,
    share: f64,
    worth_per_size: f64,
    best_worth: f64,
}

impl Level {
    /// All but the lowest, which outranks nobody.
    fn above_lowest(rivals: &[Rival], demand: &Demand) -> impl Iterator<Item = Self> {
        let all: f64 = rivals.iter().map(|rival| rival.arrivals).sum();
        (1..demand.levels.len()).filter_map(move |index| {
            // A pod that asks for none of the policy's resources says nothing of what they are worth.
            let is_own = move |it: &&Rival| it.level == index && it.size > f64::MIN_POSITIVE;
            let own = || rivals.iter().filter(is_own);
            let best_worth = own().map(|it| it.worth).fold(0.0, f64::max);
            let total = |of: fn(&Rival) -> f64| own().map(|it| it.arrivals * of(it)).sum::<f64>();
            let (share, worth_per_size) =
                (total(|_| 1.0) / all, total(|it| it.worth) / total(|it| it.size));
            worth_per_size.is_finite().then_some(Self { index, share, worth_per_size, best_worth })
        })
    }

    /// This level's part of a shape's `arrivals`.
    fn suppose(&self, shape: usize, size: f64, arrivals: f64, demand: &Demand) -> Rival {
        let worth = (size * self.worth_per_size).min(MOST_SCALING * self.best_worth);
        let example = Arc::new(Kind {
            priority: demand.levels[self.index],
            value: (worth * demand.unit).into(),
            ..Kind::clone(&demand.shapes[shape].example)
        });
        Rival {
            example,
            shape,
            level: self.index,
            size,
            worth,
            arrivals: arrivals * self.share,
            is_supposed: true,
        }
    }
}
