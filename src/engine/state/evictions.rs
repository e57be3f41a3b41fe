//! Asking for evictions, and keeping a job's nodes until its victims have gone.

use std::time::Duration;

use super::State;
use crate::engine::{
    cluster::{NodeId, PodOnNode},
    decision::Stop,
    jobs::{Job, JobId, PendingEviction},
    model::{Address, Eviction, EvictionOutcome, Pause, PodStatus, Victim},
    pool::PoolId,
    tuning::STAYS_SHRUNK,
};

impl State {
    /// A policy that only observes names the victims, and does no more.
    pub(super) fn evict(
        &mut self,
        pool: PoolId,
        job: Job,
        nodes: Vec<NodeId>,
        stops: &[Stop],
        takes_back: bool,
    ) {
        let own = &mut self.pools[pool];
        let first = own.queue.pending_of(job.id).next();
        let Some((for_pod, priority, profile)) = first.map(|it| {
            (Address::of(&it.pod), self.gangs.priority(&it.pod).min(job.class.priority), it.profile)
        }) else {
            return;
        };
        let (first, is_observed, policy) = (for_pod.id, !own.enforces(), own.policy().name.clone());
        let guess = || Duration::from_secs(own.forecast.guess(&profile, self.now).seconds as u64);
        let resumes_after = (own.forecast.runs.ended() > 0).then(guess);
        let victims: Vec<Victim> =
            stops.iter().filter_map(|&stop| self.name_victim(pool, stop, resumes_after)).collect();
        let own = &mut self.pools[pool];
        if is_observed {
            own.counters.would_evict.count(&victims);
            own.evictions.observed.insert(first);
        }
        let eviction = (!victims.is_empty()).then(|| {
            let id = self.next_in_sequence();
            let for_gang = self.gangs.membership(first).map(|it| it.name.clone());
            let eviction = Eviction {
                id,
                policy,
                is_observed,
                for_pod,
                for_gang,
                for_window: None,
                priority,
                victims,
            };
            self.output.evictions.push(eviction);
            id
        });
        for ((_, pod), &node) in job.members().zip(&nodes).filter(|_| takes_back || !is_observed) {
            self.charge_waiting(pool, pod, node, takes_back);
        }
        if is_observed {
            return;
        }
        for (gang, placeholder, node) in
            self.in_pool(pool).yielding_placeholders(priority, takes_back)
        {
            if nodes.contains(&node) {
                self.drop_placeholder(gang, placeholder);
            }
        }
        self.cancel_reservation(pool, job.id);
        let run = self.pools[pool].run_of(&profile, self.now, self.now);
        for ((set, pod), &node) in job.members().zip(&nodes) {
            let id = PendingEviction::placeholder_for(pod);
            self.cluster.occupy(node, PodOnNode::expected(id, set.class.requests.clone(), run));
            self.tell(pool, pod, PodStatus::Evicting { node: self.cluster.name(node).to_owned() });
        }
        if let Some(key) = self.pools[pool].queue.key_of_job(job.id).cloned() {
            self.pools[pool].queue.classes.make_way(&key);
        }
        self.pools[pool].evictions.pending.insert(job.id, PendingEviction { eviction, job, nodes });
    }

    pub(super) fn clear(&mut self, pool: PoolId, window: String, stops: &[Stop]) {
        let victims: Vec<Victim> =
            stops.iter().filter_map(|&stop| self.name_victim(pool, stop, None)).collect();
        let Some(for_pod) = victims.first().map(|it| it.pod.clone()) else { return };
        let (id, policy) = (self.next_in_sequence(), self.pools[pool].policy().name.clone());
        self.output.evictions.push(Eviction {
            id,
            policy,
            is_observed: false,
            for_pod,
            for_gang: None,
            for_window: Some(window),
            priority: 0,
            victims,
        });
    }

    fn name_victim(
        &mut self,
        pool: PoolId,
        Stop { pod, grounds, moves_to }: Stop,
        resumes_after: Option<Duration>,
    ) -> Option<Victim> {
        let (now, enforces) = (self.now, self.pools[pool].enforces());
        let view = self.in_pool(pool);
        let is_pause = view.may_pause(pod, view.pool.evictions.runs.get(&pod)?.checkpoints);
        let run = self.pools[pool].evictions.name(pod, !enforces)?;
        let pause = moves_to
            .map_or(Pause::Waits(resumes_after), |it| Pause::MovesTo(self.cluster.name(it).into()));
        let seconds_lost = run.unsaved_at(now);
        let victim = Victim {
            pod: run.pod.clone(),
            labels: run.labels.clone(),
            requests: run.requests.clone(),
            grounds,
            pause: is_pause.then_some(pause),
            seconds_lost,
            lost_work: run.price * seconds_lost / 3600.0,
        };
        if let Some(node) = moves_to.filter(|_| enforces) {
            self.begin_move(pool, pod, node);
        }
        if let Some(gang) =
            self.gangs.of_mut(pod).filter(|gang| enforces && gang.surplus.contains(&pod))
        {
            gang.grows_from = now + STAYS_SHRUNK;
            self.pools[pool].queue.bar_until(gang.grows_from, now);
        }
        Some(victim)
    }

    pub(super) fn end_eviction(&mut self, pool: PoolId, id: JobId) {
        let Some(job) = self.free_nodes_kept_for(pool, id) else { return };
        job.pods().for_each(|pod| self.uncharge_waiting(pool, pod));
        self.pools[pool].untold.push(id);
    }

    /// Returns the job, if nodes were kept for it while its victims end.
    pub(super) fn free_nodes_kept_for(&mut self, pool: PoolId, id: JobId) -> Option<Job> {
        let PendingEviction { job, nodes, .. } = self.pools[pool].evictions.pending.remove(&id)?;
        for ((_, pod), node) in job.members().zip(nodes) {
            self.cluster.leave(node, PendingEviction::placeholder_for(pod));
        }
        Some(job)
    }

    pub(super) fn conclude_eviction(&mut self, eviction: &Eviction, outcome: &EvictionOutcome) {
        let Some(pool) = self.pool_named(&eviction.policy) else { return };
        let pool = &mut self.pools[pool];
        let evicted = eviction.victims.iter().filter(|it| outcome.evicted.contains(&it.pod.id));
        pool.counters.evicted.count(evicted);
        pool.counters.evictions_refused += u64::from(!outcome.refused.is_empty());
        pool.evictions.conclude(&eviction.victims, outcome, self.now);
    }
}
