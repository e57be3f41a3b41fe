//! Sending booked pods on to kube-scheduler, and keeping ahead of it while it has a backlog.

use crate::engine::{
    cluster::NodeId,
    decision::{Decision, Step},
    handoff::Rival,
    jobs::PendingPod,
    model::PodId,
    placement,
    state::State,
    view::{PoolView, View},
};

/// A search of fewer nodes costs kube-scheduler less than the write that would save it.
const LONG_SEARCH: usize = 1000;
/// With fewer pods in its queue, it would get to them before the write does.
const SHORTEST_LINE: usize = 16;
/// Nodes are booked for no more pods than it gets through in a second or so.
const WINDOW: usize = 64;

/// Wakes the deferred pods whose rivals are settled.
pub fn wake_deferred(state: &mut State) {
    for pod in state.view().handoff.deferred().map(|ticket| ticket.id).collect::<Vec<_>>() {
        state.carry_out(reconsider(pod, state.view()));
    }
}

pub fn reconsider(pod: PodId, view: View) -> Option<Decision> {
    let node = view.handoff.booking(pod)?.node;
    Some(Decision::HandOff { pod, step: rival(pod, node, view).map_or(Step::Wake, Step::Defer) })
}

/// A pod that outranks this one, and may yet come for the capacity that it would take on the node.
pub fn rival(pod: PodId, node: NodeId, view: View) -> Option<Rival> {
    let may_use =
        |other| view.pool_of(other).is_some_and(|it| placement::may_use(other, node, &it));
    view.contest().rival(view.handoff.get(pod)?, node, may_use)
}

/// On a large cluster kube-scheduler spends most of its time searching for nodes, but it tries a
/// nominated node alone. So the pods that it will reach next are evaluated now, and told their node.
pub fn look_ahead(state: &mut State) {
    if state.view().cluster.span() < LONG_SEARCH {
        return;
    }
    for pod in state.take_next_in_line(SHORTEST_LINE, WINDOW) {
        let view = state.view().pool_of(pod);
        let view =
            view.filter(|view| view.queue.get(pod).is_some_and(|it| is_worth_a_write(it, view)));
        let node = view.and_then(|view| placement::evaluate_pod(pod, None, false, &view).best());
        state.carry_out(node.map(|node| Decision::HandOff { pod, step: Step::BookAhead(node) }));
    }
}

fn is_worth_a_write(pending: &PendingPod, view: &PoolView) -> bool {
    // The fewer nodes fit, the further kube-scheduler must go to find its number.
    let is_long_search = || {
        let Some(need) = view.cluster.need(&pending.class.requests) else { return false };
        let fitting = need.fitting().intersection_count(view.scope.options(&pending.class));
        view.handoff.largest_offer() * view.cluster.span() >= LONG_SEARCH * fitting
    };
    view.pool.enforces()
        && view.pool.adaptive().is_some()
        && pending.key().is_some()
        && !pending.waits_for_others()
        // kube-scheduler would not weigh a pod's preferences if it tried one node alone.
        && !pending.pod.has_preferences
        && is_long_search()
}
