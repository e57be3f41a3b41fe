//! The nodes that should have capacity soonest for a job that fits nowhere.

use std::{cmp::Reverse, collections::BTreeMap};

use super::search::{self, Minimize};
use crate::engine::{
    calendar::{AvailabilityCache, CachedAvailability, Proposal, pays_after},
    cluster::{NodeId, NodeSet},
    jobs::{ClassKey, Job},
    model::{Models, PodClass, Stay},
    tuning::CLEARLY_BETTER,
    view::PoolView,
};

/// The nodes that a job could wait for.
#[derive(Debug)]
pub struct Offer<'a> {
    /// A node for each member.
    pub nodes: Vec<NodeId>,
    /// The reservation of those nodes, if the search has had to work that out.
    pub proposal: Option<Proposal<'a>>,
    /// How many seconds the job must have waited for a reservation to be worth what idles.
    pub pays_after: f64,
    /// Whether a reservation would help. None does where the capacity comes free all at once, as
    /// the job's turn is then enough.
    pub needs_reserving: bool,
}

/// Nodes for a lone pod, soonest last. Each has its `pays_after`, unless it needs no reserving.
type Ranked = Vec<(NodeId, Option<f64>)>;

/// Offers nodes to the jobs of one pool in turn. It remembers what it has found for like jobs, since
/// each search reads every node.
pub struct Soonest<'a> {
    view: &'a PoolView<'a>,
    cache: &'a mut AvailabilityCache,
    /// The nodes that jobs ahead have reserved, or other policies.
    pub taken: NodeSet,
    blocked: NodeSet,
    /// The models that the job in turn may wait for, and its stay.
    pub models: Models,
    pub stay: Stay,
    /// How many searches have found something.
    pub searches: usize,
    /// By class and refusals of lone pods, the nodes that none has counted on yet.
    unclaimed: BTreeMap<(&'a PodClass, u64, Models, Stay), Ranked>,
    /// By class of gang, the `pays_after` of the last offer.
    declined: BTreeMap<(&'a PodClass, Models, Stay), f64>,
}

impl<'a> Soonest<'a> {
    pub fn new(cache: &'a mut AvailabilityCache, view: &'a PoolView<'a>) -> Self {
        let mut taken = view.cluster.reserved().clone();
        view.reservations().flat_map(|it| it.node_ids()).for_each(|node| taken.remove(node));
        let (blocked, (searches, unclaimed, declined)) =
            (view.pool.setbacks.blocked().collect(), Default::default());
        Self {
            view,
            cache,
            taken,
            blocked,
            models: Models::ALL,
            stay: Stay::ENDLESS,
            searches,
            unclaimed,
            declined,
        }
    }

    /// Whether an offer to a job of the class could pay after this wait, and have at most so many
    /// nodes. Nodes only get fewer, so the last offer to a like job is the best that it could be.
    pub fn may_pay(&mut self, key: &'a ClassKey, waited: f64, most_nodes: usize) -> bool {
        let Some(job) = self.view.queue.gang_in(key) else {
            return self.unclaimed(key).last().is_some_and(|&(_, after)| after <= Some(waited));
        };
        self.declined
            .get(&(&*key.class, self.models, self.stay))
            .is_none_or(|&after| after <= waited)
            && (most_nodes == usize::MAX || search::fewest_nodes(job, self.view) <= most_nodes)
    }

    pub fn offer(&mut self, job: &Job, key: &'a ClassKey, minimize: Minimize) -> Option<Offer<'a>> {
        let view = self.view;
        if view.queue.gang_in(key).is_none() {
            let &(node, after) = self.unclaimed(key).last()?;
            let pays_after = after.unwrap_or(f64::NEG_INFINITY);
            return Some(Offer {
                nodes: vec![node],
                proposal: None,
                pays_after,
                needs_reserving: after.is_some(),
            });
        }
        let own = view.calendar.get(job.id);
        let is_own = |node: NodeId| own.is_some_and(|own| own.nodes.contains_key(&node));
        let may_take = |node: NodeId| {
            !self.taken[node]
                && !self.blocked[node]
                && view.scope.is_of(node, self.models)
                && view.is_open_for(self.stay, node)
        };
        let (nodes, _) = search::soonest(job, minimize, may_take, is_own, self.cache, view)?;
        let proposal = Proposal::new(job, &nodes, view.cluster, view.now)?;
        self.searches += usize::from(minimize == Minimize::Wait);
        let needs_reserving = proposal.wait > 0.0 || own.is_some();
        Some(Offer {
            nodes,
            pays_after: proposal.pays_after(view.forecast.run_times.skill(view.now)),
            proposal: Some(proposal),
            needs_reserving,
        })
    }

    /// Remembers the best that a job could be allowed, so that like jobs are spared the search.
    pub fn remember(&mut self, job: &Job, key: &'a ClassKey, offer: Option<&Offer>) {
        if self.view.queue.gang_in(key).is_some() && job.topology.is_none() && !job.has_refusals() {
            self.declined.insert(
                (&key.class, self.models, self.stay),
                offer.map_or(f64::INFINITY, |it| it.pays_after),
            );
        }
    }

    /// Notes that a job counts on an offer, so that the next like it gets another. Of urgent pods
    /// only the first relies on its turn: the others gain from more whole nodes.
    pub fn count_on(&mut self, offer: &Offer, key: &'a ClassKey, is_urgent: bool) {
        if self.view.queue.gang_in(key).is_none() {
            let nodes = self.unclaimed(key);
            nodes.pop();
            let skips = is_urgent && !offer.needs_reserving;
            while nodes.pop_if(|(_, after)| skips && after.is_none()).is_some() {}
        }
    }

    fn unclaimed(&mut self, key: &'a ClassKey) -> &mut Ranked {
        let Self { view, cache, taken, blocked, models, stay, searches, unclaimed, .. } = self;
        let nodes =
            unclaimed.entry((&key.class, key.refusals, *models, *stay)).or_insert_with(|| {
                let may_use =
                    |node: NodeId| view.scope.is_of(node, *models) && view.is_open_for(*stay, node);
                let nodes = rank_nodes(key, may_use, taken, blocked, cache, view);
                *searches += usize::from(!nodes.is_empty());
                nodes
            });
        while nodes.pop_if(|(node, _)| taken[*node]).is_some() {}
        nodes
    }
}

/// The nodes that a lone pod could wait for, soonest last. There are none if it fits somewhere now.
fn rank_nodes(
    key: &ClassKey,
    may_use: impl Fn(NodeId) -> bool,
    taken: &NodeSet,
    blocked: &NodeSet,
    cache: &mut AvailabilityCache,
    view: &PoolView,
) -> Ranked {
    let Some(need) = view.cluster.need(&key.class.requests) else { return Vec::new() };
    let usable = view.usable(key);
    if need.fitting().intersection(&usable).any(|node| !taken[node] && may_use(node)) {
        return Vec::new();
    }
    let mut availability = cache.of(&key.class.requests, 1, view.cluster, view.now);
    let is_possible = |&node: &NodeId| {
        !taken[node] && !blocked[node] && may_use(node) && need.is_attainable(node)
    };
    let skill = view.forecast.run_times.skill(view.now);
    let rank = |node: NodeId| {
        let CachedAvailability { wait, idle, trust, comes_at_once } = availability(node)?;
        // Reserved nodes that are not taken are this policy's.
        let is_new = !view.cluster.reserved()[node];
        let wait = wait * if is_new { CLEARLY_BETTER as f32 } else { 1.0 };
        let after = (!comes_at_once).then(|| pays_after(idle.into(), trust.into(), skill));
        // The bits of floats that are not negative are in the floats' own order.
        Some(((wait.to_bits(), is_new, idle.to_bits(), node), after))
    };
    let mut nodes: Vec<_> = usable.ones().filter(is_possible).filter_map(rank).collect();
    nodes.sort_unstable_by_key(|&(rank, _)| Reverse(rank));
    nodes.into_iter().map(|((.., node), after)| (node, after)).collect()
}

/// The nodes on which a job of the class could start soonest were no other job waiting, and the
/// seconds until then.
pub fn earliest_start(
    key: &ClassKey,
    cache: &mut AvailabilityCache,
    view: &PoolView,
) -> Option<(Vec<NodeId>, f32)> {
    let stay = view.stay_of(key);
    let is_open = |node: NodeId| view.is_open_for(stay, node);
    if let Some(job) = view.queue.gang_in(key) {
        return search::soonest(job, Minimize::Wait, is_open, |_| true, cache, view);
    }
    let mut availability = cache.of(&key.class.requests, 1, view.cluster, view.now);
    let usable = view.usable(key);
    let waits = usable
        .ones()
        .filter(|&it| is_open(it))
        .filter_map(|node| Some((node, availability(node)?.wait)));
    waits.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(node, wait)| (vec![node], wait))
}
