//! Checks that no pod waits past its deadline while there is room for it, and that no gang stays
//! half started.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use anyhow::{Result, ensure};
use jiff::Timestamp;
use tokio::time::{Instant, sleep};

use crate::cluster::Cluster;
use crate::ledger::{Ledger, PodRecord};
use crate::wait::STARTUP;

/// How long a pod that is due may take to be bound. After a fault it may first have to sit out
/// kube-scheduler's backoff, which doubles with each error.
const GRACE: Duration = Duration::from_secs(12);

const POLL: Duration = Duration::from_millis(100);

pub struct OverdueCheck {
    max_hold: Duration,
    most_nodes_reserved: usize,
    grace: Duration,
    deadlines: HashMap<String, Timestamp>,
    /// Since when each waiting pod has had room, and since when it has been due as well.
    suspects: HashMap<String, (Instant, Option<Instant>)>,
    pub longest: Duration,
    /// Since when each gang has been seen half started.
    split: HashMap<String, Instant>,
    pub longest_split: Duration,
}

impl OverdueCheck {
    pub fn new(max_hold: Duration, most_nodes_reserved: usize, slack: Duration) -> Self {
        Self {
            max_hold,
            most_nodes_reserved,
            grace: GRACE + slack,
            deadlines: HashMap::new(),
            suspects: HashMap::new(),
            longest: Duration::ZERO,
            split: HashMap::new(),
            longest_split: Duration::ZERO,
        }
    }

    /// Watches for at least `time`, and on until each pod that was due by then has been cleared.
    pub async fn watch(&mut self, cluster: &Cluster, time: Duration) -> Result<()> {
        self.suspects.clear();
        self.split.clear();
        let end = Instant::now() + time;
        while Instant::now() < end
            || self.suspects.values().any(|(_, due)| due.is_some_and(|due| due <= end))
            || self.split.values().any(|&since| since <= end)
        {
            sleep(POLL).await;
            self.check(&cluster.ledger())?;
        }
        Ok(())
    }

    pub async fn watch_until_all_started(&mut self, cluster: &Cluster) -> Result<()> {
        let start = Instant::now();
        loop {
            sleep(POLL).await;
            let ledger = cluster.ledger();
            self.check(&ledger)?;
            let Some(pod) = ledger.pods().find(|pod| pod.is_pending()) else { return Ok(()) };
            ensure!(start.elapsed() < STARTUP, "a pod never started: {pod:#?}");
        }
    }

    fn check_gangs(&mut self, ledger: &Ledger) -> Result<()> {
        let gangs = |is_pending: bool| {
            let members = ledger.pods().filter(move |pod| pod.is_pending() == is_pending);
            members.filter_map(|pod| pod.gang.as_ref())
        };
        let waiting: HashSet<&String> = gangs(true).collect();
        let mut split = HashMap::new();
        for gang in gangs(false).filter(|gang| waiting.contains(gang)) {
            let since = self.split.get(gang).copied().unwrap_or_else(Instant::now);
            let members = || ledger.pods().filter(|pod| pod.gang.as_ref() == Some(gang));
            ensure!(
                since.elapsed() < self.grace,
                "{gang} stays half started: {:#?}",
                members().collect::<Vec<_>>()
            );
            self.longest_split = self.longest_split.max(since.elapsed());
            split.insert(gang.clone(), since);
        }
        self.split = split;
        Ok(())
    }

    fn check(&mut self, ledger: &Ledger) -> Result<()> {
        self.check_gangs(ledger)?;
        let mut suspects = HashMap::new();
        for pod in ledger.pods().filter(|pod| pod.is_pending()) {
            if let Some(deadline) = pod.deadline() {
                let earliest = self.deadlines.entry(pod.uid.clone()).or_insert(deadline);
                ensure!(
                    deadline <= *earliest,
                    "a deadline moved from {earliest} to {deadline}: {pod:#?}"
                );
                *earliest = deadline;
            }
            // Which nodes are reserved is not visible from outside, only how many may be.
            // A member is sure to be able to start only if each of its gang could have a node.
            let is_sibling = |other: &&PodRecord| other.gang.is_some() && other.gang == pod.gang;
            let siblings =
                pod.gang.as_ref().map_or(0, |_| ledger.pods().filter(is_sibling).count() - 1);
            if ledger.nodes_with_room_for(pod) <= self.most_nodes_reserved + siblings {
                continue;
            }
            let (has_room, mut due) =
                self.suspects.remove(&pod.name).unwrap_or((Instant::now(), None));
            let past_deadline =
                self.deadlines.get(&pod.uid).is_some_and(|deadline| *deadline < Timestamp::now());
            if past_deadline || has_room.elapsed() > self.max_hold {
                let overdue = due.get_or_insert_with(Instant::now).elapsed();
                ensure!(
                    overdue < self.grace,
                    "a pod has room, yet waits {overdue:.1?} past its deadline: {pod:#?}"
                );
                self.longest = self.longest.max(overdue);
            }
            suspects.insert(pod.name.clone(), (has_room, due));
        }
        self.suspects = suspects;
        Ok(())
    }
}
