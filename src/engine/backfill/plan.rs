//! Planning a pool's reservations anew: the jobs that fit nowhere take their turns, and each for
//! which it pays gets the nodes that should be free soonest.
//!
//! Evaluations depend on the plan, so the plan must not depend on them, or the two could take turns
//! for ever.

use std::{borrow::Cow, collections::BTreeMap, sync::Arc};

use rustc_hash::FxHashMap;

use super::{idling::share_of_pool, terms};
use crate::engine::{
    adaptive::Adaptive,
    calendar::{Access, AvailabilityCache, Proposal, Reservation},
    cluster::NodeId,
    decision::Decision,
    jobs::{ClassKey, Job, JobClass, JobId, Lane, PendingPod},
    model::{Models, PodId},
    order::{self, Turns},
    placement::{Minimize, Offer, Soonest},
    tuning::MOST_IDLE,
    view::PoolView,
};

/// Each search reads every node, so one plan makes no more than these.
const MOST_SEARCHES: usize = 32;

struct Planning<'a> {
    view: &'a PoolView<'a>,
    soonest: Soonest<'a>,
    reservations: BTreeMap<JobId, Arc<Reservation>>,
    needs: Vec<(JobId, Option<usize>)>,
    /// How many more nodes the policy's share allows, and whether one job may still exceed that.
    left: usize,
    may_exempt: bool,
    /// The lowest priority that waits, or is expected to.
    lowest: i32,
    /// Whether the job that is first by its team's usage has yet to be offered nodes.
    may_favour: bool,
    /// Whether it is the turn of the jobs that are within their teams' guarantees.
    serves_guarantees: bool,
}

/// A job that is to have a reservation, with a node for each member.
struct Grant<'a> {
    job: Cow<'a, Job>,
    nodes: Vec<NodeId>,
    proposal: Option<Proposal<'a>>,
    is_exempt: bool,
}

pub fn plan<'a>(cache: &'a mut AvailabilityCache, view: &'a PoolView<'a>) -> Decision {
    let waiting = view.queue.classes.lanes().next().map(|lane| lane.priority);
    let expected = view.pool.adaptive().and_then(Adaptive::priorities).map(|(lowest, _)| lowest);
    let mut planning = Planning {
        view,
        soonest: Soonest::new(cache, view),
        reservations: BTreeMap::new(),
        needs: Vec::new(),
        left: view.scope.reservation_cap(),
        may_exempt: !view.policy.is_share_strict,
        lowest: waiting.into_iter().chain(expected).min().unwrap_or_default(),
        may_favour: view.pool.teams.is_some(),
        serves_guarantees: true,
    };
    for reservation in view.reservations().filter(|it| awaits_its_turn(it, view)) {
        planning.take(reservation.node_ids().collect(), reservation.is_exempt);
        planning.reservations.insert(reservation.job, reservation.clone());
    }
    planning.plan_in_turn(|lane| view.may_be_guaranteed(lane));
    planning.serves_guarantees = false;
    let mut priorities: Vec<i32> = view.queue.classes.lanes().rev().map(|it| it.priority).collect();
    priorities.dedup();
    for priority in priorities {
        planning.plan_in_turn(|lane| lane.priority == priority);
    }
    Decision::Reserve { pool: view.id, reservations: planning.reservations, needs: planning.needs }
}

/// Whether a reservation of one node is met, so that its job keeps the node until it has had its
/// turn. One of several nodes is planned anew, as a job ahead may want them.
fn awaits_its_turn(reservation: &Reservation, view: &PoolView) -> bool {
    let mut assignment = reservation.assignment.iter();
    reservation.nodes.len() == 1
        && view.queue.key_of_job(reservation.job).is_none_or(|key| {
            let stay = view.stay_of(key);
            !view.is_barred(key) && reservation.node_ids().all(|node| view.is_open_for(stay, node))
        })
        && reservation.is_met(view.cluster)
        && assignment.all(|(&pod, &node)| view.options(pod).is_some_and(|options| options[node]))
        && reservation.headway.gives_up > view.now
}

