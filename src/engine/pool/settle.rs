//! Judging the waiting pods again after a change, best first.

use std::{cmp::Reverse, collections::BinaryHeap};

use ordered_float::OrderedFloat;

use super::{
    Case, Pool, Strategy,
    queue::{CohortKey, Fit, Pass},
    waiter::State,
};
use crate::engine::{
    PodId, Standing, Time, World,
    cluster::{NodeId, NodeSet},
    epoch::Step,
    verdict::Judgement,
};

/// A cohort's turn: priority, then preemptors, then merit, then whoever came first.
type Turn = (i32, bool, OrderedFloat<f64>, Reverse<u64>);

impl Pool {
    /// Brings every verdict up to date. It does next to nothing if nothing has changed.
    pub fn settle(&mut self, world: &mut World) {
        self.refresh_scope(world);
        self.ring_alarms(world);
        if !world.leading {
            return;
        }
        self.settle_queue(world);
        while self.step_epoch(world) {
            // Pods left waiting are booked before the next epoch takes its bins.
            self.settle_queue(world);
        }
    }

    /// When settling may next do something although nothing else has happened.
    pub fn next_alarm(&self, now: Time) -> Option<Time> {
        let by_strategy = match &self.strategy {
            Strategy::Proven(epochs) => epochs.deadline(&self.scope),
            Strategy::Adaptive(_) => {
                self.forecast.flow(now).filter(|_| self.queue.len() > 0).map(|flow| flow.until)
            }
        };
        let alarm = self.alarms.first().map(|&(time, _)| time);
        [by_strategy, alarm, self.next_drain_alarm()].into_iter().flatten().min()
    }

    fn step_epoch(&mut self, world: &mut World) -> bool {
        let Strategy::Proven(epochs) = &mut self.strategy else { return false };
        match epochs.step(&self.scope, &world.cluster, world.now) {
            None => return false,
            Some(Step::Sampled { pod, round, since, value }) => {
                self.turn_away(pod, Standing::Sampled(round), since, value, world);
            }
            Some(Step::Ended(pods)) => {
                for pod in pods {
                    if self.is_in_epoch(pod) {
                        self.enqueue(pod, world);
                    }
                }
                self.seen.stale = true;
            }
        }
        true
    }

    pub(super) fn is_in_epoch(&self, id: PodId) -> bool {
        self.waiters.get(&id).is_some_and(|waiter| matches!(waiter.state, State::InEpoch))
    }

    /// Keeps a pod waiting until its epoch ends.
    pub(super) fn turn_away(
        &mut self,
        id: PodId,
        standing: Standing,
        since: Time,
        value: f64,
        world: &mut World,
    ) {
        if !self.enforces() {
            self.counters.observe(false, value);
        } else if self.is_in_epoch(id) {
            self.hold(id, standing, since, world);
        }
    }

    fn settle_queue(&mut self, world: &mut World) {
        self.review_drains(world);
        self.revoke_impossible_bookings(world);
        // A booking may free the pod's siblings, or the node that was being drained for it.
        loop {
            self.promote_siblings(world);
            // A node that was drained for a pod which started elsewhere may serve the next.
            self.start_drains(world);
            let due = self.cohorts_due(world);
            if due.is_empty() {
                break;
            }
            self.admit_in_turn(&due, world);
            self.review_drains(world);
        }
        self.start_drains(world);
        for id in std::mem::take(&mut self.untold) {
            if let Some(State::Queued(key)) = self.waiters.get(&id).map(|waiter| &waiter.state) {
                match self.queue.cohorts.get(key).map(|cohort| cohort.fit) {
                    Some(Fit::Nowhere) => self.tell_no_room(id, Standing::NoRoom, world),
                    Some(Fit::OnDrainedNodes) => {
                        self.tell_no_room(id, Standing::NodeReserved, world);
                    }
                    _ => {}
                }
            }
        }
    }

