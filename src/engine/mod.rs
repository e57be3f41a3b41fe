//! The scheduler's mind: events in, verdicts and notices out.
//!
//! It does no I/O and reads no clock, so a cluster and the simulator run the very same code.
//!
//! 1. [`Engine::set_time`], then any events: nodes, pods, namespaces, policies.
//! 2. [`Engine::filter`] and its like answer kube-scheduler, from memory.
//! 3. [`Engine::settle`] brings the verdicts of waiting pods up to date.
//! 4. [`Engine::take_jobs`] hands out solves, and [`Engine::finish`] takes their results.
//! 5. [`Engine::take_notices`] hands out what pods must be told.

mod adaptive;
mod cluster;
mod epoch;
mod forecast;
mod groups;
mod intern;
mod lifetimes;
mod model;
mod policies;
mod pool;
mod scope;
mod stranded;
#[cfg(test)]
mod tests;
mod verdict;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use cluster::{Cluster, NodeId, Tenant};
pub use epoch::EpochSummary;
pub use forecast::Memory;
use groups::{GroupId, Groups};
pub use intern::Interner;
pub use model::*;
use pool::{History, Pool};
pub use pool::{Job, Solved, Summary};
use rustc_hash::FxHashMap;
pub use scope::MAX_DIMENSIONS;
pub use stranded::Appetite;
pub use verdict::{Clock, Nomination, Notice, Offer, Outbid, Reason, Round, Standing, Verdict};

#[derive(Debug, Default)]
pub struct Engine {
    world: World,
    /// In the order in which they get to select a pod.
    pools: Vec<Pool>,
    namespaces: HashMap<String, Labels>,
    bound: FxHashMap<PodId, Bound>,
    /// Waiting pods that no policy selects.
    unselected: BTreeMap<PodId, (Pod, History)>,
    requests: Interner<Resources>,
    /// Pods seen before this is set were there already, and say nothing of the rate of arrivals.
    synced: bool,
    sequence: u64,
}

/// What all policies share.
#[derive(Debug, Default)]
struct World {
    now: Time,
    seed: u64,
    /// A standby follows the cluster and its arrivals, but gives no verdicts.
    leading: bool,
    cluster: Cluster,
    groups: Groups,
    notices: Vec<Notice>,
    /// Bound pods that no policy covers.
    other_pods: usize,
    ends: u64,
}

#[derive(Debug)]
struct Bound {
    node: NodeId,
    cover: Option<Cover>,
}

/// How a bound pod counts towards its policy.
#[derive(Debug)]
struct Cover {
    policy: Arc<str>,
    value: f64,
    groups: Box<[GroupId]>,
}

impl Engine {
    /// A standby that has seen nothing yet.
    pub fn new(seed: u64) -> Self {
        Self { world: World { seed, ..World::default() }, ..Self::default() }
    }

    /// Time never runs backwards, whatever the caller's clock does.
    pub fn set_time(&mut self, now: Time) {
        self.world.now = self.world.now.max(now);
    }

    /// Says that everything which existed at the start has been seen.
    pub fn mark_synced(&mut self) {
        self.synced = true;
    }

    pub fn set_node(&mut self, node: Node) {
        self.world.cluster.set_node(node);
    }

    pub fn remove_node(&mut self, name: &str) {
        self.world.cluster.remove_node(name);
    }

    pub fn node_names(&self) -> impl Iterator<Item = &str> {
        self.world.cluster.nodes().map(|(_, node)| node.name.as_str())
    }

    /// Every pod that [`Self::set_pod`] was told of and that still matters.
    pub fn pod_ids(&self) -> impl Iterator<Item = PodId> {
        let waiting =
            self.pools.iter().flat_map(Pool::pods).filter(|(_, it)| it.unwatched_since.is_none());
        self.bound
            .keys()
            .chain(self.unselected.keys())
            .copied()
            .chain(waiting.map(|(pod, _)| pod.id))
    }

    pub fn is_bound(&self, id: PodId) -> bool {
        self.bound.contains_key(&id)
    }

    pub fn set_pod(&mut self, mut pod: Pod) {
        pod.requests = self.requests.share(pod.requests);
        // Only a restore of etcd undoes a binding.
        let was_on = self.bound.get(&pod.id).map(|bound| self.world.cluster.name(bound.node));
        let is_on =
            if let PodState::Bound { node, .. } = &pod.state { Some(&**node) } else { None };
        if was_on.is_some() && was_on != is_on {
            self.remove_pod(pod.id);
        }
        match &pod.state {
            PodState::Idle => self.remove_pod(pod.id),
            PodState::Bound { node, ours } => self.bind(&pod, node, *ours),
            PodState::Waiting(_) => self.wait(pod, None),
        }
    }

    pub fn remove_pod(&mut self, id: PodId) {
        self.take_waiting(id, true);
        if let Some(bound) = self.bound.remove(&id) {
            self.world.cluster.leave(bound.node, id);
            self.world.ends += 1;
            self.uncover(bound.cover, true);
        }
    }

    /// Whether a pod may start, and where. A retry of the same pod is never a new arrival.
    pub fn filter(&mut self, pod: &Pod, offer: Offer) -> Verdict {
        let (Some(pool), PodState::Waiting(progress)) = (self.meet(pod), &pod.state) else {
            return Verdict::Pass;
        };
        self.pools[pool].filter(pod.id, progress.nominated.as_deref(), offer, &mut self.world)
    }

    /// From 0 to 10, for the nodes that the pod last passed on.
    pub fn scores(&self, id: PodId) -> impl Iterator<Item = (&str, u8)> {
        let scores = self.pools.iter().flat_map(move |pool| pool.scores(id));
        scores.map(|&(node, score)| (self.world.cluster.name(node), score))
    }

