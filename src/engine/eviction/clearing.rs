//! Emptying nodes for a window that is about to start.

use std::collections::BTreeSet;

use crate::engine::{
    calendar::Slot,
    decision::{Decision, Stop},
    jobs::StoppablePod,
    model::{Grounds, PodId},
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
            let pods: Vec<PodId> = if view.gangs.is_surplus(run.pod.id) {
                vec![run.pod.id]
            } else {
                view.gangs.running_with(run.pod.id).1.collect()
            };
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
    let is_unwelcome = if view.may_pause(run.pod.id, run.checkpoints) {
        window.teams.is_empty()
    } else {
        window.evicts
    };
    let ends_in_time =
        run.run.limit_ends().is_some_and(|ends| view.now < ends && ends <= slot.start);
    is_unwelcome
        && !ends_in_time
        && run.is_running()
        && !view.is_protected(run)
        && !window.teams.contains(&view.team_of(run.namespace))
}
