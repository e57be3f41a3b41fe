//! From what was gathered to a trace.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{
    collect::{MetricHistory, NodeHistory, PodHistory},
    gangs::{Run, join_gangs},
    names::mangled,
    pool::pool,
    query::{Metric, SCRAPE_SLACK},
};
use crate::{
    engine::{Interner, Pod, PodState, Pricing, Progress, Requirement, Selector, Time},
    human::{span, tallies},
    trace::{
        MODEL_LABEL, Trace, TracePod,
        model::{ON_MODELS, UNENDING},
    },
};

const NOT_RECORDED: &str = "The series hold no selectors, affinity, time limits or DRA claims. A pod may use any node \
    that has the model of GPU and no other taints than the one that it ran on.";
const NO_MODEL: &str = "Pods that may use any GPU, as no node of the pool shows the model that they ran on (kube-state-metrics must export the label, and --model-label names an unusual one)";
const NAMESAKES: &str =
    "Pods with a name that was used again and no `uid`, told apart by their times";
const NO_PRIORITIES: &str = "The series name priority classes, but not their priorities: pass those to `simulate` with --priorities.";
const NEVER_RAN: &str =
    "Pods skipped as they never got a node, which leaves their run time unknown";
const ELSEWHERE: &str = "Pods skipped as they ran on other nodes";
const OVER: &str =
    "Pods skipped as they had ended before the time covered, or are daemons that were replaced";
const STAYING: &str = "Daemons and static pods, left on their nodes";
const IN_GANGS: &str = "Pods in gangs, each sized by the members that ran at the same time";

impl MetricHistory {
    /// The history `since` then, of the nodes that the selector matches. `model_label` names their
    /// GPUs, if none of the usual labels does. Fails with the cause.
    pub fn into_trace(
        mut self,
        since: Time,
        selector: &Selector,
        model_label: Option<&str>,
    ) -> Result<Trace, String> {
        let namesakes = self.part_namesakes();
        model_label.map(|key| self.check_is_exported(key)).transpose()?;
        let mut notes = self.check_series()?;
        let selected = self.select(selector)?;
        let seen = || self.nodes.values();
        let first = seen().filter_map(|it| it.first_seen).min().unwrap_or(since);
        let last = seen().filter_map(|it| it.last_seen).max().unwrap_or(since);
        let origin = if first > since + SCRAPE_SLACK { first } else { since };
        if origin > since {
            notes.push(format!(
                "Prometheus has these series for only {}.",
                span(last.seconds_since(first))
            ));
        }
        let pool = pool(&selected, model_label, &mut notes)?;
        let models: BTreeSet<&str> =
            pool.nodes.iter().filter_map(|it| Some(&**it.labels.get(MODEL_LABEL)?)).collect();

        let (mut shapes, mut placements) = (Interner::default(), Interner::default());
        let (mut runs, mut jobs, mut counts) =
            (Vec::new(), Vec::new(), BTreeMap::<&str, usize>::new());
        let mut count = |what: &'static str| *counts.entry(what).or_default() += 1;
        for ([namespace, name, _], seen) in &self.pods {
            let end = self.end_of(seen, origin, last);
            let is_over = end.is_some_and(|end| end <= origin);
            let Some((node, created)) = seen.node.as_deref().zip(seen.made()) else {
                // Some queries look back five minutes, and find pods of which the others have nothing.
                count(if is_over { OVER } else { NEVER_RAN });
                continue;
            };
            let Some(host) = selected.get(node) else {
                count(ELSEWHERE);
                continue;
            };
            let start = seen.start().unwrap_or(created).max(origin);
            if is_over || (seen.is_daemon && (end.is_some() || !pool.has_node(node))) {
                count(OVER);
                continue;
            }
            let mut pod = Pod {
                name: name.clone(),
                namespace: namespace.clone(),
                requests: shapes.share(pool.request(seen.total().into_iter())),
                ..Pod::default()
            };
            if seen.is_daemon {
                count(STAYING);
                pod.state = PodState::Bound { node: node.into(), ours: false };
                jobs.push(TracePod::new(pod, Time(0)));
                continue;
            }
            pod.state = PodState::Waiting(Progress::default());
            let has_gpus =
                pod.requests.iter().any(|(name, _)| Pricing::default().is_accelerator(name));
            let model = host.model(model_label).filter(|model| has_gpus && models.contains(model));
            (has_gpus && model.is_none()).then(|| count(NO_MODEL));
            (model.is_some() && models.len() > 1).then(|| count(ON_MODELS));
            pod.placement = placements.share(host.placement(model));
            pod.priority_class.clone_from(&seen.class);
            let job = TracePod {
                duration: end.map(|end| end.since(start).max(Duration::from_secs(1))),
                recorded_wait: Some(start.since(created.max(origin))),
                ..TracePod::new(pod, Time(0) + created.since(origin))
            };
            end.is_none().then(|| count(UNENDING));
            runs.push(Run { job, gang: seen.gang.clone(), start, end });
        }
        counts.extend([(IN_GANGS, join_gangs(&mut runs)), (NAMESAKES, namesakes)]);
        notes.extend(tallies(counts));
        notes.push(NOT_RECORDED.into());
        notes.extend(
            runs.iter().any(|it| it.job.pod.priority_class.is_some()).then(|| NO_PRIORITIES.into()),
        );
        jobs.extend(runs.into_iter().map(|run| run.job));
        Ok(Trace::new(pool.into_nodes(), jobs, notes))
    }

