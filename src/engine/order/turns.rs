//! Job classes in the order of their turns, ranked only as far as a step gets.
//!
//! Most steps are done after a few turns, or soon want none of the rest. So a lane stands in line
//! with the best rank that any of its classes could have, and is looked into when that comes up.

use std::{collections::BinaryHeap, sync::Arc};

use rustc_hash::FxHashSet;

use super::rank::{QueueRank, best_in, rank, rank_led_by};
use crate::engine::{
    jobs::{ClassKey, JobClass, Lane},
    view::PoolView,
};

/// It borrows nothing, so jobs may start between two turns.
#[derive(Debug)]
pub struct Turns {
    lanes: BinaryHeap<(QueueRank, Lane)>,
    classes: BinaryHeap<(QueueRank, Arc<ClassKey>)>,
}

impl Turns {
    /// The turns of the lanes that pass a test.
    pub fn of(is_wanted: impl Fn(Lane) -> bool, view: &PoolView) -> Self {
        let reserving = view.reservations().take_while(|_| view.pool.teams.is_some());
        let reserving: FxHashSet<u64> = reserving.map(|it| it.namespace).collect();
        let lanes = view.queue.classes.lanes().filter(|&lane| is_wanted(lane));
        let ranked = |lane: Lane| (best_in(lane, reserving.contains(&lane.namespace), view), lane);
        Self { lanes: lanes.map(ranked).collect(), classes: BinaryHeap::new() }
    }

    /// The next class, and the rank with which it has stood in line. `is_wanted` is asked about each
    /// class once, no later than its turn.
    pub fn next(
        &mut self,
        view: &PoolView,
        mut is_wanted: impl FnMut(&Arc<ClassKey>, &JobClass) -> bool,
    ) -> Option<(QueueRank, Arc<ClassKey>)> {
        while let Some(&(best, lane)) = self.lanes.peek()
            && self.classes.peek().is_none_or(|&(first, _)| first <= best)
        {
            self.lanes.pop();
            let wanted = view.queue.classes.in_lane(lane).filter(|(key, it)| is_wanted(key, it));
            self.classes.extend(wanted.filter_map(|(key, class)| {
                Some((rank_led_by(key, view.queue.get(class.first()?)?, view), key.clone()))
            }));
        }
        self.classes.pop()
    }

    /// Puts a class in line by its present rank, if it has a job left.
    pub fn join(&mut self, key: Arc<ClassKey>, view: &PoolView) {
        self.classes.extend(rank(&key, view).map(|rank| (rank, key)));
    }
}
