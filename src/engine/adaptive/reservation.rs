//! One job's reservation: what it would cost, what may be backfilled, and whether it gets anywhere.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use super::order::Urgency;
use crate::engine::{
    cluster::{Availability, Cluster, End, NodeId, ReservedNode},
    model::{GroupId, PodClass, PodId, Resources, Time},
    tuning::{
        BACKFILL_ON_GUESSES, BACKFILL_ON_LIMITS, BACKFILL_WITH_EVICTION, EMPTYING, HEAD_START,
        IDLE_ON_GUESSES, IDLE_ON_LIMITS,
    },
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum JobId {
    Pod(PodId),
    Gang(GroupId),
}

#[derive(Debug)]
pub struct Reservation {
    pub claims: BTreeMap<NodeId, ReservedNode>,
    /// Whether it is the one reservation that the cap does not count.
    pub is_exempt: bool,
    pub headway: Headway,
    /// Each member's role and node.
    assignment: BTreeMap<PodId, (usize, NodeId)>,
}

#[derive(Debug, Clone, Copy)]
pub struct Headway {
    began: Time,
    last_made: Time,
    least_shortfall: f64,
    pub gives_up: Time,
}

/// A member, and the node that is to be emptied for it.
#[derive(Debug, Clone, Copy)]
pub struct Seat<'a> {
    pub pod: PodId,
    /// Members with the same of these could swap nodes.
    pub role: usize,
    pub requests: &'a Arc<Resources>,
    pub node: NodeId,
}

/// What a reservation takes from its pool.
#[derive(Debug, Clone, Copy)]
pub struct Terms {
    pub pool_nodes: usize,
    /// `None` until a run has ended.
    pub mean_run_seconds: Option<f64>,
    /// How many times shorter the usual run is than its guess. At 1, guesses get no leeway.
    pub skew: f64,
    pub may_evict: bool,
    /// It is given up after this long without progress.
    pub patience: Duration,
}

/// A reservation that a job could have.
#[derive(Debug)]
pub struct Proposal<'a> {
    assignment: Vec<Seat<'a>>,
    nodes: BTreeMap<NodeId, (Arc<Resources>, Availability<'a>)>,
    /// In seconds, until all its nodes should have room.
    pub wait: f64,
}

impl<'a> Proposal<'a> {
    /// `None` if some node will never have the room.
    pub fn new(assignment: Vec<Seat<'a>>, cluster: &'a Cluster, now: Time) -> Option<Self> {
        let mut sums: BTreeMap<NodeId, Arc<Resources>> = BTreeMap::new();
        for seat in &assignment {
            (sums.entry(seat.node).and_modify(|sum| *sum = Arc::new(sum.plus(seat.requests))))
                .or_insert_with(|| seat.requests.clone());
        }
        let with_availability = |(node, requests): (NodeId, Arc<Resources>)| {
            let availability = cluster.availability(node, &requests, 1, now)?;
            Some((node, (requests, availability)))
        };
        let nodes: BTreeMap<_, _> =
            sums.into_iter().map(with_availability).collect::<Option<_>>()?;
        let wait = nodes.values().map(|(_, availability)| availability.wait).fold(0.0, f64::max);
        Some(Self { assignment, nodes, wait })
    }

    pub fn node_ids(&self) -> impl Iterator<Item = NodeId> {
        self.nodes.keys().copied()
    }

    pub fn nodes(&self) -> usize {
        self.nodes.len()
    }

    /// How long its job has to have waited for it to be worth the room that idles meanwhile.
    pub fn pays_after(&self) -> f64 {
        let idle = |(_, availability): &(_, Availability)| {
            availability.idle + self.wait - availability.wait
        };
        let idle = self.nodes.values().map(idle).sum::<f64>() / self.nodes() as f64;
        pays_after(idle, self.trust())
    }

    /// Its progress goes on from the `old` one's.
    pub fn accept(
        self,
        (class, own_groups): (&Arc<PodClass>, &[GroupId]),
        urgency: Urgency,
        old: Option<&Reservation>,
        terms: Terms,
        cluster: &Cluster,
        now: Time,
    ) -> Reservation {
        let shortfall = shortfall(self.nodes.iter().map(|(&node, it)| (node, &*it.0)), cluster);
        let trust = self.trust();
        let began = old.map_or(now, |old| old.headway.began);
        let headway = (old.map(|old| old.headway).filter(|it| it.least_shortfall <= shortfall))
            .unwrap_or_else(|| {
                let gives_up = now + terms.patience + seconds(self.wait * trust);
                Headway { began, last_made: now, least_shortfall: shortfall, gives_up }
            });
        let backfill = self.backfill(began, terms, now) / urgency.ageing;
        let most = if terms.may_evict { BACKFILL_WITH_EVICTION * (1.0 - trust) } else { 1.0 };
        let for_peers = most.min(terms.skew.powi(3)).max(1.0);
        let [backfill_until, peers_until] = [1.0, for_peers].map(|it| now + seconds(it * backfill));
        let in_the_way = self.nodes.iter().flat_map(|(&node, it)| cluster.in_the_way(node, &it.0));
        // Pods of its own job must stay out, or they could keep it waiting, and the nodes idle, for ever.
        let others = in_the_way.flat_map(|it| &it.groups).filter(|it| !own_groups.contains(it));
        let in_the_way = Arc::new(others.copied().collect());
        let Urgency { usage, merit, .. } = urgency.holding_a_reservation();
        let claim = |(node, (requests, availability)): (NodeId, (Arc<Resources>, Availability))| {
            let claim = ReservedNode {
                class: class.clone(),
                usage,
                merit,
                requests,
                awaited: availability.awaited.iter().map(|end| end.occupant.pod).collect(),
                in_the_way: Arc::clone(&in_the_way),
                backfill_until,
                peers_until,
            };
            (node, claim)
        };
        let mut reservation = Reservation {
            claims: self.nodes.into_iter().map(claim).collect(),
            is_exempt: false,
            headway,
            assignment: self
                .assignment
                .iter()
                .map(|seat| (seat.pod, (seat.role, seat.node)))
                .collect(),
        };
        if let Some(old) = old {
            reservation.keep_assignment_of(old);
        }
        reservation
    }

