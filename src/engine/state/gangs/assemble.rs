//! Making a job of a gang that has not started, and queueing it.

use std::collections::BTreeSet;

use std::sync::Arc;

use crate::engine::{
    cluster::{Measure, Scenario},
    handoff::OfferHistory,
    jobs::{ClassKey, GangState, HoldExemption, Job, Part, PendingPod, Place, PodSet, Terms, Ties},
    model::{Address, GangSize, GroupId, Pod, PodId},
    placement,
    pool::PoolId,
    state::State,
    view::PoolView,
};

impl State {
    /// Queues the gang if it can start, and otherwise sets its members aside.
    pub(super) fn assemble(&mut self, pool: PoolId, id: GroupId) -> GangState {
        self.release_placeholders(id, |_| true);
        let Some(gang) = self.gangs.get_mut(id) else { return GangState::Gathering };
        let size = gang.agreed_gang_size().map(|size| size.cloned().unwrap_or_default());
        let has_failed = matches!(gang.state, GangState::Trying | GangState::BackingOff);
        // Its backoff from reservations may be what has just ended.
        if gang.refused.is_some() && gang.is_trusted(self.now) {
            self.pools[pool].queue.classes.reservations_wanted = true;
            self.pools[pool].evictions.look_again();
        }
        gang.come_to_rest();
        if size.as_ref().is_ok_and(|size| gang.missing(size) == 0) && !gang.is_over() {
            // Enough members have succeeded, so those that wait are beyond its size.
            return self.keep_whole(pool, id);
        }
        let waiting: Vec<PodId> = gang.waiting_ids().collect();
        if gang.take_refusal_review(self.now) {
            self.forgive_on_full_nodes(pool, &waiting);
        }
        for &member in &waiting {
            self.set_part(pool, member, Part::Member(id));
        }
        let job = size.map_err(GangState::Faulty).and_then(|size| {
            let job = self.pick_members(pool, id, &size, &waiting)?;
            if has_failed && self.forgive_followers(pool, &job) {
                return self.pick_members(pool, id, &size, &waiting);
            }
            Ok(job)
        });
        match job {
            Ok(job) => {
                self.enqueue_gang(pool, id, job, &waiting);
                GangState::Queued
            }
            Err(state) => {
                for member in waiting {
                    self.set_aside(pool, member);
                }
                state
            }
        }
    }

    pub(super) fn pod_set_of(&self, pending: &PendingPod) -> PodSet {
        pending.pod_set(self.handoff.record(pending.pod.id).map_or(0, OfferHistory::digest))
    }

    /// The members that are to start together. It fails with the state of a gang that cannot be queued.
    fn pick_members(
        &mut self,
        pool: PoolId,
        id: GroupId,
        size: &GangSize,
        waiting: &[PodId],
    ) -> Result<Job, GangState> {
        let (gang, view) = (self.gangs.get(id).ok_or(GangState::Gathering)?, self.in_pool(pool));
        let missing = gang.missing(size);
        let later = size.size.saturating_sub(size.first_stage());
        if waiting.len() < missing.saturating_sub(later).max(1) {
            return Err(GangState::Gathering);
        }
        let (blocked, mut ready): (Vec<PodId>, Vec<PodId>) =
            waiting.iter().partition(|&&member| view.lacks_volumes(member));
        if let Some(&member) = blocked.first().filter(|_| ready.len() < missing) {
            return Err(GangState::Blocked(member));
        }
        if gang.rest_ends(self.now).is_some() {
            return Err(GangState::BackingOff);
        }
        ready.sort_by_key(|&member| !self.gangs.is_leader(member));
        // Members that have succeeded no longer show which task they were of.
        if !put_minimums_first(&mut ready, size, &view) && gang.done == 0 {
            return Err(GangState::Gathering);
        }
        ready.truncate(missing);
        let pods: Vec<&PendingPod> = ready.iter().filter_map(|&it| view.queue.get(it)).collect();
        let present: Vec<&Pod> = pods.iter().map(|pending| &pending.pod).collect();
        let Ties { cells, followings } = Ties::among(&present);
        let member = |pending: &&PendingPod| {
            let (set, id) = (self.pod_set_of(pending), pending.pod.id);
            (PodSet { cell: set.cell.or_else(|| cells.get(&id).cloned()), ..set }, id)
        };
        let mut members: Vec<(PodSet, PodId)> = pods.iter().map(member).collect();
        let groups = pods.iter().flat_map(|pending| &pending.groups).filter(|&&group| group != id);
        let groups = groups.copied().collect::<BTreeSet<_>>().into_iter().collect();
        let is_in_doubt = pods.iter().any(|pending| view.gives_cause_for_doubt(pending));
        let may_part = !cells.is_empty() && !gang.must_stay_together;
        let topology = gang.topology().map(Into::into);
        let templates = super::placeholders::templates(size, missing - ready.len(), &present);
        // An autoscaler adds nodes only for pods that exist, and these are made once the first ones
        // run.
        if !self.pools[pool].policy().only_packs() {
            members.extend(self.absent_members(pool, id, templates));
        }
        let view = self.in_pool(pool);
        let job = Job::new(id.into(), members, topology, &view.policy.pricing)
            .ok_or(GangState::Gathering)?;
        Ok(placement::on_one_model(Job { groups, followings, may_part, is_in_doubt, ..job }, &view))
    }

