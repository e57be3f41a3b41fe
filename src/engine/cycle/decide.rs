//! Judging the waiting jobs again after a change, best first.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::{
    displace, evict, gather,
    order::{Turn, turn},
    reserve,
};
use crate::engine::{
    adaptive::JobId,
    cluster::{NodeId, Revision},
    handoff::Booking,
    judgement::Judgement,
    model::{PodId, Reason, Standing},
    pool::Pool,
    pools::Pools,
    queue::{Cohort, CohortKey, Crew, Fit, News, Pass},
    world::World,
};

/// A judgement, and the state of the cluster that it holds for.
type Dated = (Judgement, Revision);

/// One pass over a pool's queue, from the highest priority down.
struct Sweep<'a> {
    pool: &'a mut Pool,
    opened: Vec<NodeId>,
    news: News,
    /// The cohorts that have had their turn, and the verdict on each.
    due: Vec<CohortKey>,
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
        displace::take_vacancies(sweep.pool, Some(priority), world);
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
            self.due.last().is_some_and(|it| key.kind.priority >= it.kind.priority)
        });
        lower.find(|(key, cohort)| self.is_due(key, cohort, world)).map(|it| it.0.kind.priority)
    }

    fn is_due(&self, key: &CohortKey, cohort: &Cohort, world: &World) -> bool {
        let has_opened = || {
            if key.gang.is_some() {
                return !self.opened.is_empty();
            }
            let need = (!self.opened.is_empty()).then(|| world.cluster.need(&key.kind.requests));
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
        let level: Vec<CohortKey> = (self.pool.queue.cohorts.iter().rev())
            .skip_while(|(key, _)| key.kind.priority > priority)
            .take_while(|(key, _)| key.kind.priority == priority)
            .filter(|(key, cohort)| self.is_due(key, cohort, world))
            .map(|(key, _)| key.clone())
            .collect();
        let Self { pool, due, verdicts, booked, .. } = self;
        let mut turns: BinaryHeap<(Turn, usize)> = BinaryHeap::new();
        for key in level {
            let judgement = pool.judge_cohort(&key, world);
            if matches!(judgement, Judgement::Admit { .. }) {
                let first = pool.queue.first_of(&key);
                turns.extend(first.map(|first| (turn(&key, first, pool, world.now), due.len())));
            }
            verdicts.push(Some((judgement, world.cluster.revision())));
            due.push(key);
        }
        while let Some((then, nth)) = turns.pop() {
            let key = &due[nth];
            // Its team may have been given room since.
            let first = pool.queue.shares.as_ref().and_then(|_| pool.queue.first_of(key));
            let renewed = first.map(|first| turn(key, first, pool, world.now));
            if let Some(renewed) = renewed.filter(|it| it.burden < then.burden) {
                turns.push((renewed, nth));
                continue;
            }
            let mut judgement = refreshed(key, verdicts[nth].take(), pool, world);
            // Jobs ahead of this one may have just lost their room, and have their turn to reserve.
            if matches!(judgement, Judgement::Admit { .. })
                && booked.replace(nth).is_some_and(|it| it != nth)
            {
                reserve::plan(pool, world);
                judgement = pool.judge_cohort(key, world);
            }
            let first = pool.queue.cohorts.get(key).and_then(Cohort::first);
            if let (Judgement::Admit { nodes }, Some(gang)) = (&judgement, key.gang) {
                let nodes: Vec<NodeId> = nodes.iter().map(|&(node, _)| node).collect();
                gather::launch(gang, &nodes, pool, world);
            } else if let (Judgement::Admit { nodes }, Some(id)) = (&judgement, first) {
                let node = nodes[0].0;
                let held = (due.iter().zip(&*verdicts))
                    .filter(|(_, verdict)| matches!(verdict, Some((Judgement::Outbid(_), _))));
                let better = better_than(key, held.map(|it| it.0), node, pool, world);
                let id = better.unwrap_or(id);
                pool.book(id, Booking::on(node, world.now), world);
                pool.wake(id, world);
                let next = pool.queue.first_of(key);
                turns.extend(next.map(|next| (turn(key, next, pool, world.now), nth)));
            } else {
                verdicts[nth] = Some((judgement, world.cluster.revision()));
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
    overdue: &CohortKey,
    held: impl Iterator<Item = &'a CohortKey>,
    node: NodeId,
    pool: &Pool,
    world: &World,
) -> Option<PodId> {
    let outranks = |key: &&CohortKey| {
        key.gang.is_none()
            && key.kind.priority >= overdue.kind.priority
            && key.kind.value > overdue.kind.value
    };
    let fits = |key: &&CohortKey| {
        pool.usable(key, world)[node]
            && world.cluster.need(&key.kind.requests).is_some_and(|need| need.fits(node))
    };
    let held = (overdue.pass == Pass::Overdue).then_some(held)?.filter(outranks).filter(fits);
    let first = |key: &CohortKey| pool.queue.cohorts.get(key)?.first();
    held.filter_map(|key| Some((key.kind.value, first(key)?))).max().map(|(_, id)| id)
}

fn refreshed(key: &CohortKey, verdict: Option<Dated>, pool: &mut Pool, world: &World) -> Judgement {
    match verdict {
        Some((Judgement::NoRoom, _)) => Judgement::NoRoom,
        Some((judgement, revision)) if revision == world.cluster.revision() => judgement,
        _ => pool.judge_cohort(key, world),
    }
}

fn record(key: &CohortKey, judgement: Judgement, pool: &mut Pool, world: &mut World) {
    let fit = match judgement {
        Judgement::NoRoom => Fit::Nowhere,
        Judgement::NodeReserved => Fit::OnReservedNodes,
        Judgement::Withheld | Judgement::Outbid(_) => Fit::Held,
        // Booking others changed the picture in its favour.
        Judgement::Admit { .. } => Fit::Unknown,
    };
    let mut untold = pool.queue.cohorts.record(key, fit);
    let standing = match judgement {
        Judgement::Outbid(outbid) => Standing::Outbid(outbid),
        // A lone pod was told by its epoch, but a gang takes no part in one.
        Judgement::Withheld if key.gang.is_some() => Standing::of_gang(Reason::Withheld),
        _ => return,
    };
    untold.extend(key.gang.and_then(|gang| pool.queue.crew(gang)).into_iter().flat_map(Crew::pods));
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
            pool.hold(id, standing.clone(), world.now, world);
        }
    }
}
