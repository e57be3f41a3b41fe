//! Which policy each waiting pod belongs to, as pods, namespaces and policies change.

use std::{
    collections::{BTreeMap, HashMap},
    slice,
    sync::Arc,
};

use super::{
    cluster::NodeId,
    gangs::{Gang, Gangs},
    model::{Labels, Pod, PodId, Policy, StorageId},
    planner::Planner,
    pool::Pool,
    queue::{History, Part, Shares},
    world::World,
};

#[derive(Debug, Default)]
pub struct Pools {
    /// In the order in which they get to select a pod.
    by_precedence: Vec<Pool>,
    /// Waiting pods that no policy selects.
    unselected: BTreeMap<PodId, (Pod, History)>,
    namespaces: HashMap<String, Labels>,
    seed: u64,
    /// Numbers arrivals, and the generations of policies.
    sequence: u64,
}

impl Pools {
    pub fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    pub fn iter(&self) -> slice::Iter<'_, Pool> {
        self.by_precedence.iter()
    }

    pub fn iter_mut(&mut self) -> slice::IterMut<'_, Pool> {
        self.by_precedence.iter_mut()
    }

    pub fn of(&self, id: PodId) -> Option<&Pool> {
        self.iter().find(|pool| pool.queue.get(id).is_some())
    }

    pub fn of_mut(&mut self, id: PodId) -> Option<&mut Pool> {
        self.iter_mut().find(|pool| pool.queue.get(id).is_some())
    }

    pub fn named(&mut self, name: &str) -> Option<&mut Pool> {
        self.iter_mut().find(|pool| pool.policy().name == name)
    }

    /// The pool whose policy selects the pod itself.
    pub fn selecting(&mut self, pod: &Pod) -> Option<&mut Pool> {
        self.own_position(pod).map(|nth| &mut self.by_precedence[nth])
    }

    /// A gang follows the first policy that selects any of its members. Returns whether this one
    /// has changed which that is.
    pub fn offer_home(&self, pod: &Pod, gangs: &mut Gangs) -> bool {
        let Some(gang) = gangs.of_mut(pod.id) else { return false };
        let home = gang.home.as_deref().and_then(|name| self.position_of(name));
        let better = self.own_position(pod).filter(|&own| home.is_none_or(|home| own < home));
        better.map(|own| gang.home = Some(self.by_precedence[own].policy().name.clone())).is_some()
    }

    /// Whether a pod's policy, its readable rules and the reservations allow it on the node.
    pub fn may_use(&self, id: PodId, node: NodeId, world: &World) -> bool {
        self.of(id).is_some_and(|pool| {
            let is_let_in = || {
                // A member is let on a reserved node by its gang's rank, when they are seated.
                pool.queue.part_of(id) == Some(Part::Member)
                    || (pool.cohort_for(id, world)).is_some_and(|key| {
                        world.cluster.admits(node, &pool.candidate(&key, world.now))
                    })
            };
            pool.options(id).is_some_and(|options| options[node])
                && (!world.cluster.reserved()[node] || is_let_in())
        })
    }

    /// Every waiting pod, with the position of its pool.
    pub fn waiting(&self) -> impl Iterator<Item = (Option<usize>, &Pod)> {
        let in_pools = (self.iter().enumerate())
            .flat_map(|(nth, pool)| pool.queue.pods().map(move |it| (Some(nth), &it.pod)));
        in_pools.chain(self.unselected.values().map(|(pod, _)| (None, pod)))
    }

    /// Takes in a waiting pod, or a change to one. A new pod is an arrival if `is_news` says so.
    pub fn wait(&mut self, pod: Pod, is_news: bool, world: &mut World) {
        world.handoff.observe(&pod, world.now);
        let has_changed_gang = world.gangs.set_pod(&pod, None, world.now);
        let position = self.position_for(&pod, &world.gangs).filter(|_| !has_changed_gang);
        let pool = position.map(|nth| &mut self.by_precedence[nth]);
        if let Some(pool) = pool.filter(|pool| pool.queue.get(pod.id).is_some()) {
            return pool.update(pod, world);
        }
        if let Some((_, history)) = self.take(pod.id, false, world) {
            return self.assign(pod, history, world);
        }
        self.sequence += 1;
        let mut history = History::new(self.sequence, is_news, world.now);
        world.meet(&pod, &mut history);
        self.assign(pod, history, world);
    }

    /// For a waiting pod that has joined or left a gang.
    pub fn reassign(&mut self, id: PodId, world: &mut World) {
        if let Some((pod, history)) = self.take(id, false, world) {
            self.assign(pod, history, world);
        }
    }

    /// `withdrawn` says that the pod will never start.
    pub fn take(
        &mut self,
        id: PodId,
        withdrawn: bool,
        world: &mut World,
    ) -> Option<(Pod, History)> {
        match self.of_mut(id) {
            Some(pool) => pool.leave(id, withdrawn, world),
            None => self.unselected.remove(&id),
        }
    }

    /// Looks again at the pods whose volumes may have changed.
    pub fn review_volumes(&mut self, changed: Option<StorageId>, world: &mut World) {
        for pool in self.iter_mut() {
            let is_concerned = |pod: &&Pod| {
                changed.map_or(!pod.claims.is_empty(), |id| world.volumes.concerns(pod, id))
            };
            let pods = pool.queue.pods().map(|pending| &pending.pod).filter(is_concerned);
            for pod in pods.cloned().collect::<Vec<_>>() {
                pool.update(pod, world);
            }
        }
    }

    /// Adds or edits a policy. An edit ends its epoch, and its waiting pods are judged again.
    pub fn set_policy(&mut self, policy: Policy, world: &mut World) {
        if self.named(&policy.name).is_some_and(|pool| **pool.policy() == policy) {
            return;
        }
        let (old, loose) = self.dissolve(&policy.name, world).unzip();
        self.add(Arc::new(policy), old, world);
        self.reselect(loose.unwrap_or_default(), world);
    }

    pub fn remove_policy(&mut self, name: &str, world: &mut World) {
        if let Some((_, loose)) = self.dissolve(name, world) {
            self.reselect(loose, world);
        }
    }

    /// With `None` the namespace is gone.
    pub fn set_namespace(&mut self, name: &str, labels: Option<Labels>, world: &mut World) {
        if self.namespaces.get(name) != labels.as_ref() {
            for shares in self.iter_mut().filter_map(|pool| pool.queue.shares.as_mut()) {
                match &labels {
                    Some(labels) => shares.enrol(name, labels, world.now),
                    None => shares.forget(name, world.now),
                }
            }
            match labels {
                Some(labels) => self.namespaces.insert(name.into(), labels),
                None => self.namespaces.remove(name),
            };
            self.reselect(Vec::new(), world);
        }
    }

    pub fn namespace_names(&self) -> impl Iterator<Item = &str> {
        self.namespaces.keys().map(String::as_str)
    }

    /// Drops all bookings, reservations and epochs, and takes up the new role. What was said to
    /// each pod, and since when it is held, are then read from the pod.
    pub fn change_role(&mut self, leading: bool, world: &mut World) {
        let mut loose: Vec<(Pod, History)> =
            std::mem::take(&mut self.unselected).into_values().collect();
        let mut old_pools = std::mem::take(&mut self.by_precedence);
        for old in &mut old_pools {
            loose.extend(empty(old, world));
        }
        world.leading = leading;
        world.updates.take();
        for old in old_pools {
            self.add(old.policy().clone(), Some(old), world);
        }
        for (pod, history) in &mut loose {
            world.meet(pod, history);
        }
        self.reselect(loose, world);
    }

    fn position_of(&self, name: &str) -> Option<usize> {
        self.iter().position(|pool| pool.policy().name == name)
    }

    fn position_for(&self, pod: &Pod, gangs: &Gangs) -> Option<usize> {
        let home = gangs.of(pod.id).and_then(|gang| self.position_of(gang.home.as_ref()?));
        home.or_else(|| self.own_position(pod))
    }

    fn own_position(&self, pod: &Pod) -> Option<usize> {
        static NONE: Labels = Labels::new();
        let namespace = self.namespaces.get(&pod.namespace).unwrap_or(&NONE);
        self.iter().position(|pool| pool.policy().selects(pod, namespace))
    }

    fn assign(&mut self, pod: Pod, history: History, world: &mut World) {
        if self.offer_home(&pod, &mut world.gangs) {
            let siblings = world.gangs.of(pod.id).into_iter().flat_map(Gang::waiting_ids);
            for sibling in siblings.collect::<Vec<_>>() {
                self.reassign(sibling, world);
            }
        }
        if let Some(nth) = self.position_for(&pod, &world.gangs) {
            return self.by_precedence[nth].join(pod, history, world);
        }
        world.release(&pod, &history);
        self.unselected.insert(pod.id, (pod, History { is_news: false, ..history }));
    }

    fn add(&mut self, policy: Arc<Policy>, successor_of: Option<Pool>, world: &World) {
        self.sequence += 1;
        let mut pool = Pool::new(Planner::new(policy, self.seed, &world.cluster), self.sequence);
        let mut shares = None;
        if let Some(old) = successor_of {
            (shares, pool.evictions) = (old.queue.shares, old.evictions);
            pool.evictions.start_afresh();
            pool.planner.inherit(old.planner, &world.cluster);
            pool.counters = old.counters;
        }
        pool.queue.shares = pool.policy().fair_share.clone().map(|rules| {
            let mut shares = Shares::new(rules, pool.policy().pricing.clone(), shares, world.now);
            for (name, labels) in &self.namespaces {
                shares.enrol(name, labels, world.now);
            }
            shares
        });
        self.by_precedence.push(pool);
        Policy::sort(&mut self.by_precedence, |pool| {
            (pool.policy().precedence, &pool.policy().name)
        });
    }

    fn dissolve(&mut self, name: &str, world: &mut World) -> Option<(Pool, Vec<(Pod, History)>)> {
        let mut pool = self.by_precedence.remove(self.position_of(name)?);
        let pods = empty(&mut pool, world);
        Some((pool, pods))
    }

    /// Finds a pool for each of `loose`, and for every other pod that is now in the wrong one.
    fn reselect(&mut self, mut loose: Vec<(Pod, History)>, world: &mut World) {
        world.gangs.forget_homes();
        for pod in self.waiting().map(|(_, pod)| pod).chain(loose.iter().map(|(pod, _)| pod)) {
            self.offer_home(pod, &mut world.gangs);
        }
        let misplaced =
            self.waiting().filter(|&(pool, pod)| self.position_for(pod, &world.gangs) != pool);
        let misplaced: Vec<PodId> = misplaced.map(|(_, pod)| pod.id).collect();
        loose.extend(misplaced.into_iter().filter_map(|id| self.take(id, false, world)));
        loose.sort_by_key(|(_, history)| history.arrival);
        for (pod, history) in loose {
            self.assign(pod, history, world);
        }
    }
}

fn empty(pool: &mut Pool, world: &mut World) -> Vec<(Pod, History)> {
    for job in pool.evictions.clearings.keys().copied().collect::<Vec<_>>() {
        pool.stop_clearing(job, world);
    }
    for gang in pool.queue.gangs().collect::<Vec<_>>() {
        pool.dismiss(gang, world);
    }
    let ids: Vec<PodId> = pool.queue.pods().map(|pending| pending.pod.id).collect();
    ids.into_iter().filter_map(|id| pool.leave(id, false, world)).collect()
}
