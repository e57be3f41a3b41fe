//! Running the contestants, and averaging what they earn.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use indicatif::ProgressIterator;
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use super::{
    contestant::Contestant,
    family::{self, Family},
    instance::Instance,
    orlib::Agreement,
};
use crate::packing::{self, Sampling};

pub const GRID_SHARES: [f64; 5] = [0.1, 0.3, 0.5, 0.7, 0.9];
const GRID_DIMENSIONS: [usize; 2] = [2, 3];
const MAX_ITEMS_FOR_OPTIMUM: usize = 20;
const MAX_BINS_FOR_OPTIMUM: usize = 2;

#[derive(Debug, Default, Serialize)]
pub struct Results {
    pub generated: Vec<Row>,
    pub grid: Vec<Grid>,
    pub files: Vec<Row>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published: Option<Agreement>,
}

#[derive(Debug, Serialize)]
pub struct Row {
    pub instance: String,
    pub dimensions: usize,
    /// Whether the shares are of the optimum, and not of its LP bound.
    pub exact: bool,
    pub runs: usize,
    pub shares: BTreeMap<Contestant, Estimate>,
}

/// One algorithm on one family, over pairs of q1 and q2.
#[derive(Debug, Serialize)]
pub struct Grid {
    pub algorithm: Contestant,
    pub instance: &'static str,
    pub dimensions: usize,
    pub cells: Vec<Cell>,
}

#[derive(Debug, Serialize)]
pub struct Cell {
    pub q1: f64,
    pub q2: f64,
    pub ratio: Option<f64>,
    pub share: Estimate,
}

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Estimate {
    pub mean: f64,
    /// One run has none.
    pub standard_error: Option<f64>,
}

#[derive(Debug, Clone, Copy)]
pub struct Study {
    pub runs: u32,
    pub orders: u32,
    pub seed: u64,
}

/// An instance in one order. Every contestant gets the same ones.
#[derive(Debug, Clone)]
struct Trial {
    instance: Instance,
    ceiling: f64,
    exact: bool,
    seed: u64,
}

impl Study {
    pub fn generated(self, family: &Family, d: usize) -> Result<Row> {
        Row::measure(family.name, &self.draw(family, d)?)
    }

    pub fn given(self, name: &str, instances: &[Instance]) -> Result<Row> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let mut trials = Vec::new();
        for instance in instances {
            let mut trial = Trial::new(instance.clone(), 0)?;
            for _ in 0..self.orders {
                trial.instance.arrivals.shuffle(&mut rng);
                trials.push(Trial { seed: rng.random(), ..trial.clone() });
            }
        }
        Row::measure(name, &trials)
    }

    pub fn grid(self) -> Result<Vec<Grid>> {
        let entries = Contestant::ALL.into_iter().filter_map(|it| Some((it, it.proven()?)));
        let entries: Vec<_> = entries.flat_map(|it| GRID_DIMENSIONS.map(|d| (it, d))).collect();
        let mut grids = Vec::new();
        for ((contestant, algorithm), d) in entries.into_iter().progress() {
            let family =
                if contestant == Contestant::ZeroOneVgap { family::DEVICES } else { family::MIXED };
            let trials = self.draw(&family, d)?;
            let mut cells = Vec::new();
            for (nth, &q1) in GRID_SHARES.iter().enumerate() {
                let later =
                    if contestant == Contestant::Vmkp { &[q1] } else { &GRID_SHARES[nth..] };
                for &q2 in later {
                    let sampling = Sampling::new(q1, q2)?;
                    let share = mean_share(contestant, Some(sampling), &trials)?;
                    cells.push(Cell { q1, q2, ratio: algorithm.ratio(d, sampling), share });
                }
            }
            grids.push(Grid { algorithm: contestant, instance: family.name, dimensions: d, cells });
        }
        Ok(grids)
    }

    fn draw(self, family: &Family, d: usize) -> Result<Vec<Trial>> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        (0..self.runs).map(|_| Trial::new(family.draw(d, &mut rng)?, rng.random())).collect()
    }
}

impl Trial {
    fn new(instance: Instance, seed: u64) -> Result<Self> {
        let exact = instance.arrivals.len() <= MAX_ITEMS_FOR_OPTIMUM
            && instance.bins.capacities().len() <= MAX_BINS_FOR_OPTIMUM;
        let optimum =
            exact.then(|| packing::optimum(&instance.bins, &instance.items()).ok()).flatten();
        let ceiling = optimum.map_or_else(|| instance.lp_bound(), Ok)?;
        ensure!(ceiling > 0.0, "nothing of any value fits");
        ensure!(ceiling.is_finite(), "the values are too large to add up");
        Ok(Self { instance, ceiling, exact: optimum.is_some(), seed })
    }
}

impl Row {
    fn measure(name: &str, trials: &[Trial]) -> Result<Self> {
        let mut shares = BTreeMap::new();
        for contestant in Contestant::ALL {
            if trials.iter().all(|trial| contestant.enters(&trial.instance)) {
                shares.insert(contestant, mean_share(contestant, None, trials)?);
            }
        }
        Ok(Self {
            instance: name.into(),
            dimensions: trials.iter().map(|it| it.instance.bins.dimensions()).max().unwrap_or(0),
            exact: trials.iter().all(|trial| trial.exact),
            runs: trials.len(),
            shares,
        })
    }
}

fn mean_share(
    contestant: Contestant,
    sampling: Option<Sampling>,
    trials: &[Trial],
) -> Result<Estimate> {
    let share = |Trial { instance, ceiling, seed, .. }: &Trial| {
        let profit = contestant.profit(instance, sampling, *seed)?;
        ensure!(
            profit <= ceiling * (1.0 + 1e-6),
            "{} earned {profit}, above the bound of {ceiling}",
            contestant.name()
        );
        Ok(profit / ceiling)
    };
    let shares: Vec<f64> = trials.iter().map(share).collect::<Result<_>>()?;
    let n = shares.len() as f64;
    let mean = shares.iter().sum::<f64>() / n;
    let squares: f64 = shares.iter().map(|share| (share - mean).powi(2)).sum();
    Ok(Estimate { mean, standard_error: (n > 1.0).then(|| (squares / (n - 1.0) / n).sqrt()) })
}
