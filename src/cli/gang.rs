//! A waiting pod's gang, as `explain` and `status` show it.

use serde::Serialize;

use crate::{engine::GangFigures, human::whole, k8s::condition::Admitted};

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Gang {
    pub name: String,
    pub size: Option<usize>,
    /// How many members exist. Unset once the gang has started.
    pub present: Option<usize>,
    pub reserved_nodes: usize,
}

impl Gang {
    pub fn of(verdict: &Admitted) -> Option<Self> {
        let GangFigures { name, size, present, reserved_nodes } = verdict.gang.clone()?;
        Some(Self { name, size, present, reserved_nodes })
    }

    /// Such as `3 of 4`.
    pub fn members(&self) -> String {
        match (self.present, self.size) {
            (Some(present), Some(size)) => format!("{} of {}", whole(present), whole(size)),
            (Some(present), None) => whole(present),
            (None, _) => "started".into(),
        }
    }
}
