//! Pods as a cluster or a manifest shows them, turned into arrivals.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;

use super::{Gangs, PriorityClass, Workload, stage::Stage};
use crate::{
    engine::{
        DEVICE_CLASS, GangRefs, GroupId, Interner, PODS, Placement, Pod, PodState, Progress,
        Resources, Time,
    },
    human::{printable, tallies},
    k8s::{PodObject, devices::Inventory},
    trace::{TracePod, model::UNENDING, pool::Pool},
};

const BUILT_IN_CLASSES: [(&str, i32); 2] =
    [("system-cluster-critical", 2_000_000_000), ("system-node-critical", 2_000_001_000)];

const NOT_SIMULATED: &str =
    "Pod affinity, topology spread, host ports and volumes are not simulated.";

/// The assumptions that the notes count.
const UNTIMED: &str = "Pods with no creation time, which arrive at the start, in order";
const REPLAYED: &str = "Pods that already had a node, replayed as arrivals";
const STAYING: &str =
    "Daemons, static and pinned pods and those with unknown DRA claims, left on their nodes";
const UNWELCOME: &str =
    "Pods left on their nodes, which would not take them again, as after a cordon";
const SUSPENDED: &str = "Pods skipped as their job is suspended, or ended with no times";
const CLAIMING: &str = "Pods with DRA claims, whose devices are counted by class and whose selectors only choose nodes";
const ELSEWHERE: &str = "Pods skipped as they are on other nodes";
const NOT_SCHEDULABLE: &str =
    "Pods skipped as they are gated, have unknown DRA claims, or are daemons with no node";
const OVER: &str = "Finished pods skipped as they did not run in the time covered";
const UNSIZED: &str =
    "Pods replayed singly as their gang has no usable size, or its PodGroup is missing";
const SHRUNK: &str = "Pods of a running gang that lacks members, replayed as a smaller gang";
const UNKNOWN_CLASS: &str = "Pods given priority 0 as their PriorityClass is not in the file";

pub struct Replay<'a> {
    pool: &'a Pool,
    /// When a recording began. Pods from before it arrive then, with the time that they have left.
    since: Option<Timestamp>,
    jobs: Vec<(Option<Timestamp>, TracePod)>,
    gangs: Gangs,
    /// The gangs of which a member had a node.
    started: BTreeSet<GroupId>,
    shapes: Interner<Resources>,
    placements: Interner<Placement>,
    assumed: BTreeMap<&'static str, usize>,
    lacking: BTreeSet<String>,
}

impl<'a> Replay<'a> {
    pub fn new(pool: &'a Pool, since: Option<Timestamp>, gangs: Gangs) -> Self {
        Self {
            pool,
            since,
            jobs: Vec::new(),
            gangs,
            started: BTreeSet::new(),
            shapes: Interner::default(),
            placements: Interner::default(),
            assumed: BTreeMap::new(),
            lacking: BTreeSet::new(),
        }
    }

    pub(super) fn add_workload(
        &mut self,
        workload: &Workload,
        classes: &[PriorityClass],
    ) -> Result<(), String> {
        let Workload { object, kind, .. } = workload;
        let mut pod = workload.pod.clone();
        self.gangs.rank(&mut pod);
        if !workload.is_live {
            self.check_spelling(object, &pod)?;
            self.gangs.flatten(&pod).map_err(|cause| format!("its gang cannot start: {cause}"))?;
        }
        if !(workload.is_live && kind == "Pod") && pod.priority == 0 {
            let known = resolve_priority(&mut pod, classes);
            self.count(UNKNOWN_CLASS, if known { 0 } else { workload.copies(self.pool) });
        }
        let named = |suffix: &str| Pod { name: format!("{}-{suffix}", pod.name), ..pod.clone() };
        match kind.as_str() {
            "Pod" => self.add(object, pod, None),
            "DaemonSet" => {
                for node in self.pool.nodes.iter().filter(|node| pod.placement.allows(node)) {
                    self.keep(named(&node.name), &node.name, STAYING);
                }
            }
            _ if workload.stage == Stage::Idle => self.count(SUSPENDED, workload.copies(self.pool)),
            _ => {
                let first = self.jobs.len();
                (0..workload.copies(self.pool))
                    .for_each(|it| self.add(object, named(&it.to_string()), None));
                for (created, job) in self.jobs[first..].iter_mut().filter(|it| it.1.is_waiting()) {
                    *created = workload.created;
                    if let Stage::Ran(duration) = workload.stage {
                        job.duration = Some(duration);
                    }
                }
            }
        }
        Ok(())
    }

