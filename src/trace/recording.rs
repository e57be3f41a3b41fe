//! A live pool's pods, collected into a trace as they are seen to come and go.

use std::collections::{BTreeMap, HashSet};

use jiff::Timestamp;
use serde_json::Value;

use super::{
    Trace,
    limits::MAX_PODS,
    objects::{self, Gangs, Replay},
    pool::{Pool, Refusal},
};
use crate::{
    engine::{Owner, OwnerId},
    human::printable,
    k8s::{ClaimRef, NodeObject, PodObject, devices::Inventory, owners::OwnerType},
};

pub struct Recording {
    pool: Pool,
    since: Option<Timestamp>,
    /// By namespace, name and UID, which settles the order of pods made in the same second.
    pods: BTreeMap<Key, Sighting>,
    gangs: Gangs,
    /// Every owner that a pod has referred to, and those that have yet to be asked for.
    owners: HashSet<OwnerId>,
    wanted: Vec<(String, Owner)>,
    /// The same for resource claims and their templates.
    asked_claims: HashSet<(String, ClaimRef)>,
    wanted_claims: Vec<(String, ClaimRef)>,
    notes: Vec<String>,
}

type Key = [Option<String>; 3];

struct Sighting {
    latest: PodObject,
    deleted: Option<Timestamp>,
}

impl Recording {
    /// Pods from before `since` arrive at the start. Without it they arrive as they were created.
    pub fn new(
        objects: &[NodeObject],
        inventory: Inventory,
        since: Option<Timestamp>,
    ) -> Result<Self, Refusal> {
        let (mut pool, mut notes) = (Pool::default(), Vec::new());
        pool.claims.get_mut().inventory = inventory;
        for object in objects {
            match object.to_node() {
                Ok(node) => pool.add(node)?,
                Err(cause) => notes.push(skipped("node", object.metadata.name.as_deref(), &cause)),
            }
        }
        let (pods, gangs, owners, wanted, asked_claims, wanted_claims) = Default::default();
        Ok(Self { pool, since, pods, gangs, owners, wanted, asked_claims, wanted_claims, notes })
    }

    pub fn saw(&mut self, pod: PodObject) {
        for owner in pod.gang_refs().unwrap_or_default().owners() {
            if self.owners.insert(owner.id) && !self.gangs.knows(owner.id) {
                self.wanted.push((pod.namespace_name().into(), owner.clone()));
            }
        }
        for claim in pod.resource_claims() {
            let wanted = (pod.namespace_name().to_owned(), claim);
            if !self.inventory().knows(&wanted.0, &wanted.1)
                && self.asked_claims.insert(wanted.clone())
            {
                self.wanted_claims.push(wanted);
            }
        }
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

    /// The owners, each with its namespace, that pods have referred to since the last call.
    pub fn take_wanted_owners(&mut self) -> Vec<(String, Owner)> {
        std::mem::take(&mut self.wanted)
    }

    /// The same for the resource claims that are not in the inventory.
    pub fn take_wanted_claims(&mut self) -> Vec<(String, ClaimRef)> {
        std::mem::take(&mut self.wanted_claims)
    }

    pub fn inventory(&mut self) -> &mut Inventory {
        &mut self.pool.claims.get_mut().inventory
    }

    pub fn saw_owner(&mut self, of: &OwnerType, object: &Value) {
        self.gangs.add_owner(objects::owner_spec(of, object));
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Whether it holds as many pods as a trace may.
    pub fn is_full(&self) -> bool {
        self.pods.len() >= MAX_PODS
    }

    pub fn finish(self) -> Trace {
        let Self { pool, since, pods, gangs, mut notes, .. } = self;
        let mut replay = Replay::new(&pool, since, gangs);
        for Sighting { latest, deleted } in pods.into_values() {
            match latest.to_pod(latest.scheduler_name()) {
                Ok(pod) => replay.add(&latest, pod, deleted),
                Err(cause) => notes.push(skipped("pod", latest.metadata.name.as_deref(), &cause)),
            }
        }
        let jobs = replay.finish(&mut notes);
        Trace::new(pool.into_nodes(), jobs, notes)
    }
}

fn key(pod: &PodObject) -> Key {
    [&pod.metadata.namespace, &pod.metadata.name, &pod.metadata.uid].map(Clone::clone)
}

fn skipped(kind: &str, name: Option<&str>, cause: &dyn std::error::Error) -> String {
    printable(&format!("Skipped {kind} {}: {cause}.", name.unwrap_or_default())).into()
}
