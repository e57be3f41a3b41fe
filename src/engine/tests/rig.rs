//! Keeps the true state of a cluster, and acts as kube-scheduler would, but for one thing: it
//! tries a parked pod again only when the engine wakes it. So a forgotten pod shows.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use serde_json::Value;

pub use super::spec::policy;
use crate::engine::{handoff::Shown, *};

pub const GPU: &str = "nvidia.com/gpu";

pub fn node(name: &str, cores: u64, gpus: u64) -> Node {
    Node {
        name: name.into(),
        labels: [("name".into(), name.into())].into(),
        allocatable: [(CPU, cores * 1000), (GPU, gpus), (PODS, 110)].into_iter().collect(),
        ..Node::default()
    }
}

pub fn pod(name: &str, cores: u64, gpus: u64, priority: i32, value: f64) -> Pod {
    Pod {
        id: PodId::of(name),
        name: name.into(),
        requests: Arc::new([(CPU, cores * 1000), (GPU, gpus), (PODS, 1)].into_iter().collect()),
        priority,
        stated_value: Some(StatedValue::Final(value)),
        state: PodState::Waiting(Progress::default()),
        ..Pod::default()
    }
}

/// Its members are named `<name>-0` and so on.
pub fn gang(name: &str, size: usize, gpus: u64, priority: i32) -> Vec<Pod> {
    let gang_refs = Some(Arc::new(GangRefs::stating("", name.into(), size)));
    let member = |n| Pod {
        gang_refs: gang_refs.clone(),
        ..pod(&format!("{name}-{n}"), 8, gpus, priority, gpus as f64)
    };
    (0..size).map(member).collect()
}

/// Nodes of eight GPUs.
pub fn pool(spec: Value, nodes: &[&str]) -> Rig {
    Rig::new(spec, nodes.iter().map(|name| node(name, 64, 8)))
}

pub fn tied_to(node: &str, pod: Pod) -> Pod {
    let selector = Selector::equal_to([("name".into(), node.into())].into());
    Pod { placement: Arc::new(Placement { selector, ..Placement::default() }), ..pod }
}

/// The pods of a job, in the namespace of a team.
pub fn of_team(team: &str, pods: impl IntoIterator<Item = Pod>) -> Vec<Pod> {
    pods.into_iter().map(|pod| Pod { namespace: team.into(), ..pod }).collect()
}

pub fn of_model(model: &str, mut node: Node) -> Node {
    node.labels.insert(MODEL_LABEL.into(), model.into());
    node
}

pub fn on_model(model: &str, pod: Pod) -> Pod {
    let selector = Selector::equal_to([(MODEL_LABEL.into(), model.into())].into());
    Pod { placement: Arc::new(Placement { selector, ..Placement::default() }), ..pod }
}

