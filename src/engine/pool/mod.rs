//! One policy at work. Each move of a pod here keeps the queue, the reservations, the hand-off and
//! the pod's notice in step, so the cycle moves pods in no other way.
//!
//! This file says where the pods stand. `moves` and `crews` move pods and gangs, `telling`
//! writes to them, `demand` counts them for the forecast, and `tenancy` counts what they hold.

mod crews;
mod demand;
mod moves;
mod telling;
mod tenancy;

use std::{borrow::Cow, collections::BTreeSet, sync::Arc, time::Duration};

use rustc_hash::FxHashMap;

use super::{
    adaptive::{JobId, Reservations, Urgency},
    assignment,
    cluster::{AvailabilityCache, Candidate, NodeSet, Revision},
    counters::Counters,
    evaluation::Evaluation,
    evictions::Evictions,
    gangs::Gang,
    handoff::OfferHistory,
    model::{GroupId, Mode, Pod, PodClass, PodId, Policy, Profile, Selector, Time, WeightedUsage},
    planner::{Case, MayHold, Planner},
    queue::{ClassKey, HoldExemption, Part, PendingPod, Queue},
    tuning::EMPTYING,
    world::World,
};

/// No reservation waits longer than this for progress, unless `maxHold` is longer still.
const LONGEST_STALL: Duration = Duration::from_hours(6);
const SHORTEST_STALL: Duration = Duration::from_mins(1);

#[derive(Debug)]
pub struct Pool {
    /// Tells this pool's solves from those of an earlier version of the policy.
    pub generation: u64,
    pub planner: Planner,
    pub queue: Queue,
    pub reservations: Reservations,
    pub prospects: AvailabilityCache,
    pub evictions: Evictions,
    pub counters: Counters,
    pub seen: Seen,
    /// By namespace, until when its pods have to prove that they can run.
    doubted: FxHashMap<u64, Time>,
    /// Waiting pods and gangs that may not have been told why.
    untold: Vec<PodId>,
    untold_gangs: BTreeSet<GroupId>,
}

/// How things stood when the cycle's steps last looked.
#[derive(Debug, Default)]
pub struct Seen {
    pub judged: Revision,
    pub reviewed: Revision,
    pub groups_started: u64,
    pub contested: bool,
    /// The cluster, the time and the number of arrivals when reservations were last planned.
    pub planned: (Revision, Time, u64),
    /// The cluster, the queue and the number of vacancies when those were last offered to jobs, and
    /// the priority above which they were.
    pub displaced: Option<((Revision, u64, usize), i32)>,
    /// The cluster and the queue when the waste of reservations was last measured.
    pub measured: (Revision, u64, usize),
}

impl Pool {
    pub fn new(planner: Planner, generation: u64) -> Self {
        let queue = Queue::new(planner.scope.policy.max_hold);
        let (reservations, prospects, counters, seen, untold, untold_gangs) = Default::default();
        Self {
            generation,
            planner,
            queue,
            reservations,
            prospects,
            evictions: Evictions::default(),
            counters,
            seen,
            doubted: FxHashMap::default(),
            untold,
            untold_gangs,
        }
    }

    pub fn policy(&self) -> &Arc<Policy> {
        &self.planner.scope.policy
    }

    pub fn enforces(&self) -> bool {
        self.policy().mode == Mode::Enforce
    }

    pub fn evicts(&self, world: &World) -> bool {
        world.may_evict && self.policy().evictable_age.is_some()
    }

    /// Whether more pods are to come. If not, holding one would keep room for nobody.
    pub fn is_contested(&self, now: Time) -> bool {
        self.queue.cohorts.unasked() > 0 || self.planner.outlook(now).arrivals > 0.0
    }

    pub fn class_of(&mut self, pod: &Pod, world: &World) -> Arc<PodClass> {
        let mut class =
            PodClass { placement: world.volumes.placement_of(pod), ..self.policy().class_of(pod) };
        if let Some(part @ (Part::Missing | Part::Extra)) = self.queue.part_of(pod.id) {
            confine(&mut class, world.gangs.of(pod.id), world);
            // It has had its turn and its gang idles until it runs, so it outranks every pod and every reservation.
            class.priority = if part == Part::Missing { i32::MAX } else { class.priority };
        }
        self.planner.learn(class, self.queue.classes(), &world.cluster)
    }

