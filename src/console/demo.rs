//! A synthetic pool for the console to show: the real engine, on the simulator's built-in workload.

use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, Instant},
};

use anyhow::Result;
use jiff::Timestamp;
use serde_json::{from_value, json};

use crate::{
    engine::{
        Checkpoints, Engine, Event, Eviction, EvictionOutcome, MODEL_LABEL, Node, Output, Pod,
        PodId, PodState, PodStatus, Progress, StatusUpdate, Time,
    },
    k8s::{
        condition::{Admitted, to_the_second},
        crd::{
            NodeReservation, NodeReservationSpec, NodeReservationStatus, PlacementPolicySpec,
            PlacementPolicyStatus,
        },
        usage::{DAY, Ledger, start_of_day},
    },
    picture::{Facts, Liveness, Picture, SeenPod},
    simulate::Synthetic,
    trace::{GPU, TracePod},
};

const SEED: u64 = 1;
/// Larger gangs would need every node of a model. The other jobs come so much faster in their place.
const LARGEST_GANG: usize = 4;
const PACE: f64 = 1.6;
/// The days that have passed when it opens, after which it goes on to a moment with this many jobs
/// in the queue.
const PAST_DAYS: u32 = 15;
const BUSY_QUEUE: usize = 14;
/// How much faster than the clock it runs.
const SPEED: u32 = 20;
const STEP: Duration = Duration::from_mins(15);
const POLICY: &str = "gpu-pool";
const SAVING_TEAMS: [&str; 2] = ["pretraining", "vision"];

pub struct Demo {
    engine: Engine,
    facts: Facts,
    ledger: Ledger,
    now: Time,
    /// The simulated time at which it opened, and the real one.
    opened: (Time, Instant),
    arrivals: VecDeque<TracePod>,
    /// The work that each pod has left to do, and when the running ones end.
    left: BTreeMap<PodId, Duration>,
    ends: BTreeMap<PodId, Time>,
}

impl Demo {
    pub fn new() -> Result<Self> {
        let start =
            start_of_day(Time(Timestamp::now().as_millisecond())).earlier_by(DAY * PAST_DAYS);
        let trace = Synthetic::Production.trace(SEED);
        let jobs = trace
            .jobs
            .into_iter()
            .filter(|job| job.gang().is_none_or(|(_, size)| size <= LARGEST_GANG));
        let arrivals = jobs.map(|job| TracePod {
            arrival: start + job.arrival.since(Time(0)).div_f64(PACE),
            ..job
        });
        let mut demo = Self {
            engine: Engine::new(SEED),
            facts: Facts { scheduler: Liveness::Running, ..Facts::default() },
            ledger: Ledger::open(POLICY, &[], start),
            now: start,
            opened: (start, Instant::now()),
            arrivals: arrivals.collect(),
            left: BTreeMap::new(),
            ends: BTreeMap::new(),
        };
        demo.install(trace.nodes)?;
        demo.run_until(start + DAY * PAST_DAYS);
        while demo.engine.lines(0).iter().all(|it| it.jobs < BUSY_QUEUE)
            && !demo.arrivals.is_empty()
        {
            demo.run_until(demo.now + STEP);
        }
        let from = |hours: u64| {
            to_the_second(Time((demo.now.0 / 3_600_000) * 3_600_000) + Duration::from_hours(hours))
        };
        let firmware = json!({"nodeSelector": {"matchLabels": {"rack": "rack-d"}}, "start": from(11), "duration": "4h"});
        let launch = json!({"nodes": 1, "teams": ["releases"], "start": from(5), "duration": "6h"});
        demo.reserve("firmware", from_value(firmware)?)?;
        demo.reserve("launch", from_value(launch)?)?;
        demo.opened = (demo.now, Instant::now());
        Ok(demo)
    }

    /// It begins again once its last job has come.
    pub fn picture(&mut self) -> Picture {
        if self.arrivals.is_empty()
            && let Ok(fresh) = Self::new()
        {
            *self = fresh;
        }
        self.run_until(self.opened.0 + self.opened.1.elapsed() * SPEED);
        let mut updates = self.engine.review_reasons(usize::MAX);
        self.engine.estimate_starts(&mut updates);
        self.publish(updates);
        self.settle();
        let (facts, now) = (&mut self.facts, to_the_second(self.now));
        for summary in self.engine.window_summaries() {
            let status =
                NodeReservationStatus::of(&summary, None, &NodeReservationStatus::default(), now);
            facts
                .reservations
                .entry(summary.window.name.clone())
                .and_modify(|it| it.status = Some(status));
        }
        facts.queues = self.engine.lines(usize::MAX).iter().map(Into::into).collect();
        facts.usage = self.ledger.unstored().into_iter().map(|it| it.spec).collect();
        Picture::of(facts, self.now)
    }

