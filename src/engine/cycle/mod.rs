//! The cycle, which brings every decision up to date. Each step reads a view, decides, and has the
//! state carry that out.

mod admit;
mod evict;
mod expire;
mod failing_nodes;
mod guarantees;
mod hand_off;
mod memo;
mod report;
mod reserve;
mod windows;

pub use hand_off::rival;
use memo::Memos;

use super::{model::StatusUpdate, state::State};

#[derive(Debug, Default)]
pub struct Cycle {
    memos: Memos,
}

impl Cycle {
    pub fn run(&mut self, state: &mut State) {
        // 1. Expire timers, and the bookings that have become impossible, lapsed or been outranked.
        state.fire_timers();
        failing_nodes::review(state);
        if !state.is_leading() {
            return state.update_jobs();
        }
        expire::bookings(state);
        let (memos, pools) = (self.memos.of(state), state.pool_ids());
        loop {
            // 2. Queue the jobs that are complete, and the missing pods of those that run.
            state.update_jobs();
            let mut has_served = false;
            for pool in pools.clone() {
                // 3. Start each job whose victims have gone.
                evict::finish(pool, state);
                // 4. Start the jobs that are within their teams' guarantees, or take capacity back
                //    for them.
                has_served |= guarantees::serve(pool, &mut memos[pool], state);
                // 5. Reserve nodes for the jobs that fit nowhere.
                reserve::review(pool, &mut memos[pool], state);
            }
            // 6. From the highest priority down, start each job or record why it waits. Pods that
            //    an epoch has left waiting start before the next epoch takes its bins.
            let has_decided = admit::all(memos, state)
                || pools.clone().any(|pool| {
                    // 7. Make room for windows, and for the jobs that are left.
                    state.step_epoch(pool)
                        || windows::keep(pool, &mut memos[pool], state)
                        || evict::displace(pool, None, &mut memos[pool], state)
                        || evict::make_room(pool, None, &mut memos[pool], state)
                        || evict::pause(pool, &mut memos[pool], state)
                });
            if !has_decided && !has_served {
                break;
            }
        }
        // 8. Wake the pods that had to wait for a rival, and nominate nodes for those next in line.
        hand_off::wake_deferred(state);
        hand_off::look_ahead(state);
        // 9. Tell the pods that go on waiting why.
        for pool in pools {
            report::tell_news(pool, state);
            reserve::charge_idling(pool, &mut memos[pool], state);
        }
    }

    pub fn review_reasons(&mut self, most: usize, state: &mut State) {
        if state.is_leading() {
            report::review(most, self.memos.of(state), state);
        }
    }

    pub fn estimate_starts(&mut self, updates: &mut [StatusUpdate], state: &mut State) {
        report::estimate_starts(updates, self.memos.of(state), state);
    }
}
