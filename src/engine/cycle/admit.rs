//! Starting the waiting jobs that may start, best first, and recording why the others wait.

use std::{cmp::Reverse, collections::BTreeMap, sync::Arc};

use super::{evict, memo::Memo, reserve};
use crate::engine::{
    cluster::{NodeId, Revision},
    decision::Decision,
    evaluation::Evaluation,
    jobs::{ClassKey, Fit, HoldExemption, JobClass, JobId, News},
    order::{self, Turns},
    placement::{self, ByShape},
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
    /// The priority that had the last turn.
    last: Option<i32>,
    /// The classes that have had their turn, and the last evaluation of each.
    evaluations: BTreeMap<Arc<ClassKey>, Option<Dated>>,
    known: ByShape,
    /// The class from which a job has started since reservations were planned.
    started: Option<Arc<ClassKey>>,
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
        let (news, (last, evaluations, known, started)) =
            (state.take_news(pool), Default::default());
        let has_changed = news > News::None || !opened.is_empty();
        has_changed.then_some(Self { pool, memo, opened, news, last, evaluations, known, started })
    }

    /// The highest priority that has yet to have its turn, and has a class that is due.
    fn next_priority(&mut self, view: &PoolView) -> Option<i32> {
        let (classes, last) = (&view.queue.classes, self.last);
        let lanes = classes.lanes().rev();
        let mut lower = lanes.skip_while(|lane| last.is_some_and(|it| lane.priority >= it));
        let due = lower.find(|&lane| classes.in_lane(lane).any(|it| self.is_due(it.0, it.1, view)));
        due.map(|lane| lane.priority)
    }

    fn is_due(&mut self, key: &ClassKey, class: &JobClass, view: &PoolView) -> bool {
        let may_fit = || placement::may_fit_on(key, &self.opened, view);
        let mut may_differ = || {
            !self.opened.is_empty()
                && (self.known.shortage(key, class, view) != Some(class.fit) || view.is_barred(key))
        };
        key.bookable
            && match class.fit {
                Fit::Unknown | Fit::Barred => true,
                Fit::Nowhere => may_differ() && may_fit(),
                // Any end may change how long the gap in a reservation is.
                Fit::OnReservedNodes => may_differ(),
                Fit::Held => {
                    self.news == News::HoldsMayEnd || !class.unheld.is_empty() || may_fit()
                }
            }
    }

    /// Evaluates a class if that is due, and says whether one of its jobs may start.
    fn may_start(&mut self, key: &Arc<ClassKey>, class: &JobClass, view: &PoolView) -> bool {
        self.is_due(key, class, view) && {
            let evaluation = placement::evaluate(key, view);
            let may_start = evaluation.best().is_some();
            self.evaluations.insert(key.clone(), Some((evaluation, view.cluster.revision())));
            may_start
        }
    }

    /// Starts what it can of the classes of one priority.
    fn admit(&mut self, priority: i32, state: &mut State) {
        let pool = self.pool;
        let mut turns = Turns::of(|lane| lane.priority == priority, &state.in_pool(pool));
        self.last = Some(priority);
        loop {
            let view = state.in_pool(pool);
            let next = turns.next(&view, |key, class| self.may_start(key, class, &view));
            let Some((then, key)) = next else { return };
            // Another job of its team may have started since.
            let rank = view.pool.teams.as_ref().and_then(|_| order::rank(&key, &view));
            if rank.is_some_and(|rank| rank.usage < then.usage) {
                turns.join(key, &view);
                continue;
            }
            let last = self.evaluations.insert(key.clone(), None).flatten();
            let mut evaluation = refreshed(&key, last, &view);
            // Jobs ahead of this one may have just lost their fit, and have their turn to reserve.
            if evaluation.best().is_some()
                && self.started.replace(key.clone()).is_some_and(|it| it != key)
            {
                reserve::plan(pool, self.memo, state);
                evaluation = placement::evaluate(&key, &state.in_pool(pool));
            }
            let view = state.in_pool(pool);
            let Some((node, job)) = evaluation.best().zip(first_job(&key, &view)) else {
                self.evaluations.insert(key, Some((evaluation, view.cluster.revision())));
                continue;
            };
            let job = self.owed(node, &key, &view).unwrap_or(job);
            let start =
                Decision::Start { pool, job, nodes: evaluation.nodes().unwrap_or_default() };
            for key in serve(key, start, pool, state) {
                turns.join(key, &state.in_pool(pool));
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
        let held = self
            .evaluations
            .iter()
            .filter(|(key, it)| matches!(it, Some((Evaluation::Outbid(_), _))) && is_owed(key));
        let best = held.filter_map(|(key, _)| Some((key.class.value, first_job(key, view)?))).max();
        best.map(|(_, job)| job)
    }

    /// Records why the remaining jobs wait, and returns how many classes were evaluated.
    fn finish(self, state: &mut State) -> usize {
        let (pool, count) = (self.pool, self.evaluations.len());
        for (class, last) in self.evaluations {
            let view = state.in_pool(pool);
            if view.queue.classes.get(&class).is_some() {
                let evaluation = refreshed(&class, last, &view);
                state.decide(Decision::Wait { pool, class, evaluation });
            }
        }
        count
    }
}

/// Carries out what was decided for the next job of a class. Returns the classes that may have another
/// turn: that one, and a like gang that has come to the front in its place.
pub fn serve(
    key: Arc<ClassKey>,
    decision: Decision,
    pool: PoolId,
    state: &mut State,
) -> impl Iterator<Item = Arc<ClassKey>> + use<> {
    let next = state.in_pool(pool).queue.classes.next_behind(&key).cloned();
    state.decide(decision);
    let classes = &state.in_pool(pool).queue.classes;
    [key].into_iter().chain(next.filter(|it| classes.in_front(it).is_some()))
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
