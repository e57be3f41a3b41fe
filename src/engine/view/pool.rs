//! The view from one pool, and what it shows of the pool's waiting pods.

use std::{borrow::Cow, ops::Deref, sync::Arc};

use super::shared::View;
use crate::engine::{
    calendar::{Access, Candidate, Reservation},
    cluster::{NodeId, NodeSet},
    forecast::Forecast,
    handoff::OfferHistory,
    jobs::{ClassKey, Gang, HoldExemption, Job, JobId, PendingPod, Queue, StoppablePod, Terms},
    model::{
        Checkpoints, Directive, GangFigures, GroupId, Pod, PodId, Policy, Profile, Resumption,
        Standing, Time,
    },
    pool::{Pool, PoolId},
    scope::Scope,
};

/// A [`View`], and the pool that a step works on.
#[derive(Debug, Clone, Copy)]
pub struct PoolView<'a> {
    all: View<'a>,
    pub id: PoolId,
    pub pool: &'a Pool,
    pub policy: &'a Policy,
    pub scope: &'a Scope,
    pub queue: &'a Queue,
    pub forecast: &'a Forecast,
}

impl<'a> Deref for PoolView<'a> {
    type Target = View<'a>;

    fn deref(&self) -> &View<'a> {
        &self.all
    }
}

impl<'a> View<'a> {
    pub fn in_pool(self, id: PoolId) -> PoolView<'a> {
        let pool @ Pool { scope, queue, forecast, .. } = &self.pools[id];
        PoolView { all: self, id, pool, policy: &scope.policy, scope, queue, forecast }
    }

    pub fn in_each_pool(self) -> impl Iterator<Item = PoolView<'a>> {
        (0..self.pools.len()).map(move |id| self.in_pool(id))
    }

    /// The pool in which the pod waits.
    pub fn pool_of(self, pod: PodId) -> Option<PoolView<'a>> {
        let id = self.pools.iter().position(|pool| pool.queue.get(pod).is_some())?;
        Some(self.in_pool(id))
    }
}

impl<'a> PoolView<'a> {
    pub fn evicts(&self) -> bool {
        self.may_evict && self.policy.stops_runs()
    }

    /// Whether the job may start on the node, as far as its team's terms, windows and reservations
    /// go.
    pub fn admits(&self, candidate: &Candidate, node: NodeId) -> bool {
        let Access { allowed, guaranteed, stay } = candidate.access;
        let is_let_in = |it: &Reservation| {
            it.admits(candidate, self.scope.is_of(node, guaranteed), node, self.cluster)
        };
        self.scope.is_of(node, allowed)
            && self.is_open_for(stay, node)
            && (!self.cluster.reserved()[node] || self.calendar.on(node).is_none_or(is_let_in))
    }

    /// Whether anything may be evicted for the job. Nothing is for one that kube-scheduler has
    /// refused where it fitted or has yet to look at, since the work would most likely be lost in
    /// vain.
    pub fn may_stop_others_for(&self, job: &Job) -> bool {
        let declines = |it: &PendingPod| {
            it.pod.never_evicts
                || self.lacks_volumes(it.pod.id)
                || self.pool.evictions.observed.contains(&it.pod.id)
        };
        self.gangs.is_trusted(job.id, self.now)
            && !job.has_refusals()
            && job.pods().any(|pod| self.handoff.was_tried(pod))
            && !self.queue.pending_of(job.id).any(declines)
    }

    /// Whether a run is spared, whatever the grounds against it.
    pub fn is_protected(&self, run: &StoppablePod) -> bool {
        self.pool.evictions.records.was_refused(run.job, self.now)
            || self.gangs.fails_on_eviction(run.pod.id)
    }

    pub fn standing(&self, pod: PodId) -> Option<Standing> {
        self.pool.teams.as_ref()?.standing(pod)
    }

