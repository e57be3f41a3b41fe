//! One attempt to start a gang: its members are let through once kube-scheduler has accepted them
//! all, and none is if any is refused.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::{
    cluster::NodeId,
    handoff::{Stage, Ticket},
    jobs::{Attempt, Gang, GangState, Job, JobId},
    model::{GroupId, PodId, PodState, PodStatus, Reason},
    pool::PoolId,
    state::State,
};

impl State {
    /// Follows a job whose pods have just been booked. One of a single pod needs no following.
    pub(in crate::engine::state) fn begin_attempt(
        &mut self,
        pool: PoolId,
        job: Job,
        nodes: &[NodeId],
    ) {
        let JobId::Gang(id) = job.id else { return };
        self.keep_for_absent(id, &job, nodes);
        self.charge_placeholders(pool, id);
        let mut domains = BTreeMap::new();
        let is_parted = job.members().zip(nodes).any(|((set, _), &node)| {
            set.cell.as_ref().is_some_and(|cell| {
                let domain = self.cluster.label(node, &cell.label);
                *domains.entry(cell.id).or_insert(domain) != domain
            })
        });
        if let Some(gang) = self.gangs.get_mut(id) {
            let (members, followings) = (job.pods().collect(), job.followings);
            let (is_committed, was_refused) = (false, false);
            gang.attempt =
                Some(Attempt { members, is_committed, was_refused, is_parted, followings });
            gang.state = GangState::Trying;
        }
    }

    /// A new leader finds the gangs whose bindings were cut short. Labels cannot show that, as a user
    /// may write any. But such a gang is complete, and its pending members show no wait.
    pub(in crate::engine::state) fn resume_bindings(&mut self) {
        let shows_no_wait = |&member: &PodId| {
            let pending = self.pools.iter().find_map(|pool| pool.queue.get(member));
            let state = pending.map(|pending| &pending.pod.state);
            matches!(state, Some(PodState::Waiting(it)) if it.told.is_none_or(Reason::admits))
        };
        let cut_short = |(id, gang): (GroupId, &Gang)| {
            let size = gang.agreed_gang_size().ok()??;
            let members: BTreeSet<PodId> =
                gang.waiting_ids().filter(shows_no_wait).take(gang.missing(size)).collect();
            let is_complete = gang.running.len() + members.len() >= size.first_stage();
            (!gang.running.is_empty() && is_complete).then_some((id, members))
        };
        for (id, members) in self.gangs.iter().filter_map(cut_short).collect::<Vec<_>>() {
            if let Some(gang) = self.gangs.get_mut(id) {
                gang.let_through(members, self.now);
            }
        }
    }

    pub(super) fn follow_attempt(&mut self, pool: PoolId, id: GroupId) {
        let Some(mut attempt) = self.gangs.get_mut(id).and_then(|gang| gang.attempt.take()) else {
            return;
        };
        let (view, handoff, size) = (self.in_pool(pool), &self.handoff, attempt.members.len());
        let Some(gang) = self.gangs.get(id) else { return };
        attempt.members.retain(|&member| {
            self.gangs.id_of(member) == Some(id)
                && view.queue.get(member).is_some()
                && handoff.booking(member).is_some()
        });
        let is_intact = attempt.members.len() == size && gang.agreed_gang_size().is_ok();

        // Without the bind verb no member is placed before all are let through, so no follower is
        // offered a node.
        let is_confirmed = |&member: &PodId| {
            handoff.get(member).is_some_and(Ticket::is_confirmed)
                || (!self.has_bind_verb && view.is_follower(member))
        };
        let are_confirmed =
            !attempt.is_committed && is_intact && attempt.members.iter().all(is_confirmed);
        // A member that is bound all the same, as by hand, leaves no way back.
        let commits = are_confirmed || (!attempt.is_committed && !gang.running.is_empty());
        attempt.is_committed |= commits;

        // Giving up one member's booking would now cost the others a failed binding.
        let awaits_permit =
            |&member: &PodId| handoff.get(member).is_some_and(|it| it.awaits_permit);
        let is_under_way = is_intact && attempt.members.iter().any(awaits_permit);
        let is_uncontested = |ticket: &Ticket| {
            let soft = ticket.tentative().filter(|booking| !booking.is_firm);
            soft.is_some_and(|it| view.contest().rival(ticket, it.node, |_| true).is_none())
        };
        let becomes_firm =
            |it: &PodId| commits || (is_under_way && handoff.get(*it).is_some_and(is_uncontested));
        let firm: Vec<PodId> = attempt.members.iter().copied().filter(becomes_firm).collect();

        let is_placed = |&member: &PodId| handoff.stage(member) == Some(Stage::Accepted);
        let due =
            attempt.followings.extract_if(.., |it| is_intact && it.sought.iter().all(is_placed));
        let due: BTreeSet<PodId> =
            due.flat_map(|it| it.followers).filter(|it| !is_placed(it)).collect();

        let Some(gang) = self.gangs.get_mut(id) else { return };
        if are_confirmed {
            gang.let_through(attempt.members.clone(), self.now);
        }
        if if attempt.is_committed { !attempt.members.is_empty() } else { is_intact } {
            gang.attempt = Some(attempt);
        } else if attempt.was_refused && gang.running.is_empty() {
            gang.must_stay_together |= attempt.is_parted;
            gang.count_failure(self.now);
        }
        for follower in due {
            self.wake_follower(pool, follower);
        }
        for member in firm {
            self.handoff.make_firm(member);
            if self.handoff.stage(member) == Some(Stage::Ready) {
                self.wake(pool, member);
            }
        }
    }

    /// Has kube-scheduler try a member again, now that it has placed those to which that has affinity.
    fn wake_follower(&mut self, pool: PoolId, id: PodId) {
        if let Some(booking) = self.handoff.booking(id) {
            let node = self.cluster.name(booking.node).to_owned();
            self.handoff.expect(id, false, self.now);
            self.post(pool, id, PodStatus::Placed { node }, |update| update.relabels = true);
        }
    }
}
