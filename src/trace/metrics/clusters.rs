//! Noticing that a server holds several clusters, whatever the label that parts them is called.
//!
//! Other labels of a scrape take several values too. But replicas of kube-state-metrics see the same
//! pods, its restarts follow each other, and its shards see pods without their nodes.

use std::{
    collections::{BTreeMap, HashSet},
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use super::series::Series;
use crate::{engine::Time, human::printable};

/// What kube-state-metrics itself puts on a node's series, or on a pod's.
const OWN_LABELS: [&str; 6] = ["node", "resource", "unit", "namespace", "pod", "uid"];
/// Longer than two releases of it overlap during an upgrade.
const TOGETHER: Duration = Duration::from_mins(30);

/// By the name and then the value of a label of the scrape.
#[derive(Debug, Default)]
pub struct Sources(BTreeMap<String, BTreeMap<String, Source>>);

#[derive(Debug, Default)]
struct Source {
    seen: Option<(Time, Time)>,
    /// Digests of their names.
    nodes: HashSet<u64>,
    pods: HashSet<u64>,
    pods_on_its_nodes: HashSet<u64>,
}

impl Sources {
    pub fn saw_node(&mut self, series: &Series, node: &str, time: Time) {
        let is_of_scrape = |key: &str| !OWN_LABELS.contains(&key.trim_start_matches("exported_"));
        for (key, value) in series.metric.iter().filter(|(key, _)| is_of_scrape(key)) {
            let source = self.0.entry(key.clone()).or_default().entry(value.clone()).or_default();
            source.seen = Some(
                source.seen.map_or((time, time), |(first, last)| (first.min(time), last.max(time))),
            );
            source.nodes.insert(digest(node));
        }
    }

    /// The nodes must have been seen by now.
    pub fn saw_pod(&mut self, series: &Series, pod: &impl Hash, node: &str) {
        for (key, sources) in &mut self.0 {
            if let Some(source) = series.metric.get(key).and_then(|value| sources.get_mut(value)) {
                source.pods.insert(digest(pod));
                source
                    .pods_on_its_nodes
                    .extend(source.nodes.contains(&digest(node)).then(|| digest(pod)));
            }
        }
    }

    /// Fails with the cause.
    pub fn check_for_one_cluster(&self) -> Result<(), String> {
        let parting = self.0.iter().filter(|(key, sources)| {
            sources.len() > 1
                && (*key == "cluster" || are_clusters(&sources.values().collect::<Vec<_>>()))
        });
        let Some((key, sources)) =
            parting.min_by_key(|(key, _)| (!key.contains("cluster"), *key == "instance"))
        else {
            return Ok(());
        };
        let values: Vec<&str> = sources.keys().map(String::as_str).collect();
        Err(printable(&format!(
            "it has several clusters ({:.200}); pick one with --match '{key:.80}=\"{:.80}\"'",
            values.join(", "),
            values[0]
        ))
        .into())
    }
}

fn are_clusters(sources: &[&Source]) -> bool {
    let has_own_nodes =
        |it: &&Source| !it.pods.is_empty() && 10 * it.pods_on_its_nodes.len() >= 9 * it.pods.len();
    let whole: Vec<&Source> = sources.iter().copied().filter(has_own_nodes).collect();
    let are_apart = |one: &Source, other: &Source| {
        let ran_together = one
            .seen
            .zip(other.seen)
            .is_some_and(|(one, other)| one.0.max(other.0) + TOGETHER < one.1.min(other.1));
        ran_together
            && 2 * one.pods.intersection(&other.pods).count() < one.pods.len().min(other.pods.len())
    };
    whole
        .iter()
        .enumerate()
        .any(|(nth, one)| whole[..nth].iter().any(|other| are_apart(one, other)))
}

fn digest(name: &(impl Hash + ?Sized)) -> u64 {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    hasher.finish()
}
