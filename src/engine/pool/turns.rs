//! Judging the waiting pods again after a change, best first.

use std::{cmp::Reverse, collections::BinaryHeap};

use ordered_float::OrderedFloat;

use super::{
    Case, Pool,
    queue::{Cohort, CohortKey, Fit, Pass},
    waiter::State,
};
use crate::engine::{
    PodId, Standing, Time, World,
    cluster::{NodeId, Revision},
    verdict::Judgement,
};

/// A pod that has waited as long as owners do before they give up has this much more merit. One that
/// has just come can take the next room instead.
const URGENCY: f64 = 0.6;

/// A cohort's turn within its priority: preemptors, then merit, then whoever came first.
type Turn = (bool, OrderedFloat<f64>, Reverse<u64>);
/// A judgement, and the state of the cluster that it holds for.
type Dated = (Judgement, Revision);

/// What has happened since the queue was last judged.
struct News {
    opened: Vec<NodeId>,
    /// Whether a hold may end anywhere, and not only where room has opened.
    stale: bool,
}

impl Pool {
    /// Books pods one at a time, and only then starts the clocks of those that still fit. Returns
    /// whether any was judged.
    pub(super) fn admit_in_turn(&mut self, world: &mut World) -> bool {
        let Some(news) = self.take_news(world) else { return false };
        let (mut due, mut verdicts) = (Vec::new(), Vec::new());
        // By a lower priority's turn the room is mostly gone, and its pods need no judging.
        let mut above = None;
        while let Some((priority, level)) = self.next_level_due(above, &news, world) {
            above = Some(priority);
            due.extend(level);
            self.admit_level(&due, &mut verdicts, world);
        }
        for (key, verdict) in due.iter().zip(verdicts) {
            if self.queue.cohorts.contains_key(key) {
                let judgement = self.refreshed(key, verdict, world);
                self.record(key, judgement, world);
            }
        }
        !due.is_empty()
    }

    fn take_news(&mut self, world: &World) -> Option<News> {
        let since = std::mem::replace(&mut self.seen.revision, world.cluster.revision());
        if self.queue.len() == self.queue.unasked() {
            return None;
        }
        let opened: Vec<NodeId> = world.cluster.opened_since(since).collect();
        let (stale, joined) =
            (std::mem::take(&mut self.seen.stale), std::mem::take(&mut self.seen.joined));
        (stale || joined || !opened.is_empty()).then_some(News { opened, stale })
    }

    /// The highest priority below `above` at which some verdicts may have changed, and whose.
    fn next_level_due(
        &self,
        above: Option<i32>,
        news: &News,
        world: &World,
    ) -> Option<(i32, Vec<CohortKey>)> {
        let has_opened = |key: &CohortKey| {
            let need = (!news.opened.is_empty()).then(|| world.cluster.need(&key.kind.requests));
            need.flatten().is_some_and(|need| news.opened.iter().any(|&node| need.fits(node)))
        };
        let is_due = |(key, cohort): &(&CohortKey, &Cohort)| {
            key.bookable
                && match cohort.fit {
                    Fit::Unknown => true,
                    Fit::Nowhere | Fit::OnDrainedNodes => has_opened(key),
                    Fit::Held => news.stale || !cohort.unheld.is_empty() || has_opened(key),
                }
        };
        let mut lower = (self.queue.cohorts.iter().rev())
            .skip_while(|(key, _)| above.is_some_and(|above| key.kind.priority >= above));
        let (first, _) = lower.find(is_due)?;
        let peers = lower.take_while(|(key, _)| key.kind.priority == first.kind.priority);
        let keys = [first].into_iter().chain(peers.filter(is_due).map(|(key, _)| key));
        Some((first.kind.priority, keys.cloned().collect()))
    }

    /// Books from the cohorts that have no verdict yet. The earlier ones are of higher priority.
    fn admit_level(
        &mut self,
        due: &[CohortKey],
        verdicts: &mut Vec<Option<Dated>>,
        world: &mut World,
    ) {
        let mut turns: BinaryHeap<(Turn, usize)> = BinaryHeap::new();
        for (nth, key) in due.iter().enumerate().skip(verdicts.len()) {
            let judgement = self.judge_cohort(key, world);
            turns.extend(self.turn(key, &judgement, world.now).map(|turn| (turn, nth)));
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
                    .zip(&*verdicts)
                    .filter(|(_, verdict)| matches!(verdict, Some((Judgement::Outbid(_), _))));
                let better = self.better_than(&due[nth], held.map(|it| it.0), node, world);
                self.book_ahead(better.unwrap_or(id), node, false, world);
                turns.extend(self.turn(&due[nth], &judgement, world.now).map(|turn| (turn, nth)));
            } else {
                verdicts[nth] = Some((judgement, world.cluster.revision()));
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

    fn refreshed(&mut self, key: &CohortKey, verdict: Option<Dated>, world: &World) -> Judgement {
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
    fn turn(&self, key: &CohortKey, judgement: &Judgement, now: Time) -> Option<Turn> {
        let Judgement::Admit { merit, .. } = judgement else { return None };
        let (&arrival, first) = self.queue.cohorts.get(key)?.pods.first_key_value()?;
        let waited = now.seconds_since(self.waiters.get(first)?.history.first_seen);
        let urgency = URGENCY * (waited / self.forecast.patience_seconds()).min(1.0);
        Some((key.pass == Pass::Preemptor, OrderedFloat(merit * (1.0 + urgency)), Reverse(arrival)))
    }
}
