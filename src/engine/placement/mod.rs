//! A node for every pod of a job: now, once other pods have ended, or ever. It only reads.
//!
//! A job of one pod is placed by ranking nodes, and a larger one by a search. That is the one place
//! where the two part ways.

mod assigner;
mod by_shape;
mod evaluate;
mod for_window;
mod obstacle;
mod offered;
mod penalty;
mod score;
mod search;
mod soonest;
mod topology;

pub use assigner::{Assigner, Assignment, PodSetNodes};
pub use by_shape::ByShape;
pub use evaluate::{
    evaluate, evaluate_pod, hold_status, is_kept_out, may_fit_on, may_use, place_absent, tightest,
};
pub use for_window::choose as choose_for_window;
pub use obstacle::obstacle;
pub use offered::{Choice, choose, is_only_uncounted, move_booking, uncounted};
pub use search::{Minimize, fits, on_one_model};
pub use soonest::{Offer, Soonest, earliest_start};
