//! The forecast, from past arrivals and runs: how many pods will arrive, and how many will end.

mod history;
mod lifetimes;
mod run_times;
mod starts;

use std::{sync::Arc, time::Duration};

pub use history::Arrivals;
use history::{ArrivalLog, REMEMBERED_ARRIVALS};
use lifetimes::Lifetimes;
pub use run_times::{RunRecord, RunTimeStats, RunTimes};
pub use starts::{Signs, Starts};

use super::{
    model::{Guess, PodClass, Profile, Time},
    tuning::{
        BURST_SECONDS, BURST_WEIGHT, DRIFT, GRACE, HORIZON, LONG_RUN, MOST_SAFETY, OUTLASTING,
        SILENCE,
    },
};

/// The fewest arrivals that say enough about a rate.
const SHORTEST_WINDOW: usize = 32;
/// How many standard deviations apart two rates must be to count as a change.
const SIGNIFICANT: f64 = 3.0;
/// The shortest silence and trend, in seconds. Shorter times show only the API server's pace.
const SHORTEST_SILENCE: f64 = 3.0;
const SHORTEST_TREND: f64 = 60.0;

#[derive(Debug, Clone, Default)]
pub struct Forecast {
    arrivals: ArrivalLog,
    /// The number of arrivals since the last silence.
    spell: usize,
    spell_began: Time,
    flow: Option<Flow>,
    pub runs: Lifetimes,
    pub run_times: RunTimes,
    pub starts: Starts,
    /// How long pods stay pending. A wait counts as ended only if the pod is withdrawn.
    pub waits: Lifetimes,
}

/// The arrival rate and related figures, as of the latest arrival.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Flow {
    /// How many of the latest arrivals came at one rate.
    pub window: usize,
    pub per_second: f64,
    /// The expected future rate, as a multiple of `per_second`.
    pub trend: f64,
    pub mean_run_seconds: f64,
    /// The time at which the flow counts as stopped, if nothing more arrives.
    pub until: Time,
}

/// The arrivals and completions that are expected within the horizon.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Outlook {
    /// The number of pods that arrive and still run at the horizon, with a safety margin.
    pub arrivals: f64,
    /// The share of running pods that end.
    pub ending: f64,
    /// The share of running pods that end in time to serve those arrivals, which can wait a little.
    pub ending_in_time: f64,
    /// The run time from which a pod pays its full opportunity cost. It is 0 until a pod has ended.
    pub long_run_seconds: f64,
}

impl Outlook {
    /// Whether enough pods end for it to be worth waiting for that.
    pub fn has_turnover(&self) -> bool {
        self.ending > DRIFT
    }
}

/// The part of a forecast that is saved across a restart.
#[derive(Debug, Clone, PartialEq)]
pub struct SavedForecast {
    pub classes: Vec<(Arc<PodClass>, usize)>,
    pub per_second: f64,
    pub mean_run_seconds: f64,
    pub ended: usize,
    pub flowing: bool,
}

impl Forecast {
    pub fn arrive(&mut self, class: Arc<PodClass>, now: Time) {
        if self.flow(now).is_none() {
            (self.spell, self.spell_began) = (0, now);
        }
        self.spell += 1;
        self.arrivals.push(class, now);
        self.flow = Some(self.measure_flow(now));
    }

    pub fn start_run(&mut self, run_record: &RunRecord, now: Time) {
        self.run_times.start(run_record, now);
        self.runs.start(now);
    }

    /// Stops counting a run, because it `ended` or because it is no longer observed.
    pub fn stop_run(&mut self, run_record: &RunRecord, ended: bool, now: Time) {
        self.run_times.stop(run_record, ended, now);
        self.runs.stop(ended, now);
    }

    /// Forgets past arrivals, when their values no longer apply.
    pub fn forget_arrivals(&mut self) {
        self.arrivals = ArrivalLog::default();
        self.flow = None;
    }

