//! One policy's running pods that could be stopped, and the evictions that are under way.
//! It decides nothing.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{
    eviction_records::Records,
    gangs::{Gangs, REPLACED_WITHIN},
    job::{Job, JobId},
    stoppable::{EvictionState, StoppablePod, lasting_job},
};
use crate::engine::{
    cluster::{Freed, NodeId, Revision},
    model::{Ending, EvictionOutcome, Pod, PodId, Policy, Resumption, Time, Victim},
};

/// A pod that is still there this long after it should have gone is not counted on any more.
pub const STUCK_AFTER: Duration = Duration::from_mins(1);

/// No more victims are sought while the evictions of this many pods await their answers. Choosing
/// thousands at once would hold up every other decision, and the last choices would be stale.
const MOST_UNANSWERED: usize = 64;

#[derive(Debug, Default)]
pub struct Evictions {
    /// The pods that the policy might stop, and those that are ending.
    pub runs: BTreeMap<PodId, StoppablePod>,
    /// Those of them that have been named as victims or seen to end, and how many have each priority.
    stopping: BTreeSet<PodId>,
    priorities: BTreeMap<i32, usize>,
    pub records: Records,
    pub pending: BTreeMap<JobId, PendingEviction>,
    pub moves: Vec<Move>,
    /// In Observe, the waiting pods for which victims have been named.
    pub observed: BTreeSet<PodId>,
    /// How things stood when victims were last sought, and above which priority.
    sought: Option<((Revision, u64), Option<i32>)>,
    /// Rises whenever there is cause to seek victims again, other than a change of the cluster or
    /// the queue.
    causes: u64,
    timers: BTreeSet<Time>,
}

/// The nodes that are kept for a waiting job while the pods in its way end.
#[derive(Debug)]
pub struct PendingEviction {
    /// The id of the eviction. It is unset if those pods were ending already.
    pub eviction: Option<u64>,
    pub job: Job,
    /// A node for each member, in order.
    pub nodes: Vec<NodeId>,
}

/// The capacity that is kept for a pod on another node, while it is stopped and made again.
#[derive(Debug, Clone, Copy)]
pub struct Move {
    pub victim: PodId,
    pub job: u64,
    pub node: NodeId,
    /// The pod that was made in the victim's place.
    pub successor: Option<PodId>,
    /// When the capacity is given up. It is unset while the victim is still there.
    pub until: Option<Time>,
}

/// What is known.
impl Evictions {
    pub fn next_timer(&self) -> Option<Time> {
        self.timers.first().copied()
    }

    pub fn causes(&self) -> u64 {
        self.causes
    }

    pub fn lowest_priority(&self) -> Option<i32> {
        self.priorities.keys().next().copied()
    }

    pub fn is_backed_up(&self) -> bool {
        let mut unanswered = self.stopping().filter(|run| run.state == EvictionState::Named);
        unanswered.nth(MOST_UNANSWERED - 1).is_some()
    }

    fn stopping(&self) -> impl Iterator<Item = &StoppablePod> {
        self.stopping.iter().filter_map(|pod| self.runs.get(pod))
    }

    /// The pods that are about to go.
    pub fn leaving(&self, now: Time) -> Freed {
        let mut freed = Freed::default();
        for run in self.stopping().filter(|run| run.is_leaving(now)) {
            freed.entry(run.node).or_default().push(run.pod.id);
        }
        freed
    }

    pub fn is_leaving(&self, pod: PodId, now: Time) -> bool {
        self.runs.get(&pod).is_some_and(|run| run.is_leaving(now))
    }

    /// What a pod carries over from an earlier run of its job.
    pub fn resumption(&self, pod: &Pod, gangs: &Gangs, now: Time) -> Option<Resumption> {
        pod.checkpoints?;
        let of_job =
            || self.records.resumption(lasting_job(pod, gangs), pod.started.unwrap_or(now));
        self.runs.get(&pod.id).map_or_else(of_job, |run| run.resumed)
    }

    pub fn is_pending_on(&self, node: NodeId) -> bool {
        self.pending.values().any(|pending| pending.nodes.contains(&node))
    }
}

/// Events.
impl Evictions {
    /// Takes in a bound pod, or a change to one.
    pub fn set_run(&mut self, run: StoppablePod, ending: Option<Ending>, now: Time) {
        self.look_again();
        let id = run.pod.id;
        let run = if let Some(known) = self.take(id) {
            known.updated(run)
        } else {
            self.records.start(run.job, run.resumed.is_some());
            run
        };
        *self.priorities.entry(run.priority).or_default() += 1;
        self.runs.insert(id, run);
        if let Some(ending) = ending {
            self.end(id, ending.by, ending.is_eviction, now);
        }
    }

