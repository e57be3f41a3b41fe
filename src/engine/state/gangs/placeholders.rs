//! Keeping capacity for the members of a gang that do not exist: those that were lost, and those
//! that are created only once the first ones run.
//!
//! A gang's size is only what its owner says. So such capacity is bounded by the namespace's quota,
//! is kept for a limited time, yields to a higher priority and counts as the team's usage.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use crate::engine::{
    cluster::{Allowance, NodeId, PodOnNode, Run},
    jobs::{Job, Placeholder, PodSet},
    model::{Cell, GangSize, GroupId, Guess, Later, Pod, PodId, Resources},
    pool::PoolId,
    state::State,
    teams::{Holding, Rank},
};

/// A quota counts a new member a moment before the watch shows it, and a lost one a moment after. So
/// only an excess that lasts this long is real.
const QUOTA_SETTLES_WITHIN: Duration = Duration::from_secs(5);

/// What a member that is yet to be created will be like.
pub type Template = (Arc<Pod>, Option<Cell>);

/// The templates of the last `count` members that are created later. They are dealt out over the
/// cells of the `present` members that have their role.
pub fn templates(size: &GangSize, count: usize, present: &[&Pod]) -> Vec<Template> {
    let of_stage = |later: &Later| {
        let first = || present.first().map(|&pod| Arc::new(pod.clone()));
        let refs = present.iter().filter_map(|pod| pod.gang_refs.as_deref());
        let peers = refs.filter(|it| it.makers.iter().any(|maker| maker.role == later.role));
        let cells: BTreeSet<&Cell> = peers.filter_map(|refs| refs.cell.as_ref()).collect();
        let (template, mut cells) = (later.template.clone().or_else(first), cells.iter().cycle());
        (0..later.count)
            .filter_map(|_| Some((template.clone()?, cells.next().copied().cloned())))
            .collect()
    };
    let stages: Vec<Vec<Template>> =
        size.later.iter().take_while(|_| count > 0).map(of_stage).collect();
    let mut templates = stages.concat();
    templates.split_off(templates.len().saturating_sub(count))
}

impl State {
    pub(in crate::engine::state) fn drop_placeholder(&mut self, gang: GroupId, placeholder: PodId) {
        self.release_placeholders(gang, |it| it.id == placeholder);
        self.gangs.touch(gang);
    }

    /// The absent members that the quota would admit. They have the priority of those that exist,
    /// whatever their templates say.
    pub(super) fn absent_members(
        &mut self,
        pool: PoolId,
        id: GroupId,
        templates: Vec<Template>,
    ) -> Vec<(PodSet, PodId)> {
        let Some(gang) = self.gangs.get(id) else { return Vec::new() };
        let in_use: BTreeSet<PodId> = gang.placeholders.iter().map(|it| it.id).collect();
        let ids = (0_usize..).map(|nth| PodId::of(&(id, nth))).filter(|id| !in_use.contains(id));
        let (priority, mut allowance) = (gang.origin.priority, self.allowance(id, |_| true));
        let pod_set = |(pod, cell): Template| {
            let mut class =
                self.pools[pool].policy().class_of(&Pod { priority, ..Pod::clone(&pod) });
            self.confine(pool, &mut class, self.gangs.get(id));
            let class = self.pools[pool].learn(class, &self.cluster);
            let member_anti_affinity = pod.member_anti_affinity.clone();
            PodSet {
                class,
                member_anti_affinity,
                cell,
                refusals: 0,
                is_absent: true,
                is_auxiliary: false,
            }
        };
        let admitted = templates.into_iter().filter(|(pod, _)| allowance.admit(&pod.requests));
        admitted.map(pod_set).zip(ids).collect()
    }

    /// Puts a placeholder on the node of each member of the job that is yet to be created.
    pub(super) fn keep_for_absent(&mut self, gang: GroupId, job: &Job, nodes: &[NodeId]) {
        let Some(until) = self.gangs.get(gang).map(|gang| gang.made_by(self.now)) else { return };
        for ((set, id), &node) in job.members().zip(nodes).filter(|((set, _), _)| set.is_absent) {
            self.keep(
                gang,
                Placeholder::for_later_stage(id, node, set.class.requests.clone(), until),
            );
        }
    }

