//! The teams that share a pool: what each has used, what it is guaranteed and what it may use at
//! most.

mod account;
mod entitlements;
mod ledger;
mod standings;

pub use account::{Rank, TeamAccount};
pub use ledger::{Holding, Teams};
pub use standings::Prospect;
