//! One round of seeking victims for the waiting jobs of a pool, in the order of their turns.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::ControlFlow,
};

use rustc_hash::FxHashSet;

use super::{
    cheapest::{Choice, Search, Target},
    cost,
    grounds::{Claim, Taker},
    moves,
    victims::{self, Runs},
};
use crate::engine::{
    calendar::AvailabilityCache,
    cluster::{Freed, NodeId, PodOnNode},
    decision::{Decision, Stop},
    handoff::{ATTEMPT, Stage},
    jobs::{ClassKey, Job, JobClass, JobId, STUCK_AFTER, Shape, StoppablePod},
    model::{Grounds, Models, PodId, Stay, TeamId, Time},
    placement,
    tuning::{ANY_WAIT, WASTE},
    view::PoolView,
};

/// Each search reads every node, so one round makes no more than these that evict nothing.
const MOST_SEARCHES_IN_VAIN: usize = 256;
/// All that decides whether any eviction helps a job. A claim by priority is the same for all teams.
type Case = (Shape, Models, Stay, Option<TeamId>, Claim);

#[derive(Debug)]
pub struct Round<'a> {
    claim: Claim,
    cache: &'a mut AvailabilityCache,
    /// The pods whose ends or checkpoints a job ahead counts on. Their capacity serves only that
    /// job.
    counted_on: BTreeSet<PodId>,
    /// The cases that no eviction would help.
    hopeless: FxHashSet<Case>,
    runs: Option<Runs>,
    searches_left: usize,
}

/// What is to be done for a waiting job.
enum Remedy {
    /// It fits, or no eviction would let it start. The same goes for every job like it.
    None,
    /// Nothing helps it, but perhaps only because of the pods that it avoids or belongs with.
    NoneForItself,
    /// These pods will soon end by their time limits, save their work or be bound. It is due again
    /// at that time.
    Wait(Vec<PodId>, Time),
    /// These victims make room on these nodes, one for each member.
    Evict(Vec<Stop>, Vec<NodeId>),
}

impl<'a> Round<'a> {
    pub fn new(claim: Claim, cache: &'a mut AvailabilityCache) -> Self {
        let searches_left = MOST_SEARCHES_IN_VAIN;
        Self {
            claim,
            cache,
            counted_on: BTreeSet::new(),
            hopeless: FxHashSet::default(),
            runs: None,
            searches_left,
        }
    }

    pub fn is_over(&self, view: &PoolView) -> bool {
        self.searches_left == 0 || view.pool.evictions.is_backed_up()
    }

    /// Whether it is worth seeking victims for the jobs of a class.
    pub fn may_help(&self, key: &ClassKey, class: &JobClass, view: &PoolView) -> bool {
        key.refusals == 0
            && key.terms.grows.is_none()
            && !self.hopeless.contains(&self.case(key, class, view))
            && !view.is_barred(key)
    }

    fn case(&self, key: &ClassKey, class: &JobClass, view: &PoolView) -> Case {
        let team = (self.claim != Claim::Priority).then(|| view.team_of(key.profile.namespace));
        (class.shape, view.allowed(key), view.stay_of(key), team, self.claim.of(key, view))
    }

    /// What to do for the next job in turn. It breaks if the rest of the job's class can be skipped.
    pub fn decide(&mut self, id: JobId, view: &PoolView) -> ControlFlow<(), Option<Decision>> {
        if self.is_over(view) {
            return ControlFlow::Break(());
        }
        let Some((job, key)) = view.queue.job(id).zip(view.queue.key_of_job(id)) else {
            return ControlFlow::Continue(None);
        };
        let class = view.queue.classes.get(key).filter(|class| self.may_help(key, class, view));
        let Some(class) = class else { return ControlFlow::Break(()) };
        if view.is_evicting_for(id) || !view.may_stop_others_for(&job) {
            return ControlFlow::Continue(None);
        }
        let taker = Taker::new(&job, key, self.claim, view);
        let (pool, remedy) = (view.id, self.remedy(&job, key, &taker, view));
        self.searches_left -= usize::from(!matches!(remedy, Remedy::Evict(..)));
        ControlFlow::Continue(match remedy {
            Remedy::Evict(victims, nodes) => Some(Decision::Evict {
                pool,
                job: job.into_owned(),
                nodes,
                victims,
                takes_back: self.claim.takes_back(),
            }),
            Remedy::Wait(pods, until) => {
                self.counted_on.extend(pods);
                Some(Decision::PostponeEviction { pool, until })
            }
            // A like job of another class may be shorter, or have waited longer.
            Remedy::None | Remedy::NoneForItself if self.claim == Claim::Gain => {
                return ControlFlow::Break(());
            }
            Remedy::NoneForItself => None,
            Remedy::None => {
                self.hopeless.insert(self.case(key, class, view));
                None
            }
        })
    }

