//! One run of a story. Pods arrive and end one at a time, and after each step the scheduler must
//! start whatever can run.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::cast::{Cast, STOWAGE};
use super::model::Model;
use super::story::Rule;
use crate::cluster::{Cluster, NODES};
use crate::ledger::PodRecord;
use crate::tools::kubernetes_is_at_least;
use crate::wait::{SOON, eventually};

/// A lost member's room is kept for 30 s, while another member runs.
const KEPT_FOR: Duration = Duration::from_secs(32);
/// kube-scheduler's longest backoff, and the longest rest of a gang that it has refused.
const LONGEST_BACKOFF: Duration = Duration::from_mins(5);
const BOOKING_SHOWS_WITHIN: Duration = Duration::from_millis(100);
/// Half of an attempt.
const STARTS_WITHIN: Duration = Duration::from_secs(1);
/// A failing node may cost two nodefuls of pods, and then one for each of these pauses, which double.
const MOST_REJECTIONS: usize = 8;
const FIRST_PAUSE: Duration = Duration::from_secs(30);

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
    /// The pods that the failing node has rejected.
    pub rejected: usize,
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
    began: Instant,
    arrived: usize,
    has_late_volumes: bool,
    /// When each member was first seen to be gone without having succeeded.
    losses: RefCell<BTreeMap<usize, Instant>>,
    rejected: Cell<usize>,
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
        cluster.add_nodes(cast.failing_node()).await?;
        let (rng, began) = (StdRng::seed_from_u64(cast.story.seed), Instant::now());
        let (arrived, has_late_volumes, losses, rejected, outcome) = Default::default();
        Ok(Self {
            cluster,
            cast,
            deadline,
            rng,
            began,
            arrived,
            has_late_volumes,
            losses,
            rejected,
            outcome,
        })
    }

    /// Ends pods now and then, and leaves the queue at its longest.
    pub async fn until_all_have_arrived(&mut self) -> Result<()> {
        for pod in self.cast.greedy_pods().iter().filter(|_| self.cast.has_greedy_tenant()) {
            self.cluster.create(pod).await?;
            self.cluster.bound(&pod.name).await?;
        }
        while self.arrived < self.cast.story.pods.len() {
            if self.cast.has_greedy_tenant() {
                self.renew_impossible_pod().await?;
            }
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
        self.outcome.rejected = self.rejected.get();
        let probes = (self.began.elapsed().div_duration_f64(FIRST_PAUSE) + 1.0).log2() as usize;
        ensure!(
            self.outcome.rejected <= MOST_REJECTIONS + probes,
            "a node has rejected {} pods",
            self.outcome.rejected
        );
        self.cluster.api.delete(&self.pods_path()).await?;
        self.cluster
            .api
            .delete(&format!("/api/v1/namespaces/{}/pods", self.cast.greedy_namespace()))
            .await?;
        self.cluster.api.delete(NODES).await?;
        Ok(self.outcome)
    }

    async fn renew_impossible_pod(&self) -> Result<()> {
        if let Some(last) = self.arrived.checked_sub(1).map(|nth| self.cast.impossible_pod(nth)) {
            self.cluster
                .api
                .delete(&format!("/api/v1/namespaces/{}/pods/{}", last.namespace, last.name))
                .await?;
        }
        self.cluster.create(&self.cast.impossible_pod(self.arrived)).await
    }

    /// Makes each pod anew that the failing node has rejected, as its controller would.
    async fn replace_rejected_pods(&self) -> Result<()> {
        for (nth, record) in
            self.records().iter().enumerate().filter(|it| it.1.status.phase == "Failed")
        {
            self.rejected.set(self.rejected.get() + 1);
            self.cluster.api.delete(&format!("{}/{}", self.pods_path(), record.name)).await?;
            self.cluster.create(&self.cast.pod(nth)).await?;
            self.cluster
                .wait_for(&record.name, "be made anew", SOON, |it| {
                    (it.uid != record.uid).then_some(())
                })
                .await?;
        }
        Ok(())
    }

    /// A member ends with its whole gang, one pod after another. Returns whether any pod was running.
    async fn end_a_pod(&mut self) -> Result<bool> {
        let before = self.records();
        let Some(&(pod, _)) = self.model(&before).running.choose(&mut self.rng) else {
            return Ok(false);
        };
        let gang = self.cast.gangs().iter().find(|members| members.contains(&pod));
        let pods = gang.cloned().unwrap_or_else(|| vec![pod]);
        for pod in pods {
            self.let_starts_finish().await;
            let before = self.records();
            if before[pod].occupies().is_some() {
                self.end(pod).await?;
                self.settle(&before, &[pod])
                    .await
                    .with_context(|| format!("after pod {pod} ended"))?;
            }
        }
        Ok(true)
    }

    /// A job that is being backfilled is not waited for by [`Self::settle`]. If a pod ended in the
    /// moment of its binding, nobody could tell which came first. An attempt that lasts is still met.
    async fn let_starts_finish(&self) {
        let is_starting = |pod: &PodRecord| pod.is_pending() && pod.booked_node().is_some();
        let until = Instant::now() + STARTS_WITHIN;
        sleep(BOOKING_SHOWS_WITHIN).await;
        while Instant::now() < until && self.records().iter().any(is_starting) {
            sleep(Duration::from_millis(10)).await;
        }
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
        let settled = async |has_backed_off: bool| {
            self.replace_rejected_pods().await?;
            let records = self.records();
            self.check_settled(&records, has_backed_off)?;
            Ok(records)
        };
        let mut on_time =
            eventually("every pod that can run to start", self.deadline, || settled(false)).await;
        if on_time.is_err() && self.cast.scheduler != STOWAGE {
            self.prompt_kube_scheduler().await?;
            on_time =
                eventually("every pod that can run to start", self.deadline, || settled(false))
                    .await;
        }
        on_time?;
        // A backoff doubles, so none is longer than the story has lasted.
        let longest = (self.began.elapsed() + self.deadline).min(LONGEST_BACKOFF + self.deadline);
        let after = eventually("a backoff to end", longest, || settled(true)).await?;
        let gangs = self.cast.story.gangs.iter().enumerate();
        self.outcome.split_gangs.extend(gangs.filter(|it| is_split(it.1, &after)).map(|it| it.0));
        self.outcome.slowest_step = self.outcome.slowest_step.max(start.elapsed());
        self.check_bindings(before, ended, &after)?;
        sleep(Duration::from_millis(self.rng.random_range(0..100))).await;
        Ok(())
    }

    /// kube-scheduler alone now and then misses the end of a preemptor's victim. That run is only there
    /// to check the model, so it is given another event.
    async fn prompt_kube_scheduler(&self) -> Result<()> {
        let memory = json!({"status": {"allocatable": {"memory": format!("{}Gi", 257 + self.began.elapsed().as_secs())}}});
        for node in 0..self.cast.story.nodes.len() {
            self.cluster
                .api
                .patch(&format!("{NODES}/{}/status", self.cast.node_name(node)), &memory)
                .await?;
        }
        Ok(())
    }

    /// Until it `has_backed_off`, a job that is in a backoff need not have started. All others must.
    fn check_settled(&self, records: &[PodRecord], has_backed_off: bool) -> Result<()> {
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
    fn check_bindings(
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
            let lower: Vec<(usize, usize)> = started.iter().filter(is_lower).copied().collect();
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

    fn number_of(&self, node: &str) -> Option<usize> {
        (0..self.cast.story.nodes.len()).find(|&it| self.cast.node_name(it) == node)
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

        let running = records
            .iter()
            .enumerate()
            .filter_map(|(pod, it)| Some((pod, self.number_of(it.occupies()?)?)));
        Model {
            story,
            running: running.collect(),
            lost: Vec::new(),
            has_late_volumes: self.has_late_volumes,
        }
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
fn is_split(members: &[usize], records: &[PodRecord]) -> bool {
    let members = || members.iter().map(|&pod| records.get(pod));
    members().any(|it| it.is_some_and(|it| it.node.is_some()))
        && members().any(|it| it.is_none_or(PodRecord::is_pending))
}
