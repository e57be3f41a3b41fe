//! One run of a story. Pods arrive and end one at a time, and after each step the scheduler must
//! start whatever can run.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::cast::Cast;
use super::model::Model;
use super::story::Rule;
use crate::cluster::{Cluster, NODES};
use crate::ledger::PodRecord;
use crate::tools::kubernetes_is_at_least;
use crate::wait::{SOON, eventually};

/// A lost member's room is kept for 30 s, a backoff lasts up to a minute, and a gang that is refused
/// again and again rests longer.
const LONGEST_DELAY: Duration = Duration::from_mins(5);

/// What a run did wrong, and how much it had the chance to.
#[derive(Debug, Default)]
pub struct Outcome {
    pub started: usize,
    pub started_after_waiting: usize,
    pub evicted: usize,
    /// From a step until every pod that could start had started.
    pub slowest_step: Duration,
    pub overtakings: Vec<String>,
    pub second_evictions: Vec<String>,
    pub gangs_started: usize,
    /// Those that were seen with some members bound and others not.
    pub split_gangs: BTreeSet<usize>,
}

impl Outcome {
    pub fn check(&self) -> Result<()> {
        ensure!(self.overtakings.is_empty(), "{}", self.overtakings.join("\n"));
        ensure!(self.split_gangs.is_empty(), "gangs started in parts: {:?}", self.split_gangs);
        ensure!(
            self.second_evictions.is_empty(),
            "evicted on {}",
            self.second_evictions.join("\n")
        );
        Ok(())
    }
}

pub struct Play<'a> {
    cluster: &'a Cluster,
    cast: &'a Cast<'a>,
    /// How long a pod that can run may take to start.
    deadline: Duration,
    rng: StdRng,
    arrived: usize,
    has_late_volumes: bool,
    outcome: Outcome,
}

impl<'a> Play<'a> {
    pub async fn begin(
        cluster: &'a Cluster,
        cast: &'a Cast<'a>,
        deadline: Duration,
    ) -> Result<Self> {
        cluster.add_nodes((0..cast.story.nodes.len()).map(|node| cast.node(node))).await?;
        cluster.ledger().add_node(&cast.node_name(0), &cast.node_with_devices().allocatable);
        cluster.create_objects(cast.scenery()).await?;
        let (rng, outcome) = (StdRng::seed_from_u64(cast.story.seed), Outcome::default());
        Ok(Self { cluster, cast, deadline, rng, arrived: 0, has_late_volumes: false, outcome })
    }

    /// Ends pods now and then, and leaves the queue at its longest.
    pub async fn until_all_have_arrived(&mut self) -> Result<()> {
        while self.arrived < self.cast.story.pods.len() {
            if self.rng.random_bool(0.2) {
                self.end_a_pod().await?;
            }
            let (before, pod) = (self.records(), self.cast.pod(self.arrived));
            self.cluster.create(&pod).await?;
            self.cluster.wait_for(&pod.name, "appear", SOON, |_| Some(())).await?;
            self.arrived += 1;
            self.settle(&before, &[]).await.with_context(|| format!("after {} came", pod.name))?;
        }
        Ok(())
    }

    pub async fn finish(mut self) -> Result<Outcome> {
        let before = self.records();
        self.cluster.create_objects(self.cast.late_volumes()).await?;
        self.has_late_volumes = true;
        self.settle(&before, &[]).await.context("after the late volumes came")?;
        while self.end_a_pod().await? {}

        let records = self.records();
        self.outcome.started = records.iter().filter(|pod| pod.node.is_some()).count();
        let has_started =
            |members: &&Vec<usize>| members.iter().any(|&it| records[it].node.is_some());
        self.outcome.gangs_started = self.cast.story.gangs.iter().filter(has_started).count();
        self.outcome.evicted = records.iter().filter(|pod| pod.was_evicted()).count();
        self.outcome.second_evictions = self.second_evictions(&records).await?;
        self.cluster.ledger().check_nothing_was_overfilled()?;
        self.cluster.api.delete(&self.pods_path()).await?;
        self.cluster.api.delete(NODES).await?;
        Ok(self.outcome)
    }

