//! Emptying nodes for a window that is about to start.

use std::collections::BTreeSet;

use crate::engine::{
    calendar::Slot,
    decision::{Decision, Stop},
    jobs::StoppablePod,
    model::Grounds,
    view::PoolView,
};

/// Stops the jobs that have to go, each of them whole.
pub fn clear(view: &PoolView) -> Vec<Decision> {
    let runs = &view.pool.evictions.runs;
    let due = view.calendar.windows.slots().filter(|(_, slot)| slot.is_being_cleared(view.now));
    let mut due: Vec<_> = due.collect();
    due.sort_by_key(|&(node, _)| node);
    let (mut seen, mut decisions) = (BTreeSet::new(), Vec::new());
    for (node, slot) in due {
        let occupants = view.cluster.occupants(node).iter().filter_map(|it| runs.get(&it.pod));
        for run in occupants.filter(|run| must_go(run, slot, view)) {
            let pods = view.stopped_with(run.pod.id);
            let pods = pods.into_iter().filter(|&pod| {
                runs.get(&pod).is_some_and(StoppablePod::is_running) && seen.insert(pod)
            });
            let victims: Vec<Stop> =
                pods.map(|pod| Stop { pod, grounds: Grounds::Window, moves_to: None }).collect();
            let window = slot.window.name.clone();
            decisions.extend((!victims.is_empty()).then_some(Decision::Clear {
                pool: view.id,
                window,
                victims,
            }));
        }
    }
    decisions
}

/// A job that can be paused stays on a team's node until that is needed.
fn must_go(run: &StoppablePod, slot: &Slot, view: &PoolView) -> bool {
    let window = &slot.window;
    let is_unwelcome = || {
        view.may_clear(run.pod.id, window)
            .is_some_and(|is_pause| !is_pause || window.teams.is_empty())
    };
    !view.ends_before(run.pod.id, slot)
        && run.is_running()
        && !window.teams.contains(&view.team_of(run.namespace))
        && is_unwelcome()
}