pub fn foreign(node: &str, pod: Pod) -> Pod {
    Pod { state: PodState::Bound { node: node.into(), ours: false }, ..pod }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Solver {
    #[default]
    Works,
    TimesOut,
    Hangs,
}

#[derive(Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent of each other")]
pub struct Rig {
    pub engine: Engine,
    pub now: Time,
    pub policies: Vec<Policy>,
    pub nodes: BTreeMap<String, Node>,
    pub pods: BTreeMap<PodId, Pod>,
    pub windows: Vec<NodeWindow>,
    pub owners: Vec<(OwnerId, OwnerSpec)>,
    pub updates: Vec<StatusUpdate>,
    pub below_size: Vec<BelowSize>,
    pub bindings: Vec<(String, String, Time)>,
    /// kube-scheduler's own filters turn these down everywhere.
    pub unschedulable: BTreeSet<PodId>,
    /// They turn these pods down on these nodes.
    pub refusals: BTreeSet<(PodId, String)>,
    /// They let no two of these pods on one node.
    pub repelling: BTreeSet<PodId>,
    /// Stowage lacks the right to evict.
    pub may_not_evict: bool,
    /// kube-scheduler asks the engine before each binding.
    pub has_bind_verb: bool,
    /// New pods are put behind our scheduling gate.
    pub has_gates: bool,
    /// The pods that it counts on a node while it waits for the answer.
    pub assumed: BTreeMap<PodId, String>,
    /// kube-scheduler offers full nodes too, so only the engine can keep them from overfilling.
    pub careless: bool,
    /// kube-scheduler has other work, so a notice leads to no attempt.
    pub stalled: bool,
    /// kube-scheduler stops searching when it has found so many nodes.
    pub sample: Option<usize>,
    /// Each eviction that was asked for. Its victims end only when the test says so.
    pub evictions: Vec<Eviction>,
    /// A disruption budget covers these.
    pub protected: BTreeSet<PodId>,
    pub solver: Solver,
    pub failed_solves: usize,
}

impl Rig {
    pub fn new(spec: Value, nodes: impl IntoIterator<Item = Node>) -> Self {
        let nodes = nodes.into_iter().map(|node| (node.name.clone(), node)).collect();
        let mut rig = Self {
            policies: vec![policy("test", spec)],
            nodes,
            has_bind_verb: true,
            ..Self::default()
        };
        rig.restart();
        rig
    }

    /// A new process that knows only what the API server holds.
    pub fn restart(&mut self) {
        self.engine = Engine::new(1);
        self.assumed.clear();
        if self.has_bind_verb {
            self.engine.apply(Event::BindVerbEnabled);
        }
        if !self.may_not_evict {
            self.engine.apply(Event::EvictionAllowed);
        }
        self.engine.apply(Event::Time(self.now));
        self.nodes.values().for_each(|node| self.engine.apply(Event::Node(node.clone())));
        self.policies.iter().for_each(|policy| self.engine.apply(Event::Policy(policy.clone())));
        self.windows
            .iter()
            .for_each(|it| self.engine.apply(Event::Window(&it.name, Some(it.clone()))));
        self.pods.values().for_each(|pod| self.engine.apply(Event::Pod(pod.clone())));
        self.owners
            .iter()
            .for_each(|(id, it)| self.engine.apply(Event::Owner(*id, Some(it.clone()))));
        self.engine.apply(Event::Synced);
        self.engine.apply(Event::Leading(true));
        self.settle();
    }

    pub fn set_node(&mut self, node: Node) {
        self.nodes.insert(node.name.clone(), node.clone());
        self.engine.apply(Event::Node(node));
        self.settle();
    }

    pub fn remove_node(&mut self, name: &str) {
        self.nodes.remove(name);
        self.engine.apply(Event::NodeGone(name));
        self.settle();
    }

    pub fn set_policy(&mut self, policy: Policy) {
        self.policies.retain(|other| other.name != policy.name);
        self.policies.push(policy.clone());
        self.engine.apply(Event::Policy(policy));
        self.settle();
    }

    /// Creates a window, and counts the running pods anew as the controller does.
    pub fn add_window(&mut self, window: NodeWindow) {
        self.engine.apply(Event::Window(&window.name, Some(window.clone())));
        self.windows.push(window);
        self.pods.values().for_each(|pod| self.engine.apply(Event::Pod(pod.clone())));
        self.settle();
    }

    /// Creates a pod, which kube-scheduler has yet to get to.
    pub fn create(&mut self, mut pod: Pod) {
        if let PodState::Waiting(progress) = &mut pod.state {
            progress.gated |= self.has_gates;
        }
        self.pods.insert(pod.id, pod.clone());
        self.engine.apply(Event::Pod(pod));
        self.settle();
    }

    pub fn submit(&mut self, pod: Pod) {
        let id = pod.id;
        self.create(pod);
        self.attempt(id);
        self.settle();
    }

    pub fn submit_all(&mut self, pods: impl IntoIterator<Item = Pod>) {
        for pod in pods {
            self.submit(pod);
        }
    }

    pub fn delete(&mut self, id: PodId) {
        self.pods.remove(&id);
        self.engine.apply(Event::PodGone(id));
        self.settle();
    }

    pub fn succeed(&mut self, id: PodId) {
        self.engine.apply(Event::PodSucceeded(&self.pods[&id], self.now));
        self.delete(id);
    }

    /// The pods of a job, by the first part of their names, succeed one by one.
    pub fn finish(&mut self, job: &str) {
        self.running(job).collect::<Vec<_>>().into_iter().for_each(|id| self.succeed(id));
    }

    /// How many of them run.
    pub fn started(&self, job: &str) -> usize {
        self.running(job).count()
    }

    fn running(&self, job: &str) -> impl Iterator<Item = PodId> {
        let pods = self.pods.values().filter(move |pod| pod.name.split('-').next() == Some(job));
        pods.filter(|pod| bound_to(pod).is_some()).map(|pod| pod.id)
    }

    pub fn review(&mut self) {
        let mut updates = self.engine.review_reasons(usize::MAX);
        self.engine.estimate_starts(&mut updates);
        for update in updates {
            self.publish(update);
        }
        self.settle();
    }

    pub fn last_notice(&self, pod: &str) -> &StatusUpdate {
        self.updates.iter().rfind(|update| update.pod.name == pod).unwrap()
    }

    pub fn wait(&mut self, seconds: u64) {
        self.wait_for(Duration::from_secs(seconds));
    }

    /// Stops early, within the grace period of the first victims.
    pub fn wait_until_evicting(&mut self, seconds: u64) {
        for _ in (0..seconds).step_by(20) {
            if self.victims().is_empty() {
                self.wait(20);
            }
        }
    }

    pub fn wait_for(&mut self, time: Duration) {
        let until = self.now + time;
        while self.now < until {
            let timer = self.engine.state().next_timer();
            assert!(timer.is_none_or(|timer| timer > self.now), "an alarm would ring for ever");
            self.now = timer.map_or(until, |timer| timer.min(until));
            self.engine.apply(Event::Time(self.now));
            self.settle();
        }
    }

    pub fn refuse(&mut self, pod: &str, node: &str) {
        self.refusals.insert((PodId::of(pod), node.into()));
    }

    /// kube-scheduler tries this pod, and only this one, while it is otherwise stalled.
    pub fn bring(&mut self, pod: &str) {
        self.attempt(PodId::of(pod));
        self.settle();
    }

    pub fn node_of(&self, name: &str) -> Option<&str> {
        bound_to(&self.pods[&PodId::of(name)])
    }

    pub fn progress(&self, name: &str) -> &Progress {
        match &self.pods[&PodId::of(name)].state {
            PodState::Waiting(progress) => progress,
            state => panic!("{name} is {state:?}"),
        }
    }

    pub fn is_gated(&self, id: PodId) -> bool {
        let state = self.pods.get(&id).map(|pod| &pod.state);
        matches!(state, Some(PodState::Waiting(progress)) if progress.gated)
    }

    pub fn waiting(&self) -> impl Iterator<Item = (&Pod, &Progress)> {
        self.pods.values().filter_map(|pod| match &pod.state {
            PodState::Waiting(progress) => Some((pod, progress)),
            _ => None,
        })
    }

    pub fn summary(&self) -> Summary {
        self.engine.summaries().remove(0)
    }

    pub fn used(&self, node: &str, resource: &str) -> u64 {
        self.pods_on(node).map(|pod| pod.requests.get(resource)).sum()
    }

    fn pods_on(&self, node: &str) -> impl Iterator<Item = &Pod> {
        let node_of = |pod| bound_to(pod).or(self.assumed.get(&pod.id).map(String::as_str));
        self.pods.values().filter(move |pod| node_of(pod) == Some(node))
    }

    pub fn fits(&self, pod: &Pod, node: &Node) -> bool {
        pod.placement.allows(node)
            && (pod.requests.iter())
                .all(|(name, it)| self.used(&node.name, name) + it <= node.allocatable.get(name))
    }

    pub fn settle(&mut self) {
        for _ in 0..100_000 {
            self.engine.run_cycle();
            if self.answer_permits() {
                continue;
            }
            self.engine.state().check();
            let jobs = self.engine.take_solves();
            let Output { mut updates, evictions, below_size, standings, .. } =
                self.engine.take_output();
            for (pod, standing) in standings {
                self.pods.entry(pod.id).and_modify(|pod| pod.standing = standing);
            }
            self.below_size.extend(below_size);
            self.engine.estimate_starts(&mut updates);

            if jobs.is_empty() && updates.is_empty() && evictions.is_empty() {
                return;
            }
            for eviction in evictions {
                self.evict(eviction);
            }
            for update in updates {
                self.publish(update);
            }
            for job in jobs.into_iter().filter(|_| self.solver != Solver::Hangs) {
                let solved = job.run((self.solver == Solver::TimesOut).then_some(Duration::ZERO));
                self.failed_solves += usize::from(solved.failure().is_some());
                self.engine.apply(Event::Solved(solved));
            }
        }
        panic!("the engine never comes to rest");
    }

    pub fn evict(&mut self, eviction: Eviction) {
        let victims = eviction.victims.iter().map(|victim| victim.pod.id);
        let refused: Vec<PodId> =
            victims.clone().filter(|id| self.protected.contains(id)).collect();
        let evicted: Vec<PodId> = victims.filter(|_| refused.is_empty()).collect();
        if !eviction.is_observed {
            for id in &evicted {
                let pod = self.pods.get_mut(id).unwrap();
                pod.ending =
                    Some(Ending { by: self.now + Duration::from_secs(30), is_eviction: true });
                self.engine.apply(Event::Pod(pod.clone()));
            }
            self.engine.apply(Event::Evicted(
                &eviction,
                &EvictionOutcome { evicted, refused, gone: Vec::new() },
            ));
        }
        self.evictions.push(eviction);
    }

    /// The names of the pods that have been evicted and have yet to end, sorted.
    pub fn victims(&self) -> Vec<String> {
        let victims = self.pods.values().filter(|pod| pod.ending.is_some());
        victims.map(|pod| pod.name.clone()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub fn end_victims(&mut self) {
        for name in self.victims() {
            self.delete(PodId::of(&name));
        }
    }

    /// Ends the victims, and has their controllers make them again. Returns how many there were.
    pub fn replace_victims(&mut self) -> usize {
        let victims: Vec<Pod> =
            self.pods.values().filter(|it| it.ending.is_some()).cloned().collect();
        self.end_victims();
        for pod in &victims {
            let state = PodState::Waiting(Progress::default());
            self.submit(Pod { state, ending: None, started: None, standing: None, ..pod.clone() });
        }
        victims.len()
    }

    /// Returns whether any call was answered.
    fn answer_permits(&mut self) -> bool {
        let answers = self.assumed.keys().map(|&id| (id, self.engine.state().permit_of(id)));
        let answers: Vec<_> = answers.filter(|it| it.1 != Permit::Pending).collect();
        for &(id, answer) in &answers {
            let node = self.assumed.remove(&id).unwrap();
            if answer == Permit::Granted {
                self.bind(id, &node);
            }
        }
        if answers.iter().any(|it| it.1 == Permit::Denied) && !self.stalled {
            // Forgetting an assumed pod is like its end, after which every parked pod is tried.
            let waiting: Vec<PodId> = self.waiting().map(|(pod, _)| pod.id).collect();
            for id in waiting {
                self.attempt(id);
            }
        }
        !answers.is_empty()
    }

    fn publish(&mut self, update: StatusUpdate) {
        self.change(update.pod.id, |progress| {
            progress.told = Some(update.status.reason());
            progress.told_of_gang = Shown::new(&update.status, None, update.gang.as_ref()).detail;
            progress.held_since = update.clock.map(|clock| clock.held_since);
            progress.deadline = update.clock.map(|clock| clock.deadline);
            progress.start_by = update.start.map(|start| start.latest);
            match &update.nomination {
                Nomination::Keep => {}
                Nomination::Set(node) => progress.nominated = Some(node.clone()),
                Nomination::Clear => progress.nominated = None,
            }
            progress.nominated_by_us = matches!(update.nomination, Nomination::Set(_));
        });
        if update.status.reason().needs_kube_scheduler() && self.is_gated(update.pod.id) {
            self.change(update.pod.id, |progress| progress.gated = false);
        }
        if !self.stalled {
            self.attempt(update.pod.id);
        }
        self.updates.push(update);
    }

    pub fn change(&mut self, id: PodId, change: impl FnOnce(&mut Progress)) {
        let Some(pod) = self.pods.get_mut(&id) else { return };
        if let PodState::Waiting(progress) = &mut pod.state {
            change(progress);
            self.engine.apply(Event::Pod(pod.clone()));
        }
    }

    /// One scheduling attempt: the nominated node alone, and then all that are feasible.
    pub fn attempt(&mut self, id: PodId) {
        let pod =
            self.pods.get(&id).filter(|_| !self.assumed.contains_key(&id) && !self.is_gated(id));
        let Some(pod) = pod.cloned() else { return };
        let repels =
            |other: &Pod| self.repelling.contains(&id) && self.repelling.contains(&other.id);
        let PodState::Waiting(progress) = &pod.state else { return };
        let feasible: Vec<String> = (self.nodes.values())
            .filter(|node| self.fits(&pod, node) || (self.careless && pod.placement.allows(node)))
            .filter(|_| !self.unschedulable.contains(&id))
            .filter(|node| !self.refusals.contains(&(id, node.name.clone())))
            .filter(|node| !self.pods_on(&node.name).any(repels))
            .map(|node| node.name.clone())
            .collect();
        let all: Vec<&str> = feasible.iter().map(String::as_str).collect();
        let nominated = all.iter().copied().filter(|&it| progress.nominated.as_deref() == Some(it));
        let found = all.iter().copied().take(self.sample.unwrap_or(usize::MAX));
        for offer in [nominated.collect::<Vec<_>>(), found.collect()]
            .iter()
            .filter(|offer| !offer.is_empty())
        {
            match self.engine.filter(&pod, Offer::Only(offer)) {
                Verdict::Hold => {}
                Verdict::Pass => return self.bind(id, offer[0]),
                Verdict::Place(nodes) => {
                    assert!(offer.contains(&nodes[0].as_str()), "{nodes:?} was not offered");
                    if !(self.has_bind_verb && self.engine.state().needs_permit(id)) {
                        return self.bind(id, &nodes[0]);
                    }
                    self.assumed.insert(id, nodes[0].clone());
                    self.engine.permit(id, &nodes[0]);
                    return;
                }
            }
        }
        self.change(id, |progress| progress.parked = true);
    }

    pub fn bind(&mut self, id: PodId, node: &str) {
        assert!(self.fits(&self.pods[&id], &self.nodes[node]), "{node} is overfilled");
        let pod = self.pods.get_mut(&id).unwrap();
        pod.state = PodState::Bound { node: node.into(), ours: true };
        pod.started = Some(self.now);
        self.bindings.push((pod.name.clone(), node.into(), self.now));
        self.engine.apply(Event::Pod(pod.clone()));
    }
}

pub fn bound_to(pod: &Pod) -> Option<&str> {
    match &pod.state {
        PodState::Bound { node, .. } => Some(node),
        _ => None,
    }
}

pub fn limit_of(seconds: u64) -> Timing {
    Timing { limit: Some(Duration::from_secs(seconds)), ..Timing::default() }
}
