//! The invariants that tie the parts of the state together. Tests check them after every cycle.

use std::collections::BTreeSet;

use super::{State, health::closure};
use crate::engine::{
    cluster::NodeId,
    jobs::{PendingEviction, PendingPod, Place},
    model::PodId,
    order::{self, Turns},
    teams::Teams,
    view::PoolView,
};

impl State {
    pub fn check(&self) {
        self.check_nodes();
        self.check_calendar();
        self.check_pools();
        self.view().in_each_pool().for_each(|view| check_turns(&view));
    }

    /// A node holds the bound pods, the bookings and the placeholders, and nothing else.
    fn check_nodes(&self) {
        let bound = self.running.pods.iter().map(|(&pod, bound)| (bound.node, pod, true));
        let mut expected: BTreeSet<(NodeId, PodId, bool)> = bound.collect();
        let booked = |pod: PodId| Some((self.handoff.booking(pod)?.node, pod, false));
        expected.extend(self.waiting().filter_map(|(_, pod)| booked(pod.id)));
        expected.extend(self.gangs.placeholders().map(|(.., it)| (it.node, it.id, false)));
        for pending in self.pools.iter().flat_map(|pool| pool.evictions.pending.values()) {
            let ids = pending.job.members().map(|(_, pod)| PendingEviction::placeholder_for(pod));
            expected.extend(pending.nodes.iter().zip(ids).map(|(&node, id)| (node, id, false)));
        }
        let moves = self.pools.iter().flat_map(|pool| &pool.evictions.moves);
        expected.extend(moves.map(|it| (it.node, it.placeholder(), false)));
        let closed = self.health.records().filter(|&(node, _)| self.health.is_closed(node));
        expected.extend(closed.map(|(node, _)| (node, closure(), false)));
        let on =
            |node| self.cluster.occupants(node).iter().map(move |it| (node, it.pod, it.is_bound));
        assert_eq!((0..self.cluster.span()).flat_map(on).collect::<BTreeSet<_>>(), expected);
    }

    /// Each reserved node has one reservation, whose job waits and has nothing booked.
    fn check_calendar(&self) {
        let mut reserved = Vec::new();
        for view in self.view().in_each_pool() {
            for reservation in view.reservations() {
                let mut pods = view.queue.pending_of(reservation.job).peekable();
                assert!(pods.peek().is_some(), "{reservation:?} has outlasted its job");
                assert!(
                    pods.all(|it| !matches!(it.place, Place::Booked)),
                    "{reservation:?} is used"
                );
                for node in reservation.node_ids() {
                    assert_eq!(self.calendar.on(node).map(|it| it.job), Some(reservation.job));
                    reserved.push(node);
                }
            }
        }
        reserved.sort_unstable();
        assert_eq!(self.cluster.reserved().ones().collect::<Vec<_>>(), reserved);
    }

    /// The queues agree with the hand-off, and teams are charged only for what they hold.
    fn check_pools(&self) {
        for pool in &self.pools {
            for pending in pool.queue.pods() {
                let (id, name) = (pending.pod.id, &pending.pod.name);
                let is_booked = matches!(pending.place, Place::Booked);
                assert_eq!(is_booked, self.handoff.booking(id).is_some(), "{name}");
                let class = pending.key().and_then(|key| pool.queue.classes.get(key));
                let listed = class.and_then(|class| class.pods.get(&pending.history.arrival));
                assert_eq!(listed, pending.key().and(Some(&id)), "{name}");
                if let Some(need) = self.cluster.need(&pending.class.requests) {
                    let fitting = need.fitting();
                    assert!(
                        self.cluster.nodes().all(|(it, _)| fitting[it] == need.fits(it)),
                        "{name}"
                    );
                }
            }
            let keeping: Vec<PodId> =
                self.gangs.placeholders().map(|it| PodId::of(&it.0)).collect();
            for id in pool.teams.iter().flat_map(Teams::charged_pods) {
                let is_evicting = |it: &PendingPod| {
                    pool.evictions.pending.contains_key(&it.job()) || !pool.enforces()
                };
                let holds = self.is_bound(id)
                    || self.handoff.booking(id).is_some()
                    || pool.queue.get(id).is_some_and(is_evicting);
                assert!(holds || keeping.contains(&id), "a team is charged for nothing");
            }
        }
    }
}

/// Looking into lanes only when they come up gives the order that ranking every class does.
fn check_turns(view: &PoolView) {
    let mut turns = Turns::of(|_| true, view);
    let ranks: Vec<_> = std::iter::from_fn(|| turns.next(view, |_, _| true)).collect();
    assert_eq!(ranks.len(), view.queue.classes.iter().count());
    assert!(ranks.is_sorted_by(|a, b| a.0 >= b.0), "{ranks:?}");
    for (rank, key) in ranks {
        assert_eq!(order::rank(&key, view), Some(rank));
    }
}
