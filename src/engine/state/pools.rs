//! Which policy each waiting pod belongs to, as pods, namespaces and policies change.

use std::{collections::BTreeMap, sync::Arc};

use super::State;
use crate::engine::{
    jobs::{Gang, History},
    model::{Labels, Override, Pod, PodId, Policy, StorageId},
    pool::{Pool, PoolId},
    teams::Teams,
};

/// Waiting pods that are in no pool for the moment, in the order of their arrival. Each is boxed, so
/// that it takes the memory that it has just left, and a long queue is never there twice.
type Loose = BTreeMap<u64, Box<(Pod, History)>>;

fn loosened(pod: (Pod, History)) -> (u64, Box<(Pod, History)>) {
    (pod.1.arrival, Box::new(pod))
}

/// Pods.
impl State {
    /// Every waiting pod, with its pool.
    pub(super) fn waiting(&self) -> impl Iterator<Item = (Option<PoolId>, &Pod)> {
        let in_pools = (self.pools.iter().enumerate())
            .flat_map(|(id, pool)| pool.queue.pods().map(move |it| (Some(id), &it.pod)));
        in_pools.chain(self.unselected.values().map(|(pod, _)| (None, pod)))
    }

    /// The first pool whose policy selects the pod itself.
    pub(super) fn pool_selecting(&self, pod: &Pod) -> Option<PoolId> {
        static NONE: Labels = Labels::new();
        let namespace = self.namespaces.get(&pod.namespace).unwrap_or(&NONE);
        self.pools.iter().position(|pool| pool.policy().selects(pod, namespace))
    }

    pub(super) fn is_enforced(&self, pod: &Pod) -> bool {
        self.pool_selecting(pod).is_some_and(|pool| self.pools[pool].enforces())
    }

    /// Takes in a waiting pod, or a change to one.
    pub(super) fn wait(&mut self, mut pod: Pod) {
        pod.directive = self.overrides.directive_for(&pod);
        self.handoff.observe(&pod, self.now);
        let has_changed_gang = self.gangs.set_pod(&pod, None, self.now);
        let pool = self.pool_for(&pod).filter(|_| !has_changed_gang);
        if let Some(pool) = pool.filter(|&pool| self.pools[pool].queue.get(pod.id).is_some()) {
            return self.update_pending(pool, pod);
        }
        let history = self.take_waiting(pod.id, false).map(|(_, history)| history);
        let history = history.unwrap_or_else(|| {
            let (arrival, first_seen) = (self.next_in_sequence(), self.now);
            let mut history =
                History { arrival, first_seen, held_since: None, is_uncounted: self.synced };
            self.adopt(&pod, &mut history);
            history
        });
        self.assign(pod, history);
    }

    /// Takes a waiting pod out of its pool. `is_withdrawn` says that it will never start.
    pub(super) fn take_waiting(&mut self, id: PodId, is_withdrawn: bool) -> Option<(Pod, History)> {
        match self.pool_of(id) {
            Some(pool) => self.leave(pool, id, is_withdrawn),
            None => self.unselected.remove(&id),
        }
    }

    /// Finds the pool anew for a waiting pod that has joined or left a gang.
    pub(super) fn reassign(&mut self, id: PodId) {
        if let Some((pod, history)) = self.take_waiting(id, false) {
            self.assign(pod, history);
        }
    }

    /// A gang follows the first policy that selects any of its members. Returns whether this pod has
    /// changed which that is. `own` is the pool that selects the pod itself.
    pub(super) fn offer_policy_to_gang(&mut self, pod: PodId, own: Option<PoolId>) -> bool {
        let Some(gang) = self.gangs.of(pod) else { return false };
        let current = gang.policy.as_deref().and_then(|name| self.pool_named(name));
        let better = own.filter(|&own| current.is_none_or(|it| own < it));
        let name = better.map(|pool| self.pools[pool].policy().name.clone());
        name.zip(self.gangs.of_mut(pod)).map(|(name, gang)| gang.policy = Some(name)).is_some()
    }

