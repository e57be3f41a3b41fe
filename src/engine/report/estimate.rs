//! Telling a waiting job when it should start.
//!
//! The queue is played forward against the expected ends of the running pods. That and a few other
//! signs are then weighed by how earlier estimates have fared. `docs/results.md` says how often
//! they hold.

use std::{cell::LazyCell, cmp::Reverse, collections::BTreeMap, time::Duration};

use crate::engine::{
    calendar::AvailabilityCache,
    cluster::PodOnNode,
    decision::Decision,
    forecast::Signs,
    jobs::{ClassKey, PendingPod},
    model::{Estimate, Resources, StatusUpdate, Time},
    order::{self, QueueRank},
    placement,
    tuning::{DRIFT, OUTLASTING},
    view::PoolView,
};

/// An estimate is renewed no sooner than this.
const SHORTEST_LIFE: Duration = Duration::from_mins(5);
/// Time alone has the ends of all running pods, or the line, worked out no more often than this.
const OVERVIEW_LASTS: Duration = Duration::from_secs(30);

/// The line is ranked anew once one of so many of its classes may have come or gone.
const LINE_DRIFTS_BY: u64 = 32;

/// What estimates read of a whole pool, kept while little changes.
#[derive(Debug, Default)]
pub struct Overview {
    ends: Ends,
    line: RankedLine,
}

#[derive(Debug, Default)]
struct RankedLine {
    until: Time,
    turnover: u64,
    /// The ranks of all classes in turn, each with the jobs of all up to and including it.
    ranks: Vec<(QueueRank, Ahead)>,
}

/// When a pool's running pods are expected to end.
#[derive(Debug, Default)]
struct Ends {
    until: Time,
    /// The seconds until each end, soonest first, and the priced requests that are free by then.
    freed: Vec<(f64, f64)>,
}

/// The jobs that go before some job.
#[derive(Debug, Clone, Copy, Default)]
struct Ahead {
    jobs: usize,
    price: f64,
    /// Their priced requests times the seconds that they should run.
    work: f64,
}

/// Adds an expected start to the updates for this pool's pods, and says when to renew each.
pub fn add_estimates(
    updates: &mut [StatusUpdate],
    cache: &mut AvailabilityCache,
    Overview { ends, line }: &mut Overview,
    view: &PoolView,
) -> Decision {
    let now = view.now;
    let (mut of_class, mut of_shape) = (BTreeMap::new(), BTreeMap::new());
    let (mut renewals, mut all_signs) = (Vec::new(), Vec::new());
    let ranked = LazyCell::new(|| line.as_of(view));
    for update in updates.iter_mut().filter(|it| it.status.reason().waits_for_its_turn()) {
        let Some(pending) = view.queue.get(update.pod.id) else { continue };
        let Some(key) = view.pool.adaptive().and(pending.key()) else { continue };
        let wait = *of_class.entry(key).or_insert_with(|| {
            let shape = view.queue.classes.get(key)?.shape;
            let case = (shape, view.stay_of(key), pending.waits_for_others());
            *of_shape.entry(case).or_insert_with(|| wait_for_nodes(key, cache, view))
        });
        update.start = wait.map(|(closed, alone)| {
            let ahead = Ahead::of(pending, key, &ranked, view);
            let (price, ends) = (key.profile.price.0, ends.as_of(view));
            let running = ends.freed.last().map_or(0.0, |it| it.1).max(f64::MIN_POSITIVE);
            // Until a run has ended, only the time limits of the pods in the way say how long jobs run.
            let if_known =
                |seconds: f64| if view.forecast.runs.ended() > 0 { seconds } else { alone };
            let signs = Signs {
                alone,
                in_turn: ends.wait_behind(ahead, price),
                own_run: if_known(view.forecast.guess(&key.profile, now).seconds),
                mean_run: if_known(view.forecast.mean_run_seconds(now)),
                size: price / running,
                queue: ranked.last().map_or(0.0, |it| it.1.price) / running,
                has_reservation: view.calendar.get(pending.job()).is_some(),
            };
            // A gang counts once, and a wait for a window to end says nothing of other waits.
            let leads = view.queue.pods_of(pending.job()).next() == Some(update.pod.id);
            all_signs.extend((leads && closed == 0.0).then_some((update.pod.id, signs)));
            // A job that has outlasted one estimate is given a later one, so that few are ever
            // written.
            let least = OUTLASTING * now.seconds_since(pending.history.first_seen);
            let [earliest, likely, latest] = view.forecast.starts.waits(&signs);
            let [earliest, likely, latest] = [earliest, likely.max(least), latest.max(4.0 * least)]
                .map(|it| now + Duration::from_secs((closed + it).min(1e9) as u64));
            Estimate { earliest, likely, latest, place: ahead.jobs + 1 }
        });
        // A pod that could be told nothing yet is due as soon as a run has ended.
        let due = update
            .start
            .map(|start| start.latest)
            .or((view.forecast.runs.ended() == 0).then_some(now));
        renewals.extend(due.map(|due| (pending.pod.id, due.max(now + SHORTEST_LIFE))));
    }
    Decision::NoteEstimates { pool: view.id, renewals, signs: all_signs }
}

