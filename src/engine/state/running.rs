//! Counting a pod from its binding to its end: on its node, in its pool and for its team.

use super::State;
use crate::engine::{
    cluster::{NodeId, PodOnNode, Run},
    forecast::RunRecord,
    jobs::{BoundPod, Gangs, PolicyRun, StoppablePod, Transfer},
    model::{Address, Guess, Pod, PodId, Time},
    pool::PoolId,
};

impl State {
    /// Takes in a bound pod, or a change to one. `ours` says that it names Stowage's scheduler.
    pub(super) fn bind(&mut self, pod: &Pod, node: &str, ours: bool) {
        let (node, is_new) = (self.cluster.site(node), !self.is_bound(pod.id));
        self.statuses.own_nomination(pod.id, false);
        if self.handoff.booking(pod.id).is_some_and(|booking| booking.node == node) {
            // The binding takes over the capacity, so that none comes free in between.
            self.handoff.accept(pod.id, self.now);
        }
        self.gangs.set_pod(pod, Some(node), self.now);
        if self.gangs.of(pod.id).is_some_and(|gang| gang.waiting.is_empty()) {
            self.offer_policy_to_gang(pod.id, self.pool_selecting(pod));
        }
        self.set_run(pod, node, ours);
        let waited_in = self.pool_of(pod.id);
        if let Some(pool) = waited_in.filter(|&pool| self.pools[pool].enforces()) {
            if let Some(BoundPod { covered: Some(run), .. }) = self.running.pods.get_mut(&pod.id) {
                run.placed = Some(self.now);
            }
            self.health.note_start(pod.id, node, self.now);
            self.warn_if_unpausable(pool, pod);
        }
        if let Some(pool) = waited_in.map(|pool| &mut self.pools[pool]) {
            pool.forecast.starts.learn(pod.id, self.now);
            let waited =
                pool.queue.get(pod.id).map(|it| self.now.seconds_since(it.history.first_seen));
            pool.counters.waits.count(waited.unwrap_or_default());
        }
        let history = self.take_waiting(pod.id, false).map(|(_, history)| history);
        if history.is_some() {
            if self.leading {
                self.post_release(pod, false);
            }
            self.forget_waiting(pod.id, Some(node));
        }
        // The pod has only now proved able to run, or it came and was bound while the watch was
        // broken. One that was created with a node shows no binding, and has proved nothing.
        let was_missed = ours && is_new && self.synced && pod.started.is_some();
        if history.map_or(was_missed, |history| history.is_uncounted)
            && let Some(pool) = self.pool_selecting(pod)
        {
            let class = self.class_of(pool, pod);
            self.pools[pool].count_arrival(class, self.now);
        }
    }

    pub(super) fn end_run(&mut self, id: PodId) {
        self.meter_end(id, self.now);
        let Some(BoundPod { node, covered }) = self.running.pods.remove(&id) else { return };
        self.cluster.leave(node, id);
        self.handoff.note_end(node, self.now);
        self.health.note_end(id, node, self.now);
        self.anti_affinities.remove(id);
        self.running.ends += 1;
        // An evicted run says nothing of how long its job would have taken.
        let was_evicted = covered.as_ref().is_some_and(|covered| self.leave_pool(id, covered));
        self.discount(covered, !was_evicted);
        self.measure_if_cordoned(node);
    }

    /// Makes a change to the gangs, and follows the pods that it moves into or out of one.
    pub(super) fn regroup(&mut self, change: impl FnOnce(&mut Gangs) -> Vec<Transfer>) {
        for Transfer { pod, from, to } in change(&mut self.gangs) {
            if let Some((gang, covered)) = self.gangs.of_mut(pod).zip(self.running.covered(pod)) {
                gang.policy.get_or_insert_with(|| covered.policy.name.clone());
            }
            if let Some(node) = self.running.node_of(pod)
                && let Some(old) = self.cluster.occupants(node).iter().find(|it| it.pod == pod)
            {
                let groups = old.groups.iter().copied().filter(|&group| Some(group) != from);
                let occupant = PodOnNode { groups: groups.chain(to).collect(), ..old.clone() };
                self.cluster.occupy(node, occupant);
            }
            self.reassign(pod);
        }
    }

    fn set_run(&mut self, pod: &Pod, node: NodeId, ours: bool) {
        let pool = ours.then(|| self.pool_selecting(pod)).flatten();
        let covered = pool.map(|pool| self.count_run(pool, pod, node));
        if let Some((pool, covered)) = pool.zip(covered.as_ref()) {
            self.offer_as_victim(pool, pod, node, covered.run);
        }
        let unknown = Run::new(pod.started.unwrap_or(self.now), Guess::default(), None);
        let mut occupant = PodOnNode::expected(pod.id, pod.requests.clone(), unknown);
        (occupant.transient, occupant.is_bound) = (ours, true);
        if let Some(PolicyRun { policy, run, .. }) = &covered {
            occupant.groups = policy.groups_of(pod, self.gangs.id_of(pod.id));
            (occupant.requests, occupant.run) = (policy.counted(&pod.requests), *run);
        }
        self.cluster.occupy(node, occupant);
        self.anti_affinities.set(pod, node);
        self.measure_if_cordoned(node);
        self.running.uncovered += usize::from(covered.is_none());
        if let Some(before) = self.running.pods.insert(pod.id, BoundPod { node, covered }) {
            let has_moved = |old: &&PolicyRun| self.pool_named(&old.policy.name) != pool;
            if let Some(old) = before.covered.as_ref().filter(has_moved) {
                self.leave_pool(pod.id, old);
            }
            self.discount(before.covered, false);
        }
    }

