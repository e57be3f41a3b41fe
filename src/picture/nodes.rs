//! The nodes, the pods on them, and the windows for which they are set aside.

use std::{collections::BTreeSet, sync::Arc};

use jiff::Timestamp;
use kube::ResourceExt;
use rustc_hash::FxHashMap;

use super::{Facts, Liveness, Unit, WaitingJob};
use crate::{
    engine::{
        Appetite, MODEL_LABEL, Node, NodeWindow, Resources, Standing, Time, is_extended, offered_by,
    },
    k8s::condition::to_the_second,
};

/// The labels that name a node's rack, where its policy has no `gangs.topology`.
const RACK_LABELS: [&str; 3] =
    ["topology.kubernetes.io/rack", "rack", "topology.kubernetes.io/zone"];
/// How many pods' requests say what a typical pod needs beside a device.
const PODS_SAMPLED: usize = 1024;

#[derive(Debug)]
pub struct NodeState {
    pub node: Node,
    pub rack: Option<String>,
    pub model: Option<String>,
    pub capacity: f64,
    pub free: f64,
    /// The part of `free` that a typical pod cannot use, as the node lacks CPU or memory.
    pub stranded: f64,
    /// Its places in [`Picture::running`](super::Picture::running).
    pub tenants: Vec<usize>,
    /// The place in the queue's list of the job that it is reserved for.
    pub awaited: Option<usize>,
    /// Its places in [`Picture::windows`](super::Picture::windows), and whether one has begun.
    pub windows: Vec<usize>,
    pub is_in_window: bool,
    /// Why it is sent no pods.
    pub closed: Option<String>,
}

/// A bound pod.
#[derive(Debug)]
pub struct Tenant {
    pub namespace: String,
    pub pod: String,
    /// The names of its job, the outermost first.
    pub jobs: Vec<String>,
    /// Unset for another scheduler's pod.
    pub team: Option<String>,
    pub node: String,
    pub size: f64,
    pub standing: Option<Standing>,
    pub started: Timestamp,
    /// When its own time limit ends it.
    pub limit: Option<Timestamp>,
    pub can_be_paused: bool,
    requests: Arc<Resources>,
}

/// A `NodeReservation`, or the maintenance that a node's label announces.
#[derive(Debug)]
pub struct Window {
    pub name: String,
    pub start: Timestamp,
    pub end: Option<Timestamp>,
    pub teams: Vec<String>,
    pub nodes: BTreeSet<String>,
    /// Whether it will hold, and why.
    pub holds: Option<(bool, String)>,
}

impl NodeState {
    pub fn is_reserved(&self) -> bool {
        self.awaited.is_some() || self.is_in_window
    }

    /// What any job could take now.
    pub fn open(&self) -> f64 {
        if self.is_reserved() || self.closed.is_some() { 0.0 } else { self.free - self.stranded }
    }
}

impl Tenant {
    pub fn job(&self) -> &str {
        self.jobs.first().unwrap_or(&self.pod)
    }
}

/// By node, and there by team.
pub(super) fn tenants(facts: &Facts, unit: &Unit) -> Vec<Tenant> {
    let team_of = facts.teams();
    let tenants = facts.pods.values().filter_map(|seen| {
        let (pod, node) = (&seen.pod, seen.node()?);
        let started = pod.started.unwrap_or(pod.created);
        Some(Tenant {
            namespace: pod.namespace.clone(),
            pod: pod.name.clone(),
            jobs: seen.jobs.clone(),
            team: seen.is_ours.then(|| team_of(pod).into()),
            node: node.into(),
            size: unit.size_of(&pod.requests),
            standing: pod.standing,
            started: to_the_second(started),
            limit: pod.timing.limit.map(|limit| to_the_second(started + limit)),
            can_be_paused: pod.checkpoints.is_some(),
            requests: pod.requests.clone(),
        })
    });
    let mut tenants: Vec<Tenant> = tenants.collect();
    tenants.sort_by(|a, b| (&a.node, &a.team, a.started).cmp(&(&b.node, &b.team, b.started)));
    tenants
}

