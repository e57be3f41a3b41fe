//! Starting the waiting jobs that may start, best first, and recording why the others wait.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::{evict, memo::Memo, reserve};
use crate::engine::{
    cluster::{NodeId, Revision},
    decision::Decision,
    evaluation::Evaluation,
    jobs::{ClassKey, Fit, HoldExemption, JobClass, JobId, News},
    order::{self, QueueRank},
    placement,
    pool::PoolId,
    state::State,
    view::PoolView,
};

/// An evaluation, and the revision of the cluster that it holds for.
type Dated = (Evaluation, Revision);

/// One pass over a pool's queue, from the highest priority down.
struct Sweep<'a> {
    pool: PoolId,
    memo: &'a mut Memo,
    /// The nodes on which capacity has come free since the last sweep.
    opened: Vec<NodeId>,
    news: News,
    /// The classes that have had their turn, and the last evaluation of each.
    due: Vec<ClassKey>,
    evaluations: Vec<Option<Dated>>,
    /// The class from which a job has started since reservations were planned.
    started: Option<usize>,
}

/// Starts jobs one at a time, and only then holds those that still fit. Returns whether any job was
/// evaluated.
pub fn all(memos: &mut [Memo], state: &mut State) -> bool {
    let sweeps = memos.iter_mut().enumerate();
    let mut sweeps: Vec<Sweep> =
        sweeps.filter_map(|(it, memo)| Sweep::begin(it, memo, state)).collect();
    // Policies may share nodes, so priorities take their turns across all of them. By the turn of a
    // lower priority the capacity is mostly gone, and its jobs need no evaluating.
    while let Some((priority, sweep)) = (sweeps.iter_mut())
        .filter_map(|sweep| Some((sweep.next_priority(&state.in_pool(sweep.pool))?, sweep)))
        .min_by_key(|&(priority, _)| Reverse(priority))
    {
        // Higher priorities make room first, or a job could start in a gap only to be evicted.
        evict::displace(sweep.pool, Some(priority), sweep.memo, state);
        evict::make_room(sweep.pool, Some(priority), sweep.memo, state);
        sweep.admit(priority, state);
    }
    sweeps.into_iter().map(|sweep| sweep.finish(state)).sum::<usize>() > 0
}

impl<'a> Sweep<'a> {
    /// Returns `None` if nothing has happened that could change an evaluation.
    fn begin(pool: PoolId, memo: &'a mut Memo, state: &mut State) -> Option<Self> {
        let view = state.in_pool(pool);
        let since = std::mem::replace(&mut memo.evaluated, view.cluster.revision());
        if view.queue.classes.pods() == view.queue.classes.unasked() {
            return None;
        }
        let opened: Vec<NodeId> = view.cluster.opened_since(since).collect();
        let (news, (due, evaluations, started)) = (state.take_news(pool), Default::default());
        let has_changed = news > News::None || !opened.is_empty();
        has_changed.then_some(Self { pool, memo, opened, news, due, evaluations, started })
    }

    /// The highest priority that has yet to have its turn, and has a class that is due.
    fn next_priority(&self, view: &PoolView) -> Option<i32> {
        let last = self.due.last().map(|key| key.class.priority);
        let classes = view.queue.classes.iter().rev();
        let mut lower =
            classes.skip_while(|(key, _)| last.is_some_and(|it| key.class.priority >= it));
        lower.find(|(key, class)| self.is_due(key, class, view)).map(|(key, _)| key.class.priority)
    }

    fn is_due(&self, key: &ClassKey, class: &JobClass, view: &PoolView) -> bool {
        let may_fit = || placement::may_fit_on(key, &self.opened, view);
        key.bookable
            && match class.fit {
                Fit::Unknown | Fit::Barred => true,
                Fit::Nowhere => may_fit(),
                // Any end may change how long the gap in a reservation is.
                Fit::OnReservedNodes => !self.opened.is_empty(),
                Fit::Held => {
                    self.news == News::HoldsMayEnd || !class.unheld.is_empty() || may_fit()
                }
            }
    }

