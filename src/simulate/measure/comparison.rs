//! What a simulation found. As JSON this is a format that users' scripts read.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{
    answer::Answer,
    job_waits::{JobWaits, StartEstimates},
};
use crate::{
    engine::Time,
    k8s::crd::AlgorithmName,
    simulate::{
        output::notes::notes,
        replay::log::Log,
        schedulers::model::Model,
        workload::{Basis, Window, Workload},
    },
    trace::spreadsheet_safe,
};

const TEAMS_SHOWN: usize = 12;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Comparison {
    pub answer: Answer,
    pub synthetic: bool,
    pub seed: u64,
    pub algorithms: Vec<AlgorithmName>,
    pub nodes: usize,
    pub pods: usize,
    pub gangs: usize,
    /// In cores, GiB or units, of each resource that a pod asks for. Lists of amounts by resource
    /// are in this order.
    pub capacity: BTreeMap<String, f64>,
    /// The device that pods ask for most, or else CPU. Sizes are counted in it.
    pub main_resource: String,
    pub basis: Basis,
    /// How long a time is measured, from the first arrival.
    pub seconds: f64,
    /// From the first arrival to the last.
    pub arrival_seconds: f64,
    /// The value that no scheduler can pass, known only when no pod ends.
    pub lp_bound: Option<f64>,
    /// Stowage, then kube-scheduler as installed, tuned, and tuned with preemption.
    pub runs: Vec<Run>,
    /// Stowage, the answer's rivals, and the history itself if its waits are known.
    pub job_waits: Vec<JobWaits>,
    pub start_estimates: StartEstimates,
    pub notes: Vec<String>,
    /// EASY backfill's run, if that is the baseline.
    #[serde(skip)]
    pub backfill: Option<Run>,
    /// Whether a policy lets Stowage evict.
    #[serde(skip)]
    pub may_evict: bool,
    /// Where Stowage started pods, in order of time.
    #[serde(skip)]
    pub placements: Vec<Placed>,
    /// Each node's name and capacity, by resource.
    #[serde(skip)]
    pub node_capacities: Vec<(String, Vec<f64>)>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Run {
    pub name: &'static str,
    pub value: f64,
    /// The value per hour that runs once the arrivals are over.
    pub final_value: f64,
    pub started: usize,
    /// By resource, the share in use.
    pub used: BTreeMap<String, f64>,
    /// By device, how many are free on nodes that lack the CPU or memory that go with them.
    pub stranded: BTreeMap<String, f64>,
    /// By resource, the mean share that was free on nodes where a waiting pod would have fitted.
    pub idle_during_holds: BTreeMap<String, f64>,
    pub waits: Waits,
    /// Highest first. All runs have the same groups.
    pub waits_by_priority: Vec<Waits>,
    /// Smallest first. All runs have the same groups.
    pub waits_by_size: Vec<Waits>,
    /// Pods in gangs and alone if there is a gang, and with and without checkpoints if some have
    /// them.
    pub waits_by_job: Vec<Waits>,
    /// By name. Empty if there is only one.
    /// All runs have the same teams.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub teams: Vec<Team>,
    pub evictions: usize,
    /// Those of the evictions after which a pod went on from a checkpoint.
    pub pauses: usize,
    /// Value times hours that evicted pods had run and not saved, or spent on loading what they
    /// had.
    pub lost_work: f64,
    /// At evenly spaced times, the first at 0 and the last at the end.
    #[serde(skip)]
    pub timeline: Vec<Sample>,
    /// By node and resource, the share in use at the time of `final_value`.
    #[serde(skip)]
    pub packing: Vec<Vec<f64>>,
}

/// A pod that never starts waits until it gives up, or the time measured is over.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Waits {
    pub group: String,
    pub pods: usize,
    pub started: usize,
    pub mean_seconds: f64,
    pub p95_seconds: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Team {
    pub name: String,
    pub weight: f64,
    /// Of all the priced requests times hours that teams have run.
    pub share_of_use: f64,
    pub waits: Waits,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Sample {
    pub seconds: f64,
    pub value_per_hour: f64,
    pub waiting: usize,
    /// By resource: the share in use, the number stranded, and the share idle during holds.
    pub used: Vec<f64>,
    pub stranded: Vec<f64>,
    pub idle: Vec<f64>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Placed {
    pub pod: String,
    pub node: String,
    /// In the trace's own seconds.
    pub start: f64,
    pub gang: Option<String>,
    pub evicted: Option<f64>,
}

impl Comparison {
    pub fn new(
        workload: &Workload,
        seed: u64,
        window: Window,
        answer: Answer,
        runs: Vec<Run>,
        job_waits: Vec<JobWaits>,
        ours: &Log,
    ) -> Self {
        let Workload { trace, policies, .. } = workload;
        let amounts = |node: usize| {
            workload
                .shown()
                .map(move |(r, name)| workload.capacity(node)[r] as f64 / workload.unit(name))
        };
        let mut algorithms: Vec<AlgorithmName> = AlgorithmName::ALL.into();
        algorithms.retain(|&name| policies.iter().any(|policy| name == policy.method.into()));
        let placed = ours.pod_runs.iter().filter(|pod_run| workload.is_scheduled(pod_run.job));
        Self {
            answer,
            synthetic: trace.synthetic,
            seed,
            algorithms,
            nodes: trace.nodes.len(),
            pods: workload.scheduled().count(),
            gangs: workload.gangs.len(),
            capacity: (workload.shown())
                .map(|(r, name)| (name.into(), workload.total(r) / workload.unit(name)))
                .collect(),
            main_resource: workload.main_resource.clone(),
            basis: workload.basis,
            seconds: window.end.seconds_since(window.start),
            arrival_seconds: window.last_arrival.seconds_since(window.start),
            lp_bound: None,
            backfill: None,
            runs,
            job_waits,
            start_estimates: StartEstimates::of(ours, window),
            notes: trace.notes.iter().cloned().chain(notes(workload)).collect(),
            may_evict: policies.iter().any(|policy| policy.stops_runs()),
            placements: placed
                .map(|pod_run| Placed {
                    pod: trace.jobs[pod_run.job].pod.name.clone(),
                    node: trace.nodes[pod_run.node].name.clone(),
                    start: pod_run.start.seconds(),
                    gang: trace.jobs[pod_run.job].gang().map(|(gang, _)| gang.name.clone()),
                    evicted: pod_run.stop.filter(|_| pod_run.evicted).map(Time::seconds),
                })
                .collect(),
            node_capacities: (trace.nodes.iter().enumerate())
                .map(|(nth, node)| (node.name.clone(), amounts(nth).collect()))
                .collect(),
        }
    }

    pub fn stowage(&self) -> &Run {
        &self.runs[0]
    }

    pub fn run_of(&self, model: Model) -> &Run {
        let mut runs = self.runs.iter().chain(&self.backfill);
        runs.find(|run| run.name == model.name()).unwrap_or(&self.runs[0])
    }

    /// The run that the answer is about.
    pub fn baseline(&self) -> &Run {
        self.run_of(self.answer.baseline)
    }

    /// The places in each run's list of the few teams that use most under Stowage.
    pub fn main_teams(&self) -> Vec<usize> {
        let teams = &self.stowage().teams;
        let mut places: Vec<usize> = (0..teams.len()).collect();
        places.sort_by(|&a, &b| teams[b].share_of_use.total_cmp(&teams[a].share_of_use));
        places.truncate(TEAMS_SHOWN);
        places
    }

    pub fn placements_csv(&self) -> Result<Vec<u8>, csv::Error> {
        let mut file = csv::Writer::from_writer(Vec::new());
        let is_shown = [true, true, true, self.gangs > 0, self.may_evict];
        let mut write = |cells: [&str; 5]| {
            file.write_record(cells.into_iter().zip(is_shown).filter(|it| it.1).map(|it| it.0))
        };
        write(["pod", "node", "start", "gang", "evicted"])?;
        for Placed { pod, node, start, gang, evicted } in &self.placements {
            let [pod, node, gang] =
                [pod, node, gang.as_deref().unwrap_or_default()].map(spreadsheet_safe);
            let evicted = evicted.map(|it| it.to_string()).unwrap_or_default();
            write([&pod, &node, &start.to_string(), &gang, &evicted])?;
        }
        Ok(file.into_inner().map_err(csv::IntoInnerError::into_error)?)
    }
}