    /// Those of `nodes` on which evicting would let the pod start.
    pub fn preempt(&mut self, pod: &Pod, nodes: &[&str]) -> Vec<String> {
        let Some(pool) = self.meet(pod) else {
            return nodes.iter().map(ToString::to_string).collect();
        };
        let nodes = nodes.iter().filter_map(|name| self.world.cluster.id(name)).collect();
        let nodes = self.pools[pool].preempt(pod.id, nodes, &mut self.world);
        nodes.into_iter().map(|node| self.world.cluster.name(node).to_owned()).collect()
    }

    pub fn settle(&mut self) {
        // One policy may free room that another, which has had its turn, is waiting for.
        for _ in 0..2 {
            self.pools.iter_mut().for_each(|pool| pool.settle(&mut self.world));
        }
    }

    /// When [`Self::settle`] is next due, if nothing else happens first.
    pub fn next_alarm(&self) -> Option<Time> {
        self.pools.iter().filter_map(|pool| pool.next_alarm(self.world.now)).min()
    }

    /// The solves that are due, as of the last [`Self::settle`].
    pub fn take_jobs(&mut self) -> Vec<Job> {
        self.pools
            .iter_mut()
            .filter(|_| self.world.leading)
            .filter_map(|pool| pool.job(&self.world))
            .collect()
    }

    pub fn finish(&mut self, solved: Solved) {
        if let Some(pool) = self.pool_named(&solved.policy) {
            self.pools[pool].finish(solved, &mut self.world);
        }
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.world.notices)
    }

    pub fn summaries(&self) -> Vec<Summary> {
        self.pools.iter().map(|pool| pool.summary(&self.world)).collect()
    }

    /// The pool of a pod that kube-scheduler asks about, which may be ahead of our watch.
    fn meet(&mut self, pod: &Pod) -> Option<usize> {
        if !matches!(pod.state, PodState::Waiting(_)) {
            return None;
        }
        if self.pool_of(pod.id).is_none() && self.selecting(pod).is_some() {
            self.wait(pod.clone(), Some(self.world.now));
        }
        self.pool_of(pod.id)
    }

    fn wait(&mut self, pod: Pod, unwatched_since: Option<Time>) {
        // kube-scheduler's view of the pod is older than our watch's.
        if self.bound.contains_key(&pod.id) {
            return;
        }
        if let Some(pool) = self.pool_of(pod.id).filter(|&pool| self.selecting(&pod) == Some(pool))
        {
            return self.pools[pool].update(pod, &mut self.world);
        }
        let known = self.take_waiting(pod.id, false).map(|(_, history)| history);
        let is_news = known.is_none() && self.synced;
        let history = known.unwrap_or_else(|| {
            self.sequence += 1;
            History::new(self.sequence, &pod, self.world.now)
        });
        self.place_in_pool(pod, History { unwatched_since, ..history }, is_news);
    }

    fn place_in_pool(&mut self, pod: Pod, mut history: History, is_news: bool) {
        if let Some(pool) = self.selecting(&pod) {
            return self.pools[pool].admit(pod, history, is_news, &mut self.world);
        }
        history.release(&pod, &mut self.world);
        if history.unwatched_since.is_none() {
            self.unselected.insert(pod.id, (pod, history));
        }
    }

    fn take_waiting(&mut self, id: PodId, withdrawn: bool) -> Option<(Pod, History)> {
        match self.pool_of(id) {
            Some(pool) => self.pools[pool].remove(id, withdrawn, &mut self.world),
            None => self.unselected.remove(&id),
        }
    }

    fn bind(&mut self, pod: &Pod, node: &str, ours: bool) {
        let node = self.world.cluster.site(node);
        let selecting = self.selecting(pod).filter(|_| ours);
        let cover = selecting.map(|pool| self.pools[pool].cover(pod, node, &mut self.world));
        let tenant = Tenant { pod: pod.id, requests: pod.requests.clone(), transient: ours };
        self.world.other_pods += usize::from(cover.is_none());

        if let Some(pool) = self.pool_of(pod.id) {
            self.pools[pool].confirm(pod.id, node, &mut self.world);
        }
        self.world.cluster.occupy(node, tenant);
        if let Some((_, mut history)) = self.take_waiting(pod.id, false) {
            history.nominated_by_us = false;
            history.release(pod, &mut self.world);
        } else if let Some(pool) =
            selecting.filter(|_| self.synced && !self.bound.contains_key(&pod.id))
        {
            // It came and was bound while our watch was broken.
            self.pools[pool].count_arrival(pod, &self.world);
        }
        if let Some(before) = self.bound.insert(pod.id, Bound { node, cover }) {
            self.uncover(before.cover, false);
        }
    }

    fn uncover(&mut self, cover: Option<Cover>, ended: bool) {
        let Some(cover) = cover else {
            self.world.other_pods -= 1;
            return;
        };
        self.world.groups.leave(&cover.groups);
        if let Some(pool) = self.pool_named(&cover.policy) {
            self.pools[pool].uncover(cover.value, ended, &self.world);
        }
    }

    fn pool_of(&self, id: PodId) -> Option<usize> {
        self.pools.iter().position(|pool| pool.has(id))
    }

    fn pool_named(&self, name: &str) -> Option<usize> {
        self.pools.iter().position(|pool| pool.policy().name == name)
    }

    fn selecting(&self, pod: &Pod) -> Option<usize> {
        static NONE: Labels = Labels::new();
        let namespace = self.namespaces.get(&pod.namespace).unwrap_or(&NONE);
        self.pools.iter().position(|pool| pool.policy().selects(pod, namespace))
    }
}