    fn install(&mut self, nodes: Vec<Node>) -> Result<()> {
        let gpus = |count: u32| json!({GPU: count});
        let guarantees = json!({
            "pretraining": gpus(48), "vision": gpus(32), "finetuning": gpus(16),
            "notebooks": gpus(8), "evals": gpus(8), "releases": gpus(8),
        });
        let spec = json!({"fairShare": {"guarantees": guarantees, "limits": {"notebooks": gpus(12)}}, "pausing": {}});
        let policy = from_value::<PlacementPolicySpec>(spec)?.to_policy(POLICY)?;
        self.facts
            .policies
            .insert(POLICY.into(), (policy.clone(), PlacementPolicyStatus::default()));
        let events = [
            Event::Time(self.now),
            Event::BindVerbEnabled,
            Event::EvictionAllowed,
            Event::Metered(self.now),
            Event::Policy(policy),
        ];
        for event in events {
            self.engine.apply(event);
        }
        for (nth, mut node) in nodes.into_iter().enumerate() {
            let (rack, model) =
                [("a", "H100"), ("b", "H100"), ("c", "A100"), ("d", "A100")][nth / 4 % 4];
            node.labels = [
                ("rack".into(), format!("rack-{rack}")),
                (MODEL_LABEL.into(), format!("NVIDIA-{model}")),
            ]
            .into();
            self.engine.apply(Event::Node(node.clone()));
            self.facts.nodes.insert(node.name.clone(), node);
        }
        self.engine.apply(Event::Synced);
        self.engine.apply(Event::Leading(true));
        Ok(())
    }

    fn reserve(&mut self, name: &str, spec: NodeReservationSpec) -> Result<()> {
        let reservation = NodeReservation::new(name, spec);
        self.engine.apply(Event::Window(name, Some(reservation.to_window(self.now)?)));
        self.facts.reservations.insert(name.into(), reservation);
        Ok(())
    }

    fn run_until(&mut self, end: Time) {
        while self.now < end {
            let timer = self
                .engine
                .state()
                .next_timer()
                .map(|it| it.max(self.now + Duration::from_secs(1)));
            let events = self
                .ends
                .values()
                .copied()
                .chain(self.arrivals.front().map(|it| it.arrival))
                .chain(timer);
            self.now = events.fold(end.min(self.now + STEP), Time::min);
            self.engine.apply(Event::Time(self.now));
            for (id, _) in self.ends.extract_if(.., |_, end| *end <= self.now).collect::<Vec<_>>() {
                self.left.remove(&id);
                if let Some(seen) = self.facts.pods.remove(&key(id)) {
                    self.engine.apply(Event::PodSucceeded(&seen.pod, self.now));
                }
                self.engine.apply(Event::PodGone(id));
            }
            while let Some(TracePod { mut pod, duration, .. }) =
                self.arrivals.pop_front_if(|it| it.arrival <= self.now)
            {
                let saves = SAVING_TEAMS.contains(&&*pod.namespace);
                pod.checkpoints = saves.then_some(Checkpoints {
                    interval: Duration::ZERO,
                    restart: Checkpoints::USUAL_RESTART,
                });
                self.left.insert(pod.id, duration.unwrap_or(DAY));
                self.submit(Pod { uid: key(pod.id), ..pod });
            }
            self.settle();
            self.ledger.advance(self.now, &self.engine.state().read_meter());
            self.engine.apply(Event::Metered(self.ledger.as_of()));
        }
    }

    /// Behind a gate, a pod is judged without a call from kube-scheduler.
    fn submit(&mut self, pod: Pod) {
        let state = PodState::Waiting(Progress { gated: true, ..Progress::default() });
        let pod = Pod { state, created: self.now, started: None, standing: None, ..pod };
        self.engine.apply(Event::Pod(pod.clone()));
        self.facts.pods.insert(key(pod.id), SeenPod::new(pod));
    }

    /// Stands in for the controller, kube-scheduler and the pods' controllers.
    fn settle(&mut self) {
        loop {
            self.engine.run_cycle();
            let (Output { mut updates, evictions, standings, .. }, solves) =
                (self.engine.take_output(), self.engine.take_solves());
            for (pod, standing) in standings {
                self.facts.pods.entry(key(pod.id)).and_modify(|it| it.pod.standing = standing);
            }
            if updates.is_empty() && evictions.is_empty() && solves.is_empty() {
                return;
            }
            self.engine.estimate_starts(&mut updates);
            self.publish(updates);
            for eviction in &evictions {
                self.evict(eviction);
            }
            for solve in solves {
                self.engine.apply(Event::Solved(solve.run(None)));
            }
        }
    }

    fn publish(&mut self, updates: Vec<StatusUpdate>) {
        for update in updates {
            let Some(seen) =
                self.facts.pods.get_mut(&key(update.pod.id)).filter(|it| it.node().is_none())
            else {
                continue;
            };
            seen.admitted = Some(Admitted::from(&update));
            if let PodStatus::Placed { node } = update.status {
                (seen.pod.state, seen.pod.started) =
                    (PodState::Bound { node, ours: true }, Some(self.now));
                self.ends.extend(
                    self.left.get(&seen.pod.id).map(|&left| (seen.pod.id, self.now + left)),
                );
                self.engine.apply(Event::Pod(seen.pod.clone()));
            }
        }
    }

    fn evict(&mut self, eviction: &Eviction) {
        let evicted: Vec<PodId> = eviction.victims.iter().map(|it| it.pod.id).collect();
        let outcome = EvictionOutcome { evicted, ..EvictionOutcome::default() };
        self.engine.apply(Event::Evicted(eviction, &outcome));
        outcome.evicted.iter().for_each(|&id| self.engine.apply(Event::PodGone(id)));
        for id in outcome.evicted {
            let Some((end, seen)) = self.ends.remove(&id).zip(self.facts.pods.remove(&key(id)))
            else {
                continue;
            };
            self.left.extend(seen.pod.checkpoints.map(|_| (id, end.since(self.now))));
            self.submit(seen.pod);
        }
    }
}

fn key(id: PodId) -> String {
    id.1.to_string()
}