    /// The longest that a job may be expected to run, and still start on these nodes.
    fn backfill(&self, began: Time, terms: Terms, now: Time) -> f64 {
        let age =
            terms.mean_run_seconds.map_or(0.0, |it| now.seconds_since(began) / (EMPTYING * it));
        // The ends of later pods fade, or each would open the way to the next for ever.
        let gap = |end: End| {
            let is_later = end.occupant.run.started > began;
            end.seconds_left / if is_later { 1.0 + age * age } else { 1.0 }
        };
        let breadth = self.nodes() as f64 / terms.pool_nodes as f64;
        let on_guesses = (BACKFILL_ON_GUESSES * breadth).min(terms.skew.powi(3));
        let on_guesses = terms.mean_run_seconds.map_or(0.0, |_| on_guesses);
        let leeway = on_guesses + (BACKFILL_ON_LIMITS - on_guesses) * self.trust();
        leeway * self.awaited().map(gap).fold(0.0, f64::max)
    }

    /// How far the ends that it counts on rest on time limits.
    fn trust(&self) -> f64 {
        End::mean_trust(self.awaited())
    }

    fn awaited(&self) -> impl Iterator<Item = End<'a>> {
        self.nodes.values().flat_map(|(_, availability)| &availability.awaited).copied()
    }
}

impl Reservation {
    pub fn node_of(&self, pod: PodId) -> Option<NodeId> {
        self.assignment.get(&pod).map(|&(_, node)| node)
    }

    pub fn priority(&self) -> i32 {
        self.claims.values().next().map_or(0, |claim| claim.class.priority)
    }

    /// Whether all the room is there.
    pub fn is_met(&self, cluster: &Cluster) -> bool {
        self.shortfall(cluster) == 0.0
    }

    pub(super) fn has_stalled(&self, cluster: &Cluster, now: Time) -> bool {
        self.headway.gives_up <= now && self.shortfall(cluster) >= self.headway.least_shortfall
    }

    /// By node, the pods that have been in its way ever since it last made progress.
    pub(super) fn blockers(&self, cluster: &Cluster) -> impl Iterator<Item = (NodeId, Vec<PodId>)> {
        self.claims.iter().filter_map(|(&node, claim)| {
            let lasting = cluster
                .in_the_way(node, &claim.requests)
                .filter(|occupant| occupant.run.started <= self.headway.last_made);
            let pods: Vec<PodId> = lasting.map(|occupant| occupant.pod).collect();
            (!pods.is_empty()).then_some((node, pods))
        })
    }

    fn shortfall(&self, cluster: &Cluster) -> f64 {
        shortfall(self.claims.iter().map(|(&node, claim)| (node, &*claim.requests)), cluster)
    }

    /// A member goes on showing its node for as long as that is reserved, which spares writes.
    fn keep_assignment_of(&mut self, old: &Self) {
        let mut open: BTreeSet<(usize, NodeId, PodId)> =
            self.assignment.iter().map(|(&pod, &(role, node))| (role, node, pod)).collect();
        let mut take = |role: usize, wanted: Option<NodeId>| {
            let seat = *open.range((role, wanted.unwrap_or(0), PodId::default())..).next()?;
            (seat.0 == role && wanted.is_none_or(|node| node == seat.1) && open.remove(&seat))
                .then_some(seat.1)
        };
        let mut moved = Vec::new();
        for (&pod, (role, node)) in &mut self.assignment {
            match old.node_of(pod).and_then(|shown| take(*role, Some(shown))) {
                Some(shown) => *node = shown,
                None => moved.push((*role, node)),
            }
        }
        for (role, node) in moved {
            *node = take(role, None).unwrap_or(*node);
        }
    }
}

/// How long a job has to have waited for it to be worth idling its room for so many seconds.
pub fn pays_after(idle: f64, trust: f64) -> f64 {
    let share = IDLE_ON_GUESSES + (IDLE_ON_LIMITS - IDLE_ON_GUESSES) * trust;
    idle / share - HEAD_START
}

fn shortfall<'a>(needs: impl Iterator<Item = (NodeId, &'a Resources)>, cluster: &Cluster) -> f64 {
    needs.filter_map(|(node, requests)| Some(cluster.need(requests)?.shortfall(node))).sum()
}

/// Whole ones, so that alarms do not fall between the events of a trace.
fn seconds(seconds: f64) -> Duration {
    Duration::from_secs(seconds as u64)
}
