//! What waiting pods are told.

use std::collections::BTreeSet;

use super::Pool;
use crate::engine::{
    adaptive::JobId,
    cluster::NodeId,
    model::{GangFigures, GroupId, Nomination, PodId, PodStatus, StatusUpdate},
    queue::Part,
    world::World,
};

impl Pool {
    pub fn take_untold(&mut self) -> Vec<PodId> {
        std::mem::take(&mut self.untold)
    }

    pub fn note_untold(&mut self, job: JobId) {
        match job {
            JobId::Pod(id) => self.untold.push(id),
            JobId::Gang(gang) => drop(self.untold_gangs.insert(gang)),
        }
    }

    pub fn take_untold_gangs(&mut self) -> BTreeSet<GroupId> {
        std::mem::take(&mut self.untold_gangs)
    }

    /// Tells a pod why it waits, unless it shows that already: every notice costs a write.
    pub fn tell(&self, id: PodId, status: PodStatus, world: &mut World) {
        let clock = self.queue.get(id).and_then(|pending| self.queue.clock(pending));
        let shown = world.updates.shown(id).map(|it| (it.reason, it.deadline));
        if shown != Some((status.reason(), clock.map(|clock| clock.deadline))) {
            self.insist(id, status, world);
        }
    }

    /// The same, and also if only the figures or the estimate that it shows are out of date.
    pub fn correct(&self, id: PodId, status: PodStatus, world: &mut World) {
        if let Some(update) = self
            .status_update(id, status, world)
            .filter(|it| world.updates.is_news(it) || self.needs_new_estimate(id, world))
        {
            world.updates.post(update);
        }
    }

    /// Until a run has ended, there is nothing better to say.
    pub fn needs_new_estimate(&self, id: PodId, world: &World) -> bool {
        world.updates.is_late(id, world.now) && self.planner.forecast.runs.ended() > 0
    }

    /// Tells it whatever it shows, which wakes it.
    pub fn insist(&self, id: PodId, status: PodStatus, world: &mut World) {
        self.post(id, status, Nomination::Keep, world);
    }

    pub fn tell_placed(&self, id: PodId, node: NodeId, nominate: bool, world: &mut World) {
        let node = world.cluster.name(node).to_owned();
        let nomination = if nominate { Nomination::Set(node.clone()) } else { Nomination::Keep };
        self.post(id, PodStatus::Placed { node }, nomination, world);
    }

    /// Tells a pod its node, and changes one of its labels.
    pub(super) fn relabel(&self, id: PodId, node: NodeId, world: &mut World) {
        let status = PodStatus::Placed { node: world.cluster.name(node).to_owned() };
        if let Some(update) = self.status_update(id, status, world) {
            world.updates.post(StatusUpdate { relabels: true, ..update });
        }
    }

    /// Tells a pod that shows a hold that it is not held any more.
    pub fn let_go(&self, id: PodId, world: &mut World) {
        if let Some(pending) = self.queue.get(id) {
            world.release(&pending.pod, &pending.history);
        }
    }

    fn post(&self, id: PodId, status: PodStatus, nomination: Nomination, world: &mut World) {
        if let Some(update) = self.status_update(id, status, world) {
            world.updates.post(StatusUpdate { nomination, ..update });
        }
    }

    fn status_update(&self, id: PodId, status: PodStatus, world: &World) -> Option<StatusUpdate> {
        let pending = self.queue.get(id)?;
        let update = StatusUpdate::to(&pending.pod, &self.policy().name, status, world.now);
        let gang = world.gangs.membership(id).map(|membership| {
            let gang = world.gangs.get(membership.gang).filter(|_| pending.part == Part::Member);
            GangFigures {
                name: membership.name.clone(),
                size: membership.gang_size.as_ref().ok().map(|gang_size| gang_size.size),
                present: gang.map(|gang| gang.waiting.len()),
                reserved_nodes: self
                    .reservations
                    .of_gang(membership.gang)
                    .map_or(0, |it| it.claims.len()),
            }
        });
        Some(StatusUpdate { clock: self.queue.clock(pending), gang, ..update })
    }
}
