//! Adaptive's tuned constants. `docs/algorithms.md` has the rule that they serve. Limits on size
//! and tests of significance are not tuned, and stand beside the code that they protect.

use std::time::Duration;

// Run times.

/// The weight, in runs, of the wider class's mean as a prior for a class's run time.
pub const PRIOR_RUNS: f64 = 2.0;
/// The number of runs that a mean remembers. Run times have a long tail, so it has to be many.
pub const REMEMBERED_RUNS: f64 = 256.0;
/// The least time that a run is expected to go on, as a share of its age, given that long tail.
pub const OUTLASTING: f64 = 0.5;
/// Older lifetimes count for less once this many have ended.
pub const REMEMBERED_ENDS: f64 = 512.0;
/// The prior for the share of its limit that a job uses. With nothing known, any is as likely.
pub const USUAL_SHARE_OF_LIMIT: f64 = 0.5;

// The order of the queue.

/// How far guesses must lead chance, in putting two runs in the right order, to count at all and to
/// count in full. Always right is a lead of 1.
pub const NO_SKILL: f64 = 0.02;
pub const FULL_SKILL: f64 = 0.04;
/// The unit, in mean run times, of the wait with whose square root a job's merit grows.
pub const SENIORITY: f64 = 1.0;
/// The wait after which a time limit costs a job's reservation nothing, as a multiple of the run
/// time that would have been guessed without it.
pub const HONESTY_AFTER: f64 = 3.0;
/// The wait, in mean run times, at which a job's merit has doubled. It then rises steeply. Any
/// sooner, and short jobs would pay for it on every busy day.
pub const STARVING: f64 = 80.0;

// The forecast.

/// How far the forecast looks ahead, in mean run times. Capacity kept for longer mostly idles.
pub const HORIZON: f64 = 0.3;
/// How far past the horizon, as a share of it, freed capacity still serves pods that can wait.
pub const GRACE: f64 = 0.3;
/// The seconds at the start of a flow that count extra. A flow is expected to go on for as long
/// again as it has, but a burst fills a pool before it shows its size.
pub const BURST_SECONDS: f64 = 180.0;
/// The extra weight of the arrivals within [`BURST_SECONDS`].
pub const BURST_WEIGHT: f64 = 4.0;
/// The multiple of the 90th-percentile gap that ends a flow. One steady gap in 10,000 is that long.
pub const SILENCE: f64 = 4.0;
/// The largest safety margin, as a share of the arrivals. Running out of capacity costs more than
/// having some left, so two standard deviations are added, but uncapped they idle a small pool.
pub const MOST_SAFETY: f64 = 0.12;
/// The relative change after which prices and reservations are recomputed.
pub const DRIFT: f64 = 0.04;

// Holding and placing.

/// The factor by which each spare slot cuts the risk, as arrivals and ends race for slots.
pub const RISK_PER_SPARE_SLOT: f32 = 0.2;
/// A pod within this fraction of a price counts as meeting it, because merging blurs values.
pub const BLUR: f64 = 0.003;
/// The run time, in mean run times, from which a job pays its full opportunity cost where jobs are
/// seen to wait and not give up. There a hold only moves waiting to another job.
pub const LONG_RUN: f64 = 3.0;
/// The cost, in whole nodes, of being the one pod that keeps a node from emptying.
pub const PROLONGING: f64 = 6.0;
/// The cost, in pods of average value, of stranding a device that pods share. Slots alone miss most
/// of that, as they count each shape as if it had the node to itself.
pub const STRANDING: f64 = 6.0;

// Reservations.

/// How long capacity may idle for a reservation, as a share of the time that its job has waited.
pub const IDLE_ON_GUESSES: f64 = 0.1;
/// Replaces [`IDLE_ON_GUESSES`] where guesses are worthless. It only keeps large jobs from starving.
pub const IDLE_WITHOUT_SKILL: f64 = 0.02;
/// Replaces [`IDLE_ON_GUESSES`] with time limits, which let most of that capacity be backfilled.
pub const IDLE_ON_LIMITS: f64 = 0.6;
/// The seconds that are added to a job's wait, so that a cheap reservation is made at once.
pub const HEAD_START: f64 = 3600.0;
/// The factor by which another job or node must be better for a reservation to move to it, since
/// capacity has already idled for the reservation.
pub const CLEARLY_BETTER: f64 = 1.15;
/// The longest expected run that is backfilled into a reservation of the whole pool, as a multiple
/// of the gap. Most runs are far shorter than their mean. The multiple shrinks with the share of
/// the pool that is reserved, since a job that is kept off a few nodes soon finds others.
pub const BACKFILL_ON_GUESSES: f64 = 35.0;
/// Replaces [`BACKFILL_ON_GUESSES`] with time limits, whatever the size of the reservation.
pub const BACKFILL_ON_LIMITS: f64 = 1.75;
/// The time, in mean run times, in which a node with eight pods should empty. A reservation waits
/// this long for progress, and from this age on it is backfilled less and less.
pub const EMPTYING: f64 = 3.0;

/// The largest share of the pool that the reservations of one priority's gangs leave idle in the
/// long run, while other jobs could use it. It is a bound, and was not fitted.
pub const MOST_IDLE: f64 = 0.2;

// Only under a policy that evicts.

/// A factor on [`BACKFILL_ON_GUESSES`] among jobs of one priority. Urgent jobs then wait mostly for
/// each other's reservations, and no longer for lower priorities.
pub const BACKFILL_WITH_EVICTION: f64 = 8.0;

/// The longest that a job with a guarantee or a higher priority waits for a victim to save its
/// work, and the first for one to end.
pub const GUARANTEE_WAITS: Duration = Duration::from_mins(10);

/// How long a gang that has lost a member beyond its size goes without growing. Each change of its
/// size restarts its workers.
pub const STAYS_SHRUNK: Duration = Duration::from_mins(15);

// Only under a policy that pauses.

/// The least that a job works between pauses, as a multiple of its restart cost.
pub const USEFUL_RUN: f64 = 5.0;
/// How many times longer than a waiting job a run must be expected to go on, to be paused for it.
pub const FAR_LONGER: f64 = 4.0;
/// How many times smaller than a waiting job a run must be, to be paused for having passed it.
pub const FAR_SMALLER: f64 = 8.0;
/// How many times more an hour of lost work counts than an hour of waiting. It holds up other jobs
/// too.
pub const WASTE: f64 = 3.0;
/// What any job's wait counts for beyond its own size, in nodes. Without it, many small jobs would
/// be paused for each large one.
pub const ANY_WAIT: f64 = 1.0;

// Expected starts.

/// The weights of the signs of a wait, and the offsets of its range, before a pool has shown its
/// own.
pub const FIRST_WEIGHTS: [f64; 8] = [0.12, 0.43, 0.11, 0.13, 0.08, -0.28, 0.11, -0.14];
pub const FIRST_OFFSETS: [f64; 2] = [-2.5, 1.8];