    /// Adds, edits or with `None` deletes an override. Its pods keep their age.
    pub(super) fn set_override(&mut self, name: &str, new: Option<Override>) {
        match new {
            Some(new) => self.overrides.0.insert(name.into(), new),
            None => self.overrides.0.remove(name),
        };
        let changed =
            self.waiting().filter(|(_, pod)| pod.directive != self.overrides.directive_for(pod));
        for id in changed.map(|(_, pod)| pod.id).collect::<Vec<_>>() {
            if let Some((pod, history)) = self.take_waiting(id, false) {
                self.assign(Pod { directive: self.overrides.directive_for(&pod), ..pod }, history);
            }
        }
    }

    /// Looks again at the pods whose volumes may have changed, or with `None` at all that have any.
    pub(super) fn review_volumes(&mut self, changed: Option<StorageId>) {
        for pool in self.pool_ids() {
            let is_concerned = |pod: &&Pod| {
                changed.map_or(!pod.claims.is_empty(), |id| self.volumes.concerns(pod, id))
            };
            let pods = self.pools[pool].queue.pods().map(|it| &it.pod).filter(is_concerned);
            for pod in pods.cloned().collect::<Vec<_>>() {
                self.update_pending(pool, pod);
            }
        }
    }

    fn pool_for(&self, pod: &Pod) -> Option<PoolId> {
        let of_gang = self.gangs.of(pod.id).and_then(|gang| self.pool_named(gang.policy.as_ref()?));
        of_gang.or_else(|| self.pool_selecting(pod))
    }

    /// Starts from what a waiting pod shows of earlier attempts to schedule it.
    fn adopt(&mut self, pod: &Pod, history: &mut History) {
        self.forget_waiting(pod.id, None);
        history.adopt(pod);
        self.handoff.meet(pod, history.arrival, self.now);
        self.handoff.observe(pod, self.now);
        self.statuses.adopt(pod);
    }

    fn assign(&mut self, pod: Pod, history: History) {
        if self.offer_policy_to_gang(pod.id, self.pool_selecting(&pod)) {
            let siblings = self.gangs.of(pod.id).into_iter().flat_map(Gang::waiting_ids);
            siblings.collect::<Vec<_>>().into_iter().for_each(|sibling| self.reassign(sibling));
        }
        if let Some(pool) = self.pool_for(&pod) {
            return self.join(pool, pod, history);
        }
        self.tell_released(&pod, &history);
        self.unselected.insert(pod.id, (pod, History { is_uncounted: false, ..history }));
    }
}

/// Policies, namespaces and the lead.
impl State {
    /// Adds or edits a policy. An edit ends its epoch, and its waiting pods are evaluated again.
    pub(super) fn set_policy(&mut self, policy: Policy) {
        let old = self.pool_named(&policy.name);
        if old.is_some_and(|old| **self.pools[old].policy() == policy) {
            return;
        }
        let (loose, old) = old.map(|old| (self.empty(old), self.pools.remove(old))).unzip();
        let (name, had_teams) =
            (policy.name.clone(), old.as_ref().is_some_and(|it| it.teams.is_some()));
        self.add_pool(&Arc::new(policy), old);
        if let Some(pool) = self.pool_named(&name).filter(|_| !had_teams) {
            self.charge_all_running(pool);
        }
        self.reselect(loose.unwrap_or_default());
    }

    pub(super) fn remove_policy(&mut self, name: &str) {
        let Some(pool) = self.pool_named(name) else { return };
        for bound in self.running.pods.values_mut() {
            let covered = bound.covered.take_if(|covered| covered.policy.name == name);
            self.running.uncovered += usize::from(covered.is_some());
        }
        let loose = self.empty(pool);
        self.pools.remove(pool);
        self.reselect(loose);
    }

