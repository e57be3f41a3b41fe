//! The state of one gang, from its first member's arrival until its last has gone.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use super::placeholder::{MADE_WITHIN, Placeholder};
use crate::engine::{
    cluster::NodeId,
    jobs::job::Following,
    model::{Backoff, Fault, GangSize, Membership, OwnerId, PodId, Time},
};

/// The bounds of the retry backoff. After one failed attempt the gang is retried at once, with what
/// was learnt. After more it backs off, twice as long each time, and its capacity goes to others.
const RETRIES: Backoff = Backoff::between(Duration::from_secs(4), Duration::from_mins(5));
/// How long after an attempt members that blocked each other may be offered their nodes again.
const ECHO: Duration = Duration::from_secs(3);
/// The number of failed attempts after which emptying nodes for a gang is most likely in vain. It
/// then gets no reservation during a backoff, which doubles with each further failure.
const MOST_FAILURES: u32 = 3;
const RESERVATIONS: Backoff = Backoff::between(Duration::from_secs(30), Duration::from_hours(6));

#[derive(Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent of each other")]
pub struct Gang {
    /// The pending members, keyed by arrival number.
    pub waiting: BTreeMap<u64, (PodId, Arc<Membership>)>,
    /// The members that are bound and are not being deleted.
    pub running: BTreeMap<PodId, (NodeId, Arc<Membership>)>,
    /// How many of its members have succeeded, and so will not run again.
    pub done: usize,
    /// When `done` is next due to be counted, if nothing else happens.
    pub recount_at: Option<Time>,
    /// Whether the gang was complete without counting the pods that succeeded before it.
    pub is_new_run: bool,
    pub origin: Origin,
    /// When the first of its members that run together was bound.
    pub started: Option<Time>,
    /// The policy that all its members follow.
    pub policy: Option<String>,
    pub state: GangState,
    pub attempt: Option<Attempt>,
    /// The members that were let through together and have yet to be bound, and the time until
    /// which they go before all other pods.
    pub let_through: Option<(BTreeSet<PodId>, Time)>,
    /// Placeholders for the members that have ended since the cycle last examined the gang.
    pub ended: Vec<Placeholder>,
    pub placeholders: Vec<Placeholder>,
    /// The members that are beyond its size, whether they run or wait.
    pub surplus: BTreeSet<PodId>,
    /// When those may start again, after one was stopped.
    pub grows_from: Time,
    /// When the placeholders that exceed its namespace's quota are given up.
    pub over_quota_until: Option<Time>,
    pub shortage: Option<Shortage>,
    pub observation: Observation,
    /// Whether all its members have run at once.
    pub was_whole: bool,
    /// Whether it requests something we cannot count, so kube-scheduler places members one by one.
    pub starts_singly: bool,
    /// Whether it has started, and should be examined again when capacity comes free.
    pub seeks_room: bool,
    /// The member that kube-scheduler last refused.
    pub refused: Option<PodId>,
    /// Whether an attempt has failed that separated members with affinity to each other.
    pub must_stay_together: bool,
    failures: u32,
    rests_until: Time,
    trusted_from: Time,
    failed_at: Time,
    /// When the refusals of its members are next reviewed.
    refusal_review_at: Option<Time>,
}

/// A gang's origin, gathered from all the members that it has had.
#[derive(Debug, Default)]
pub struct Origin {
    pub namespace: u64,
    /// The lowest priority of any member, and the `PriorityClass` that gives it.
    pub priority: i32,
    pub priority_class: Option<String>,
    /// When the oldest member was created, and when the first was seen.
    pub created: Time,
    pub seen: Time,
    pub controllers: BTreeSet<u64>,
    pub makers: BTreeSet<OwnerId>,
}

