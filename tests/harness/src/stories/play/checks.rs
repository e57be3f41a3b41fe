//! What a run is held to after each step, by the model of kube-scheduler's filters.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::time::Instant;

use super::{Play, STOWAGE};
use crate::ledger::PodRecord;
use crate::stories::model::Model;
use crate::stories::story::Rule;
use crate::tools::kubernetes_is_at_least;

/// A lost member's room is kept for 30 s, while another member runs.
const KEPT_FOR: Duration = Duration::from_secs(32);

impl<'a> Play<'a> {
    /// Until it `has_backed_off`, a job that is in a backoff need not have started. All others must.
    pub(super) fn check_settled(&self, records: &[PodRecord], has_backed_off: bool) -> Result<()> {
        let (model, failing_node) =
            (self.model_with_losses(records), self.cast.failing_node().map(|node| node.name));
        for members in self.cast.gangs() {
            ensure!(!is_split(members, records), "gang {members:?} is half started: {records:#?}");
            let is_open = |node: usize| !self.is_reserved_against(members[0], node, records);
            let is_waiting =
                members.iter().all(|&pod| records.get(pod).is_some_and(PodRecord::is_pending));
            let shown = || members.iter().map(|&pod| &records[pod]).collect::<Vec<_>>();
            ensure!(
                !(is_waiting
                    && (has_backed_off || !is_resting(members, records))
                    && model.are_sure_to_run(members, &is_open)),
                "a gang could run: {:#?}",
                shown()
            );
        }
        for (pod, record) in records.iter().enumerate() {
            ensure!(!record.terminating || record.deleted, "{} is still ending", record.name);
            ensure!(
                record.node.is_none() || record.node != failing_node,
                "{} is on the failing node",
                record.name
            );
            if record.is_pending() && (has_backed_off || !is_in_long_backoff(record)) {
                let is_open = |&node: &usize| !self.is_reserved_against(pod, node, records);
                let usable =
                    (0..model.story.nodes.len()).filter(is_open).find(|&it| model.can_run(pod, it));
                ensure!(
                    usable.is_none() || self.is_member(pod),
                    "node {usable:?} would take {record:#?}"
                );
                ensure!(record.condition("PodScheduled").is_some(), "{} is untried", record.name);
                let is_preempting = record
                    .condition("PodScheduled")
                    .is_some_and(|it| it.message.contains("preempting"));
                ensure!(
                    !(is_preempting && record.status.nominated.is_some()),
                    "it preempts: {record:#?}"
                );
            }
        }
        Ok(())
    }

    /// Holds the bindings of one step against the model, and against the jobs that still wait.
    pub(super) fn check_bindings(
        &mut self,
        before: &[PodRecord],
        ended: &[usize],
        after: &[PodRecord],
    ) -> Result<()> {
        let (pods, mut at_first, mut at_last) =
            (&self.cast.story.pods, self.model(before), self.model(after));
        at_first.running.retain(|(pod, _)| !ended.contains(pod));
        let is_new = |&(pod, _): &(usize, usize)| before.get(pod).is_none_or(PodRecord::is_pending);
        let mut started: Vec<(usize, usize)> =
            at_last.running.iter().copied().filter(is_new).collect();
        started.sort_by_key(|&(pod, _)| after[pod].bound_at);
        self.outcome.started_after_waiting +=
            started.iter().filter(|it| it.0 < before.len()).count();

        // Bindings race each other, so only one that was alone can be held against the model.
        if let [(pod, node)] = started[..] {
            let mut others = at_last.clone();
            others.running.retain(|&(other, _)| other != pod);
            // kube-scheduler also counts a member that waits in the bind verb, and may never start.
            let is_beside_member = |member: usize| {
                let mut assumed = others.clone();
                assumed.running.push((member, node));
                self.is_member(member) && assumed.follows_rule(&pods[pod], node)
            };
            // It may have passed filter just before the pod that it seeks ended.
            let was_beside_ended = self.model(before).follows_rule(&pods[pod], node);
            let is_allowed = others.can_run(pod, node)
                || at_first.can_run(pod, node)
                || (matches!(pods[pod].rule, Rule::SeeksAppInZone(_))
                    && (was_beside_ended
                        || (0..after.len())
                            .filter(|&it| after[it].is_pending())
                            .any(is_beside_member)));
            let has_evicted = others.running.len() != at_first.running.len();
            ensure!(is_allowed || has_evicted, "the model forbids pod {pod} on node {node}");
        }
        at_last.lost = self.model_with_losses(after).lost;
        at_first.lost.clone_from(&at_last.lost);
        let lone = (0..before.len()).filter(|&pod| !self.is_member(pod)).map(|pod| vec![pod]);
        let jobs: Vec<Vec<usize>> = lone.chain(self.cast.gangs().iter().cloned()).collect();
        for job in jobs {
            let waits = |&pod: &usize| {
                before
                    .get(pod)
                    .is_some_and(|it| it.uid == after[pod].uid && after[pod].is_pending())
            };
            // A late volume and the pod that gets room are not ready at the same moment.
            let has_just_got_its_volume =
                |&pod: &usize| pods[pod].rule == Rule::LateVolume && ended.is_empty();
            if !job.iter().all(waits)
                || job.iter().any(has_just_got_its_volume)
                || [before, after].iter().any(|it| is_resting(&job, it))
            {
                continue;
            }
            let is_lower =
                |&&(pod, _): &&(usize, usize)| pods[pod].priority < pods[job[0]].priority;
            // A node that is reserved for a job ahead takes only what should end in time, at any priority.
            let is_open = |&&(_, node): &&(usize, usize)| {
                ![before, after].iter().any(|it| self.is_reserved_against(job[0], node, it))
            };
            let lower: Vec<(usize, usize)> =
                started.iter().filter(is_lower).filter(is_open).copied().collect();
            if at_first.was_overtaken(&job, &lower, &at_last) {
                let [lower, job]: [Vec<&PodRecord>; 2] = [
                    lower.iter().map(|it| &after[it.0]).collect(),
                    job.iter().map(|&it| &after[it]).collect(),
                ];
                self.outcome.overtakings.push(format!("{lower:#?} overtook {job:#?}"));
            }
        }
        Ok(())
    }

