//! Changes that can move waiting pods from one policy to another.

use std::sync::Arc;

use super::{
    Engine, Labels, Memory, Pod, PodId, Policy,
    pool::{History, Pool},
};

impl Engine {
    /// Adds or edits a policy. An edit ends its epoch, and its waiting pods are judged again.
    pub fn set_policy(&mut self, policy: Policy) {
        let known = self.pool_named(&policy.name);
        if known.is_some_and(|pool| **self.pools[pool].policy() == policy) {
            return;
        }
        let (old, loose) = known.map(|pool| self.dissolve(pool)).unzip();
        self.add_pool(Arc::new(policy), old);
        self.reselect(loose.unwrap_or_default());
    }

    pub fn remove_policy(&mut self, name: &str) {
        if let Some(pool) = self.pool_named(name) {
            let (_, loose) = self.dissolve(pool);
            for bound in self.bound.values_mut() {
                if let Some(cover) = bound.cover.take_if(|cover| *cover.policy == *name) {
                    self.world.groups.leave(&cover.groups);
                    self.world.other_pods += 1;
                }
            }
            self.reselect(loose);
        }
    }

    /// With `None` the namespace is gone.
    pub fn set_namespace(&mut self, name: &str, labels: Option<Labels>) {
        if self.namespaces.get(name) != labels.as_ref() {
            match labels {
                Some(labels) => self.namespaces.insert(name.into(), labels),
                None => self.namespaces.remove(name),
            };
            self.reselect(Vec::new());
        }
    }

    pub fn namespace_names(&self) -> impl Iterator<Item = &str> {
        self.namespaces.keys().map(String::as_str)
    }

    /// Starts a policy's forecast from what an earlier process saved.
    pub fn recall(&mut self, policy: &str, memory: &Memory) {
        if let Some(pool) = self.pool_named(policy) {
            self.pools[pool].recall(memory, &self.world);
        }
    }

    pub fn is_leading(&self) -> bool {
        self.world.leading
    }

    /// A change of role drops all bookings, drains and epochs. What was said to each pod, and
    /// since when it is held, are then read from the pod.
    pub fn set_leading(&mut self, leading: bool) {
        if self.world.leading == leading {
            return;
        }
        let mut loose: Vec<(Pod, History)> =
            std::mem::take(&mut self.unselected).into_values().collect();
        let mut old_pools = Vec::new();
        while !self.pools.is_empty() {
            let (old, pods) = self.dissolve(0);
            old_pools.push(old);
            loose.extend(pods);
        }
        self.world.leading = leading;
        self.world.notices.clear();
        for old in old_pools {
            self.add_pool(old.policy().clone(), Some(old));
        }
        for (pod, history) in &mut loose {
            history.adopt(pod);
        }
        self.reselect(loose);
    }

    fn add_pool(&mut self, policy: Arc<Policy>, successor_of: Option<Pool>) {
        self.sequence += 1;
        let mut pool = Pool::new(policy, self.sequence, &self.world);
        if let Some(old) = successor_of {
            pool.inherit(old, &self.world);
        }
        self.pools.push(pool);
        Policy::sort(&mut self.pools, |pool| (pool.policy().precedence, &pool.policy().name));
    }

    fn dissolve(&mut self, pool: usize) -> (Pool, Vec<(Pod, History)>) {
        let mut pool = self.pools.remove(pool);
        let ids: Vec<PodId> = pool.pods().map(|(pod, _)| pod.id).collect();
        let pods =
            ids.into_iter().filter_map(|id| pool.remove(id, false, &mut self.world)).collect();
        (pool, pods)
    }

    /// Finds a pool for each of `loose`, and for every other pod that is now in the wrong one.
    fn reselect(&mut self, mut loose: Vec<(Pod, History)>) {
        let in_pools = (self.pools.iter().enumerate())
            .flat_map(|(nth, pool)| pool.pods().map(move |(pod, _)| (Some(nth), pod)));
        let misplaced: Vec<PodId> = (in_pools
            .chain(self.unselected.values().map(|(pod, _)| (None, pod))))
        .filter(|&(pool, pod)| self.selecting(pod) != pool)
        .map(|(_, pod)| pod.id)
        .collect();
        loose.extend(misplaced.into_iter().filter_map(|id| self.take_waiting(id, false)));
        loose.sort_by_key(|(_, history)| history.arrival);
        for (pod, history) in loose {
            self.place_in_pool(pod, history, false);
        }
    }
}
