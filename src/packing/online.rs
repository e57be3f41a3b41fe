//! The rounds: observe, solve offline, round, and only then consult the real packing.

use std::time::Duration;

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use super::{
    Algorithm, Bins, Error, Item, Phase, Sampling,
    instance::Choice,
    seen::{Heavy, Problem, Seen},
};

/// What became of an item. It is final. The [module's documentation](super) has examples.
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
    /// ```
    /// use stowage::packing::{Algorithm, Bins, Item, Packer, Sampling, Verdict};
    ///
    /// let (bins, half) = (Bins::identical(4, [10])?, Sampling::single(0.5)?);
    /// let mut packer = Packer::with_sampling(Algorithm::Vmkp, bins, 2, half, 7)?;
    /// let item = Item::new([3], 1.0);
    /// assert_eq!(packer.offer(&item)?, Verdict::Sampled);
    /// assert_eq!(packer.offer(&item)?, Verdict::Packed { bin: 0, option: 0, profit: 1.0 });
    /// # Ok::<(), stowage::packing::Error>(())
    /// ```
    ///
    /// # Errors
    /// If VMKP, which has no matching phase, is given two different shares.
    pub fn with_sampling(
        algorithm: Algorithm,
        bins: Bins,
        n: usize,
        sampling: Sampling,
        seed: u64,
    ) -> Result<Self, Error> {
        if !algorithm.takes(sampling) {
            return Err(Error::NoMatchingPhase);
        }
        Ok(Self::start(algorithm, bins, n, sampling, seed))
    }

    fn start(algorithm: Algorithm, bins: Bins, n: usize, sampling: Sampling, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let sampling = match algorithm {
            Algorithm::Kesselheim => {
                sampling.one_sided(rng.random_bool(sampling.heavy_chance(bins.dimensions())))
            }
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
        self.round += 1;
        self.seen.add(item);
        let Some(problem) = self.problem() else {
            return Ok(Verdict::Sampled);
        };
        let packing = match self.propose(problem, item)? {
            Some(_) if self.algorithm == Algorithm::Vmkp => self.first_fit(item),
            proposal => {
                proposal.filter(|&(option, bin)| self.accepts(problem, &item.choices[option], bin))
            }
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

    /// How many items have been offered.
    pub(crate) fn round(&self) -> usize {
        self.round
    }

    pub(crate) fn set_time_limit(&mut self, limit: Option<Duration>) {
        self.time_limit = limit;
    }

    /// What the current round solves, unless it only observes.
    fn problem(&self) -> Option<Problem> {
        let heavy =
            if self.algorithm == Algorithm::ZeroOneVgap { Heavy::Dense } else { Heavy::OverHalf };
        match self.sampling.phase(self.round, self.arrivals) {
            Phase::Sampling => None,
            Phase::Matching => Some(Problem::Matching(heavy)),
            Phase::Packing if self.algorithm == Algorithm::Vmkp => Some(Problem::FullLp),
            Phase::Packing => Some(Problem::LightLp(heavy)),
        }
    }

    /// Rounds the offline solution into an option and a bin for the current item.
    fn propose(&mut self, problem: Problem, item: &Item) -> Result<Option<(usize, usize)>, Error> {
        // When no proposal could be packed the verdict is known, and the solve is saved.
        if !item.choices.iter().any(|choice| self.could_accept(problem, choice)) {
            return Ok(None);
        }
        let program = self.seen.program(problem)?;
        let solution = program.solve(self.time_limit)?;
        let mut draw: f64 = self.rng.random();
        let drawn = program.shares(&solution, &item.choices).into_iter().find(|share| {
            draw -= share.x;
            draw < 0.0
        });
        Ok(drawn.and_then(|share| {
            Some((share.option, *self.seen.classes[share.class].choose(&mut self.rng)?))
        }))
    }

    fn could_accept(&self, problem: Problem, choice: &Choice) -> bool {
        let classes = self.seen.classes_for(problem, choice);
        classes
            .flat_map(|class| &self.seen.classes[class])
            .any(|&bin| self.accepts(problem, choice, bin))
    }

    fn accepts(&self, problem: Problem, choice: &Choice, bin: usize) -> bool {
        match problem {
            Problem::Matching(_) => !self.used[bin],
            Problem::LightLp(_) | Problem::FullLp => self.has_room(choice, bin),
        }
    }

    fn has_room(&self, choice: &Choice, bin: usize) -> bool {
        self.seen.bins.has_room(bin, &self.loads[bin], &choice.weight)
    }

    fn first_fit(&self, item: &Item) -> Option<(usize, usize)> {
        self.first_fit_order.iter().find_map(|&bin| {
            let fitting = (item.choices.iter().enumerate())
                .filter(|(_, choice)| choice.allows(bin) && self.has_room(choice, bin));
            fitting.max_by_key(|(_, choice)| choice.profit).map(|(option, _)| (option, bin))
        })
    }
}