    /// Fails if a series that is needed is missing, and returns notes on the others.
    fn check_series(&self) -> Result<Vec<String>, String> {
        let lacks = |metrics: &[Metric]| metrics.iter().all(|it| !self.found.contains(it));
        let names = |metrics: &[Metric]| {
            metrics.iter().map(|it| it.series()).collect::<Vec<_>>().join(" or ")
        };
        let needed: [&[Metric]; 4] = [
            &[Metric::Allocatable],
            &[Metric::Info],
            &[Metric::Requests],
            &[Metric::Scheduled, Metric::Started],
        ];
        let missing: Vec<String> = needed.into_iter().filter(|it| lacks(it)).map(names).collect();
        if !missing.is_empty() {
            return Err(format!(
                "it has no series {} in that time; check that it scrapes kube-state-metrics 2 and drops none of these, and that no --match leaves them out",
                missing.join(", ")
            ));
        }
        self.sources.check_for_one_cluster()?;
        let wanted: [(&[Metric], &str); 5] = [
            (
                &[Metric::Created],
                "a pod arrives when it was first seen, which is known to the minute",
            ),
            (
                &[Metric::Scheduled],
                "a pod is taken to have got its node when the kubelet started it",
            ),
            (&[Metric::Completed], "a pod's end is known only to the minute"),
            (
                &[Metric::Completed, Metric::FirstSeenFinished],
                "a pod is taken to run until it is deleted",
            ),
            (&[Metric::PodLabels, Metric::PodAnnotations], "no gang is recognised"),
        ];
        let missing = wanted.into_iter().filter(|(metrics, _)| lacks(metrics));
        Ok(missing
            .map(|(metrics, so)| format!("There is no series {}, so {so}.", names(metrics)))
            .collect())
    }

    fn select(&self, selector: &Selector) -> Result<BTreeMap<&str, &NodeHistory>, String> {
        let respelt =
            |it: &Requirement| Requirement { key: mangled(&it.key), test: it.test.clone() };
        selector.0.iter().try_for_each(|it| self.check_is_exported(&it.key))?;
        let selector = Selector(selector.0.iter().map(respelt).collect());
        let nodes = self
            .nodes
            .iter()
            .filter(|(_, it)| !it.allocatable.is_empty() && selector.matches(&it.labels));
        let nodes: BTreeMap<&str, &NodeHistory> =
            nodes.map(|(name, node)| (name.as_str(), node)).collect();
        if nodes.is_empty() { Err("it has no nodes with those labels".into()) } else { Ok(nodes) }
    }

    fn check_is_exported(&self, key: &str) -> Result<(), String> {
        if self.nodes.values().any(|node| node.labels.contains_key(&mangled(key))) {
            return Ok(());
        }
        Err(format!(
            "its series kube_node_labels has no label `{key}`; kube-state-metrics exports only those in its --metric-labels-allowlist"
        ))
    }

    /// `None` if the pod still ran at the `last` sample.
    fn end_of(&self, pod: &PodHistory, origin: Time, last: Time) -> Option<Time> {
        // The series of an earlier pod of its name may linger.
        let is_own = |time: &Time| pod.made().is_none_or(|made| *time >= made);
        let completed = pod.completed.filter(is_own);
        let seen_finished = pod.first_seen_finished.filter(|_| completed == pod.completed);
        // One that was finished at the first look may have been so for weeks.
        let is_leftover = |seen: &Time| *seen <= origin + SCRAPE_SLACK && pod.made() < Some(origin);
        let seen_finished =
            seen_finished.map(|seen| if is_leftover(&seen) { origin } else { seen });
        // A pod has a completion time as soon as one of its containers has ended.
        let is_finished =
            seen_finished.is_some() || !self.found.contains(&Metric::FirstSeenFinished);
        let finished = completed.filter(|_| is_finished).or(seen_finished);
        // A pod that lives for under a minute may fall between two looks at its series.
        let last_seen = pod.last_seen.or(completed).or(pod.made());
        finished.or(last_seen.filter(|&seen| seen + SCRAPE_SLACK < last))
    }
}

impl PodHistory {
    fn start(&self) -> Option<Time> {
        self.scheduled.or(self.started)
    }

    /// A pod may have got its node before it was first seen.
    fn made(&self) -> Option<Time> {
        self.created.or([self.first_seen, self.start()].into_iter().flatten().min())
    }
    fn total(&self) -> BTreeMap<&str, u64> {
        let mut total: BTreeMap<&str, u64> = BTreeMap::new();
        for (_, name, amount) in &self.requests {
            let sum = total.entry(name).or_default();
            *sum = sum.saturating_add(*amount);
        }
        total
    }
}
