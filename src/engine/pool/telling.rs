//! What waiting pods are told.

use std::collections::BTreeSet;

use super::Pool;
use crate::engine::{
    adaptive::JobId,
    cluster::NodeId,
    model::{GangFigures, GroupId, Nomination, Notice, PodId, Standing},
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
    pub fn tell(&self, id: PodId, standing: Standing, world: &mut World) {
        let clock = self.queue.get(id).and_then(|waiter| self.queue.clock(waiter));
        let shown = world.notices.shown(id).map(|it| (it.reason, it.deadline));
        if shown != Some((standing.reason(), clock.map(|clock| clock.deadline))) {
            self.insist(id, standing, world);
        }
    }

    /// The same, and also if only the figures or the estimate that it shows are out of date.
    pub fn correct(&self, id: PodId, standing: Standing, world: &mut World) {
        if let Some(notice) = self
            .notice(id, standing, world)
            .filter(|it| world.notices.is_news(it) || self.needs_new_estimate(id, world))
        {
            world.notices.post(notice);
        }
    }

    /// Until a run has ended, there is nothing better to say.
    pub fn needs_new_estimate(&self, id: PodId, world: &World) -> bool {
        world.notices.is_late(id, world.now) && self.planner.forecast.runs.ended() > 0
    }

    /// Tells it whatever it shows, which wakes it.
    pub fn insist(&self, id: PodId, standing: Standing, world: &mut World) {
        self.post(id, standing, Nomination::Keep, world);
    }

    pub fn tell_placed(&self, id: PodId, node: NodeId, nominate: bool, world: &mut World) {
        let node = world.cluster.name(node).to_owned();
        let nomination = if nominate { Nomination::Set(node.clone()) } else { Nomination::Keep };
        self.post(id, Standing::Placed { node }, nomination, world);
    }

    /// Tells a pod its node, and changes one of its labels.
    pub(super) fn relabel(&self, id: PodId, node: NodeId, world: &mut World) {
        let standing = Standing::Placed { node: world.cluster.name(node).to_owned() };
        if let Some(notice) = self.notice(id, standing, world) {
            world.notices.post(Notice { relabels: true, ..notice });
        }
    }

    /// Tells a pod that shows a hold that it is not held any more.
    pub fn let_go(&self, id: PodId, world: &mut World) {
        if let Some(waiter) = self.queue.get(id) {
            world.release(&waiter.pod, &waiter.history);
        }
    }

    fn post(&self, id: PodId, standing: Standing, nomination: Nomination, world: &mut World) {
        if let Some(notice) = self.notice(id, standing, world) {
            world.notices.post(Notice { nomination, ..notice });
        }
    }

    fn notice(&self, id: PodId, standing: Standing, world: &World) -> Option<Notice> {
        let waiter = self.queue.get(id)?;
        let notice = Notice::to(&waiter.pod, &self.policy().name, standing, world.now);
        let gang = world.gangs.membership(id).map(|membership| {
            let gang = world.gangs.get(membership.gang).filter(|_| waiter.part == Part::Member);
            GangFigures {
                name: membership.name.clone(),
                size: membership.makeup.as_ref().ok().map(|makeup| makeup.size),
                present: gang.map(|gang| gang.waiting.len()),
                reserved_nodes: self
                    .reservations
                    .of_gang(membership.gang)
                    .map_or(0, |it| it.claims.len()),
            }
        });
        Some(Notice { clock: self.queue.clock(waiter), gang, ..notice })
    }
}
