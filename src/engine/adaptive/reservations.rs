//! Nodes that are reserved for valuable pods which fit nowhere. Nothing is evicted: pods of lower
//! rank stay off such a node until enough of those on it have ended.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::candidates::Candidate;
use crate::engine::{
    cluster::{Cluster, NodeId},
    model::{Kind, PodId, Rank, Time},
    scope::Scope,
};

/// No reservation waits longer than this for progress, unless `maxHold` is longer still.
const LONGEST_STALL: Duration = Duration::from_hours(6);
const SHORTEST_STALL: Duration = Duration::from_mins(1);
/// In mean run times. Starting afresh on a node with eight pods would take about as long.
const STALL_IN_RUNS: u64 = 3;
/// Pods of the top priority must not starve, so one reservation in this many may run at a loss.
const AT_A_LOSS: usize = 4;

/// The reservations of one policy. The cluster shows those of all.
#[derive(Debug, Default)]
pub struct Reservations {
    by_node: BTreeMap<NodeId, Reservation>,
    /// How many nodes the policy may reserve, and how many of those gangs have left for pods.
    cap: usize,
    most: usize,
    patience: Duration,
}

#[derive(Debug)]
struct Reservation {
    pod: PodId,
    kind: Arc<Kind>,
    pays: bool,
    least_shortfall: f64,
    gives_up: Time,
}

impl Reservations {
    /// Works out how many nodes may be reserved, and how long each may go without progress.
    pub fn set_limits(&mut self, scope: &Scope, mean_run: Option<Duration>, for_gangs: usize) {
        let policy = &scope.policy;
        let nodes = if policy.reserves() { scope.nodes.count_ones(..) } else { 0 };
        // In floats 0.1 * 30 is just over 3.
        self.cap = (policy.max_reserved_share * nodes as f64 * (1.0 - 1e-12)).ceil() as usize;
        self.most = self.cap.saturating_sub(for_gangs);
        let stall = mean_run.unwrap_or_default().as_secs().saturating_mul(STALL_IN_RUNS);
        self.patience =
            Duration::from_secs(stall).clamp(SHORTEST_STALL, LONGEST_STALL).max(policy.max_hold);
    }

    pub fn cap(&self) -> usize {
        self.cap
    }

    pub fn patience(&self) -> Duration {
        self.patience
    }

    pub fn ranks(&self) -> impl Iterator<Item = (Rank, NodeId)> {
        self.by_node.iter().map(|(&node, reservation)| (reservation.kind.rank(), node))
    }

    pub fn rank_on(&self, node: NodeId) -> Option<Rank> {
        self.by_node.get(&node).map(|reservation| reservation.kind.rank())
    }

    pub fn most(&self) -> usize {
        self.most
    }

    pub fn is_empty(&self) -> bool {
        self.by_node.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (NodeId, PodId)> {
        self.by_node.iter().map(|(&node, reservation)| (node, reservation.pod))
    }

    pub fn node_of(&self, pod: PodId) -> Option<NodeId> {
        self.iter().find(|&(_, own)| own == pod).map(|(node, _)| node)
    }

    pub fn next_alarm(&self) -> Option<Time> {
        self.by_node.values().map(|reservation| reservation.gives_up).min()
    }

    pub fn is_full(&self) -> bool {
        self.by_node.len() >= self.most
    }

    /// The node with the reservation of lowest rank, if that is below this priority.
    pub fn lowest_below(&self, priority: i32) -> Option<NodeId> {
        self.ranks().min().filter(|&((lowest, _), _)| lowest < priority).map(|(_, node)| node)
    }

    pub fn can_afford(&self, candidate: &Candidate) -> bool {
        candidate.pays
            || self.by_node.values().filter(|it| !it.pays).count() < self.most.div_ceil(AT_A_LOSS)
    }

    pub fn start(
        &mut self,
        pod: PodId,
        kind: Arc<Kind>,
        on: Candidate,
        cluster: &mut Cluster,
        now: Time,
    ) {
        cluster.set_reserved_for(on.node, Some(kind.clone()));
        let (least_shortfall, gives_up) = (on.shortfall, now + self.patience);
        let reservation = Reservation { pod, kind, pays: on.pays, least_shortfall, gives_up };
        self.by_node.insert(on.node, reservation);
    }

    /// Returns the pod that the node was reserved for.
    pub fn stop(&mut self, node: NodeId, cluster: &mut Cluster) -> Option<PodId> {
        let reservation = self.by_node.remove(&node)?;
        cluster.set_reserved_for(node, None);
        Some(reservation.pod)
    }

    /// Takes note of progress, and returns the nodes that must be given up: their reservation has
    /// stalled, can no longer succeed, or is one too many.
    pub fn review(&mut self, scope: &Scope, cluster: &mut Cluster, now: Time) -> Vec<NodeId> {
        let mut surplus = self.by_node.len().saturating_sub(self.most);
        let mut failed = Vec::new();
        for (&node, reservation) in &mut self.by_node {
            let kind = &reservation.kind;
            let need = cluster.need(&kind.requests).filter(|_| scope.options(kind)[node]);
            match need.filter(|need| need.is_attainable(node)).map(|need| need.shortfall(node)) {
                Some(shortfall) if surplus == 0 && shortfall < reservation.least_shortfall => {
                    reservation.least_shortfall = shortfall;
                    reservation.gives_up = now + self.patience;
                }
                Some(_) if surplus == 0 && now < reservation.gives_up => {}
                _ => {
                    if reservation.gives_up <= now {
                        cluster.forbid_reserving(node, now + self.patience);
                    }
                    failed.push(node);
                    surplus = surplus.saturating_sub(1);
                }
            }
        }
        failed
    }
}
