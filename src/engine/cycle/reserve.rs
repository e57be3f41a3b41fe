//! Planning the reservations anew: the jobs that fit nowhere take their turns, and each for which
//! it pays gets the nodes that should have room soonest.
//!
//! Verdicts depend on the plan, so the plan must not depend on verdicts, or the two could take
//! turns for ever.

use std::{cmp::Reverse, collections::BTreeMap, sync::Arc};

use super::{order::turn, waste};
use crate::engine::{
    adaptive::{JobId, Proposal, Reservation, Seat, Terms, pays_after},
    assignment::{Minimize, Search},
    cluster::{AvailabilityCache, CachedAvailability, NodeId, NodeSet},
    model::{GroupId, PodClass, PodId, PodStatus},
    pool::Pool,
    queue::{ClassKey, HoldExemption, Job, JobClass},
    tuning::{CLEARLY_BETTER, DRIFT, HEAD_START, MOST_IDLE, PATIENCE_WITH_EVICTION},
    world::World,
};

/// Each search reads every node, so one plan makes no more than these.
const MOST_SEARCHES: usize = 32;

pub fn review(pool: &mut Pool, world: &mut World) {
    if is_due(pool, world) {
        plan(pool, world);
    }
}

pub fn plan(pool: &mut Pool, world: &mut World) {
    if !pool.policy().reserves() {
        return;
    }
    for job in pool.reservations.note_stalls(&world.cluster, world.now) {
        pool.stop_reserving(job, world);
    }
    let blocked: Vec<NodeId> = pool.reservations.blocked(&world.cluster).collect();
    let mut prospects = std::mem::take(&mut pool.prospects);
    let Planning { reservations, denials, .. } =
        Planning::new(&blocked, &mut prospects, pool, world).plan();
    pool.prospects = prospects;
    for (gang, needs) in denials {
        if pool.reservations.set_denied(gang, needs) {
            pool.note_untold(JobId::Gang(gang));
        }
    }
    for job in pool.reservations.replace(reservations, &mut world.cluster) {
        if let JobId::Pod(id) = job
            && let Some(node) = pool.reservations.node_of(id)
        {
            let node = world.cluster.name(node).to_owned();
            pool.insist(id, PodStatus::Draining { node }, world);
        } else {
            pool.note_untold(job);
        }
    }
    pool.queue.cohorts.take_reservations_wanted();
    pool.seen.planned = (world.cluster.revision(), world.now, pool.planner.arrivals());
}

fn is_due(pool: &mut Pool, world: &World) -> bool {
    let ((revision, time, arrivals), cluster) = (pool.seen.planned, &world.cluster);
    let has_changed = || {
        cluster.has_freed_room_since(revision)
            || pool.reservations.nodes().any(|node| cluster.has_changed(node, revision))
    };
    // Time alone changes a plan slowly, so an arrival renews only one that has aged.
    let has_aged =
        world.now.seconds_since(time) >= DRIFT * pool.planner.forecast.mean_run_seconds(world.now);
    (pool.planner.arrivals() != arrivals && has_aged)
        || (cluster.revision() != revision && has_changed())
        || pool.reservations.next_timer().is_some_and(|timer| timer <= world.now)
        || pool.queue.cohorts.take_reservations_wanted()
}

/// A node, and how long a pod has to have waited for it. That is unset if its room comes all at
/// once, so that the pod's turn is enough.
type NodeOffer = (NodeId, Option<f64>);

struct Planning<'a> {
    pool: &'a Pool,
    world: &'a World,
    prospects: &'a mut AvailabilityCache,
    reservations: BTreeMap<JobId, Arc<Reservation>>,
    denials: Vec<(GroupId, Option<usize>)>,
    /// The nodes that jobs ahead have reserved, or other policies.
    taken: NodeSet,
    blocked: NodeSet,
    /// How many more the cap allows.
    left: usize,
    may_exempt: bool,
    /// The lowest priority that waits, or is expected to.
    lowest: i32,
    /// Whether the job that is first by its team's share has yet to be offered nodes.
    may_favour: bool,
    searches: usize,
    /// By kind and refusals, the nodes that no like pod has counted on yet.
    openings: BTreeMap<(&'a PodClass, u64), Vec<NodeOffer>>,
    /// By kind of gang, how long one has to have waited for what was last found for it.
    declined: BTreeMap<&'a PodClass, f64>,
}

