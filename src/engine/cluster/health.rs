//! Detection of nodes that fail their pods. kube-scheduler remembers no failures, and such a node
//! always has free capacity, so it would be sent the whole queue.
//!
//! ```text
//!        rejections, or quick failures             the pause ends          a pod is bound
//! Open ────────────────────────────────▶ Avoided ────────────────▶ Offered ──────────────▶ Probed
//!  ▲ │ quick failures    ▲ their owners'    ▲                                               │  │
//!  │ └──▶ Suspected ─────┘ pods run         └──────── it fails, and the pause doubles ──────┘  │
//!  └──────────┴──────────────────────────────────────────────────── it runs ───────────────────┘
//! ```

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use super::{column::NodeId, nodes::Cluster};
use crate::engine::model::{AvoidedNode, Backoff, Failure, PodId, Source, Time};

/// A failure within this time of the pod's binding counts as a quick failure.
const AT_ONCE: Duration = Duration::from_mins(1);
/// The rejections in a row that get a node avoided, and the failures that get it suspected.
const MOST_REJECTIONS: usize = 2;
const MOST_FAILURES: usize = 3;
/// The fewest owners whose pods must fail to blame a node. One owner's pods may simply be broken.
pub const FEWEST_OWNERS: usize = 2;
/// The longest that a suspected node is left alone, while those owners' pods try other nodes.
const LONGEST_SUSPICION: Duration = Duration::from_secs(10);
const PAUSES: Backoff = Backoff::between(Duration::from_secs(30), Duration::from_mins(30));
/// How long a node waits for a probe pod before it is reopened, since a gang may need all of it.
const OFFERED_FOR: Duration = Duration::from_mins(10);
/// The interval at which a probe pod is checked, until it has outlived the failures.
const PROBED_FOR: Duration = Duration::from_secs(10);
/// A node's record is forgotten after this long without a failure, and a success after as long.
const REMEMBERED_FOR: Duration = Duration::from_hours(1);
const FAILURES_KEPT: usize = 32;

#[derive(Debug, Default)]
pub struct Health {
    records: BTreeMap<NodeId, NodeRecord>,
    /// For each namespace, the latest of its pods to succeed, and when that was.
    successes: BTreeMap<u64, (Placed, Time)>,
    /// The nodes whose record has changed, for the cycle to look at.
    changed: BTreeSet<NodeId>,
}

/// A bound pod's source, node and time of binding.
#[derive(Debug, Clone, Copy)]
pub struct Placed {
    pub source: Source,
    pub node: NodeId,
    pub at: Time,
}

#[derive(Debug, Default)]
pub struct NodeRecord {
    pub state: NodeState,
    /// When the current state ends.
    pub until: Time,
    /// When its latest pause ends, or ended.
    pub retry_at: Time,
    /// The latest pods to fail at once with no success in between, and how long each lasted.
    pub failures: VecDeque<(Source, Duration)>,
    /// When the first of those pods was bound.
    pub since: Time,
    /// The reason of the latest failure, if that was a rejection.
    pub rejection: Option<String>,
    /// The numbers of rejections and of all failures since the state last changed.
    rejections: usize,
    unjudged: usize,
    pauses: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum NodeState {
    #[default]
    Open,
    Suspected,
    Avoided,
    /// The node accepts one pod, as a probe.
    Offered,
    Probed(PodId),
    /// Its probe has failed.
    Failed,
}

/// A step in the diagram above.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NodeChange {
    None,
    Forget,
    Suspect,
    Avoid,
    Offer,
    AwaitProbe,
    Open,
    Acquit,
}

impl Health {
    pub fn get(&self, node: NodeId) -> Option<&NodeRecord> {
        self.records.get(&node)
    }

    pub fn records(&self) -> impl Iterator<Item = (NodeId, &NodeRecord)> {
        self.records.iter().map(|(&node, record)| (node, record))
    }

    pub fn successes(&self) -> impl Iterator<Item = Placed> {
        self.successes.values().map(|&(pod, _)| pod)
    }