    /// A member ends with its whole gang. Returns whether any pod was running.
    async fn end_a_pod(&mut self) -> Result<bool> {
        let before = self.records();
        let Some(&(pod, _)) = self.model(&before).running.choose(&mut self.rng) else {
            return Ok(false);
        };
        let gang = self.cast.gangs().iter().find(|members| members.contains(&pod));
        let mut pods = gang.cloned().unwrap_or_else(|| vec![pod]);
        pods.retain(|&pod| before[pod].occupies().is_some());
        for &pod in &pods {
            self.end(pod).await?;
        }
        self.settle(&before, &pods).await.with_context(|| format!("after pods {pods:?} ended"))?;
        Ok(true)
    }

    async fn end(&mut self, pod: usize) -> Result<()> {
        let name = self.cast.pod_name(pod);
        let has_begun =
            |it: &PodRecord| (it.status.phase == "Running" || it.terminating).then_some(());
        self.cluster.wait_for(&name, "run", SOON, has_begun).await?;
        let path = format!("{}/{name}", self.pods_path());
        let ended = if self.rng.random() {
            self.cluster.api.delete(&path).await
        } else {
            let succeeded = json!({"status": {"phase": "Succeeded"}});
            self.cluster.api.patch(&format!("{path}/status"), &succeeded).await
        };
        // It may have been evicted just now.
        let has_ended = |it: &PodRecord| it.occupies().is_none().then_some(());
        self.cluster.wait_for(&name, "end", SOON, has_ended).await.or(ended)
    }

    /// Waits for no more than that, so that the next step often falls within an attempt.
    async fn settle(&mut self, before: &[PodRecord], ended: &[usize]) -> Result<()> {
        let start = Instant::now();
        let settled = || async {
            let records = self.records();
            self.check_settled(&records)?;
            Ok(records)
        };
        let mut after = eventually("every pod that can run to start", self.deadline, settled).await;
        if after.is_err() && self.has_cause_for_delay() {
            after = eventually("a delay that has a cause to end", LONGEST_DELAY, settled).await;
        }
        let after = after?;
        let gangs = self.cast.story.gangs.iter().enumerate();
        self.outcome.split_gangs.extend(gangs.filter(|it| is_split(it.1, &after)).map(|it| it.0));
        self.outcome.slowest_step = self.outcome.slowest_step.max(start.elapsed());
        self.check_bindings(before, ended, &after)?;
        sleep(Duration::from_millis(self.rng.random_range(0..100))).await;
        Ok(())
    }

    /// Whether a gang has lost a member or may be resting after a refusal, or a pod backs off.
    fn has_cause_for_delay(&self) -> bool {
        let records = self.records();
        let mut members = self.cast.gangs().iter().flatten().filter_map(|&pod| records.get(pod));
        members.any(|it| {
            it.was_evicted() || (it.is_pending() && it.reasons.contains_key("GangBlocked"))
        }) || records.iter().any(is_in_long_backoff)
    }