    pub(super) fn keep(&mut self, id: GroupId, placeholder: Placeholder) {
        let Some(gang) = self.gangs.get(id) else { return };
        // The placeholder lasts as long as the gang, which a running member tells.
        let member = gang.running.iter().find_map(|(&pod, &(node, _))| {
            self.cluster.occupants(node).iter().find(|occupant| occupant.pod == pod)
        });
        let run = member.map_or(Run::new(self.now, Guess::default(), None), |member| member.run);
        let occupant = PodOnNode::expected(placeholder.id, placeholder.requests.clone(), run);
        self.cluster.occupy(placeholder.node, occupant);
        self.gangs.add_placeholder(id, placeholder);
    }

    pub(super) fn release_placeholders(
        &mut self,
        id: GroupId,
        is_over: impl Fn(&Placeholder) -> bool,
    ) {
        let Some(gang) = self.gangs.get_mut(id) else { return };
        for placeholder in gang.placeholders.extract_if(.., |it| is_over(it)) {
            self.cluster.leave(placeholder.node, placeholder.id);
        }
    }

    /// Frees the placeholders for whose pods the quota has had no room for a while.
    pub(super) fn keep_within_quota(&mut self, id: GroupId) {
        let mut allowance = self.allowance(id, |other| other != id);
        let Some(gang) = self.gangs.get_mut(id) else { return };
        let excess = gang.placeholders.iter().filter(|it| !allowance.admit(&it.requests));
        let excess: BTreeSet<PodId> = excess.map(|placeholder| placeholder.id).collect();
        let until = gang.over_quota_until.unwrap_or(self.now + QUOTA_SETTLES_WITHIN);
        gang.over_quota_until = (!excess.is_empty() && self.now < until).then_some(until);
        if until <= self.now {
            self.release_placeholders(id, |placeholder| excess.contains(&placeholder.id));
        }
    }

    /// Counts the gang's placeholders as its team's usage of this pool, if the gang is the pool's.
    pub(super) fn charge_placeholders(&mut self, pool: PoolId, id: GroupId) {
        let (view, job) = (self.in_pool(pool), PodId::of(&id));
        let gang = self.gangs.get(id).filter(|it| {
            view.pool.teams.is_some() && it.policy.as_ref() == Some(&view.policy.name)
        });
        let holding = gang.and_then(|gang| {
            let model = view.model_of(gang.placeholders.first()?.node).map(Into::into);
            let add = |sum: Resources, it: &Placeholder| sum.plus(&it.requests);
            let requests = gang.placeholders.iter().fold(Resources::default(), add).into();
            let rank =
                Rank { never_borrows: false, priority: gang.origin.priority, is_needed: true };
            Some(Holding {
                namespace: gang.origin.namespace,
                job,
                rank,
                requests,
                model,
                since: self.now,
                is_running: false,
            })
        });
        match (&mut self.pools[pool].teams, holding) {
            (Some(teams), Some(holding)) => teams.charge(job, holding, None, self.now),
            (Some(teams), None) => teams.unbook(job, self.now),
            (None, _) => {}
        }
    }

    /// What the gang's quota leaves, after the placeholders of the counted gangs in its namespace.
    fn allowance(&self, id: GroupId, is_counted: impl Fn(GroupId) -> bool) -> Allowance {
        let Some(origin) = self.gangs.get(id).map(|gang| &gang.origin) else {
            return Allowance::default();
        };
        let mut allowance =
            self.quotas.allowance(origin.namespace, origin.priority_class.as_deref());
        if !allowance.is_unlimited() {
            for (other, gang, placeholder) in self.gangs.placeholders() {
                if gang.origin.namespace == origin.namespace && is_counted(other) {
                    allowance.admit(&placeholder.requests);
                }
            }
        }
        allowance
    }
}
