use std::sync::Arc;

use serde_json::{Value, json};

use super::{conformance::equipped, fixtures::*, *};
use crate::engine::{DEVICE_CLASS, Node, Pricing, offered_by};

fn inventory(slices: &[Value]) -> Inventory {
    let mut inventory = Inventory::default();
    stock(slices, &mut inventory);
    inventory
}

fn offered(node: &str, resource: &str, inventory: &mut Inventory) -> u64 {
    offered_by(&Node { devices: inventory.supply.devices_of(node), ..Node::default() })
        .get(resource)
}

#[test]
fn only_the_newest_generation_of_a_pool_counts_and_only_once_it_is_complete() {
    let part = |name: &str, generation: u32, count: u32, devices: &[Value]| {
        let mut slice = slices("a", devices, &[]).remove(0);
        slice["metadata"]["name"] = json!(name);
        slice["spec"]["pool"] =
            json!({"name": "a", "generation": generation, "resourceSliceCount": count});
        slice
    };
    let (all, mut inventory) = (gpus(8), inventory(&[]));
    let counts =
        [part("old", 1, 1, &all[..2]), part("x", 2, 2, &all[..4]), part("y", 2, 2, &all[4..7])]
            .map(|slice| {
                enter::<SliceObject>(&slice, &mut inventory);
                offered("a", GPU, &mut inventory)
            });
    assert_eq!(counts, [2, 0, 7]);
    SliceObject::set(&mut inventory, &"y".into(), None);
    assert_eq!(offered("a", GPU, &mut inventory), 0);
}

#[test]
fn a_taint_rule_bars_its_devices_until_it_is_deleted() {
    let mut inventory =
        inventory(&[slices("a", &gpus(4), &[]), slices("b", &gpus(4), &[])].concat());
    let spec = json!({"deviceSelector": {"pool": "a", "device": "gpu-1"}, "taint": {"key": "k", "effect": "NoExecute"}});
    enter::<TaintRuleObject>(&object("DeviceTaintRule", "rule", spec), &mut inventory);
    assert_eq!(["a", "b"].map(|node| offered(node, GPU, &mut inventory)), [3, 4]);
    TaintRuleObject::set(&mut inventory, &"rule".into(), None);
    let [a, b] = ["a", "b"].map(|node| inventory.supply.devices_of(node).unwrap());
    assert!(Arc::ptr_eq(&a.layout, &b.layout) && a.ids != b.ids);
}

#[test]
fn a_share_and_a_partition_cost_their_part_of_a_price_under_either_name() {
    let (partitions, counters) = partitioned(0);
    let shared = slices("b", &[shareable(gpu(0, "NVIDIA A100", "80Gi"))], &[]);
    let mut inventory = inventory(&[slices("a", &partitions, &[counters]), shared].concat());
    let of_profile =
        selecting("device.attributes['gpu.nvidia.com'].profile == '3g.40gb'", request(MIG, 2));
    let all = json!({"deviceClassName": DRIVER, "allocationMode": "All"});
    let by_class = format!("{DEVICE_CLASS}{DRIVER}");
    for (request, priced, expected) in [
        (request(DRIVER, 2), GPU, 20.0),
        (request(DRIVER, 2), &by_class, 20.0),
        (share("19.5Gi"), GPU, 2.5),
        (all, GPU, 10.0),
        (of_profile, GPU, 6.0 / 7.0),
        (json!([request("unknown", 5), request(DRIVER, 1)]), GPU, 10.0),
    ] {
        let pod = equipped(&claim("pod", std::slice::from_ref(&request)), &mut inventory).unwrap();
        let pricing =
            Pricing::new([(priced.into(), 10.0), ("cpu".into(), 0.0)].into(), [].into(), None);
        assert!((pricing.value(&pod).value - expected).abs() < 1e-4, "{request}: {}", pod.requests);
    }
    assert_eq!(offered("a", &format!("{DEVICE_CLASS}{MIG}"), &mut inventory), 7);
}

#[test]
fn a_selector_that_cannot_be_evaluated_is_named_with_the_cause() {
    let mut inventory = inventory(&slices("a", &gpus(2), &[]));
    let list = format!("[{}]", ["1"; 30].join(","));
    for (selector, cause) in [
        (
            "device.attributes['gpu.nvidia.com'].index == 0".into(),
            "it fails on device gpu-0: No such key: index",
        ),
        ("device.driver ==".into(), "it is not an expression in CEL"),
        ("device.driver".into(), "neither true nor false"),
        ("lists.range(1000000000).size() > 0".into(), "it calls range"),
        ("Message{a: 1} == 1".into(), "it makes a message"),
        (format!("{list}.all(a, {list}.all(b, {list}.all(c, a == b)))"), "it may cost too much"),
        (format!("['a']{}.size() > 0", ".map(a, a + a)".repeat(5)), "it may cost too much"),
        (
            format!(
                "cel.bind(a, {list}, cel.bind(b, [{}], [{}].size() > 0))",
                ["a"; 30].join(","),
                ["b"; 30].join(",")
            ),
            "it may cost too much",
        ),
        (format!("{}true{}", "(".repeat(4000), ")".repeat(4000)), "it is too long"),
        (format!("{}1 == 1", "1 + ".repeat(2000)), "it is too long"),
    ] {
        let claim = claim("pod", &[selecting(&selector, request(DRIVER, 1))]);
        let Err(Obstacle::Uncountable(said)) = equipped(&claim, &mut inventory) else {
            panic!("{selector}")
        };
        assert!(said.contains(cause) && said.contains(&selector[..10]), "{said}");
    }
}

#[test]
fn the_deepest_selectors_that_are_allowed_do_not_overflow_the_stack() {
    let mut inventory = inventory(&slices("a", &gpus(1), &[]));
    let sum = format!("{}1 == 251", "1 + ".repeat(250));
    let nested = format!("{}true{}", "(".repeat(250), ")".repeat(250));
    let outcomes = [sum, nested].map(|it| {
        equipped(&claim("pod", &[selecting(&it, request(DRIVER, 1))]), &mut inventory).is_ok()
    });
    assert_eq!(outcomes, [true, false]);
}

#[test]
fn a_selector_is_evaluated_once_for_like_devices_and_for_only_so_many_unlike_ones() {
    let node = |nth: usize| {
        let devices: Vec<Value> =
            (8 * nth..8 * nth + 8).map(|it| gpu(it, "NVIDIA A100", "80Gi")).collect();
        slices(&format!("node-{nth}"), &devices, &[])
    };
    let mut inventory = inventory(&(0..200).flat_map(node).collect::<Vec<_>>());
    let mut count = |name: &str| {
        let selector = format!("device.attributes['{DRIVER}'].{name}.matches('1')");
        equipped(&claim("pod", &[selecting(&selector, request(DRIVER, 1))]), &mut inventory)
            .map(drop)
    };
    assert_eq!(count("productName"), Ok(()));
    assert!(
        matches!(count("uuid"), Err(Obstacle::Uncountable(cause)) if cause.contains("too many devices"))
    );
}

#[test]
fn devices_of_no_one_node_and_admin_access_take_no_room() {
    let mut remote = slices("fabric", &gpus(2), &[]).remove(0);
    remote["spec"]["nodeName"].take();
    let mut monitor = request(MIG, 1);
    monitor["adminAccess"] = json!(true);
    let pod =
        equipped(&claim("pod", &[request(DRIVER, 1), monitor]), &mut inventory(&[remote])).unwrap();
    assert_eq!((pod.requests.to_string(), pod.never_evicts), ("cpu 1".into(), true));
}
