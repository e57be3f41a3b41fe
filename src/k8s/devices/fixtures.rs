//! Synthetic objects in the shape of those of NVIDIA's driver.

use serde_json::{Value, from_value, json};

use super::{DeviceClassObject, DeviceObject, Inventory, SliceObject};

pub const DRIVER: &str = "gpu.nvidia.com";
pub const GPU: &str = "nvidia.com/gpu";
pub const MIG: &str = "mig.nvidia.com";

pub fn object(kind: &str, name: &str, spec: Value) -> Value {
    let mut object =
        json!({"apiVersion": "resource.k8s.io/v1", "kind": kind, "metadata": {"name": name}});
    object["spec"] = spec;
    object
}

pub fn classes() -> [Value; 2] {
    [(DRIVER, "gpu", Some(GPU)), (MIG, "mig", None)].map(|(name, of_type, resource)| {
        let test = format!(
            "device.driver == '{DRIVER}' && device.attributes['{DRIVER}'].type == '{of_type}'"
        );
        object(
            "DeviceClass",
            name,
            json!({"selectors": selectors(&test), "extendedResourceName": resource}),
        )
    })
}

pub fn selectors(expression: &str) -> Value {
    json!([{"cel": {"expression": expression}}])
}

pub fn gpu(nth: usize, product: &str, memory: &str) -> Value {
    json!({
        "name": format!("gpu-{nth}"),
        "attributes": {
            "type": {"string": "gpu"},
            "uuid": {"string": format!("GPU-{nth}")},
            "productName": {"string": product},
            "cudaComputeCapability": {"version": if product.contains("H100") { "9.0.0" } else { "8.0.0" }},
            "resource.kubernetes.io/pcieRoot": {"string": format!("pci0000:0{}", nth / 2)},
        },
        "capacity": {"memory": {"value": memory}},
    })
}

pub fn gpus(count: usize) -> Vec<Value> {
    (0..count).map(|nth| gpu(nth, "NVIDIA A100", "80Gi")).collect()
}

/// Its memory is handed out in steps of 1Gi.
pub fn shareable(mut gpu: Value) -> Value {
    let all = gpu["capacity"]["memory"]["value"].clone();
    gpu["allowMultipleAllocations"] = json!(true);
    gpu["capacity"]["memory"]["requestPolicy"] =
        json!({"default": all, "validRange": {"min": "2Gi", "step": "1Gi", "max": all}});
    gpu
}

/// The whole GPU and its partitions, and the counters that they draw on.
pub fn partitioned(nth: usize) -> (Vec<Value>, Value) {
    let counters = |slices: std::ops::Range<usize>| -> Value {
        slices.map(|it| (format!("memory-slice-{it}"), json!({"value": "1"}))).collect()
    };
    let set = format!("gpu-{nth}-counter-set");
    let drawing = |mut device: Value, slices| {
        device["consumesCounters"] = json!([{"counterSet": set, "counters": counters(slices)}]);
        device
    };
    let profiles = [("3g.40gb", 4, 8), ("2g.20gb", 2, 6), ("1g.10gb", 1, 7)];
    let partitions = profiles.into_iter().flat_map(|(profile, size, end)| {
        (0..end).step_by(size).map(move |first| {
            let device = json!({
                "name": format!("gpu-{nth}-mig-{size}-{first}"),
                "attributes": {"type": {"string": "mig"}, "profile": {"string": profile}},
                "capacity": {"memory": {"value": format!("{}Gi", 10 * size)}},
            });
            drawing(device, first..first + size)
        })
    });
    let devices = [drawing(gpu(nth, "NVIDIA A100", "80Gi"), 0..8)].into_iter().chain(partitions);
    (devices.collect(), json!({"name": set, "counters": counters(0..8)}))
}

/// One slice for the devices, and one for the counters if there are any.
pub fn slices(node: &str, devices: &[Value], counters: &[Value]) -> Vec<Value> {
    let count = 1 + usize::from(!counters.is_empty());
    let pool = json!({"name": node, "generation": 1, "resourceSliceCount": count});
    let slice = |(field, items): (&str, &[Value])| {
        let spec = json!({"driver": DRIVER, "nodeName": node, "pool": pool, field: items});
        object("ResourceSlice", &format!("{node}-{field}"), spec)
    };
    [("devices", devices), ("sharedCounters", counters)]
        .into_iter()
        .take(count)
        .map(slice)
        .collect()
}

pub fn request(class: &str, count: u64) -> Value {
    json!({"deviceClassName": class, "allocationMode": "ExactCount", "count": count})
}

pub fn selecting(expression: &str, mut request: Value) -> Value {
    request["selectors"] = selectors(expression);
    request
}

pub fn share(memory: &str) -> Value {
    let mut request = request(DRIVER, 1);
    request["capacity"] = json!({"requests": {"memory": memory}});
    request
}

/// A request that is a list has those alternatives.
pub fn claim(name: &str, requests: &[Value]) -> Value {
    let named = |(nth, request): (usize, &Value)| {
        let mut request = request.clone();
        for (nth, alternative) in request.as_array_mut().into_iter().flatten().enumerate() {
            alternative["name"] = json!(format!("alternative-{nth}"));
        }
        let field = if request.is_array() { "firstAvailable" } else { "exactly" };
        json!({"name": format!("request-{nth}"), field: request})
    };
    let requests: Vec<Value> = requests.iter().enumerate().map(named).collect();
    object("ResourceClaim", name, json!({"devices": {"requests": requests}}))
}

/// A pod for Stowage, whose one claim was made from a template and has the pod's name.
pub fn claimant(name: &str) -> Value {
    json!({
        "kind": "Pod",
        "metadata": {"name": name, "uid": name},
        "spec": {
            "schedulerName": "stowage",
            "containers": [{"resources": {"requests": {"cpu": "1"}}}],
            "resourceClaims": [{"name": "gpu", "resourceClaimTemplateName": "template"}],
        },
        "status": {"resourceClaimStatuses": [{"name": "gpu", "resourceClaimName": name}]},
    })
}

pub fn node(name: &str) -> Value {
    json!({"kind": "Node", "metadata": {"name": name}, "status": {"allocatable": {"cpu": "64", "pods": "110"}}})
}

pub fn enter<K: DeviceObject>(object: &Value, inventory: &mut Inventory) {
    from_value::<K>(object.clone()).unwrap().enter(inventory);
}

pub fn stock(slices: &[Value], inventory: &mut Inventory) {
    for class in &classes() {
        enter::<DeviceClassObject>(class, inventory);
    }
    for slice in slices {
        enter::<SliceObject>(slice, inventory);
    }
}
