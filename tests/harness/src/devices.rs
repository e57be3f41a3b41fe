//! Builders for devices that are offered through DRA, and so are listed by no node.

use serde_json::{Value, json};

const API_VERSION: &str = "resource.k8s.io/v1";

/// A class of this name, and that many devices of it on the node.
pub fn devices_on(node: &str, class: &str, count: usize) -> [Value; 2] {
    let driver = format!("{class}.harness.stowage.dev");
    let selector = json!({"cel": {"expression": format!("device.driver == '{driver}'")}});
    let devices: Vec<_> = (0..count).map(|nth| json!({"name": format!("device-{nth}")})).collect();
    [
        json!({
            "apiVersion": API_VERSION,
            "kind": "DeviceClass",
            "metadata": {"name": class},
            "spec": {"selectors": [selector]},
        }),
        json!({
            "apiVersion": API_VERSION,
            "kind": "ResourceSlice",
            "metadata": {"name": class},
            "spec": {
                "driver": driver,
                "nodeName": node,
                "pool": {"name": node, "generation": 1, "resourceSliceCount": 1},
                "devices": devices,
            },
        }),
    ]
}

/// A template, named after the class, for a claim on one of its devices.
pub fn claim_template(class: &str, namespace: &str) -> Value {
    let request = json!({"name": "device", "exactly": {"deviceClassName": class}});
    json!({
        "apiVersion": API_VERSION,
        "kind": "ResourceClaimTemplate",
        "metadata": {"name": class, "namespace": namespace},
        "spec": {"spec": {"devices": {"requests": [request]}}},
    })
}

/// The resource by which a pod asks for a device of the class without a claim.
pub fn resource_of(class: &str) -> String {
    format!("deviceclass.resource.kubernetes.io/{class}")
}
