//! The algorithms' parameters, and the competitive ratios that they prove.

use std::f64::consts::E;

use super::Error;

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

/// An online algorithm.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// For any bins and options: sample, match the heavy options, then round an LP over the light
    /// ones. An option is light if it takes at most half the bin in every dimension.
    Vgap,
    /// VGAP for weights that are nothing or a whole dimension. An option that uses at least √d
    /// dimensions counts as heavy.
    ZeroOneVgap,
    /// For two or more identical bins and items that are the same to all of them: sample, then
    /// let the LP say yes or no and pack by First Fit.
    Vmkp,
    /// The earlier best, by Kesselheim, Radke, Tönnis and Vöcking: one coin decides whether the
    /// whole run uses the heavy options or the light ones.
    ///
    /// ```
    /// use stowage::packing::{Algorithm, Bins, Item, Packer};
    ///
    /// let mut packer = Packer::new(Algorithm::Kesselheim, Bins::identical(3, [10])?, 2, 7);
    /// packer.offer(&Item::new([8], 1.0))?;
    ///
    /// let ratio = |a: Algorithm| a.ratio(1, a.default_sampling(1));
    /// assert!(ratio(Algorithm::Kesselheim) > ratio(Algorithm::Vgap));
    /// # Ok::<(), stowage::packing::Error>(())
    /// ```
    Kesselheim,
}

/// Where the phases change, as shares of the n rounds: observe up to q1·n, match up to q2·n, then
/// use the LP.
///
/// ```
/// use stowage::packing::Sampling;
///
/// let sampling = Sampling::new(0.3, 0.5)?;
/// assert_eq!((sampling.q1(), sampling.q2()), (0.3, 0.5));
/// assert_eq!(Sampling::single(0.8), Sampling::new(0.8, 0.8));
/// assert!(Sampling::new(0.5, 0.3).is_err());
/// # Ok::<(), stowage::packing::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sampling {
    q1: f64,
    q2: f64,
}

impl Sampling {
    /// Both shares.
    ///
    /// # Errors
    /// Unless 0 ≤ q1 ≤ q2 ≤ 1.
    pub fn new(q1: f64, q2: f64) -> Result<Self, Error> {
        if 0.0 <= q1 && q1 <= q2 && q2 <= 1.0 {
            Ok(Self { q1, q2 })
        } else {
            Err(Error::InvalidSampling { q1, q2 })
        }
    }

    /// VMKP's q: there is no matching phase, so q1 = q2.
    ///
    /// # Errors
    /// Unless 0 ≤ q ≤ 1.
    pub fn single(q: f64) -> Result<Self, Error> {
        Self::new(q, q)
    }

    /// The share of rounds that only observe.
    #[must_use]
    pub fn q1(self) -> f64 {
        self.q1
    }

    /// The share of rounds before the LP takes over.
    #[must_use]
    pub fn q2(self) -> f64 {
        self.q2
    }

    /// The phase of `round`, counted from 1, out of `n`.
    pub(crate) fn phase(self, round: usize, n: usize) -> Phase {
        // In floats 0.29 * 100 falls just short of 29.
        let within = |share: f64| round as f64 <= share * n as f64 + 1e-9;
        if within(self.q1) {
            Phase::Sampling
        } else if within(self.q2) {
            Phase::Matching
        } else {
            Phase::Packing
        }
    }

    /// The chance that the baseline's coin picks the heavy options. It evens out the two bounds.
    pub(super) fn heavy_chance(self, d: usize) -> f64 {
        // `max` also turns the NaN of a share of 0 into a bound of 0.
        let heavy = Algorithm::Kesselheim.matching_share(d, self.q1, 1.0).max(0.0);
        let light = Algorithm::Kesselheim.lp_share(d, self.q2).max(0.0);
        if heavy + light > 0.0 { light / (heavy + light) } else { 0.5 }
    }

    /// The baseline's run after its coin toss: all matching, or all LP.
    pub(super) fn one_sided(self, heavy: bool) -> Self {
        if heavy { Self { q2: 1.0, ..self } } else { Self { q1: self.q2, ..self } }
    }
}