impl<'a> Planning<'a> {
    fn new(
        blocked: &[NodeId],
        prospects: &'a mut AvailabilityCache,
        pool: &'a Pool,
        world: &'a World,
    ) -> Self {
        let mut taken = world.cluster.reserved().clone();
        pool.reservations.nodes().for_each(|node| taken.remove(node));
        let waiting = pool.queue.cohorts.iter().next().map(|(key, _)| key.class.priority);
        let expected = pool.planner.priorities().first().copied();
        Self {
            pool,
            world,
            prospects,
            reservations: BTreeMap::new(),
            denials: Vec::new(),
            taken,
            blocked: blocked.iter().copied().collect(),
            left: pool.planner.scope.reservation_cap(),
            may_exempt: !pool.policy().is_share_strict,
            lowest: waiting.into_iter().chain(expected).min().unwrap_or_default(),
            may_favour: pool.queue.shares.is_some(),
            searches: 0,
            openings: BTreeMap::new(),
            declined: BTreeMap::new(),
        }
    }

    fn plan(mut self) -> Self {
        let Self { pool, world, .. } = self;
        for (job, reservation) in pool.reservations.iter() {
            if matches!(job, JobId::Pod(id) if self.has_its_room(id, reservation)) {
                self.add(job, reservation.clone());
            }
        }
        let cohorts = pool.queue.cohorts.iter().rev().filter(|(key, _)| key.bookable);
        let mut cohorts: Vec<(&ClassKey, &JobClass)> = cohorts.collect();
        for level in cohorts.chunk_by_mut(|a, b| a.0.class.priority == b.0.class.priority) {
            if !level.iter().any(|(key, _)| self.has_room_for(key)) {
                continue;
            }
            level.sort_by_cached_key(|(key, cohort)| {
                let first = cohort.first().and_then(|id| pool.queue.get(id));
                Reverse(first.map(|first| turn(key, first, pool, world.now)))
            });
            for &(key, cohort) in &*level {
                match key.gang.and_then(|gang| Some((gang, pool.queue.crew(gang)?))) {
                    _ if !self.has_room_for(key) => {}
                    Some((gang, crew)) => self.plan_gang(gang, crew, key),
                    None => self.plan_pods(key, cohort),
                }
            }
        }
        self
    }

    /// A gang may be exempt from the cap, or have to be told that it needs more.
    fn has_room_for(&self, key: &ClassKey) -> bool {
        let is_exception = self.may_exempt || self.pool.policy().is_share_strict;
        self.searches < MOST_SEARCHES && (self.left > 0 || (key.gang.is_some() && is_exception))
    }

    /// Such a pod keeps its node until it has had its turn.
    fn has_its_room(&self, id: PodId, reservation: &Reservation) -> bool {
        let is_allowed = |node: NodeId| self.pool.options(id).is_some_and(|options| options[node]);
        reservation.is_met(&self.world.cluster)
            && reservation.node_of(id).is_some_and(is_allowed)
            && reservation.headway.gives_up > self.world.now
    }

    /// Like pods take the nodes in the order in which those should have room.
    fn plan_pods(&mut self, key: &'a ClassKey, cohort: &JobClass) {
        let Self { pool, world, .. } = *self;
        let likeness = (&*key.class, key.refusals);
        let mut nodes = self.openings.remove(&likeness).unwrap_or_else(|| {
            let nodes = self.soonest_nodes(key);
            self.searches += usize::from(!nodes.is_empty());
            nodes
        });
        let mut chosen: Vec<(PodId, NodeId)> = Vec::new();
        for &id in cohort.pods.values() {
            while nodes.pop_if(|(node, _)| self.taken[*node]).is_some() {}
            let Some(&(node, pays_after)) = nodes.last() else { break };
            if chosen.len() == self.left || pays_after > Some(self.waited(key, id)) {
                break;
            }
            if pool.may_reserve_for(id, world) && !self.reservations.contains_key(&JobId::Pod(id)) {
                chosen.extend(pays_after.map(|_| (id, node)));
                self.may_favour &= self.is_urgent(key);
                nodes.pop();
                if pays_after.is_none() && self.is_urgent(key) {
                    // Only the first counts on its turn. The others gain from more whole nodes.
                    while nodes.pop_if(|(_, pays_after)| pays_after.is_none()).is_some() {}
                }
            }
        }
        self.openings.insert(likeness, nodes);

        // A pod goes on showing its node for as long as that is reserved, which spares writes.
        for nth in 0..chosen.len() {
            let shown = pool.reservations.node_of(chosen[nth].0);
            if let Some(other) = chosen.iter().position(|&(_, node)| Some(node) == shown) {
                (chosen[nth].1, chosen[other].1) = (chosen[other].1, chosen[nth].1);
            }
        }
        for (id, node) in chosen {
            // Progress goes with the node, or pods that take turns there would never give up.
            let old = pool.reservations.holder_of(node).filter(|it| matches!(it, JobId::Pod(_)));
            if let Some(proposal) = self.propose_pod(id, node, key) {
                self.accept(JobId::Pod(id), proposal, old, key);
            }
        }
    }