    /// A node may be deleted, tainted, shrunk or taken by another scheduler while room is booked.
    fn revoke_impossible_bookings(&mut self, world: &mut World) {
        if self.unclaimed.is_empty() {
            return;
        }
        let changed: NodeSet = world.cluster.changed_since(self.seen.revision).collect();
        if changed.is_clear() {
            return;
        }
        for id in self.unclaimed.clone() {
            let Some(waiter) = self.waiters.get(&id) else { continue };
            let Some(node) = waiter.booking().map(|it| it.node).filter(|&node| changed[node])
            else {
                continue;
            };
            let has_room = world.cluster.need(&waiter.kind.requests).is_some_and(|need| {
                need.amounts().iter().all(|(column, _)| column.used[node] <= column.capacity[node])
            });
            if !(has_room && self.scope.options(&waiter.kind)[node]) {
                self.enqueue(id, world);
            }
        }
    }

    fn promote_siblings(&mut self, world: &mut World) {
        if std::mem::replace(&mut self.seen.groups_started, world.groups.started())
            == world.groups.started()
        {
            return;
        }
        let promoted: Vec<PodId> = (self.waiters.iter())
            .filter(|(_, it)| {
                matches!(it.state, State::Queued(_)) && world.groups.any_running(&it.groups)
            })
            .filter(|&(&id, waiter)| self.pass_of(id, world) > waiter.pass)
            .map(|(&id, _)| id)
            .collect();
        for id in promoted {
            self.enqueue(id, world);
        }
    }

    /// The cohorts whose verdict may have changed since they were last judged.
    fn cohorts_due(&mut self, world: &World) -> Vec<CohortKey> {
        let cluster = &world.cluster;
        let since = std::mem::replace(&mut self.seen.revision, cluster.revision());
        if self.queue.len() == self.queue.unasked() {
            return Vec::new();
        }
        let opened: Vec<NodeId> = cluster.opened_since(since).collect();
        let contested = self.is_contested(world.now);
        let calmed = std::mem::replace(&mut self.seen.contested, contested) && !contested;
        let stale = std::mem::take(&mut self.seen.stale) || calmed || !opened.is_empty();
        if !(std::mem::take(&mut self.seen.joined) || stale) {
            return Vec::new();
        }
        let has_opened = |key: &CohortKey| {
            let need = if opened.is_empty() { None } else { cluster.need(&key.kind.requests) };
            need.is_some_and(|need| opened.iter().any(|&node| need.fits(node)))
        };
        (self.queue.cohorts.iter())
            .filter(|(key, cohort)| {
                key.bookable
                    && match cohort.fit {
                        Fit::Unknown => true,
                        Fit::Nowhere | Fit::OnDrainedNodes => has_opened(key),
                        Fit::Held => stale || !cohort.unheld.is_empty(),
                    }
            })
            .map(|(key, _)| key.clone())
            .collect()
    }

    /// Books pods one at a time, and only then starts the clocks of those that still fit.
    fn admit_in_turn(&mut self, due: &[CohortKey], world: &mut World) {
        let mut turns: BinaryHeap<(Turn, usize)> = BinaryHeap::new();
        let mut verdicts: Vec<Option<(Judgement, u64)>> = Vec::with_capacity(due.len());
        for (nth, key) in due.iter().enumerate() {
            let judgement = self.judge_cohort(key, world);
            turns.extend(self.turn(key, &judgement).map(|turn| (turn, nth)));
            verdicts.push(Some((judgement, world.cluster.revision())));
        }
        while let Some((_, nth)) = turns.pop() {
            let judgement = self.refreshed(&due[nth], verdicts[nth].take(), world);
            let first =
                self.queue.cohorts.get(&due[nth]).and_then(|cohort| cohort.pods.values().next());
            if let (Judgement::Admit { nodes, .. }, Some(&id)) = (&judgement, first) {
                let node = nodes[0].0;
                let held = due
                    .iter()
                    .zip(&verdicts)
                    .filter(|(_, verdict)| matches!(verdict, Some((Judgement::Outbid(_), _))));
                let better = self.better_than(&due[nth], held.map(|it| it.0), node, world);
                self.book_ahead(better.unwrap_or(id), node, false, world);
                turns.extend(self.turn(&due[nth], &judgement).map(|turn| (turn, nth)));
            } else {
                verdicts[nth] = Some((judgement, world.cluster.revision()));
            }
        }
        for (key, verdict) in due.iter().zip(verdicts) {
            if self.queue.cohorts.contains_key(key) {
                let judgement = self.refreshed(key, verdict, world);
                self.record(key, judgement, world);
            }
        }
    }