/// The seconds until windows no longer keep the job out, and those that it would then wait were it
/// alone in the queue. `None` if nothing is known of that.
fn wait_for_nodes(
    key: &ClassKey,
    cache: &mut AvailabilityCache,
    view: &PoolView,
) -> Option<(f64, f64)> {
    let Some((nodes, wait)) = placement::earliest_start(key, cache, view) else {
        let stay = view.stay_of(key);
        let opens = view.scope.options(&key.class).ones().filter_map(|node| {
            let barring =
                view.calendar.windows.on(node).iter().filter(|it| !it.admits(stay, view.now));
            // With a time limit it may fit in before the next window.
            let mut ends = barring.map(|slot| slot.end);
            if stay.ends_by < Time::MAX { ends.next() } else { ends.next_back() }
        });
        return opens
            .min()
            .filter(|&it| it < Time::MAX)
            .map(|it| (it.seconds_since(view.now), 0.0));
    };
    let has_limit = |occupant: &PodOnNode| occupant.run.trust(view.now) > 0.0;
    let is_known = view.forecast.runs.ended() > 0
        || nodes.iter().flat_map(|&node| view.cluster.occupants(node)).any(has_limit);
    is_known.then_some((0.0, wait.into()))
}

impl RankedLine {
    fn as_of(&mut self, view: &PoolView) -> &[(QueueRank, Ahead)] {
        let turnover = view.queue.classes.turnover();
        if self.until <= view.now
            || turnover.abs_diff(self.turnover) >= self.ranks.len() as u64 / LINE_DRIFTS_BY
        {
            let (ranks, mean_wait) = ranks(view);
            // Teams pass each other as their jobs run. Without teams, jobs do so as their waits grow.
            let mean_run = view.forecast.mean_run_seconds(view.now);
            let lasts =
                DRIFT * view.pool.teams.as_ref().map_or(mean_run.max(mean_wait), |_| mean_run);
            let until = view.now + OVERVIEW_LASTS.max(Duration::from_secs(lasts as u64));
            *self = Self { until, turnover, ranks };
        }
        &self.ranks
    }
}

/// The line, and the mean of the seconds that its classes have waited.
fn ranks(view: &PoolView) -> (Vec<(QueueRank, Ahead)>, f64) {
    let mut waited = 0.0;
    let classes = view.queue.classes.all().filter(|(key, _)| !view.is_barred(key)).filter_map(
        |(key, class)| {
            let first = view.queue.get(class.first()?)?;
            waited += view.now.seconds_since(first.history.first_seen);
            Some((
                order::rank_led_by(key, first, view),
                Ahead::in_class(key, class.jobs().len(), view),
            ))
        },
    );
    let mut line: Vec<(QueueRank, Ahead)> = classes.collect();
    line.sort_unstable_by_key(|&(rank, _)| Reverse(rank));
    for nth in 1..line.len() {
        line[nth].1 = line[nth].1.and(line[nth - 1].1);
    }
    let mean_wait = waited / line.len().max(1) as f64;
    (line, mean_wait)
}

impl Ahead {
    fn of(
        pending: &PendingPod,
        key: &ClassKey,
        line: &[(QueueRank, Self)],
        view: &PoolView,
    ) -> Self {
        let own = order::rank(key, view);
        let others = line[..line.partition_point(|&(rank, _)| Some(rank) > own)].last();
        let peers =
            view.queue.classes.get(key).map_or(0, |it| it.jobs_before(pending.history.arrival));
        Self::in_class(key, peers, view).and(others.map(|it| it.1).unwrap_or_default())
    }

    /// The first so many jobs of a class.
    fn in_class(key: &ClassKey, jobs: usize, view: &PoolView) -> Self {
        let price = key.profile.price.0 * jobs as f64;

        Self { jobs, price, work: price * view.forecast.guess(&key.profile, view.now).seconds }
    }

    fn and(self, other: Self) -> Self {
        Self {
            jobs: self.jobs + other.jobs,
            price: self.price + other.price,
            work: self.work + other.work,
        }
    }
}

impl Ends {
    fn as_of(&mut self, view: &PoolView) -> &Self {
        if self.until <= view.now || self.freed.is_empty() {
            let price_of = |requests: &Resources| view.policy.pricing.price_of(requests);
            let occupants = view.scope.nodes.ones().flat_map(|node| view.cluster.occupants(node));
            let ends = occupants
                .filter(|it| it.transient)
                .map(|it| (it.run.seconds_left(view.now), price_of(&it.requests)));
            (self.until, self.freed) = (view.now + OVERVIEW_LASTS, ends.collect());
            self.freed.sort_by(|a, b| a.0.total_cmp(&b.0));
            for nth in 1..self.freed.len() {
                self.freed[nth].1 += self.freed[nth - 1].1;
            }
        }
        self
    }

    /// The seconds until enough has ended for a job of this price, and for those ahead that still
    /// run.
    fn wait_behind(&self, ahead: Ahead, price: f64) -> f64 {
        let is_short = |&(seconds, freed): &(f64, f64)| {
            freed < price + ahead.price.min(ahead.work / seconds.max(1.0))
        };
        let nth = self.freed.partition_point(is_short);
        let before = nth.checked_sub(1).map(|it| self.freed[it]);
        // Between two ends, or after the last, the jobs ahead may get through on what is free.
        let through = before
            .filter(|it| it.1 > price)
            .map(|(seconds, freed)| seconds.max(ahead.work / (freed - price)));
        let next = self.freed.get(nth).map(|it| it.0);
        next.into_iter().chain(through).reduce(f64::min).or(before.map(|it| it.0)).unwrap_or(0.0)
    }
}
