//! Keeping ahead of kube-scheduler while it has a backlog.
//!
//! On a large cluster it spends most of its time searching for nodes, but it tries a nominated node
//! alone. So the pods that it will reach next are judged now, and told their node.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use super::{
    Case, Pool, Strategy,
    waiter::{State, Waiter},
};
use crate::engine::{Kind, Offer, PodId, Time, World, verdict::Judgement};

/// A search of fewer nodes costs less than the write that would save it.
const LONG_SEARCH: usize = 1000;
/// With fewer pods in line, kube-scheduler would get to them before the write does.
const SHORTEST_LINE: usize = 16;
/// Room is booked for no more pods than it gets through in a second or so.
const WINDOW: usize = 64;
/// This many pods in line, or calls in a short while, show that it has its hands full.
const BUSY: usize = 50;

/// What we can tell of kube-scheduler's own queue.
#[derive(Debug, Default)]
pub struct Line {
    /// In its order: by priority, then by arrival. Those that it has reached are dropped lazily.
    pods: BTreeMap<Place, InLine>,
    latest_calls: VecDeque<Time>,
    /// It stops searching once it has found some number of nodes, which is at least this.
    largest_offer: usize,
}

type Place = (Reverse<i32>, u64);

#[derive(Debug)]
struct InLine {
    id: PodId,
    judged: bool,
}

impl Line {
    pub fn join(&mut self, waiter: &Waiter) {
        self.pods.insert(place(waiter), InLine { id: waiter.pod.id, judged: false });
    }

    pub fn leave(&mut self, waiter: &Waiter) {
        self.pods.remove(&place(waiter));
    }

    pub fn inherit(&mut self, old: &Self) {
        self.largest_offer = old.largest_offer;
    }

    pub fn note_call(&mut self, offer: Offer, now: Time) {
        if let Offer::Only(nodes) = offer {
            self.largest_offer = self.largest_offer.max(nodes.len());
        }
        self.latest_calls.truncate(BUSY - 1);
        self.latest_calls.push_front(now);
    }
}

fn place(waiter: &Waiter) -> Place {
    (Reverse(waiter.pod.priority), waiter.history.arrival)
}

impl Pool {
    /// Whether a pod that has not come for its room `within` that time may still be in line,
    /// behind new pods or behind retries of held ones.
    pub(super) fn is_scheduler_busy(&self, within: Duration, now: Time) -> bool {
        self.queue.unasked() >= BUSY
            || self.line.latest_calls.get(BUSY - 1).is_some_and(|&call| now <= call + within)
    }

    pub(super) fn look_ahead(&mut self, world: &mut World) {
        let adaptive = matches!(self.strategy, Strategy::Adaptive(_));
        if world.cluster.span() < LONG_SEARCH || !adaptive || !self.enforces() {
            return;
        }
        for id in self.next_in_line() {
            // kube-scheduler would not weigh a pod's preferences if it tried one node alone.
            let Some(waiter) = self.waiters.get(&id).filter(|it| !it.pod.has_preferences) else {
                continue;
            };
            if !matches!(waiter.state, State::Queued(_))
                || !self.is_long_search(&waiter.kind, world)
            {
                continue;
            }
            let (kind, pass) = (waiter.kind.clone(), self.pass_of(id, world));
            let case = Case { kind: &kind, pass, rank_all: false };
            if let Judgement::Admit { nodes, .. } = self.judge(case, None, world) {
                self.book_and_nominate(id, nodes[0].0, false, world);
            }
        }
    }

    /// Takes back the room booked for pods in line below this priority, and says if there was any.
    pub(super) fn make_way(&mut self, priority: i32, world: &mut World) -> bool {
        let is_behind = |id: &PodId| {
            let waiter = self.waiters.get(id).filter(|it| it.booking().is_some_and(|it| !it.exact));
            waiter.is_some_and(|it| it.history.is_in_line() && it.kind.priority < priority)
        };
        let behind: Vec<PodId> = self.unclaimed.iter().copied().filter(is_behind).collect();
        for &id in &behind {
            self.return_to_line(id, world);
        }
        !behind.is_empty()
    }

    /// Undoes a booking of which kube-scheduler knows nothing yet. The pod is judged when it is reached.
    pub(super) fn return_to_line(&mut self, id: PodId, world: &mut World) {
        self.enqueue(id, world);
        self.let_go(id, world);
    }

    /// The fewer nodes fit, the further kube-scheduler must go to find its number.
    fn is_long_search(&self, kind: &Kind, world: &World) -> bool {
        let Some(need) = world.cluster.need(&kind.requests) else { return false };
        let fitting = self.scope.options(kind).ones().filter(|&node| need.fits(node)).count();
        self.line.largest_offer * world.cluster.span() >= LONG_SEARCH * fitting
    }

    /// The pods that have come into the window since the last call.
    fn next_in_line(&mut self) -> Vec<PodId> {
        let (mut reached, mut window) = (Vec::new(), Vec::new());
        for (&place, pod) in &mut self.line.pods {
            match self.waiters.get(&pod.id).map(|waiter| &waiter.history) {
                Some(history) if history.is_in_line() => window.push(pod),
                _ => reached.push(place),
            }
            if window.len() == WINDOW {
                break;
            }
        }
        let is_long = window.len() >= SHORTEST_LINE;
        let entered = window
            .into_iter()
            .filter(|_| is_long)
            .filter_map(|pod| (!std::mem::replace(&mut pod.judged, true)).then_some(pod.id));
        let entered = entered.collect();
        for place in reached {
            self.line.pods.remove(&place);
        }
        entered
    }
}