    /// Starts what it can of the classes of one priority.
    fn admit(&mut self, priority: i32, state: &mut State) {
        let (pool, view) = (self.pool, state.in_pool(self.pool));
        let mut turns: BinaryHeap<(QueueRank, usize)> = BinaryHeap::new();
        let classes =
            view.queue.classes.iter().rev().skip_while(|it| it.0.class.priority > priority);
        for (key, class) in classes.take_while(|(key, _)| key.class.priority == priority) {
            if self.is_due(key, class, &view) {
                let evaluation = placement::evaluate(key, &view);
                let rank = evaluation.best().and_then(|_| order::rank(key, &view));
                turns.extend(rank.map(|rank| (rank, self.due.len())));
                self.evaluations.push(Some((evaluation, view.cluster.revision())));
                self.due.push(key.clone());
            }
        }
        while let Some((then, nth)) = turns.pop() {
            let (key, view) = (&self.due[nth], state.in_pool(pool));
            // Another job of its team may have started since.
            let rank = view.pool.teams.as_ref().and_then(|_| order::rank(key, &view));
            if let Some(rank) = rank.filter(|rank| rank.usage < then.usage) {
                turns.push((rank, nth));
                continue;
            }
            let mut evaluation = refreshed(key, self.evaluations[nth].take(), &view);
            // Jobs ahead of this one may have just lost their fit, and have their turn to reserve.
            if evaluation.best().is_some() && self.started.replace(nth).is_some_and(|it| it != nth)
            {
                reserve::plan(pool, self.memo, state);
                evaluation = placement::evaluate(key, &state.in_pool(pool));
            }
            let view = state.in_pool(pool);
            let Some((node, job)) = evaluation.best().zip(first_job(key, &view)) else {
                self.evaluations[nth] = Some((evaluation, view.cluster.revision()));
                continue;
            };
            let job = self.owed(node, key, &view).unwrap_or(job);
            let next = view.queue.classes.next_behind(key).cloned();
            state.decide(Decision::Start {
                pool,
                job,
                nodes: evaluation.nodes().unwrap_or_default(),
            });
            let view = state.in_pool(pool);
            turns.extend(order::rank(key, &view).map(|rank| (rank, nth)));
            // A like gang that has come to the front must not lose its turn to those behind it.
            let is_in_front = |key: &ClassKey| {
                view.queue.classes.get(key).is_some_and(|it| it.fit == Fit::Unknown)
            };
            if let Some(next) = next.filter(is_in_front) {
                turns.extend(order::rank(&next, &view).map(|rank| (rank, self.due.len())));
                self.evaluations.push(None);
                self.due.push(next);
            }
        }
    }

    /// The job that is owed a node which an overdue one is about to take. That node can no longer be
    /// kept for anyone, so it goes to the best job that was held for its sake.
    fn owed(&self, node: NodeId, overdue: &ClassKey, view: &PoolView) -> Option<JobId> {
        if overdue.exemption != HoldExemption::Overdue || !overdue.competes_node_by_node() {
            return None;
        }
        let is_owed = |key: &ClassKey| {
            let need = key.requests_on_a_node().and_then(|requests| view.cluster.need(requests));
            key.class.priority >= overdue.class.priority
                && key.class.value > overdue.class.value
                && need.is_some_and(|need| need.fits(node))
                && view.usable(key)[node]
                && view.admits(&order::candidate(key, view), node)
        };
        let held = (self.due.iter().zip(&self.evaluations))
            .filter(|(key, it)| matches!(it, Some((Evaluation::Outbid(_), _))) && is_owed(key));
        let best = held.filter_map(|(key, _)| Some((key.class.value, first_job(key, view)?))).max();
        best.map(|(_, job)| job)
    }

    /// Records why the remaining jobs wait, and returns how many classes were evaluated.
    fn finish(self, state: &mut State) -> usize {
        let (pool, count) = (self.pool, self.due.len());
        for (class, last) in self.due.into_iter().zip(self.evaluations) {
            let view = state.in_pool(pool);
            if view.queue.classes.get(&class).is_some() {
                let evaluation = refreshed(&class, last, &view);
                state.decide(Decision::Wait { pool, class, evaluation });
            }
        }
        count
    }
}

fn first_job(key: &ClassKey, view: &PoolView) -> Option<JobId> {
    view.queue.classes.get(key)?.jobs().next()
}

/// A sweep only takes capacity, so a job that has fitted nowhere still does not.
fn refreshed(key: &ClassKey, last: Option<Dated>, view: &PoolView) -> Evaluation {
    match last {
        Some((Evaluation::NoRoom, _)) => Evaluation::NoRoom,
        Some((evaluation, revision)) if revision == view.cluster.revision() => evaluation,
        _ => placement::evaluate(key, view),
    }
}