    /// The soonest is last.
    fn soonest_nodes(&mut self, key: &ClassKey) -> Vec<NodeOffer> {
        let (pool, World { cluster, now, .. }) = (self.pool, self.world);
        let Some(need) = cluster.need(&key.class.requests) else { return Vec::new() };
        let usable = pool.usable(key, self.world);
        if usable.ones().any(|node| !self.taken[node] && need.fits(node)) {
            return Vec::new();
        }
        let mut prospect = self.prospects.of(&key.class.requests, 1, cluster, *now);
        let is_possible =
            |&node: &NodeId| !self.taken[node] && !self.blocked[node] && need.is_attainable(node);
        let rank = |node: NodeId| {
            let CachedAvailability { wait, idle, trust, comes_at_once } = prospect(node)?;
            // Reserved nodes that are not taken are this policy's.
            let is_new = !cluster.reserved()[node];
            let wait = wait * if is_new { CLEARLY_BETTER as f32 } else { 1.0 };
            let pays_after = (!comes_at_once).then(|| pays_after(idle.into(), trust.into()));
            // The bits of floats that are not negative are in the floats' own order.
            Some(((wait.to_bits(), is_new, idle.to_bits(), node), pays_after))
        };
        let mut nodes: Vec<_> = usable.ones().filter(is_possible).filter_map(rank).collect();
        nodes.sort_unstable_by_key(|&(rank, _)| Reverse(rank));
        nodes.into_iter().map(|((.., node), pays_after)| (node, pays_after)).collect()
    }

    fn propose_pod(&self, pod: PodId, node: NodeId, key: &'a ClassKey) -> Option<Proposal<'a>> {
        let seat = Seat { pod, role: 0, requests: &key.class.requests, node };
        Proposal::new(vec![seat], &self.world.cluster, self.world.now)
    }

    fn plan_gang(&mut self, gang: GroupId, crew: &'a Job, key: &'a ClassKey) {
        let (pool, world, job) = (self.pool, self.world, JobId::Gang(gang));
        let (is_strict, cap) =
            (pool.policy().is_share_strict, pool.planner.scope.reservation_cap());
        let Some(first) = pool.queue.cohorts.get(key).and_then(JobClass::first) else {
            return;
        };
        let search = Search { crew, scope: &pool.planner.scope, world };
        let may_get_nodes = || self.may_exempt || search.fewest_nodes() <= self.left;
        if !(is_strict || (self.may_pay(key, first) && may_get_nodes()))
            || !world.gangs.get(gang).is_some_and(|gang| gang.is_trusted(world.now))
            || !crew.pods().all(|id| pool.may_reserve_for(id, world))
        {
            return;
        }
        let mut proposal = self.propose_gang(job, crew, Minimize::Time);
        if is_strict && proposal.as_ref().is_some_and(|it| it.nodes() > cap) {
            proposal = self.propose_gang(job, crew, Minimize::Nodes);
        }
        self.searches += usize::from(proposal.is_some());
        let needs = proposal.as_ref().map(Proposal::nodes);
        self.denials.push((gang, needs.filter(|&needs| is_strict && needs > cap)));

        let is_allowed = |it: &Proposal| {
            (it.nodes() <= self.left || self.may_exempt) && self.is_within_budget(it, key)
        };
        let proposal = proposal.filter(is_allowed);
        let pays_after = proposal.as_ref().map_or(f64::INFINITY, Proposal::pays_after);
        if crew.topology.is_none() && crew.roles.iter().all(|(role, _)| role.refusals == 0) {
            self.declined.insert(&key.class, pays_after);
        }
        let waited = self.waited(key, first);
        self.may_favour &= proposal.is_none() || self.is_urgent(key);
        let is_wanted = |it: &Proposal| it.wait > 0.0 || pool.reservations.get(job).is_some();
        if let Some(proposal) = proposal.filter(is_wanted)
            && pays_after <= waited
        {
            self.accept(job, proposal, Some(job), key);
        }
    }

    fn propose_gang(
        &mut self,
        job: JobId,
        crew: &'a Job,
        thrift: Minimize,
    ) -> Option<Proposal<'a>> {
        let (pool, world) = (self.pool, self.world);
        let is_own = |node: NodeId| pool.reservations.holder_of(node) == Some(job);
        let search = Search { crew, scope: &pool.planner.scope, world };
        let may_take = |node: NodeId| !self.taken[node] && !self.blocked[node];
        let (nodes, _) = search.to_reserve(thrift, self.prospects, may_take, is_own)?;
        let roles = crew.roles.iter().enumerate();
        let members =
            roles.flat_map(|(nth, (role, pods))| pods.iter().map(move |&pod| (nth, role, pod)));
        let assignment = members.zip(nodes).map(|((nth, role, pod), node)| Seat {
            pod,
            role: nth,
            requests: &role.class.requests,
            node,
        });
        Proposal::new(assignment.collect(), &world.cluster, world.now)
    }

