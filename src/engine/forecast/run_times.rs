//! Run-time estimates for jobs: by owner and size, or by owner and time limit if they have one.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use crate::engine::{
    model::{Guess, Profile, Time},
    tuning::{FULL_SKILL, NO_SKILL, PRIOR_RUNS, REMEMBERED_RUNS, USUAL_SHARE_OF_LIMIT},
};

/// The id of a pseudo-class that records the logarithm of how many times shorter each run was than
/// the mean of similar earlier runs. Unlike 0, it is no likelier to be a digest than any other id.
const SKEW: u64 = u64::MAX;
/// The id of a pseudo-class that records how well guesses have told short runs from long ones, from
/// 0 for always wrong to 1 for always right.
const SKILL: u64 = u64::MAX - 1;
/// The most classes that are kept with no running pod.
const MOST_IDLE_CLASSES: usize = 8192;

#[derive(Debug, Clone, Default)]
pub struct RunTimes {
    classes: FxHashMap<u64, RunClass>,
    /// How many classes were left when idle ones were last forgotten.
    kept: usize,
    ends: u64,
    /// The latest run to end: the logarithm of its relative guess, and its seconds.
    latest: Option<(f64, f64)>,
}

/// Run-time statistics of one class's finished runs. Runs are counted in jobs, and decay.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct RunTimeStats {
    pub runs: f64,
    /// The sum of their lengths: in seconds, or as shares of their limits for a class of limits.
    pub length: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct RunClass {
    finished: RunTimeStats,
    pods: usize,
    /// The length of the unfinished runs as of `read_at`, and what each second adds to it.
    unfinished: f64,
    per_second: f64,
    read_at: Time,
    /// The serial number of the latest run to end in this class.
    last_end: u64,
}

/// One pod's part in its job's run.
#[derive(Debug, Clone, Copy)]
pub struct RunRecord {
    pub profile: Profile,
    /// The reciprocal of the number of pods in its job.
    pub weight: f64,
    pub started: Time,
    /// The job's guess when it started, over the pool's mean at that time.
    pub relative_guess: f64,
}

impl RunTimes {
    /// Estimates a job's run time. `pool_mean` is the estimate for a job of which nothing is known.
    pub fn guess(&self, profile: &Profile, pool_mean: f64, now: Time) -> Guess {
        let refine = |wider: f64, id: u64| {
            self.classes.get(&id).map_or(wider, |class| class.mean(wider, now))
        };
        let Some(limit) = profile.limit_seconds() else {
            let seconds = profile.classes_by_size().fold(pool_mean, refine);
            return Guess { seconds: seconds.max(1.0), ..Guess::default() };
        };
        let [like_limits, all_of_owner] = profile.wide_classes_by_limit();
        // An owner that overstays is doubted whatever limit it states, and spoils nobody else's.
        let share = match refine(USUAL_SHARE_OF_LIMIT, all_of_owner) {
            overstay @ 1.0.. => overstay,
            _ => refine(USUAL_SHARE_OF_LIMIT, like_limits).min(1.0),
        };
        let share = profile.own_classes_by_limit().fold(share, refine);
        // A limit says little of an end that comes long before it, or after it.
        let trust = (share / USUAL_SHARE_OF_LIMIT).min(2.0 - share).clamp(0.0, 1.0);
        // Many short runs can dilute those means, but not the capacity that was used beyond limits.
        let excess = refine(1.0, profile.class_of_overstays()) - 1.0;
        let distrust = excess.clamp(0.0, 1.0);
        let if_silent = || profile.classes_by_size().fold(pool_mean, refine);
        let least = if excess > 0.0 { (excess * limit).max(distrust * if_silent()) } else { 0.0 };
        Guess {
            seconds: (share * limit).max(least).max(1.0),
            trust: trust.min(1.0 - distrust),
            distrust,
        }
    }

    /// How many runs with a time limit the job's namespace has finished. Older ones count for less.
    pub fn runs_with_limits(&self, profile: &Profile) -> f64 {
        let [_, all_of_owner] = profile.wide_classes_by_limit();
        self.classes.get(&all_of_owner).map_or(0.0, |class| class.finished.runs)
    }

    /// How many times shorter the usual run is than the mean of like runs. It is 1 where runs are
    /// alike, and large where a few long ones make up the mean.
    pub fn skew(&self, now: Time) -> f64 {
        self.classes.get(&SKEW).map_or(0.0, |class| class.mean(0.0, now)).exp()
    }

    /// From 0 to 1, how far guesses have told short runs from long ones. It starts at 1, and soon falls
    /// to 0 where they are all alike, or differ only by chance.
    pub fn skill(&self, now: Time) -> f64 {
        let prior = f64::midpoint(1.0, FULL_SKILL);
        let lead =
            2.0 * self.classes.get(&SKILL).map_or(prior, |class| class.mean(prior, now)) - 1.0;
        ((lead - NO_SKILL) / (FULL_SKILL - NO_SKILL)).clamp(0.0, 1.0)
    }

    pub fn start(&mut self, run_record: &RunRecord, now: Time) {
        if self.classes.len() >= self.kept + MOST_IDLE_CLASSES / 2 {
            self.forget_idle_classes();
        }
        for (id, unit) in run_record.classes() {
            let class = self.classes.entry(id).or_default();
            class.pods += 1;
            class.count(run_record.weight / unit, run_record.began(), now);
        }
    }