    fn count_run(&mut self, pool: PoolId, pod: &Pod, node: NodeId) -> PolicyRun {
        let (known, now) = (self.running.covered(pod.id), self.now);
        let started = known.map(|it| it.record.started).or(pod.started).unwrap_or(now).min(now);
        let (profile, model) =
            (self.in_pool(pool).profile_of(pod), self.in_pool(pool).model_of(node));
        let policy = self.pools[pool].policy().clone();
        let valuation = policy.pricing.on(model).value(pod);
        self.charge_running(pool, pod, node, started);
        let known = self.running.covered(pod.id);
        let pool = &mut self.pools[pool];
        let guess = || {
            pool.forecast.guess(&profile.afresh(), now).seconds
                / pool.forecast.mean_run_seconds(now)
        };
        let relative_guess = known.map_or_else(guess, |known| known.record.relative_guess);
        let weight = 1.0 / self.gangs.size_of_job(pod.id) as f64;
        let record = RunRecord { profile, weight, started, relative_guess };
        let run = known.filter(|known| known.record.profile == profile).map(|known| known.run);
        let run = run.unwrap_or_else(|| pool.run_of(&profile, started, now));

        pool.forecast.start_run(&record, now);
        pool.refresh(&self.cluster);
        pool.scope.learn_dimensions(&policy.counted(&pod.requests), &self.cluster);
        let class = policy.class_of(pod);
        let value = valuation.value * pool.scope.factor(&class, node);
        pool.running_value += value;
        let placed = known.and_then(|known| known.placed);
        let running_since = known.and_then(|it| it.running_since).or(pod.is_running.then_some(now));
        PolicyRun {
            pod: Address::of(pod),
            policy,
            value,
            record,
            run,
            source: pod.source(),
            placed,
            running_since,
        }
    }

    fn offer_as_victim(&mut self, pool: PoolId, pod: &Pod, node: NodeId, run: Run) {
        let view = self.in_pool(pool);
        let (evictions, policy) = (&view.pool.evictions, view.policy);
        let is_wanted = self.calendar.windows.evicts() || evictions.runs.contains_key(&pod.id);
        if !policy.stops_runs() && pod.standing.is_none() && !is_wanted {
            return;
        }
        let valuation = policy.pricing.on(view.model_of(node)).value(pod);
        let mut run = StoppablePod::new(pod, node, run, valuation, &self.gangs);
        run.resumed = evictions.resumption(pod, &self.gangs, self.now);
        let waited = view.queue.get(pod.id).map(|pending| pending.history.first_seen);
        run.first_seen = waited
            .into_iter()
            .chain(run.resumed.map(|it| it.first_seen))
            .fold(run.first_seen, Time::min);
        // A claim's devices are on this node, and a rule about other pods may hold only here.
        let has_claims = pod.requests.devices().iter().any(|request| request.claim.is_some());
        let may_move = pod.checkpoints.is_some() && !pod.has_unread_rules && !has_claims;
        run.placement = may_move.then(|| self.volumes.placement_of(pod));
        if is_wanted || run.matters_to(policy, self.now) || pod.ending.is_some() {
            self.pools[pool].evictions.set_run(run, pod.ending, self.now);
        }
    }

    /// Stops charging the pod's team, and offering the pod as a victim. Returns whether it was evicted.
    fn leave_pool(&mut self, id: PodId, covered: &PolicyRun) -> bool {
        let Some(pool) = self.pool_named(&covered.policy.name) else { return false };
        self.pools[pool].teams.iter_mut().for_each(|teams| teams.release(id, self.now));
        self.pools[pool].evictions.remove_run(id, self.now)
    }

    fn discount(&mut self, covered: Option<PolicyRun>, has_ended: bool) {
        let Some(PolicyRun { policy, value, record, .. }) = covered else {
            self.running.uncovered -= 1;
            return;
        };
        if let Some(pool) = self.pool_named(&policy.name).map(|pool| &mut self.pools[pool]) {
            pool.forecast.stop_run(&record, has_ended, self.now);
            // Rounding errors would otherwise pile up for ever.
            let is_empty = pool.forecast.runs.alive() == 0;
            pool.running_value = if is_empty { 0.0 } else { pool.running_value - value };
        }
    }
}
