//! Adaptive's tuned constants. `docs/algorithms.md` has the rule that they serve. Limits on size
//! and tests of significance are not tuned, and stand beside the code that they protect.

// Run times.

/// Runs. A class of jobs counts as having had this many that were like those of the wider class.
pub const PRIOR_RUNS: f64 = 2.0;
/// Runs. Run times have a long tail, so their mean needs a long memory.
pub const REMEMBERED_RUNS: f64 = 256.0;
/// A share of its age. For the same reason, a run is expected to last at least this much longer.
pub const OUTLASTING: f64 = 0.5;

// The order of the queue.

/// An exponent. A little under 1, it puts the larger of two equal bargains first, since the smaller
/// can use the room that is left.
pub const PRICE_EXPONENT: f64 = 0.9;
/// Mean run times. A job's merit doubles once it has waited this long, and then rises steeply. Any
/// sooner, and short jobs would pay for it on every busy day.
pub const STARVING: f64 = 80.0;

// The forecast.

/// Mean run times that it looks ahead. Room that is kept for longer mostly idles.
pub const HORIZON: f64 = 0.3;
/// A share of the horizon. Pods that can wait may also use the room that ends this much after it.
pub const GRACE: f64 = 0.3;
/// Seconds. A flow is expected to go on for as long again as it has. But a burst fills a pool
/// before it shows its size, so this much of a flow's start counts several times more.
pub const BURST_SECONDS: f64 = 180.0;
/// How many times more.
pub const BURST_WEIGHT: f64 = 4.0;
/// A share of the arrivals. Running out of room costs more than having some left, so two standard
/// deviations are added to them, but no more than this, which on a small pool would idle too much.
pub const MOST_SAFETY: f64 = 0.12;
/// A share. Prices and reservations are worked out again once things have moved by this much.
pub const DRIFT: f64 = 0.04;

// Holding and placing.

/// A factor. Arrivals and ends race for slots, so each spare one cuts the risk by about this much.
pub const RISK_PER_SPARE_SLOT: f32 = 0.2;
/// Mean run times. Where jobs are seen to wait and not give up, a hold only moves waiting to another
/// job. So only one that should run at least this long pays the whole cost of its room.
pub const LONG_RUN: f64 = 3.0;
/// Whole nodes. What it costs to be the one pod that keeps a node from emptying.
pub const PROLONGING: f64 = 6.0;
/// Pods of average value. What it costs to strand a device that pods share. Slots alone miss most
/// of that, as they count each shape as if it had the node to itself.
pub const STRANDING: f64 = 6.0;

// Reservations.

/// Room may idle for a reservation for this share of the time that its job has waited.
pub const IDLE_ON_GUESSES: f64 = 0.2;
/// The same share with time limits, which let most of that room be backfilled.
pub const IDLE_ON_LIMITS: f64 = 0.6;
/// Seconds that are added to that wait, so that a cheap reservation is made at once.
pub const HEAD_START: f64 = 3600.0;
/// A factor. Room has idled for a reservation, so it goes to another job or node only if that is
/// this much better.
pub const CLEARLY_BETTER: f64 = 1.15;
/// Most runs are far shorter than their mean, so a job that is expected to last this many times
/// the gap in a reservation of the whole pool is backfilled. The multiple shrinks with the share of
/// the pool that is reserved, since a job that is kept out of a few nodes soon finds other room.
pub const BACKFILL_ON_GUESSES: f64 = 35.0;
/// The multiple with time limits, whatever the size of the reservation.
pub const BACKFILL_ON_LIMITS: f64 = 1.75;
/// Mean run times in which a node with eight pods should empty. A reservation waits this long for
/// progress, and from this age on it is backfilled less and less.
pub const EMPTYING: f64 = 3.0;

/// A share of the pool. In the long run, the reservations of one priority's gangs leave no more than
/// this idle while other jobs could use it. It is a bound, and was not fitted.
pub const MOST_IDLE: f64 = 0.2;

// Only under a policy that evicts.

/// A factor on a job's wait for a reservation. Without priority, what it starts may well be evicted.
pub const PATIENCE_WITH_EVICTION: f64 = 2.0;
/// A factor on the multiple for guesses, among jobs of one priority. Urgent jobs then wait mostly
/// for each other's reservations, and no longer for lower priorities.
pub const BACKFILL_WITH_EVICTION: f64 = 8.0;
