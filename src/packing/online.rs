//! The rounds: observe, solve offline, round, and only then consult the real packing.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    Algorithm, Bins, Error, Item, Sampling,
    instance::Choice,
    offline::{Problem, Seen},
};

/// What a round does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// It only observes.
    Sampling,
    /// It matches items to empty bins by their heavy options.
    Matching,
    /// It rounds the LP.
    Packing,
}

/// What became of an item. It is final.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    /// It came in the sampling phase.
    Sampled,
    /// The offline solution left it out, or the bin proposed for it had no room.
    Refused,
    /// It was packed.
    Packed {
        /// The bin that it went in.
        bin: usize,
        /// Which of its options was used.
        option: usize,
        /// That option's profit.
        profit: f64,
    },
}

/// One run of an online algorithm. The [module's documentation](super) has examples.
///
/// It runs whether or not the instance meets the algorithm's premises, and never overfills a bin.
/// The same seed and items give the same verdicts.
#[derive(Debug, Clone)]
pub struct Packer {
    algorithm: Algorithm,
    arrivals: usize,
    sampling: Sampling,
    round: usize,
    seen: Seen,
    loads: Vec<Vec<u64>>,
    /// An item may weigh nothing, so this does not follow from the loads.
    used: Vec<bool>,
    first_fit_order: Vec<usize>,
    profit: f64,
    rng: ChaCha8Rng,
    time_limit: Option<Duration>,
}

impl Packer {
    /// A run over `n` items with the paper's parameters.
    #[must_use]
    pub fn new(algorithm: Algorithm, bins: Bins, n: usize, seed: u64) -> Self {
        let sampling = algorithm.default_sampling(bins.dimensions());
        Self::start(algorithm, bins, n, sampling, seed)
    }

    /// A run over `n` items with the given parameters.
    ///
    /// # Errors
    /// If VMKP is given two different shares, or the baseline any but its own.
    pub fn with_sampling(
        algorithm: Algorithm,
        bins: Bins,
        n: usize,
        sampling: Sampling,
        seed: u64,
    ) -> Result<Self, Error> {
        match algorithm {
            Algorithm::Vmkp if sampling.q1() < sampling.q2() => {
                Err(Error::UnsupportedSampling("VMKP takes one share: use Sampling::single"))
            }
            Algorithm::Kesselheim if sampling != algorithm.default_sampling(bins.dimensions()) => {
                Err(Error::UnsupportedSampling("the baseline's shares are fixed"))
            }
            _ => Ok(Self::start(algorithm, bins, n, sampling, seed)),
        }
    }

    fn start(algorithm: Algorithm, bins: Bins, n: usize, sampling: Sampling, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let sampling = match algorithm {
            Algorithm::Kesselheim => sampling.one_sided(rng.random_bool(Algorithm::heavy_chance(bins.dimensions()))),
            _ => sampling,
        };
        Self {
            algorithm,
            arrivals: n,
            sampling,
            round: 0,
            loads: bins.empty_loads(),
            used: vec![false; bins.capacities().len()],
            first_fit_order: bins.largest_first(),
            seen: Seen::new(bins),
            profit: 0.0,
            rng,
            time_limit: None,
        }
    }

    /// Plays one round.
    ///
    /// # Errors
    /// If the item does not suit the bins or n items have been offered already, the run is left as
    /// it was. If the solver fails, the round counts and the item is refused.
    pub fn offer(&mut self, item: &Item) -> Result<Verdict, Error> {
        self.seen.bins.check(item)?;
        if self.round == self.arrivals {
            return Err(Error::TooManyItems(self.arrivals));
        }
        let phase = self.phase();
        self.round += 1;
        self.seen.add(item);
        if phase == Phase::Sampling {
            return Ok(Verdict::Sampled);
        }
        let packing = match self.propose(phase, item)? {
            Some(_) if self.algorithm == Algorithm::Vmkp => self.first_fit(item),
            proposal => proposal.filter(|&(option, bin)| self.accepts(phase, &item.choices[option], bin)),
        };
        let Some((option, bin)) = packing else {
            return Ok(Verdict::Refused);
        };
        let Choice { weight, profit, .. } = &item.choices[option];
        self.loads[bin].iter_mut().zip(weight).for_each(|(load, weight)| *load += weight);
        self.used[bin] = true;
        self.profit += profit.0;
        Ok(Verdict::Packed { bin, option, profit: profit.0 })
    }

    /// The phase of the next round.
    #[must_use]
    pub fn phase(&self) -> Phase {
        self.sampling.phase(self.round + 1, self.arrivals)
    }

    /// How many items have been offered.
    #[must_use]
    pub fn round(&self) -> usize {
        self.round
    }

    /// The profit of everything packed.
    #[must_use]
    pub fn profit(&self) -> f64 {
        self.profit
    }

    /// The weight packed in `bin`, if there is such a bin.
    #[must_use]
    pub fn load(&self, bin: usize) -> Option<&[u64]> {
        self.loads.get(bin).map(Vec::as_slice)
    }

    pub(crate) fn set_time_limit(&mut self, limit: Option<Duration>) {
        self.time_limit = limit;
    }

    /// Rounds the offline solution into an option and a bin for the current item.
    fn propose(&mut self, phase: Phase, item: &Item) -> Result<Option<(usize, usize)>, Error> {
        let algorithm = self.algorithm;
        let filter = move |choice: &Choice, capacity: &[u64]| in_phase(algorithm, phase, choice, capacity);
        // When no proposal could be packed the verdict is known, and the solve is saved.
        let packable = self.seen.options(&item.choices, &filter).any(|(option, class)| {
            self.seen.classes[class].iter().any(|&bin| self.accepts(phase, &item.choices[option], bin))
        });
        if !packable {
            return Ok(None);
        }
        let problem = if phase == Phase::Matching { Problem::Matching } else { Problem::Lp };
        let solution = self.seen.solve(problem, &filter, self.time_limit)?;
        let mut draw: f64 = self.rng.random();
        for column in solution.iter().filter(|column| column.kind == item.choices) {
            draw -= column.amount / column.count as f64;
            if draw < 0.0 {
                let class = &self.seen.classes[column.class];
                return Ok(Some((column.option, class[self.rng.random_range(0..class.len())])));
            }
        }
        Ok(None)
    }

    fn accepts(&self, phase: Phase, choice: &Choice, bin: usize) -> bool {
        match phase {
            Phase::Matching => !self.used[bin],
            _ => self.seen.bins.has_room(bin, &self.loads[bin], &choice.weight),
        }
    }

    fn first_fit(&self, item: &Item) -> Option<(usize, usize)> {
        self.first_fit_order.iter().find_map(|&bin| {
            let fitting = (item.choices.iter().enumerate())
                .filter(|(_, choice)| choice.allows(bin) && self.accepts(Phase::Packing, choice, bin));
            fitting.max_by_key(|(_, choice)| choice.profit).map(|(option, _)| (option, bin))
        })
    }
}

/// Whether `phase` uses an option that fits an empty bin of this capacity.
pub(super) fn in_phase(algorithm: Algorithm, phase: Phase, choice: &Choice, capacity: &[u64]) -> bool {
    let heavy = match algorithm {
        Algorithm::Vmkp => return true,
        Algorithm::ZeroOneVgap => {
            choice.weight.iter().filter(|&&weight| weight > 0).count().pow(2) >= capacity.len()
        }
        Algorithm::Vgap | Algorithm::Kesselheim => {
            choice.weight.iter().zip(capacity).any(|(&weight, &capacity)| weight > capacity / 2)
        }
    };
    heavy == (phase == Phase::Matching)
}
