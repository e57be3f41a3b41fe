//! A trace in the form that every replay shares: resources numbered, like pods grouped, and values
//! worked out.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use fixedbitset::FixedBitSet;
use serde::Serialize;

use super::log::Log;
use crate::{
    engine::{CPU, GroupId, Labels, PODS, Placement, PodState, Policy, Pricing, Resources, Time},
    trace::Trace,
};

/// Arrivals over less than this are a burst, which is followed for this long after the last.
const BURST: Duration = Duration::from_hours(1);
/// By then the holds of a burst that has stopped are over.
const SETTLING: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub struct Workload<'a> {
    pub trace: &'a Trace,
    /// In the order in which they get to select a pod.
    pub policies: Vec<&'a Policy>,
    /// All that any pod asks for, by name.
    pub resources: Vec<&'a str>,
    pub main_resource: String,
    pub basis: Basis,
    pub shapes: Vec<Shape>,
    /// The different sets of nodes that pods may use.
    pub options: Vec<FixedBitSet>,
    pub facts: Vec<Facts>,
    /// By gang, the lowest priority of its members.
    pub gang_priorities: Vec<i32>,
    gang_leaders: Vec<usize>,
    node_numbers: HashMap<&'a str, usize>,
    /// By node, then resource.
    capacity: Vec<u64>,
    /// By policy and node, a bit for each node factor.
    node_factors: Vec<Vec<u32>>,
}

#[derive(Debug)]
pub struct Shape {
    /// By resource.
    pub request: Vec<u64>,
    pub options: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Facts {
    pub shape: usize,
    pub value: f64,
    pub policy: Option<usize>,
    pub factors: u32,
    pub gang: Option<usize>,
}

/// What a run's value counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Basis {
    /// No pod ends: the value per hour of those that run in the end. Room is as it is then.
    ValuePlaced,
    /// Value times hours run, less what evictions threw away. Room is a mean over time.
    ValueHours,
}

/// The time that is measured.
#[derive(Debug, Clone, Copy)]
pub struct Window {
    pub start: Time,
    pub last_arrival: Time,
    /// When the final value is taken.
    pub settled: Time,
    pub end: Time,
}

/// The one label that Kubernetes gives every namespace. A trace has no others.
pub fn namespace_labels(name: &str) -> Labels {
    [("kubernetes.io/metadata.name".into(), name.into())].into()
}

pub fn fits(request: &[u64], room: &[u64]) -> bool {
    request.iter().zip(room).all(|(amount, room)| amount <= room)
}

/// It stops at nothing left, as pods that were bound in a snapshot may overdraw their node.
pub fn deduct(room: &mut [u64], request: &[u64]) {
    room.iter_mut().zip(request).for_each(|(room, amount)| *room = room.saturating_sub(*amount));
}

impl<'a> Workload<'a> {
    pub fn new(trace: &'a Trace, policies: &'a [Policy]) -> Self {
        let mut policies: Vec<&Policy> = policies.iter().collect();
        Policy::sort(&mut policies, |policy| (policy.precedence, &policy.name));
        let names = trace.jobs.iter().flat_map(|job| job.pod.requests.iter()).map(|(name, _)| name);
        let resources: Vec<&str> = names.collect::<BTreeSet<_>>().into_iter().collect();
        let nothing_ends = trace.jobs.iter().all(|job| job.duration.is_none());
        let mut workload = Self {
            trace,
            main_resource: main_resource(trace, &resources).into(),
            basis: if nothing_ends { Basis::ValuePlaced } else { Basis::ValueHours },
            shapes: Vec::new(),
            options: Vec::new(),
            facts: Vec::new(),
            gang_priorities: Vec::new(),
            gang_leaders: Vec::new(),
            node_numbers: trace.nodes.iter().map(|node| node.name.as_str()).zip(0..).collect(),
            capacity: (trace.nodes.iter())
                .flat_map(|node| resources.iter().map(|name| node.allocatable.get(name)))
                .collect(),
            node_factors: (policies.iter())
                .map(|it| trace.nodes.iter().map(|node| it.factors_of_node(&node.labels)).collect())
                .collect(),
            resources,
            policies,
        };
        workload.learn_jobs();
        workload
    }

    fn learn_jobs(&mut self) {
        let Trace { nodes, jobs, .. } = self.trace;
        let mut namespaces: HashMap<&str, Labels> = HashMap::new();
        let mut option_ids: HashMap<(&Placement, Option<usize>), usize> = HashMap::new();
        let mut shape_ids: HashMap<(&Resources, usize), usize> = HashMap::new();
        let mut gang_ids: HashMap<GroupId, usize> = HashMap::new();
        for job in jobs {
            let pod = &job.pod;
            let gang = job.gang().map(|(gang, _)| {
                let nth = *gang_ids.entry(gang.id).or_insert(self.gang_priorities.len());
                if nth == self.gang_priorities.len() {
                    self.gang_priorities.push(pod.priority);
                    self.gang_leaders.push(self.facts.len());
                }
                self.gang_priorities[nth] = self.gang_priorities[nth].min(pod.priority);
                nth
            });
            let namespace = namespaces
                .entry(&pod.namespace)
                .or_insert_with(|| namespace_labels(&pod.namespace));
            let nth = self.policies.iter().position(|policy| policy.selects(pod, namespace));
            let policy = nth.map(|nth| self.policies[nth]);
            // The baselines get the same pool as the policy, or the comparison would not be fair.
            let options = *option_ids.entry((&pod.placement, nth)).or_insert_with(|| {
                let mut allowed = FixedBitSet::with_capacity(nodes.len());
                for (id, node) in nodes.iter().enumerate() {
                    let in_pool = policy.is_none_or(|it| it.nodes.matches(&node.labels));
                    allowed.set(id, in_pool && pod.placement.allows(node));
                }
                self.options.push(allowed);
                self.options.len() - 1
            });
            let shape = *shape_ids.entry((&pod.requests, options)).or_insert_with(|| {
                let request = self.resources.iter().map(|name| pod.requests.get(name)).collect();
                self.shapes.push(Shape { request, options });
                self.shapes.len() - 1
            });
            let (value, factors) = match policy.map(|policy| policy.kind_of(pod)) {
                Some(kind) => (kind.value.0, kind.factors),
                None => (Pricing::default().value(pod).value, 0),
            };
            self.facts.push(Facts { shape, value, policy: nth, factors, gang });
        }
    }