    /// The pod classes of the remembered arrivals, newest first.
    pub fn recent(&self) -> impl ExactSizeIterator<Item = &Arc<PodClass>> {
        self.arrivals.classes()
    }

    /// The remembered arrivals by pod class, the class that arrived last first.
    pub fn by_class(&self, now: Time) -> Vec<Arrivals> {
        self.arrivals.by_class(self.flow(now).map_or(0, |flow| flow.window.max(self.spell)))
    }

    pub fn flow(&self, now: Time) -> Option<Flow> {
        self.flow.filter(|flow| now < flow.until)
    }

    /// The mean run time of all pods, if one more were to end just now.
    pub fn mean_run_seconds(&self, now: Time) -> f64 {
        self.runs.least_mean_seconds(now).max(1.0)
    }

    /// How long a job should run, beyond the work that it has saved.
    pub fn guess(&self, profile: &Profile, now: Time) -> Guess {
        let (guess, saved) = (
            self.run_times.guess(profile, self.mean_run_seconds(now), now),
            profile.saved.as_secs_f64(),
        );
        Guess { seconds: (guess.seconds - saved).max(OUTLASTING * saved), ..guess }
    }

    /// The mean wait before a pod is withdrawn. It is infinite until one has been.
    fn patience_seconds(&self) -> f64 {
        self.waits.mean().map_or(f64::INFINITY, |it| it.as_secs_f64())
    }

    /// Whether pending pods are withdrawn sooner than the mean run ends.
    pub fn do_jobs_give_up(&self, now: Time) -> bool {
        self.patience_seconds() < self.mean_run_seconds(now)
    }

    /// The outlook now. `expected` is the policy's hint of how many pods arrive in one burst.
    pub fn outlook(&self, expected: Option<usize>, now: Time) -> Outlook {
        let Some(flow) = self.flow(now) else {
            return Outlook::default();
        };
        let with_safety = |pods: f64| pods + (2.0 * pods.sqrt()).min(MOST_SAFETY * pods);
        let to_come = if let Some(left) = expected.and_then(|it| it.checked_sub(self.spell)) {
            // A hint is followed only as far as the sample can show what the pods are like.
            with_safety((left as f64).min((2.0 * self.spell as f64).powi(2)))
        } else {
            let so_far = flow.per_second * now.seconds_since(self.spell_began);
            let so_far = so_far.max(flow.window as f64);
            so_far + BURST_WEIGHT * so_far.min(flow.per_second * BURST_SECONDS)
        };
        // Until a pod has ended, nothing says that any will.
        if self.runs.ended() == 0 {
            return Outlook { arrivals: to_come, ..Outlook::default() };
        }
        let per_run = flow.per_second * flow.trend * flow.mean_run_seconds;
        if per_run <= 0.0 {
            return Outlook::default();
        }
        let horizon = HORIZON.min(to_come / per_run);
        let can_wait = (self.patience_seconds() / (HORIZON * flow.mean_run_seconds)).min(1.0);
        let ending_within = |runs: f64| -(-runs).exp_m1();
        let ending = ending_within(horizon);
        let are_patient = self.waits.least_mean_seconds(now) > flow.mean_run_seconds;
        let long_run =
            if are_patient { LONG_RUN.max(self.run_times.skew(now).powi(2)) } else { 1.0 };
        Outlook {
            arrivals: with_safety(per_run * ending),
            ending,
            ending_in_time: ending_within(horizon * (1.0 + GRACE * can_wait)),
            long_run_seconds: long_run * flow.mean_run_seconds,
        }
    }

    /// The state to save: the commonest pod classes of the current flow, and its rates.
    pub fn memory(&self, most_classes: usize, now: Time) -> Option<SavedForecast> {
        let flow = self.flow?;
        let mut window: Vec<&Arc<PodClass>> = self.recent().take(flow.window).collect();
        window.sort_unstable();
        let mut classes: Vec<_> =
            window.chunk_by(|a, b| a == b).map(|it| (it[0].clone(), it.len())).collect();
        classes.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        classes.truncate(most_classes);
        Some(SavedForecast {
            classes,
            per_second: flow.per_second,
            mean_run_seconds: flow.mean_run_seconds,
            ended: self.runs.ended(),
            flowing: now < flow.until,
        })
    }