impl Algorithm {
    /// The paper's parameters for `d` dimensions. For the baseline, q1 is the sample of a heavy
    /// run and q2 that of a light one.
    ///
    /// ```
    /// assert_eq!(stowage::packing::Algorithm::Vmkp.default_sampling(2).q1(), 0.8);
    /// ```
    #[must_use]
    pub fn default_sampling(self, d: usize) -> Sampling {
        let (_, light) = self.crowding(d);
        let q2 = light / (light + 1.0);
        let (q1, q2) = match self {
            Self::Vgap if d <= 1 => (0.5256, 0.69),
            Self::Vgap => (q2 / E.powf(0.25), q2),
            Self::ZeroOneVgap => (q2 / E.sqrt(), q2),
            Self::Vmkp => (q2, q2),
            Self::Kesselheim => (1.0 / E, q2),
        };
        Sampling { q1, q2 }
    }

    /// The c for which expected profit is proved to be at least the optimum divided by c, or
    /// `None` if these parameters prove nothing. The proofs take q1·n and q2·n to be whole.
    ///
    /// ```
    /// use stowage::packing::{Algorithm, Sampling};
    ///
    /// let ratio = Algorithm::Vgap.ratio(1, Sampling::new(0.5256, 0.69)?);
    /// assert_eq!(ratio.map(|c| format!("{c:.2}")).as_deref(), Some("6.99"));
    /// assert_eq!(Algorithm::Vgap.ratio(3, Sampling::new(0.1, 0.2)?), None);
    /// # Ok::<(), stowage::packing::Error>(())
    /// ```
    #[must_use]
    pub fn ratio(self, d: usize, sampling: Sampling) -> Option<f64> {
        let share = self.proven_share(d, sampling);
        (d > 0 && share > 0.0).then(|| 1.0 / share)
    }

    /// The parameters that prove the least ratio for `d` dimensions.
    ///
    /// ```
    /// use stowage::packing::Algorithm::Vgap;
    ///
    /// assert!(Vgap.ratio(2, Vgap.best_sampling(2)) < Vgap.ratio(2, Vgap.default_sampling(2)));
    /// ```
    #[must_use]
    pub fn best_sampling(self, d: usize) -> Sampling {
        if matches!(self, Self::Vmkp | Self::Kesselheim) {
            return self.default_sampling(d);
        }
        let share = |q1, q2| self.proven_share(d, Sampling { q1, q2 });
        let best_q1 = |q2| peak(0.0, q2, |q1| share(q1, q2));
        // Well below the default q2 nothing is proved, and the search would have no slope to climb.
        let floor = 1.0 - 1.5 * (1.0 - self.default_sampling(d).q2);
        let q2 = peak(floor, 1.0, |q2| share(best_q1(q2), q2));
        Sampling { q1: best_q1(q2), q2 }
    }

    pub(super) fn takes(self, sampling: Sampling) -> bool {
        self != Self::Vmkp || sampling.q1 >= sampling.q2
    }

    fn proven_share(self, d: usize, sampling @ Sampling { q1, q2 }: Sampling) -> f64 {
        if q1 <= 0.0 || !self.takes(sampling) {
            return 0.0;
        }
        match self {
            Self::Vgap | Self::ZeroOneVgap => {
                self.matching_share(d, q1, q2).min(q1 / q2 * self.lp_share(d, q2))
            }
            Self::Vmkp => self.lp_share(d, q1),
            Self::Kesselheim => sampling.heavy_chance(d) * self.matching_share(d, q1, 1.0),
        }
    }

    /// The share of the heavy optimum that matching from `from` to `to` earns.
    fn matching_share(self, d: usize, from: f64, to: f64) -> f64 {
        from / self.crowding(d).0 * (to / from).ln()
    }

    /// The share of the LP's optimum that rounding it from `from` on earns, in empty bins.
    fn lp_share(self, d: usize, from: f64) -> f64 {
        let (_, light) = self.crowding(d);
        (light + 1.0) * (1.0 - from) + light * from.ln()
    }

    /// How many heavy options may share a bin, and the like factor in the bound for light ones.
    fn crowding(self, d: usize) -> (f64, f64) {
        let d = d.max(1) as f64;
        if self == Self::ZeroOneVgap { (d.sqrt(), d.sqrt()) } else { (d, 2.0 * d) }
    }
}

/// Where a function with one peak between `low` and `high` has it.
fn peak(mut low: f64, mut high: f64, height: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..60 {
        let third = (high - low) / 3.0;
        if height(low + third) < height(high - third) {
            low += third;
        } else {
            high -= third;
        }
    }
    low.midpoint(high)
}
