//! Policies from the fields of a spec that the tests use. The resource's own type would bring in
//! Kubernetes, which `make quick` does without.

use std::{collections::BTreeMap, time::Duration};

use serde_json::{Value, from_value};

use crate::{
    engine::*,
    packing::{Algorithm, Sampling},
};

#[expect(clippy::needless_pass_by_value, reason = "callers write their specs in place")]
pub fn policy(name: &str, spec: Value) -> Policy {
    let mut policy = Policy::new(name);
    let Value::Object(fields) = &spec else { panic!("{spec} is no spec") };
    for (field, value) in fields {
        match field.as_str() {
            "algorithm" | "sampling" => policy.method = method(&spec),
            "mode" if value == "Observe" => policy.mode = Mode::Observe,
            "precedence" => policy.precedence = read(value),
            "expectedArrivals" => policy.expected_arrivals = read(value),
            "maxHold" => policy.max_hold = duration(value),
            "podSelector" => policy.pods = selector(value),
            "namespaceSelector" => policy.namespaces = selector(value),
            "nodeSelector" => policy.nodes = selector(value),
            "modelLabel" => {
                policy.model_label = Some(read::<String>(value)).filter(|it| !it.is_empty());
            }
            "pausing" => policy.pauses = true,
            "gangs" => policy.topology = read(&value["topology"]),
            "eviction" => policy.evictable_age = Some(duration(&value["maxAge"])),
            "reservation" => {
                (policy.max_reserved_share, policy.is_share_strict) =
                    (read(&value["maxShare"]), true);
            }
            "fairShare" => {
                let amounts = |field: &str| {
                    let teams: BTreeMap<String, BTreeMap<String, u64>> =
                        value.get(field).map(read).unwrap_or_default();
                    let named = |(name, amount): (String, u64)| (name.as_str().into(), amount);
                    teams
                        .into_iter()
                        .map(|(team, it)| (team, it.into_iter().map(named).collect()))
                        .collect()
                };
                policy.fair_share = Some(FairShare {
                    label: read(&value["label"]),
                    weights: value.get("weights").map(read).unwrap_or_default(),
                    half_life: value
                        .get("halfLife")
                        .map_or(FairShare::default().half_life, duration),
                    guarantees: amounts("guarantees"),
                    limits: amounts("limits"),
                });
            }
            "value" => {
                let factor = |it: &Value| NodeFactor {
                    nodes: selector(&it["nodeSelector"]),
                    pods: selector(&it["podSelector"]),
                    factor: read(&it["factor"]),
                };
                policy.pricing = Pricing::new(
                    value.get("prices").map(read).unwrap_or_default(),
                    BTreeMap::new(),
                    None,
                );
                policy.node_factors = list(&value["nodeFactors"]).map(factor).collect();
            }
            _ => panic!("these tests cannot read {field}: {value}"),
        }
    }
    policy
}

fn method(spec: &Value) -> Method {
    let algorithm = match spec["algorithm"].as_str().unwrap() {
        "Adaptive" => return Method::Adaptive,
        "VGAP" => Algorithm::Vgap,
        "ZeroOneVGAP" => Algorithm::ZeroOneVgap,
        "VMKP" => Algorithm::Vmkp,
        other => panic!("{other} is no algorithm"),
    };
    let [q1, q2] = ["q1", "q2"].map(|share| spec["sampling"][share].as_f64());
    let sampling =
        q1.map(|q1| q2.map_or(Sampling::single(q1), |q2| Sampling::new(q1, q2)).unwrap());
    Method::Proven { algorithm, sampling }
}

fn selector(value: &Value) -> Selector {
    let mut selector = Selector::equal_to(value.get("matchLabels").map(read).unwrap_or_default());
    selector.0.extend(list(&value["matchExpressions"]).map(|it| {
        assert_eq!(it["operator"], "In");
        Requirement { key: read(&it["key"]), test: Test::In(read(&it["values"])) }
    }));
    selector
}

fn duration(value: &Value) -> Duration {
    let units = [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0)];
    let seconds = |(unit, seconds): (&str, f64)| {
        Some(seconds * value.as_str()?.strip_suffix(unit)?.parse::<f64>().ok()?)
    };
    Duration::from_secs_f64(units.into_iter().find_map(seconds).unwrap())
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn read<T: serde::de::DeserializeOwned>(value: &Value) -> T {
    from_value(value.clone()).unwrap()
}