/// What Enforce would have done with a gang, recorded in Observe mode.
#[derive(Debug, Default)]
pub struct Observation {
    /// Whether the gang would have started, or `None` until it is complete.
    pub fits: Option<bool>,
    /// The values of the members that kube-scheduler has tried, and that have yet to be counted.
    pub uncounted: Vec<f64>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum GangState {
    /// Some of its members have yet to be created.
    #[default]
    Gathering,
    Faulty(Fault),
    /// It is complete, but this member lacks its volumes.
    Blocked(PodId),
    BackingOff,
    Queued,
    /// Capacity is booked for every member, and kube-scheduler has yet to accept them all.
    Trying,
    Started,
    /// No policy enforces anything for it.
    Unmanaged,
}

/// One try at starting the gang.
#[derive(Debug)]
pub struct Attempt {
    pub members: BTreeSet<PodId>,
    /// Whether the members have been let through to be bound.
    pub is_committed: bool,
    pub was_refused: bool,
    /// Whether the attempt separates members that have affinity to each other.
    pub is_parted: bool,
    /// The members to wake once the members to which they have affinity are placed.
    pub followings: Vec<Following>,
}

#[derive(Debug, Clone, Copy)]
pub struct Shortage {
    /// When the gang will have been below size long enough to report, and whether that was done.
    pub lasts_from: Time,
    pub is_lasting: bool,
}

impl Gang {
    pub fn new(origin: Origin) -> Self {
        Self { origin, ..Self::default() }
    }

    /// Enters a state. Returns when the gang is next due if nothing else happens.
    pub fn enter(&mut self, state: GangState, now: Time) -> Option<Time> {
        if state == GangState::Unmanaged {
            self.attempt = None;
            self.ended.clear();
        }
        self.seeks_room &= state == GangState::Started;
        self.state = state;
        self.next_timer(now)
    }

    pub fn is_over(&self) -> bool {
        self.waiting.is_empty() && self.running.is_empty()
    }

    pub fn has_started(&self) -> bool {
        !self.running.is_empty() || self.attempt.as_ref().is_some_and(|it| it.is_committed)
    }

    pub fn waiting_ids(&self) -> impl Iterator<Item = PodId> {
        self.waiting.values().map(|&(id, _)| id)
    }

    /// The membership that represents the gang: a running member's, or else that of the latest
    /// pending member, which has seen most of the others.
    pub fn membership(&self) -> Option<&Arc<Membership>> {
        let running = self.running.values().map(|(_, membership)| membership).next();
        running.or_else(|| self.waiting.values().map(|(_, membership)| membership).next_back())
    }

    /// The node label whose value all members must share.
    pub fn topology(&self) -> Option<&str> {
        self.memberships().find_map(|membership| membership.topology.as_deref())
    }

    /// The gang size, or a fault if the members disagree on size or topology, or have no valid one.
    pub fn agreed_gang_size(&self) -> Result<Option<&GangSize>, Fault> {
        let (mut agreed, topology) = (None::<&GangSize>, self.topology());
        for membership in self.memberships() {
            let gang_size = membership.gang_size.as_ref().map_err(Fault::clone)?;
            let differs = |what: &str, a: &dyn ToString, b: &dyn ToString| {
                let (a, b) = (a.to_string(), b.to_string());
                Fault::Invalid(format!("its members state different {what}, {a:.80} and {b:.80}"))
            };
            if let Some(other) = agreed.filter(|other| other.size != gang_size.size) {
                return Err(differs("sizes", &other.size, &gang_size.size));
            }
            if let Some((a, b)) =
                topology.zip(membership.topology.as_deref()).filter(|it| it.0 != it.1)
            {
                return Err(differs("topologies", &a, &b));
            }
            agreed = Some(gang_size);
        }
        Ok(agreed)
    }

    /// How many more members must run for it to be whole.
    pub fn missing(&self, gang_size: &GangSize) -> usize {
        let done = if gang_size.is_net { 0 } else { self.done };
        gang_size.size.saturating_sub(self.running.len() + done)
    }

    /// Resets the state of the gang's run, once no member is running.
    pub fn come_to_rest(&mut self) {
        self.ended.clear();
        self.surplus.clear();
        (self.was_whole, self.shortage, self.started, self.let_through) = Default::default();
    }