    /// `deleted` is when the pod was seen to go, if it was.
    pub fn add(&mut self, object: &PodObject, pod: Pod, deleted: Option<Timestamp>) {
        let created = object.metadata.creation_timestamp.as_ref().map(|it| it.0);
        let is_pinned = created.is_none() && object.metadata.uid.is_none();
        let is_elsewhere = object.node_name().is_some_and(|node| !self.pool.has_node(node));
        let counted = (!is_elsewhere).then(|| self.with_devices(object, &pod)).flatten();
        let is_unwelcome = object.node_name().is_some_and(|node| !self.would_take(node, &pod));
        let is_fixed = object.is_daemon() || counted.is_none() || is_unwelcome;
        let pod = counted.unwrap_or(pod);
        let deadline = object.metadata.deletion_timestamp.as_ref().map(|it| it.0);
        let ended = object.finished_at().or(deleted).or(deadline);

        let (duration, patience, recorded_wait) = match object.node_name() {
            _ if is_elsewhere => return self.count(ELSEWHERE, 1),
            None if is_fixed || object.has_foreign_gate() => return self.count(NOT_SCHEDULABLE, 1),
            _ if object.is_finished() && (is_fixed || ended.is_none() || ended < self.since) => {
                return self.count(OVER, 1);
            }
            Some(_) if is_fixed && deleted.is_some() => return self.count(OVER, 1),
            Some(node) if is_unwelcome && !is_pinned && !object.is_daemon() => {
                return self.keep(pod, node, UNWELCOME);
            }
            Some(node) if is_fixed || is_pinned => return self.keep(pod, node, STAYING),
            Some(_) => {
                self.count(REPLAYED, 1);
                let bound = object.condition("PodScheduled").and_then(|it| it.last_transition_time);
                (self.between(bound.or(created), ended), None, self.between(created, bound))
            }
            None => (None, self.between(created, ended), None),
        };
        let gang_refs = self.gangs.flatten(&pod);
        self.count(UNSIZED, gang_refs.is_err().into());
        let gang_refs = gang_refs.unwrap_or_default();
        let gang = gang_refs.as_deref().and_then(GangRefs::stated).map(|(gang, _)| gang.id);
        self.started.extend(gang.filter(|_| object.node_name().is_some()));
        let pod = Pod { gang_refs, ..self.plain(pod, PodState::Waiting(Progress::default())) };
        self.jobs.push((
            created,
            TracePod { duration, patience, recorded_wait, ..TracePod::new(pod, Time(0)) },
        ));
    }

    /// Whether the pod could be placed on the node, were that empty.
    fn would_take(&self, node: &str, pod: &Pod) -> bool {
        self.pool.node(node).is_some_and(|node| {
            let fits = |(name, amount)| name == PODS || amount <= node.allocatable.get(name);
            pod.placement.allows(node) && pod.requests.plain().all(fits)
        })
    }

    pub fn finish(mut self, notes: &mut Vec<String>) -> Vec<TracePod> {
        self.shrink_gangs();
        let waiting = || self.jobs.iter().filter(|(_, job)| job.is_waiting());
        let unending = waiting().filter(|(_, job)| job.duration.is_none()).count();
        let untimed = waiting().filter(|(created, _)| created.is_none()).count();
        self.assumed.extend([(UNENDING, unending), (UNTIMED, untimed)]);
        notes.extend(tallies(self.assumed).chain(self.gangs.notes()));
        notes.extend(self.lacking.iter().map(|name| {
            format!(
                "Some pods can never start, as {}",
                printable(&self.pool.no_such_resource(name))
            )
        }));
        notes.extend((!self.jobs.is_empty()).then(|| NOT_SIMULATED.into()));

        self.jobs.sort_by_key(|(created, _)| *created);
        let origin = self.since.or_else(|| self.jobs.iter().find_map(|(created, _)| *created));
        self.pool.origin.set(Time(origin.map_or(0, Timestamp::as_millisecond)));
        let timed = |(created, job)| TracePod {
            arrival: Time(0) + elapsed(origin, created).unwrap_or_default(),
            ..job
        };
        self.jobs.into_iter().map(timed).collect()
    }

