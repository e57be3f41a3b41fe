//! Builders for devices that are offered through DRA, and so are listed by no node.

use serde_json::{Value, json};

use crate::resources::GPU;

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
    template(class, namespace, &json!({"deviceClassName": class}))
}

fn template(name: &str, namespace: &str, request: &Value) -> Value {
    json!({
        "apiVersion": API_VERSION,
        "kind": "ResourceClaimTemplate",
        "metadata": {"name": name, "namespace": namespace},
        "spec": {"spec": {"devices": {"requests": [{"name": "device", "exactly": request}]}}},
    })
}

/// The resource by which a pod asks for a device of the class without a claim.
pub fn resource_of(class: &str) -> String {
    format!("deviceclass.resource.kubernetes.io/{class}")
}

/// The minor version from which `resource.k8s.io/v1` is served.
pub const DEVICES_SINCE: u32 = 34;
/// The same for devices that stand for an extended resource, and for shares of one.
pub const EXTENDED_DEVICES_SINCE: u32 = 36;

/// The driver, and the class of its whole GPUs, as NVIDIA names them.
pub const NVIDIA: &str = "gpu.nvidia.com";

/// In the ledger, what a pod with a claim on GPUs takes one of, so that only nodes with devices fit it.
pub const CLAIMS: &str = "harness.stowage.dev/claims";
const GPU_TEMPLATE: &str = "gpus-";

/// The class also serves requests for `nvidia.com/gpu`.
pub fn gpu_class() -> Value {
    let test =
        format!("device.driver == '{NVIDIA}' && device.attributes['{NVIDIA}'].type == 'gpu'");
    json!({
        "apiVersion": API_VERSION,
        "kind": "DeviceClass",
        "metadata": {"name": NVIDIA},
        "spec": {"selectors": [{"cel": {"expression": test}}], "extendedResourceName": GPU},
    })
}

/// A synthetic GPU of 80Gi, with the attributes that NVIDIA's driver publishes.
pub fn gpu(node: &str, nth: u64, product: &str) -> Value {
    json!({
        "name": format!("gpu-{nth}"),
        "attributes": {
            "type": {"string": "gpu"},
            "uuid": {"string": format!("GPU-{node}-{nth}")},
            "productName": {"string": product},
            "brand": {"string": "Nvidia"},
            "cudaComputeCapability": {"version": "8.0.0"},
            "driverVersion": {"version": "580.65.6"},
            "resource.kubernetes.io/pciBusID": {"string": format!("0000:0{nth}:00.0")},
        },
        "capacity": {"memory": {"value": "80Gi"}},
    })
}

/// The same GPU, with its memory handed out in shares.
pub fn shareable(mut gpu: Value) -> Value {
    gpu["allowMultipleAllocations"] = json!(true);
    gpu["capacity"]["memory"]["requestPolicy"] =
        json!({"default": "80Gi", "validRange": {"min": "1Mi", "step": "1Mi", "max": "80Gi"}});
    gpu
}

pub fn gpu_slice(node: &str, gpus: impl IntoIterator<Item = Value>) -> Value {
    let pool = json!({"name": node, "generation": 1, "resourceSliceCount": 1});
    json!({
        "apiVersion": API_VERSION,
        "kind": "ResourceSlice",
        "metadata": {"name": format!("{node}-{NVIDIA}")},
        "spec": {"driver": NVIDIA, "nodeName": node, "pool": pool, "devices": Vec::from_iter(gpus)},
    })
}

/// A template for claims with one request, which has these fields beside its class.
pub fn gpu_template(name: &str, namespace: &str, mut request: Value) -> Value {
    request["deviceClassName"] = json!(NVIDIA);
    template(name, namespace, &request)
}

/// Those that [`Pod::claiming_its_gpus`](crate::objects::Pod::claiming_its_gpus) uses.
pub fn gpu_templates(namespace: &str) -> [Value; 4] {
    [1, 2, 4, 8].map(|count| gpu_template(&template_for(count), namespace, json!({"count": count})))
}

pub fn template_for(gpus: u64) -> String {
    format!("{GPU_TEMPLATE}{gpus}")
}

pub fn gpus_of_template(name: &str) -> Option<u64> {
    name.strip_prefix(GPU_TEMPLATE)?.parse().ok()
}
