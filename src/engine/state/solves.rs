//! Handing work to the solver, and taking in what a plan or a proven algorithm has decided.

use super::State;
use crate::engine::{
    adaptive::Basis,
    handoff::Booking,
    jobs::News,
    model::{PodId, PodStatus, Time},
    placement,
    pool::{Outcome, Pool, PoolId, SolveRequest, SolveResult, Strategy, Work},
    proven::{RoundOutcome, Step},
};

impl State {
    /// The solves that are due. A pool has at most one out at a time.
    pub(in crate::engine) fn take_solves(&mut self) -> Vec<SolveRequest> {
        let is_leading = self.leading;
        self.pool_ids().filter(|_| is_leading).filter_map(|pool| self.take_solve(pool)).collect()
    }

    /// Takes the next step of a pool's epoch that needs no solver, and says whether there was one.
    pub(in crate::engine) fn step_epoch(&mut self, pool: PoolId) -> bool {
        let Pool { strategy: Strategy::Proven(epochs), scope, .. } = &mut self.pools[pool] else {
            return false;
        };
        match epochs.step(scope, &self.cluster, self.now) {
            None => return false,
            Some(Step::Sampled { pod, round, since, value }) => {
                self.turn_away(pool, pod, PodStatus::Sampled(round), since, value);
            }
            Some(Step::Ended(pods)) => {
                for pod in pods {
                    if self.pools[pool].queue.is_in_epoch(pod) {
                        self.enqueue(pool, pod);
                    }
                }
                self.pools[pool].queue.classes.announce(News::HoldsMayEnd);
            }
        }
        true
    }

    pub(super) fn take_in_solve(&mut self, solved: SolveResult) {
        let pool = self.pools.iter().position(|pool| pool.generation == solved.generation);
        let Some(pool) = pool else { return };
        match (&mut self.pools[pool].strategy, solved.outcome) {
            (Strategy::Adaptive(adaptive), Outcome::Plan(plan)) => {
                adaptive.adopt(plan.ok().map(|plan| *plan));
                self.pools[pool].queue.classes.announce(News::HoldsMayEnd);
            }
            (Strategy::Proven(epochs), Outcome::Round(played)) => {
                if let Some(outcome) = epochs.finish(played) {
                    self.end_round(pool, &outcome);
                }
            }
            _ => {}
        }
    }

    fn take_solve(&mut self, pool: PoolId) -> Option<SolveRequest> {
        let view = self.in_pool(pool);
        let basis = Basis {
            outlook: view.pool.outlook(self.now),
            placed: view.forecast.runs.alive() + view.queue.booked() + self.running.uncovered,
            waiting: view.queue.classes.pods(),
            events: view.pool.arrivals + self.running.ends,
        };
        let needs_plan = view.pool.adaptive().is_some_and(|it| it.needs_plan(&basis));
        let demand = needs_plan.then(|| view.demand());
        let Pool { strategy, scope, forecast, generation, .. } = &mut self.pools[pool];
        let work = match strategy {
            Strategy::Proven(epochs) => Work::Round(epochs.job(scope)?),
            Strategy::Adaptive(it) => {
                let snapshot =
                    it.snapshot(basis, demand?, forecast, scope, &self.cluster, self.now);
                Work::Plan(Box::new(snapshot))
            }
        };
        Some(SolveRequest { policy: scope.policy.name.clone(), generation: *generation, work })
    }

    fn end_round(&mut self, pool: PoolId, outcome: &RoundOutcome) {
        let RoundOutcome { pod, round, since, value, .. } = *outcome;
        if !self.pools[pool].enforces() {
            return self.pools[pool].counters.observe(matches!(outcome.node, Ok(Some(_))), value);
        }
        self.pools[pool].refresh(&self.cluster);
        let view = self.in_pool(pool);
        let node = match outcome.node {
            Ok(node) => placement::tightest(pod, node.into_iter(), &view),
            Err(_) => placement::tightest(pod, view.scope.nodes.ones(), &view),
        };
        match node.filter(|_| view.queue.is_in_epoch(pod)) {
            Some(node) => {
                self.book(pool, pod, Booking { is_firm: true, ..Booking::on(node, self.now) });
                self.wake(pool, pod);
            }
            None => self.turn_away(pool, pod, PodStatus::Refused(round), since, value),
        }
    }

    /// Keeps a pod waiting until its epoch ends.
    fn turn_away(&mut self, pool: PoolId, id: PodId, status: PodStatus, since: Time, value: f64) {
        let own = &mut self.pools[pool];
        if !own.enforces() {
            own.counters.observe(false, value);
        } else if own.queue.is_in_epoch(id) {
            own.queue.hold(id, since);
            self.tell(pool, id, status);
        }
    }
}