    /// The pods for which others were evicted on two nodes. A pod may evict again if one of higher
    /// priority has taken its room, in place of evicting elsewhere.
    pub(super) async fn second_evictions(&self, records: &[PodRecord]) -> Result<Vec<String>> {
        let namespace = &self.cast.namespace;
        let path = format!("/api/v1/namespaces/{namespace}/events?fieldSelector=reason=Preempted");
        let events = self.cluster.api.get(&path).await?;
        let mut nodes: BTreeMap<usize, BTreeSet<&str>> = BTreeMap::new();
        for message in
            events["items"].as_array().into_iter().flatten().filter_map(|it| it["message"].as_str())
        {
            let pod = records.iter().position(|pod| message.contains(&pod.uid));
            match pod.zip(message.rsplit(' ').next()) {
                Some((pod, node)) => nodes.entry(pod).or_default().extend([node]),
                None => ensure!(self.cast.scheduler != STOWAGE, "no such pod: {message}"),
            }
        }
        let pods = &self.cast.story.pods;
        let was_taken = |pod: usize, node: &str| {
            records.iter().enumerate().any(|(other, record)| {
                pods[other].priority > pods[pod].priority
                    && record.node.as_deref() == Some(node)
                    && records[pod].node.as_deref() != Some(node)
                    && record.bound_at > Some(records[pod].seen_at)
                    && nodes.get(&other).is_none_or(|its| its.iter().all(|&it| it == node))
            })
        };
        let twice = nodes
            .iter()
            .filter(|&(&pod, nodes)| nodes.iter().filter(|it| !was_taken(pod, it)).count() > 1);
        Ok(twice.map(|(&pod, nodes)| format!("{nodes:?} for {:#?}", records[pod])).collect())
    }

    /// Whether the node is reserved for another job, of no lower priority.
    fn is_reserved_against(&self, pod: usize, node: usize, records: &[PodRecord]) -> bool {
        let (story, node) = (self.cast.story, self.cast.node_name(node));
        let is_own = |other: usize| {
            other == pod || (self.is_member(pod) && story.gang_of(other) == story.gang_of(pod))
        };
        records.iter().enumerate().any(|(other, record)| {
            !is_own(other)
                && story.pods[other].priority >= story.pods[pod].priority
                && record.reserved_node() == Some(&node)
        })
    }

    /// The model, with the members for which room may be kept.
    fn model_with_losses(&self, records: &[PodRecord]) -> Model<'a> {
        let mut model = self.model(records);
        let runs = |&member: &usize| records.get(member).is_some_and(|it| it.occupies().is_some());
        for &member in self.cast.gangs().iter().filter(|members| members.iter().any(runs)).flatten()
        {
            let lost =
                records.get(member).filter(|it| it.deleted && it.status.phase != "Succeeded");
            if let Some(node) = lost.and_then(|it| self.number_of(it.node.as_ref()?))
                && self.losses.borrow_mut().entry(member).or_insert_with(Instant::now).elapsed()
                    < KEPT_FOR
            {
                model.lost.push((member, node));
            }
        }
        model
    }

    fn is_member(&self, pod: usize) -> bool {
        self.cast.gangs().iter().any(|members| members.contains(&pod))
    }
}

/// kube-scheduler fails a pod whose new claim is in only one of its two caches. Before 1.34, the
/// backoff after such an error counts every earlier attempt, and no change to the pod cuts it short.
fn is_in_long_backoff(pod: &PodRecord) -> bool {
    !kubernetes_is_at_least(34)
        && pod.is_pending()
        && pod.condition("PodScheduled").is_some_and(|it| it.reason == "SchedulerError")
}

/// Whether kube-scheduler has refused a member where there was room, after which the gang backs off.
fn is_resting(members: &[usize], records: &[PodRecord]) -> bool {
    let is_refused = |pod: &PodRecord| {
        pod.hold().is_some_and(|it| it.message.contains("has refused one member"))
    };
    members
        .iter()
        .filter_map(|&pod| records.get(pod))
        .any(|pod| is_refused(pod) || is_in_long_backoff(pod))
}

/// Whether one member has been bound while another waits, or has yet to arrive.
pub(super) fn is_split(members: &[usize], records: &[PodRecord]) -> bool {
    let members = || members.iter().map(|&pod| records.get(pod));
    members().any(|it| it.is_some_and(|it| it.node.is_some()))
        && members().any(|it| it.is_none_or(PodRecord::is_pending))
}