    pub fn model_of(&self, node: NodeId) -> Option<&'a str> {
        self.policy.model_of(self.cluster.node(node)?)
    }

    /// The placeholders that a job may take, each with its gang and its node: those of a lower
    /// priority that are not guaranteed, and for a job that takes back, those that are borrowed.
    pub fn yielding_placeholders(
        &self,
        priority: i32,
        takes_back: bool,
    ) -> Vec<(GroupId, PodId, NodeId)> {
        let yields = |id: GroupId, gang: &Gang| match self.standing(PodId::of(&id)) {
            Some(Standing::Guaranteed) => false,
            standing => gang.origin.priority < priority || (takes_back && standing.is_some()),
        };
        let yielding = self
            .gangs
            .placeholders()
            .filter(|&(id, gang, it)| it.yields(self.now) && yields(id, gang));
        yielding.map(|(gang, _, it)| (gang, it.id, it.node)).collect()
    }

    pub fn reservations(&self) -> impl Iterator<Item = &'a Arc<Reservation>> + use<'a> {
        self.calendar.of_pool(self.pool.generation)
    }

    /// When a reservation next stalls, or the idle budget runs out or is earned back.
    pub fn next_reservation_timer(&self) -> Option<Time> {
        let stalls = self.reservations().map(|reservation| reservation.headway.gives_up);
        stalls.chain(self.pool.setbacks.budget.next_timer()).min()
    }

    /// Whether capacity is kept for the job while its victims end.
    pub fn is_evicting_for(&self, job: JobId) -> bool {
        self.pool.evictions.pending.contains_key(&job)
    }

    /// The policy's nodes that the pod's rules allow, as far as Stowage can read them.
    pub fn options(&self, pod: PodId) -> Option<&'a NodeSet> {
        Some(self.scope.options(&self.queue.get(pod)?.class))
    }

    /// The nodes on which kube-scheduler refuses the pods of a class, if there are any.
    pub fn refusals(&self, key: &ClassKey) -> Option<&'a NodeSet> {
        let class = (key.refusals != 0).then(|| self.queue.classes.get(key))??;
        self.handoff.record(class.first()?)?.refused()
    }

    /// The options of a class, less the nodes on which kube-scheduler refuses its pods.
    pub fn usable(&self, key: &ClassKey) -> Cow<'a, NodeSet> {
        let mut nodes = Cow::Borrowed(self.scope.options(&key.class));
        if let Some(refused) = self.refusals(key) {
            nodes.to_mut().difference_with(refused);
        }
        nodes
    }

    /// Whether the pod waits for a volume. One that kube-scheduler has offered a node does not.
    pub fn lacks_volumes(&self, pod: PodId) -> bool {
        self.queue.get(pod).is_some_and(|pending| !self.volumes.are_ready_for(&pending.pod))
            && self.handoff.record(pod).and_then(OfferHistory::last_offer).is_none()
    }

    /// Whether the pod has affinity to others of its job, which kube-scheduler must place first.
    pub fn is_follower(&self, pod: PodId) -> bool {
        let gang = self.gangs.id_of(pod).and_then(|gang| self.queue.gang(gang));
        gang.is_some_and(|(job, _)| job.is_follower(pod))
    }

    pub fn profile_of(&self, pod: &Pod) -> Profile {
        let price = self.policy.pricing_for(&pod.placement).price_of(&pod.requests);
        let pods = self.gangs.size_of_job(pod.id) as f64;
        let mut profile = Profile::new(&pod.namespace, &self.gangs.timing(pod), price * pods);
        profile.saved = self.resumption(pod).map(|it| it.saved).unwrap_or_default();
        profile
    }

    pub fn resumption(&self, pod: &Pod) -> Option<Resumption> {
        self.pool.evictions.resumption(pod, self.gangs, self.now)
    }

    /// Whether a pod that declares these checkpoints may be paused.
    pub fn may_pause(&self, pod: PodId, checkpoints: Option<Checkpoints>) -> bool {
        self.policy.pauses && checkpoints.is_some() && self.gangs.survives_a_pause(pod)
    }

    /// These terms, with whether the job of these pods can be paused, is on hold or is bumped.
    pub fn terms_of<'p>(&self, mut terms: Terms, pods: impl Iterator<Item = &'p Pod>) -> Terms {
        let (mut is_pausable, mut is_new) = (self.may_evict, true);
        for pod in pods {
            is_pausable &= self.may_pause(pod.id, pod.checkpoints.filter(|it| it.is_cheap()));
            is_new &= self.resumption(pod).is_none();
            terms.is_on_hold |= pod.directive == Some(Directive::Hold);
            if pod.directive == Some(Directive::Bump) {
                let own = self.gangs.priority(pod);
                terms.bumped_from = Some(terms.bumped_from.map_or(own, |it| it.min(own)));
            }
        }
        Terms { is_pausable, is_guest: is_pausable && is_new, ..terms }
    }

    pub fn figures_of(&self, pending: &PendingPod) -> Option<GangFigures> {
        self.gangs.figures(pending, |job| self.calendar.get(job).map_or(0, |it| it.nodes.len()))
    }

    pub fn exemption_of(&self, pending: &PendingPod) -> HoldExemption {
        let is_bumped = pending.pod.directive == Some(Directive::Bump);
        let by_time = if is_bumped || self.queue.is_overdue(pending, self.now) {
            HoldExemption::Overdue
        } else {
            HoldExemption::None
        };
        let by_group = self
            .pool
            .adaptive()
            .filter(|_| pending.terms().grows.is_none())
            .and_then(|_| self.exemption_by_group(pending));
        by_group.unwrap_or(by_time).max(pending.exemption_by_part()).max(pending.exemption)
    }

    /// Any user can set a group label, so it lets a pod pass others only where a placed pod of at
    /// least half its price would otherwise idle.
    fn exemption_by_group(&self, pending: &PendingPod) -> Option<HoldExemption> {
        let price = |requests| self.policy.pricing.price_of(requests);
        let placed = pending.groups.iter().flat_map(|&it| self.cluster.groups().placed(it));
        let is_alike = placed.map(|it| 2.0 * price(it) >= price(&pending.pod.requests)).max()?;
        Some(if is_alike { HoldExemption::Sibling } else { HoldExemption::InGroup })
    }

    /// The class in which the pod would be queued now, as a job of its own.
    pub fn key_for(&self, pod: PodId) -> Option<ClassKey> {
        let (pending, ticket) = self.queue.get(pod).zip(self.handoff.get(pod))?;
        let exemption = self.exemption_of(pending);
        let bookable = self.pool.enforces()
            && (!ticket.is_in_line()
                || exemption == HoldExemption::Missing
                || self.pool.epochs().is_some());
        let groups = if exemption < HoldExemption::InGroup { &[] } else { &*pending.groups };
        let (class, refusals) = (pending.class.clone(), ticket.record.digest());
        let key = ClassKey::new(
            pod.into(),
            class,
            pending.profile,
            exemption,
            bookable,
            refusals,
            groups,
        );
        Some(key.on(self.terms_of(pending.terms(), [&pending.pod].into_iter())))
    }

    /// Whether the pod is queued, and nothing learnt since would put it in another class.
    pub fn is_in_its_class(&self, pod: PodId) -> bool {
        (self.queue.key_of(pod).zip(self.handoff.record(pod)))
            .is_some_and(|(key, record)| key.bookable && key.refusals == record.digest())
    }
}
