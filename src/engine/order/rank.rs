//! The rank of a waiting job.

use std::cmp::Reverse;

use ordered_float::OrderedFloat;

use crate::engine::{
    calendar::Candidate,
    jobs::{ClassKey, HoldExemption, JobClass, Lane, PendingPod},
    model::{Guess, Models, WeightedUsage},
    tuning::{CLEARLY_BETTER, HONESTY_AFTER, SENIORITY, STARVING},
    view::PoolView,
};

/// The place of a class in the queue, by its first job. The greatest goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct QueueRank {
    is_guaranteed: bool,
    priority: i32,
    /// Unset for a pod that its gang can do without.
    is_needed: bool,
    pub usage: Reverse<OrderedFloat<f64>>,
    /// Set for a preemptor, and for a pod whose group or gang has started.
    exemption: Option<HoldExemption>,
    merit: OrderedFloat<f64>,
    arrival: Reverse<u64>,
}

/// What the first job of a class has to say for itself within its priority.
#[derive(Debug, Clone, Copy)]
pub struct Urgency {
    pub usage: WeightedUsage,
    /// Its value for its capacity and time, which grows with its wait. Within a team, the highest goes
    /// first. So a job that seems a little shorter passes only those that have waited a little longer.
    pub merit: f64,
    /// A factor of the merit. It is 1 until the job has waited far longer than jobs run.
    pub ageing: f64,
    /// The factor that in time gives the job's reservation the merit which it would have had without a
    /// time limit. Otherwise, to state a long one would let short jobs pass it for days.
    for_honesty: f64,
    /// How long the job should run.
    pub seconds: f64,
}

impl Urgency {
    pub fn of(key: &ClassKey, first: Option<&PendingPod>, view: &PoolView) -> Self {
        let (forecast, now) = (view.forecast, view.now);
        let mean_run_seconds = forecast.mean_run_seconds(now);
        let usage = usage_of(key.profile.namespace, view);
        let waited = first.map_or(0.0, |first| now.seconds_since(first.history.first_seen));
        let ageing = 1.0 + (waited / (STARVING * mean_run_seconds)).powi(4);
        // A guess counts only as far as guesses have been right, or as it rests on how limits were
        // kept.
        let skill = forecast.run_times.skill(now);
        let length_of = |Guess { seconds, trust, distrust }| {
            (seconds / mean_run_seconds).powf(skill + (1.0 - skill) * trust.max(distrust))
        };
        let guess = forecast.guess(&key.profile, now);
        let (size, length) = (key.profile.price.0.max(f64::EPSILON), length_of(guess));
        // Where jobs give up, to let one wait its way forward would only lose a more valuable one.
        let is_a_queue = forecast.runs.ended() > 0 && !forecast.do_jobs_give_up(now);
        let seniority =
            if is_a_queue { (1.0 + waited / (SENIORITY * mean_run_seconds)).sqrt() } else { 1.0 };
        let for_honesty = key.profile.limit.map_or(1.0, |_| {
            let if_silent = length_of(forecast.guess(&key.profile.without_limit(), now));
            let earned = waited / (HONESTY_AFTER * mean_run_seconds * if_silent);
            (length / if_silent).max(1.0).powf(earned.min(1.0))
        });
        let merit = key.class.value.0 / (size * length) * ageing * seniority;
        Self { usage, merit, ageing, for_honesty, seconds: guess.seconds }
    }

    /// Capacity has idled for a job with a reservation, so only a clearly better one goes first.
    pub fn holding_a_reservation(self) -> Self {
        let usage = WeightedUsage { level: self.usage.level / CLEARLY_BETTER, ..self.usage };
        Self { usage, merit: CLEARLY_BETTER * self.merit * self.for_honesty, ..self }
    }
}

/// The rank of a class. `None` if no job is left in it.
pub fn rank(key: &ClassKey, view: &PoolView) -> Option<QueueRank> {
    Some(rank_led_by(key, view.queue.first_of(key)?, view))
}

pub fn rank_led_by(key: &ClassKey, first: &PendingPod, view: &PoolView) -> QueueRank {
    let candidate = candidate_led_by(key, Some(first), view);
    QueueRank {
        is_guaranteed: candidate.access.guaranteed != Models::NONE,
        priority: key.class.priority,
        is_needed: key.terms.grows.is_none(),
        usage: Reverse(OrderedFloat(candidate.usage.level)),
        exemption: Some(key.exemption).filter(|&it| it >= HoldExemption::Sibling),
        merit: OrderedFloat(candidate.merit),
        arrival: Reverse(first.history.arrival),
    }
}

/// A rank that no class of the lane exceeds.
pub(super) fn best_in(lane: Lane, has_a_reservation: bool, view: &PoolView) -> QueueRank {
    let level = usage_of(lane.namespace, view).level;
    QueueRank {
        is_guaranteed: view.may_be_guaranteed(lane),
        priority: lane.priority,
        is_needed: true,
        usage: Reverse(OrderedFloat(if has_a_reservation {
            level / CLEARLY_BETTER
        } else {
            level
        })),
        exemption: Some(HoldExemption::Missing),
        merit: OrderedFloat(f64::INFINITY),
        arrival: Reverse(0),
    }
}

fn usage_of(namespace: u64, view: &PoolView) -> WeightedUsage {
    view.pool.teams.as_ref().map_or_else(WeightedUsage::default, |teams| {
        teams.usage(namespace, view.forecast.mean_run_seconds(view.now), view.now)
    })
}

/// Those of these classes that are not barred, in the order of their turns.
pub fn in_turn<'k>(
    classes: impl Iterator<Item = (&'k ClassKey, &'k JobClass)>,
    view: &PoolView,
) -> Vec<(&'k ClassKey, &'k JobClass)> {
    let mut classes: Vec<_> = classes.filter(|(key, _)| !view.is_barred(key)).collect();
    classes.sort_by_cached_key(|(key, _)| Reverse(rank(key, view)));
    classes
}

/// The first job of a class, as a reservation sees it.
pub fn candidate<'k>(key: &'k ClassKey, view: &PoolView) -> Candidate<'k> {
    candidate_led_by(key, view.queue.first_of(key), view)
}

/// Whether some other team has used more for its weight than that of the class.
pub fn is_behind(key: &ClassKey, view: &PoolView) -> bool {
    let ahead = view.forecast.mean_run_seconds(view.now);
    let teams = view.pool.teams.as_ref();
    teams.is_some_and(|it| {
        it.is_behind(it.usage(key.profile.namespace, ahead, view.now), ahead, view.now)
    })
}

pub fn candidate_led_by<'k>(
    key: &'k ClassKey,
    first: Option<&PendingPod>,
    view: &PoolView,
) -> Candidate<'k> {
    let mut urgency = Urgency::of(key, first, view);
    if first.is_some_and(|first| view.calendar.get(first.job()).is_some()) {
        urgency = urgency.holding_a_reservation();
    }
    if key.terms.grows.is_some() {
        (urgency.usage.level, urgency.merit) = (f64::INFINITY, f64::NEG_INFINITY);
    }
    Candidate {
        class: &key.class,
        guest_price: key.terms.is_guest.then_some(key.profile.price.0),
        groups: &key.groups,
        requests: key.requests_on_a_node(),
        access: view.access(key, 1),
        usage: urgency.usage,
        // The proven algorithms take jobs as they came.
        merit: view.pool.adaptive().map_or(0.0, |_| urgency.merit),
        seconds: urgency.seconds,
        now: view.now,
    }
}
