//! The runs of one policy that could be evicted, and the room that is being cleared. It decides
//! nothing: `choice` finds victims, and the cycle asks for them.

mod choice;
mod records;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

pub use choice::{Choice, Search, Target};
use records::Records;

use super::{
    adaptive::JobId,
    cluster::{Freed, NodeId, Revision},
    gangs::Gangs,
    model::{
        Address, EvictionOutcome, Labels, Pod, PodId, Policy, Pricing, Profile, Resources, Time,
        Victim, lasting_digest,
    },
    queue::Job,
};

/// A pod that is still there this long after it should have gone is not counted on any more.
pub const STUCK_AFTER: Duration = Duration::from_mins(1);

#[derive(Debug, Default)]
pub struct Evictions {
    /// The runs that are young, or ending.
    runs: BTreeMap<PodId, YoungPod>,
    pub records: Records,
    pub clearings: BTreeMap<JobId, PendingEviction>,
    /// In Observe, the waiting pods for which victims have been named.
    pub observed: BTreeSet<PodId>,
    /// How things stood when victims were last sought, and above which priority.
    sought: Option<((Revision, u64), Option<i32>)>,
    timers: BTreeSet<Time>,
}

/// Room that is kept for a waiting job while the pods in its way end.
#[derive(Debug)]
pub struct PendingEviction {
    /// Unset, those pods were ending already.
    pub eviction: Option<u64>,
    pub crew: Job,
    /// A node for each member, in order.
    pub nodes: Vec<NodeId>,
}

#[derive(Debug)]
struct YoungPod {
    pod: Address,
    labels: Labels,
    requests: Arc<Resources>,
    node: NodeId,
    /// Stands for its job, and for the pods that will take its place.
    job: u64,
    priority: i32,
    price: f64,
    started: Time,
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

    pub fn is_clearing(&self, node: NodeId) -> bool {
        self.clearings.values().any(|clearing| clearing.nodes.contains(&node))
    }

    /// The jobs that may go for one of this priority. No gang does while a member is on its way that
    /// was let through with the others, or is as large as they are.
    ///
    /// A gang goes whole or not at all. But members that may not go shield only as much as they are
    /// worth themselves: beside one that is old and tiny, the others go without it.
    pub fn targets(
        &self,
        priority: i32,
        pricing: &Pricing,
        gangs: &Gangs,
        booked_price: impl Fn(PodId) -> Option<f64>,
        now: Time,
    ) -> Vec<Target> {
        let may_go = |run: &&YoungPod| {
            run.state == EvictionState::Runs
                && run.priority < priority
                && !self.records.spares(run.job, now)
                && !gangs.fails_on_eviction(run.pod.id)
        };
        let mut seen = BTreeSet::new();
        let target = |run: &YoungPod| {
            let runs: Vec<&YoungPod> = match gangs.id_of(run.pod.id) {
                None => vec![run],
                Some(id) => {
                    let gang = gangs.get(id).filter(|_| seen.insert(id))?;
                    let members =
                        || gang.running.keys().map(|pod| (*pod, self.runs.get(pod).filter(may_go)));
                    let exposed: Vec<&YoungPod> = members().filter_map(|(_, run)| run).collect();
                    let staying = members().filter(|(_, run)| run.is_none());
                    let shield = staying
                        .filter_map(|(pod, _)| Some(pricing.price_of(gangs.requests(pod)?)))
                        .reduce(|a, b| a + b);
                    let is_shielded = shield
                        .is_some_and(|shield| shield >= exposed.iter().map(|run| run.price).sum());
                    let largest = exposed.iter().map(|run| run.price).fold(0.0, f64::max);
                    let is_awaited = |pod: PodId| {
                        booked_price(pod)
                            .is_some_and(|price| price >= largest || gang.was_let_through(pod, now))
                    };
                    (!is_shielded && !gang.waiting_ids().any(is_awaited)).then_some(exposed)?
                }
            };
            let age = |run: &&YoungPod| now.seconds_since(run.started);
            // Even a run that has only just begun, or costs nothing, is better left alone.
            let work = |run: &&YoungPod| (run.price + f64::EPSILON) * (age(run) + 1.0);
            Some(Target {
                pods: runs.iter().map(|run| run.pod.id).collect(),
                nodes: runs.iter().map(|run| run.node).collect(),
                work: runs.iter().map(work).sum(),
                seconds_run: runs.iter().map(age).fold(0.0, f64::max),
            })
        };
        self.runs.values().filter(may_go).filter_map(target).collect()
    }
}

/// Events.
impl Evictions {
    /// Takes in a bound pod, or a change to one.
    pub fn set_run(&mut self, pod: &Pod, node: NodeId, policy: &Policy, gangs: &Gangs, now: Time) {
        let Some(age) = policy.evictable_age else { return };
        // One that does not show its binding may have run ever since it was created.
        let created = Some(pod.created).filter(|&created| created > Time(0));
        let started = pod.started.or(created).unwrap_or(now);
        if started + age < now && pod.ending.is_none() && !self.runs.contains_key(&pod.id) {
            return;
        }
        let price = policy.pricing.price_of(&pod.requests);
        self.sought = None;
        let run = self.runs.entry(pod.id).or_insert_with(|| {
            let job = lasting_job(pod, gangs);
            self.records.start(job);
            YoungPod {
                pod: Address::of(pod),
                labels: Labels::new(),
                requests: pod.requests.clone(),
                node,
                job,
                priority: pod.priority,
                price,
                started,
                state: EvictionState::Runs,
                is_evicted: false,
            }
        });
        (run.labels, run.requests) = (pod.labels.clone(), pod.requests.clone());
        (run.price, run.started) = (price, run.started.min(started));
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

    pub fn forget_older_than(&mut self, age: Duration, now: Time) {
        let is_old = |run: &YoungPod| run.started + age < now && !run.is_leaving(now);
        let old = self.runs.iter().filter(|(_, run)| is_old(run)).map(|(&id, _)| id);
        for id in old.collect::<Vec<_>>() {
            self.remove_run(id);
        }
    }

    /// These pods are to be evicted, or in Observe would have been.
    pub fn name(&mut self, pods: &[PodId], is_observed: bool, now: Time) -> Vec<Victim> {
        let name = |id: &PodId| {
            let run = self.runs.get_mut(id)?;
            run.state = if is_observed { EvictionState::Observed } else { EvictionState::Named };
            let seconds_run = now.seconds_since(run.started);
            Some(Victim {
                pod: run.pod.clone(),
                labels: run.labels.clone(),
                requests: run.requests.clone(),
                seconds_run,
                lost_work: run.price * seconds_run / 3600.0,
            })
        };
        pods.iter().filter_map(name).collect()
    }

    pub fn conclude(&mut self, victims: &[Victim], outcome: &EvictionOutcome, now: Time) {
        self.sought = None;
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
        self.sought = None;
    }

    pub fn look_again_at(&mut self, time: Time) {
        self.timers.insert(time);
    }

    pub fn ring(&mut self, now: Time) {
        while self.timers.first().is_some_and(|&timer| timer <= now) {
            self.timers.pop_first();
            self.sought = None;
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

impl YoungPod {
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
