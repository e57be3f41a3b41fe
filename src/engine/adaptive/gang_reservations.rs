//! Nodes that are reserved for gangs. Each gang has all the nodes that it needs, or none, so no
//! two of them can each wait for the other's.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use crate::engine::{
    cluster::{Cluster, NodeId},
    model::{GroupId, Kind, PodId, Resources, Time},
};

/// Gangs get reservations by priority and then by arrival, so that each has its turn.
pub type Seniority = (Reverse<i32>, u64);

/// Those of one policy.
#[derive(Debug, Default)]
pub struct GangReservations {
    by_gang: BTreeMap<GroupId, GangReservation>,
    stalls: BTreeMap<GroupId, Stalls>,
    /// The gangs that need more nodes than the policy allows, and how many.
    denied: BTreeMap<GroupId, usize>,
}

#[derive(Debug)]
pub struct GangReservation {
    pub seniority: Seniority,
    /// Whether it is the one reservation that the cap does not count.
    pub is_exempt: bool,
    /// What the gang needs on each node.
    pub nodes: BTreeMap<NodeId, Resources>,
    /// Each member's role and node.
    seats: BTreeMap<PodId, (usize, NodeId)>,
    least_shortfall: f64,
    gives_up: Time,
}

#[derive(Debug, Default)]
struct Stalls {
    count: u32,
    /// A node is not reserved for the gang again until one of the pods that blocked it has ended.
    blockers: BTreeMap<NodeId, Vec<PodId>>,
}

/// A member, and the node that is to be emptied for it.
#[derive(Debug, Clone, Copy)]
pub struct Seat<'a> {
    pub pod: PodId,
    /// Members with the same of these could swap nodes.
    pub role: usize,
    pub requests: &'a Resources,
    pub node: NodeId,
}

impl GangReservation {
    pub fn new(seniority: Seniority, seats: &[Seat]) -> Self {
        let mut sums: BTreeMap<NodeId, BTreeMap<&str, u64>> = BTreeMap::new();
        for seat in seats {
            let sums = sums.entry(seat.node).or_default();
            for (name, amount) in seat.requests.iter() {
                let sum = sums.entry(name).or_default();
                *sum = sum.saturating_add(amount);
            }
        }
        Self {
            seniority,
            is_exempt: false,
            nodes: sums
                .into_iter()
                .map(|(node, sums)| (node, sums.into_iter().collect()))
                .collect(),
            seats: seats.iter().map(|seat| (seat.pod, (seat.role, seat.node))).collect(),
            least_shortfall: f64::INFINITY,
            gives_up: Time::MAX,
        }
    }

    pub fn node_of(&self, pod: PodId) -> Option<NodeId> {
        self.seats.get(&pod).map(|&(_, node)| node)
    }

    fn shortfalls(&self, cluster: &Cluster) -> impl Iterator<Item = (NodeId, f64)> {
        let shortfall = |(&node, requests)| Some((node, cluster.need(requests)?.shortfall(node)));
        self.nodes.iter().filter_map(shortfall).filter(|&(_, shortfall)| shortfall > 0.0)
    }

