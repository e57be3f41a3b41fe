//! Answering kube-scheduler's filter call: whether a pod may start, and on which nodes.

use crate::engine::{
    cluster::NodeSet,
    cycle::{Cycle, rival},
    decision::{Cause, Decision, Step},
    handoff::Stage,
    jobs::Fit,
    model::{Offer, Pod, PodId, Reason, Verdict},
    placement::{self, ByShape, Choice},
    pool::PoolId,
    report,
    state::State,
};

/// One filter call about a pod that waits in a pool.
struct Call<'a> {
    pod: PodId,
    pool: PoolId,
    /// The offered nodes that are the policy's. Unset, the pod may use any that its rules allow.
    offered: Option<&'a NodeSet>,
    state: &'a mut State,
}

pub fn filter(pod: &Pod, offer: Offer, cycle: &mut Cycle, state: &mut State) -> Verdict {
    if state.awaits_claims(pod) {
        return Verdict::Hold;
    }
    let Some(progress) = state.meet(pod) else { return Verdict::Pass };
    // Capacity that has just come free goes to the waiting jobs first.
    cycle.run(state);
    let Some(pool) = state.pool_of(pod.id) else { return Verdict::Pass };
    let ticket = state.view().handoff.get(pod.id);
    let is_first_call = ticket.is_none_or(|ticket| ticket.is_in_line() || ticket.is_gated);
    let offered = state.hear_filter_call(pool, pod.id, progress, offer);
    // What the call shows may be news for the rest of the pod's job.
    if state.view().gangs.has_changes() {
        cycle.run(state);
    }
    let Some(pool) = state.pool_of(pod.id) else { return Verdict::Pass };
    let mut call = Call { pod: pod.id, pool, offered: offered.as_ref(), state };
    let verdict = if call.state.in_pool(pool).pool.enforces() {
        // A binding that fails by itself must not earn the pod a fresh attempt.
        call.enforce(progress.backs_off && !progress.binding_failed)
    } else {
        call.observe(is_first_call)
    };
    state.decide(Decision::Count { pool, verdict: verdict.clone() });
    verdict
}

