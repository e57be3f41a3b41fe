//! Following each gang that has changed through its life.
//!
//! ```text
//!            complete        capacity for all        all accepted
//! Gathering ──────────▶ Queued ────────────▶ Trying ──────────────▶ Started
//!                        ▲ ▲                  │ │
//!                        │ └── a booking ends ┘ │ refused again
//!                        └───── BackingOff ◀────┘
//! ```

mod assemble;
mod attempt;
mod observe;
mod placeholders;
mod started;

use std::sync::Arc;

use super::State;
use crate::engine::{
    jobs::{Gang, GangState, Part},
    model::{GroupId, Labels, PodClass, PodId, Selector},
    pool::PoolId,
};

impl State {
    pub(super) fn review_gangs(&mut self) {
        self.touch_gangs_on_changed_nodes();
        while let Some(id) = self.gangs.next_changed(self.now) {
            self.gangs.count_done(id, self.now);
            let policy = self.gangs.get(id).and_then(|gang| gang.policy.as_deref());
            let home = policy.filter(|_| self.leading).and_then(|name| self.pool_named(name));
            let mut state = GangState::Unmanaged;
            for pool in self.pool_ids() {
                if home == Some(pool) && self.pools[pool].enforces() {
                    state = self.advance(pool, id);
                } else {
                    self.dequeue_gang(pool, id);
                }
            }
            if state == GangState::Unmanaged {
                self.release_placeholders(id, |_| true);
                match home {
                    Some(pool) => self.observe_gang(pool, id),
                    None => {
                        self.gangs.get_mut(id).into_iter().for_each(|gang| gang.shortage = None);
                    }
                }
            }
            self.pool_ids().for_each(|pool| self.charge_placeholders(pool, id));
            let timer = self.gangs.get_mut(id).and_then(|gang| gang.enter(state, self.now));
            self.gangs.mark_reviewed(id, timer);
        }
    }

    pub(super) fn dequeue_gang(&mut self, pool: PoolId, gang: GroupId) {
        if self.pools[pool].queue.remove_gang(gang) {
            self.cancel_reservation(pool, gang.into());
            self.pools[pool].setbacks.forget(gang.into());
        }
    }

    /// Keeps a pod that joins a running gang in the gang's topology domain, if it requires one, and on
    /// its model of accelerator, if the pod's own rules allow that. An auxiliary pod may go anywhere.
    pub(super) fn confine(&self, pool: PoolId, class: &mut PodClass, gang: Option<&Gang>) {
        let (Some(gang), policy) = (gang, self.pools[pool].policy()) else { return };
        let on_their_way = gang.attempt.iter().flat_map(|attempt| &attempt.members);
        let booked = on_their_way.filter_map(|&pod| {
            Some((self.handoff.booking(pod)?.node, &*self.handoff.get(pod)?.requests))
        });
        let running = gang
            .running
            .iter()
            .filter_map(|(&pod, &(node, _))| Some((node, self.gangs.requests(pod)?)));
        let kept = gang.placeholders.iter().map(|it| (it.node, &*it.requests));
        let mut members = running.chain(booked).chain(kept).peekable();
        let first = members.peek().map(|&(node, _)| node);
        let accelerated = members.find(|(_, requests)| policy.pricing.has_accelerators(requests));
        let (node, model_label) =
            match (accelerated, policy.pricing.has_accelerators(&class.requests)) {
                (Some((node, _)), true) => (Some(node), policy.model_label.as_deref()),
                (None, false) => (first, None),
                _ => return,
            };
        let Some(node) = node else { return };
        let model_label = model_label.filter(|label| {
            let model = self.cluster.label(node, label);
            let mut allowed = self.cluster.nodes().filter(|(_, it)| class.placement.allows(it));
            model.is_some() && allowed.any(|(other, _)| self.cluster.label(other, label) == model)
        });
        let labels = gang.topology().into_iter().chain(model_label);
        let domain: Labels = labels
            .filter_map(|it| Some((it.into(), self.cluster.label(node, it)?.into())))
            .collect();
        if !domain.is_empty() {
            Arc::make_mut(&mut class.placement).selector.0.extend(Selector::equal_to(domain).0);
        }
    }

    /// Marks the gangs that changes to nodes since the last call may concern.
    fn touch_gangs_on_changed_nodes(&mut self) {
        let seen = std::mem::replace(&mut self.seen_by_gangs, self.cluster.revision());
        if self.gangs.iter().next().is_some() && self.cluster.opened_since(seen).next().is_some() {
            let was_edited = self.cluster.redefined_since(seen).next().is_some();
            self.gangs
                .touch_where(|it| it.seeks_room || (was_edited && !it.placeholders.is_empty()));
        }
    }

    fn advance(&mut self, pool: PoolId, id: GroupId) -> GangState {
        self.follow_attempt(pool, id);
        let state = match self.gangs.get(id) {
            Some(gang) if gang.has_started() || gang.starts_singly => self.keep_whole(pool, id),
            Some(Gang { attempt: Some(_), .. }) => GangState::Trying,
            _ => self.assemble(pool, id),
        };
        if !matches!(state, GangState::Queued | GangState::Trying) {
            self.dequeue_gang(pool, id);
        }
        if !matches!(state, GangState::Started | GangState::Trying) {
            self.pools[pool].untold.push(id.into());
        }
        state
    }

    /// Changes what a waiting pod is to its gang. One that is booked keeps its booking.
    fn set_part(&mut self, pool: PoolId, id: PodId, part: Part) {
        let Some(pending) = self.pools[pool].queue.get(id).filter(|it| it.part != part) else {
            return;
        };
        let (pod, profile, groups) = (pending.pod.clone(), pending.profile, pending.groups.clone());
        self.cancel_reservation(pool, id.into());
        if !matches!(part, Part::Member(_)) {
            self.count_arrival(pool, id);
        }
        self.pools[pool].queue.set_part(id, part);
        let class = self.class_of(pool, &pod);
        self.pools[pool].queue.update(pod, class, profile, groups);
        if self.handoff.booking(id).is_none() {
            self.enqueue(pool, id);
        }
    }
}
