//! The scheduler's mind: events in, verdicts and notices out.
//!
//! It does no I/O and reads no clock, so a cluster and the simulator run the very same code.
//!
//! 1. [`Engine::set_time`], then any events: nodes, pods, namespaces, policies.
//! 2. [`Engine::filter`] and its like answer kube-scheduler, from memory.
//! 3. [`Engine::settle`] runs the cycle, which brings the verdicts of waiting pods up to date.
//! 4. [`Engine::take_jobs`] hands out solves, and [`Engine::finish`] takes their results.
//! 5. [`Engine::take_notices`] hands out what pods must be told, and [`Engine::estimate_starts`]
//!    adds when they should start.
//! 6. [`Engine::take_evictions`] hands out victims, and [`Engine::conclude`] is told their fate.

mod adaptive;
mod assignment;
mod cluster;
mod counters;
mod cycle;
mod evaluation;
mod evictions;
mod forecast;
mod gangs;
mod handoff;
mod health;
mod model;
mod penalty;
mod planner;
mod pool;
mod pools;
mod proven;
mod queue;
mod quotas;
mod running;
mod scope;
mod solve;
mod summary;
#[cfg(test)]
mod tests;
mod tuning;
mod updates;
mod world;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

pub use cluster::{Appetite, Lack, Survey, offered_by};
pub use counters::EvictionTotals;
use cycle::{
    avoid, decide, displace, epochs, estimate, evict, filter, gather, hand_over, look_ahead, order,
    preempt, report, reserve, started, waste,
};
pub use forecast::{RunTimeStats, SavedForecast};
pub use gangs::Coverage;
use gangs::Transfer;
use handoff::Ticket;
pub use model::*;
use pool::Pool;
use pools::Pools;
pub use proven::EpochSummary;
use queue::Part;
pub use quotas::QuotaId;
use running::Running;
pub use scope::MAX_DIMENSIONS;
pub use solve::{SolveRequest, SolveResult};
pub use summary::{GangSummary, Summary, TeamSummary};
use world::World;

/// A pod that only kube-scheduler has shown us for this long is taken to have been deleted.
const WATCHED_WITHIN: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub struct Engine {
    world: World,
    pools: Pools,
    running: Running,
    /// The pods that our watch has yet to show.
    unwatched: Timers,
    requests: Interner<Resources>,
    /// Pods seen before this is set were there already, and say nothing of the rate of arrivals.
    synced: bool,
}

impl Engine {
    /// A standby that has seen nothing yet.
    pub fn new(seed: u64) -> Self {
        Self { pools: Pools::new(seed), ..Self::default() }
    }

    /// One cycle. It does next to nothing if nothing has changed.
    pub fn settle(&mut self) {
        let transfers = self.world.gangs.end_graces(self.world.now);
        self.transfer(transfers);
        let Self { world, pools, running, unwatched, .. } = self;
        // 1. Take events: edited nodes, deadlines that have passed, and bookings that have run out,
        //    become impossible or been outranked.
        while let Some(id) = unwatched.pop_due(world.now) {
            pools.take(id, false, world);
            world.forget(id, None);
            world.gangs.remove_pod(id, world.now);
        }
        for pool in pools.iter_mut() {
            pool.planner.refresh(&world.cluster);
            order::release_overdue(pool, world);
            pool.evictions.ring(world.now);
        }
        avoid::review(pools, running, world);
        if !world.leading {
            return gather::review(pools, world);
        }
        hand_over::revoke_impossible(pools, world);
        hand_over::time_out(pools, world);
        hand_over::revoke_outranked(pools, world);
        // A booking may free the pod's siblings, or the node that was reserved for it.
        loop {
            // 2. Order the queues, and gather the members of gangs.
            for pool in pools.iter_mut() {
                order::promote_siblings(pool, world);
                order::notice_calm(pool, world.now);
            }
            gather::review(pools, world);
            // 3. Decide: reserve nodes, book room, wake the pods that got it, and evict for those
            //    that did not. Pods that an epoch left waiting are booked before the next epoch
            //    takes its bins.
            for pool in pools.iter_mut() {
                evict::follow_up(pool, world);
                reserve::review(pool, world);
            }
            if !decide::in_turn(pools, world)
                && !pools.iter_mut().any(|it| {
                    epochs::step(it, world)
                        || displace::take_placeholders(it, None, world)
                        || evict::make_room(it, None, world)
                })
            {
                break;
            }
        }
        // 4. Hand over the pods that had to wait for a rival, and those next in line.
        hand_over::wake_deferred(pools, world);
        look_ahead::nominate_next(pools, world);
        // 5. Report to the pods that go on waiting.
        for pool in pools.iter_mut() {
            report::tell_untold(pool, world);
            waste::measure(pool, world);
        }
    }

