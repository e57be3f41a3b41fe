use std::{sync::Arc, time::Duration};

use crate::engine::{
    GangRefs, Interner, Named, Node, NodeWindow, Placement, Pod, PodId, PodState, Time,
};

/// Arrivals over less than this are a burst.
pub const BURST: Duration = Duration::from_hours(1);
/// What a GPU is called where a format has no name for it.
pub const GPU: &str = "nvidia.com/gpu";

pub use crate::engine::MODEL_LABEL;

/// How notes on such pods begin, in every format.
pub const ON_MODELS: &str =
    "Pods that keep to the model of GPU that they ran on, unless `simulate` is given --any-model";
pub const UNENDING: &str = "Pods with no known end, taken to run for ever";

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trace {
    pub nodes: Vec<Node>,
    /// In order of arrival.
    pub jobs: Vec<TracePod>,
    /// What was assumed or skipped in making it, for the user to read.
    pub notes: Vec<String>,
    pub synthetic: bool,
    /// The Unix time at which its own time is 0.
    pub origin: Time,
    /// The nodes that are set aside, in its own time.
    pub windows: Vec<NodeWindow>,
}

/// A pod, and what a scheduler cannot know about it.
#[derive(Debug, Clone, PartialEq)]
pub struct TracePod {
    /// It is waiting, or else bound: then it takes its room from the start, whoever schedules.
    pub pod: Pod,
    /// Unset, its namespace is its team.
    pub team: Option<String>,
    pub arrival: Time,
    /// `None` runs for ever.
    pub duration: Option<Duration>,
    /// How long it waits before its owner deletes it. `None` waits for ever.
    pub patience: Option<Duration>,
    /// How long it really waited, where the trace is a history.
    pub recorded_wait: Option<Duration>,
}

impl Trace {
    /// Puts the pods in order of arrival, ties as they came, and gives each an identity.
    pub fn new(pool: Vec<Node>, mut jobs: Vec<TracePod>, notes: Vec<String>) -> Self {
        jobs.sort_by_key(|job| job.arrival);
        for (number, job) in (0..).zip(&mut jobs) {
            job.pod.id = PodId(0, number);
        }
        Self { nodes: pool, jobs, notes, ..Self::default() }
    }

    /// The pods that are left to a scheduler, as they have no node from the start.
    pub fn waiting(&self) -> impl Iterator<Item = &TracePod> {
        self.jobs.iter().filter(|job| job.is_waiting())
    }

    /// Lets every pod use any model of GPU.
    pub fn free_models(&mut self) {
        self.notes.retain(|note| !note.starts_with(ON_MODELS));
        let mut placements = Interner::default();
        for TracePod { pod, .. } in &mut self.jobs {
            let mut placement = Placement::clone(&pod.placement);
            placement.selector.0.retain(|it| it.key != MODEL_LABEL);
            pod.placement = placements.share(placement);
        }
    }
}

impl TracePod {
    /// One that waits and runs for ever.
    pub fn new(pod: Pod, arrival: Time) -> Self {
        Self { pod, team: None, arrival, duration: None, patience: None, recorded_wait: None }
    }

    /// Its gang, and how many must start together.
    pub fn gang(&self) -> Option<(&Named, usize)> {
        self.pod.gang_refs.as_ref()?.stated()
    }

    pub fn gang_topology(&self) -> Option<&str> {
        self.pod.gang_refs.as_ref()?.topology.as_deref()
    }

    /// It keeps the topology that it requires.
    pub fn join_gang(&mut self, name: String, size: usize) {
        let topology = self.gang_topology().map(Into::into);
        self.pod.gang_refs = Some(Arc::new(GangRefs {
            topology,
            ..GangRefs::stating(&self.pod.namespace, name, size)
        }));
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.pod.state, PodState::Waiting(_))
    }
}