    /// Room that an overdue pod is about to take can no longer be kept for anyone, so it goes to
    /// the best pod that was held for its sake.
    fn better_than<'a>(
        &self,
        overdue: &CohortKey,
        held: impl Iterator<Item = &'a CohortKey>,
        node: NodeId,
        world: &World,
    ) -> Option<PodId> {
        let outranks = |key: &&CohortKey| {
            key.kind.priority >= overdue.kind.priority && key.kind.value > overdue.kind.value
        };
        let fits = |key: &&CohortKey| {
            key.alone.is_none()
                && self.scope.options(&key.kind)[node]
                && world.cluster.need(&key.kind.requests).is_some_and(|need| need.fits(node))
        };
        let held = (overdue.pass == Pass::Overdue).then_some(held)?.filter(outranks).filter(fits);
        let first = |key: &CohortKey| self.queue.cohorts.get(key)?.pods.values().next().copied();
        held.filter_map(|key| Some((key.kind.value, first(key)?))).max().map(|(_, id)| id)
    }

    fn refreshed(
        &mut self,
        key: &CohortKey,
        verdict: Option<(Judgement, u64)>,
        world: &World,
    ) -> Judgement {
        match verdict {
            Some((Judgement::NoRoom, _)) => Judgement::NoRoom,
            Some((judgement, revision)) if revision == world.cluster.revision() => judgement,
            _ => self.judge_cohort(key, world),
        }
    }

    fn record(&mut self, key: &CohortKey, judgement: Judgement, world: &mut World) {
        let Some(cohort) = self.queue.cohorts.get_mut(key) else { return };
        self.seen.drains_wanted |= !cohort.drains_sought;
        cohort.fit = match judgement {
            Judgement::NoRoom => Fit::Nowhere,
            Judgement::NodeReserved => Fit::OnDrainedNodes,
            Judgement::Withheld => {
                cohort.unheld.clear();
                Fit::Held
            }
            // Booking others changed the picture in its favour.
            Judgement::Admit { .. } => {
                self.seen.joined = true;
                Fit::Unknown
            }
            Judgement::Outbid(outbid) => {
                cohort.fit = Fit::Held;
                let mut untold = std::mem::take(&mut cohort.unheld);
                let is_member = |id: &PodId| {
                    let state = self.waiters.get(id).map(|waiter| &waiter.state);
                    matches!(state, Some(State::Queued(own)) if own == key)
                };
                untold.extend(self.drains.values().map(|drain| drain.pod).filter(is_member));
                for id in untold {
                    self.stop_draining_for(id, world);
                    self.hold(id, Standing::Outbid(outbid.clone()), world.now, world);
                }
                return;
            }
        };
    }

    fn judge_cohort(&mut self, key: &CohortKey, world: &World) -> Judgement {
        let confinement = key.alone.and_then(|id| self.waiters.get(&id)?.confinement.as_ref());
        let among = confinement.map(|it| &it.nodes & self.scope.options(&key.kind));
        self.judge(Case { kind: &key.kind, pass: key.pass, rank_all: false }, among.as_ref(), world)
    }

    /// `None` unless the cohort has a pod that may start.
    fn turn(&self, key: &CohortKey, judgement: &Judgement) -> Option<Turn> {
        let Judgement::Admit { merit, .. } = judgement else { return None };
        let arrival = *self.queue.cohorts.get(key)?.pods.keys().next()?;
        Some((
            key.kind.priority,
            key.pass == Pass::Preemptor,
            OrderedFloat(*merit),
            Reverse(arrival),
        ))
    }
}
