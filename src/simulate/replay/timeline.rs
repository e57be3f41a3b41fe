//! The state of the pool at rising times, read back from a log.

use std::collections::BTreeSet;

use super::log::{Log, PodRun, Wait};
use crate::{
    engine::{Appetite, Time, is_extended},
    simulate::{Sample, workload::Workload},
};

#[derive(Debug)]
pub struct Timeline<'a> {
    workload: &'a Workload<'a>,
    origin: Time,
    pod_runs: Current<'a, PodRun>,
    waits: Current<'a, Wait>,
    /// For each resource shown that is a device.
    appetites: Vec<Option<Appetite<'a>>>,
    /// By node and resource.
    free: Vec<Vec<u64>>,
}

/// The entries of a log that are going on, and those still to come.
#[derive(Debug)]
struct Current<'a, T> {
    now: Vec<&'a T>,
    later: &'a [T],
}

impl<T> Current<'_, T> {
    fn advance(&mut self, time: Time, span: fn(&T) -> (Time, Option<Time>)) {
        let begun = self.later.partition_point(|entry| span(entry).0 <= time);
        self.now.extend(&self.later[..begun]);
        self.later = &self.later[begun..];
        self.now.retain(|entry| span(entry).1.is_none_or(|stop| stop > time));
    }
}

impl<'a> Timeline<'a> {
    pub fn new(workload: &'a Workload<'a>, log: &'a Log, origin: Time) -> Self {
        let requests = || workload.trace.jobs.iter().map(|job| &*job.pod.requests);
        Self {
            workload,
            origin,
            pod_runs: Current { now: Vec::new(), later: &log.pod_runs },
            waits: Current { now: Vec::new(), later: &log.waits },
            appetites: (workload.shown())
                .map(|(_, name)| is_extended(name).then(|| Appetite::of(name, requests())))
                .collect(),
            free: vec![vec![0; workload.width()]; workload.trace.nodes.len()],
        }
    }

    /// `time` must not be earlier than in the last call.
    pub fn sample(&mut self, time: Time) -> Sample {
        self.pod_runs.advance(time, |pod_run| (pod_run.start, pod_run.stop));
        self.waits.advance(time, |wait| (wait.start, wait.stop));
        self.count_free();

        let workload = self.workload;
        let shares = |nodes: &[&Vec<u64>]| -> Vec<f64> {
            let free = |r: usize| nodes.iter().fold(0.0, |sum, free| sum + free[r] as f64);
            workload.shown().map(|(r, _)| free(r) / workload.total(r).max(1.0)).collect()
        };
        let scheduled =
            self.pod_runs.now.iter().filter(|pod_run| workload.is_scheduled(pod_run.job));
        Sample {
            seconds: time.seconds_since(self.origin),
            value_per_hour: scheduled.fold(0.0, |sum, it| sum + workload.value_on(it.job, it.node)),
            waiting: self.waits.now.len(),
            used: (shares(&self.free.iter().collect::<Vec<_>>()).iter().zip(workload.shown()))
                .map(|(free, (r, _))| if workload.total(r) > 0.0 { 1.0 - free } else { 0.0 })
                .collect(),
            stranded: (self.appetites.iter())
                .map(|appetite| appetite.as_ref().map_or(0.0, |it| self.stranded(it)))
                .collect(),
            idle: shares(&self.wanted_room()),
        }
    }

    /// By node and resource shown, the share in use as of the last sample.
    pub fn packing(&self) -> Vec<Vec<f64>> {
        let shares = |(node, free): (usize, &Vec<u64>)| {
            let capacity = self.workload.capacity(node);
            let share = |r: usize| (capacity[r] - free[r]) as f64 / capacity[r].max(1) as f64;
            self.workload.shown().map(|(r, _)| share(r)).collect()
        };
        self.free.iter().enumerate().map(shares).collect()
    }

    fn count_free(&mut self) {
        for (node, free) in self.free.iter_mut().enumerate() {
            free.copy_from_slice(self.workload.capacity(node));
        }
        for pod_run in &self.pod_runs.now {
            self.workload
                .shape(pod_run.job)
                .take_again(&mut self.free[pod_run.node], pod_run.devices);
        }
    }

    fn stranded(&self, appetite: &Appetite) -> f64 {
        let resources = &self.workload.resources;
        let amount = |room: &[u64], name: &str| {
            resources.binary_search(&name).map_or(0, |r| room[r] / self.workload.parts(name))
        };
        let on = |(node, free): (usize, &Vec<u64>)| {
            appetite.stranded(
                |name| amount(self.workload.capacity(node), name),
                |name| amount(free, name),
            ) as f64
        };
        self.free.iter().enumerate().map(on).sum()
    }

    /// The free room of each node on which a waiting pod would fit.
    fn wanted_room(&self) -> Vec<&Vec<u64>> {
        let workload = self.workload;
        // No room idles for the sake of a gang that never starts.
        let could_start =
            |wait: &&&Wait| workload.facts[wait.job].gang.is_none() || wait.stop.is_some();
        let shapes: BTreeSet<usize> = self
            .waits
            .now
            .iter()
            .filter(could_start)
            .map(|wait| workload.facts[wait.job].shape)
            .collect();
        let is_wanted = |&(node, free): &(usize, &Vec<u64>)| {
            let mut shapes = shapes.iter().map(|&shape| &workload.shapes[shape]);
            shapes.any(|it| it.fits(free) && workload.options[it.options][node])
        };
        self.free.iter().enumerate().filter(is_wanted).map(|(_, free)| free).collect()
    }
}