    fn remedy(&mut self, job: &Job, key: &ClassKey, taker: &Taker, view: &PoolView) -> Remedy {
        let pods = || view.queue.pending_of(job.id);
        let runs = self.runs.get_or_insert_with(|| Runs::of(self.claim, view));
        let (mut targets, mut leaving) =
            (victims::targets(taker, runs, view), view.pool.evictions.leaving(view.now));
        let (all_targets, groups) = (targets.len(), pods().flat_map(|it| &it.groups).collect());
        // Taking the capacity that a job ahead counts on would only make that one evict.
        targets.retain(|target| {
            !target.pods.iter().any(|pod| self.counted_on.contains(pod))
                && !victims::is_in_groups(target, &groups, view)
        });

        for (_, placeholder, node) in
            view.yielding_placeholders(taker.priority, self.claim.takes_back())
        {
            leaving.entry(node).or_default().push(placeholder);
        }
        let is_special = targets.len() < all_targets;
        let none = || {
            let is_avoided = pods()
                .take(1)
                .any(|it| !view.anti_affinities.nodes(&it.pod, view.cluster).is_clear());
            if is_special || is_avoided { Remedy::NoneForItself } else { Remedy::None }
        };
        if targets.is_empty() && leaving.is_empty() {
            return none();
        }
        let access = view.access(key, 1);
        let search = Search::new(
            job,
            if self.claim.takes_back() { access.as_guaranteed() } else { access },
            view,
        );
        if search.assignment(&Freed::default()).is_some() {
            return Remedy::None;
        }
        let Some((stops, nodes)) = choose(&search, &mut targets, &leaving, taker, view) else {
            return none();
        };
        let runs: Vec<&StoppablePod> =
            stops.iter().filter_map(|it| view.pool.evictions.runs.get(&it.pod)).collect();
        let (cost, moment) = cost::least(&runs, taker, view.now);
        if self.claim == Claim::Gain && !self.pays(cost, &stops, key, taker, view) {
            return Remedy::None;
        }
        let for_checkpoint = (moment > view.now)
            .then(|| Remedy::Wait(stops.iter().map(|it| it.pod).collect(), moment));
        wait_for_bindings(&search, targets, &leaving, taker, view)
            .or_else(|| self.wait_for_limits(&search, &leaving, &runs, taker, view))
            .or(for_checkpoint)
            .unwrap_or(Remedy::Evict(stops, nodes))
    }

    /// Whether the waiting that the job is saved outweighs what its victims lose. A job that has
    /// outlasted its expected wait is taken to wait as long again.
    fn pays(
        &mut self,
        cost: f64,
        stops: &[Stop],
        key: &ClassKey,
        taker: &Taker,
        view: &PoolView,
    ) -> bool {
        let waiting = stops
            .iter()
            .filter(|stop| stop.moves_to.is_none())
            .filter_map(|it| view.pool.evictions.runs.get(&it.pod));
        // As much capacity as the job has would have waited either way.
        let first = stops.first().and_then(|it| view.cluster.node(view.running.node_of(it.pod)?));
        let per_job =
            first.map_or(0.0, |node| ANY_WAIT * view.policy.pricing.price_of(&node.allocatable));
        let own = taker.price + per_job;
        let theirs =
            waiting.map(|run| run.price + per_job / view.gangs.size_of_job(run.pod.id) as f64);
        let excess = (theirs.sum::<f64>() - own).max(0.0);
        let cost = cost + cost::of_waiting(excess, Grounds::ShorterWork, taker);
        let is_worth = |seconds: f64| own * seconds >= WASTE * cost;
        let waited = if key.profile.saved.is_zero() {
            view.now.seconds_since(taker.first_seen)
        } else {
            0.0
        };
        is_worth(waited)
            || placement::earliest_start(key, self.cache, view)
                .is_none_or(|(_, wait)| is_worth(wait.into()))
    }