    /// Stops counting a run, because it `ended` or because it is no longer observed.
    pub fn stop(&mut self, run_record: &RunRecord, ended: bool, now: Time) {
        let seconds = now.seconds_since(run_record.began());
        if ended {
            self.ends += 1;
            let excess =
                self.finished_mean(&run_record.profile).map_or(1.0, |it| it / seconds.max(1.0));
            let skew = self.classes.entry(SKEW).or_default();
            skew.finished.learn(excess.ln(), run_record.weight);
            skew.last_end = self.ends;
            self.score_guess(run_record, seconds);
            self.score_limit(run_record, seconds);
        }
        for (id, unit) in run_record.classes() {
            let Some(class) = self.classes.get_mut(&id) else { continue };
            class.count(-run_record.weight / unit, run_record.began(), now);
            class.pods = class.pods.saturating_sub(1);
            if class.pods == 0 {
                // Rounding errors would otherwise pile up for ever.
                (class.unfinished, class.per_second) = (0.0, 0.0);
            }
            if ended {
                class.finished.learn(seconds / unit, run_record.weight);
                class.last_end = self.ends;
            }
        }
    }

    /// The statistics to save, of the `most` classes in which a run ended last, the latest first.
    /// Unfinished runs are left out, since they can be counted again.
    pub fn all_stats(&self, most: usize) -> Vec<(u64, RunTimeStats)> {
        let mut classes: Vec<_> =
            self.classes.iter().filter(|(_, class)| class.finished.runs > 0.0).collect();
        classes.sort_unstable_by_key(|&(&id, class)| (Reverse(class.last_end), id));
        classes.into_iter().take(most).map(|(&id, class)| (id, class.finished)).collect()
    }

    /// Restores the run-time statistics that an earlier process saved.
    pub fn recall(&mut self, all_stats: &[(u64, RunTimeStats)]) {
        for &(id, stats) in all_stats.iter().take(MOST_IDLE_CLASSES / 2).rev() {
            self.ends += 1;
            let class = self.classes.entry(id).or_default();
            (class.finished, class.last_end) = (stats, self.ends);
        }
    }

    /// The mean of finished runs, in the narrowest class that has any. Unlike a guess, it is not
    /// too long while most runs have yet to end.
    fn finished_mean(&self, profile: &Profile) -> Option<f64> {
        let all_stats = profile.classes_by_size().filter_map(|id| self.classes.get(&id));
        let RunTimeStats { runs, length } =
            all_stats.map(|it| it.finished).filter(|it| it.runs >= 1.0).last()?;
        Some((length / runs).max(1.0))
    }

    /// Compares a run with the one that ended before it. The further apart their guesses were, up to a
    /// factor of e, the more it counts that they were in the right order or the wrong one.
    fn score_guess(&mut self, run: &RunRecord, seconds: f64) {
        let guess = run.relative_guess.ln();
        let Some((other_guess, other_seconds)) = self.latest.replace((guess, seconds)) else {
            return;
        };
        let order = f64::from(seconds.total_cmp(&other_seconds) as i8);
        let skill = self.classes.entry(SKILL).or_default();
        skill
            .finished
            .learn(f64::midpoint(1.0, order * (guess - other_guess).clamp(-1.0, 1.0)), run.weight);
        skill.last_end = self.ends;
    }

    /// Records how many times its limit a run has taken, or 1 if it kept that. It weighs as much as
    /// the priced hours that it ran, so trust is earned back only by honest work.
    fn score_limit(&mut self, run: &RunRecord, seconds: f64) {
        let Some(limit) = run.profile.limit_seconds() else { return };
        let hours = run.weight * run.profile.price.0 * seconds / 3600.0;
        let class = self.classes.entry(run.profile.class_of_overstays()).or_default();
        class.finished.learn((seconds / limit).max(1.0), hours.min(REMEMBERED_RUNS));
        class.last_end = self.ends;
    }

    fn forget_idle_classes(&mut self) {
        let idle = self.classes.iter().filter(|(_, class)| class.pods == 0);
        let mut idle: Vec<(u64, u64)> = idle.map(|(&id, class)| (class.last_end, id)).collect();
        idle.sort_unstable();
        for (_, id) in idle.into_iter().rev().skip(MOST_IDLE_CLASSES / 2) {
            self.classes.remove(&id);
        }
        self.kept = self.classes.len();
    }
}

impl RunRecord {
    /// When the job would have begun, had it done its saved work in this run.
    fn began(&self) -> Time {
        Time(self.started.0.saturating_sub(self.profile.saved.as_millis() as i64))
    }
    /// Each class that the run counts in, with the seconds that make a length of 1 there.
    fn classes(&self) -> impl Iterator<Item = (u64, f64)> {
        let by_limit = self.profile.limit_seconds().into_iter().flat_map(|limit| {
            let wide = self.profile.wide_classes_by_limit().into_iter();
            wide.chain(self.profile.own_classes_by_limit()).map(move |id| (id, limit))
        });
        self.profile.classes_by_size().map(|id| (id, 1.0)).chain(by_limit)
    }
}

impl RunTimeStats {
    fn learn(&mut self, length: f64, weight: f64) {
        self.runs += weight * (1.0 - self.runs / REMEMBERED_RUNS);
        self.length = (self.length + weight * (length - self.length / REMEMBERED_RUNS)).max(0.0);
    }
}

impl RunClass {
    /// The mean length of a run. With few runs it is near the mean of the `wider` class.
    fn mean(&self, wider: f64, now: Time) -> f64 {
        (self.finished.length + self.unfinished_at(now) + PRIOR_RUNS * wider)
            / (self.finished.runs + PRIOR_RUNS)
    }

    fn unfinished_at(&self, now: Time) -> f64 {
        (self.unfinished + self.per_second * now.seconds_since(self.read_at)).max(0.0)
    }

    /// Adds an unfinished run, or with a negative rate takes it off.
    fn count(&mut self, per_second: f64, since: Time, now: Time) {
        self.unfinished = self.unfinished_at(now) + per_second * now.seconds_since(since);
        self.per_second += per_second;
        self.read_at = now;
    }
}