impl Call<'_> {
    fn enforce(&mut self, follows_an_error: bool) -> Verdict {
        let (pod, view) = (self.pod, self.state.in_pool(self.pool));
        let (waits_for_others, is_booked) =
            (view.queue.waits_for_others(pod), view.handoff.booking(pod).is_some());
        // Held pods are retried after every binding in the cluster, so this has to be cheap.
        if view.queue.is_in_epoch(pod)
            || (waits_for_others && !is_booked)
            || (view.queue.fit_of(pod) == Some(Fit::Held) && view.is_in_its_class(pod))
        {
            self.step(Step::Park);
            return Verdict::Hold;
        }
        // Once the pod is held, kube-scheduler frees its claim and allocates it anew.
        if self.state.shares_devices_by_mistake(pod, None) {
            self.step(Step::Park);
            self.state.decide(Decision::Requeue { pod, cause: Cause::NodeChanged });
            return Verdict::Hold;
        }
        // A denied permit is an error to kube-scheduler, whose backoff doubles with each in a row
        // while the other pods' bookings idle. One hold ends the row.
        if waits_for_others && follows_an_error && view.has_bind_verb {
            self.step(Step::Park);
            self.step(Step::Wake);
            return Verdict::Hold;
        }
        let choice = if waits_for_others {
            placement::move_booking(pod, self.offered, &view).map(|node| vec![(node, 10)])
        } else {
            self.choose()
        };
        if let Some(choice) = choice {
            return self.pass(choice);
        }
        let offered = self.offered.filter(|_| !waits_for_others);
        let view = self.state.in_pool(self.pool);
        if let Some(uncounted) =
            offered.and_then(|offered| placement::uncounted(pod, offered, &view))
        {
            self.step(Step::LetGo);
            return Verdict::Place(uncounted);
        }
        self.hold();
        Verdict::Hold
    }

    fn observe(&mut self, is_first_call: bool) -> Verdict {
        let (pod, pool) = (self.pod, self.pool);
        if is_first_call && self.state.in_pool(pool).pool.adaptive().is_some() {
            let would_place = !self.state.view().gangs.is_observed_with_others(pod) && {
                self.leave_the_line();
                placement::choose(pod, self.offered, &self.state.in_pool(pool)).is_some()
            };
            self.state.decide(Decision::Observe { pool, pod, would_place });
        }
        self.step(Step::Park);
        Verdict::Pass
    }

    /// The offered nodes on which the pod may start, if there are any.
    fn choose(&mut self) -> Option<Choice> {
        self.leave_the_line();
        let Self { pod, pool, offered, .. } = *self;
        let best_offered = |state: &State| placement::choose(pod, offered, &state.in_pool(pool));
        let view = self.state.in_pool(pool);
        let ticket = view.handoff.get(pod)?;
        // Nodes on which its binding has failed come last.
        if let Some(untried) = offered.and_then(|offered| ticket.record.untried(offered))
            && let Some(choice) = placement::choose(pod, Some(&untried), &view)
        {
            return Some(choice);
        }
        match ticket.booking.as_ref().map(|booking| (booking.node, booking.is_firm)) {
            Some((node, is_firm)) if offered.is_none_or(|offered| offered[node]) => {
                let is_fixed = is_firm || ticket.stage == Stage::Nominated;
                // With preferences all its nodes are ranked, and its own booking must not count.
                let is_ranked = !is_fixed && view.queue.get(pod)?.pod.has_preferences;
                let ranked = is_ranked.then(|| self.state.without_bookings(&[pod], best_offered));
                ranked.flatten().or(Some(vec![(node, 10)]))
            }
            Some((node, true)) if !ticket.record.is_refused_on(node) => None,
            _ => best_offered(self.state).or_else(|| {
                let view = self.state.view();
                let in_the_way = view.contest().in_the_way(view.handoff.get(pod)?, offered?);
                in_the_way.first()?;
                self.state.without_bookings(&in_the_way, best_offered)
            }),
        }
    }

    /// kube-scheduler has now reached the pod, which so is no longer one of those still to come.
    fn leave_the_line(&mut self) {
        if self.state.in_pool(self.pool).queue.key_of(self.pod).is_some_and(|key| !key.bookable) {
            self.step(Step::SetAside);
        }
    }

    /// Lets the pod pass on those of the chosen nodes where it has no rival, or else defers it.
    fn pass(&mut self, mut nodes: Choice) -> Verdict {
        let (pod, view, best) = (self.pod, self.state.view(), nodes[0]);
        let first_rival = rival(pod, best.0, view);
        nodes.retain(|&it| if it == best { first_rival } else { rival(pod, it.0, view) }.is_none());
        let names = nodes.iter().map(|&(node, _)| view.cluster.name(node).to_owned()).collect();
        let rival = first_rival.filter(|_| nodes.is_empty());
        nodes.extend(rival.map(|_| best));
        self.step(Step::Pass { nodes, rival });
        match self.state.view().handoff.stage(pod) {
            Some(Stage::Accepted) => Verdict::Place(names),
            _ => Verdict::Hold,
        }
    }

    /// No offered node will do. What follows depends on what the offer says of the pod's booking.
    fn hold(&mut self) {
        self.step(Step::Park);
        let (pod, view) = (self.pod, self.state.in_pool(self.pool));
        let Some(ticket) = view.handoff.get(pod) else { return };
        let Some(booking) = &ticket.booking else {
            if !view.is_in_its_class(pod) {
                self.state.decide(Decision::Requeue { pod, cause: Cause::Reclassified });
            }
            let view = self.state.in_pool(self.pool);
            return self.state.carry_out(report::news(pod.into(), &mut ByShape::default(), &view));
        };
        if ticket.stage == Stage::Accepted || ticket.record.is_refused_on(booking.node) {
            self.state.decide(Decision::Requeue { pod, cause: Cause::Refused });
        } else if ticket.stage == Stage::Woken
            && (view.statuses.reason(pod) != Some(Reason::Placed)
                || (!booking.nominated && ticket.record.is_likely_on(booking.node)))
        {
            // kube-scheduler has seen only a sample, or not yet the capacity. A nomination makes it look.
            self.step(Step::Nominate);
        }
    }

    fn step(&mut self, step: Step) {
        self.state.decide(Decision::HandOff { pod: self.pod, step });
    }
}