    /// A wait, if time limits free enough in less time than the victims would be set back.
    fn wait_for_limits(
        &self,
        search: &Search,
        leaving: &Freed,
        victims: &[&StoppablePod],
        taker: &Taker,
        view: &PoolView,
    ) -> Option<Remedy> {
        let now = view.now;
        let setback = victims.iter().map(|run| run.setback_at(now)).reduce(f64::max)?;
        let ends_sooner = |occupant: &PodOnNode| {
            let ends = occupant.run.limit_ends().filter(|&ends| now < ends + STUCK_AFTER)?;
            let is_open = !self.counted_on.contains(&occupant.pod)
                && !view.pool.evictions.is_leaving(occupant.pod, now);
            (is_open && ends <= cost::latest(taker) && ends.seconds_since(now) < setback)
                .then_some(ends)
        };
        wait_for_ends(search, leaving, ends_sooner, now)
    }
}

/// The cheapest victims, and a node for each member of the job.
fn choose(
    search: &Search,
    targets: &mut Vec<Target>,
    leaving: &Freed,
    taker: &Taker,
    view: &PoolView,
) -> Option<(Vec<Stop>, Vec<NodeId>)> {
    let among = |targets: &[Target]| {
        let Choice { victims, assignment } = search.choose(targets, leaving)?;
        let chosen = victims.into_iter().map(|nth| &targets[nth]);
        let pods = chosen.flat_map(|it| victims::pods_of(it, view).map(|pod| (pod, it.grounds)));
        let stops = pods.collect::<BTreeMap<_, _>>().into_iter().map(|(pod, grounds)| Stop {
            pod,
            grounds,
            moves_to: None,
        });
        let (mut stops, nodes): (Vec<Stop>, _) = (stops.collect(), assignment.concat());
        Some(moves::find_nodes(&mut stops, taker.job, &nodes, view).then_some((stops, nodes)))
    };
    // A job that adds nothing to what its team is guaranteed takes from that team if it can.
    let own = targets.iter().filter(|it| {
        taker.claim == Claim::GuaranteeOverOwn && victims::is_of(taker.team, it, view)
    });
    let own: Vec<Target> = own.cloned().collect();
    let choice = (!own.is_empty()).then(|| among(&own)).flatten().or_else(|| among(targets))?;
    choice.or_else(|| {
        // The pods that could each move do not all fit elsewhere.
        targets.retain(|target| target.grounds != Grounds::Move);
        among(targets)?
    })
}

/// A wait, if a new job would rather have the place of a pod that is being bound. That pod cannot be
/// evicted for another moment, and has no work to lose.
fn wait_for_bindings(
    search: &Search,
    mut targets: Vec<Target>,
    leaving: &Freed,
    taker: &Taker,
    view: &PoolView,
) -> Option<Remedy> {
    let (until, running) = (taker.first_seen + ATTEMPT, targets.len());
    let being_bound = occupants(search)
        .filter(|(_, it)| !it.is_bound && view.handoff.stage(it.pod) == Some(Stage::Accepted));
    if view.now < until {
        targets.extend(being_bound.map(|(node, it)| Target::pod(it.pod, node, f64::EPSILON)));
    }
    let chosen = (targets.len() > running).then(|| search.choose(&targets, leaving))??.victims;
    let awaited: Vec<PodId> = chosen.range(running..).map(|&nth| targets[nth].pods[0]).collect();
    (!awaited.is_empty()).then_some(Remedy::Wait(awaited, until))
}

/// A wait, if the job would fit once the pods have gone for which `ends` gives a time.
fn wait_for_ends(
    search: &Search,
    leaving: &Freed,
    ends: impl Fn(&PodOnNode) -> Option<Time>,
    now: Time,
) -> Option<Remedy> {
    let ending = occupants(search).filter_map(|(node, occupant)| {
        let ends = ends(occupant)?;
        Some((Target::pod(occupant.pod, node, 1.0 + ends.seconds_since(now)), ends))
    });
    // The job counts only on the soonest that it needs, which are chosen as victims would be.
    let (ending, times): (Vec<Target>, Vec<Time>) = ending.unzip();
    let awaited = (!ending.is_empty()).then(|| search.choose(&ending, leaving))??.victims;
    let until = awaited.iter().map(|&nth| times[nth] + STUCK_AFTER).min()?;
    Some(Remedy::Wait(awaited.iter().map(|&nth| ending[nth].pods[0]).collect(), until))
}

fn occupants<'a>(search: &'a Search) -> impl Iterator<Item = (NodeId, &'a PodOnNode)> {
    let cluster = search.cluster();
    (0..cluster.span()).flat_map(|node| cluster.occupants(node).iter().map(move |it| (node, it)))
}
