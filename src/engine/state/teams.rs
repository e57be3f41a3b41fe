//! Charging teams for the capacity that their pods have, or are about to have.

use std::sync::Arc;

use super::State;
use crate::engine::{
    cluster::NodeId,
    jobs::JobId,
    model::{Node, Pod, PodId, Profile, Resources, Standing, Time},
    pool::PoolId,
    teams::{Holding, Rank},
};

impl State {
    /// Brings up to date which of a pool's pods are guaranteed.
    pub(in crate::engine) fn settle_standings(&mut self, pool: PoolId) {
        self.pools[pool].teams.iter_mut().for_each(|teams| teams.settle(self.now));
    }

    /// Whether a waiting job would be guaranteed on the node. One that has been charged for
    /// capacity already keeps the standing that it has there.
    pub(super) fn is_guaranteed_on(&self, pool: PoolId, job: JobId, node: NodeId) -> bool {
        let view = self.in_pool(pool);
        let charged = view.queue.pods_of(job).find_map(|pod| view.standing(pod));
        charged.map_or_else(
            || {
                view.queue
                    .key_of_job(job)
                    .is_some_and(|key| view.scope.is_of(node, view.access(key, 1).guaranteed))
            },
            |standing| standing == Standing::Guaranteed,
        )
    }

    /// Charges a waiting pod's team for its capacity on the node.
    pub(super) fn charge_waiting(
        &mut self,
        pool: PoolId,
        id: PodId,
        node: NodeId,
        is_guaranteed: bool,
    ) {
        let pending = self.pools[pool].teams.as_ref().and(self.pools[pool].queue.get(id));
        let holding =
            pending.map(|it| self.holding_of(pool, &it.pod, &it.class.requests, node, None));
        if let Some((teams, holding)) = self.pools[pool].teams.as_mut().zip(holding) {
            teams.charge(id, holding, is_guaranteed.then_some(Standing::Guaranteed), self.now);
        }
    }

    pub(super) fn charge_running(&mut self, pool: PoolId, pod: &Pod, node: NodeId, started: Time) {
        let holding = self.pools[pool]
            .teams
            .is_some()
            .then(|| self.holding_of(pool, pod, &pod.requests, node, Some(started)));
        if let Some((teams, holding)) = self.pools[pool].teams.as_mut().zip(holding) {
            teams.meet(&pod.namespace, self.now);
            teams.charge(pod.id, holding, pod.standing, self.now);
        }
    }

    /// For a pool that has only now got teams. Its pods' ranks follow when they are next listed, but
    /// a limit must hold at once.
    pub(super) fn charge_all_running(&mut self, pool: PoolId) {
        if self.pools[pool].teams.is_none() {
            return;
        }
        let name = &self.pools[pool].policy().name;
        let own = self.running.pods.values().filter_map(|bound| {
            let run = bound.covered.as_ref().filter(|it| it.policy.name == *name)?;
            let occupant =
                self.cluster.occupants(bound.node).iter().find(|it| it.pod == run.pod.id)?;
            let (namespace, requests) = (run.pod.namespace.clone(), occupant.requests.clone());
            Some((
                Pod { id: run.pod.id, namespace, requests, ..Pod::default() },
                bound.node,
                run.record.started,
            ))
        });
        for (pod, node, started) in own.collect::<Vec<_>>() {
            self.charge_running(pool, &pod, node, started);
        }
    }

    /// Ends the charge for a waiting pod, unless capacity is still kept for it.
    pub(super) fn uncharge_waiting(&mut self, pool: PoolId, id: PodId) {
        let view = self.in_pool(pool);
        let is_kept = view.queue.get(id).is_some_and(|it| view.is_evicting_for(it.job()))
            || self.handoff.booking(id).is_some();
        if let Some(teams) = self.pools[pool].teams.as_mut().filter(|_| !is_kept) {
            teams.unbook(id, self.now);
        }
    }

    /// Takes in a node. Its pods count for its model from now on.
    pub(super) fn set_node(&mut self, node: Node) {
        let id = self.cluster.id(&node.name);
        let pods = id.map_or(&[][..], |id| self.cluster.occupants(id));
        for pool in &mut self.pools {
            let model = pool.policy().model_of(&node);
            if let Some(teams) = &mut pool.teams {
                for pod in pods.iter().map(|occupant| occupant.pod) {
                    if teams.holding(pod).is_some_and(|it| it.model.as_deref() != model) {
                        teams.amend(pod, self.now, |it| it.model = model.map(Into::into));
                    }
                }
            }
        }
        self.cluster.set_node(node);
    }

    /// A cordoned node counts for as much as runs there.
    pub(super) fn measure_if_cordoned(&mut self, node: NodeId) {
        if self.cluster.node(node).is_some_and(Node::is_cordoned) {
            for pool in &mut self.pools {
                pool.refresh(&self.cluster);
                pool.measure_for_teams(&self.cluster);
            }
        }
    }

    pub(super) fn show_standing(&mut self, pool: PoolId, pod: PodId, standing: Option<Standing>) {
        if let Some(run) = self.pools[pool].evictions.runs.get_mut(&pod) {
            run.shown = standing;
            self.output.standings.push((run.pod.clone(), standing));
        }
    }

    fn holding_of(
        &self,
        pool: PoolId,
        pod: &Pod,
        requests: &Arc<Resources>,
        node: NodeId,
        started: Option<Time>,
    ) -> Holding {
        Holding {
            namespace: Profile::namespace_id(&pod.namespace),
            job: self.gangs.job_id(pod.id),
            rank: Rank {
                never_borrows: pod.never_borrows,
                priority: self.gangs.priority(pod),
                is_needed: !self.gangs.is_surplus(pod.id),
            },
            requests: requests.clone(),
            model: self.in_pool(pool).model_of(node).map(Into::into),
            since: started.unwrap_or(self.now),
            is_running: started.is_some(),
        }
    }
}
