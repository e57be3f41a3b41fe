//! Judging the waiting jobs again after a change, best first.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::{
    displace, evict, gather,
    order::{QueueRank, turn},
    reserve,
};
use crate::engine::{
    adaptive::JobId,
    cluster::{NodeId, Revision},
    evaluation::Evaluation,
    handoff::Booking,
    model::{PodId, PodStatus, Reason},
    pool::Pool,
    pools::Pools,
    queue::{ClassKey, Fit, HoldExemption, Job, JobClass, News},
    world::World,
};

/// A judgement, and the state of the cluster that it holds for.
type Dated = (Evaluation, Revision);

/// One pass over a pool's queue, from the highest priority down.
struct Sweep<'a> {
    pool: &'a mut Pool,
    opened: Vec<NodeId>,
    news: News,
    /// The cohorts that have had their turn, and the verdict on each.
    due: Vec<ClassKey>,
    verdicts: Vec<Option<Dated>>,
    /// The cohort that has been booked from since reservations were planned.
    booked: Option<usize>,
}

/// Books pods one at a time, and only then starts the clocks of those that still fit. Returns
/// whether any was judged.
pub fn in_turn(pools: &mut Pools, world: &mut World) -> bool {
    let mut sweeps: Vec<Sweep> =
        pools.iter_mut().filter_map(|it| Sweep::begin(it, world)).collect();
    // Policies may share nodes, so priorities take their turns across all of them. By a lower
    // priority's turn the room is mostly gone, and its pods need no judging.
    while let Some((priority, sweep)) = (sweeps.iter_mut())
        .filter_map(|sweep| Some((sweep.next_priority(world)?, sweep)))
        .min_by_key(|&(priority, _)| Reverse(priority))
    {
        // Or a job could start in a gap, only to be evicted with its neighbours.
        displace::take_placeholders(sweep.pool, Some(priority), world);
        evict::make_room(sweep.pool, Some(priority), world);
        sweep.admit(priority, world);
    }
    sweeps.into_iter().map(|sweep| sweep.finish(world)).sum::<usize>() > 0
}

impl<'a> Sweep<'a> {
    /// `None` if nothing has happened that could change a verdict.
    fn begin(pool: &'a mut Pool, world: &World) -> Option<Self> {
        let since = std::mem::replace(&mut pool.seen.judged, world.cluster.revision());
        let cohorts = &mut pool.queue.cohorts;
        if cohorts.pods() == cohorts.unasked() {
            return None;
        }
        let opened: Vec<NodeId> = world.cluster.opened_since(since).collect();
        let (news, due, verdicts) = (cohorts.take_news(), Vec::new(), Vec::new());
        (news > News::None || !opened.is_empty()).then_some(Self {
            pool,
            opened,
            news,
            due,
            verdicts,
            booked: None,
        })
    }

    /// The highest priority that has yet to have its turn, and at which some verdict may have changed.
    fn next_priority(&self, world: &World) -> Option<i32> {
        let mut lower = (self.pool.queue.cohorts.iter().rev()).skip_while(|(key, _)| {
            self.due.last().is_some_and(|it| key.class.priority >= it.class.priority)
        });
        lower.find(|(key, cohort)| self.is_due(key, cohort, world)).map(|it| it.0.class.priority)
    }

    fn is_due(&self, key: &ClassKey, cohort: &JobClass, world: &World) -> bool {
        let has_opened = || {
            if key.gang.is_some() {
                return !self.opened.is_empty();
            }
            let need = (!self.opened.is_empty()).then(|| world.cluster.need(&key.class.requests));
            need.flatten().is_some_and(|need| self.opened.iter().any(|&node| need.fits(node)))
        };
        key.bookable
            && match cohort.fit {
                Fit::Unknown => true,
                Fit::Nowhere => has_opened(),
                // Any end may change how long the gap in a reservation is.
                Fit::OnReservedNodes => !self.opened.is_empty(),
                Fit::Held => {
                    self.news == News::HoldsMayEnd || !cohort.unheld.is_empty() || has_opened()
                }
            }
    }

