//! What Adaptive has learnt of run times, in the form in which a policy's status stores it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::engine::Lesson;

/// The finished runs of one class of jobs. Older runs count for less.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RunTimeStatus {
    /// A digest of the owner and size that these jobs have in common.
    pub class: String,
    /// How many have finished.
    pub runs: f64,
    /// The sum of their run times.
    pub seconds: f64,
    /// How many of them had a time limit.
    pub limited: f64,
    /// The sum of the shares of their limits that those used.
    pub shares: f64,
    /// How many of those ran closer to what their limit suggested than to what their class did.
    pub foretold: f64,
}

impl From<&(u64, Lesson)> for RunTimeStatus {
    fn from(&(class, lesson): &(u64, Lesson)) -> Self {
        let Lesson { runs, seconds, limited, shares, foretold } = lesson;
        let [runs, seconds, limited, shares, foretold] =
            [runs, seconds, limited, shares, foretold].map(|it| (it * 1e3).round() / 1e3);
        Self { class: format!("{class:x}"), runs, seconds, limited, shares, foretold }
    }
}

impl RunTimeStatus {
    /// Whoever may write a status can put anything here, so what makes no sense is left out.
    pub fn to_lesson(&self) -> Option<(u64, Lesson)> {
        let Self { runs, seconds, limited, shares, foretold, .. } = *self;
        let figures = [runs, seconds, limited, shares, foretold];
        let is_sane = figures.iter().all(|it| (0.0..1e15).contains(it)) && foretold <= limited;
        let class = u64::from_str_radix(&self.class, 16).ok().filter(|_| is_sane)?;
        Some((class, Lesson { runs, seconds, limited, shares, foretold }))
    }
}
