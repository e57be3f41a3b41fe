//! Keeping a gang whole once it has started. A new member takes the placeholder that was kept for
//! it, and one whose binding was cut short goes before all other pods. Any other waits at its own
//! priority, and last in that if it is beyond the gang's size.

use std::{collections::BTreeSet, time::Duration};

use super::placeholders::templates;
use crate::engine::{
    calendar::{Candidate, Slot},
    cluster::Scenario,
    handoff::Booking,
    jobs::{Gang, GangState, Job, MADE_WITHIN, Part, Placeholder, REPLACED_WITHIN, Shortage},
    model::{BelowSize, GangSize, GroupId, Node, PodId},
    placement,
    pool::PoolId,
    state::State,
};

impl State {
    pub(super) fn keep_whole(&mut self, pool: PoolId, id: GroupId) -> GangState {
        let now = self.now;
        let Some(gang) = self.gangs.get_mut(id) else { return GangState::Started };
        let size = gang.membership().and_then(|it| it.gang_size.clone().ok()).unwrap_or_default();
        let missing = if gang.starts_singly { 0 } else { gang.missing(&size) };
        gang.was_whole |= missing == 0;
        if !gang.running.is_empty() {
            gang.forget_failures();
        }
        let is_staged = gang.awaits_later_stage();
        let may_keep_more = is_staged && now < gang.made_by(now);
        self.review_surplus(pool, id, &size);
        let Some(gang) = self.gangs.get(id) else { return GangState::Started };
        let part = |it: PodId| match gang.was_let_through(it, now) {
            true => Part::Missing,
            false if gang.surplus.contains(&it) => Part::Surplus(id),
            false => Part::Extra,
        };
        let waiting: Vec<(PodId, Part)> = gang.waiting_ids().map(|it| (it, part(it))).collect();

        self.review_placeholders(pool, id);
        let (mut ready, mut booked, mut seeks_room) = (0, 0, false);
        for (member, part) in waiting {
            self.set_part(pool, member, part);
            if !self.in_pool(pool).lacks_volumes(member) && part != Part::Surplus(id) {
                self.fill_placeholder(pool, id, member);
                seeks_room |= part == Part::Missing && self.move_failed_binding(pool, member);
                ready += 1;
                booked += usize::from(self.handoff.booking(member).is_some());
            }
        }
        let absent = missing.saturating_sub(ready);
        self.release_surplus(id, missing.saturating_sub(booked), absent);
        self.keep_within_quota(id);
        let kept = self.gangs.get(id).map_or(0, |gang| gang.placeholders.len());
        seeks_room |= may_keep_more && self.keep_anew(pool, id, &size, absent.saturating_sub(kept));
        self.gangs.get_mut(id).into_iter().for_each(|gang| gang.seeks_room = seeks_room);

        self.watch_size(id, &size, if is_staged { MADE_WITHIN } else { REPLACED_WITHIN });
        GangState::Started
    }

    /// Reports a gang that has run without all its members for longer than `patience`.
    pub(super) fn watch_size(&mut self, id: GroupId, size: &GangSize, patience: Duration) {
        let Some(gang) = self.gangs.get_mut(id) else { return };
        let (running, missing) = (gang.running.len(), gang.missing(size));
        if missing == 0 || running == 0 || gang.starts_singly {
            gang.shortage = None;
            return;
        }
        let lasts_from = self.now + patience;
        let shortage = gang.shortage.get_or_insert(Shortage { lasts_from, is_lasting: false });
        if shortage.is_lasting || self.now < shortage.lasts_from {
            return;
        }
        shortage.is_lasting = true;
        let first = gang.running.first_key_value().map(|(&pod, (_, it))| (pod, it.name.clone()));
        if let Some((pod, gang)) = first
            && let Some(member) = self.gangs.address(pod).cloned()
        {
            self.output.below_size.push(BelowSize { member, gang, running, missing });
        }
    }

    /// Works out which members the gang can do without. Those are the last to be guaranteed.
    fn review_surplus(&mut self, pool: PoolId, id: GroupId, size: &GangSize) {
        let sized = self.gangs.get(id).filter(|gang| !gang.starts_singly && size.size > 0);
        let surplus = sized.map(|gang| self.gangs.beyond(gang, size)).unwrap_or_default();
        let Some(gang) = self.gangs.get_mut(id) else { return };
        if let Some(teams) = &mut self.pools[pool].teams {
            for &pod in gang.surplus.symmetric_difference(&surplus) {
                teams.amend(pod, self.now, |it| it.rank.is_needed = !surplus.contains(&pod));
            }
        }
        gang.surplus = surplus;
    }

