//! `stowage explain -f`: when a job would start if it were submitted now, and what would make that
//! sooner.
//!
//! A copy of the engine is given the cluster as it is, and then the job. Nothing is written.

use std::{collections::BTreeSet, path::Path, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use jiff::Timestamp;
use k8s_openapi::api::{core::v1::Namespace, scheduling::v1::PriorityClass};
use kube::{ResourceExt, api::ListParams};
use serde::Serialize;

use crate::{
    cli::{
        connection::{Server, is_not_found},
        describe::Fields,
    },
    engine::{
        Engine, Event, Node, NodeWindow, Offer, Placement, Pod, PodState, Policy, Reason, Time,
        Verdict,
    },
    human::{count, span},
    k8s::{
        NodeObject, PodObject,
        condition::{self, Admitted},
        crd::{NodeReservation, PlacementPolicy},
    },
    picture::ExpectedStart,
    trace,
};

pub const CANNOT_TELL: &str =
    "Stowage cannot tell yet, as nothing says when the pods in its way will end.";
const UNFINISHED: &str = "status.phase!=Succeeded,status.phase!=Failed";
/// The time limits that are tried, the longest first.
const LIMITS: [Duration; 3] =
    [Duration::from_hours(24), Duration::from_hours(4), Duration::from_hours(1)];
/// A change is worth naming if it leaves no more than this share of the wait.
const SOONER: f64 = 0.75;

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Prospect {
    pods: usize,
    #[serde(flatten)]
    start: Start,
    sooner: Vec<Change>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
struct Start {
    /// The reason that its first pod would show.
    reason: &'static str,
    summary: String,
    cause: Option<String>,
    at_once: bool,
    #[serde(rename = "expectedStart")]
    expected: Option<ExpectedStart>,
    #[serde(skip)]
    waits_for_its_turn: bool,
}

#[derive(Debug, Serialize)]
struct Change {
    change: String,
    #[serde(flatten)]
    start: Start,
}

/// The cluster at one moment.
struct Snapshot {
    now: Time,
    nodes: Vec<Node>,
    namespaces: Vec<Namespace>,
    policies: Vec<(Policy, PlacementPolicy)>,
    windows: Vec<NodeWindow>,
    pods: Vec<Pod>,
}

impl Prospect {
    /// A manifest that names no namespace is for this one.
    pub async fn of(
        file: &Path,
        namespace: &str,
        scheduler: &str,
        server: &Server,
    ) -> Result<Self> {
        let snapshot = Snapshot::take(scheduler, server).await?;
        let mut job = trace::read_manifests(file, &snapshot.nodes, namespace)?;
        let classes: Vec<PriorityClass> = server.list(&server.all(), ListParams::default()).await?;
        for pod in &mut job {
            let is_own = |it: &&PriorityClass| {
                pod.priority_class
                    .as_deref()
                    .map_or(it.global_default == Some(true), |name| it.name_any() == name)
            };
            pod.priority =
                classes.iter().find(is_own).and_then(|it| it.value).unwrap_or(pod.priority);
        }
        let Some(start) = snapshot.ask(&job) else {
            bail!("no policy would hold this job, so kube-scheduler places it alone");
        };
        let is_sooner =
            |other: &Change| other.start.wait(snapshot.now) < SOONER * start.wait(snapshot.now);
        let first_sooner = |changes: Vec<(String, Vec<Pod>)>| {
            let mut asked = changes
                .into_iter()
                .take_while(|_| !start.at_once)
                .filter_map(|(change, job)| Some(Change { change, start: snapshot.ask(&job)? }));
            asked.find(is_sooner)
        };
        let sooner = [with_limits(&job), snapshot.on_any_model(&job)]
            .into_iter()
            .filter_map(first_sooner)
            .collect();
        Ok(Self { pods: job.len(), start, sooner })
    }

    pub fn text(&self, now: Timestamp) -> String {
        let mut fields = Fields::default();
        fields.add("Job", count(self.pods, "pod"));
        fields.add("Would start", self.start.words(now));
        if !self.start.at_once {
            fields.add("Standing", format_args!("{}. {}.", self.start.reason, self.start.summary));
            fields.add_all("Cause", &self.start.cause);
        }
        fields.add_all(
            "Sooner",
            self.sooner.iter().map(|it| format!("With {}: {}", it.change, it.start.words(now))),
        );
        fields.to_string()
    }
}

impl Start {
    /// The likely seconds.
    fn wait(&self, now: Time) -> f64 {
        let likely = self.expected.and_then(|it| it.likely).map(|it| Time(it.as_millisecond()));
        if self.at_once { 0.0 } else { likely.map_or(f64::INFINITY, |it| it.seconds_since(now)) }
    }

    fn words(&self, now: Timestamp) -> String {
        match self.expected {
            _ if self.at_once && self.reason == condition::name(Reason::Evicting) => {
                "once the pods that make way for it have ended".into()
            }
            _ if self.at_once => "at once".into(),
            Some(start) => start.in_full(now),
            None if self.waits_for_its_turn => CANNOT_TELL.into(),
            None => "not as things stand".into(),
        }
    }
}

impl Snapshot {
    async fn take(scheduler: &str, server: &Server) -> Result<Self> {
        let (all, now) = (ListParams::default, Time(Timestamp::now().as_millisecond()));
        let policies = server
            .policies()
            .await?
            .into_iter()
            .filter_map(|it| Some((it.spec.to_policy(&it.name_any()).ok()?, it)));
        let nodes: Vec<NodeObject> = server.list(&server.all(), all()).await?;
        let pods: Vec<PodObject> =
            server.list(&server.pods(None), all().fields(UNFINISHED)).await?;
        let reservations: Vec<NodeReservation> = match server.list(&server.all(), all()).await {
            Err(error) if is_not_found(&error) => Vec::new(),
            listed => listed?,
        };
        // Their owners are not read, so the members of other gangs count one by one.
        let read = |object: &PodObject| {
            let mut pod = Pod { gang_refs: None, ..object.to_pod(scheduler).ok()? };
            if let PodState::Waiting(progress) = &mut pod.state {
                condition::recall(object, progress);
            }
            Some(pod)
        };
        let mut pods: Vec<Pod> = pods.iter().filter_map(read).collect();
        pods.sort_by_key(|pod| pod.created);
        Ok(Self {
            now,
            nodes: nodes.iter().filter_map(|it| it.to_node().ok()).collect(),
            namespaces: server.list(&server.all(), all()).await?,
            policies: policies.collect(),
            windows: reservations.iter().filter_map(|it| it.to_window(now).ok()).collect(),
            pods,
        })
    }

    fn engine(&self) -> Engine {
        let mut engine = Engine::new(1);
        engine.apply(Event::Time(self.now));
        engine.apply(Event::BindVerbEnabled);
        self.nodes.iter().for_each(|node| engine.apply(Event::Node(node.clone())));
        for namespace in &self.namespaces {
            engine.apply(Event::Namespace(&namespace.name_any(), Some(namespace.labels().clone())));
        }
        for (policy, object) in &self.policies {
            engine.apply(Event::Policy(policy.clone()));
            let Some(status) = &object.status else { continue };
            status.restore(&policy.name, object.metadata.generation, &mut engine);
            if status.condition("EvictionAllowed").is_some_and(|it| it.status == "True") {
                engine.apply(Event::EvictionAllowed);
            }
        }
        self.windows.iter().for_each(|it| engine.apply(Event::Window(&it.name, Some(it.clone()))));
        self.pods.iter().for_each(|pod| engine.apply(Event::Pod(pod.clone())));
        engine.apply(Event::Synced);
        engine.apply(Event::Leading(true));
        engine.run_cycle();
        engine
    }

    /// How the pod of the job fares that waits longest. `None` if no policy has an opinion.
    fn ask(&self, job: &[Pod]) -> Option<Start> {
        let mut engine = self.engine();
        for pod in job {
            engine.apply(Event::Pod(pod.clone()));
        }
        let verdicts: Vec<Verdict> = job.iter().map(|pod| engine.filter(pod, Offer::Any)).collect();
        let held = job.iter().zip(&verdicts).filter(|(_, verdict)| **verdict == Verdict::Hold);
        let held: BTreeSet<_> = held.map(|(pod, _)| pod.id).collect();
        // The members of a gang that is incomplete are told only after a moment.
        engine.apply(Event::Time(self.now + Duration::from_secs(5)));
        engine.run_cycle();
        let mut updates = engine.take_output().updates;
        updates.extend(engine.review_reasons(usize::MAX));
        engine.estimate_starts(&mut updates);
        let latest = held.iter().filter_map(|&pod| updates.iter().rfind(|it| it.pod.id == pod));
        let waiting = latest
            .filter(|it| !it.status.reason().admits())
            .max_by_key(|it| it.start.map_or(Time::MAX, |it| it.likely));
        let Some(verdict) = waiting.map(Admitted::from) else {
            let (reason, summary) =
                (condition::name(Reason::Placed), "There is room for it".into());
            let start = Start {
                reason,
                summary,
                cause: None,
                at_once: true,
                expected: None,
                waits_for_its_turn: false,
            };
            return Some(start).filter(|_| !verdicts.contains(&Verdict::Pass));
        };
        Some(Start {
            reason: condition::name(verdict.reason),
            at_once: verdict.reason == Reason::Evicting,
            expected: ExpectedStart::of(&verdict),
            waits_for_its_turn: verdict.reason.waits_for_its_turn(),
            summary: verdict.summary,
            cause: verdict.cause,
        })
    }

    fn on_any_model(&self, job: &[Pod]) -> Vec<(String, Vec<Pod>)> {
        let labels: Vec<&String> =
            self.policies.iter().filter_map(|it| it.0.model_label.as_ref()).collect();
        let freed = |pod: &Pod| {
            let mut rules = Placement::clone(&pod.placement);
            for selector in rules
                .any_of
                .iter_mut()
                .flatten()
                .map(|it| &mut it.labels)
                .chain([&mut rules.selector])
            {
                selector.0.retain(|it| !labels.contains(&&it.key));
            }
            Pod { placement: Arc::new(rules), ..pod.clone() }
        };
        let changed: Vec<Pod> = job.iter().map(freed).collect();
        Vec::from_iter((changed != job).then(|| ("any model of GPU".into(), changed)))
    }
}

/// The job with each time limit that is shorter than its own.
fn with_limits(job: &[Pod]) -> Vec<(String, Vec<Pod>)> {
    let own = job.iter().filter_map(|pod| pod.timing.limit).min();
    let limited = |limit: Duration| {
        let mut job = job.to_vec();
        for pod in &mut job {
            (pod.timing.limit, pod.timing.is_advisory) = (Some(limit), false);
        }
        (format!("a time limit of {}", span(limit.as_secs_f64())), job)
    };
    LIMITS.into_iter().filter(|&limit| own.is_none_or(|own| limit < own)).map(limited).collect()
}
