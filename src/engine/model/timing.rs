//! What is known of how long a job runs.

use std::time::Duration;

use ordered_float::OrderedFloat;

use super::digest::lasting_digest;

/// What a pod, or one of its owners, states that bears on its run time.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Timing {
    /// The name of a controller that outlasts its runs, such as a `CronJob`.
    pub controller: Option<Box<str>>,
    /// The stated time limit.
    pub limit: Option<Duration>,
    /// Whether nothing ends the job at that limit.
    pub is_advisory: bool,
}

/// All that the run time of a job is guessed from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Profile {
    pub namespace: u64,
    pub controller: Option<u64>,
    /// The whole job's priced requests.
    pub price: OrderedFloat<f64>,
    /// The binary logarithm of `price`, rounded down.
    size: i8,
    pub limit: Option<Duration>,
    pub is_advisory: bool,
    /// The work that it has saved in earlier runs.
    pub saved: Duration,
}

/// An estimate of a job's run time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Guess {
    pub seconds: f64,
    /// How far the estimate relies on the job's time limit, from 0 to 1.
    pub trust: f64,
    /// How far it relies on its owner having outrun earlier limits, from 0 to 1.
    pub distrust: f64,
}

impl Timing {
    /// Combines two timings. The first controller and the shorter limit apply.
    pub fn and(self, other: &Self) -> Self {
        let stated = [&self, other].into_iter().filter_map(|it| Some((it.limit?, it.is_advisory)));
        let (limit, is_advisory) = stated.min().unzip();
        Self {
            controller: self.controller.or_else(|| other.controller.clone()),
            limit,
            is_advisory: is_advisory.unwrap_or(false),
        }
    }
}

impl Profile {
    pub fn new(namespace: &str, timing: &Timing, priced_requests: f64) -> Self {
        let namespace = Self::namespace_id(namespace);
        Self {
            namespace,
            controller: (timing.controller.as_ref())
                .map(|name| lasting_digest(namespace, name.as_bytes())),
            price: priced_requests.into(),
            size: priced_requests.log2().floor() as i8,
            limit: timing.limit,
            is_advisory: timing.is_advisory,
            saved: Duration::ZERO,
        }
    }

    pub fn namespace_id(name: &str) -> u64 {
        lasting_digest(0, name.as_bytes())
    }

    pub fn without_limit(self) -> Self {
        Self { limit: None, ..self }
    }

    /// As it was before its first run.
    pub fn afresh(self) -> Self {
        Self { saved: Duration::ZERO, ..self }
    }

    pub fn limit_seconds(&self) -> Option<f64> {
        self.limit.map(|limit| limit.as_secs_f64().max(1.0))
    }

    /// The ids of the job's run-time classes by size and owner, from the widest to the narrowest.
    pub fn classes_by_size(&self) -> impl Iterator<Item = u64> + use<> {
        let of_size = |owner: u64| lasting_digest(owner, &[0, self.size.cast_unsigned()]);
        let wide = [of_size(0), self.namespace, of_size(self.namespace)];
        wide.into_iter().chain(self.controller.map(of_size))
    }

    /// The ids of two classes: all jobs with about this limit, and the namespace's with any limit.
    pub fn wide_classes_by_limit(&self) -> [u64; 2] {
        [self.with_its_limit(0), lasting_digest(self.namespace, &[1])]
    }

    /// The ids of the classes with about this limit: the namespace's, then the controller's.
    pub fn own_classes_by_limit(&self) -> impl Iterator<Item = u64> {
        let owners = [self.namespace].into_iter().chain(self.controller);
        owners.map(|owner| self.with_its_limit(owner))
    }

    /// The id of the class that records how far the namespace's jobs have outrun their limits.
    pub fn class_of_overstays(&self) -> u64 {
        lasting_digest(self.namespace, &[2])
    }

    fn with_its_limit(&self, owner: u64) -> u64 {
        let magnitude = self.limit.unwrap_or_default().as_secs().checked_ilog2().unwrap_or(0);
        lasting_digest(owner, &[1, magnitude as u8])
    }
}
