//! The limits of a policy's fields, which its schema and its check share.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use crate::engine;

pub const MAX_EXPECTED_ARRIVALS: i64 = 1_000_000;
pub const MAX_NODE_FACTORS: usize = u32::BITS as usize;
pub const MAX_GROUP_LABELS: usize = 32;
pub const MAX_IGNORED_RESOURCES: usize = 32;
pub const MAX_TOPOLOGY_LEVELS: usize = 8;
pub const MAX_AMOUNT: f64 = 1e12;
pub const MAX_TEAMS: usize = 1024;
/// The most resources in one guarantee or limit, and in all of them together.
pub const MAX_AMOUNTS: usize = 16;
pub const MAX_RESOURCE_NAMES: usize = engine::Models::MOST_NAMED;

/// A status holds numbers of 64 bits.
pub fn count(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

/// Float noise would make for needless writes.
pub fn rounded(number: f64) -> f64 {
    (number * 1e4).round() / 1e4
}

/// As the API server stores a time, so that reading it back shows no change.
pub fn to_the_second(time: engine::Time) -> Time {
    Time(Timestamp::from_second(time.0.div_euclid(1000)).unwrap_or(Timestamp::MAX))
}