    fn check_settled(&self, records: &[PodRecord]) -> Result<()> {
        let model = self.model(records);
        for members in self.cast.gangs() {
            ensure!(!is_split(members, records), "gang {members:?} is half started: {records:#?}");
            let is_open = |node: usize| !self.is_kept_from(members[0], node, records);
            let is_waiting =
                members.iter().all(|&pod| records.get(pod).is_some_and(PodRecord::is_pending));
            let shown = || members.iter().map(|&pod| &records[pod]).collect::<Vec<_>>();
            ensure!(
                !(is_waiting && model.are_sure_to_run(members, &is_open)),
                "a gang could run: {:#?}",
                shown()
            );
        }
        for (pod, record) in records.iter().enumerate() {
            ensure!(!record.terminating || record.deleted, "{} is still ending", record.name);
            if record.is_pending() {
                let is_open = |&node: &usize| !self.is_kept_from(pod, node, records);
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

    /// A pod was overtaken if it still waits, for want of GPUs that pods of lower priority took in
    /// this step, on a node that would have done for it before they came and would do without them.
    fn check_bindings(
        &mut self,
        before: &[PodRecord],
        ended: &[usize],
        after: &[PodRecord],
    ) -> Result<()> {
        let (pods, mut at_first, at_last) =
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
        for waiting in (0..before.len())
            .filter(|&pod| after[pod].is_pending() && !self.is_member(pod))
            .filter(|&pod| !is_in_long_backoff(&after[pod]))
            .collect::<Vec<_>>()
        {
            let is_lower = |&(pod, _): &(usize, usize)| pods[pod].priority < pods[waiting].priority;
            let mut without = at_last.clone();
            without.running.retain(|it| !(is_lower(it) && started.contains(it)));
            for &(pod, node) in started.iter().filter(|it| is_lower(it)) {
                // A late volume and the pod that gets room are not ready at the same moment.
                if at_first.can_run(waiting, node)
                    && without.can_run(waiting, node)
                    && !at_last.has_gpus_for(waiting, node)
                    && !(pods[waiting].rule == Rule::LateVolume && ended.is_empty())
                {
                    let (pod, waiting) = (&after[pod], &after[waiting]);
                    self.outcome.overtakings.push(format!("{pod:#?} overtook {waiting:#?}"));
                }
            }
        }
        Ok(())
    }

    /// The pods for which others were evicted on two nodes.
    async fn second_evictions(&self, records: &[PodRecord]) -> Result<Vec<String>> {
        let namespace = &self.cast.namespace;
        let path = format!("/api/v1/namespaces/{namespace}/events?fieldSelector=reason=Preempted");
        let events = self.cluster.api.get(&path).await?;
        let mut nodes: BTreeMap<usize, BTreeSet<&str>> = BTreeMap::new();
        for message in
            events["items"].as_array().into_iter().flatten().filter_map(|it| it["message"].as_str())
        {
            let pod = records.iter().position(|pod| message.contains(&pod.uid));
            let (pod, node) =
                pod.zip(message.rsplit(' ').next()).with_context(|| message.to_owned())?;
            nodes.entry(pod).or_default().insert(node);
        }
        let twice = nodes.into_iter().filter(|(_, nodes)| nodes.len() > 1);
        Ok(twice.map(|(pod, nodes)| format!("{nodes:?} for {:#?}", records[pod])).collect())
    }

    /// Whether the node is reserved for another job, or such a job may have devices allocated there.
    /// kube-scheduler does not take them back from a gang that was stopped just before binding.
    fn is_kept_from(&self, pod: usize, node: usize, records: &[PodRecord]) -> bool {
        let (pods, node) = (&self.cast.story.pods, self.cast.node_name(node));
        records.iter().enumerate().any(|(other, record)| {
            let has_reserved =
                pods[other].priority >= pods[pod].priority && record.reserved_node() == Some(&node);
            let may_have_devices = self.is_member(other)
                && self.cast.story.claims_its_gpus(other)
                && record.is_pending()
                && record.booked_on.contains(&node);
            other != pod
                && (record.gang.is_none() || record.gang != records[pod].gang)
                && (has_reserved || may_have_devices)
        })
    }

    fn is_member(&self, pod: usize) -> bool {
        self.cast.gangs().iter().any(|members| members.contains(&pod))
    }

    /// Of the pods that have arrived, in order.
    fn records(&self) -> Vec<PodRecord> {
        let ledger = self.cluster.ledger();
        (0..self.arrived)
            .filter_map(|pod| ledger.pod(&self.cast.pod_name(pod)).ok().cloned())
            .collect()
    }

    fn model(&self, records: &[PodRecord]) -> Model<'a> {
        let story = self.cast.story;
        let number =
            |name: &str| (0..story.nodes.len()).find(|&it| self.cast.node_name(it) == name);
        let running =
            records.iter().enumerate().filter_map(|(pod, it)| Some((pod, number(it.occupies()?)?)));
        Model { story, running: running.collect(), has_late_volumes: self.has_late_volumes }
    }

    fn pods_path(&self) -> String {
        format!("/api/v1/namespaces/{}/pods", self.cast.namespace)
    }
}

/// kube-scheduler fails a pod whose new claim is in only one of its two caches. Before 1.34, the
/// backoff after such an error counts every earlier attempt, and no change to the pod cuts it short.
fn is_in_long_backoff(pod: &PodRecord) -> bool {
    !kubernetes_is_at_least(34)
        && pod.is_pending()
        && pod.condition("PodScheduled").is_some_and(|it| it.reason == "SchedulerError")
}

/// Whether one member has been bound while another waits, or has yet to arrive.
fn is_split(members: &[usize], records: &[PodRecord]) -> bool {
    let members = || members.iter().map(|&pod| records.get(pod));
    members().any(|it| it.is_some_and(|it| it.node.is_some()))
        && members().any(|it| it.is_none_or(PodRecord::is_pending))
}
