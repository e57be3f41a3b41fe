//! From what was gathered to a trace.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{
    collect::{MetricHistory, NodeHistory, PodHistory},
    gangs::{Run, join_gangs},
    names::mangled,
    query::{Metric, SCRAPE_SLACK},
};
use crate::{
    engine::{
        Interner, Node, Placement, Pod, PodState, Progress, Requirement, Selector, Taint, Test,
        Time, Toleration,
    },
    human::{printable, span, tallies, whole},
    k8s::requirement,
    trace::{Job, Trace, model::UNENDING, pool::Pool},
};

/// Kubernetes and its autoscalers put taints with these in their keys on a node for a while.
const PASSING_TAINTS: [&str; 4] =
    ["node.kubernetes.io/", "node.cloudprovider.", "ClusterAutoscaler", "karpenter.sh/"];

const NOT_RECORDED: &str = "The series hold no selectors, affinity, time limits or DRA claims. A pod may use any node \
    that has no other taints than the one that it ran on.";
const NO_PRIORITIES: &str = "The series name priority classes, but not their priorities: pass those to `simulate` with --priorities.";
const NEVER_RAN: &str =
    "Pods skipped as they never got a node, which leaves their run time unknown";
const ELSEWHERE: &str = "Pods skipped as they ran on other nodes";
const OVER: &str =
    "Pods skipped as they had ended before the time covered, or are daemons that were replaced";
const STAYING: &str = "Daemons and static pods, left on their nodes";
const IN_GANGS: &str = "Pods in gangs, each sized by the members that ran at the same time";

impl MetricHistory {
    /// The history `since` then, of the nodes that the selector matches. Fails with the cause.
    pub fn into_trace(self, since: Time, selector: &Selector) -> Result<Trace, String> {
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
        let pool = pool(&selected, &mut notes)?;

        let (mut shapes, mut placements) = (Interner::default(), Interner::default());
        let (mut runs, mut jobs, mut counts) =
            (Vec::new(), Vec::new(), BTreeMap::<&str, usize>::new());
        let mut count = |what: &'static str| *counts.entry(what).or_default() += 1;
        for ([namespace, name, _], seen) in &self.pods {
            let end = self.end_of(seen, last);
            let is_over = end.is_some_and(|end| end <= origin);
            let Some((node, created)) = seen.node.as_deref().zip(seen.created) else {
                // Some queries look back five minutes, and find pods of which the others have nothing.
                count(if is_over { OVER } else { NEVER_RAN });
                continue;
            };
            let Some(host) = selected.get(node) else {
                count(ELSEWHERE);
                continue;
            };
            let start = seen.scheduled.or(seen.started).unwrap_or(created).max(origin);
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
                jobs.push(Job::new(pod, Time(0)));
                continue;
            }
            pod.state = PodState::Waiting(Progress::default());
            pod.placement = placements.share(tolerating(host));
            pod.priority_class.clone_from(&seen.class);
            let job = Job {
                duration: end.map(|end| end.since(start).max(Duration::from_secs(1))),
                recorded_wait: Some(start.since(created.max(origin))),
                ..Job::new(pod, Time(0) + created.since(origin))
            };
            end.is_none().then(|| count(UNENDING));
            runs.push(Run { job, gang: seen.gang.clone(), start, end });
        }
        counts.insert(IN_GANGS, join_gangs(&mut runs));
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
        let needed: [&[Metric]; 5] = [
            &[Metric::Allocatable],
            &[Metric::Created],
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
        if self.clusters.len() > 1 {
            let clusters: Vec<&str> = self.clusters.iter().map(String::as_str).collect();
            return Err(format!(
                "it has several clusters ({:.200}); pick one with --match 'cluster=\"{:.80}\"'",
                printable(&clusters.join(", ")),
                printable(clusters[0])
            ));
        }
        let wanted: [(&[Metric], &str); 4] = [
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
        let is_exported = |it: &&Requirement| {
            self.nodes.values().any(|node| node.labels.contains_key(&mangled(&it.key)))
        };
        if let Some(Requirement { key, .. }) = selector.0.iter().find(|it| !is_exported(it)) {
            return Err(format!(
                "its series kube_node_labels has no label `{key}`; kube-state-metrics exports only those in its --metric-labels-allowlist"
            ));
        }
        let selector = Selector(selector.0.iter().map(respelt).collect());
        let nodes = self
            .nodes
            .iter()
            .filter(|(_, it)| !it.allocatable.is_empty() && selector.matches(&it.labels));
        let nodes: BTreeMap<&str, &NodeHistory> =
            nodes.map(|(name, node)| (name.as_str(), node)).collect();
        if nodes.is_empty() { Err("it has no nodes with those labels".into()) } else { Ok(nodes) }
    }

    /// `None` if the pod still ran at the `last` sample.
    fn end_of(&self, pod: &PodHistory, last: Time) -> Option<Time> {
        // A pod has a completion time as soon as one of its containers has ended.
        let is_finished =
            pod.first_seen_finished.is_some() || !self.found.contains(&Metric::FirstSeenFinished);
        let finished = pod.completed.filter(|_| is_finished).or(pod.first_seen_finished);
        // A pod that lives for under a minute may fall between two looks at its series.
        let last_seen = pod.last_seen.or(pod.completed).or(pod.created);
        finished.or(last_seen.filter(|&seen| seen + SCRAPE_SLACK < last))
    }
}

impl PodHistory {
    fn total(&self) -> BTreeMap<&str, u64> {
        let mut total: BTreeMap<&str, u64> = BTreeMap::new();
        for (_, name, amount) in &self.requests {
            let sum = total.entry(name).or_default();
            *sum = sum.saturating_add(*amount);
        }
        total
    }
}

impl NodeHistory {
    fn lasting_taints(&self) -> impl Iterator<Item = Taint> {
        let lasting = self
            .taints
            .iter()
            .filter(|[key, ..]| !PASSING_TAINTS.iter().any(|it| key.contains(it)));
        lasting.cloned().map(|[key, value, effect]| Taint { key, value, effect })
    }