impl<'a> Planning<'a> {
    fn plan_in_turn(&mut self, is_wanted: impl Fn(Lane) -> bool) {
        let view = self.view;
        let mut turns =
            Turns::of(|lane| self.soonest.searches < MOST_SEARCHES && is_wanted(lane), view);
        while self.soonest.searches < MOST_SEARCHES
            && let Some((_, key)) = turns.next(view, |key, _| self.has_a_turn(key))
        {
            if self.may_search_for(&key)
                && let Some((key, class)) = view.queue.classes.entry(&key)
            {
                self.plan_class(key, class);
            }
        }
    }

    fn has_a_turn(&self, key: &ClassKey) -> bool {
        key.bookable
            && key.terms.grows.is_none()
            && self.may_search_for(key)
            && !self.view.is_barred(key)
            && (!self.serves_guarantees || self.view.is_guaranteed(key))
    }

    fn plan_class(&mut self, key: &'a ClassKey, class: &JobClass) {
        let view = self.view;
        let mut grants: Vec<Grant> = Vec::new();
        for (nth, (id, &first)) in class.jobs().zip(class.pods.values()).enumerate() {
            let Access { allowed, guaranteed, stay } = view.access(key, nth + 1);
            self.soonest.stay = stay;
            self.soonest.models = if self.serves_guarantees { guaranteed } else { allowed };
            if self.soonest.models == Models::NONE {
                break;
            }
            let waited = self.waited(first, key);
            let may_pay =
                self.most_nodes(key) > 0 && self.soonest.may_pay(key, waited, self.most_nodes(key));
            if !may_pay && !self.must_be_measured(key) {
                break;
            }
            let Some(job) = self.may_reserve_for(id).then(|| view.queue.job(id)).flatten() else {
                continue;
            };
            let offer = self.offer(&job, key).filter(|offer| offer.pays_after <= waited);
            let Some(offer) = offer else { break };
            self.may_favour &= self.is_urgent(key);
            self.soonest.count_on(&offer, key, self.is_urgent(key));
            if offer.needs_reserving {
                let nodes = distinct(&offer.nodes);
                let is_exempt = nodes.len() > self.left;
                self.take(nodes, is_exempt);
                grants.push(Grant { job, nodes: offer.nodes, proposal: offer.proposal, is_exempt });
            }
        }
        keep_shown_nodes(&mut grants, view);
        for Grant { job, nodes, proposal, is_exempt } in grants {
            let proposal = proposal.or_else(|| Proposal::new(&job, &nodes, view.cluster, view.now));
            let Some(proposal) = proposal else { continue };
            let terms = terms::reserve(&job, &nodes, &proposal, key, is_exempt, view);
            let reservation = Reservation { is_guaranteed: self.serves_guarantees, ..terms };
            self.reservations.insert(job.id, Arc::new(reservation));
        }
    }

