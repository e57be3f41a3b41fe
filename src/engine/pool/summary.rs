//! A policy's state in a few numbers, for its status and metrics.

use std::sync::Arc;

use super::{Pool, Strategy, queue::Fit, waiter::State};
use crate::engine::{
    Kind, Memory, Policy, Reason, Time, World, adaptive::Plan, epoch::EpochSummary, is_extended,
    stranded::Appetite,
};

const KINDS_REMEMBERED: usize = 24;

#[derive(Debug, Clone)]
pub struct Summary {
    pub policy: Arc<Policy>,
    pub nodes: usize,
    pub room: Vec<RoomSummary>,
    pub running: usize,
    pub running_value: f64,
    pub waiting: usize,
    pub held: usize,
    pub oldest_hold: Option<Time>,
    /// Pods that fit and are past their deadline. There should be none.
    pub overdue: usize,
    pub draining: Vec<String>,
    pub epoch: Option<EpochSummary>,
    /// Whether Adaptive's plan has more demand than room.
    pub contended: bool,
    pub memory: Option<Memory>,
    pub counters: Counters,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RoomSummary {
    pub resource: String,
    pub allocatable: u64,
    pub free: u64,
    pub stranded: u64,
}

/// Totals since the policy was first seen.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Counters {
    pub placed: u64,
    pub held: u64,
    pub passed: u64,
    pub would_place: u64,
    pub would_hold: u64,
    pub would_hold_value: f64,
}

impl Counters {
    pub(super) fn observe(&mut self, placed: bool, value: f64) {
        if placed {
            self.would_place += 1;
        } else {
            self.would_hold += 1;
            self.would_hold_value += value;
        }
    }
}

impl Pool {
    pub fn summary(&self, world: &World) -> Summary {
        let held = || {
            let is_hold = |told| matches!(told, Reason::Sampled | Reason::Refused | Reason::Outbid);
            self.waiters.values().filter(move |waiter| waiter.told().is_some_and(is_hold))
        };
        let kept_out = |state: &State| match state {
            State::Queued(key) => self.queue.cohorts.get(key).is_some_and(|it| it.fit == Fit::Held),
            state => matches!(state, State::InEpoch),
        };
        let (epoch, contended) = match &self.strategy {
            Strategy::Proven(epochs) => (Some(epochs.summary(&self.scope)), false),
            Strategy::Adaptive(adaptive) => {
                (None, self.is_contested(world.now) && adaptive.plan().is_some_and(Plan::is_short))
            }
        };
        Summary {
            policy: self.policy().clone(),
            nodes: self.scope.nodes.count_ones(..),
            room: self.scope.dimensions.iter().map(|resource| self.room(resource, world)).collect(),
            running: self.forecast.runs.alive(),
            running_value: self.running_value.max(0.0),
            waiting: self.waiters.len(),
            held: held().count(),
            oldest_hold: held().filter_map(|waiter| waiter.history.held_since).min(),
            overdue: (self.waiters.values())
                .filter(|it| {
                    kept_out(&it.state) && self.deadline(it).is_some_and(|at| at < world.now)
                })
                .count(),
            draining: self.drains.keys().map(|&node| world.cluster.name(node).to_owned()).collect(),
            epoch,
            contended,
            memory: self.forecast.memory(KINDS_REMEMBERED, world.now),
            counters: self.counters,
        }
    }

    fn room(&self, resource: &str, world: &World) -> RoomSummary {
        let cluster = &world.cluster;
        let recent = self.forecast.recent().take(256).map(|kind: &Arc<Kind>| &*kind.requests);
        let appetite = is_extended(resource).then(|| Appetite::of(resource, recent));
        let mut room =
            RoomSummary { resource: resource.into(), allocatable: 0, free: 0, stranded: 0 };
        let Some(column) = cluster.column(resource) else { return room };
        for node in self.scope.nodes.ones() {
            let free = |name: &str| cluster.column(name).map_or(0, |column| column.free(node));
            room.allocatable = room.allocatable.saturating_add(column.capacity[node]);
            room.free = room.free.saturating_add(column.free(node));
            room.stranded =
                room.stranded.saturating_add(appetite.as_ref().map_or(0, |it| it.stranded(free)));
        }
        room
    }
}
