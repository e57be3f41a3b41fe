//! Looking for a better policy, by replaying a trace under many.

pub mod sweep;
pub mod tune;