    /// Books from the cohorts of one priority.
    fn admit(&mut self, priority: i32, world: &mut World) {
        let level: Vec<ClassKey> = (self.pool.queue.cohorts.iter().rev())
            .skip_while(|(key, _)| key.class.priority > priority)
            .take_while(|(key, _)| key.class.priority == priority)
            .filter(|(key, cohort)| self.is_due(key, cohort, world))
            .map(|(key, _)| key.clone())
            .collect();
        let Self { pool, due, verdicts, booked, .. } = self;
        let mut turns: BinaryHeap<(QueueRank, usize)> = BinaryHeap::new();
        for key in level {
            let evaluation = pool.judge_cohort(&key, world);
            if matches!(evaluation, Evaluation::Admit { .. }) {
                let first = pool.queue.first_of(&key);
                turns.extend(first.map(|first| (turn(&key, first, pool, world.now), due.len())));
            }
            verdicts.push(Some((evaluation, world.cluster.revision())));
            due.push(key);
        }
        while let Some((then, nth)) = turns.pop() {
            let key = &due[nth];
            // Its team may have been given room since.
            let first = pool.queue.shares.as_ref().and_then(|_| pool.queue.first_of(key));
            let renewed = first.map(|first| turn(key, first, pool, world.now));
            if let Some(renewed) = renewed.filter(|it| it.usage < then.usage) {
                turns.push((renewed, nth));
                continue;
            }
            let mut evaluation = refreshed(key, verdicts[nth].take(), pool, world);
            // Jobs ahead of this one may have just lost their room, and have their turn to reserve.
            if matches!(evaluation, Evaluation::Admit { .. })
                && booked.replace(nth).is_some_and(|it| it != nth)
            {
                reserve::plan(pool, world);
                evaluation = pool.judge_cohort(key, world);
            }
            let first = pool.queue.cohorts.get(key).and_then(JobClass::first);
            if let (Evaluation::Admit { nodes }, Some(gang)) = (&evaluation, key.gang) {
                let nodes: Vec<NodeId> = nodes.iter().map(|&(node, _)| node).collect();
                gather::launch(gang, &nodes, pool, world);
            } else if let (Evaluation::Admit { nodes }, Some(id)) = (&evaluation, first) {
                let node = nodes[0].0;
                let held = (due.iter().zip(&*verdicts))
                    .filter(|(_, verdict)| matches!(verdict, Some((Evaluation::Outbid(_), _))));
                let better = better_than(key, held.map(|it| it.0), node, pool, world);
                let id = better.unwrap_or(id);
                pool.book(id, Booking::on(node, world.now), world);
                pool.wake(id, world);
                let next = pool.queue.first_of(key);
                turns.extend(next.map(|next| (turn(key, next, pool, world.now), nth)));
            } else {
                verdicts[nth] = Some((evaluation, world.cluster.revision()));
            }
        }
    }

    /// Records the verdicts on the pods that go on waiting, and says how many cohorts were judged.
    fn finish(self, world: &mut World) -> usize {
        for (key, verdict) in self.due.iter().zip(self.verdicts) {
            if self.pool.queue.cohorts.get(key).is_some() {
                record(key, refreshed(key, verdict, self.pool, world), self.pool, world);
            }
        }
        self.due.len()
    }
}

/// Room that an overdue pod is about to take can no longer be kept for anyone, so it goes to the
/// best pod that was held for its sake.
fn better_than<'a>(
    overdue: &ClassKey,
    held: impl Iterator<Item = &'a ClassKey>,
    node: NodeId,
    pool: &Pool,
    world: &World,
) -> Option<PodId> {
    let outranks = |key: &&ClassKey| {
        key.gang.is_none()
            && key.class.priority >= overdue.class.priority
            && key.class.value > overdue.class.value
    };
    let fits = |key: &&ClassKey| {
        pool.usable(key, world)[node]
            && world.cluster.need(&key.class.requests).is_some_and(|need| need.fits(node))
    };
    let held =
        (overdue.pass == HoldExemption::Overdue).then_some(held)?.filter(outranks).filter(fits);
    let first = |key: &ClassKey| pool.queue.cohorts.get(key)?.first();
    held.filter_map(|key| Some((key.class.value, first(key)?))).max().map(|(_, id)| id)
}

fn refreshed(key: &ClassKey, verdict: Option<Dated>, pool: &mut Pool, world: &World) -> Evaluation {
    match verdict {
        Some((Evaluation::NoRoom, _)) => Evaluation::NoRoom,
        Some((evaluation, revision)) if revision == world.cluster.revision() => evaluation,
        _ => pool.judge_cohort(key, world),
    }
}

fn record(key: &ClassKey, evaluation: Evaluation, pool: &mut Pool, world: &mut World) {
    let fit = match evaluation {
        Evaluation::NoRoom => Fit::Nowhere,
        Evaluation::NodeReserved => Fit::OnReservedNodes,
        Evaluation::Withheld | Evaluation::Outbid(_) => Fit::Held,
        // Booking others changed the picture in its favour.
        Evaluation::Admit { .. } => Fit::Unknown,
    };
    let mut untold = pool.queue.cohorts.record(key, fit);
    let status = match evaluation {
        Evaluation::Outbid(outbid) => PodStatus::Outbid(outbid),
        // A lone pod was told by its epoch, but a gang takes no part in one.
        Evaluation::Withheld if key.gang.is_some() => PodStatus::of_gang(Reason::Withheld),
        _ => return,
    };
    untold.extend(key.gang.and_then(|gang| pool.queue.crew(gang)).into_iter().flat_map(Job::pods));
    let with_reservations = pool.reservations.iter().filter_map(|(job, _)| match job {
        JobId::Pod(id) => Some(id),
        JobId::Gang(_) => None,
    });
    untold.extend(with_reservations.filter(|&id| pool.queue.cohort_of(id) == Some(key)));
    for id in untold {
        if pool.reservations.get(JobId::Pod(id)).is_some_and(|it| !it.is_met(&world.cluster)) {
            // It is held from another job's node, and goes on waiting for its own.
            pool.queue.hold(id, world.now);
        } else {
            pool.stop_reserving_for(id, world);
            pool.hold(id, status.clone(), world.now, world);
        }
    }
}
