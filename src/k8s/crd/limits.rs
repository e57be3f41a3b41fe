//! The limits of a policy's fields, which its schema and its check share.

pub const MAX_EXPECTED_ARRIVALS: i64 = 1_000_000;
pub const MAX_NODE_FACTORS: usize = u32::BITS as usize;
pub const MAX_GROUP_LABELS: usize = 32;
pub const MAX_IGNORED_RESOURCES: usize = 32;
pub const MAX_TOPOLOGY_LEVELS: usize = 8;
pub const MAX_AMOUNT: f64 = 1e12;
pub const MAX_WEIGHTS: usize = 1024;

/// A status holds numbers of 64 bits.
pub fn count(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}
