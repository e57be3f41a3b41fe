//! What is replayed: a trace in the form that every replay shares, with resources numbered, like pods
//! grouped and values worked out. Made-up traces are here too.

mod production;
pub mod shape;
pub mod synthetic;

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use fixedbitset::FixedBitSet;
use serde::Serialize;

use self::shape::{DeviceNeed, Shape};
use crate::{
    engine::{
        CPU, GroupId, Labels, Node, PODS, Placement, PodState, Policy, Pricing, Resources, Time,
        UNLABELLED, WHOLE, unit_of,
    },
    simulate::replay::log::{Log, PodRun},
    trace::{BURST, Trace, TracePod, shared_devices},
};

/// By then the holds of a burst that has stopped are over.
const SETTLING: Duration = Duration::from_secs(30);
/// The one label that Kubernetes gives every namespace.
const NAME_LABEL: &str = "kubernetes.io/metadata.name";
/// Stands in for `fairShare.label` in a policy that has none, where the trace names teams.
pub const TEAM_LABEL: &str = "stowage.dev/team";

#[derive(Debug)]
pub struct Workload<'a> {
    pub trace: &'a Trace,
    /// In the order in which they get to select a pod.
    pub policies: Vec<&'a Policy>,
    /// All that any pod asks for and that takes room, by name.
    pub resources: Vec<&'a str>,
    /// Those of which pods take shares, each with the most devices that a node has. They are
    /// counted in parts of a device.
    pub shared: Vec<(&'a str, usize)>,
    pub main_resource: String,
    pub basis: Basis,
    pub shapes: Vec<Shape>,
    /// The different sets of nodes that pods may use.
    pub options: Vec<FixedBitSet>,
    pub facts: Vec<Facts>,
    pub gangs: Vec<Gang>,
    /// Whether the trace names teams.
    pub has_teams: bool,
    /// If it does, the labels of a namespace by which the policies' fair shares find them.
    pub team_labels: Vec<&'a str>,
    node_numbers: HashMap<&'a str, usize>,
    /// The room of each node in turn.
    capacity: Vec<u64>,
    /// By policy and node, a bit for each node factor.
    node_factors: Vec<Vec<u32>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Facts {
    pub shape: usize,
    pub value: f64,
    pub policy: Option<usize>,
    pub factors: u32,
    pub gang: Option<usize>,
}

#[derive(Debug, Clone)]
pub struct Gang {
    /// In order of arrival.
    pub members: Vec<usize>,
    /// The lowest of theirs.
    pub priority: i32,
    /// Whether its members are all alike and just as many as it needs, come and go together, and
    /// may use any domain. Where one such gang finds no room, none of its shape and size does.
    pub is_regular: bool,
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

impl Window {
    /// The seconds of a run within it that count as work, and those that were lost.
    pub fn kept_and_lost(self, run: &PodRun) -> [f64; 2] {
        let all = self.overlap(run.start, run.stop);
        let unsaved = if run.is_evicted_by(self.end) { run.unsaved.as_secs_f64() } else { 0.0 };
        let lost = (run.restart.as_secs_f64() + unsaved).min(all);
        [all - lost, lost]
    }
    /// In seconds.
    pub fn overlap(self, start: Time, stop: Option<Time>) -> f64 {
        stop.map_or(self.end, |stop| stop.min(self.end)).seconds_since(start)
    }
}

/// The labels of a pod's namespace: its name, and the pod's team under each label that names teams.
pub fn namespace_labels(job: &TracePod, team_labels: &[&str]) -> Labels {
    let team = job.team.as_ref().unwrap_or(&job.pod.namespace);
    let teams = team_labels.iter().map(|&label| (label.into(), team.clone()));
    teams.chain([(NAME_LABEL.into(), job.pod.namespace.clone())]).collect()
}

impl<'a> Workload<'a> {
    pub fn new(trace: &'a Trace, policies: &'a [Policy]) -> Self {
        let mut policies: Vec<&Policy> = policies.iter().collect();
        Policy::sort(&mut policies, |policy| (policy.precedence, &policy.name));
        let has_teams = trace.jobs.iter().any(|job| job.team.is_some());
        let sharing = policies.iter().filter_map(|it| it.fair_share.as_ref()).filter(|_| has_teams);
        let team_labels: Vec<&str> =
            sharing.map(|it| it.label.as_deref().unwrap_or(TEAM_LABEL)).collect();
        let mut namespaces: HashMap<(&str, Option<&str>), Labels> = HashMap::new();
        let select = |job: &'a TracePod| {
            let labels = namespaces
                .entry((&job.pod.namespace, job.team.as_deref()))
                .or_insert_with(|| namespace_labels(job, &team_labels));
            policies.iter().position(|policy| policy.selects(&job.pod, labels))
        };
        let selecting: Vec<Option<usize>> = trace.jobs.iter().map(select).collect();
        let names = trace.jobs.iter().zip(&selecting).flat_map(|(job, nth)| {
            let ignored = nth.map_or(&[][..], |nth| &policies[nth].ignored_resources);
            job.pod
                .requests
                .iter()
                .map(|it| it.0)
                .filter(|name| ignored.iter().all(|it| it != name))
        });
        let resources: Vec<&str> = names.collect::<BTreeSet<_>>().into_iter().collect();
        let nothing_ends = trace.jobs.iter().all(|job| job.duration.is_none());
        let mut workload = Self {
            trace,
            main_resource: main_resource(trace, &resources).into(),
            basis: if nothing_ends { Basis::ValuePlaced } else { Basis::ValueHours },
            shapes: Vec::new(),
            options: Vec::new(),
            facts: Vec::new(),
            gangs: Vec::new(),
            node_numbers: trace.nodes.iter().map(|node| node.name.as_str()).zip(0..).collect(),
            capacity: Vec::new(),
            shared: shared_devices(&trace.nodes, &trace.jobs),
            node_factors: (policies.iter())
                .map(|it| trace.nodes.iter().map(|node| it.factors_of_node(&node.labels)).collect())
                .collect(),
            resources,
            policies,
            has_teams,
            team_labels,
        };
        workload.capacity = trace.nodes.iter().flat_map(|node| workload.room_of(node)).collect();
        workload.learn_jobs(&selecting);
        workload
    }

    fn room_of(&self, node: &Node) -> impl Iterator<Item = u64> {
        let amounts =
            self.resources.iter().map(|name| node.allocatable.get(name) * self.parts(name));
        let devices = self.shared.iter().flat_map(move |&(name, most)| {
            (0..most as u64)
                .map(move |nth| if nth < node.allocatable.get(name) { WHOLE.into() } else { 0 })
        });
        amounts.chain(devices)
    }

    fn shape_of(&self, requests: &Resources, options: usize) -> Shape {
        let part =
            |name: &str| requests.share_of(name).map_or(self.parts(name), |it| it.share.into());
        let (mut devices, mut next) = (Vec::new(), self.resources.len());
        for &(name, most) in &self.shared {
            let (among, count) = (next..next + most, requests.get(name) as usize);
            devices.extend((count > 0).then(|| DeviceNeed { among, count, part: part(name) }));
            next += most;
        }
        let request =
            self.resources.iter().map(|name| requests.get(name).saturating_mul(part(name)));
        Shape { request: request.collect(), devices, options }
    }

    /// Into how many parts the engine's unit of a resource is divided here.
    pub fn parts(&self, resource: &str) -> u64 {
        if self.shared.iter().any(|it| it.0 == resource) { WHOLE.into() } else { 1 }
    }

    /// The amount that reports count as one: a core, a GiB or a device.
    pub fn unit(&self, resource: &str) -> f64 {
        unit_of(resource) * self.parts(resource) as f64
    }

    /// How many amounts make up a node's room.
    pub fn width(&self) -> usize {
        self.resources.len() + self.shared.iter().map(|it| it.1).sum::<usize>()
    }

    /// `selecting` has each pod's policy.
    fn learn_jobs(&mut self, selecting: &[Option<usize>]) {
        let Trace { nodes, jobs, .. } = self.trace;
        let mut option_ids: HashMap<(&Placement, Option<usize>), usize> = HashMap::new();
        let mut shape_ids: HashMap<(Arc<Resources>, usize), usize> = HashMap::new();
        let mut gang_ids: HashMap<GroupId, usize> = HashMap::new();
        let mut members: Vec<Vec<usize>> = Vec::new();
        for (job, &nth) in jobs.iter().zip(selecting) {
            let pod = &job.pod;
            let gang = job.gang().map(|(gang, _)| {
                let nth = *gang_ids.entry(gang.id).or_insert(members.len());
                members.resize_with(members.len().max(nth + 1), Vec::new);
                members[nth].push(self.facts.len());
                nth
            });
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
            let requests =
                policy.map_or_else(|| pod.requests.clone(), |it| it.counted(&pod.requests));
            let shape =
                *shape_ids.entry((requests, options)).or_insert_with_key(|(requests, _)| {
                    self.shapes.push(self.shape_of(requests, options));
                    self.shapes.len() - 1
                });
            let (value, factors) = match policy.map(|policy| policy.class_of(pod)) {
                Some(kind) => (kind.value.0, kind.factors),
                None => (Pricing::default().value(pod).value, 0),
            };
            self.facts.push(Facts { shape, value, policy: nth, factors, gang });
        }
        self.gangs = members.into_iter().map(|members| self.gang_of(members)).collect();
    }

    fn gang_of(&self, members: Vec<usize>) -> Gang {
        let traits = |pod: usize| {
            let job = &self.trace.jobs[pod];
            (self.facts[pod].shape, job.arrival, job.duration, job.pod.timing.limit)
        };
        let is_regular = |&pod: &usize| {
            let job = &self.trace.jobs[pod];
            traits(pod) == traits(members[0])
                && job.gang().is_some_and(|(_, size)| size == members.len())
                && job.is_waiting()
                && job.patience.is_none()
                && job.gang_topology().is_none()
        };
        let priority = members.iter().map(|&pod| self.priority(pod)).min().unwrap_or_default();
        Gang { priority, is_regular: members.iter().all(is_regular), members }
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
        &self.capacity[node * self.width()..][..self.width()]
    }

    pub fn total(&self, resource: usize) -> f64 {
        self.capacity.iter().skip(resource).step_by(self.width()).map(|&it| it as f64).sum()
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

    /// What the trace says, or else its namespace. By a label that the trace cannot show, all are one.
    pub fn team_of(&self, job: usize) -> &'a str {
        let TracePod { pod, team, .. } = &self.trace.jobs[job];
        match self.policy_of(job).and_then(|it| it.fair_share.as_ref()?.label.as_deref()) {
            Some(NAME_LABEL) => &pod.namespace,
            Some(_) if !self.has_teams => UNLABELLED,
            _ => team.as_ref().unwrap_or(&pod.namespace),
        }
    }

    pub fn weight_of(&self, job: usize) -> f64 {
        let rules = self.policy_of(job).and_then(|it| it.fair_share.as_ref());
        rules.map_or(1.0, |it| it.weight_of(self.team_of(job)))
    }

    /// The most of the main resource that one node has.
    pub fn largest_node(&self) -> u64 {
        self.trace
            .nodes
            .iter()
            .map(|node| node.allocatable.get(&self.main_resource))
            .max()
            .unwrap_or(0)
    }

    pub fn could_run(&self, job: usize) -> bool {
        (0..self.trace.nodes.len()).any(|node| self.suits(job, node, self.capacity(node)))
    }

    /// Whether the pod could start on the node, were this much free there.
    pub fn suits(&self, job: usize, node: usize, room: &[u64]) -> bool {
        let shape = self.shape(job);
        self.options[shape.options][node] && shape.fits(room)
    }

    /// Whether the pod stands for a job: it is alone, or the first of its gang.
    pub fn leads_its_job(&self, job: usize) -> bool {
        self.facts[job].gang.is_none_or(|gang| self.gangs[gang].members[0] == job)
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

    /// Given time, any scheduler runs every pod, so a comparison ends with the arrivals. A burst is
    /// followed for an hour more. If no pod ends, it goes on until the last one has started.
    pub fn window<'l>(&self, logs: impl IntoIterator<Item = &'l Log>) -> Window {
        let arrivals = || self.scheduled().map(|job| self.trace.jobs[job].arrival);
        let start = arrivals().next().unwrap_or_default();
        let last = arrivals().last().unwrap_or_default();
        match self.basis {
            Basis::ValuePlaced => {
                let starts = logs.into_iter().filter_map(|log| Some(log.pod_runs.last()?.start));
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
