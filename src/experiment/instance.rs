//! One packing problem, in the forms that the library and the simulator take.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use anyhow::{Result, ensure};

use crate::{
    engine::{
        MAX_DIMENSIONS, Node, Pod, PodId, PodState, Pricing, Progress, Resources, StatedValue, Time,
    },
    packing::{self, Bins, Item},
    trace::{Trace, TracePod},
};

#[derive(Debug, Clone)]
pub struct Instance {
    /// What the engine calls the dimensions.
    pub resources: Vec<String>,
    pub bins: Bins,
    pub arrivals: Vec<Arrival>,
    /// The n that the algorithms are told, which is at least the true one.
    pub announced: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Arrival {
    pub weight: Vec<u64>,
    pub profit: f64,
}

impl Instance {
    pub fn new(bins: Bins, arrivals: Vec<Arrival>) -> Self {
        let resources = (0..bins.dimensions()).map(|k| format!("example.com/r{k}")).collect();
        Self { resources, bins, announced: arrivals.len(), arrivals }
    }

    /// Every pod arrives, at nodes that are empty. Values are those of a default policy.
    pub fn of_trace(trace: &Trace) -> Result<Self> {
        let pods = || trace.jobs.iter().map(|job| &job.pod);
        let requested: BTreeSet<&str> =
            pods().flat_map(|pod| pod.requests.iter()).map(|it| it.0).collect();
        ensure!(!requested.is_empty(), "no pod requests anything");
        ensure!(
            requested.len() <= MAX_DIMENSIONS,
            "the pods request more than {MAX_DIMENSIONS} different resources"
        );
        let vector = |amounts: &Resources| requested.iter().map(|name| amounts.get(name)).collect();
        let bins = Bins::new(trace.nodes.iter().map(|node| vector(&node.allocatable)).collect())?;
        let pricing = Pricing::default();
        let arrival =
            |pod: &Pod| Arrival { weight: vector(&pod.requests), profit: pricing.value(pod).value };
        let instance = Self::new(bins, pods().map(arrival).collect());
        Ok(Self { resources: requested.into_iter().map(String::from).collect(), ..instance })
    }

    /// One pod arrives each second. It starts at once or never, and then runs for ever.
    pub fn to_trace(&self) -> Trace {
        let named = |amounts: &[u64]| {
            self.resources.iter().map(String::as_str).zip(amounts.iter().copied()).collect()
        };
        let node = |(bin, capacity): (usize, &Vec<u64>)| Node {
            name: format!("bin-{bin}"),
            allocatable: named(capacity),
            ..Node::default()
        };
        let job = |(round, arrival): (u64, &Arrival)| TracePod {
            team: None,
            pod: Pod {
                id: PodId(0, round),
                name: format!("item-{round}"),
                requests: Arc::new(named(&arrival.weight)),
                stated_value: Some(StatedValue::Final(arrival.profit)),
                state: PodState::Waiting(Progress::default()),
                ..Pod::default()
            },
            arrival: Time(0) + Duration::from_secs(round),
            duration: None,
            patience: Some(Duration::ZERO),
            recorded_wait: None,
        };
        Trace {
            nodes: self.bins.capacities().iter().enumerate().map(node).collect(),
            jobs: (0..).zip(&self.arrivals).map(job).collect(),
            ..Trace::default()
        }
    }

    pub fn items(&self) -> Vec<Item> {
        self.arrivals.iter().map(|it| Item::new(it.weight.clone(), it.profit)).collect()
    }

    pub fn lp_bound(&self) -> Result<f64, packing::Error> {
        packing::lp_bound(&self.bins, &self.items())
    }

    /// Whether every weight is nothing or the whole of any bin's dimension.
    pub fn is_zero_one(&self) -> bool {
        self.arrivals.iter().all(|arrival| {
            let all_or_nothing =
                |bin: &Vec<u64>| arrival.weight.iter().zip(bin).all(|(&w, &c)| w == 0 || w >= c);
            self.bins.capacities().iter().all(all_or_nothing)
        })
    }
}
