//! When a waiting pod should start, as people are shown it.

use jiff::Timestamp;
use serde::Serialize;

use crate::{
    human::{relative, short_span},
    k8s::condition::Admitted,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct ExpectedStart {
    pub earliest: Timestamp,
    pub likely: Option<Timestamp>,
    pub latest: Timestamp,
    /// Its place in the queue when this was estimated.
    pub place: Option<usize>,
}

impl ExpectedStart {
    pub fn of(verdict: &Admitted) -> Option<Self> {
        verdict.start.map(|(earliest, latest)| Self {
            earliest,
            likely: verdict.likely_start,
            latest,
            place: verdict.place,
        })
    }

    /// For a narrow column: `in about 40m, within 3.2h`.
    pub fn briefly(self, now: Timestamp) -> String {
        let [earliest, latest] =
            [self.earliest, self.latest].map(|it| (it.as_second() - now.as_second()) as f64);
        if let Some(likely) =
            self.likely.map(|it| (it.as_second() - now.as_second()) as f64).filter(|&it| it > 0.0)
        {
            return format!("in about {}, within {}", short_span(likely), short_span(latest));
        }
        match (earliest > 0.0, latest > 0.0) {
            (true, _) => format!("in {} to {}", short_span(earliest), short_span(latest)),
            (false, true) => format!("within {}", short_span(latest)),
            (false, false) => "late".into(),
        }
    }

    pub fn in_full(self, now: Timestamp) -> String {
        let Self { earliest, latest, place, .. } = self;
        if latest > now {
            let place =
                place.map(|it| format!(", as number {it} in the queue")).unwrap_or_default();
            format!("{}, by an estimate ({earliest} to {latest}){place}", self.briefly(now))
        } else {
            format!("It is later than estimated, which was by {latest} ({})", relative(latest, now))
        }
    }
}