    /// Corrects the reasons that waiting pods show, where they have stopped being true. Each
    /// correction is a notice, so the caller sets the pace.
    pub fn review_reasons(&mut self) {
        self.settle();
        self.pools.iter_mut().for_each(|pool| report::review(pool, &mut self.world));
    }

    /// When [`Self::settle`] is next due, if nothing else happens first.
    pub fn next_timer(&self) -> Option<Time> {
        let in_pools = self.pools.iter().map(|pool| order::next_timer(pool, self.world.now));
        let World { handoff, gangs, health, .. } = &self.world;
        in_pools
            .chain([
                handoff.next_timer(),
                gangs.next_timer(),
                health.next_timer(),
                self.unwatched.next(),
            ])
            .flatten()
            .min()
    }

    /// Time never runs backwards, whatever the caller's clock does.
    pub fn set_time(&mut self, now: Time) {
        self.world.now = self.world.now.max(now);
    }

    /// Says that everything which existed at the start has been seen.
    pub fn mark_synced(&mut self) {
        self.synced = true;
    }

    /// Says that kube-scheduler asks for [`Self::permit`] before each binding.
    pub fn use_barrier(&mut self) {
        self.world.has_bind_verb = true;
    }

    /// Says that [`Self::take_evictions`] will be acted on.
    pub fn allow_eviction(&mut self) {
        self.world.may_evict = true;
    }

    pub fn is_leading(&self) -> bool {
        self.world.leading
    }

    pub fn set_leading(&mut self, leading: bool) {
        if self.world.leading != leading {
            self.pools.change_role(leading, &mut self.world);
            if leading {
                started::resume_bindings(&self.pools, &mut self.world);
            }
        }
    }

    pub fn set_node(&mut self, node: Node) {
        self.world.cluster.set_node(node);
    }

    pub fn remove_node(&mut self, name: &str) {
        if let Some(node) = self.world.cluster.id(name) {
            avoid::forget(node, &mut self.world);
        }
        self.world.cluster.remove_node(name);
    }

    /// Of a node that is known. Any other must bring them to [`Self::set_node`].
    pub fn set_devices(&mut self, name: &str, devices: Option<Arc<Devices>>) {
        let node = self.world.cluster.id(name).and_then(|id| self.world.cluster.node(id));
        if let Some(node) = node.filter(|node| node.devices != devices) {
            self.set_node(Node { devices, ..node.clone() });
        }
    }

    /// With `None` the resource claim has no devices of any one node.
    pub fn set_allocation(&mut self, claim: ClaimId, allocation: Option<Allocation>) {
        if let Some(node) = self.world.cluster.set_allocation(claim, allocation) {
            self.world.handoff.note_end(node, self.world.now);
        }
    }

    pub fn node_names(&self) -> impl Iterator<Item = &str> {
        self.world.cluster.nodes().map(|(_, node)| node.name.as_str())
    }

    /// With `None` the namespace is gone.
    pub fn set_namespace(&mut self, name: &str, labels: Option<Labels>) {
        self.pools.set_namespace(name, labels, &mut self.world);
    }

    pub fn namespace_names(&self) -> impl Iterator<Item = &str> {
        self.pools.namespace_names()
    }