    /// Restores a saved forecast as synthetic arrivals, evenly mixed and evenly spaced up to now.
    pub fn recall(&mut self, memory: &SavedForecast, now: Time) {
        let mut mixed: Vec<(f64, &Arc<PodClass>)> = (memory.classes.iter())
            .flat_map(|(class, count)| {
                (0..*count).map(move |i| ((i as f64 + 0.5) / *count as f64, class))
            })
            .take(REMEMBERED_ARRIVALS)
            .collect();
        mixed.sort_by(|a, b| a.0.total_cmp(&b.0));
        let ago = |nth: usize| Time::from_seconds(now.seconds() - nth as f64 / memory.per_second);
        self.arrivals = ArrivalLog::default();
        for (nth, &(_, class)) in mixed.iter().enumerate().rev() {
            self.arrivals.push(class.clone(), ago(nth));
        }
        self.spell_began = now;
        self.runs.recall(memory.ended, memory.mean_run_seconds, now);
        self.flow = (!mixed.is_empty()).then(|| self.measure_flow(now));
        if let Some(flow) = self.flow.as_mut().filter(|_| !memory.flowing) {
            flow.until = now;
        }
    }

    fn measure_flow(&self, now: Time) -> Flow {
        let count = self.arrivals.len();
        let nth_latest = |nth: usize| self.arrivals.time_of_latest(nth);
        // A second is added to every span, as many pods can share one instant.
        let span =
            |newer: usize, older: usize| nth_latest(newer).seconds_since(nth_latest(older)) + 1.0;

        // The window doubles for as long as the older arrivals came at the same rate.
        let mut window = SHORTEST_WINDOW.min(count);
        while window < count {
            let older = window.min(count - window);
            let (new_span, old_span) = (span(1, window), span(window, window + older));
            let margin = (SIGNIFICANT * (1.0 / window as f64 + 1.0 / older as f64).sqrt()).exp();
            // Times may be whole seconds, so each span gets the benefit of the doubt.
            let slower = |(a, a_span): (usize, f64), (b, b_span): (usize, f64)| {
                (a_span - 2.0) / a as f64 > margin * b_span / b as f64
            };
            let (new, old) = ((window, new_span), (older, old_span));
            if slower(new, old) || slower(old, new) {
                break;
            }
            window += older;
        }

        let mut gaps: Vec<f64> = (1..window.min(64)).map(|nth| span(nth, nth + 1) - 1.0).collect();
        gaps.sort_by(f64::total_cmp);
        let usual_gap = if gaps.len() < 4 { 0.0 } else { gaps[(gaps.len() - 1) * 9 / 10] };
        let seconds = span(1, window);
        let mean_age = (self.arrivals.mean_age_seconds(window) + 0.5) / seconds;
        Flow {
            trend: if seconds > SHORTEST_TREND { trend(mean_age, window as f64) } else { 1.0 },
            window,
            per_second: window as f64 / seconds,
            mean_run_seconds: self.runs.least_mean_seconds(now),
            until: now
                + Duration::from_secs((SILENCE * usual_gap).max(SHORTEST_SILENCE).ceil() as u64),
        }
    }
}

/// The trend of the rate, from the mean age of arrivals as a share of their window. Under a rising
/// rate they crowd towards its end. A slope that chance would explain counts for nothing.
fn trend(mean_age: f64, count: f64) -> f64 {
    let slope = 12.0 * (0.5 - mean_age);
    let variance = 12.0 / count;
    let trust = (1.0 - 2.0 * variance / slope.powi(2)).max(0.0);
    (1.0 + trust * slope).clamp(0.5, 1.5)
}
