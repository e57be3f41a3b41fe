//! One gang's life, from its first member's arrival until its last has gone.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use crate::engine::{
    cluster::NodeId,
    model::{Fault, Makeup, Membership, PodId, Resources, Time},
};

/// After a failed attempt the gang is tried again at once, with what that has taught. After more
/// it rests, twice as long each time, and its room goes to others.
const SHORTEST_REST: Duration = Duration::from_secs(4);
const LONGEST_REST: Duration = Duration::from_mins(5);
/// After so many failed attempts, emptying nodes for it would most likely be in vain.
const MOST_FAILURES: u32 = 3;

#[derive(Debug, Default)]
pub struct Gang {
    /// By arrival.
    pub waiting: BTreeMap<u64, (PodId, Arc<Membership>)>,
    /// Those that are bound, and are not being deleted.
    pub running: BTreeMap<PodId, (NodeId, Arc<Membership>)>,
    pub succeeded: BTreeSet<PodId>,
    /// When its oldest member was created.
    pub created: Time,
    /// The policy that all its members follow.
    pub home: Option<String>,
    pub state: State,
    pub attempt: Option<Attempt>,
    /// Members that have ended since the gang was last looked at.
    pub ended: Vec<Vacancy>,
    pub vacancies: Vec<Vacancy>,
    pub shortage: Option<Shortage>,
    /// Whether all its members have run at once.
    pub was_whole: bool,
    /// Whether it asks for something that we cannot count, so that kube-scheduler places it alone.
    pub starts_singly: bool,
    /// Whether it has started, and should be looked at again when room opens.
    pub seeks_room: bool,
    /// The member that kube-scheduler last refused.
    pub refused: Option<PodId>,
    failures: u32,
    rests_until: Time,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum State {
    /// Some of its members have yet to be created.
    #[default]
    Gathering,
    Faulty(Fault),
    /// It is complete, but this member lacks its volumes.
    Blocked(PodId),
    Resting,
    Queued,
    /// Room is booked for every member, and kube-scheduler has yet to accept them all.
    Trying,
    Started,
    /// No policy enforces anything for it.
    Unmanaged,
}

/// One try at starting the gang.
#[derive(Debug)]
pub struct Attempt {
    pub members: BTreeSet<PodId>,
    /// Whether they have been let through to be bound.
    pub is_committed: bool,
    pub was_refused: bool,
}

/// Room that is kept for a member which does not exist: one that was lost, or is yet to be made.
#[derive(Debug, Clone)]
pub struct Vacancy {
    /// Stands for the member on its node.
    pub id: PodId,
    pub node: NodeId,
    pub requests: Arc<Resources>,
    /// The member whose room this was.
    pub lost: Option<PodId>,
    /// Unset, it lasts while a member runs.
    pub until: Option<Time>,
}

#[derive(Debug, Clone, Copy)]
pub struct Shortage {
    /// When it will have lasted long enough to be reported, and whether it has been.
    pub lasts_from: Time,
    pub is_lasting: bool,
}

impl Gang {
    pub fn new(created: Time, succeeded: BTreeSet<PodId>) -> Self {
        Self { succeeded, created, ..Self::default() }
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

    /// What stands for the whole gang. Of those that wait the latest has seen most of the others.
    pub fn membership(&self) -> Option<&Arc<Membership>> {
        let running = self.running.values().map(|(_, membership)| membership).next();
        running.or_else(|| self.waiting.values().map(|(_, membership)| membership).next_back())
    }

    /// The node label whose value all members must share.
    pub fn topology(&self) -> Option<&str> {
        self.memberships().find_map(|membership| membership.topology.as_deref())
    }

    /// Its makeup, if all the members that wait agree on one.
    pub fn agreed_makeup(&self) -> Result<Option<&Makeup>, Fault> {
        let (mut agreed, topology) = (None::<&Makeup>, self.topology());
        for membership in self.memberships() {
            let makeup = membership.makeup.as_ref().map_err(Fault::clone)?;
            let differs = |what: &str, a: &dyn ToString, b: &dyn ToString| {
                let (a, b) = (a.to_string(), b.to_string());
                Fault::Invalid(format!("its members state different {what}, {a:.80} and {b:.80}"))
            };
            if let Some(other) = agreed.filter(|other| other.size != makeup.size) {
                return Err(differs("sizes", &other.size, &makeup.size));
            }
            if let Some((a, b)) =
                topology.zip(membership.topology.as_deref()).filter(|it| it.0 != it.1)
            {
                return Err(differs("topologies", &a, &b));
            }
            agreed = Some(makeup);
        }
        Ok(agreed)
    }

    /// How many more members must run for it to be whole.
    pub fn missing(&self, makeup: &Makeup) -> usize {
        let done = if makeup.is_net { 0 } else { self.succeeded.len() };
        makeup.size.saturating_sub(self.running.len() + done)
    }

    /// For when no member runs. If enough wait to start afresh, they are a new run of the job.
    pub fn come_to_rest(&mut self, size: usize) {
        if self.waiting.len() >= size {
            self.succeeded.clear();
        }
        self.ended.clear();
        (self.was_whole, self.shortage) = (false, None);
    }

    pub fn note_refusal(&mut self, member: PodId) {
        if let Some(attempt) = self.attempt.as_mut().filter(|it| it.members.contains(&member)) {
            (attempt.was_refused, self.refused) = (true, Some(member));
        }
    }

    pub fn count_failure(&mut self, now: Time) {
        let rest = self.failures.checked_sub(1).map_or(Duration::ZERO, |doublings| {
            SHORTEST_REST.saturating_mul(2_u32.saturating_pow(doublings)).min(LONGEST_REST)
        });
        (self.failures, self.rests_until) = (self.failures.saturating_add(1), now + rest);
    }

    pub fn forget_failures(&mut self) {
        (self.failures, self.rests_until) = Default::default();
    }

    pub fn rest_ends(&self, now: Time) -> Option<Time> {
        Some(self.rests_until).filter(|&until| self.failures > 0 && now < until)
    }

    /// Whether nodes may be reserved for it.
    pub fn is_trusted(&self) -> bool {
        self.failures < MOST_FAILURES
    }

    fn memberships(&self) -> impl Iterator<Item = &Arc<Membership>> {
        let running = self.running.values().map(|(_, membership)| membership).take(1);
        running.chain(self.waiting.values().map(|(_, membership)| membership))
    }
}