    /// With `None` the claim, volume or storage class is gone.
    pub fn set_storage(&mut self, id: StorageId, storage: Option<Storage>) {
        if self.world.volumes.set(id, storage) {
            self.pools.review_volumes(Some(id), &mut self.world);
        }
    }

    pub fn storage_ids(&self) -> impl Iterator<Item = StorageId> {
        self.world.volumes.ids()
    }

    /// Says that every claim, volume and storage class has been seen.
    pub fn mark_storage_synced(&mut self) {
        self.world.volumes.mark_synced();
        self.pools.review_volumes(None, &mut self.world);
    }

    /// With `None` the quota is gone.
    pub fn set_quota(&mut self, id: QuotaId, quota: Option<Quota>) {
        self.world.gangs.touch_where(|gang| {
            gang.origin.namespace == id.0
                && (!gang.placeholders.is_empty() || gang.awaits_later_stage())
        });
        self.world.quotas.set(id, quota);
    }

    pub fn quota_ids(&self) -> impl Iterator<Item = &QuotaId> {
        self.world.quotas.ids()
    }

    /// With `None` the owner is gone.
    pub fn set_owner(&mut self, id: OwnerId, owner_spec: Option<OwnerSpec>) {
        let transfers = self.world.gangs.set_owner(id, owner_spec, self.world.now);
        self.transfer(transfers);
    }

    pub fn owner_ids(&self) -> impl Iterator<Item = OwnerId> {
        self.world.gangs.owners.ids()
    }

    pub fn set_coverage(&mut self, kind: OwnerKind, coverage: Coverage) {
        let transfers = self.world.gangs.set_coverage(kind, coverage, self.world.now);
        self.transfer(transfers);
    }

    /// The kinds of owner that pods have referred to since the last call, and that are not watched.
    pub fn take_wanted_kinds(&mut self) -> BTreeSet<OwnerKind> {
        self.world.gangs.owners.take_wanted()
    }

    /// Whether some pod refers to a kind of owner that has yet to be listed.
    pub fn awaits_owners(&self) -> bool {
        self.world.gangs.owners.is_reading()
    }

    /// Says that a pod has run to its end, so that its gang does not count it as lost.
    pub fn note_success(&mut self, pod: &Pod, ended: Time) {
        self.world.gangs.note_success(pod, ended, !self.synced, self.world.now);
        if let Some(placed) = self.running.placed(pod.id) {
            self.world.health.note_success(pod.id, placed, self.world.now);
        }
    }

    /// Says how a pod has failed, before it is removed.
    pub fn note_failure(&mut self, id: PodId, failure: Failure) {
        if let Some(placed) = self.running.placed(id) {
            self.world.health.note_failure(id, placed, failure, self.world.now);
        }
    }

    pub fn set_policy(&mut self, policy: Policy) {
        self.pools.set_policy(policy, &mut self.world);
    }

    pub fn remove_policy(&mut self, name: &str) {
        self.running.remove_policy(name);
        self.pools.remove_policy(name, &mut self.world);
    }

    /// Starts a policy's forecast from what an earlier process saved.
    pub fn recall(&mut self, policy: &str, memory: &SavedForecast) {
        if let Some(pool) = self.pools.named(policy) {
            pool.planner.recall(memory, &self.world.cluster, self.world.now);
        }
    }

    /// The same for what it had learnt of run times.
    pub fn recall_run_times(&mut self, policy: &str, all_stats: &[(u64, RunTimeStats)]) {
        if let Some(pool) = self.pools.named(policy) {
            pool.planner.forecast.run_times.recall(all_stats);
        }
    }

    /// The same for what each team had used.
    pub fn recall_use(&mut self, policy: &str, uses: &[(&str, f64)], as_of: Time) {
        if let Some(shares) = self.pools.named(policy).and_then(|it| it.queue.shares.as_mut()) {
            shares.recall(uses, as_of, self.world.now);
        }
    }

