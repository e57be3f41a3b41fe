//! Asking for evictions, and keeping a job's nodes until its victims have gone.

use super::State;
use crate::engine::{
    cluster::{NodeId, PodOnNode},
    jobs::{Job, JobId, PendingEviction},
    model::{Address, Eviction, EvictionOutcome, Grounds, PodId, PodStatus},
    pool::PoolId,
};

impl State {
    /// A policy that only observes names the victims, and does no more.
    pub(super) fn evict(
        &mut self,
        pool: PoolId,
        job: Job,
        nodes: Vec<NodeId>,
        victims: &[(PodId, Grounds)],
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
        let victims = own.evictions.name(victims, is_observed, self.now);
        if is_observed {
            own.counters.would_evict.count(&victims);
            own.evictions.observed.insert(first);
        }
        let eviction = (!victims.is_empty()).then(|| {
            let id = self.next_in_sequence();
            let for_gang = self.gangs.membership(first).map(|it| it.name.clone());
            let eviction =
                Eviction { id, policy, is_observed, for_pod, for_gang, priority, victims };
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
        self.pools[pool].evictions.pending.insert(job.id, PendingEviction { eviction, job, nodes });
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
