//! A running pod that its policy might stop, and what it would lose.

use std::{sync::Arc, time::Duration};

use super::gangs::Gangs;
use crate::engine::{
    cluster::{NodeId, Run},
    model::{
        Address, Checkpoints, Placement, Pod, PodLabels, Policy, Profile, Resources, Resumption,
        Standing, Time, Valuation, lasting_digest,
    },
    tuning::USEFUL_RUN,
};

/// A checkpoint counts as written once this part of the next interval has passed, since writing it
/// takes time and its moment is only worked out.
const WRITTEN_AFTER: f64 = 1.0 / 30.0;
/// About what it takes to replace any pod, whatever its job declares.
const POD_START: Duration = Duration::from_mins(1);

#[derive(Debug)]
pub struct StoppablePod {
    pub pod: Address,
    pub node: NodeId,
    /// A digest that stands for its job, and for the pods that will take its place.
    pub job: u64,
    pub namespace: u64,
    pub priority: i32,
    /// Its priced requests on its node, and what it is worth for an hour.
    pub price: f64,
    pub value: f64,
    pub run: Run,
    /// The standing that the pod shows, or soon will.
    pub shown: Option<Standing>,
    pub labels: PodLabels,
    pub requests: Arc<Resources>,
    /// The nodes to which it could move. Unset if that cannot be told.
    pub placement: Option<Arc<Placement>>,
    pub checkpoints: Option<Checkpoints>,
    pub resumed: Option<Resumption>,
    pub first_seen: Time,
    /// When its containers started, or else when it was bound.
    began: Time,
    pub(super) state: EvictionState,
    pub(super) is_evicted: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EvictionState {
    Runs,
    /// Its eviction has been asked for, and not answered yet.
    Named,
    /// It would have been evicted, had its policy not only observed.
    Observed,
    Ends {
        stuck_at: Time,
    },
}

impl StoppablePod {
    pub fn new(pod: &Pod, node: NodeId, mut run: Run, valuation: Valuation, gangs: &Gangs) -> Self {
        // One that does not show its binding may have run ever since it was created.
        let created = Some(pod.created).filter(|&created| created > Time(0));
        run.started = pod.started.or(created).unwrap_or(run.started);
        Self {
            pod: Address::of(pod),
            node,
            job: lasting_job(pod, gangs),
            namespace: Profile::namespace_id(&pod.namespace),
            priority: gangs.priority(pod),
            price: valuation.priced_requests,
            value: valuation.value,
            run,
            shown: pod.standing,
            labels: pod.labels.clone(),
            requests: pod.requests.clone(),
            placement: None,
            checkpoints: pod.checkpoints,
            resumed: None,
            first_seen: created.unwrap_or(run.started),
            began: pod.working_since.unwrap_or(run.started),
            state: EvictionState::Runs,
            is_evicted: false,
        }
    }

    /// Whether the policy could stop it, or has to correct what it shows.
    pub fn matters_to(&self, policy: &Policy, now: Time) -> bool {
        policy.has_guarantees()
            || (policy.pauses && self.checkpoints.is_some())
            || policy.is_young(self.run.started, now)
            || self.shown.is_some()
    }

    /// Whether it is neither ending nor named as a victim.
    pub fn is_running(&self) -> bool {
        self.state == EvictionState::Runs
    }

    /// The seconds of work that it would lose by being stopped at this time.
    pub fn unsaved_at(&self, time: Time) -> f64 {
        match self.checkpoints {
            Some(_) => {
                time.since(self.working_from()).saturating_sub(self.saved_at(time)).as_secs_f64()
            }
            None => time.seconds_since(self.run.started),
        }
    }

    /// The work that it has lost by ending at this time, if it was evicted.
    pub fn lost_at(&self, end: Time) -> Option<Duration> {
        self.is_evicted.then(|| Duration::from_secs_f64(self.unsaved_at(end)))
    }

    /// The unsaved seconds, and those that it would then spend on loading its saved work. Whatever it
    /// declares, that is no more than a job which saves nothing would lose.
    pub fn setback_at(&self, time: Time) -> f64 {
        let restart = self
            .checkpoints
            .zip(self.resumption_at(time))
            .map(|(it, then)| it.restart.min(then.saved));
        self.unsaved_at(time) + restart.unwrap_or_default().as_secs_f64()
    }

    /// When its next checkpoint should have been written, if it saves at intervals.
    pub fn next_save(&self, now: Time) -> Option<Time> {
        let interval = self.checkpoints.map(|it| it.interval).filter(|it| !it.is_zero())?;
        Some(self.working_from() + self.saved_at(now) + interval + self.writing_time())
    }

    /// When it will have saved some work, and run for long enough to be worth its restart.
    pub fn is_useful_from(&self) -> Time {
        let Some(Checkpoints { interval, restart }) = self.checkpoints else { return Time::MAX };
        self.working_from() + interval.max(restart.max(POD_START).mul_f64(USEFUL_RUN))
    }

    /// What its job would carry over, if it were stopped at this time.
    pub(super) fn resumption_at(&self, time: Time) -> Option<Resumption> {
        let saved = self.saved_before() + self.saved_at(time);
        self.checkpoints.map(|_| Resumption { first_seen: self.first_seen, saved })
    }

    /// The same pod as it is now, with what was known of it before.
    pub(super) fn updated(self, mut new: Self) -> Self {
        new.run.started = new.run.started.min(self.run.started);
        let Self { job, first_seen, state, is_evicted, .. } = self;
        Self { job, first_seen, state, is_evicted, ..new }
    }

    pub(super) fn is_leaving(&self, now: Time) -> bool {
        match self.state {
            EvictionState::Named => true,
            EvictionState::Ends { stuck_at } => now < stuck_at,
            EvictionState::Runs | EvictionState::Observed => false,
        }
    }

    fn saved_before(&self) -> Duration {
        self.resumed.map(|it| it.saved).unwrap_or_default()
    }

    fn working_from(&self) -> Time {
        self.began
            + self.checkpoints.map(|it| it.restart_from(self.saved_before())).unwrap_or_default()
    }

    /// The work of this run that should be saved by then.
    fn saved_at(&self, time: Time) -> Duration {
        let written = time.since(self.working_from()).saturating_sub(self.writing_time());
        self.checkpoints.map(|it| it.saved_of(written)).unwrap_or_default()
    }

    /// In whole seconds, so that timers do not fall between the events of a trace.
    fn writing_time(&self) -> Duration {
        let interval = self.checkpoints.map_or(0.0, |it| it.interval.as_secs_f64());
        Duration::from_secs((WRITTEN_AFTER * interval).ceil() as u64)
    }
}

/// A pod comes back in its gang, from its Job or its controller, or else under its own name.
pub fn lasting_job(pod: &Pod, gangs: &Gangs) -> u64 {
    let gang = gangs.membership(pod.id).map(|membership| ("gang", &*membership.name));
    let maker = pod.gang_refs.as_ref().and_then(|gang_refs| gang_refs.makers.last());
    let maker = maker.map(|maker| (maker.owner.id.kind, &*maker.owner.name));
    let (kind, name) =
        gang.or(maker).unwrap_or(("pod", pod.timing.controller.as_deref().unwrap_or(&pod.name)));
    lasting_digest(Profile::namespace_id(&pod.namespace), format!("{kind} {name}").as_bytes())
}