    /// Takes up how often each of a policy's jobs has been evicted.
    pub fn recall_evicted_jobs(&mut self, policy: &str, counts: &[EvictionCount]) {
        if let Some(pool) = self.pools.named(policy) {
            pool.evictions.records.recall(counts);
        }
    }

    /// Takes up the totals of a policy's evictions and refusals, as the leader has counted them.
    pub fn recall_eviction_totals(&mut self, policy: &str, evicted: EvictionTotals, refusals: u64) {
        if let Some(pool) = self.pools.named(policy) {
            (pool.counters.evicted, pool.counters.evictions_refused) = (evicted, refusals);
        }
    }

    /// Every pod that [`Self::set_pod`] was told of and that still matters.
    pub fn pod_ids(&self) -> impl Iterator<Item = PodId> {
        let waiting = self.pools.waiting().map(|(_, pod)| pod.id);
        self.running.ids().chain(waiting.filter(|&id| !self.unwatched.is_set(id)))
    }

    /// Says that a list of all pods is about to be made. It will show those that only kube-scheduler
    /// has brought so far, unless they are gone, so they count among [`Self::pod_ids`] from now on.
    pub fn expect_list_of_pods(&mut self) {
        self.unwatched = Timers::default();
    }

    pub fn is_bound(&self, id: PodId) -> bool {
        self.running.node_of(id).is_some()
    }

    pub fn set_pod(&mut self, mut pod: Pod) {
        pod.requests = self.requests.share(pod.requests);
        self.unwatched.set(pod.id, None);
        // Only a restore of etcd undoes a binding.
        let was_on = self.running.node_of(pod.id).map(|node| self.world.cluster.name(node));
        let is_on =
            if let PodState::Bound { node, .. } = &pod.state { Some(&**node) } else { None };
        if was_on.is_some() && was_on != is_on {
            self.remove_pod(pod.id);
        }
        match &pod.state {
            PodState::Idle => self.remove_pod(pod.id),
            // A filter call may have shown more of it than our watch has.
            PodState::Unready => {}
            PodState::Bound { node, ours } => self.bind(&pod, node, *ours),
            PodState::Waiting(_) => self.pools.wait(pod, self.synced, &mut self.world),
        }
    }

    pub fn remove_pod(&mut self, id: PodId) {
        self.unwatched.set(id, None);
        self.pools.take(id, true, &mut self.world);
        self.world.forget(id, None);
        self.world.gangs.remove_pod(id, self.world.now);
        self.running.end(id, &mut self.pools, &mut self.world);
    }

    /// For a pod that was waiting, and is ours to judge no longer. If we may have held it, it is woken.
    pub fn release_pod(&mut self, pod: &Pod) {
        let was_unready = self.pools.of(pod.id).is_none();
        if let Some((pod, history)) = self.pools.take(pod.id, false, &mut self.world) {
            self.world.release(&pod, &history);
        }
        if was_unready && pod.state == PodState::Idle && self.world.leading && self.is_enforced(pod)
        {
            self.world.updates.release(pod, true, self.world.now);
        }
        self.remove_pod(pod.id);
    }

    /// Whether a pod may start, and where. A retry of the same pod is never a new arrival.
    pub fn filter(&mut self, pod: &Pod, offer: Offer) -> Verdict {
        if self.must_wait_for_claims(pod) {
            return Verdict::Hold;
        }
        let Some(progress) = self.meet(pod) else { return Verdict::Pass };
        // Room that has just been freed goes to the waiting pods first.
        self.settle();
        let Some(pool) = self.pools.of_mut(pod.id) else { return Verdict::Pass };
        let heard = filter::listen(pod.id, progress, offer, pool, &mut self.world);
        if self.world.gangs.has_changes() {
            self.settle();
        }
        filter::answer(pod.id, &heard, &mut self.pools, &mut self.world)
    }

    /// Whether it is for us to say when the pod starts.
    pub fn governs(&self, id: PodId) -> bool {
        self.pools.of(id).is_some_and(Pool::enforces)
    }

