//! The order of a pool's waiting jobs, as it stands.

use std::collections::BinaryHeap;

use crate::engine::{order, view::PoolView};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Line {
    pub policy: String,
    /// How many jobs wait for their turn.
    pub jobs: usize,
    /// The UID of a pod of each of the first of those, in turn.
    pub head: Vec<String>,
}

impl Line {
    pub fn of(most: usize, view: &PoolView) -> Self {
        let open = view.queue.classes.all().filter(|(key, _)| !view.is_barred(key));
        let mut classes: Vec<_> = open.map(|(key, class)| (key, class.jobs())).collect();
        let jobs = classes.iter().map(|(_, jobs)| jobs.len()).sum();
        let count = classes.len();
        let mut next_of = |nth: usize| {
            let (key, jobs) = &mut classes[nth];
            let first = view.queue.pending_of(jobs.next()?).next()?;
            Some((order::rank_led_by(key, first, view), nth, &first.pod.uid))
        };
        let mut turns: BinaryHeap<_> = (0..count).filter_map(&mut next_of).collect();
        let head = std::iter::from_fn(|| {
            let (_, nth, uid) = turns.pop()?;
            turns.extend(next_of(nth));
            Some(uid.clone())
        });
        Self { policy: view.policy.name.clone(), jobs, head: head.take(most).collect() }
    }
}
