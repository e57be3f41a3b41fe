//! What happened to every pod, as the API server tells it, and an audit of each binding.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use kube::ResourceExt;
use kube::runtime::watcher::Event;

use crate::devices::{CLAIMS, EXTENDED_DEVICES_SINCE};
use crate::objects::{ANOTHER_SCHEDULER, GANG};
use crate::pod_watch::{Condition, Status, WatchedPod};
use crate::resources::{GPU, Resources};
use crate::tools::kubernetes_is_at_least;

#[derive(Clone, Debug)]
pub struct PodRecord {
    pub name: String,
    pub version: String,
    pub requests: Resources,
    pub node: Option<String>,
    pub status: Status,
    pub seen_at: Instant,
    pub bound_at: Option<Instant>,
    pub terminating: bool,
    pub deleted: bool,
    /// Every reason for which Stowage has kept it waiting, with its latest message.
    pub reasons: BTreeMap<String, String>,
    /// Every node on which Stowage has said that room was booked for it.
    pub booked_on: BTreeSet<String>,
    pub uid: String,
    /// By Stowage's own label.
    pub gang: Option<String>,
    pub gates: Vec<String>,
}

impl PodRecord {
    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.status.conditions.iter().find(|condition| condition.r#type == kind)
    }

    /// From when it was first seen until it was bound.
    pub fn wait(&self) -> Option<Duration> {
        Some(self.bound_at? - self.seen_at)
    }

    pub fn admitted(&self) -> Option<&Condition> {
        self.condition("stowage.dev/Admitted")
    }

    /// Why Stowage keeps this pod waiting, if it does.
    pub fn hold(&self) -> Option<&Condition> {
        self.admitted().filter(|condition| self.is_pending() && condition.status == "False")
    }

    /// The time after "deadline" in the message of the pod's hold.
    pub fn deadline(&self) -> Option<jiff::Timestamp> {
        let (_, rest) = self.hold()?.message.split_once("deadline ")?;
        rest.split_inclusive('Z').next()?.parse().ok()
    }

    /// The node that is being emptied for it.
    pub fn reserved_node(&self) -> Option<&str> {
        self.hold().filter(|hold| hold.reason == "Draining").and_then(node_in)
    }

    pub fn booked_node(&self) -> Option<&str> {
        self.admitted().filter(|it| it.reason == "Placed").and_then(node_in)
    }

    /// Whether kube-scheduler has tried this pod and found no node.
    pub fn is_unschedulable(&self) -> bool {
        self.condition("PodScheduled").is_some_and(|condition| condition.reason == "Unschedulable")
    }

    pub fn is_pending(&self) -> bool {
        self.node.is_none() && !self.deleted
    }

    pub fn was_evicted(&self) -> bool {
        self.condition("DisruptionTarget").is_some()
    }

    /// The node whose room this pod takes now.
    pub fn occupies(&self) -> Option<&str> {
        self.node.as_deref().filter(|_| !self.deleted && !has_ended(&self.status))
    }
}

fn node_in(admitted: &Condition) -> Option<&str> {
    admitted.message.split("; ").find_map(|clause| clause.strip_prefix("node "))
}

fn has_ended(status: &Status) -> bool {
    matches!(status.phase.as_str(), "Succeeded" | "Failed")
}

/// Pods are known by name alone, so scenarios keep names apart across namespaces.
#[derive(Default)]
pub struct Ledger {
    pods: BTreeMap<String, PodRecord>,
    free: BTreeMap<String, Resources>,
    relist: Vec<WatchedPod>,
    overfills: Vec<String>,
    pub bindings: usize,
}

impl Ledger {
    pub fn add_node(&mut self, name: &str, allocatable: &Resources) {
        self.free.insert(name.to_owned(), allocatable.clone());
    }

    pub fn pod(&self, name: &str) -> Result<&PodRecord> {
        self.pods.get(name).with_context(|| format!("pod {name} has not been seen"))
    }

    pub fn pods(&self) -> impl Iterator<Item = &PodRecord> {
        self.pods.values()
    }

    /// Room that is booked for another job does not count. It idles until kube-scheduler brings
    /// that job's pods, which on a busy machine is a good part of the time.
    pub fn nodes_with_room_for(&self, pod: &PodRecord) -> usize {
        let is_sibling = |other: &PodRecord| other.gang.is_some() && other.gang == pod.gang;
        let mut free = self.free.clone();
        for other in
            self.pods().filter(|it| it.is_pending() && it.uid != pod.uid && !is_sibling(it))
        {
            if let Some(room) = other.booked_node().and_then(|node| free.get_mut(node)) {
                room.subtract(&other.requests);
            }
        }
        // On older releases a node's devices serve claims alone, and no request for `nvidia.com/gpu`.
        let needs_listed_gpus = pod.requests.units(GPU) > 0.0
            && pod.requests.units(CLAIMS) == 0.0
            && !kubernetes_is_at_least(EXTENDED_DEVICES_SINCE);
        let usable = free.values().filter(|room| !needs_listed_gpus || room.units(CLAIMS) == 0.0);
        usable.filter(|room| pod.requests.fits_in(room)).count()
    }