    /// The other jobs are bound from the start. They take room, and count for nothing else.
    pub fn is_scheduled(&self, job: usize) -> bool {
        self.trace.jobs[job].is_waiting()
    }

    pub fn scheduled(&self) -> impl Iterator<Item = usize> {
        (0..self.facts.len()).filter(|&job| self.is_scheduled(job))
    }

    /// The jobs that are bound from the start, each with its node.
    pub fn bound(&self) -> impl Iterator<Item = (usize, usize)> {
        self.trace.jobs.iter().enumerate().filter_map(|(job, it)| match &it.pod.state {
            PodState::Bound { node, .. } => Some((job, self.node_named(node)?)),
            _ => None,
        })
    }

    pub fn node_named(&self, name: &str) -> Option<usize> {
        self.node_numbers.get(name).copied()
    }

    /// The resources that are worth reporting, with their numbers.
    pub fn shown(&self) -> impl Iterator<Item = (usize, &str)> {
        self.resources.iter().copied().enumerate().filter(|&(_, name)| name != PODS)
    }

    pub fn capacity(&self, node: usize) -> &[u64] {
        &self.capacity[node * self.resources.len()..][..self.resources.len()]
    }

    pub fn total(&self, resource: usize) -> f64 {
        self.capacity.iter().skip(resource).step_by(self.resources.len()).map(|&it| it as f64).sum()
    }

    pub fn shape(&self, job: usize) -> &Shape {
        &self.shapes[self.facts[job].shape]
    }

    pub fn priority(&self, job: usize) -> i32 {
        self.trace.jobs[job].pod.priority
    }

    pub fn policy_of(&self, job: usize) -> Option<&Policy> {
        self.facts[job].policy.map(|nth| self.policies[nth])
    }

    pub fn could_run(&self, job: usize) -> bool {
        (0..self.trace.nodes.len()).any(|node| self.suits(job, node, self.capacity(node)))
    }

    /// Whether the pod could start on the node, were this much free there.
    pub fn suits(&self, job: usize, node: usize, room: &[u64]) -> bool {
        let shape = self.shape(job);
        self.options[shape.options][node] && fits(&shape.request, room)
    }

    /// Whether the pod stands for a job: it is alone, or the first of its gang.
    pub fn leads_its_job(&self, job: usize) -> bool {
        self.facts[job].gang.is_none_or(|gang| self.gang_leaders[gang] == job)
    }

    pub fn has_time_limits(&self) -> bool {
        self.scheduled().any(|job| self.trace.jobs[job].pod.timing.limit.is_some())
    }

    pub fn value_on(&self, job: usize, node: usize) -> f64 {
        let Facts { value, policy, factors, .. } = self.facts[job];
        let factor = |nth: usize| self.policies[nth].factor(factors & self.node_factors[nth][node]);
        value * policy.filter(|_| factors != 0).map_or(1.0, factor)
    }

    /// Nodes with the same marks give every pod the same value.
    pub fn factor_marks(&self, node: usize) -> Vec<u32> {
        self.node_factors.iter().map(|bits| bits[node]).collect()
    }

    /// Given time, any scheduler runs every pod, so a comparison ends with the arrivals. If no pod
    /// ends, it goes on until the last one has started.
    pub fn window<'l>(&self, logs: impl IntoIterator<Item = &'l Log>) -> Window {
        let arrivals = || self.scheduled().map(|job| self.trace.jobs[job].arrival);
        let start = arrivals().next().unwrap_or_default();
        let last = arrivals().last().unwrap_or_default();
        match self.basis {
            Basis::ValuePlaced => {
                let starts = logs.into_iter().filter_map(|log| Some(log.stints.last()?.start));
                let end = starts.fold(last, Time::max);
                Window { start, last_arrival: last, settled: end, end }
            }
            Basis::ValueHours if last < start + BURST => {
                Window { start, last_arrival: last, settled: last + SETTLING, end: last + BURST }
            }
            Basis::ValueHours => Window { start, last_arrival: last, settled: last, end: last },
        }
    }
}

fn main_resource<'a>(trace: &Trace, resources: &[&'a str]) -> &'a str {
    let users = |name: &&str| trace.jobs.iter().filter(|it| it.pod.requests.get(name) > 0).count();
    resources
        .iter()
        .copied()
        .filter(|name| Pricing::default().is_accelerator(name))
        .max_by_key(users)
        .unwrap_or(CPU)
}
