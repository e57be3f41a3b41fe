//! Turning the signs of a job's wait into a likely wait and a range, by how earlier estimates
//! fared.
//!
//! The logarithm of the wait is taken to be a weighted sum of the signs, and the range lies at two
//! offsets from that. Each start moves the weights and the offsets a little towards what happened.

use rustc_hash::FxHashMap;

use crate::engine::{
    model::{PodId, Time},
    tuning::{FIRST_OFFSETS, FIRST_WEIGHTS},
};

/// Waits count with a minute added, and relative to one of about 50 minutes.
const ADDED_SECONDS: f64 = 60.0;
const USUAL_LOG: f64 = 8.0;
/// A shorter wait does not count towards the likely one, which is for those who have to plan.
const SHORTEST_LESSON: f64 = 300.0;
/// The shares of the waits that should end before the range, and before its end. Starts come in
/// bunches, which makes the second fall short, so it aims above 9 in 10.
const SHARES: [f64; 2] = [0.1, 0.95];
const WEIGHT_STEP: f64 = 0.05;
const OFFSET_STEP: f64 = 0.01;

/// What is known of a job's wait when it is estimated.
#[derive(Debug, Clone, Copy)]
pub struct Signs {
    /// The seconds until its nodes should be free were it alone in the queue, and until its turn.
    pub alone: f64,
    pub in_turn: f64,
    /// The seconds that it should run, and that all jobs do.
    pub own_run: f64,
    pub mean_run: f64,
    /// Its priced requests and those of the whole queue, as shares of all that run.
    pub size: f64,
    pub queue: f64,
    pub has_reservation: bool,
}

#[derive(Debug, Clone)]
pub struct Starts {
    weights: [f64; 8],
    offsets: [f64; 2],
    /// The first estimate of each job that waits, and when that was made.
    open: FxHashMap<PodId, (Signs, Time)>,
}

impl Default for Starts {
    fn default() -> Self {
        Self { weights: FIRST_WEIGHTS, offsets: FIRST_OFFSETS, open: FxHashMap::default() }
    }
}

impl Starts {
    /// The seconds until the earliest, the likely and the latest start.
    pub fn waits(&self, signs: &Signs) -> [f64; 3] {
        let (likely, [early, late]) = (self.likely(signs), self.offsets);
        [early.min(0.0), 0.0, late.max(0.0)]
            .map(|it| ((likely + it + USUAL_LOG).exp() - ADDED_SECONDS).max(0.0))
    }

    pub fn note(&mut self, pod: PodId, signs: Signs, now: Time) {
        self.open.entry(pod).or_insert((signs, now));
    }

    /// Learns from a pod that has just started.
    pub fn learn(&mut self, pod: PodId, now: Time) {
        let Some((signs, since)) = self.open.remove(&pod) else { return };
        let (seconds, terms) = (now.seconds_since(since), signs.terms());
        let error = logarithm(seconds) - self.likely(&signs);
        for (offset, share) in self.offsets.iter_mut().zip(SHARES) {
            *offset += OFFSET_STEP * (share - f64::from(error <= *offset));
        }
        if seconds >= SHORTEST_LESSON {
            let step =
                WEIGHT_STEP * error.clamp(-1.0, 1.0) / terms.iter().map(|it| it * it).sum::<f64>();
            self.weights.iter_mut().zip(terms).for_each(|(weight, term)| *weight += step * term);
        }
    }

    pub fn forget(&mut self, pod: PodId) {
        self.open.remove(&pod);
    }

    /// The numbers to save, unless nothing has been learnt.
    pub fn saved(&self) -> Option<Vec<f64>> {
        (self.weights != FIRST_WEIGHTS).then(|| [&self.weights[..], &self.offsets].concat())
    }

    /// Whoever may write a status can put anything there, so what makes no sense is ignored.
    pub fn recall(&mut self, numbers: &[f64]) {
        if let Some((weights, &[early, late])) = numbers.split_first_chunk()
            && numbers.iter().all(|it| it.abs() < 100.0)
        {
            (self.weights, self.offsets) = (*weights, [early, late]);
        }
    }

    fn likely(&self, signs: &Signs) -> f64 {
        self.weights.iter().zip(signs.terms()).map(|(weight, term)| weight * term).sum()
    }
}

impl Signs {
    /// Each is near 0 for a usual job on a busy pool.
    fn terms(&self) -> [f64; 8] {
        let [alone, in_turn, own_run, mean_run] =
            [self.alone, self.in_turn, self.own_run, self.mean_run].map(logarithm);
        let [size, queue] = [self.size, self.queue].map(|share| share.clamp(1e-4, 1e3).ln());
        [
            alone,
            in_turn,
            own_run,
            mean_run,
            size + 3.0,
            self.has_reservation.into(),
            queue + 1.0,
            1.0,
        ]
    }
}

fn logarithm(seconds: f64) -> f64 {
    (seconds.min(1e9) + ADDED_SECONDS).ln() - USUAL_LOG
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn estimates_follow_the_waits_of_the_pool_and_outlast_a_restart() {
        let [alone, in_turn, own_run, mean_run] = [3600.0; 4];
        let signs = Signs {
            alone,
            in_turn,
            own_run,
            mean_run,
            size: 0.1,
            queue: 0.5,
            has_reservation: false,
        };
        let mut starts = Starts::default();
        assert!(starts.waits(&signs)[2] < 36_000.0 && starts.saved().is_none());
        for nth in 0..200 {
            starts.note(PodId(0, nth), signs, Time(0));
            starts.learn(PodId(0, nth), Time(0) + Duration::from_hours(10));
        }
        assert!((starts.waits(&signs)[1] / 36_000.0 - 1.0).abs() < 0.05);

        let mut restarted = Starts::default();
        restarted.recall(&[f64::NAN; 10]);
        assert_eq!(restarted.saved(), None);
        restarted.recall(&starts.saved().unwrap());
        assert_eq!(restarted.saved(), starts.saved());
    }
}
