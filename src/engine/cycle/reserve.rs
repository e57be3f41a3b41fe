//! When a pool's reservations are planned anew, and when what they leave idle is measured.

use super::memo::Memo;
use crate::engine::{backfill, pool::PoolId, state::State, tuning::DRIFT, view::PoolView};

/// Plans the reservations if anything has happened that could change them.
pub fn review(pool: PoolId, memo: &mut Memo, state: &mut State) {
    if is_due(memo, &state.in_pool(pool)) {
        plan(pool, memo, state);
    }
}

pub fn plan(pool: PoolId, memo: &mut Memo, state: &mut State) {
    if state.in_pool(pool).policy.reserves() {
        state.end_stalled_reservations(pool);
        state.decide(backfill::plan(&mut memo.availability, &state.in_pool(pool)));
        let view = state.in_pool(pool);
        memo.planned = (view.cluster.revision(), view.now, view.pool.arrivals);
    }
}

pub fn charge_idling(pool: PoolId, memo: &mut Memo, state: &mut State) {
    let view = state.in_pool(pool);
    let seen = (view.cluster.revision(), view.queue.classes.entries(), view.queue.classes.pods());
    let is_charged = || view.reservations().any(|reservation| reservation.is_charged);
    if memo.measured != seen && (view.pool.setbacks.budget.is_measuring() || is_charged()) {
        state.decide(backfill::idling(&view));
        memo.measured = seen;
    }
}

fn is_due(memo: &Memo, view: &PoolView) -> bool {
    let ((revision, time, arrivals), cluster) = (memo.planned, view.cluster);
    let has_changed = || {
        let mut nodes = view.reservations().flat_map(|reservation| reservation.node_ids());
        cluster.has_freed_room_since(revision) || nodes.any(|it| cluster.has_changed(it, revision))
    };
    // Time alone changes a plan slowly, so an arrival renews only one that has aged.
    let has_aged = view.now.seconds_since(time) >= DRIFT * view.forecast.mean_run_seconds(view.now);
    (view.pool.arrivals != arrivals && has_aged)
        || (cluster.revision() != revision && has_changed())
        || view.next_reservation_timer().is_some_and(|timer| timer <= view.now)
        || view.queue.classes.reservations_wanted
}