    /// Whether the pod waits with no room booked, after its gang was stopped or its binding failed.
    pub fn was_stopped(&self, id: PodId) -> bool {
        let ticket = self.world.handoff.get(id).filter(|ticket| ticket.booking.is_none());
        self.governs(id) && ticket.is_some_and(|ticket| ticket.binding_failed || self.is_member(id))
    }

    /// Whether the pod waits for its gang to start.
    pub fn is_member(&self, id: PodId) -> bool {
        self.pools.iter().any(|pool| pool.queue.part_of(id) == Some(Part::Member))
    }

    /// Whether a pod that has passed filter may be bound to the node. If that is pending, any later
    /// cycle may settle it.
    pub fn permit(&mut self, id: PodId, node: &str) -> Permit {
        if self.is_member(id) {
            let node = self.world.cluster.id(node);
            if node.is_some_and(|node| self.world.handoff.ask_for_permit(id, node)) {
                self.world.gangs.touch_gang_of(id);
            }
            self.settle();
        }
        self.permit_of(id)
    }

    /// The latest answer for a pod that has asked for [`Self::permit`].
    pub fn permit_of(&self, id: PodId) -> Permit {
        match self.world.handoff.get(id) {
            _ if !self.is_member(id) => Permit::Granted,
            Some(Ticket { awaits_permit: true, .. }) => Permit::Pending,
            _ => Permit::Denied,
        }
    }

    /// The nodes to name for a pod that filter has just held, and whether evicting there might help.
    pub fn nodes_held_from(&self, id: PodId) -> impl Iterator<Item = (&str, bool)> {
        let nodes = self.pools.of(id).map(|pool| preempt::nodes_held_from(id, pool, &self.world));
        nodes
            .into_iter()
            .flatten()
            .map(|(node, may_evict)| (self.world.cluster.name(node), may_evict))
    }

    /// From 0 to 10, for the nodes that the pod last passed on.
    pub fn scores(&self, id: PodId) -> impl Iterator<Item = (&str, u8)> {
        let scores = self.world.handoff.booking(id).into_iter().flat_map(|it| &it.scores);
        scores.map(|&(node, score)| (self.world.cluster.name(node), score))
    }

    /// Those of `nodes` on which evicting would let the pod start.
    pub fn preempt(&mut self, pod: &Pod, nodes: &[&str]) -> Vec<String> {
        if self.must_wait_for_claims(pod) {
            return Vec::new();
        }
        if self.meet(pod).and(self.pools.of(pod.id)).is_none() {
            return nodes.iter().map(ToString::to_string).collect();
        }
        let nodes = nodes.iter().filter_map(|name| self.world.cluster.id(name)).collect();
        let nodes = preempt::answer(pod.id, nodes, &mut self.pools, &mut self.world);
        nodes.into_iter().map(|node| self.world.cluster.name(node).to_owned()).collect()
    }

    /// The solves that are due, as of the last [`Self::settle`].
    pub fn take_jobs(&mut self) -> Vec<SolveRequest> {
        let pools = self.pools.iter_mut().filter(|_| self.world.leading);
        pools.filter_map(|pool| SolveRequest::due(pool, &self.running, &self.world)).collect()
    }

    pub fn finish(&mut self, solved: SolveResult) {
        if let Some(pool) = self.pools.named(&solved.policy) {
            solved.apply(pool, &mut self.world);
        }
    }

    pub fn take_notices(&mut self) -> Vec<StatusUpdate> {
        self.world.updates.take()
    }

    /// Adds to these notices when their pods should start, where that can be told.
    pub fn estimate_starts(&mut self, updates: &mut [StatusUpdate]) {
        self.pools.iter_mut().for_each(|pool| estimate::add_to(updates, pool, &mut self.world));
    }

    /// Each that is not only observed must be given back to [`Self::conclude`].
    pub fn take_evictions(&mut self) -> Vec<Eviction> {
        self.world.updates.take_evictions()
    }

