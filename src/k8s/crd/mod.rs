//! The resources `PlacementPolicy` and `NodeReservation`: their schemas, their meaning, and their
//! status.

mod check;
mod conditions;
mod eviction;
mod fair_share;
mod forecast;
mod limits;
mod names;
mod reservation;
mod run_times;
mod spec;
mod status;
mod teams;
#[cfg(test)]
mod tests;

pub use check::{MAX_POLICIES, Unusable};
pub use eviction::EvictionStatus;
pub use fair_share::{AmountsSpec, QuantitySpec};
use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceDefinition, JSON, JSONSchemaProps, JSONSchemaPropsOrArray,
};
use kube::CustomResourceExt;
pub use names::{AlgorithmName, ModeName};
pub use reservation::{NodeReservation, NodeReservationStatus};

pub use spec::{PausingSpec, PlacementPolicy, PlacementPolicySpec, Reservation, SamplingSpec};
pub use status::{AvoidedNodeStatus, PlacementPolicyStatus, PolicyPhase, RoomStatus};
pub use teams::{FairShareStatus, TeamResourceStatus, TeamStatus};

/// A definition that users install.
pub fn definition<K: CustomResourceExt>() -> CustomResourceDefinition {
    let mut definition = K::crd();
    let schemas = definition.spec.versions.iter_mut().filter_map(|it| it.schema.as_mut());
    // An object with no `spec` at all is as good as one with an empty one.
    for root in schemas.filter_map(|schema| schema.open_api_v3_schema.as_mut()) {
        root.required = None;
        tidy(root);
        if let Some(spec) = root.properties.as_mut().and_then(|it| it.get_mut("spec")) {
            spec.default = Some(JSON(serde_json::json!({})));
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
