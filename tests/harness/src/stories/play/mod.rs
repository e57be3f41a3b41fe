//! One run of a story. Pods arrive and end one at a time, and after each step the scheduler must
//! start whatever can run.

mod checks;

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use tokio::time::{Instant, sleep};

use self::checks::is_split;
use super::cast::{Cast, STOWAGE};
use super::model::Model;

use crate::cluster::{Cluster, NODES};
use crate::ledger::PodRecord;

use crate::wait::{SOON, eventually};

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
            self.make_anew(nth, record).await?;
        }
        Ok(())
    }

    async fn make_anew(&self, nth: usize, old: &PodRecord) -> Result<()> {
        self.cluster.api.delete(&format!("{}/{}", self.pods_path(), old.name)).await?;
        self.cluster.create(&self.cast.pod(nth)).await?;
        let is_new = |it: &PodRecord| (it.uid != old.uid).then_some(());
        self.cluster.wait_for(&old.name, "be made anew", SOON, is_new).await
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
            self.replace_preemptors().await?;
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

    /// kube-scheduler alone now and then never tries a preemptor again, whatever happens later. That
    /// run is only there to check the model, so such pods are made anew.
    async fn replace_preemptors(&self) -> Result<()> {
        for (nth, record) in self.records().iter().enumerate() {
            if record.is_pending() && record.status.nominated.is_some() {
                self.make_anew(nth, record).await?;
            }
        }
        Ok(())
    }

    fn number_of(&self, node: &str) -> Option<usize> {
        (0..self.cast.story.nodes.len()).find(|&it| self.cast.node_name(it) == node)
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
