//! Stands in for kube-scheduler and the API server around the real engine. Solves, wakes,
//! bindings and evictions take no time.

use std::{
    borrow::Cow,
    collections::{BTreeMap, HashMap, HashSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use super::baseline::{Baseline, Tuning};
use crate::{
    engine::{
        CLEARED_AHEAD, Devices, Engine, Event, Eviction, EvictionOutcome, Interner, Layout, Node,
        NodeWindow, Offer, Output, Pod, PodId, PodState, PodStatus, Time, Verdict,
    },
    simulate::{
        replay::{
            Scheduler,
            cluster::SimulatedCluster,
            log::{Log, PodRun},
        },
        workload::{TEAM_LABEL, Workload, namespace_labels},
    },
    trace::TracePod,
};

/// Reservations for a pod that can never start would take turns for ever. Their timers are ignored once
/// nothing has arrived, started or ended for this long beyond any hold.
const LULL: Duration = Duration::from_hours(24);
/// An evicted pod is made again this much later.
const REPLACED_AFTER: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Driver {
    engine: Engine,
    namespaces: Namespaces,
    /// Places the pods on which the engine has no opinion.
    fallback: Baseline,
    /// How many of the log's runs the engine knows of.
    reported: usize,
    /// The evicted pods, and when each comes back.
    replacements: VecDeque<(Time, usize)>,
    last_change: Time,
    longest_hold: Duration,
}

impl Driver {
    pub fn new(workload: &Workload, seed: u64) -> Self {
        let trace = workload.trace;
        let mut engine = Engine::new(seed);
        engine.apply(Event::Leading(true));
        engine.apply(Event::BindVerbEnabled);
        engine.apply(Event::EvictionAllowed);
        let mut layouts = Interner::default();
        trace
            .nodes
            .iter()
            .for_each(|node| engine.apply(Event::Node(with_devices(node, workload, &mut layouts))));
        let namespaces = Namespaces::of(workload);
        for (name, job) in
            trace.jobs.iter().map(|job| (namespaces.of_job(job), job)).collect::<BTreeMap<_, _>>()
        {
            engine
                .apply(Event::Namespace(&name, Some(namespace_labels(job, &workload.team_labels))));
        }
        for mut policy in workload.policies.iter().copied().cloned() {
            if let Some(rules) = policy.fair_share.as_mut().filter(|_| workload.has_teams) {
                rules.label.get_or_insert_with(|| TEAM_LABEL.into());
            }
            engine.apply(Event::Policy(policy));
        }
        for window in &trace.windows {
            engine.apply(Event::Window(&window.name, Some(window.clone())));
        }
        Self {
            engine,
            namespaces,
            fallback: Baseline::new(Tuning::Tuned),
            reported: 0,
            replacements: VecDeque::new(),
            last_change: Time::default(),
            longest_hold: workload.policies.iter().map(|it| it.max_hold).max().unwrap_or_default(),
        }
    }

    /// Runs the engine's solves and binds the pods that it wakes, until it has nothing more to do.
    fn settle(&mut self, cluster: &mut SimulatedCluster) {
        loop {
            self.report_starts(cluster);
            self.engine.run_cycle();
            let (Output { updates, evictions, .. }, jobs) =
                (self.engine.take_output(), self.engine.take_solves());
            if updates.is_empty() && jobs.is_empty() && evictions.is_empty() {
                return self.note_windows(cluster);
            }
            for eviction in evictions.iter().filter(|it| !it.is_observed) {
                self.evict(eviction, cluster);
            }
            let mut to_estimate = Vec::new();
            for update in updates {
                let job = job_of(update.pod.id);
                if let PodStatus::Placed { node } = &update.status {
                    start(job, node, cluster);
                } else if cluster.workload.leads_its_job(job)
                    && !cluster.log.estimates.contains_key(&job)
                {
                    to_estimate.push(update);
                }
            }
            self.engine.estimate_starts(&mut to_estimate);
            cluster
                .log
                .estimates
                .extend(to_estimate.iter().filter_map(|it| Some((job_of(it.pod.id), it.start?))));
            for job in jobs {
                self.engine.apply(Event::Solved(job.run(None)));
            }
        }
    }

    /// Logs the nodes that each window has at its start.
    fn note_windows(&self, cluster: &mut SimulatedCluster) {
        let (windows, now) = (&cluster.workload.trace.windows, cluster.now);
        let is_new = |window: &NodeWindow, log: &Log| {
            (window.start..window.end).contains(&now) && !log.windows.contains_key(&window.name)
        };
        if windows.iter().any(|it| is_new(it, &cluster.log)) {
            for summary in self.engine.window_summaries() {
                if is_new(&summary.window, &cluster.log) {
                    let nodes = summary
                        .nodes
                        .iter()
                        .filter_map(|it| cluster.workload.node_named(it))
                        .collect();
                    cluster.log.windows.insert(summary.window.name.clone(), nodes);
                }
            }
        }
    }

    fn evict(&mut self, eviction: &Eviction, cluster: &mut SimulatedCluster) {
        let evicted: Vec<PodId> = eviction.victims.iter().map(|victim| victim.pod.id).collect();
        self.engine
            .apply(Event::Evicted(eviction, &EvictionOutcome { evicted, ..Default::default() }));
        for victim in &eviction.victims {
            let job = job_of(victim.pod.id);
            cluster.evict_job(job);
            self.engine.apply(Event::PodGone(victim.pod.id));
            self.replacements.push_back((cluster.now + REPLACED_AFTER, job));
        }
    }

    fn report_starts(&mut self, cluster: &SimulatedCluster) {
        let workload = cluster.workload;
        for pod_run in &cluster.log.pod_runs[self.reported..] {
            let node = workload.trace.nodes[pod_run.node].name.clone();
            let mut pod = self.namespaces.pod_of(pod_run.job, workload);
            if workload.is_scheduled(pod_run.job) {
                pod.state = PodState::Bound { node, ours: true };
                pod.started = Some(pod_run.start);
            }
            self.engine.apply(Event::Pod(pod));
            self.last_change = cluster.now;
        }
        self.reported = cluster.log.pod_runs.len();
    }
}

impl Scheduler for Driver {
    fn begin(&mut self, cluster: &mut SimulatedCluster) {
        self.engine.apply(Event::Time(cluster.now));
        self.report_starts(cluster);
        self.engine.apply(Event::Synced);
    }

    fn advance(&mut self, ended: &[PodRun], cluster: &mut SimulatedCluster) {
        self.engine.apply(Event::Time(cluster.now));
        for pod_run in ended {
            if cluster.workload.facts[pod_run.job].gang.is_some() {
                self.engine.apply(Event::PodSucceeded(
                    &self.namespaces.pod_of(pod_run.job, cluster.workload),
                    cluster.now,
                ));
            }
            self.engine.apply(Event::PodGone(id_of(pod_run.job)));
            self.last_change = cluster.now;
        }
        self.settle(cluster);
        self.fallback.advance(ended, cluster);
        if self.reported < cluster.log.pod_runs.len() {
            self.settle(cluster);
        }
        while let Some(&(_, job)) = self.replacements.front().filter(|it| it.0 <= cluster.now) {
            self.replacements.pop_front();
            if cluster.is_waiting(job) {
                self.arrive(job, cluster);
            }
        }
    }

    fn arrive(&mut self, job: usize, cluster: &mut SimulatedCluster) {
        self.last_change = cluster.now;
        let pod = self.namespaces.pod_of(job, cluster.workload);
        self.engine.apply(Event::Pod(pod.clone()));
        self.settle(cluster);
        // Its arrival may have ended an epoch, and so started it.
        if !cluster.is_waiting(job) {
            return;
        }
        match self.engine.filter(&pod, Offer::Any) {
            Verdict::Place(nodes) => start(job, &nodes[0], cluster),
            Verdict::Pass => self.fallback.arrive(job, cluster),
            Verdict::Hold => {}
        }
        self.settle(cluster);
    }

    fn withdraw(&mut self, job: usize, cluster: &mut SimulatedCluster) {
        self.engine.apply(Event::PodGone(id_of(job)));
        self.fallback.withdraw(job, cluster);
        self.settle(cluster);
    }

    fn next_timer(&self, cluster: &SimulatedCluster) -> Option<Time> {
        let timer = self
            .engine
            .state()
            .next_timer()
            .map(|it| it.max(cluster.now + Duration::from_millis(1)));
        let timer = timer.filter(|&timer| timer <= self.last_change + self.longest_hold + LULL);
        // A window may keep jobs out for longer than that.
        let edges = cluster
            .workload
            .trace
            .windows
            .iter()
            .flat_map(|it| [it.start.earlier_by(CLEARED_AHEAD), it.start, it.end]);
        let edge = edges.filter(|&it| cluster.now < it && it < Time::MAX).min();
        timer.into_iter().chain(edge).chain(self.replacements.front().map(|&(time, _)| time)).min()
    }
}

/// The resources that pods share are given to the engine as devices.
fn with_devices(node: &Node, workload: &Workload, layouts: &mut Interner<Layout>) -> Node {
    let counts =
        workload.shared.iter().map(|&(name, _)| (name, node.allocatable.get(name) as usize));
    let Devices { layout, ids } = Devices::shareable(counts.filter(|&(_, count)| count > 0));
    Node {
        allocatable: node.allocatable.iter().filter(|it| workload.parts(it.0) == 1).collect(),
        devices: (!ids.is_empty())
            .then(|| Arc::new(Devices { layout: layouts.share(layout), ids })),
        ..node.clone()
    }
}

/// Shares that start in another order than they were booked in may not fit. As in a cluster, such
/// a pod goes on waiting.
fn start(job: usize, node: &str, cluster: &mut SimulatedCluster) {
    if let Some(node) = cluster.workload.node_named(node).filter(|_| cluster.is_waiting(job)) {
        let fits = cluster.takes(cluster.workload.shape(job), node);
        debug_assert!(fits || !cluster.workload.shared.is_empty(), "the engine overfills");
        if fits {
            cluster.start(job, node);
        }
    }
}

fn id_of(job: usize) -> PodId {
    PodId(0, job as u64)
}

fn job_of(id: PodId) -> usize {
    id.1 as usize
}

/// In a cluster a namespace is in one team. So under fair shares, an owner whose pods are in several
/// teams has a namespace in each.
#[derive(Debug)]
struct Namespaces {
    in_several_teams: HashSet<String>,
}

impl Namespaces {
    fn of(workload: &Workload) -> Self {
        let mut first_teams: HashMap<&str, &Option<String>> = HashMap::new();
        let jobs = workload.trace.jobs.iter().filter(|_| !workload.team_labels.is_empty());
        let others = jobs
            .filter(|job| *first_teams.entry(&job.pod.namespace).or_insert(&job.team) != &job.team);
        Self { in_several_teams: others.map(|job| job.pod.namespace.clone()).collect() }
    }

    fn of_job<'a>(&self, TracePod { pod, team, .. }: &'a TracePod) -> Cow<'a, str> {
        match team.as_ref().filter(|_| self.in_several_teams.contains(&pod.namespace)) {
            Some(team) => format!("{}/{team}", pod.namespace).into(),
            None => pod.namespace.as_str().into(),
        }
    }

    fn pod_of(&self, job: usize, workload: &Workload) -> Pod {
        let own = &workload.trace.jobs[job];
        Pod { id: id_of(job), namespace: self.of_job(own).into(), ..own.pod.clone() }
    }
}
