//! A random day in the life of a small pool, the same for the same seed.

use std::ops::Range;

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use super::rig::{Rig, bound_to, foreign, gang, limit_of, node, pod, tied_to};
use crate::engine::{CORDON, Pod, PodId, Taint, Timing};

pub const SEEDS: Range<u64> = 0..12;
const STEPS: usize = 400;

#[derive(Debug)]
pub struct Story {
    pub rig: Rig,
    pub random: ChaCha8Rng,
    /// Has the last word on each new pod.
    pub edit: fn(Pod, &mut ChaCha8Rng) -> Pod,
    /// Whether nodes change, other schedulers bind pods, and Stowage restarts.
    pub stormy: bool,
    /// Whether gangs arrive too, jobs state time limits, and evicted pods end.
    pub has_whole_jobs: bool,
    arrivals: usize,
}

impl Story {
    pub fn new(seed: u64, spec: Value) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let nodes: Vec<_> = (0..random.random_range(3..12))
            .map(|n| if n % 3 == 2 { node(&name(n), 16, 2) } else { node(&name(n), 64, 8) })
            .collect();
        let (stormy, has_whole_jobs, arrivals) = Default::default();
        Self {
            rig: Rig::new(spec, nodes),
            random,
            edit: |pod, _| pod,
            stormy,
            has_whole_jobs,
            arrivals,
        }
    }

    /// Calls `check` after every step.
    pub fn tell(&mut self, mut check: impl FnMut(&Rig)) {
        for _ in 0..STEPS {
            self.step();
            check(&self.rig);
        }
    }

    pub fn step(&mut self) {
        let backlog = self.rig.waiting().count();
        match self.random.random_range(0..100) {
            0..5 if self.stormy => self.disturb(),
            5..15 if self.has_whole_jobs => {
                let gang = self.next_gang();
                self.rig.submit_all(gang);
            }
            45..55 if self.has_whole_jobs => self.rig.end_victims(),
            0..45 => {
                let pod = self.next_pod();
                self.rig.submit(pod);
            }
            45..60 => self.delete(true),
            60..70 if backlog > 10 => self.delete(false),
            _ => self.rig.wait(self.random.random_range(1..30)),
        }
    }

    pub fn next_pod(&mut self) -> Pod {
        let sizes = [(4, 0), (4, 1), (8, 1), (8, 1), (14, 1), (16, 2), (30, 4), (60, 8)];
        let &(cores, gpus) = sizes.choose(&mut self.random).unwrap();
        let &(priority, factor) = [(0, 1.0), (0, 2.5), (10, 6.0)].choose(&mut self.random).unwrap();
        self.arrivals += 1;
        let value = factor * (gpus as f64 + cores as f64 / 32.0);
        let mut pod = pod(&format!("pod-{}", self.arrivals), cores, gpus, priority, value);
        if self.random.random_bool(0.1) {
            pod = tied_to(&name(self.random.random_range(0..3)), pod);
        }
        if self.has_whole_jobs {
            pod.timing = self.limit();
        }
        (self.edit)(pod, &mut self.random)
    }

    fn next_gang(&mut self) -> Vec<Pod> {
        let (size, gpus) =
            (self.random.random_range(2..5), *[1, 4, 8].choose(&mut self.random).unwrap());
        let (priority, timing) = (*[0, 10].choose(&mut self.random).unwrap(), self.limit());
        self.arrivals += 1;
        let members = gang(&format!("gang{}", self.arrivals), size, gpus, priority).into_iter();
        members.map(|member| Pod { timing: timing.clone(), ..member }).collect()
    }

    fn limit(&mut self) -> Timing {
        let seconds = self.random.random_range(60..1200);
        if self.random.random_bool(0.5) { limit_of(seconds) } else { Timing::default() }
    }

    fn delete(&mut self, bound: bool) {
        let pods = self.rig.pods.values().filter(|pod| bound_to(pod).is_some() == bound);
        if let Some(&id) = pods.map(|pod| pod.id).collect::<Vec<PodId>>().choose(&mut self.random) {
            let gang = self.rig.pods[&id].gang_refs.clone();
            let is_of_job = |pod: &&Pod| pod.id == id || (gang.is_some() && pod.gang_refs == gang);
            let job: Vec<PodId> =
                self.rig.pods.values().filter(is_of_job).map(|pod| pod.id).collect();
            for id in job {
                self.rig.delete(id);
            }
        }
    }

    fn disturb(&mut self) {
        let name = name(self.random.random_range(0..4));
        match self.random.random_range(0..7) {
            0 => self.rig.restart(),
            1 => self.rig.remove_node(&name),
            2 => self.rig.set_node(node(&name, 24, 4)),
            3 => {
                let mut cordoned = node(&name, 64, 8);
                let (value, effect) = (String::new(), "NoSchedule".into());
                cordoned.taints.push(Taint { key: CORDON.into(), value, effect });
                self.rig.set_node(cordoned);
            }
            4 => {
                let pod = foreign(&name, self.next_pod());
                self.rig.create(pod);
            }
            _ => self.rig.set_node(node(&name, 64, 8)),
        }
    }
}

fn name(number: usize) -> String {
    format!("node-{number}")
}
