//! What we can tell of kube-scheduler's own queue.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use crate::engine::model::{Offer, PodId, Time};

/// With fewer pods in line, kube-scheduler would get to them before a write does.
const SHORTEST_LINE: usize = 16;
/// It gets through about this many pods in a second.
const WINDOW: usize = 64;
/// This many pods in line, or calls in a short while, show that it has its hands full.
const BUSY: usize = 50;

#[derive(Debug, Default)]
pub struct Line {
    /// In its order: by priority, then by arrival. Those that it has reached are dropped lazily.
    pods: BTreeMap<(Reverse<i32>, u64), InLine>,
    latest_calls: VecDeque<Time>,
    /// It stops searching once it has found some number of nodes, which is at least this.
    pub largest_offer: usize,
}

#[derive(Debug)]
struct InLine {
    id: PodId,
    announced: bool,
}

impl Line {
    pub fn join(&mut self, id: PodId, priority: i32, arrival: u64) {
        self.pods.insert((Reverse(priority), arrival), InLine { id, announced: false });
    }

    pub fn leave(&mut self, priority: i32, arrival: u64) {
        self.pods.remove(&(Reverse(priority), arrival));
    }

    pub fn note_call(&mut self, offer: Offer, now: Time) {
        if let Offer::Only(nodes) = offer {
            self.largest_offer = self.largest_offer.max(nodes.len());
        }
        self.latest_calls.truncate(BUSY - 1);
        self.latest_calls.push_front(now);
    }

    /// Whether a pod that has not come for its room `within` that time may still be in line,
    /// behind new pods or behind retries of held ones.
    pub fn is_busy(&self, unasked: usize, within: Duration, now: Time) -> bool {
        unasked >= BUSY || self.latest_calls.get(BUSY - 1).is_some_and(|&call| now <= call + within)
    }

    /// The pods that have come near the head of a long line since the last call.
    pub fn take_next(&mut self, is_in_line: impl Fn(PodId) -> bool) -> Vec<PodId> {
        let (mut reached, mut window) = (Vec::new(), Vec::new());
        for (&place, pod) in &mut self.pods {
            if is_in_line(pod.id) {
                window.push(pod);
            } else {
                reached.push(place);
            }
            if window.len() == WINDOW {
                break;
            }
        }
        let is_long = window.len() >= SHORTEST_LINE;
        let entered = (window.into_iter().filter(|_| is_long))
            .filter_map(|pod| (!std::mem::replace(&mut pod.announced, true)).then_some(pod.id))
            .collect();
        for place in reached {
            self.pods.remove(&place);
        }
        entered
    }
}
