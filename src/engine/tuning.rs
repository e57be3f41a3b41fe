//! The constants by which Adaptive weighs time. `docs/algorithms.md` has the rule that they serve.

/// Runs. A class of jobs counts as having had this many that were like those of the wider class.
pub const PRIOR_RUNS: f64 = 2.0;
/// Runs. Run times have a long tail, so their mean needs a long memory.
pub const REMEMBERED_RUNS: f64 = 1024.0;
/// Runs. This memory is short, so that an honest past does not cover for false limits for long.
pub const REMEMBERED_LIMITS: f64 = 32.0;
/// The share of its limit that a job is expected to use, until its owner has shown otherwise.
pub const USUAL_SHARE_OF_LIMIT: f64 = 0.5;

/// A little under 1, this puts the larger of two equal bargains first, since the smaller can use
/// the room that is left.
pub const PRICE_EXPONENT: f64 = 0.95;
/// Mean run times. A job's merit doubles once it has waited this long, and then rises steeply. Any
/// sooner, and short jobs would pay for it on every busy day.
pub const STARVING: f64 = 60.0;
/// A job that has waited as long as owners do before they give up has this much more merit. One
/// that has just come can take the next room instead.
pub const LAST_CHANCE: f64 = 0.6;
/// Whole nodes. What it costs to be the one pod that keeps a node from emptying.
pub const PROLONGING: f64 = 4.0;

/// Room may idle for a reservation for this share of the time that its job has waited. Time limits
/// let most of it be backfilled, so the share is larger with them.
pub const IDLE_ON_GUESSES: f64 = 0.05;
pub const IDLE_ON_LIMITS: f64 = 0.3;
/// Seconds that are added to that wait, so that a cheap reservation is made at once.
pub const HEAD_START: f64 = 3600.0;
/// A lone pod's reservation moves only to a node that should have room this many times as soon.
pub const WORTH_MOVING: f64 = 2.0;
/// A job passes a reservation of the whole pool only if its merit is higher by this share.
pub const CLEARLY_BETTER: f64 = 0.1;
/// Most runs are far shorter than their mean, so a job that is expected to last this many times
/// the gap is backfilled. The first is for a reservation of the whole pool.
pub const BACKFILL_ON_GUESSES: f64 = 4.0;
pub const BACKFILL_ON_LIMITS: f64 = 1.5;
/// Runs. Until so many have ended in the pool, guesses allow less than half of that.
pub const ENOUGH_RUNS: f64 = 32.0;
/// Mean run times. By then the guessed end of a pod that came after the reservation leaves half the
/// gap, so that one backfilled pod cannot open the way to the next for ever.
pub const BACKFILL_FADES: f64 = 2.0;
/// Mean run times that a reservation waits for progress. Starting afresh on a node with eight pods
/// would take about as long.
pub const STALL_IN_RUNS: u64 = 3;
