//! Carrying out decisions, and handing the caller its part of them.

use std::borrow::Cow;

use super::State;
use crate::engine::{
    cluster::NodeId,
    decision::Decision,
    evaluation::Evaluation,
    handoff::Booking,
    jobs::{ClassKey, Fit, JobId},
    model::{Output, PodId, PodStatus, Reason, StatusUpdate},
    placement,
    pool::PoolId,
};

impl State {
    /// Carries out the decisions in order.
    pub(in crate::engine) fn carry_out(&mut self, decisions: impl IntoIterator<Item = Decision>) {
        for decision in decisions {
            self.decide(decision);
        }
    }

    pub(in crate::engine) fn decide(&mut self, decision: Decision) {
        match decision {
            Decision::Start { pool, job, nodes } => self.start(pool, job, &nodes),
            Decision::Wait { pool, class, evaluation } => {
                self.keep_waiting(pool, &class, evaluation);
            }
            Decision::Reserve { pool, reservations, needs } => {
                self.reserve(pool, reservations, needs);
            }
            Decision::ChargeIdling { pool, idling } => {
                self.pools[pool].setbacks.budget.measure(&idling, self.now);
            }
            Decision::Evict { pool, job, nodes, victims, takes_back } => {
                self.evict(pool, job, nodes, &victims, takes_back);
            }
            Decision::ShowStanding { pool, pod, standing } => {
                self.show_standing(pool, pod, standing);
            }
            Decision::Clear { pool, window, victims } => self.clear(pool, window, &victims),
            Decision::EndMove { pool, victim } => self.end_move(pool, victim),
            Decision::EndEviction { pool, job } => self.end_eviction(pool, job),
            Decision::PostponeEviction { pool, until } => {
                self.pools[pool].evictions.look_again_at(until);
            }
            Decision::DropPlaceholder { gang, placeholder } => {
                self.drop_placeholder(gang, placeholder);
            }
            Decision::Requeue { pod, cause } => self.requeue(pod, cause),
            Decision::HandOff { pod, step } => self.hand_off(pod, step),
            Decision::Tell { pool, pod, status } => self.post(pool, pod, status, |_| {}),
            Decision::NoteEstimates { pool, renewals, signs } => {
                self.statuses.renewals.extend(renewals);
                for (pod, signs) in signs {
                    self.pools[pool].forecast.starts.note(pod, signs, self.now);
                }
            }
            Decision::ReviewNode { node, change } => self.change_health(node, change),
            Decision::Count { pool, verdict } => self.pools[pool].counters.count(&verdict),
            Decision::Observe { pool, pod, would_place } => self.observe(pool, pod, would_place),
        }
    }

    pub(in crate::engine) fn take_output(&mut self) -> Output {
        let wanted_kinds = std::mem::take(&mut self.gangs.owners.wanted);
        Output { wanted_kinds, ..std::mem::take(&mut self.output) }
    }

    pub(in crate::engine) fn take_updates(&mut self) -> Vec<StatusUpdate> {
        std::mem::take(&mut self.output.updates)
    }

    /// Books a node for each member of a queued job, and has kube-scheduler come for them.
    fn start(&mut self, pool: PoolId, id: JobId, nodes: &[NodeId]) {
        let Some(job) = self.pools[pool].queue.job(id).map(Cow::into_owned) else { return };
        let reservation = self.calendar.get(id).cloned();
        let is_guaranteed =
            nodes.first().is_some_and(|&node| self.is_guaranteed_on(pool, id, node));
        self.cancel_reservation(pool, id);
        self.free_nodes_kept_for(pool, id);
        for ((_, pod), &node) in job.members().zip(nodes).filter(|((set, _), _)| !set.is_absent) {
            let was_reserved = reservation.as_ref().is_some_and(|it| it.nodes.contains_key(&node));
            self.book(
                pool,
                pod,
                Booking { is_guaranteed, was_reserved, ..Booking::on(node, self.now) },
            );
            self.wake(pool, pod);
        }
        self.begin_attempt(pool, job, nodes);
    }

    /// Records why the jobs of a class do not start. If they are held, their clocks start.
    fn keep_waiting(&mut self, pool: PoolId, key: &ClassKey, evaluation: Evaluation) {
        let fit = match evaluation {
            Evaluation::NoRoom => Fit::Nowhere,
            Evaluation::Barred => Fit::Barred,
            Evaluation::NodeReserved => Fit::OnReservedNodes,
            Evaluation::Withheld | Evaluation::Outbid(_) => Fit::Held,
            // Starting other jobs has changed the picture in their favour.
            Evaluation::Admit { .. } => Fit::Unknown,
        };
        let classes = &mut self.pools[pool].queue.classes;
        let was_barred = classes.get(key).is_some_and(|class| class.fit == Fit::Barred);
        classes.reservations_wanted |= was_barred != (fit == Fit::Barred);
        let mut held = classes.record(key, fit);
        let status = placement::hold_status(key, evaluation);
        if status.is_none() && fit == Fit::Held {
            // An epoch tells its own pods, but not those that their terms had taken out of it.
            held.retain(|&pod| self.statuses.reason(pod).is_some_and(Reason::is_bound_by_terms));
            for pod in held {
                self.tell(pool, pod, PodStatus::waits(Reason::Withheld));
            }
            return;
        }
        let Some(status) = status else { return };
        let view = self.in_pool(pool);
        let reserving = view.reservations().filter(|it| view.queue.key_of_job(it.job) == Some(key));
        held.extend(reserving.flat_map(|it| view.queue.pods_of(it.job)));
        let with_job = |pod: PodId| Some((pod, view.queue.get(pod)?.job()));
        for (pod, job) in held.into_iter().filter_map(with_job).collect::<Vec<_>>() {
            self.pools[pool].queue.hold(pod, self.now);
            // A job that is held from another's node goes on waiting for its own.
            if self.calendar.get(job).is_none_or(|it| it.is_met(&self.cluster)) {
                self.cancel_reservation(pool, job);
                self.tell(pool, pod, status.clone());
            }
        }
    }
}