    pub fn check_nothing_was_overfilled(&self) -> Result<()> {
        ensure!(self.overfills.is_empty(), "nodes were overfilled: {:?}", self.overfills);
        Ok(())
    }

    /// Fails if a scheduler ever overfilled a node or evicted a pod.
    pub fn audit(&self) -> Result<()> {
        self.check_nothing_was_overfilled()?;
        let evicted: Vec<_> =
            self.pods().filter(|pod| pod.was_evicted()).map(|pod| &pod.name).collect();
        ensure!(evicted.is_empty(), "pods were evicted: {evicted:?}");
        Ok(())
    }

    pub fn observe(&mut self, event: Event<WatchedPod>) {
        match event {
            Event::Apply(pod) => self.record(pod),
            Event::Delete(pod) => {
                let name = pod.name_any();
                self.record(pod);
                self.forget(&name);
            }
            Event::Init => self.relist.clear(),
            Event::InitApply(pod) => self.relist.push(pod),
            Event::InitDone => self.finish_relist(),
        }
    }

    /// A relist loses the order of events, so room is freed before any is taken.
    fn finish_relist(&mut self) {
        let mut listed = std::mem::take(&mut self.relist);
        let uids: HashSet<_> = listed.iter().filter_map(ResourceExt::uid).collect();
        let gone = self.pods().filter(|pod| !pod.deleted && !uids.contains(&pod.uid));
        for name in gone.map(|pod| pod.name.clone()).collect::<Vec<_>>() {
            self.forget(&name);
        }
        listed.sort_by_key(|pod| !pod.status.as_ref().is_some_and(has_ended));
        listed.into_iter().for_each(|pod| self.record(pod));
    }

    fn forget(&mut self, name: &str) {
        if let Some(pod) = self.pods.get_mut(name) {
            if let Some(room) = pod.occupies().and_then(|node| self.free.get_mut(node)) {
                room.add(&pod.requests);
            }
            pod.deleted = true;
        }
    }

    fn record(&mut self, pod: WatchedPod) {
        let (name, uid, now) = (pod.name_any(), pod.uid().unwrap_or_default(), Instant::now());
        self.forget(&name);
        let earlier = self.pods.remove(&name).filter(|earlier| earlier.uid == uid);
        let (seen_at, bound_at) =
            earlier.as_ref().map_or((now, None), |it| (it.seen_at, it.bound_at));
        let (reasons, booked_on) = earlier.map(|it| (it.reasons, it.booked_on)).unwrap_or_default();
        let newly_bound = bound_at.is_none() && pod.spec.node_name.is_some();
        let mut record = PodRecord {
            name: name.clone(),
            version: pod.resource_version().unwrap_or_default(),
            requests: pod.spec.requests(),
            gang: pod.labels().get(GANG).cloned(),
            gates: pod.spec.scheduling_gates.iter().map(|gate| gate.name.clone()).collect(),
            terminating: pod.metadata.deletion_timestamp.is_some(),
            node: pod.spec.node_name,
            status: pod.status.unwrap_or_default(),
            seen_at,
            bound_at: bound_at.or(newly_bound.then_some(now)),
            deleted: false,
            reasons,
            booked_on,
            uid,
        };
        if let Some(node) = record.booked_node() {
            record.booked_on.insert(node.to_owned());
        }
        if let Some(condition) = record.hold().cloned() {
            record.reasons.insert(condition.reason, condition.message);
        }
        let scheduled = newly_bound && pod.spec.scheduler_name != ANOTHER_SCHEDULER;
        self.bindings += usize::from(scheduled);
        if let Some(node) = record.occupies()
            && let Some(room) = self.free.get_mut(node)
        {
            if scheduled && !record.requests.fits_in(room) {
                self.overfills.push(format!("{node} by {name}"));
            }
            room.subtract(&record.requests);
        }
        self.pods.insert(name, record);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::objects::{Node, Pod};

    fn bound(name: &str, phase: &str) -> WatchedPod {
        let fields = json!({"metadata": {"uid": name}, "spec": {"nodeName": "a"}, "status": {"phase": phase}});
        serde_json::from_value(Pod::new(name, 8).with(&fields).manifest()).unwrap()
    }

    fn full_node() -> Ledger {
        let mut ledger = Ledger::default();
        ledger.add_node("a", &Node::new("a", 8).allocatable);
        ledger.observe(Event::Apply(bound("first", "Running")));
        ledger
    }

    #[test]
    fn an_overfilled_node_fails_the_audit() {
        let mut ledger = full_node();
        ledger.observe(Event::Apply(bound("second", "Pending")));
        assert!(ledger.audit().unwrap_err().to_string().contains("a by second"));
    }

    #[test]
    fn room_freed_during_a_broken_watch_can_be_taken() {
        let mut ledger = full_node();
        ledger.observe(Event::Init);
        ledger.observe(Event::InitApply(bound("second", "Pending")));
        ledger.observe(Event::InitApply(bound("first", "Succeeded")));
        ledger.observe(Event::InitDone);
        ledger.audit().unwrap();
        assert_eq!(ledger.bindings, 2);
    }
}