    /// For a member that will be made from this template. It has the priority of those that exist,
    /// whatever the template says.
    pub fn class_of_absent(
        &mut self,
        template: &Pod,
        gang: GroupId,
        world: &World,
    ) -> Arc<PodClass> {
        let gang = world.gangs.get(gang);
        let priority = gang.map_or(0, |gang| gang.origin.priority);
        let mut class = self.policy().class_of(&Pod { priority, ..template.clone() });
        confine(&mut class, gang, world);
        self.planner.learn(class, self.queue.classes(), &world.cluster)
    }

    /// How long a node should take to empty, within limits.
    pub fn time_to_empty(&self) -> Duration {
        let mean_run_seconds = self.planner.forecast.runs.mean().unwrap_or_default().as_secs_f64();
        Duration::from_secs((EMPTYING * mean_run_seconds) as u64)
            .clamp(SHORTEST_STALL, LONGEST_STALL)
    }

    pub fn may_reserve_for(&self, id: PodId, world: &World) -> bool {
        let follows = || world.gangs.id_of(id).is_some_and(|gang| self.is_follower(id, gang));
        self.queue.get(id).is_some_and(|pending| !pending.pod.has_hidden_ties || follows())
            && world.handoff.record(id).is_some_and(|record| record.may_reserve(world.now))
            && !self.is_clearing_for(id, world)
    }

    /// Whether the member has affinity to others of its gang, which kube-scheduler must place first.
    pub fn is_follower(&self, id: PodId, gang: GroupId) -> bool {
        let mut followings = self.queue.crew(gang).into_iter().flat_map(|crew| &crew.followings);
        followings.any(|following| following.followers.contains(&id))
    }

    pub fn profile_of(&self, pod: &Pod, world: &World) -> Profile {
        let price = self.policy().pricing.price_of(&pod.requests);
        let pods = world.gangs.size_of_job(pod.id) as f64;
        Profile::new(&pod.namespace, &world.gangs.timing(pod), price * pods)
    }

    /// That of a cohort's `first` job, without regard to any reservation.
    pub fn urgency(&self, key: &ClassKey, first: Option<&PendingPod>, now: Time) -> Urgency {
        let since = first.map_or(now, |first| first.history.first_seen);
        let forecast = &self.planner.forecast;
        let usage = self.queue.shares.as_ref().map_or_else(WeightedUsage::default, |shares| {
            shares.usage(key.profile.namespace, forecast.mean_run_seconds(now), now)
        });
        Urgency::of(key.class.value.0, usage, &key.profile, since, forecast, now)
    }

    /// Whether some team has used more for its weight than the cohort's.
    pub fn is_behind(&self, key: &ClassKey, now: Time) -> bool {
        let ahead = self.planner.forecast.mean_run_seconds(now);
        (self.queue.shares.as_ref())
            .is_some_and(|shares| shares.is_behind(self.candidate(key, now).usage, ahead, now))
    }