    /// Keeps the capacity of the members that have just been lost, and frees what is of no more use.
    fn review_placeholders(&mut self, pool: PoolId, id: GroupId) {
        let Some(gang) = self.gangs.get_mut(id) else { return };
        let policy = self.pools[pool].policy();
        let counted =
            |it: Placeholder| Placeholder { requests: policy.counted(&it.requests), ..it };
        // A gang that never ran whole has no run for a replacement to save.
        let ended: Vec<Placeholder> =
            gang.ended.drain(..).filter(|_| gang.was_whole).map(counted).collect();
        let is_over = |it: &&Placeholder| {
            it.until <= self.now
                || it.lost.is_some_and(|loss| !self.gangs.expects_replacement(id, loss, self.now))
                || self.cluster.node(it.node).is_none_or(Node::is_cordoned)
                || self.health.is_closed(it.node)
        };
        let kept = self.gangs.get(id).into_iter().flat_map(|gang| &gang.placeholders);
        let over: BTreeSet<PodId> = kept.chain(&ended).filter(is_over).map(|it| it.id).collect();
        self.release_placeholders(id, |it| over.contains(&it.id));
        for it in ended.into_iter().filter(|it| !over.contains(&it.id)) {
            // If the member was evicted, its node is booked for the pod that it made way for.
            if self.cluster.takes(it.node, &it.requests, Scenario::After(&[]), &[]) {
                self.keep(id, it);
            }
        }
    }

    /// Gives a member a placeholder that was kept for a pod like it. A larger pod may have one only
    /// if that has begun to yield, and no reservation of its priority or above is in the way.
    fn fill_placeholder(&mut self, pool: PoolId, id: GroupId, member: PodId) {
        let view = self.in_pool(pool);
        let pending = view.queue.get(member).filter(|_| self.handoff.booking(member).is_none());
        let Some((pending, gang)) = pending.zip(self.gangs.get(id)) else { return };
        let (requests, candidate) =
            (&pending.class.requests, Candidate::last_of_its_priority(&pending.class, self.now));
        // Its gang is there already, so only a window that is about to start keeps it out.
        let stay = view.stay(&pending.profile, false);
        let is_closed =
            |slot: &Slot| slot.is_being_cleared(self.now) && !slot.admits(stay, self.now);
        let is_usable = |it: &Placeholder| {
            let is_entitled = requests.is_within(&it.requests)
                || (it.yields(self.now) && view.admits(&candidate, it.node));
            is_entitled
                && !view.calendar.windows.on(it.node).iter().any(is_closed)
                && self.cluster.takes(it.node, requests, Scenario::After(&[it.id]), &[])
                && view.scope.options(&pending.class)[it.node]
                && self.handoff.record(member).is_some_and(|record| !record.is_refused_on(it.node))
        };
        // A small launcher must not take a worker's placeholder while its own is there.
        let best =
            gang.placeholders.iter().min_by_key(|it| (it.requests != *requests, !is_usable(it)));
        let Some(best) = best.filter(|best| is_usable(best)) else { return };
        let (placeholder, is_firm) = (best.id, requests.is_within(&best.requests));
        let booking = Booking { is_firm, is_for_gang: true, ..Booking::on(best.node, self.now) };
        self.release_placeholders(id, |it| it.id == placeholder);
        self.gangs.get_mut(id).into_iter().for_each(|gang| gang.over_quota_until = None);
        self.book(pool, member, booking);
        self.wake(pool, member);
    }

    /// Frees the placeholders that no member needs. That of a lost member is kept while some member
    /// is `unplaced`, and that of a later stage only for a member that is still `absent`.
    fn release_surplus(&mut self, id: GroupId, unplaced: usize, absent: usize) {
        let placeholders = self.gangs.get(id).into_iter().flat_map(|gang| &gang.placeholders);
        let (lost, later): (Vec<&Placeholder>, Vec<&Placeholder>) =
            placeholders.partition(|it| it.lost.is_some());
        let later = later.iter().skip(absent.saturating_sub(lost.len()));
        let surplus: BTreeSet<PodId> =
            lost.iter().skip(unplaced).chain(later).map(|it| it.id).collect();
        self.release_placeholders(id, |it| surplus.contains(&it.id));
    }

    /// After a restart, or the loss of a node, seeks capacity anew for so many members that are to
    /// come. Returns whether it is still lacking.
    fn keep_anew(&mut self, pool: PoolId, id: GroupId, size: &GangSize, count: usize) -> bool {
        let templates = templates(size, count, self.gangs.likeness(id).as_ref().as_slice());
        let members = self.absent_members(pool, id, templates);
        let view = self.in_pool(pool);
        // If only auxiliary members run, nothing has fixed the domain of the others yet.
        let is_accelerated = members
            .iter()
            .any(|(set, _)| view.policy.pricing.has_accelerators(&set.class.requests));
        let topology = self.gangs.get(id).and_then(Gang::topology).filter(|_| is_accelerated);
        let job = Job::new(id.into(), members, topology.map(Into::into), &view.policy.pricing);
        let Some(job) = job.map(|job| placement::on_one_model(job, &view)) else { return false };
        let nodes = placement::place_absent(&job, id, &view);
        nodes.map(|nodes| self.keep_for_absent(id, &job, &nodes)).is_none()
    }

    /// A member keeps the node on which its binding has failed, since the cause may pass, but only
    /// until it fits on another. Returns whether it still has to.
    fn move_failed_binding(&mut self, pool: PoolId, member: PodId) -> bool {
        let view = self.in_pool(pool);
        let ticket = self.handoff.get(member).filter(|ticket| ticket.has_failed_where_booked());
        let Some((ticket, options)) = ticket.zip(view.options(member)) else { return false };
        let others = ticket.record.untried(options).unwrap_or_default();
        let Some(node) = placement::evaluate_pod(member, Some(&others), false, &view).best() else {
            return true;
        };
        self.book(pool, member, Booking::on(node, self.now));
        self.wake(pool, member);
        false
    }
}