    /// A member goes on showing its node for as long as that is reserved, which spares writes.
    fn keep_seats_of(&mut self, old: &Self) {
        let mut open: BTreeSet<(usize, NodeId, PodId)> =
            self.seats.iter().map(|(&pod, &(role, node))| (role, node, pod)).collect();
        let mut take = |role: usize, wanted: Option<NodeId>| {
            let seat = *open.range((role, wanted.unwrap_or(0), PodId::default())..).next()?;
            (seat.0 == role && wanted.is_none_or(|node| node == seat.1) && open.remove(&seat))
                .then_some(seat.1)
        };
        let mut moved = Vec::new();
        for (&pod, (role, node)) in &mut self.seats {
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

impl GangReservations {
    pub fn get(&self, gang: GroupId) -> Option<&GangReservation> {
        self.by_gang.get(&gang)
    }

    pub fn iter(&self) -> impl Iterator<Item = (GroupId, &GangReservation)> {
        self.by_gang.iter().map(|(&gang, reservation)| (gang, reservation))
    }

    /// How many nodes count against the cap.
    pub fn counted(&self) -> usize {
        self.by_gang.values().filter(|it| !it.is_exempt).map(|it| it.nodes.len()).sum()
    }

    pub fn next_alarm(&self) -> Option<Time> {
        self.by_gang.values().map(|reservation| reservation.gives_up).min()
    }

    pub fn denied(&self, gang: GroupId) -> Option<usize> {
        self.denied.get(&gang).copied()
    }

    /// Returns whether the gang was not denied before and is now, or the other way round.
    pub fn set_denied(&mut self, gang: GroupId, needs: Option<usize>) -> bool {
        let before = self.denied.remove(&gang);
        self.denied.extend(needs.map(|needs| (gang, needs)));
        before.is_some() != needs.is_some()
    }

    pub fn is_blocked(&self, gang: GroupId, node: NodeId, cluster: &Cluster) -> bool {
        let blockers = self.stalls.get(&gang).and_then(|stalls| stalls.blockers.get(&node));
        let is_there = |pod: &PodId| cluster.tenants(node).iter().any(|it| it.pod == *pod);
        blockers.is_some_and(|pods| pods.iter().all(is_there))
    }

    /// Starts the gang's reservation, or moves it to these nodes. It is given up after `patience`
    /// without progress, and that doubles with each stall, so that it outlasts any run in the end.
    pub fn set(
        &mut self,
        gang: GroupId,
        mut reservation: GangReservation,
        kind: &Arc<Kind>,
        patience: Duration,
        cluster: &mut Cluster,
        now: Time,
    ) {
        if let Some(old) = self.by_gang.remove(&gang) {
            reservation.keep_seats_of(&old);
            (reservation.least_shortfall, reservation.gives_up) =
                (old.least_shortfall, old.gives_up);
            let dropped = old.nodes.keys().filter(|node| !reservation.nodes.contains_key(node));
            dropped.for_each(|&node| cluster.set_reserved_for(node, None));
        }
        let short: Vec<(NodeId, f64)> = reservation.shortfalls(cluster).collect();
        let shortfall = short.iter().map(|&(_, shortfall)| shortfall).sum();
        if shortfall < reservation.least_shortfall {
            let stalls = self.stalls.get(&gang).map_or(0, |stalls| stalls.count);
            reservation.least_shortfall = shortfall;
            reservation.gives_up = now + patience.saturating_mul(2_u32.saturating_pow(stalls));
        }
        let in_the_way = short.iter().flat_map(|&(node, _)| cluster.tenants(node));
        let awaited: BTreeSet<GroupId> = in_the_way.flat_map(|it| &it.groups).copied().collect();
        let awaited = Arc::new(awaited);
        for &node in reservation.nodes.keys() {
            cluster.reserve_for_gang(node, kind, &awaited);
        }
        self.by_gang.insert(gang, reservation);
    }

    /// Whether the gang's reservation has stalled. If so, what blocked it is remembered.
    pub fn check_stall(&mut self, gang: GroupId, cluster: &Cluster, now: Time) -> bool {
        let Some(stalled) = self.by_gang.get(&gang).filter(|it| it.gives_up <= now) else {
            return false;
        };
        let mut nodes: Vec<NodeId> = stalled.shortfalls(cluster).map(|(node, _)| node).collect();
        if nodes.is_empty() {
            nodes.extend(stalled.nodes.keys());
        }
        let stalls = self.stalls.entry(gang).or_default();
        stalls.count = stalls.count.saturating_add(1);
        for node in nodes {
            stalls.blockers.insert(node, cluster.tenants(node).iter().map(|it| it.pod).collect());
        }
        true
    }

    /// Returns whether it had a reservation.
    pub fn stop(&mut self, gang: GroupId, cluster: &mut Cluster) -> bool {
        let Some(reservation) = self.by_gang.remove(&gang) else { return false };
        reservation.nodes.into_keys().for_each(|node| cluster.set_reserved_for(node, None));
        true
    }

    /// For a gang that is no longer queued.
    pub fn forget(&mut self, gang: GroupId) {
        self.stalls.remove(&gang);
        self.denied.remove(&gang);
    }
}
