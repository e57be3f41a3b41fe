//! What Adaptive has learnt of run times, in the form in which a policy's status stores it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::engine::RunTimeStats;

/// The finished runs of one class of jobs. Older runs count for less.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RunTimeStatus {
    /// A digest of the owner, and the size or time limit, that these jobs have in common.
    pub class: String,
    /// How many have finished.
    pub runs: f64,
    /// The sum of their run times: in seconds, or as shares of the time limit that they have in
    /// common.
    pub length: f64,
}

impl From<&(u64, RunTimeStats)> for RunTimeStatus {
    fn from(&(class, RunTimeStats { runs, length }): &(u64, RunTimeStats)) -> Self {
        let [runs, length] = [runs, length].map(|it| (it * 1e4).round() / 1e4);
        Self { class: format!("{class:x}"), runs, length }
    }
}

impl RunTimeStatus {
    /// Whoever may write a status can put anything here, so what makes no sense is left out.
    pub fn to_lesson(&self) -> Option<(u64, RunTimeStats)> {
        let Self { runs, length, .. } = *self;
        let is_sane = [runs, length].iter().all(|it| (0.0..1e15).contains(it));
        let class = u64::from_str_radix(&self.class, 16).ok().filter(|_| is_sane)?;
        Some((class, RunTimeStats { runs, length }))
    }
}