    pub fn candidate<'k>(&self, key: &'k ClassKey, now: Time) -> Candidate<'k> {
        self.candidate_led_by(key, self.queue.first_of(key), now)
    }

    /// The proven algorithms take jobs as they came, so under them none has any merit.
    pub fn candidate_led_by<'k>(
        &self,
        key: &'k ClassKey,
        first: Option<&PendingPod>,
        now: Time,
    ) -> Candidate<'k> {
        let mut urgency = self.urgency(key, first, now);
        let job = key.gang.map(JobId::Gang).or(first.map(|first| JobId::Pod(first.pod.id)));
        if job.is_some_and(|job| self.reservations.get(job).is_some()) {
            urgency = urgency.holding_a_reservation();
        }
        let merit = self.planner.adaptive().map_or(0.0, |_| urgency.merit);
        let (class, groups, is_gang) = (&*key.class, &*key.groups, key.gang.is_some());
        Candidate {
            class,
            groups,
            is_gang,
            usage: urgency.usage,
            merit,
            now,
            seconds: urgency.seconds,
        }
    }

    /// The policy's nodes that the pod's rules allow, as far as we can read them.
    pub fn options(&self, id: PodId) -> Option<&NodeSet> {
        Some(self.planner.scope.options(&self.queue.get(id)?.class))
    }

    pub fn refusals<'w>(&self, key: &ClassKey, world: &'w World) -> Option<&'w NodeSet> {
        let cohort = (key.refusals != 0).then(|| self.queue.cohorts.get(key))??;
        world.handoff.record(cohort.first()?)?.refused()
    }

    /// A cohort's options, less the nodes on which kube-scheduler refuses its pods.
    pub fn usable(&self, key: &ClassKey, world: &World) -> Cow<'_, NodeSet> {
        let mut nodes = Cow::Borrowed(self.planner.scope.options(&key.class));
        if let Some(refused) = self.refusals(key, world) {
            nodes.to_mut().difference_with(refused);
        }
        nodes
    }

    /// kube-scheduler has the last word: a pod that it has offered a node does not lack them.
    pub fn lacks_volumes(&self, id: PodId, world: &World) -> bool {
        self.queue.get(id).is_some_and(|pending| !world.volumes.are_ready_for(&pending.pod))
            && world.handoff.record(id).and_then(OfferHistory::last_offer).is_none()
    }

    pub fn pass_of(&self, pending: &PendingPod, world: &World) -> HoldExemption {
        let has_started = world.cluster.groups().any_running(&pending.groups);
        let earned = if pending.part == Part::Missing {
            HoldExemption::Missing
        } else if pending.part == Part::Extra || (has_started && self.planner.adaptive().is_some())
        {
            HoldExemption::Sibling
        } else if self.queue.is_overdue(pending, world.now) {
            HoldExemption::Overdue
        } else {
            HoldExemption::None
        };
        earned.max(pending.pass)
    }

    /// Whether the pod is queued, and nothing that we have learnt since would queue it elsewhere.
    pub fn is_in_its_cohort(&self, id: PodId, world: &World) -> bool {
        let record = world.handoff.record(id);
        (self.queue.cohort_of(id).zip(record))
            .is_some_and(|(key, record)| key.bookable && key.refusals == record.digest())
    }

    pub fn judge_cohort(&mut self, key: &ClassKey, world: &World) -> Evaluation {
        if let Some((gang, crew)) = key.gang.and_then(|gang| Some((gang, self.queue.crew(gang)?))) {
            let candidate = self.candidate(key, world.now);
            // Nodes have idled for a gang with a reservation, and holding it would waste that.
            let has_reservation = self.reservations.of_gang(gang).is_some();
            let holding = if has_reservation { MayHold::Never } else { self.holding(key, world) };
            return assignment::judge(crew, candidate, &mut self.planner, holding, world);
        }
        let among = (key.refusals != 0).then(|| self.usable(key, world).into_owned());
        self.judge(key, among.as_ref(), false, world)
    }

    /// Judges one pod against `among`, or by default against all its options.
    pub fn judge_pod(
        &mut self,
        id: PodId,
        among: Option<&NodeSet>,
        rank_all: bool,
        world: &World,
    ) -> Evaluation {
        let Some(key) = self.cohort_for(id, world) else { return Evaluation::NoRoom };
        self.judge(&key, among, rank_all, world)
    }

    fn judge(
        &mut self,
        key: &ClassKey,
        among: Option<&NodeSet>,
        rank_all: bool,
        world: &World,
    ) -> Evaluation {
        let holding = self.holding(key, world);
        let case = Case { pod: self.candidate(key, world.now), holding, rank_all };
        self.planner.judge(case, among, &world.cluster)
    }

    fn holding(&self, key: &ClassKey, world: &World) -> MayHold {
        match key.pass {
            HoldExemption::None
                if self.is_contested(world.now) && self.planner.holding_pays(world.now) =>
            {
                MayHold::Contested
            }
            HoldExemption::None => MayHold::Uncontested,
            _ => MayHold::Never,
        }
    }

    pub fn cohort_for(&self, id: PodId, world: &World) -> Option<ClassKey> {
        let (pending, ticket) = self.queue.get(id).zip(world.handoff.get(id))?;
        let pass = self.pass_of(pending, world);
        Some(ClassKey {
            class: pending.class.clone(),
            profile: pending.profile,
            pass,
            bookable: self.enforces()
                && (!ticket.is_in_line()
                    || pass == HoldExemption::Missing
                    || self.planner.epochs().is_some()),
            refusals: ticket.record.digest(),
            groups: if pass < HoldExemption::Sibling {
                Box::default()
            } else {
                pending.groups.clone()
            },
            gang: None,
        })
    }
}

/// Keeps a pod in the domain where its gang runs, if the gang requires one.
fn confine(class: &mut PodClass, gang: Option<&Gang>, world: &World) {
    let Some((gang, label)) = gang.and_then(|gang| Some((gang, gang.topology()?))) else { return };
    let on_their_way = gang.attempt.iter().flat_map(|attempt| &attempt.members);
    let booked = on_their_way.filter_map(|&member| Some(world.handoff.booking(member)?.node));
    let mut nodes = gang.running.values().map(|&(node, _)| node).chain(booked);
    if let Some(value) = nodes.find_map(|node| world.cluster.label(node, label)) {
        let Selector(domain) = Selector::equal_to([(label.into(), value.into())].into());
        Arc::make_mut(&mut class.placement).selector.0.extend(domain);
    }
}