/// Those that have yet to end.
pub(super) fn windows(facts: &Facts, now: Time) -> Vec<Window> {
    let window = |it: NodeWindow, teams, holds| Window {
        start: to_the_second(it.start),
        end: (it.end < Time::MAX).then(|| to_the_second(it.end)),
        nodes: it.chosen.into_iter().collect(),
        name: it.name,
        teams,
        holds,
    };
    let reserved = facts.reservations.values().filter_map(|it| {
        let status = it.status.as_ref().filter(|_| facts.scheduler != Liveness::NotRunning);
        let holds = status.and_then(|it| it.conditions.as_ref()?.first());
        let holds = holds.map(|it| (it.status == "True", it.message.clone()));
        let own = NodeWindow { name: it.name_any(), ..it.to_window(now).ok()? };
        Some(window(own, it.spec.teams.clone().unwrap_or_default(), holds))
    });
    let labelled = facts
        .nodes
        .values()
        .filter_map(NodeWindow::of_label)
        .map(|it| window(it, Vec::new(), None));
    let mut windows: Vec<Window> = reserved.chain(labelled).collect();
    windows.retain(|it| it.end.is_none_or(|end| to_the_second(now) < end));
    windows.sort_by_key(|it| it.start);
    windows
}

/// The policies' nodes that have any capacity. With only one namespace's pods, nothing can be said
/// of what is free, so there are none.
pub(super) fn states(
    facts: &Facts,
    unit: &Unit,
    running: &[Tenant],
    queue: &[WaitingJob],
    windows: &[Window],
    now: Time,
) -> Vec<NodeState> {
    let policies = facts.policies();
    let awaited =
        queue.iter().enumerate().flat_map(|(nth, job)| job.nodes.iter().map(move |it| (it, nth)));
    let awaited: FxHashMap<&String, usize> = awaited.collect();
    let ours = facts.pods.values().filter(|it| it.is_ours).map(|it| &*it.pod.requests);
    let sample: Vec<&Resources> = ours.take(PODS_SAMPLED).collect();
    let offers: Vec<Resources> = facts.nodes.values().map(offered_by).collect();
    let devices = offers
        .iter()
        .flat_map(Resources::iter)
        .map(|it| it.0)
        .filter(|it| is_extended(it) && unit.counts(it));
    let appetites: Vec<Appetite> = devices
        .collect::<BTreeSet<_>>()
        .into_iter()
        .map(|it| Appetite::of(it, sample.iter().copied()))
        .collect();

    let state = |(node, offered): (&Node, &Resources)| {
        let own = policies.iter().find(|it| it.0.nodes.matches(&node.labels));
        let capacity = unit.size_of(offered);
        (capacity > 0.0 && (own.is_some() || policies.is_empty())).then_some(())?;
        let first = running.partition_point(|it| it.node < node.name);
        let pods = &running[first..running.partition_point(|it| it.node <= node.name)];
        let free_of = |name: &str| {
            pods.iter()
                .fold(offered.get(name), |left, it| left.saturating_sub(it.requests.get(name)))
        };
        let free = (capacity - pods.iter().map(|it| it.size).sum::<f64>()).max(0.0);
        let stranded =
            appetites.iter().map(|it| it.stranded(|name| offered.get(name), free_of) as f64);
        let racks = own
            .and_then(|it| it.0.topology.first())
            .map(String::as_str)
            .into_iter()
            .chain(RACK_LABELS);
        let status = own.filter(|_| facts.scheduler != Liveness::NotRunning).map(|it| &it.1);
        let avoided =
            status.and_then(|it| it.avoided_nodes.as_ref()?.iter().find(|it| it.name == node.name));
        let own_windows = (0..windows.len()).filter(|&nth| windows[nth].nodes.contains(&node.name));
        Some(NodeState {
            rack: racks.into_iter().find_map(|label| node.labels.get(label)).cloned(),
            model: own
                .map_or(node.labels.get(MODEL_LABEL).map(String::as_str), |it| it.0.model_of(node))
                .map(Into::into),
            capacity,
            free,
            stranded: stranded.sum::<f64>().min(free),
            tenants: (first..first + pods.len()).filter(|&nth| running[nth].size > 0.0).collect(),
            awaited: awaited.get(&node.name).copied(),
            is_in_window: own_windows.clone().any(|nth| windows[nth].start <= to_the_second(now)),
            windows: own_windows.collect(),
            closed: avoided
                .map(|it| format!("It is avoided, as {}", it.cause))
                .or(node.is_cordoned().then(|| "It is cordoned".into())),
            node: node.clone(),
        })
    };
    facts
        .nodes
        .values()
        .zip(&offers)
        .filter(|_| facts.namespace.is_none())
        .filter_map(state)
        .collect()
}
