//! What stopping a run costs, and when that is least. Costs are in priced requests times seconds.

use smallvec::SmallVec;

use super::grounds::{Claim, Taker};
use crate::engine::{
    jobs::StoppablePod,
    model::{Grounds, Time},
    tuning::{GUARANTEE_WAITS, WASTE},
};

/// What it costs to stop these pods for the job at the best moment, and that moment: now, or just
/// after one of their checkpoints. The job's wait until then counts too.
pub fn least(runs: &[&StoppablePod], taker: &Taker, now: Time) -> (f64, Time) {
    let (price, value) =
        runs.iter().fold((0.0, 0.0), |sum, it| (sum.0 + it.price, sum.1 + it.value));
    // A second of the job's wait, as so much of the victims' work.
    let impatience = taker.value * price / f64::max(value, f64::MIN_POSITIVE) / WASTE;
    let cost_at = |time: Time| {
        // Even a run that has only just begun, or costs nothing, is better left alone.
        let setbacks =
            runs.iter().map(|run| (run.price + f64::EPSILON) * (run.setback_at(time) + 1.0));
        (setbacks.sum::<f64>() + impatience * time.seconds_since(now), time)
    };
    let mut saves: SmallVec<[Time; 8]> = runs
        .iter()
        .filter_map(|run| run.next_save(now))
        .filter(|&it| taker.claim == Claim::Gain || it <= taker.first_seen + GUARANTEE_WAITS)
        .collect();
    saves.sort_unstable();
    saves.dedup();
    saves
        .into_iter()
        .map(cost_at)
        .fold(cost_at(now), |best, it| if it.0 < best.0 { it } else { best })
}

/// The last moment until which the job waits for a victim to end.
pub fn latest(taker: &Taker) -> Time {
    if taker.claim.takes_back() || taker.claim == Claim::Window {
        taker.first_seen + GUARANTEE_WAITS
    } else {
        Time::MAX
    }
}

/// What victims of this price lose by waiting while the job runs, as so much lost work.
pub fn of_waiting(price: f64, grounds: Grounds, taker: &Taker) -> f64 {
    if taker.claim != Claim::Gain || grounds == Grounds::Move {
        0.0
    } else {
        price * taker.seconds / WASTE
    }
}