    pub(super) fn set_namespace(&mut self, name: &str, labels: Option<Labels>) {
        if self.namespaces.get(name) == labels.as_ref() {
            return;
        }
        for teams in self.pools.iter_mut().filter_map(|pool| pool.teams.as_mut()) {
            match &labels {
                Some(labels) => teams.enrol(name, labels, self.now),
                None => teams.forget(name, self.now),
            }
        }
        for pool in &mut self.pools {
            pool.queue.classes.review_bars();
            pool.evictions.look_again();
        }
        match labels {
            Some(labels) => self.namespaces.insert(name.into(), labels),
            None => self.namespaces.remove(name),
        };
        self.reselect(Loose::new());
    }

    /// Drops all bookings, reservations and epochs, and takes up the new role. What each pod was told,
    /// and since when it is held, are then read from the pod.
    pub(super) fn set_leading(&mut self, leading: bool) {
        if self.leading == leading {
            return;
        }
        let unselected = std::mem::take(&mut self.unselected).into_values();
        let mut loose: Loose = unselected.map(loosened).collect();
        for pool in self.pool_ids() {
            loose.extend(self.empty(pool));
        }
        self.leading = leading;
        self.output.updates.clear();
        for old in std::mem::take(&mut self.pools) {
            self.add_pool(&old.policy().clone(), Some(old));
        }
        for (pod, history) in loose.values_mut().map(Box::as_mut) {
            self.adopt(pod, history);
        }
        self.reselect(loose);
        if leading {
            self.resume_bindings();
        }
    }

    fn add_pool(&mut self, policy: &Arc<Policy>, successor_of: Option<Pool>) {
        let mut pool = Pool::new(policy.clone(), self.next_in_sequence(), self.seed, &self.cluster);
        if let Some(old) = successor_of {
            pool.inherit(old, &self.cluster);
        }
        let earlier = pool.teams.take();
        pool.teams = policy.fair_share.clone().map(|rules| {
            let mut teams = Teams::new(rules, policy.pricing.clone(), earlier, self.now);
            for (name, labels) in &self.namespaces {
                teams.enrol(name, labels, self.now);
            }
            teams
        });
        pool.measure_for_teams(&self.cluster);
        self.pools.push(pool);
        Policy::sort(&mut self.pools, |pool| (pool.policy().precedence, &pool.policy().name));
    }

    /// Takes every waiting pod out of a pool.
    fn empty(&mut self, pool: PoolId) -> Loose {
        for job in self.pools[pool].evictions.pending.keys().copied().collect::<Vec<_>>() {
            self.end_eviction(pool, job);
        }
        for victim in
            self.pools[pool].evictions.moves.iter().map(|it| it.victim).collect::<Vec<_>>()
        {
            self.end_move(pool, victim);
        }
        for gang in self.pools[pool].queue.gang_ids().collect::<Vec<_>>() {
            self.dequeue_gang(pool, gang);
        }
        let ids: Vec<PodId> = self.pools[pool].queue.pods().map(|it| it.pod.id).collect();
        ids.into_iter().filter_map(|id| self.leave(pool, id, false)).map(loosened).collect()
    }

    /// Finds a pool for each loose pod, and for every other pod that is now in the wrong one.
    fn reselect(&mut self, mut loose: Loose) {
        self.allotted = None;
        self.gangs.forget_policies();
        let pods = self.waiting().map(|(_, pod)| pod).chain(loose.values().map(|it| &it.0));
        let members = pods.filter(|pod| self.gangs.id_of(pod.id).is_some());
        for (id, own) in members.map(|it| (it.id, self.pool_selecting(it))).collect::<Vec<_>>() {
            self.offer_policy_to_gang(id, own);
        }
        let misplaced = self.waiting().filter(|&(pool, pod)| self.pool_for(pod) != pool);
        let misplaced: Vec<PodId> = misplaced.map(|(_, pod)| pod.id).collect();
        let misplaced = misplaced.into_iter().filter_map(|id| self.take_waiting(id, false));
        loose.extend(misplaced.map(loosened));
        for (pod, history) in loose.into_values().map(|it| *it) {
            self.assign(pod, history);
        }
    }
}
