//! When a waiting pod should start, as `explain` and `status` show it.

use jiff::Timestamp;
use serde::Serialize;

use super::describe::relative;
use crate::{human::short_span, k8s::condition::Admitted};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct ExpectedStart {
    pub earliest: Timestamp,
    pub latest: Timestamp,
}

impl ExpectedStart {
    pub fn of(verdict: &Admitted) -> Option<Self> {
        verdict.start.map(|(earliest, latest)| Self { earliest, latest })
    }

    /// For a narrow column: `in 5.0m to 3.2h`.
    pub fn briefly(self, now: Timestamp) -> String {
        let [earliest, latest] =
            [self.earliest, self.latest].map(|it| (it.as_second() - now.as_second()) as f64);
        match (earliest > 0.0, latest > 0.0) {
            (true, _) => format!("in {} to {}", short_span(earliest), short_span(latest)),
            (false, true) => format!("within {}", short_span(latest)),
            (false, false) => "late".into(),
        }
    }

    pub fn in_full(self, now: Timestamp) -> String {
        let Self { earliest, latest } = self;
        if latest > now {
            format!("{}, by an estimate ({earliest} to {latest})", self.briefly(now))
        } else {
            format!("It is later than estimated, which was by {latest} ({})", relative(latest, now))
        }
    }
}
