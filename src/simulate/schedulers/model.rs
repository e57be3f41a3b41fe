//! The schedulers that Stowage is compared with.

use std::fmt;

use serde::{Serialize, Serializer};

/// A scheduler that needs no Stowage.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Model {
    /// kube-scheduler as installed
    #[value(name = "installed", alias = "stock")]
    AsInstalled,
    /// kube-scheduler tuned
    Tuned,
    /// kube-scheduler with preemption
    #[value(name = "preemption")]
    Preempting,
    /// EASY backfill
    #[value(alias = "easy")]
    Backfill,
}

impl Model {
    /// Its one name, by which users' scripts also find it.
    pub fn name(self) -> &'static str {
        match self {
            Self::AsInstalled => "kube-scheduler as installed",
            Self::Tuned => "kube-scheduler tuned",
            Self::Preempting => "kube-scheduler with preemption",
            Self::Backfill => "EASY backfill",
        }
    }

    /// What it does, for a reader who has not met it.
    pub fn gloss(self) -> &'static str {
        match self {
            Self::AsInstalled => "spreads pods over the nodes and evicts for higher priorities",
            Self::Tuned => "fills one node before the next and evicts nothing",
            Self::Preempting => "fills one node before the next and evicts for higher priorities",
            Self::Backfill => {
                "keeps the queue's order as Slurm does and fills gaps with short jobs"
            }
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Serialize for Model {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
