//! Who goes first: a job within its team's guarantee, then the higher priority, then the team that
//! has used least for its weight, then a job that others wait for, then the most merit, then the
//! first to come.

mod rank;
mod turns;

pub use rank::{
    QueueRank, Urgency, candidate, candidate_led_by, in_turn, is_behind, rank, rank_led_by,
};
pub use turns::Turns;
