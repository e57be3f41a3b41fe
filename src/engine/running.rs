//! The bound pods of every scheduler, and what each counts for under its policy.

use std::{collections::HashMap, sync::Arc, time::Duration};

use rustc_hash::FxHashMap;

use super::{
    cluster::{NodeId, PodOnNode, Run},
    forecast::RunRecord,
    gangs::Transfer,
    health::Placed,
    model::{Guess, Pod, PodId, Policy, Source, Time},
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
    run_record: RunRecord,
    run: Run,
    source: Source,
    /// When we placed it. Unset for a pod that came with its node, or before we did.
    placed: Option<Time>,
    /// When it was first seen to run.
    running_since: Option<Time>,
}

impl Bound {
    fn pool<'p>(&self, pools: &'p mut Pools) -> Option<&'p mut Pool> {
        pools.named(&self.share.as_ref()?.policy.name)
    }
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

    /// Where and when we placed a pod that is still bound.
    pub fn placed(&self, id: PodId) -> Option<Placed> {
        let Bound { node, share } = self.pods.get(&id)?;
        let share = share.as_ref()?;
        Some(Placed { source: share.source, node: *node, at: share.placed? })
    }

    pub fn has_run_for(&self, id: PodId, time: Duration, now: Time) -> bool {
        let since = self.pods.get(&id).and_then(|bound| bound.share.as_ref()?.running_since);
        since.is_some_and(|since| since + time <= now)
    }

    /// The policies' pods that have been running for at least this long.
    pub fn survivors(&self, time: Duration, now: Time) -> impl Iterator<Item = Placed> {
        self.pods.values().filter_map(move |Bound { node, share }| {
            let share = share
                .as_ref()
                .filter(|it| it.running_since.is_some_and(|since| since + time <= now))?;
            Some(Placed {
                source: share.source,
                node: *node,
                at: share.placed.unwrap_or(share.run_record.started),
            })
        })
    }

    /// Says that a pod which has just been counted was bound on our word.
    pub fn mark_placed(&mut self, id: PodId, now: Time) {
        if let Some(share) = self.pods.get_mut(&id).and_then(|bound| bound.share.as_mut()) {
            share.placed = Some(now);
        }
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
        let (pool, gang) =
            (ours.then(|| pools.selecting(pod)).flatten(), world.gangs.id_of(pod.id));
        let groups = pool.as_ref().map(|it| it.policy().groups_of(pod, gang)).unwrap_or_default();
        let share = pool.map(|pool| self.count(pod, node, pool, world));
        self.uncovered += usize::from(share.is_none());
        let unknown = || Run::new(pod.started.unwrap_or(world.now), Guess::default(), None);
        let run = share.as_ref().map_or_else(unknown, |share| share.run);
        let requests = share
            .as_ref()
            .map_or_else(|| pod.requests.clone(), |it| it.policy.counted(&pod.requests));
        let occupant =
            PodOnNode { pod: pod.id, requests, groups, transient: ours, is_bound: true, run };
        world.cluster.occupy(node, occupant);
        world.anti_affinities.set(pod, node);
        let policy = share.as_ref().map(|share| share.policy.clone());
        if let Some(before) = self.pods.insert(pod.id, Bound { node, share }) {
            let has_moved = |old: &&mut Pool| policy.is_none_or(|it| it.name != old.policy().name);
            if let Some(old) = before.pool(pools).filter(has_moved) {
                old.note_end(pod.id, world.now);
            }
            self.discount(before.share, false, pools, world);
        }
    }

    /// For a bound pod that has joined or left a gang.
    pub fn regroup(&self, Transfer { pod, from, to }: Transfer, world: &mut World) {
        let Some(&Bound { node, ref share }) = self.pods.get(&pod) else { return };
        if let Some((gang, share)) = world.gangs.of_mut(pod).zip(share.as_ref()) {
            gang.home.get_or_insert_with(|| share.policy.name.clone());
        }
        if let Some(occupant) =
            world.cluster.occupants(node).iter().find(|occupant| occupant.pod == pod)
        {
            let groups = occupant.groups.iter().copied().filter(|&group| Some(group) != from);
            world
                .cluster
                .occupy(node, PodOnNode { groups: groups.chain(to).collect(), ..occupant.clone() });
        }
    }

    pub fn end(&mut self, id: PodId, pools: &mut Pools, world: &mut World) {
        if let Some(bound) = self.pods.remove(&id) {
            world.cluster.leave(bound.node, id);
            world.handoff.note_end(bound.node, world.now);
            world.health.note_end(id, bound.node, world.now);
            self.ends += 1;
            world.anti_affinities.remove(id);
            // An evicted run says nothing of how long its job would have taken.
            let was_evicted = bound.pool(pools).is_some_and(|pool| pool.note_end(id, world.now));
            self.discount(bound.share, !was_evicted, pools, world);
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
        let known = self.pods.get(&pod.id).and_then(|bound| bound.share.as_ref());
        let started = known.map(|it| it.run_record.started).or(pod.started).unwrap_or(world.now);
        let run_record = RunRecord {
            profile: pool.profile_of(pod, world),
            weight: 1.0 / world.gangs.size_of_job(pod.id) as f64,
            started: started.min(world.now),
        };
        let run = known.filter(|it| it.run_record.profile == run_record.profile).map_or_else(
            || pool.planner.run_of(&run_record.profile, run_record.started, world.now),
            |known| known.run,
        );
        let placed = known.and_then(|known| known.placed);
        let running_since =
            known.and_then(|known| known.running_since).or(pod.is_running.then_some(world.now));
        pool.note_run(pod, node, run_record.started, world);
        let (policy, planner) = (pool.policy().clone(), &mut pool.planner);
        planner.forecast.start_run(&run_record, world.now);
        planner.refresh(&world.cluster);
        planner.scope.learn_dimensions(&policy.counted(&pod.requests), &world.cluster);
        let class = policy.class_of(pod);
        let value = class.value.0 * planner.scope.factor(&class, node);
        *self.values.entry(policy.name.clone()).or_default() += value;
        Share { policy, value, run_record, run, source: pod.source(), placed, running_since }
    }

    fn discount(&mut self, share: Option<Share>, ended: bool, pools: &mut Pools, world: &World) {
        let Some(Share { policy, value, run_record, .. }) = share else {
            self.uncovered -= 1;
            return;
        };
        if let Some((pool, sum)) = pools.named(&policy.name).zip(self.values.get_mut(&policy.name))
        {
            let forecast = &mut pool.planner.forecast;
            forecast.stop_run(&run_record, ended, world.now);
            // Rounding errors would otherwise pile up for ever.
            *sum = if forecast.runs.alive() == 0 { 0.0 } else { *sum - value };
        }
    }
}
