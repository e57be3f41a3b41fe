//! Draining a node for a valuable pod that fits nowhere. Nothing is evicted: pods of lower rank
//! stay off the node until enough of those on it have ended.

use std::time::Duration;

use super::{
    Pool, Strategy,
    drain_choice::Candidate,
    queue::{CohortKey, Fit},
    waiter::State,
};
use crate::engine::{PodId, Standing, Time, World, cluster::NodeId};

/// No drain waits longer than this for progress, unless `maxHold` is longer still.
pub const LONGEST_STALL: Duration = Duration::from_hours(6);
const SHORTEST_STALL: Duration = Duration::from_mins(1);
/// In mean run times. Starting afresh on a node with eight pods would take about as long.
const STALL_IN_RUNS: u64 = 3;

#[derive(Debug)]
pub struct Drain {
    pub pod: PodId,
    pub pays: bool,
    least_shortfall: f64,
    gives_up: Time,
}

impl Pool {
    pub(super) fn is_draining_for(&self, id: PodId) -> bool {
        self.drains.values().any(|drain| drain.pod == id)
    }

    pub(super) fn stop_draining_for(&mut self, id: PodId, world: &mut World) {
        if let Some((&node, _)) = self.drains.iter().find(|(_, drain)| drain.pod == id) {
            self.stop_drain(node, world);
        }
    }

    pub(super) fn next_drain_alarm(&self) -> Option<Time> {
        self.drains.values().map(|drain| drain.gives_up).min()
    }

    /// Gives up the drains that have stalled or can no longer succeed.
    pub(super) fn review_drains(&mut self, world: &mut World) {
        if self.drains.is_empty()
            || (world.cluster.revision() == self.seen.revision
                && self.next_drain_alarm() > Some(world.now))
        {
            return;
        }
        let (patience, mut surplus) =
            (self.drain_patience(), self.drains.len().saturating_sub(self.most_drains()));
        let mut failed = Vec::new();
        for (&node, drain) in &mut self.drains {
            let waiter =
                self.waiters.get(&drain.pod).filter(|it| self.scope.options(&it.kind)[node]);
            let need = waiter.and_then(|waiter| world.cluster.need(&waiter.kind.requests));
            match need.filter(|need| need.is_attainable(node)).map(|need| need.shortfall(node)) {
                Some(shortfall) if surplus == 0 && shortfall < drain.least_shortfall => {
                    (drain.least_shortfall, drain.gives_up) = (shortfall, world.now + patience);
                }
                Some(_) if surplus == 0 && world.now < drain.gives_up => {}
                _ => {
                    failed.push((node, drain.gives_up <= world.now));
                    surplus = surplus.saturating_sub(1);
                }
            }
        }
        for (node, stalled) in failed {
            self.stop_drain(node, world);
            if stalled {
                world.cluster.forbid_drain(node, world.now + patience);
            }
        }
    }

    /// Finds nodes for the pods of highest rank that fit nowhere.
    pub(super) fn start_drains(&mut self, world: &mut World) {
        if !std::mem::take(&mut self.seen.drains_wanted) || self.most_drains() == 0 {
            return;
        }
        let wanting = self.queue.cohorts.iter_mut().rev().filter_map(|(key, cohort)| {
            let stuck =
                matches!(cohort.fit, Fit::Nowhere | Fit::OnDrainedNodes) && key.alone.is_none();
            (stuck && !std::mem::replace(&mut cohort.drains_sought, true)).then(|| key.clone())
        });
        for key in wanting.collect::<Vec<_>>() {
            if !self.make_way_for_drain(&key, false, world) {
                return;
            }
            let pods =
                self.queue.cohorts.get(&key).into_iter().flat_map(|cohort| cohort.pods.values());
            let is_trusted = |id: &&PodId| {
                self.waiters.get(id).is_some_and(|it| it.history.no_drain_until <= Some(world.now))
            };
            let pods: Vec<PodId> = pods
                .filter(is_trusted)
                .take(self.most_drains())
                .copied()
                .filter(|&id| !self.is_draining_for(id))
                .collect();
            if pods.is_empty() {
                continue;
            }
            let mut candidates = self.nodes_to_drain(&key, world).into_iter();
            for id in pods {
                let found = candidates.find(|it| it.pays || self.may_drain_at_a_loss());
                let Some(Candidate { node, shortfall, pays, .. }) = found else { break };
                if !self.make_way_for_drain(&key, true, world) {
                    break;
                }
                let gives_up = world.now + self.drain_patience();
                self.drains
                    .insert(node, Drain { pod: id, pays, least_shortfall: shortfall, gives_up });
                world.cluster.set_drained_for(node, Some(key.kind.clone()));
                self.tell(
                    id,
                    Standing::Draining { node: world.cluster.name(node).to_owned() },
                    world,
                );
            }
        }
    }

    pub(super) fn seek_drains_again(&mut self) {
        self.queue.cohorts.values_mut().for_each(|cohort| cohort.drains_sought = false);
        self.seen.drains_wanted = true;
    }

    /// Whether another drain is allowed, if need be in the place of one of lower rank.
    fn make_way_for_drain(&mut self, key: &CohortKey, displace: bool, world: &mut World) -> bool {
        if self.drains.len() < self.most_drains() {
            return true;
        }
        let ranks = self
            .drains
            .keys()
            .filter_map(|&node| Some((world.cluster.drained_for(node)?.rank(), node)));
        let lowest = ranks.min().filter(|&((priority, _), _)| priority < key.kind.priority);
        if let Some((_, node)) = lowest.filter(|_| displace) {
            self.stop_drain(node, world);
        }
        lowest.is_some()
    }

    fn stop_drain(&mut self, node: NodeId, world: &mut World) {
        if let Some(drain) = self.drains.remove(&node) {
            world.cluster.set_drained_for(node, None);
            if self.waiters.get(&drain.pod).is_some_and(|it| matches!(it.state, State::Queued(_))) {
                self.untold.push(drain.pod);
            }
            self.seek_drains_again();
        }
    }

    pub(super) fn most_drains(&self) -> usize {
        let policy = self.policy();
        if policy.max_hold.is_zero() || matches!(self.strategy, Strategy::Proven(_)) {
            return 0;
        }
        // In floats 0.1 * 30 is just over 3.
        (policy.max_drain_share * self.scope.nodes.count_ones(..) as f64 * (1.0 - 1e-12)).ceil()
            as usize
    }

    fn drain_patience(&self) -> Duration {
        let mean_run = self.forecast.runs.mean().unwrap_or_default().as_secs();
        let stall = Duration::from_secs(mean_run.saturating_mul(STALL_IN_RUNS));
        stall.clamp(SHORTEST_STALL, LONGEST_STALL).max(self.policy().max_hold)
    }
}
