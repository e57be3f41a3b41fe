//! What a pool's pods hold of it: their teams' shares, and the room that is being cleared for some.

use super::Pool;
use crate::engine::{
    adaptive::JobId,
    cluster::{NodeId, PodOnNode},
    evictions::PendingEviction,
    model::{Pod, PodId, PodStatus, Profile, Time},
    world::World,
};

impl Pool {
    /// Takes in a bound pod, or a change to one.
    pub fn note_run(&mut self, pod: &Pod, node: NodeId, started: Time, world: &World) {
        if let Some(shares) = &mut self.queue.shares {
            shares.meet(&pod.namespace, world.now);
            let namespace = Profile::namespace_id(&pod.namespace);
            shares.run(pod.id, namespace, &pod.requests, started, world.now);
        }
        self.evictions.set_run(pod, node, &self.planner.scope.policy, &world.gangs, world.now);
    }

    /// For a pod that has ended, or passed to another policy. Returns whether it was evicted.
    pub fn note_end(&mut self, id: PodId, now: Time) -> bool {
        if let Some(shares) = &mut self.queue.shares {
            shares.release(id, now);
        }
        self.evictions.remove_run(id)
    }

    pub fn is_clearing_for(&self, id: PodId, world: &World) -> bool {
        let gang = || world.gangs.id_of(id).map(JobId::Gang);
        let clearings = &self.evictions.clearings;
        !clearings.is_empty()
            && [JobId::Pod(id)].into_iter().chain(gang()).any(|job| clearings.contains_key(&job))
    }

    /// A stand-in takes each member's room, beside the victims.
    pub fn start_clearing(&mut self, job: JobId, clearing: PendingEviction, world: &mut World) {
        self.stop_reserving(job, world);
        let first = clearing.crew.pods().find_map(|id| self.queue.get(id));
        let profile = first.map(|first| first.profile).unwrap_or_default();
        let run = self.planner.run_of(&profile, world.now, world.now);
        for ((role, member), &node) in clearing.crew.members().zip(&clearing.nodes) {
            let occupant = PodOnNode::expected(stand_in(member), role.class.requests.clone(), run);
            world.cluster.occupy(node, occupant);
            let node = world.cluster.name(node).to_owned();
            self.correct(member, PodStatus::Evicting { node }, world);
        }
        self.evictions.clearings.insert(job, clearing);
    }

    /// Returns the nodes that were kept for the job's members.
    pub fn stop_clearing(&mut self, job: JobId, world: &mut World) -> Option<Vec<NodeId>> {
        let PendingEviction { crew, nodes, .. } = self.evictions.clearings.remove(&job)?;
        for ((_, member), &node) in crew.members().zip(&nodes) {
            world.cluster.leave(node, stand_in(member));
        }
        self.note_untold(job);
        Some(nodes)
    }
}

fn stand_in(member: PodId) -> PodId {
    PodId::of(&("clearing", member))
}
