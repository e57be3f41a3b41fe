//! What the engine asks to have evicted, and what it is told of the outcome.

use std::{sync::Arc, time::Duration};

use super::{Address, PodId, PodLabels, Resources, Resumption, Time};

/// The pods to evict for one pending job or window: all of them, or none.
#[derive(Debug, Clone, PartialEq)]
pub struct Eviction {
    pub id: u64,
    pub policy: String,
    /// Whether the policy only observes, so that nothing is to be evicted.
    pub is_observed: bool,
    /// The pending pod, or the first member of the pending gang. For a window it is the first
    /// victim.
    pub for_pod: Address,
    pub for_gang: Option<String>,
    pub for_window: Option<String>,
    pub priority: i32,
    pub victims: Vec<Victim>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Victim {
    pub pod: Address,
    /// The pod's labels, by which disruption budgets select it.
    pub labels: PodLabels,
    pub requests: Arc<Resources>,
    pub grounds: Grounds,
    /// Set if it has saved its work, and goes on from there.
    pub pause: Option<Pause>,
    /// How long it has run since it started or last saved.
    pub seconds_lost: f64,
    /// Its priced requests times that time, in hours.
    pub lost_work: f64,
}

/// Why a run may be stopped for a waiting job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grounds {
    /// It has a lower priority.
    Priority,
    /// It is outside its team's guarantee, or will be, and the waiting job is within its own.
    Guarantee,
    /// It saves its work, and should run far longer than the waiting job.
    ShorterWork,
    /// It saves its work, is far smaller than the waiting job, and has started ahead of that.
    Overtaking,
    /// It is on a node that a window sets aside.
    Window,
    /// It saves its work, and can go on at once on another node.
    Move,
}

/// How a victim that saves its work goes on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Pause {
    /// Capacity is kept for it on this node.
    MovesTo(String),
    /// It waits in the queue. The job that it makes way for should have ended after this long, if
    /// any run has ended yet.
    Waits(Option<Duration>),
}

/// What became of an eviction's victims. One that is in none of these lists was left alone.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct EvictionOutcome {
    pub evicted: Vec<PodId>,
    /// The victims that had already gone.
    pub gone: Vec<PodId>,
    pub refused: Vec<PodId>,
}

/// How often the pods of one job have been evicted, in the form that outlasts a restart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct EvictionCount {
    /// A digest of the job's namespace and name.
    pub job: u64,
    pub evictions: usize,
    /// The most pods that the job has run at once.
    pub pods: usize,
    pub latest: Time,
    pub resumption: Option<Resumption>,
}
