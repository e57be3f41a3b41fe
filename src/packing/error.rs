/// Why an instance or an item was refused.
///
/// ```
/// use stowage::packing::{Algorithm, Bins, Error, Item, Packer};
///
/// let mut packer = Packer::new(Algorithm::Vgap, Bins::identical(1, [8, 8])?, 1, 7);
/// let flat = packer.offer(&Item::new([1], 1.0));
/// assert_eq!(flat, Err(Error::WrongDimensions { expected: 2, found: 1 }));
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There are no bins.
    #[error("there are no bins")]
    NoBins,
    /// The bins have no dimensions.
    #[error("there must be at least one dimension")]
    NoDimensions,
    /// A capacity or weight has another number of dimensions than the first bin.
    #[error("expected {expected} dimensions, found {found}")]
    WrongDimensions {
        /// The first bin's dimensions.
        expected: usize,
        /// The dimensions given.
        found: usize,
    },
    /// A profit is negative, infinite or not a number.
    #[error("a profit must be finite and not negative, found {0}")]
    InvalidProfit(f64),
    /// An option names a bin that does not exist.
    #[error("there is no bin {bin}: they are numbered from 0 and there are {bins}")]
    NoSuchBin {
        /// The bin named.
        bin: usize,
        /// How many there are.
        bins: usize,
    },
    /// More items were offered than were announced.
    #[error("all {0} announced items have been offered already")]
    TooManyItems(usize),
    /// The sampling fractions are out of range or out of order.
    #[error("sampling needs 0 <= q1 <= q2 <= 1, found q1 = {q1} and q2 = {q2}")]
    InvalidSampling {
        /// The share of rounds that only observe.
        q1: f64,
        /// The share of rounds before the LP takes over.
        q2: f64,
    },
    /// VMKP was given two different sampling fractions.
    #[error("VMKP has no matching phase, so q1 and q2 must be equal")]
    NoMatchingPhase,
    /// The lower-bound construction was asked for with δ = 0.
    #[error("delta must be at least 1")]
    ZeroDelta,
    /// The instance is too large for an exact answer.
    #[error("too large: {0}")]
    TooLarge(&'static str),
    /// The LP solver failed or ran out of time.
    #[error("the solver failed: {0}")]
    Solver(String),
}
