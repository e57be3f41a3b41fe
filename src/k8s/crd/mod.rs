//! Stowage's resources: their schemas, their meaning, and their status.

mod check;
mod conditions;
mod eviction;
mod fair_share;
mod forecast;
mod limits;
mod names;
mod queue_override;
mod reservation;
mod run_times;
mod scheduler_state;
mod spec;
mod status;
mod teams;
#[cfg(test)]
mod tests;
mod usage_record;

pub use check::{MAX_POLICIES, Unusable};
pub use eviction::EvictionStatus;
pub use fair_share::{AmountsSpec, QuantitySpec};
use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceDefinition, JSON, JSONSchemaProps, JSONSchemaPropsOrArray,
};
use kube::CustomResourceExt;
pub use names::{AlgorithmName, ModeName};
pub use queue_override::{Action, QueueOverride, QueueOverrideSpec};
pub use reservation::{NodeReservation, NodeReservationSpec, NodeReservationStatus};
pub use scheduler_state::{Places, QueueOrder, SchedulerState, SchedulerStateSpec};
pub use usage_record::{JobTime, JobUsage, PoolTime, PoolUsage, UsageRecord, UsageRecordSpec};

pub use spec::{PausingSpec, PlacementPolicy, PlacementPolicySpec, Reservation, SamplingSpec};
pub use status::{AvoidedNodeStatus, PlacementPolicyStatus, PolicyPhase, RoomStatus};
pub use teams::{FairShareStatus, TeamResourceStatus, TeamStatus};

/// The definitions that users install.
pub fn definitions() -> [CustomResourceDefinition; 5] {
    [
        definition::<PlacementPolicy>(),
        definition::<NodeReservation>(),
        definition::<QueueOverride>(),
        definition::<SchedulerState>(),
        definition::<UsageRecord>(),
    ]
}
pub fn definition<K: CustomResourceExt>() -> CustomResourceDefinition {
    let mut definition = K::crd();
    let schemas = definition.spec.versions.iter_mut().filter_map(|it| it.schema.as_mut());
    for root in schemas.filter_map(|schema| schema.open_api_v3_schema.as_mut()) {
        tidy(root);
        // Where every field is optional, no `spec` at all is as good as an empty one.
        let spec = root.properties.as_mut().and_then(|it| it.get_mut("spec"));
        if let Some(spec) = spec.filter(|it| it.required.is_none()) {
            spec.default = Some(JSON(serde_json::json!({})));
            root.required = None;
        }
    }
    definition
}

/// Takes out what only shows that the schema was derived from Rust.
fn tidy(schema: &mut JSONSchemaProps) {
    if let Some(text) = &mut schema.description {
        let paragraphs: Vec<_> = text.split("\n\n").map(|it| it.replace('\n', " ")).collect();
        *text = paragraphs.join("\n\n");
    }
    if let Some(choices) = &mut schema.enum_ {
        choices.retain(|choice| !choice.0.is_null());
        // The API server then drops an explicit null. A nullable one would fail the enum.
        schema.nullable = None;
    }
    schema.properties.iter_mut().flat_map(|it| it.values_mut()).for_each(tidy);
    if let Some(JSONSchemaPropsOrArray::Schema(item)) = &mut schema.items {
        tidy(item);
    }
}
