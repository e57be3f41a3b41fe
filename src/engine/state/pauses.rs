//! Following a job that was paused or moved back into the queue.

use super::State;
use crate::engine::{
    cluster::{NodeId, PodOnNode},
    jobs::{History, Move, lasting_job},
    model::{Address, Pod, PodId},
    pool::PoolId,
};

impl State {
    /// Gives a pod that joins the queue the age of the one that it replaces, and any capacity that
    /// was kept for that.
    pub(super) fn resume(&mut self, pool: PoolId, pod: &Pod, history: &mut History) {
        let Some(resumption) = self.in_pool(pool).resumption(pod) else { return };
        history.first_seen = history.first_seen.min(resumption.first_seen);
        let (job, moves) = (lasting_job(pod, &self.gangs), &mut self.pools[pool].evictions.moves);
        if let Some(moving) =
            moves.iter_mut().find(|it| it.job == job && it.successor.is_none_or(|it| it == pod.id))
        {
            moving.successor = Some(pod.id);
        }
    }

    /// Tells a pod that has just started if its checkpoints count for nothing. By now its Job is
    /// known.
    pub(super) fn warn_if_unpausable(&mut self, pool: PoolId, pod: &Pod) {
        if self.pools[pool].policy().pauses
            && pod.checkpoints.is_some()
            && !self.gangs.survives_a_pause(pod.id)
        {
            let cause = "It is never paused, since its Job could fail for that: the Job has \
                activeDeadlineSeconds or Kueue's time limit, or a FailJob rule before any \
                that ignores disruptions";
            self.output.ignored.push((Address::of(pod), vec![cause.into()]));
        }
    }

    /// Keeps capacity on a node for the pod that will be made in a victim's place.
    pub(super) fn begin_move(&mut self, pool: PoolId, victim: PodId, node: NodeId) {
        let pool = &mut self.pools[pool];
        let Some(run) = pool.evictions.runs.get(&victim) else { return };
        let moving = Move { victim, job: run.job, node, successor: None, until: None };
        let requests = pool.policy().counted(&run.requests);
        self.cluster.occupy(node, PodOnNode::expected(moving.placeholder(), requests, run.run));
        pool.evictions.moves.push(moving);
    }

    pub(super) fn end_move(&mut self, pool: PoolId, victim: PodId) {
        for moving in self.pools[pool].evictions.moves.extract_if(.., |it| it.victim == victim) {
            self.cluster.leave(moving.node, moving.placeholder());
        }
    }
}