    /// Whether the node takes no pods, or only one.
    pub fn is_closed(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|record| record.state != NodeState::Open)
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.records.values().map(|record| record.until).min()
    }

    pub fn note_start(&mut self, pod: PodId, node: NodeId, now: Time) {
        if let Some(record) =
            self.records.get_mut(&node).filter(|it| it.state == NodeState::Offered)
        {
            record.enter(NodeState::Probed(pod), now + PROBED_FOR);
            self.changed.insert(node);
        }
    }

    pub fn note_success(&mut self, pod: PodId, placed: Placed, now: Time) {
        if self.successes.insert(placed.source.namespace, (placed, now)).is_none() {
            self.successes.retain(|_, (_, ended)| now < *ended + REMEMBERED_FOR);
        }
        // A pod from before the failures says nothing of the node as it is now.
        let clears = |it: &&mut NodeRecord| {
            it.state == NodeState::Probed(pod)
                || (it.state == NodeState::Open && it.since <= placed.at)
        };
        if let Some(record) = self.records.get_mut(&placed.node).filter(clears) {
            record.acquit(now);
            self.changed.insert(placed.node);
        }
    }

    pub fn note_failure(&mut self, pod: PodId, placed: Placed, failure: Failure, now: Time) {
        let (lasted, is_rejection) =
            (now.since(placed.at), matches!(failure, Failure::Rejected(_)));
        let is_probe = self.get(placed.node).is_some_and(|it| it.state == NodeState::Probed(pod));
        if lasted > AT_ONCE && !is_rejection && !is_probe {
            return;
        }
        let record = self.records.entry(placed.node).or_default();
        if record.failures.is_empty() {
            record.since = placed.at;
        }
        record.failures.push_front((placed.source, lasted.min(AT_ONCE)));
        record.failures.truncate(FAILURES_KEPT);
        record.rejection =
            if let Failure::Rejected(reason) = failure { Some(reason) } else { None };
        record.rejections += usize::from(is_rejection);
        record.unjudged += 1;
        match record.state {
            NodeState::Open => record.until = now + REMEMBERED_FOR,
            NodeState::Probed(probe) if probe == pod => record.enter(NodeState::Failed, now),
            _ => {}
        }
        self.changed.insert(placed.node);
    }

    /// Notes that a pod has gone. A deleted probe has shown nothing, so the node takes another.
    pub fn note_end(&mut self, pod: PodId, node: NodeId, now: Time) {
        if let Some(record) =
            self.records.get_mut(&node).filter(|it| it.state == NodeState::Probed(pod))
        {
            record.offer(now);
        }
    }

    /// The nodes that the cycle has to examine, which always include the avoided and offered ones.
    pub fn take_due(&mut self, now: Time) -> BTreeSet<NodeId> {
        let due = self.records.iter().filter(|(_, it)| {
            it.until <= now || matches!(it.state, NodeState::Avoided | NodeState::Offered)
        });
        self.changed.extend(due.map(|(&node, _)| node));
        std::mem::take(&mut self.changed)
    }

    /// The node as users are told of it, if it is avoided or is being tried again.
    pub fn avoided(&self, node: NodeId, cluster: &Cluster) -> Option<AvoidedNode> {
        let record = self
            .get(node)
            .filter(|it| !matches!(it.state, NodeState::Open | NodeState::Suspected))?;
        let name = cluster.name(node).to_owned();
        Some(AvoidedNode { name, rejection: record.rejection.clone(), retry_at: record.retry_at })
    }

    /// Returns the node's new state, unless it has no record any more.
    pub fn change(&mut self, node: NodeId, change: NodeChange, now: Time) -> Option<NodeState> {
        let record = self.records.get_mut(&node)?;
        match change {
            NodeChange::None => {}
            NodeChange::Forget => drop(self.records.remove(&node)),
            NodeChange::Suspect => record.suspect(now),
            NodeChange::Avoid => record.avoid(now),
            NodeChange::Offer => record.offer(now),
            NodeChange::AwaitProbe => record.await_probe(now),
            NodeChange::Open => record.open(now),
            NodeChange::Acquit => record.acquit(now),
        }
        self.get(node).map(|record| record.state)
    }
}

impl NodeRecord {
    pub fn rejects_pods(&self) -> bool {
        self.rejections >= MOST_REJECTIONS
    }

    pub fn is_suspect(&self) -> bool {
        self.unjudged >= MOST_FAILURES
    }

    /// The owners of the pods that have failed.
    pub fn sources(&self) -> BTreeSet<Source> {
        self.failures.iter().map(|&(source, _)| source).collect()
    }

    /// The run time after which a pod has clearly outlived those that failed here.
    pub fn outlived_after(&self) -> Duration {
        let longest = self.failures.iter().map(|&(_, lasted)| lasted).max().unwrap_or_default();
        2 * longest + Duration::from_secs(1)
    }

    fn suspect(&mut self, now: Time) {
        let pause = self.outlived_after() + Duration::from_secs(1);
        self.enter(NodeState::Suspected, now + pause.min(LONGEST_SUSPICION));
    }

    fn avoid(&mut self, now: Time) {
        let pause = PAUSES.after(self.pauses);
        self.pauses = self.pauses.saturating_add(1);
        self.retry_at = now + pause;
        self.enter(NodeState::Avoided, self.retry_at);
    }

    fn offer(&mut self, now: Time) {
        self.enter(NodeState::Offered, now + OFFERED_FOR);
    }

    /// Waits longer for a probe that has shown nothing yet, as while its image is pulled. The wait
    /// is bounded, since a probe that never starts must not keep the node closed.
    fn await_probe(&mut self, now: Time) {
        if now < self.retry_at + 2 * OFFERED_FOR {
            self.until = now + PROBED_FOR;
        } else {
            self.open(now);
        }
    }

    /// Opens the node. Its failures still show that their owners' pods fail.
    fn open(&mut self, now: Time) {
        self.enter(NodeState::Open, now + REMEMBERED_FOR);
    }

    /// Opens a node on which a pod has run. If it fails pods again soon, its pause keeps growing.
    fn acquit(&mut self, now: Time) {
        self.failures.clear();
        self.open(now);
    }

    fn enter(&mut self, state: NodeState, until: Time) {
        (self.state, self.until, self.rejections, self.unjudged) = (state, until, 0, 0);
    }
}