    fn is_there(&self, time: Time) -> bool {
        self.first_seen.is_none_or(|it| it <= time)
            && self.last_seen.is_none_or(|it| time <= it + SCRAPE_SLACK)
    }
}

/// A trace has a fixed pool, so it gets the nodes of the moment when there were most.
fn pool(all: &BTreeMap<&str, &NodeHistory>, notes: &mut Vec<String>) -> Result<Pool, String> {
    let moments: BTreeSet<Time> = all.values().filter_map(|it| it.first_seen).collect();
    let fullest =
        moments.into_iter().max_by_key(|&time| all.values().filter(|it| it.is_there(time)).count());
    let mut pool = Pool::default();
    for (&name, seen) in all.iter().filter(|(_, it)| fullest.is_none_or(|time| it.is_there(time))) {
        let is_valid = |(key, value): &(String, String)| {
            requirement(key, "In", std::slice::from_ref(value)).is_ok()
        };
        let node = Node {
            name: name.into(),
            labels: seen.labels.clone().into_iter().filter(is_valid).collect(),
            taints: seen.lasting_taints().collect(),
            allocatable: seen.allocatable.clone().into_iter().collect(),
            devices: None,
        };
        pool.add(node).map_err(|cause| cause.to_string())?;
    }
    if pool.nodes.len() < all.len() {
        notes.push(format!(
            "Nodes came and went: {} in all. The pool is the {} that were there together, and has the pods of all.",
            whole(all.len()),
            whole(pool.nodes.len())
        ));
    }
    Ok(pool)
}

fn tolerating(node: &NodeHistory) -> Placement {
    let toleration =
        |Taint { key, value, effect }| Toleration { key, effect, value: Test::In([value].into()) };
    Placement {
        tolerations: node.lasting_taints().map(toleration).collect(),
        ..Placement::default()
    }
}