    /// Whether its job still waits for that room, as of the last [`Self::settle`].
    pub fn still_wants(&self, eviction: &Eviction) -> bool {
        let mut clearings = self.pools.iter().flat_map(|pool| pool.evictions.clearings.values());
        clearings.any(|clearing| clearing.eviction == Some(eviction.id))
    }

    pub fn conclude(&mut self, eviction: &Eviction, outcome: &EvictionOutcome) {
        let Some(pool) = self.pools.named(&eviction.policy) else { return };
        let evicted = eviction.victims.iter().filter(|it| outcome.evicted.contains(&it.pod.id));
        pool.counters.evicted.count(evicted);
        pool.counters.evictions_refused += u64::from(!outcome.refused.is_empty());
        pool.evictions.conclude(&eviction.victims, outcome, self.world.now);
    }

    pub fn take_warnings(&mut self) -> Vec<BelowSize> {
        self.world.updates.take_warnings()
    }

    /// The nodes that have been avoided since the last call.
    pub fn take_avoided_nodes(&mut self) -> Vec<AvoidedNode> {
        std::mem::take(&mut self.world.updates.avoided)
    }

    pub fn summaries(&self) -> Vec<Summary> {
        self.pools.iter().map(|pool| Summary::of(pool, &self.running, &self.world)).collect()
    }

    fn transfer(&mut self, transfers: Vec<Transfer>) {
        for transfer in transfers {
            self.running.regroup(transfer, &mut self.world);
            self.pools.reassign(transfer.pod, &mut self.world);
        }
    }

    /// kube-scheduler may see a pod's claims before we do, which must not let the pod skip the queue.
    fn must_wait_for_claims(&mut self, pod: &Pod) -> bool {
        pod.state == PodState::Unready && self.is_enforced(pod)
    }

    fn is_enforced(&mut self, pod: &Pod) -> bool {
        self.pools.selecting(pod).is_some_and(|pool| pool.enforces())
    }

    /// Takes in a waiting pod that kube-scheduler asks about, as it may be ahead of our watch.
    fn meet<'a>(&mut self, pod: &'a Pod) -> Option<&'a Progress> {
        let PodState::Waiting(progress) = &pod.state else { return None };
        let is_known = self.pools.of(pod.id).is_some() || self.is_bound(pod.id);
        if !is_known && self.pools.selecting(pod).is_some() {
            self.pools.wait(pod.clone(), self.synced, &mut self.world);
            self.unwatched.set(pod.id, Some(self.world.now + WATCHED_WITHIN));
        }
        Some(progress)
    }

    fn bind(&mut self, pod: &Pod, node: &str, ours: bool) {
        let Self { world, pools, running, .. } = self;
        let (node, is_new) = (world.cluster.site(node), running.node_of(pod.id).is_none());
        world.updates.own_nomination(pod.id, false);
        let booking = world.handoff.booking(pod.id).map(|booking| booking.node);
        if booking == Some(node) {
            // The binding takes over the room, so that none opens in between.
            world.handoff.accept(pod.id, world.now);
        }
        world.gangs.set_pod(pod, Some(node), world.now);
        if world.gangs.of(pod.id).is_some_and(|gang| gang.waiting.is_empty()) {
            pools.offer_home(pod, &mut world.gangs);
        }
        running.set(pod, node, ours, pools, world);
        if pools.of(pod.id).is_some_and(Pool::enforces) {
            running.mark_placed(pod.id, world.now);
            world.health.note_start(pod.id, node, world.now);
        }
        let history = pools.take(pod.id, false, world).map(|(_, history)| history);
        if let Some(history) = &history {
            world.release(pod, history);
            world.forget(pod.id, Some(node));
        }
        // It has only now proved able to run, or it came and was bound while our watch was broken.
        // A pod that was made with a node shows no binding, and has proved nothing.
        let was_missed = ours && is_new && self.synced && pod.started.is_some();
        if history.map_or(was_missed, |history| history.is_news)
            && let Some(pool) = pools.selecting(pod)
        {
            let kind = pool.class_of(pod, world);
            pool.planner.count_arrival(kind, world.now);
        }
    }
}
