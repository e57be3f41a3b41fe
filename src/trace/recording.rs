//! A live pool's pods, collected into a trace as they are seen to come and go.

use std::collections::{BTreeMap, HashSet};

use jiff::Timestamp;

use super::{
    Trace,
    limits::MAX_PODS,
    objects::Replay,
    pool::{Pool, Refusal},
};
use crate::{
    human::printable,
    k8s::{NodeObject, PodObject},
};

pub struct Recording {
    pool: Pool,
    since: Option<Timestamp>,
    /// By namespace, name and UID, which settles the order of pods made in the same second.
    pods: BTreeMap<Key, Sighting>,
    notes: Vec<String>,
}

type Key = [Option<String>; 3];

struct Sighting {
    latest: PodObject,
    deleted: Option<Timestamp>,
}

impl Recording {
    /// Pods from before `since` arrive at the start. Without it they arrive as they were created.
    pub fn new(objects: &[NodeObject], since: Option<Timestamp>) -> Result<Self, Refusal> {
        let (mut pool, mut notes) = (Pool::default(), Vec::new());
        for object in objects {
            match object.to_node() {
                Ok(node) => pool.add(node)?,
                Err(cause) => notes.push(skipped("node", object.metadata.name.as_deref(), &cause)),
            }
        }
        Ok(Self { pool, since, pods: BTreeMap::new(), notes })
    }

    pub fn saw(&mut self, pod: PodObject) {
        self.pods.insert(key(&pod), Sighting { latest: pod, deleted: None });
    }

    pub fn saw_deleted(&mut self, pod: PodObject, now: Timestamp) {
        self.pods.insert(key(&pod), Sighting { latest: pod, deleted: Some(now) });
    }

    /// Takes a full list. A pod that is missing from it went while nobody was watching.
    pub fn saw_only(&mut self, pods: Vec<PodObject>, now: Timestamp) {
        let listed: HashSet<Key> = pods.iter().map(key).collect();
        for (_, missing) in self.pods.iter_mut().filter(|(key, _)| !listed.contains(*key)) {
            missing.deleted.get_or_insert(now);
        }
        for pod in pods {
            self.saw(pod);
        }
    }

    /// Whether it holds as many pods as a trace may.
    pub fn is_full(&self) -> bool {
        self.pods.len() >= MAX_PODS
    }

    pub fn finish(self) -> Trace {
        let Self { pool, since, pods, mut notes } = self;
        let mut replay = Replay::new(&pool, since);
        for Sighting { latest, deleted } in pods.into_values() {
            match latest.to_pod(latest.scheduler_name()) {
                Ok(pod) => replay.add(&latest, pod, deleted),
                Err(cause) => notes.push(skipped("pod", latest.metadata.name.as_deref(), &cause)),
            }
        }
        let jobs = replay.finish(&mut notes);
        Trace::new(pool.nodes, jobs, notes)
    }
}

fn key(pod: &PodObject) -> Key {
    [&pod.metadata.namespace, &pod.metadata.name, &pod.metadata.uid].map(Clone::clone)
}

fn skipped(kind: &str, name: Option<&str>, cause: &dyn std::error::Error) -> String {
    printable(&format!("Skipped {kind} {}: {cause}.", name.unwrap_or_default())).into()
}
