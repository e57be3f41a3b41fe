//! The `UsageRecord` resource, in which the use of accelerators outlasts a restart.

#![allow(clippy::doc_markdown, reason = "the descriptions are read as plain text")]

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The day's totals, in seconds of one device.
#[derive(CustomResource, Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "stowage.dev",
    version = "v1alpha1",
    kind = "UsageRecord",
    doc = "Who used which accelerators on one day, by UTC. Stowage writes it, and `stowage usage` sums it.",
    printcolumn = r#"{"name":"From","type":"string","jsonPath":".spec.from"}"#,
    printcolumn = r#"{"name":"To","type":"string","jsonPath":".spec.to"}"#
)]
pub struct UsageRecordSpec {
    /// The name of the scheduler.
    pub scheduler: String,
    /// When counting began on this day.
    pub from: Time,
    /// How far it has got. After a restart, counting carries on from there.
    pub to: Time,
    /// What each namespace's pods have held. Beyond 1,000 rows, the rest are summed as (others).
    pub jobs: Vec<JobUsage>,
    /// The rest of the time of the policies' nodes.
    pub pool: Vec<PoolUsage>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct JobUsage {
    /// The team, which is the namespace unless the policy's fairShare has a label.
    pub team: String,
    /// The pods' namespace.
    pub namespace: String,
    /// The name of the resource.
    pub resource: String,
    /// The model, which is empty on nodes that name none.
    pub model: String,
    #[serde(flatten)]
    pub time: JobTime,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct JobTime {
    /// Within the team's guarantee.
    pub guaranteed: f64,
    /// Outside any guarantee.
    pub borrowed: f64,
    /// Thrown away by evictions, and counted in neither of the others.
    pub lost: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PoolUsage {
    /// The name of the resource.
    pub resource: String,
    /// The model, which is empty on nodes that name none.
    pub model: String,
    #[serde(flatten)]
    pub time: PoolTime,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PoolTime {
    /// Free, on nodes that were not reserved.
    pub idle: f64,
    /// Free, on nodes that were reserved for a waiting job or by a NodeReservation.
    pub reserved: f64,
    /// Held by pods under no policy, such as those of other schedulers.
    pub unmanaged: f64,
}

impl JobTime {
    pub fn total(self) -> f64 {
        self.guaranteed + self.borrowed + self.lost
    }

    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        Self {
            guaranteed: change(self.guaranteed),
            borrowed: change(self.borrowed),
            lost: change(self.lost),
        }
    }

    pub fn add(&mut self, other: Self) {
        self.guaranteed += other.guaranteed;
        self.borrowed += other.borrowed;
        self.lost += other.lost;
    }
}

impl PoolTime {
    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        Self {
            idle: change(self.idle),
            reserved: change(self.reserved),
            unmanaged: change(self.unmanaged),
        }
    }

    pub fn add(&mut self, other: Self) {
        self.idle += other.idle;
        self.reserved += other.reserved;
        self.unmanaged += other.unmanaged;
    }
}
