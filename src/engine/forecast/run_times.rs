//! How long jobs run, by owner and size, and how far each owner's time limits can be trusted.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use crate::engine::{
    model::{Guess, Profile, Time},
    tuning::{PRIOR_RUNS, REMEMBERED_LIMITS, REMEMBERED_RUNS, USUAL_SHARE_OF_LIMIT},
};

/// Past this many classes, the half that have been idle longest are forgotten.
const MOST_CLASSES: usize = 8192;
/// The class of all jobs.
const POOL: u64 = 0;
const SHORTEST_GUESS: f64 = 1.0;

#[derive(Debug, Clone, Default)]
pub struct RunTimes {
    classes: FxHashMap<u64, Class>,
    ends: u64,
}

/// What the finished runs of one class have shown. Runs are counted in jobs, and fade.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Lesson {
    pub runs: f64,
    pub seconds: f64,
    /// Those that had a time limit, and the shares of their limits that they used, summed.
    pub limited: f64,
    pub shares: f64,
    /// Of those, the ones that their limit foretold better than their class did.
    pub foretold: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Class {
    lesson: Lesson,
    pods: usize,
    seconds: Meter,
    shares: Meter,
    /// The number of the last end in this class.
    last_end: u64,
}

/// Sums what the unfinished runs have used so far.
#[derive(Debug, Clone, Copy, Default)]
struct Meter {
    total: f64,
    per_second: f64,
    read_at: Time,
}

/// One pod's part in a run.
#[derive(Debug, Clone, Copy)]
pub struct Stint {
    pub profile: Profile,
    /// One over the size of its job.
    pub weight: f64,
    pub started: Time,
}

impl RunTimes {
    /// Between what the job's class has shown and what its limit suggests, as far as that is trusted.
    pub fn guess(&self, profile: &Profile, now: Time) -> Guess {
        let (by_class, by_limit) = self.guesses(profile, now);
        let trust = by_limit.map_or(0.0, |_| self.trust(profile));
        let seconds = by_limit.map_or(by_class, |it| by_class * (it / by_class).powf(trust));
        Guess { seconds, trust }
    }

    /// Over all jobs, if one more were to end just now.
    pub fn mean_seconds(&self, now: Time) -> f64 {
        let mean = |it: &Class| (it.lesson.seconds + it.seconds.at(now)) / (it.lesson.runs + 1.0);
        self.classes.get(&POOL).map_or(0.0, mean).max(SHORTEST_GUESS)
    }

    pub fn start(&mut self, stint: &Stint, now: Time) {
        if self.classes.len() >= MOST_CLASSES {
            self.forget_idle_classes();
        }
        for class in [POOL].into_iter().chain(stint.profile.classes()) {
            let class = self.classes.entry(class).or_default();
            class.pods += 1;
            class.meter(stint, 1.0, now);
        }
    }

    /// It stops counting, because it `ended` or because it passed out of sight.
    pub fn stop(&mut self, stint: &Stint, ended: bool, now: Time) {
        let seconds = now.seconds_since(stint.started).max(SHORTEST_GUESS);
        let (by_class, by_limit) = self.guesses(&stint.profile, now);
        // The less likely the run is under a mean, the larger this is.
        let error = |guess: f64| seconds / guess + guess.ln();
        let is_foretold = by_limit.is_some_and(|by_limit| error(by_limit) < error(by_class));
        self.ends += u64::from(ended);
        for class in [POOL].into_iter().chain(stint.profile.classes()) {
            let Some(class) = self.classes.get_mut(&class) else { continue };
            class.meter(stint, -1.0, now);
            class.pods = class.pods.saturating_sub(1);
            if class.pods == 0 {
                // Rounding errors would otherwise pile up for ever.
                (class.seconds, class.shares) = Default::default();
            }
            if ended {
                class.lesson.learn(stint, seconds, is_foretold);
                class.last_end = self.ends;
            }
        }
    }

