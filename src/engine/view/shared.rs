//! The view of what all pools share.

use std::collections::HashMap;

use crate::engine::{
    calendar::Calendar,
    cluster::{AntiAffinities, Cluster, Health, NodeSet, Volumes},
    handoff::{Contest, Handoff, Stage, Statuses},
    jobs::{Gangs, Running},
    model::{Labels, PodId, Time},
    pool::Pool,
};

#[derive(Debug, Clone, Copy)]
pub struct View<'a> {
    pub now: Time,
    /// Whether kube-scheduler asks Stowage before each binding.
    pub has_bind_verb: bool,
    /// Whether Stowage has the right to evict.
    pub may_evict: bool,
    pub cluster: &'a Cluster,
    pub anti_affinities: &'a AntiAffinities,
    pub volumes: &'a Volumes,
    pub health: &'a Health,
    pub namespaces: &'a HashMap<String, Labels>,
    pub calendar: &'a Calendar,
    pub gangs: &'a Gangs,
    pub running: &'a Running,
    pub handoff: &'a Handoff,
    pub statuses: &'a Statuses,
    /// The pools, in the order in which their policies get to select a pod.
    pub pools: &'a [Pool],
}

impl<'a> View<'a> {
    /// The pods whose bookings keep this one off one of the nodes, and which it outranks.
    pub fn outranked_by(&self, pod: PodId, nodes: &NodeSet) -> Vec<PodId> {
        let ticket = self.handoff.get(pod);
        let mut pods = ticket.map(|it| self.contest().in_the_way(it, nodes)).unwrap_or_default();
        pods.retain(|&other| self.handoff.stage(other) != Some(Stage::Nominated));
        pods
    }

    pub fn contest(&self) -> Contest<'a> {
        self.handoff.contest(self.cluster, self.now)
    }
}
