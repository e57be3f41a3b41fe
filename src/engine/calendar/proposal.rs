//! A reservation that a job could have: when its nodes should be free, and what idles until then.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::FxHashMap;

use super::reservation::ReservedNode;
use crate::engine::{
    cluster::{Availability, Cluster, End, NodeId},
    jobs::Job,
    model::{Resources, Time},
    tuning::{HEAD_START, IDLE_ON_GUESSES, IDLE_ON_LIMITS, IDLE_WITHOUT_SKILL},
};

#[derive(Debug)]
pub struct Proposal<'a> {
    /// In the order of their ids, each with what the job needs there.
    nodes: Vec<(NodeId, Arc<Resources>, Availability<'a>)>,
    /// The seconds until all its nodes should have the capacity.
    pub wait: f64,
}

impl<'a> Proposal<'a> {
    /// Takes a node for each member of the job. Returns `None` if some node will never be free enough.
    pub fn new(job: &Job, nodes: &[NodeId], cluster: &'a Cluster, now: Time) -> Option<Self> {
        let requests = job.members().map(|(set, _)| &set.class.requests);
        let mut members: Vec<(NodeId, &Arc<Resources>)> =
            nodes.iter().copied().zip(requests).collect();
        members.sort_by_key(|&(node, _)| node);
        // Most nodes get the same members, so each sum is worked out once.
        let mut known: FxHashMap<[*const Resources; 2], Arc<Resources>> = FxHashMap::default();
        let mut add = |sum: Arc<Resources>, &(_, requests): &(NodeId, &Arc<Resources>)| {
            let terms = [Arc::as_ptr(&sum), Arc::as_ptr(requests)];
            known.entry(terms).or_insert_with(|| sum.plus(requests).into()).clone()
        };
        let with_availability = |members: &[(NodeId, &Arc<Resources>)]| {
            let (&(node, first), others) = members.split_first()?;
            let requests = others.iter().fold(first.clone(), &mut add);
            let availability = cluster.availability(node, &requests, 1, now)?;
            Some((node, requests, availability))
        };
        let nodes: Vec<_> =
            members.chunk_by(|a, b| a.0 == b.0).map(with_availability).collect::<Option<_>>()?;
        let wait = nodes.iter().map(|(.., availability)| availability.wait).fold(0.0, f64::max);
        Some(Self { nodes, wait })
    }

    pub fn reserved_nodes(&self) -> BTreeMap<NodeId, ReservedNode> {
        let nodes = self.nodes.iter().map(|(node, requests, availability)| {
            let awaited = availability.awaited.iter().map(|end| end.occupant.pod).collect();
            (*node, ReservedNode { requests: requests.clone(), awaited })
        });
        nodes.collect()
    }

    /// How many seconds its job must have waited for it to be worth the capacity that idles.
    pub fn pays_after(&self, skill: f64) -> f64 {
        let idle = |(.., node): &(_, _, Availability)| node.idle + self.wait - node.wait;
        let idle = self.nodes.iter().map(idle).sum::<f64>() / self.nodes.len() as f64;
        pays_after(idle, self.trust(), skill)
    }

    /// From 0 to 1, how far the ends that it counts on rest on time limits.
    pub fn trust(&self) -> f64 {
        End::mean_trust(self.awaited())
    }

    /// The ends that it counts on.
    pub fn awaited(&self) -> impl Iterator<Item = End<'a>> {
        self.nodes.iter().flat_map(|(.., availability)| &availability.awaited).copied()
    }
}

/// How many seconds a job must have waited for it to be worth idling its capacity for `idle` seconds.
pub fn pays_after(idle: f64, trust: f64, skill: f64) -> f64 {
    let on_guesses = IDLE_WITHOUT_SKILL + (IDLE_ON_GUESSES - IDLE_WITHOUT_SKILL) * skill;
    let share = on_guesses + (IDLE_ON_LIMITS - on_guesses) * trust;
    idle / share - HEAD_START
}