    /// Queues the job as a class of its own. The other `waiting` members of the gang stay aside.
    fn enqueue_gang(&mut self, pool: PoolId, gang: GroupId, job: Job, waiting: &[PodId]) {
        // Bookings of its own must not count as a group that has started.
        for &id in waiting {
            if self.handoff.booking(id).is_some() {
                self.set_aside(pool, id);
            }
        }
        let members: Vec<PodId> = job.pods().collect();
        let view = self.in_pool(pool);
        let pods = || members.iter().filter_map(|&id| view.queue.get(id));
        let is_new_demand = pods().any(|pending| pending.history.is_uncounted)
            && pods().all(|pending| view.could_run(pending))
            && placement::fits(&job, Measure::Capacity, false, &view);
        let mut profile = pods().next().map(|first| first.profile).unwrap_or_default();
        let price = |set: &PodSet| {
            view.policy.pricing_for(&set.class.placement).price_of(&set.class.requests)
        };
        profile.price.0 =
            job.pod_sets.iter().map(|(set, pods)| price(set) * pods.len() as f64).sum();
        let exemption = pods().map(|it| view.exemption_of(it)).max().unwrap_or(HoldExemption::None);
        let bookable = members.iter().any(|&id| self.handoff.was_tried(id));
        let terms =
            Terms { never_borrows: pods().any(|it| it.pod.never_borrows), ..Terms::default() };
        let key =
            ClassKey::new(job.id, job.class.clone(), profile, exemption, bookable, 0, &job.groups)
                .on(view.terms_of(terms, pods().map(|it| &it.pod)));
        let is_queued =
            view.queue.classes.get(&key).is_some_and(|it| it.pods.len() == members.len())
                && view.queue.gang(gang).is_some_and(|(queued, _)| *queued == job);
        let ignored = pods().next().filter(|_| view.queue.gang(gang).is_none());
        let ignored =
            ignored.map(|first| (Address::of(&first.pod), self.gangs.ignored(&first.pod)));
        self.output.ignored.extend(ignored.filter(|(_, fields)| !fields.is_empty()));
        if is_new_demand {
            for &id in &members {
                self.count_in_forecast(pool, id);
            }
        }
        if !is_queued {
            self.pools[pool].queue.insert_gang(gang, job, key.clone());
            for &id in waiting {
                self.set_aside(pool, id);
            }
            let key = Arc::new(key);
            for id in members {
                self.pools[pool].queue.move_to(id, Place::Queued(key.clone()));
            }
        }
    }

    /// kube-scheduler never offers a node that is too full, so it cannot take back a refusal there. On
    /// a busy pool the gang would stay refused long after the obstacle had gone.
    fn forgive_on_full_nodes(&mut self, pool: PoolId, members: &[PodId]) {
        for pending in members.iter().filter_map(|&member| self.pools[pool].queue.get(member)) {
            let is_full =
                |node| !self.cluster.takes(node, &pending.class.requests, Scenario::NOW, &[]);
            self.handoff.forget_refusals(pending.pod.id, is_full);
        }
    }

    /// kube-scheduler offers a follower nodes only during an attempt, so nothing overrules its
    /// refusals. They are forgotten once they leave the gang no nodes. Returns whether they were.
    fn forgive_followers(&mut self, pool: PoolId, job: &Job) -> bool {
        let is_stuck = !job.followings.is_empty()
            && !placement::fits(job, Measure::Free, true, &self.in_pool(pool));
        for &follower in job.followings.iter().flat_map(|it| &it.followers).filter(|_| is_stuck) {
            self.handoff.forget_refusals(follower, |_| true);
        }
        is_stuck
    }
}

/// Moves to the front the oldest members that make up each task's minimum. Returns whether every
/// task has that many, or some member does not say which task it is of.
fn put_minimums_first(members: &mut [PodId], size: &GangSize, view: &PoolView) -> bool {
    let mut lacking = size.minimums.clone();
    let task_of = |pod: PodId| view.queue.get(pod)?.pod.gang_refs.as_ref()?.task.as_ref();
    let is_needed = |pod: &PodId| {
        let lacks = task_of(*pod).and_then(|task| lacking.get_mut(task)).filter(|it| **it > 0);
        lacks.map(|lacks| *lacks -= 1).is_some()
    };
    let needed: BTreeSet<PodId> = members.iter().copied().filter(is_needed).collect();
    members.sort_by_key(|member| !needed.contains(member));
    lacking.values().all(|&lacks| lacks == 0) || members.iter().any(|&it| task_of(it).is_none())
}