    /// Those of the classes in which a run ended last. Unfinished runs can be counted again.
    pub fn lessons(&self, most: usize) -> Vec<(u64, Lesson)> {
        let mut classes: Vec<_> = self.classes.iter().filter(|it| it.1.lesson.runs > 0.0).collect();
        classes.sort_unstable_by_key(|&(&id, class)| (Reverse(class.last_end), id));
        classes.truncate(most);
        classes.sort_unstable_by_key(|&(&id, _)| id);
        classes.into_iter().map(|(&id, class)| (id, class.lesson)).collect()
    }

    /// Takes up the lessons of an earlier process.
    pub fn recall(&mut self, lessons: &[(u64, Lesson)]) {
        for &(id, lesson) in lessons.iter().take(MOST_CLASSES) {
            self.classes.entry(id).or_default().lesson = lesson;
        }
    }

    /// By the mean of the job's narrowest class, and by its owner's usual share of a limit. A class
    /// with few runs is taken to be like the next wider one.
    fn guesses(&self, profile: &Profile, now: Time) -> (f64, Option<f64>) {
        let classes = profile.classes().filter_map(|id| self.classes.get(&id));
        let by_class = classes.fold(self.mean_seconds(now), |wider, class| {
            mean(class.lesson.seconds + class.seconds.at(now), class.lesson.runs, wider)
        });
        let by_class = by_class.max(SHORTEST_GUESS);
        let Some(limit) = limit_of(profile) else { return (by_class, None) };
        // No owner's share stands in for another's, or one who lies would spoil the limits of all.
        let share = self.classes.get(&profile.namespace).map_or(USUAL_SHARE_OF_LIMIT, |it| {
            mean(it.lesson.shares + it.shares.at(now), it.lesson.limited, USUAL_SHARE_OF_LIMIT)
        });
        (by_class.min(limit * share.max(1.0)), Some((limit * share).max(SHORTEST_GUESS)))
    }

    fn trust(&self, profile: &Profile) -> f64 {
        let classes = [POOL, profile.namespace].into_iter().filter_map(|id| self.classes.get(&id));
        classes.fold(0.5, |wider, it| mean(it.lesson.foretold, it.lesson.limited, wider))
    }

    fn forget_idle_classes(&mut self) {
        let idle = self.classes.iter().filter(|(_, class)| class.pods == 0);
        let mut idle: Vec<(u64, u64)> = idle.map(|(&id, class)| (class.last_end, id)).collect();
        idle.sort_unstable();
        for (_, id) in idle.into_iter().take(MOST_CLASSES / 2) {
            self.classes.remove(&id);
        }
    }
}

impl Lesson {
    fn learn(&mut self, stint: &Stint, seconds: f64, is_foretold: bool) {
        let add = |sum: &mut f64, amount: f64, memory: f64| {
            *sum += stint.weight * (amount - *sum / memory);
        };
        add(&mut self.runs, 1.0, REMEMBERED_RUNS);
        add(&mut self.seconds, seconds, REMEMBERED_RUNS);
        if let Some(limit) = limit_of(&stint.profile) {
            add(&mut self.limited, 1.0, REMEMBERED_LIMITS);
            add(&mut self.shares, seconds / limit, REMEMBERED_LIMITS);
            add(&mut self.foretold, is_foretold.into(), REMEMBERED_LIMITS);
        }
    }
}

impl Class {
    /// Adds a run to the meters, or with a `sign` of -1 takes it off.
    fn meter(&mut self, stint: &Stint, sign: f64, now: Time) {
        let weight = sign * stint.weight;
        self.seconds.add(weight, stint.started, now);
        if let Some(limit) = limit_of(&stint.profile) {
            self.shares.add(weight / limit, stint.started, now);
        }
    }
}

impl Meter {
    fn at(&self, now: Time) -> f64 {
        (self.total + self.per_second * now.seconds_since(self.read_at)).max(0.0)
    }

    fn add(&mut self, per_second: f64, since: Time, now: Time) {
        self.total = self.at(now) + per_second * now.seconds_since(since);
        self.per_second += per_second;
        self.read_at = now;
    }
}

fn limit_of(profile: &Profile) -> Option<f64> {
    profile.limit.map(|limit| limit.as_secs_f64().max(SHORTEST_GUESS))
}

fn mean(sum: f64, count: f64, prior: f64) -> f64 {
    (sum + PRIOR_RUNS * prior) / (count + PRIOR_RUNS)
}
