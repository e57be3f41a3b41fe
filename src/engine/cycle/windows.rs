//! Emptying nodes for windows, and pausing the guests on nodes that their team now needs.

use super::{
    evict,
    memo::{Memo, Situation},
};
use crate::engine::{
    eviction::{self, Claim},
    jobs::Lane,
    order::Turns,
    pool::PoolId,
    state::State,
};

/// Returns whether any job now waits for victims that did not before.
pub fn keep(pool: PoolId, memo: &mut Memo, state: &mut State) -> bool {
    let view = state.in_pool(pool);
    let seen = Some(Situation::of(&view));
    let may_stop = view.may_evict && view.pool.enforces() && !view.calendar.windows.is_clear();
    if !may_stop || std::mem::replace(&mut memo.cleared, seen) == seen {
        return false;
    }
    state.carry_out(eviction::clear(&view));

    let view = state.in_pool(pool);
    let current = view
        .calendar
        .windows
        .allotments()
        .map(|it| &it.window)
        .filter(|it| (it.start..it.end).contains(&view.now));
    let teams: Vec<_> = current.flat_map(|window| &window.teams).collect();
    let is_at_home = |lane: Lane| teams.contains(&&view.team_of(lane.namespace));
    let may_have_guests = view.policy.pauses && !teams.is_empty();
    may_have_guests
        && evict::seek_victims(pool, Turns::of(is_at_home, &view), Claim::Window, memo, state)
}