    /// Returns whether the pod was evicted.
    pub fn remove_run(&mut self, pod: PodId, now: Time) -> bool {
        let Some(run) = self.take(pod) else { return false };
        self.stopping.remove(&pod);
        if !run.is_evicted {
            self.records.stop(run.job);
        }
        for moving in self.moves.iter_mut().filter(|it| it.victim == pod) {
            self.timers.insert(*moving.until.insert(now + REPLACED_WITHIN));
        }
        run.is_evicted
    }

    /// Forgets the pods that have grown too old for the policy to stop them.
    pub fn forget_old(&mut self, policy: &Policy, now: Time) {
        if policy.has_guarantees() {
            return;
        }
        let is_old = |run: &StoppablePod| !run.matters_to(policy, now) && !run.is_leaving(now);
        let old = self.runs.iter().filter(|(_, run)| is_old(run)).map(|(&id, _)| id);
        for id in old.collect::<Vec<_>>() {
            self.remove_run(id, now);
        }
    }

    /// Marks a pod as a victim, or in Observe as one that would have been.
    pub fn name(&mut self, pod: PodId, is_observed: bool) -> Option<&StoppablePod> {
        let run = self.runs.get_mut(&pod)?;
        run.state = if is_observed { EvictionState::Observed } else { EvictionState::Named };
        self.stopping.extend((!is_observed).then_some(pod));
        Some(run)
    }

    pub fn conclude(&mut self, victims: &[Victim], outcome: &EvictionOutcome, now: Time) {
        self.look_again();
        for &id in &outcome.evicted {
            // The watch may have been first, and knows the grace period.
            if self.runs.get(&id).is_some_and(|run| !run.is_evicted) {
                self.end(id, now, true, now);
            }
        }
        for &id in &outcome.gone {
            self.end(id, now, false, now);
        }
        let refused = outcome.refused.iter().filter_map(|id| Some(self.runs.get(id)?.job));
        for job in refused.collect::<BTreeSet<_>>() {
            self.timers.insert(self.records.refuse(job, now));
        }
        for victim in victims {
            if let Some(run) =
                self.runs.get_mut(&victim.pod.id).filter(|it| it.state == EvictionState::Named)
            {
                run.state = EvictionState::Runs;
            }
        }
    }

    /// What was observed under one version of a policy may be done under the next.
    pub fn start_afresh(&mut self) {
        (self.sought, self.observed) = Default::default();
        for run in self.runs.values_mut().filter(|run| run.state == EvictionState::Observed) {
            run.state = EvictionState::Runs;
        }
    }

    /// Whether victims have yet to be sought `above` this priority, as things stand. From now on
    /// they have been.
    pub fn take_turn(&mut self, state: (Revision, u64), above: Option<i32>) -> bool {
        let is_due = self.sought.is_none_or(|(seen, lowest)| seen != state || above < lowest);
        if is_due {
            self.sought = Some((state, above));
        }
        is_due
    }

    pub fn look_again(&mut self) {
        (self.sought, self.causes) = (None, self.causes + 1);
    }

    pub fn look_again_at(&mut self, time: Time) {
        self.timers.insert(time);
    }

    pub fn fire_timers(&mut self, now: Time) {
        while self.timers.first().is_some_and(|&timer| timer <= now) {
            self.timers.pop_first();
            self.look_again();
        }
    }

    fn take(&mut self, pod: PodId) -> Option<StoppablePod> {
        let run = self.runs.remove(&pod)?;
        self.priorities.entry(run.priority).and_modify(|runs| *runs -= 1);
        self.priorities.retain(|_, runs| *runs > 0);
        Some(run)
    }

    fn end(&mut self, id: PodId, by: Time, is_eviction: bool, now: Time) {
        let Some(run) = self.runs.get_mut(&id) else { return };
        let stuck_at = by + STUCK_AFTER;
        run.state = EvictionState::Ends { stuck_at };
        self.stopping.insert(id);
        self.timers.extend((stuck_at > now).then_some(stuck_at));
        if is_eviction && !std::mem::replace(&mut run.is_evicted, true) {
            self.records.count_eviction(run.job, run.resumption_at(now), now);
        }
    }
}

impl PendingEviction {
    /// The id of the placeholder that keeps a member's capacity on its node.
    pub fn placeholder_for(member: PodId) -> PodId {
        PodId::of(&("evicting", member))
    }
}

impl Move {
    /// The id of the placeholder that keeps the capacity.
    pub fn placeholder(&self) -> PodId {
        PodId::of(&("moving", self.victim))
    }
}
