//! On what grounds a waiting job may have a running pod stopped.

use crate::engine::{
    jobs::{ClassKey, Job, JobId, StoppablePod},
    model::{Grounds, Standing, TeamId, Time},
    tuning::{FAR_LONGER, FAR_SMALLER},
    view::PoolView,
};

use super::moves;

/// A waiting job, as its victims see it.
#[derive(Debug, Clone, Copy)]
pub struct Taker {
    pub job: JobId,
    pub priority: i32,
    pub team: TeamId,
    pub claim: Claim,
    /// Its priced requests, and what it is worth for an hour.
    pub price: f64,
    pub value: f64,
    /// How long it should run.
    pub seconds: f64,
    pub first_seen: Time,
}

/// What a waiting job claims capacity by.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Claim {
    #[default]
    Priority,
    /// Its team's guarantee has room for it.
    Guarantee,
    /// That has room only in the place of the team's jobs of lower priority.
    GuaranteeOverOwn,
    /// A window sets nodes aside for its team, and guests are on them.
    Window,
    /// The waiting that it would be saved, which has to outweigh what its victims lose.
    Gain,
}

impl Claim {
    /// What this claim comes to for the next job of a class.
    pub(super) fn of(self, key: &ClassKey, view: &PoolView) -> Self {
        let displaces = self == Self::Guarantee && view.displaces_own_jobs(key);
        if displaces { Self::GuaranteeOverOwn } else { self }
    }
    pub fn takes_back(self) -> bool {
        matches!(self, Self::Guarantee | Self::GuaranteeOverOwn)
    }
}

impl Taker {
    pub fn new(job: &Job, key: &ClassKey, claim: Claim, view: &PoolView) -> Self {
        let pods = || view.queue.pending_of(job.id);
        // A pod that its gang lacks goes before all others, but evicts by its own priority.
        let highest = pods().map(|it| view.gangs.priority(&it.pod)).max();

        let guess = view.forecast.guess(&key.profile, view.now);
        // Most new jobs end far sooner than their mean, and one that does not can be paused in
        // turn.
        let skew =
            if key.terms.is_guest { view.forecast.run_times.skew(view.now).max(1.0) } else { 1.0 };
        Self {
            job: job.id,
            priority: highest.unwrap_or(i32::MIN).min(job.class.priority),
            team: view.team_of(key.profile.namespace),
            claim: claim.of(key, view),
            price: key.profile.price.0,
            value: job.class.value.0,
            seconds: guess.seconds / skew.powf(1.0 - guess.trust),
            first_seen: pods().map(|it| it.history.first_seen).min().unwrap_or(view.now),
        }
    }

    /// `standing` is that of the pod, or else of its job.
    pub fn grounds_against(
        &self,
        run: &StoppablePod,
        standing: Option<Standing>,
        view: &PoolView,
    ) -> Option<Grounds> {
        if self.claim == Claim::Window {
            let teams = &view.current_slot(run.node)?.window.teams;
            let is_guest = !teams.contains(&view.team_of(run.namespace))
                && view.may_pause(run.pod.id, run.checkpoints);
            return (is_guest && teams.contains(&self.team)).then_some(Grounds::Window);
        }
        let teams = view.pool.teams.as_ref();
        let is_own = teams.is_none_or(|teams| teams.team_of(run.namespace) == self.team);
        let is_lower = run.priority < self.priority;
        let never_borrows =
            || teams.and_then(|it| it.holding(run.pod.id)).is_some_and(|it| it.rank.never_borrows);
        let yields =
            || is_lower || (run.priority == self.priority && view.gangs.is_surplus(run.pod.id));
        let by_guarantee = self.claim.takes_back()
            && match standing {
                Some(Standing::Borrowed) => !is_own || yields(),
                Some(Standing::Guaranteed) => {
                    self.claim == Claim::GuaranteeOverOwn && is_own && yields() && !never_borrows()
                }
                // It has nothing that is guaranteed to anyone, and yet may fill a node's cores or
                // memory.
                None => !is_own && !never_borrows(),
            };
        let is_at_home = view.current_slot(run.node).is_some_and(|slot| {
            let teams = &slot.window.teams;
            teams.contains(&view.team_of(run.namespace)) && !teams.contains(&self.team)
        });
        if is_at_home {
            return None;
        }
        if by_guarantee {
            return Some(Grounds::Guarantee);
        }
        if run.priority > self.priority {
            return None;
        }
        let to_pause = || {
            view.may_pause(run.pod.id, run.checkpoints)
                .then(|| self.grounds_to_pause(run, view))
                .flatten()
        };
        // A borrower's priority alone must not get it what its team's guaranteed job has taken
        // back.
        if standing == Some(Standing::Guaranteed) {
            return (is_own && self.claim == Claim::Gain && !is_lower).then(to_pause).flatten();
        }
        let is_evictable = is_lower
            && view.policy.is_young(run.run.started, view.now)
            && !view.pool.evictions.records.is_exhausted(run.job, view.now);
        to_pause().or(is_evictable.then_some(Grounds::Priority))
    }

    /// A job that has been paused before runs a useful while first, so it always gets on.
    fn grounds_to_pause(&self, run: &StoppablePod, view: &PoolView) -> Option<Grounds> {
        let is_useful = run.is_useful_from() <= view.now;
        if run.resumed.is_some() && !is_useful {
            return None;
        }
        let job_price = || run.price * view.gangs.size_of_job(run.pod.id) as f64;
        let is_far_longer = || run.run.seconds_left(view.now) >= FAR_LONGER * self.seconds;
        if run.priority < self.priority {
            Some(Grounds::Priority)
        } else if self.claim != Claim::Gain {
            None
        } else if is_useful && (is_far_longer() || view.gangs.is_surplus(run.pod.id)) {
            Some(Grounds::ShorterWork)
        } else if run.run.started > self.first_seen && FAR_SMALLER * job_price() <= self.price {
            Some(Grounds::Overtaking)
        } else {
            (run.price < self.price && moves::has_somewhere_to_go(run, self.job, view))
                .then_some(Grounds::Move)
        }
    }
}
