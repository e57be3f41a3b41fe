//! One policy's running pods that could be stopped, and the evictions that are under way.
//! It decides nothing.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use super::{
    eviction_records::Records,
    gangs::Gangs,
    job::{Job, JobId},
};
use crate::engine::{
    cluster::{Freed, NodeId, Revision},
    model::{
        Address, EvictionOutcome, Grounds, Labels, Pod, PodId, Policy, Profile, Resources,
        Standing, Time, Victim, lasting_digest,
    },
};

/// A pod that is still there this long after it should have gone is not counted on any more.
pub const STUCK_AFTER: Duration = Duration::from_mins(1);

#[derive(Debug, Default)]
pub struct Evictions {
    /// The pods that the policy might stop, and those that are ending.
    pub runs: BTreeMap<PodId, StoppablePod>,
    pub records: Records,
    pub pending: BTreeMap<JobId, PendingEviction>,
    /// In Observe, the waiting pods for which victims have been named.
    pub observed: BTreeSet<PodId>,
    /// How things stood when victims were last sought, and above which priority.
    sought: Option<((Revision, u64), Option<i32>)>,
    /// Rises whenever there is cause to seek victims again, other than a change of the cluster or the queue.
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

#[derive(Debug)]
pub struct StoppablePod {
    pub pod: Address,
    pub node: NodeId,
    /// A digest that stands for its job, and for the pods that will take its place.
    pub job: u64,
    pub priority: i32,
    pub price: f64,
    pub started: Time,
    pub namespace: u64,
    /// The standing that the pod shows, or soon will.
    pub shown: Option<Standing>,
    labels: Labels,
    requests: Arc<Resources>,
    state: EvictionState,
    is_evicted: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum EvictionState {
    Runs,
    /// Its eviction has been asked for, and not answered yet.
    Named,
    /// It would have been evicted, had its policy not only observed.
    Observed,
    Ends {
        stuck_at: Time,
    },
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
        self.runs.values().map(|run| run.priority).min()
    }

    /// The pods that are about to go.
    pub fn leaving(&self, now: Time) -> Freed {
        let mut freed = Freed::default();
        for run in self.runs.values().filter(|run| run.is_leaving(now)) {
            freed.entry(run.node).or_default().push(run.pod.id);
        }
        freed
    }

    pub fn is_leaving(&self, pod: PodId, now: Time) -> bool {
        self.runs.get(&pod).is_some_and(|run| run.is_leaving(now))
    }

    pub fn is_pending_on(&self, node: NodeId) -> bool {
        self.pending.values().any(|pending| pending.nodes.contains(&node))
    }
}

/// Events.
impl Evictions {
    /// Takes in a bound pod, or a change to one. `price` is that of its requests on its node.
    pub fn set_run(
        &mut self,
        pod: &Pod,
        node: NodeId,
        price: f64,
        policy: &Policy,
        gangs: &Gangs,
        now: Time,
    ) {
        // One that does not show its binding may have run ever since it was created.
        let created = Some(pod.created).filter(|&created| created > Time(0));
        let started = pod.started.or(created).unwrap_or(now);
        let matters = policy.has_guarantees()
            || policy.is_young(started, now)
            || pod.standing.is_some()
            || (policy.stops_runs() && pod.ending.is_some());
        if !matters && !self.runs.contains_key(&pod.id) {
            return;
        }
        self.look_again();
        let run = self.runs.entry(pod.id).or_insert_with(|| {
            let job = lasting_job(pod, gangs);
            self.records.start(job);
            StoppablePod {
                pod: Address::of(pod),
                labels: Labels::new(),
                requests: pod.requests.clone(),
                node,
                job,
                priority: gangs.priority(pod),
                price,
                started,
                namespace: Profile::namespace_id(&pod.namespace),
                shown: None,
                state: EvictionState::Runs,
                is_evicted: false,
            }
        });
        (run.labels, run.requests) = (pod.labels.clone(), pod.requests.clone());
        (run.price, run.started, run.shown) = (price, run.started.min(started), pod.standing);
        run.priority = gangs.priority(pod);
        if let Some(ending) = pod.ending {
            self.end(pod.id, ending.by, ending.is_eviction, now);
        }
    }

    /// Returns whether the pod was evicted.
    pub fn remove_run(&mut self, pod: PodId) -> bool {
        let Some(run) = self.runs.remove(&pod) else { return false };
        if !run.is_evicted {
            self.records.stop(run.job);
        }
        run.is_evicted
    }

    /// Forgets the pods that have grown too old for the policy to stop them.
    pub fn forget_old(&mut self, policy: &Policy, now: Time) {
        if policy.has_guarantees() {
            return;
        }
        let is_old = |run: &StoppablePod| {
            !policy.is_young(run.started, now) && !run.is_leaving(now) && run.shown.is_none()
        };
        let old = self.runs.iter().filter(|(_, run)| is_old(run)).map(|(&id, _)| id);
        for id in old.collect::<Vec<_>>() {
            self.remove_run(id);
        }
    }

    /// Marks these pods as victims, or in Observe as pods that would have been.
    pub fn name(&mut self, pods: &[(PodId, Grounds)], is_observed: bool, now: Time) -> Vec<Victim> {
        let name = |&(id, grounds): &(PodId, Grounds)| {
            let run = self.runs.get_mut(&id)?;
            run.state = if is_observed { EvictionState::Observed } else { EvictionState::Named };
            let seconds_run = now.seconds_since(run.started);
            Some(Victim {
                pod: run.pod.clone(),
                labels: run.labels.clone(),
                requests: run.requests.clone(),
                grounds,
                seconds_run,
                lost_work: run.price * seconds_run / 3600.0,
            })
        };
        pods.iter().filter_map(name).collect()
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

    fn end(&mut self, id: PodId, by: Time, is_eviction: bool, now: Time) {
        let Some(run) = self.runs.get_mut(&id) else { return };
        let stuck_at = by + STUCK_AFTER;
        run.state = EvictionState::Ends { stuck_at };
        self.timers.extend((stuck_at > now).then_some(stuck_at));
        if is_eviction && !std::mem::replace(&mut run.is_evicted, true) {
            self.records.count_eviction(run.job, now);
        }
    }
}

impl PendingEviction {
    /// The id of the placeholder that keeps a member's capacity on its node.
    pub fn placeholder_for(member: PodId) -> PodId {
        PodId::of(&("evicting", member))
    }
}

impl StoppablePod {
    /// Whether it is neither ending nor named as a victim.
    pub fn is_running(&self) -> bool {
        self.state == EvictionState::Runs
    }

    fn is_leaving(&self, now: Time) -> bool {
        match self.state {
            EvictionState::Named => true,
            EvictionState::Ends { stuck_at } => now < stuck_at,
            EvictionState::Runs | EvictionState::Observed => false,
        }
    }
}

/// A pod comes back in its gang, from its Job or its controller, or else under its own name.
fn lasting_job(pod: &Pod, gangs: &Gangs) -> u64 {
    let gang = gangs.membership(pod.id).map(|membership| ("gang", &*membership.name));
    let maker = pod.gang_refs.as_ref().and_then(|gang_refs| gang_refs.makers.last());
    let maker = maker.map(|maker| (maker.owner.id.kind, &*maker.owner.name));
    let (kind, name) =
        gang.or(maker).unwrap_or(("pod", pod.timing.controller.as_deref().unwrap_or(&pod.name)));
    lasting_digest(Profile::namespace_id(&pod.namespace), format!("{kind} {name}").as_bytes())
}
