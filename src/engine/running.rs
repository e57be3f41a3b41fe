//! The bound pods of every scheduler, and what each counts for under its policy.

use std::{collections::HashMap, sync::Arc};

use rustc_hash::FxHashMap;

use super::{
    cluster::{NodeId, Tenant},
    model::{Pod, PodId, Policy},
    pool::Pool,
    pools::Pools,
    world::World,
};

#[derive(Debug, Default)]
pub struct Running {
    pods: FxHashMap<PodId, Bound>,
    /// By policy, what its pods are worth per hour.
    values: HashMap<String, f64>,
    uncovered: usize,
    ends: u64,
}

#[derive(Debug)]
struct Bound {
    node: NodeId,
    share: Option<Share>,
}

/// How a bound pod counts towards its policy.
#[derive(Debug)]
struct Share {
    policy: Arc<Policy>,
    value: f64,
}

impl Running {
    pub fn ids(&self) -> impl Iterator<Item = PodId> {
        self.pods.keys().copied()
    }

    pub fn node_of(&self, id: PodId) -> Option<NodeId> {
        self.pods.get(&id).map(|bound| bound.node)
    }

    pub fn value(&self, policy: &str) -> f64 {
        self.values.get(policy).map_or(0.0, |value| value.max(0.0))
    }

    /// How many belong to no policy.
    pub fn uncovered(&self) -> usize {
        self.uncovered
    }

    pub fn ends(&self) -> u64 {
        self.ends
    }

    /// Counts a pod that was bound, or counts it anew. `ours` says that it named our scheduler.
    pub fn set(
        &mut self,
        pod: &Pod,
        node: NodeId,
        ours: bool,
        pools: &mut Pools,
        world: &mut World,
    ) {
        let pool = ours.then(|| pools.selecting(pod)).flatten();
        let groups = pool.as_ref().map(|pool| pool.policy().groups_of(pod)).unwrap_or_default();
        let share = pool.map(|pool| self.count(pod, node, pool, world));
        self.uncovered += usize::from(share.is_none());
        let tenant =
            Tenant { pod: pod.id, requests: pod.requests.clone(), groups, transient: ours };
        world.cluster.occupy(node, tenant);
        if let Some(before) = self.pods.insert(pod.id, Bound { node, share }) {
            self.discount(before.share, false, pools, world);
        }
    }

    pub fn end(&mut self, id: PodId, pools: &mut Pools, world: &mut World) {
        if let Some(bound) = self.pods.remove(&id) {
            world.cluster.leave(bound.node, id);
            world.handoff.note_end(bound.node, world.now);
            self.ends += 1;
            self.discount(bound.share, true, pools, world);
        }
    }

    pub fn remove_policy(&mut self, name: &str) {
        self.values.remove(name);
        for bound in self.pods.values_mut() {
            let share = bound.share.take_if(|share| share.policy.name == name);
            self.uncovered += usize::from(share.is_some());
        }
    }

    fn count(&mut self, pod: &Pod, node: NodeId, pool: &mut Pool, world: &World) -> Share {
        let (policy, planner) = (pool.policy().clone(), &mut pool.planner);
        planner.refresh(&world.cluster);
        planner.scope.learn_dimensions(&pod.requests, &world.cluster);
        planner.forecast.runs.start(world.now);
        let kind = policy.kind_of(pod);
        let value = kind.value.0 * planner.scope.factor(&kind, node);
        *self.values.entry(policy.name.clone()).or_default() += value;
        Share { policy, value }
    }

    fn discount(&mut self, share: Option<Share>, ended: bool, pools: &mut Pools, world: &World) {
        let Some(Share { policy, value }) = share else {
            self.uncovered -= 1;
            return;
        };
        if let Some((pool, sum)) = pools.named(&policy.name).zip(self.values.get_mut(&policy.name))
        {
            let runs = &mut pool.planner.forecast.runs;
            runs.stop(ended, world.now);
            // Rounding errors would otherwise pile up for ever.
            *sum = if runs.alive() == 0 { 0.0 } else { *sum - value };
        }
    }
}