    /// Members that had ended before the pods were listed would be waited for in vain.
    fn shrink_gangs(&mut self) {
        let mut members = HashMap::<GroupId, usize>::new();
        for (gang, _) in self.jobs.iter().filter_map(|(_, job)| job.gang()) {
            *members.entry(gang.id).or_default() += 1;
        }
        let mut shrunk = 0;
        for (_, job) in &mut self.jobs {
            if let Some((gang, size)) = job.gang()
                && self.started.contains(&gang.id)
                && members[&gang.id] < size
            {
                job.join_gang(gang.name.clone(), members[&gang.id]);
                shrunk += 1;
            }
        }
        self.count(SHRUNK, shrunk);
    }

    /// `None` if its claims are missing, or cannot be counted.
    fn with_devices(&mut self, object: &PodObject, pod: &Pod) -> Option<Pod> {
        let claims = object.resource_claims();
        if !Inventory::concerns(pod, &claims) {
            return Some(pod.clone());
        }
        let pod = self.pool.claims.borrow_mut().flatten(pod, &claims, &self.pool.nodes)?;
        self.count(CLAIMING, (!claims.is_empty()).into());
        Some(pod)
    }

    fn keep(&mut self, pod: Pod, node: &str, reason: &'static str) {
        self.count(reason, 1);
        let pod = Pod { placement: Arc::default(), ..pod };
        let pod = self.plain(pod, PodState::Bound { node: node.into(), ours: false });
        self.jobs.push((None, TracePod::new(pod, Time(0))));
    }

    /// The pod with only what a trace can hold.
    fn plain(&mut self, pod: Pod, state: PodState) -> Pod {
        let requests =
            self.pool.request(pod.requests.plain()).with_devices(pod.requests.devices().to_vec());
        let lacking = requests.iter().filter(|(name, _)| !self.pool.offers(name));
        self.lacking.extend(lacking.map(|(name, _)| name.into()));
        Pod {
            timing: self.gangs.timing(&pod),
            started: None,
            working_since: None,
            standing: None,
            uid: String::new(),
            requests: self.shapes.share(requests),
            placement: self.placements.share(pod.placement),
            claims: Box::default(),
            has_hidden_ties: false,
            has_preferences: false,
            gang_refs: None,
            member_anti_affinity: Box::default(),
            created: Time::default(),
            ending: None,
            anti_affinity: Box::default(),
            state,
            ..pod
        }
    }

    /// In a manifest, a name that the nodes do not know is more likely a slip than a fact.
    fn check_spelling(&self, object: &PodObject, pod: &Pod) -> Result<(), String> {
        let requests = self.pool.request(pod.requests.iter());
        let is_elsewhere = object.node_name().is_some_and(|node| !self.pool.has_node(node));
        match requests
            .iter()
            .find(|(name, _)| !self.pool.offers(name) && !name.starts_with(DEVICE_CLASS))
        {
            Some((name, _)) if !is_elsewhere => Err(self.pool.no_such_resource(name)),
            _ => Ok(()),
        }
    }

    fn between(&self, start: Option<Timestamp>, end: Option<Timestamp>) -> Option<Duration> {
        elapsed(start.max(self.since), end)
    }

    fn count(&mut self, assumption: &'static str, pods: usize) {
        *self.assumed.entry(assumption).or_default() += pods;
    }
}

fn elapsed(start: Option<Timestamp>, end: Option<Timestamp>) -> Option<Duration> {
    Some(Duration::from_millis((end?.as_millisecond() - start?.as_millisecond()).max(0) as u64))
}

/// Does what admission would, and tells whether the pod's class, if it names one, was found.
fn resolve_priority(pod: &mut Pod, classes: &[PriorityClass]) -> bool {
    let default = classes.iter().find(|class| class.is_default).map(|class| class.name.clone());
    pod.priority_class = pod.priority_class.take().or(default);
    let Some(wanted) = &pod.priority_class else { return true };
    let mut known = classes.iter().map(|it| (it.name.as_str(), it.value)).chain(BUILT_IN_CLASSES);
    let found = known.find(|(name, _)| name == wanted);
    pod.priority = found.map_or(0, |(_, value)| value);
    found.is_some()
}
