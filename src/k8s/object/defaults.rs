//! What the API server fills in when it creates a pod, and a template or a manifest lacks.

use serde_json::Value;

/// A limit with no request is the request. For the pod as a whole, what its containers request of
/// CPU and memory goes before its limit.
pub fn default_requests(spec: &mut Value) {
    let mut requested = Vec::new();
    for list in ["containers", "initContainers"] {
        for container in spec.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten() {
            copy_limits(container, |_| true);
            let requests = container["resources"]["requests"].as_object();
            requested.extend(requests.into_iter().flat_map(|it| it.keys().cloned()));
        }
    }
    copy_limits(spec, |name| name.starts_with("hugepages-") || !requested.contains(name));
}

fn copy_limits(owner: &mut Value, applies: impl Fn(&String) -> bool) {
    let Some(Value::Object(resources)) = owner.get_mut("resources") else { return };
    let Some(Value::Object(mut requests)) = resources.remove("limits") else { return };
    requests.retain(|name, _| applies(name));
    match resources.get_mut("requests") {
        Some(Value::Object(stated)) => requests.append(stated),
        None | Some(Value::Null) => {}
        Some(_) => return,
    }
    resources.insert("requests".into(), requests.into());
}