    /// While a priority rests for what it has wasted, its gangs may reserve only a small part of the pool.
    fn is_within_budget(&self, proposal: &Proposal, key: &ClassKey) -> bool {
        let nodes = || proposal.node_ids().map(|node| (node, 1.0)).collect::<Vec<_>>();
        !self.pool.reservations.waste.rests(key.class.priority)
            || waste::share_of_pool(&nodes(), self.pool, &self.world.cluster) <= MOST_IDLE
    }

    /// Whether the job gets its reservation without having waited for it. A group label earns that for
    /// one node, and not for all that a gang asks.
    fn is_urgent(&self, key: &ClassKey) -> bool {
        key.class.priority > self.lowest
            || (key.pass >= HoldExemption::Sibling && key.gang.is_none())
    }

    /// In seconds. An urgent job has waited long enough for anything, as has the first by share.
    fn waited(&self, key: &ClassKey, pod: PodId) -> f64 {
        let since = self.pool.queue.get(pod).map(|pending| pending.history.first_seen);
        let waited = since.map_or(0.0, |since| self.world.now.seconds_since(since));
        let waited = if self.pool.evicts(self.world) {
            (waited + HEAD_START) / PATIENCE_WITH_EVICTION - HEAD_START
        } else {
            waited
        };
        let is_favoured = self.may_favour && self.pool.is_behind(key, self.world.now);
        if self.is_urgent(key) || is_favoured { f64::MAX } else { waited }
    }

    /// Nodes only get fewer, so what a like job was offered is the best that this one could be.
    fn may_pay(&self, key: &ClassKey, first: PodId) -> bool {
        let known = self.declined.get(&*key.class);
        known.is_none_or(|&pays_after| pays_after <= self.waited(key, first))
    }

    fn accept(&mut self, job: JobId, proposal: Proposal, old: Option<JobId>, key: &ClassKey) {
        let (pool, World { cluster, now, .. }) = (self.pool, self.world);
        let mean_run_seconds =
            pool.planner.forecast.runs.mean().map(|it| it.as_secs_f64().max(1.0));

        let terms = Terms {
            pool_nodes: pool.planner.scope.nodes.count_ones(..),
            mean_run_seconds,
            skew: pool.planner.forecast.run_times.skew(*now),
            may_evict: pool.evicts(self.world),
            patience: pool
                .reservations
                .patience_of(job, pool.time_to_empty().max(pool.policy().max_hold)),
        };
        let old = old.and_then(|old| pool.reservations.get(old)).map(|old| &**old);
        let urgency = pool.urgency(key, pool.queue.first_of(key), *now);
        let is_exempt = proposal.nodes() > self.left;
        let own_groups = if key.gang.is_some() { &*key.groups } else { &[] };
        let mut reservation =
            proposal.accept((&key.class, own_groups), urgency, old, terms, cluster, *now);
        reservation.is_exempt = is_exempt;
        self.add(job, Arc::new(reservation));
    }

    fn add(&mut self, job: JobId, reservation: Arc<Reservation>) {
        if reservation.is_exempt {
            self.may_exempt = false;
        } else {
            self.left = self.left.saturating_sub(reservation.claims.len());
        }
        self.taken.extend(reservation.claims.keys().copied());
        self.reservations.insert(job, reservation);
    }
}
