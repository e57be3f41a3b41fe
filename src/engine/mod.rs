//! The scheduler itself: events go in, and verdicts and status updates come out.
//!
//! It does no I/O and reads no clock, so a cluster and the simulator run the very same code. A
//! caller applies [`Event`]s, runs the cycle, and carries out the [`Output`]. In between,
//! [`Engine::filter`] and its like answer kube-scheduler from memory.
//!
//! Steps read a `View` and return a `Decision`, and only `state` changes anything.
//! `docs/architecture.md` has the layers.

mod adaptive;
mod backfill;
mod calendar;
mod calls;
mod cluster;
mod cycle;
mod decision;
mod evaluation;
mod eviction;
mod forecast;
mod handoff;
mod jobs;
mod model;
mod order;
mod placement;
mod pool;
mod proven;
mod report;
mod scope;
mod state;
mod teams;
#[cfg(test)]
mod tests;
mod tuning;
mod view;

pub use calendar::CLEARED_AHEAD;
pub use cluster::{Appetite, Lack, QuotaId, Survey, offered_by};
use cycle::Cycle;
pub use forecast::{RunTimeStats, SavedForecast};
pub use jobs::Coverage;
pub use model::*;
pub use pool::{EvictionTotals, SolveRequest, SolveResult, WAIT_BOUNDS};
pub use proven::EpochSummary;
pub use report::{GangSummary, Line, RoomSummary, Summary, TeamAmount, TeamSummary, WindowSummary};
pub use scope::MAX_DIMENSIONS;
pub use state::{
    State,
    events::{Event, Saved},
};

#[derive(Debug, Default)]
pub struct Engine {
    state: State,
    cycle: Cycle,
}

impl Engine {
    /// A standby that has seen nothing yet.
    pub fn new(seed: u64) -> Self {
        Self { state: State::new(seed), cycle: Cycle::default() }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn apply(&mut self, event: Event) {
        self.state.apply(event);
    }

    /// Brings every decision up to date. It does next to nothing if nothing has changed.
    pub fn run_cycle(&mut self) {
        self.cycle.run(&mut self.state);
    }

    /// Corrects the reasons that waiting pods show, for at most so many under each policy. Each costs
    /// a write, so the caller sets the pace.
    pub fn review_reasons(&mut self, most: usize) -> Vec<StatusUpdate> {
        self.run_cycle();
        self.cycle.review_reasons(most, &mut self.state);
        self.state.take_updates()
    }

    /// What has been decided since the last call, and is for the caller to carry out.
    pub fn take_output(&mut self) -> Output {
        self.state.take_output()
    }

    /// The solves that are due. The result of each comes back as [`Event::Solved`].
    pub fn take_solves(&mut self) -> Vec<SolveRequest> {
        self.state.take_solves()
    }

    /// Adds to these updates when their pods should start, where that can be told.
    pub fn estimate_starts(&mut self, updates: &mut [StatusUpdate]) {
        self.cycle.estimate_starts(updates, &mut self.state);
    }

    /// The gated pods that a node autoscaler should see, and that are therefore to lose their gates.
    pub fn gated_demand(&self) -> Vec<PodId> {
        self.state.view().in_each_pool().flat_map(|view| report::gated_demand(&view)).collect()
    }

    /// The pods for which a node autoscaler should add no node, although it can see them.
    pub fn false_demand(&self) -> impl Iterator<Item = &Pod> {
        self.state.view().in_each_pool().flat_map(|view| {
            report::false_demand(&view).filter_map(move |pod| Some(&view.queue.get(pod)?.pod))
        })
    }

    /// The order of each policy's queue, for so many jobs in all.
    pub fn lines(&self, most: usize) -> Vec<Line> {
        let view = self.state.view();
        view.in_each_pool().map(|pool| Line::of(most / view.pools.len(), &pool)).collect()
    }

    pub fn window_summaries(&self) -> Vec<WindowSummary> {
        let view = self.state.view();
        view.calendar.windows.allotments().map(|it| WindowSummary::of(it, view)).collect()
    }

    pub fn summaries(&self) -> Vec<Summary> {
        self.state.view().in_each_pool().map(|view| Summary::of(&view)).collect()
    }
}

/// kube-scheduler's calls.
impl Engine {
    /// Whether a pod may start, and where. A retry of the same pod is never a new arrival.
    pub fn filter(&mut self, pod: &Pod, offer: Offer) -> Verdict {
        calls::filter(pod, offer, &mut self.cycle, &mut self.state)
    }

    /// The nodes to name for a pod that filter has just held, and whether evicting there might help.
    pub fn nodes_held_from(&self, id: PodId) -> impl Iterator<Item = (&str, bool)> {
        let view = self.state.view();
        let nodes = view.pool_of(id).map(|view| calls::nodes_held_from(id, &view));
        nodes.into_iter().flatten().map(move |(node, may_help)| (view.cluster.name(node), may_help))
    }

    /// A score from 0 to 10 for each node on which the pod last passed filter.
    pub fn scores(&self, id: PodId) -> impl Iterator<Item = (&str, u8)> {
        let view = self.state.view();
        let scores = view.handoff.booking(id).into_iter().flat_map(|booking| &booking.scores);
        scores.map(move |&(node, score)| (view.cluster.name(node), score))
    }

    /// Those of the nodes on which evicting would let the pod start.
    pub fn preempt(&mut self, pod: &Pod, nodes: &[&str]) -> Vec<String> {
        calls::preempt(pod, nodes, &mut self.state)
    }

    /// Whether a pod that has passed filter may be bound to the node. While that is pending,
    /// [`State::permit_of`] has the answer as of the last cycle.
    pub fn permit(&mut self, id: PodId, node: &str) -> Permit {
        if self.state.needs_permit(id) {
            self.state.hear_bind_call(id, node);
            self.run_cycle();
        }
        self.state.permit_of(id)
    }
}