    /// The best nodes for the job that the policy's share and the idle budget allow.
    fn offer(&mut self, job: &Job, key: &'a ClassKey) -> Option<Offer<'a>> {
        let size = |offer: &Offer| distinct(&offer.nodes).len();
        let mut offer = self.soonest.offer(job, key, Minimize::Wait);
        if self.must_be_measured(key) {
            let cap = self.view.scope.reservation_cap();
            if offer.as_ref().is_some_and(|offer| size(offer) > cap) {
                offer = self.soonest.offer(job, key, Minimize::Nodes);
            }
            self.needs.push((job.id, offer.as_ref().map(size).filter(|&needs| needs > cap)));
        }
        let offer =
            offer.filter(|it| size(it) <= self.most_nodes(key) && self.is_within_budget(it, key));
        self.soonest.remember(job, key, offer.as_ref());
        offer
    }

    fn take(&mut self, nodes: Vec<NodeId>, is_exempt: bool) {
        if is_exempt {
            self.may_exempt = false;
        } else {
            self.left = self.left.saturating_sub(nodes.len());
        }
        self.soonest.taken.extend(nodes);
    }

    fn may_search_for(&self, key: &ClassKey) -> bool {
        self.most_nodes(key) > 0 || self.must_be_measured(key)
    }

    fn most_nodes(&self, key: &ClassKey) -> usize {
        if self.may_exempt && key.may_exceed_reserved_share() { usize::MAX } else { self.left }
    }

    /// Whether a job of the class has to be told if it needs more nodes than the policy allows.
    fn must_be_measured(&self, key: &ClassKey) -> bool {
        self.view.policy.is_share_strict && key.may_exceed_reserved_share()
    }

    /// Nodes are not emptied for a job that kube-scheduler would most likely refuse there.
    fn may_reserve_for(&self, job: JobId) -> bool {
        let view = self.view;
        let is_likely = |pending: &PendingPod| {
            let id = pending.pod.id;
            (!pending.pod.has_hidden_ties || view.is_follower(id))
                && view.handoff.record(id).is_some_and(|record| record.may_reserve(view.now))
        };
        !self.reservations.contains_key(&job)
            && !view.is_evicting_for(job)
            && view.gangs.is_trusted(job, view.now)
            && view.queue.pending_of(job).all(is_likely)
    }

    /// While a priority pays back what it has left idle, it may reserve only a small part of the pool.
    fn is_within_budget(&self, offer: &Offer, key: &ClassKey) -> bool {
        let whole = || distinct(&offer.nodes).into_iter().map(|it| (it, 1.0)).collect::<Vec<_>>();
        !key.may_exceed_reserved_share()
            || !self.view.pool.setbacks.budget.rests(key.class.priority)
            || share_of_pool(&whole(), self.view) <= MOST_IDLE
    }

    /// Whether the job gets its reservation without having waited for it.
    fn is_urgent(&self, key: &ClassKey) -> bool {
        self.serves_guarantees || key.class.priority > self.lowest || key.reserves_at_once()
    }

    /// The seconds that count as the wait of the job whose `first` pod this is. An urgent job has
    /// waited long enough for anything, as has the first of a team that is behind.
    fn waited(&self, first: PodId, key: &ClassKey) -> f64 {
        let view = self.view;
        if self.is_urgent(key) || (self.may_favour && order::is_behind(key, view)) {
            return f64::MAX;
        }
        view.queue.get(first).map_or(0.0, |first| view.now.seconds_since(first.history.first_seen))
    }
}

fn distinct(nodes: &[NodeId]) -> Vec<NodeId> {
    let mut nodes = nodes.to_vec();
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

/// Swaps nodes among like pods, so that each goes on showing its node for as long as that is
/// reserved. That spares writes.
fn keep_shown_nodes(grants: &mut [Grant], view: &PoolView) {
    // Each pod's set, the node that it shows, and the node that it is to have.
    let mut pods: Vec<(usize, Option<NodeId>, &mut NodeId)> = Vec::new();
    for Grant { job, nodes, .. } in grants {
        let old = view.calendar.get(job.id);
        let sets = job.pod_sets.iter().enumerate();
        let members = sets.flat_map(|(set, (_, pods))| pods.iter().map(move |pod| (set, pod)));
        for ((set, pod), node) in members.zip(nodes) {
            pods.push((set, old.and_then(|old| old.assignment.get(pod).copied()), node));
        }
    }
    // By set and node, the pods that have had that node.
    let mut movable: FxHashMap<(usize, NodeId), Vec<usize>> = FxHashMap::default();
    for (nth, (set, _, node)) in pods.iter().enumerate() {
        movable.entry((*set, **node)).or_default().push(nth);
    }
    for nth in 0..pods.len() {
        let (set, node) = (pods[nth].0, *pods[nth].2);
        let Some(shown) = pods[nth].1.filter(|&shown| shown != node) else { continue };
        let mut others = std::iter::from_fn(|| movable.get_mut(&(set, shown))?.pop());
        if let Some(other) = others.find(|&it| *pods[it].2 == shown && pods[it].1 != Some(shown)) {
            (*pods[other].2, *pods[nth].2) = (node, shown);
            movable.entry((set, node)).or_default().push(other);
        }
    }
}