    /// Whether some members are created only once the first ones run, and do not exist yet.
    pub fn awaits_later_stage(&self) -> bool {
        let gang_size = self.membership().and_then(|membership| membership.gang_size.as_ref().ok());
        !self.was_whole && gang_size.is_some_and(|gang_size| !gang_size.later.is_empty())
    }

    /// The time until which capacity is kept for the gang's later stages.
    pub fn made_by(&self, now: Time) -> Time {
        self.started.unwrap_or(now) + MADE_WITHIN
    }

    /// Puts these members before all other pods, since the rest of the gang may be bound already.
    pub fn let_through(&mut self, members: BTreeSet<PodId>, now: Time) {
        self.let_through = Some((members, now + MADE_WITHIN));
    }

    pub fn was_let_through(&self, member: PodId, now: Time) -> bool {
        self.let_through
            .as_ref()
            .is_some_and(|(members, until)| now < *until && members.contains(&member))
    }

    pub fn note_refusal(&mut self, member: PodId) {
        if let Some(attempt) = self.attempt.as_mut().filter(|it| it.members.contains(&member)) {
            (attempt.was_refused, self.refused) = (true, Some(member));
        }
    }

    pub fn count_failure(&mut self, now: Time) {
        let rest = self.failures.checked_sub(1).map_or(Duration::ZERO, |it| RETRIES.after(it));
        (self.failures, self.rests_until) = (self.failures.saturating_add(1), now + rest);
        (self.failed_at, self.refusal_review_at) = (now, Some(now + self.reservation_backoff()));
        if self.failures >= MOST_FAILURES {
            self.trusted_from = now + self.reservation_backoff();
        }
    }

    /// Whether the refusals of its members are due for review, which recurs until the gang starts.
    pub fn take_refusal_review(&mut self, now: Time) -> bool {
        let is_due = self.refusal_review_at.is_some_and(|at| at <= now);
        if is_due {
            self.refusal_review_at = Some(now + self.reservation_backoff());
        }
        is_due
    }

    fn reservation_backoff(&self) -> Duration {
        RESERVATIONS.after(self.failures.saturating_sub(MOST_FAILURES))
    }

    /// Notes that kube-scheduler has offered a member a node that it had refused. Unless that is
    /// within [`ECHO`] of the last failure, the obstacle has gone, and the gang's backoff ends.
    pub fn note_overruled(&mut self, now: Time) {
        if self.failed_at + ECHO < now {
            (self.rests_until, self.trusted_from) = Default::default();
        }
    }

    pub fn forget_failures(&mut self) {
        (self.failures, self.rests_until, self.trusted_from, self.refusal_review_at) =
            Default::default();
    }

    pub fn rest_ends(&self, now: Time) -> Option<Time> {
        Some(self.rests_until).filter(|&until| self.failures > 0 && now < until)
    }

    /// Whether nodes may be reserved for it.
    pub fn is_trusted(&self, now: Time) -> bool {
        self.trusted_from <= now
    }

    /// When the gang must next be examined, even if nothing else happens.
    fn next_timer(&self, now: Time) -> Option<Time> {
        let placeholders = self.placeholders.iter().flat_map(|it| [it.yields_from, it.until]);
        let others = [
            self.shortage.map(|shortage| shortage.lasts_from),
            self.let_through.as_ref().map(|&(_, until)| until),
            self.over_quota_until,
            self.recount_at,
            self.refusal_review_at,
            self.rest_ends(now),
            Some(self.trusted_from),
        ];
        placeholders.chain(others.into_iter().flatten()).filter(|&time| time > now).min()
    }

    fn memberships(&self) -> impl Iterator<Item = &Arc<Membership>> {
        let running = self.running.values().map(|(_, membership)| membership).take(1);
        running.chain(self.waiting.values().map(|(_, membership)| membership))
    }
}
