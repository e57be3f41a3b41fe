//! What is measured for the accounts of who has used which accelerators.

use super::Time;

/// A kind of accelerator. The model is empty on nodes that name none.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Accelerator {
    pub resource: String,
    pub model: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Account {
    pub team: String,
    pub namespace: String,
    pub accelerator: Accelerator,
}

/// Some devices that were held for some time.
#[derive(Debug, Clone, PartialEq)]
pub struct Spell {
    pub account: Account,
    pub devices: f64,
    pub start: Time,
    /// [`Time::MAX`] while it goes on.
    pub end: Time,
    pub is_guaranteed: bool,
    /// The time from which its work was thrown away by an eviction.
    pub lost_from: Option<Time>,
}

/// The devices of one kind on the policies' nodes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Stock {
    pub all: f64,
    /// Those that idle on reserved nodes.
    pub reserved: f64,
    /// Those that pods under no policy hold.
    pub others: f64,
}

#[derive(Debug, Default)]
pub struct Reading {
    pub spells: Vec<Spell>,
    pub stocks: Vec<(Accelerator, Stock)>,
}
