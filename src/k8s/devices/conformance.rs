//! Random claims on random nodes, allocated both here and by kube-scheduler's own allocator.

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, from_value, json};

use super::{Inventory, Obstacle, ResourceClaimObject, fixtures::*};
use crate::{
    engine::{Node, Pod, PodState, Survey},
    k8s::{NodeObject, PodObject, oracle},
};

const NODES: u64 = 300;
const CLAIMS: usize = 14;

const SELECTORS: [&str; 14] = [
    "device.attributes['gpu.nvidia.com'].productName == 'NVIDIA H100'",
    "device.attributes['gpu.nvidia.com'].uuid in ['GPU-0', 'GPU-2', 'GPU-3']",
    "device.attributes['gpu.nvidia.com'].productName.lowerAscii().matches('^.*a100$')",
    "device.attributes['gpu.nvidia.com'].productName.startsWith('NVIDIA A') || device.driver == 'other'",
    "device.capacity['gpu.nvidia.com'].memory.compareTo(quantity('40Gi')) > 0",
    "device.capacity['gpu.nvidia.com'].memory.isLessThan(quantity('85G'))",
    "device.capacity['gpu.nvidia.com'].memory == quantity('81920Mi')",
    "device.attributes['gpu.nvidia.com'].cudaComputeCapability.compareTo(semver('9.0.0')) >= 0",
    "cel.bind(gpu, device.attributes['gpu.nvidia.com'], gpu.cudaComputeCapability.major() == 8 && gpu.uuid != 'GPU-1')",
    "device.attributes['resource.kubernetes.io'].pcieRoot == 'pci0000:00'",
    "!has(device.attributes['example.com'].speed) && !device.allowMultipleAllocations",
    "device.attributes['gpu.nvidia.com'].?index.orValue(0) == 0 && !('example.com' in device.attributes)",
    "['GPU-1', 'GPU-4'].exists(id, id == device.attributes['gpu.nvidia.com'].uuid)",
    "device.attributes['gpu.nvidia.com'].exists(name, name.endsWith('Name'))",
];

fn random_slices(random: &mut ChaCha8Rng) -> Vec<Value> {
    let (mut devices, mut counters) = (Vec::new(), Vec::new());
    for nth in 0..random.random_range(2..=6) {
        let (product, memory) =
            (["NVIDIA A100", "NVIDIA H100"].choose(random), ["40Gi", "80Gi"].choose(random));
        let mut device = gpu(nth, product.unwrap(), memory.unwrap());
        match random.random_range(0..8) {
            0 if counters.len() < 2 => {
                let (partitions, set) = partitioned(nth);
                devices.extend(partitions);
                counters.push(set);
                continue;
            }
            1..=3 => device = shareable(device),
            4 => {
                device = shareable(device);
                device["capacity"]["memory"]["requestPolicy"] =
                    json!({"default": "10Gi", "validValues": ["10Gi", "20Gi", "40Gi"]});
            }
            _ => {}
        }
        if random.random_bool(0.15) {
            let effect = ["NoSchedule", "NoExecute", "None"].choose(random);
            device["taints"] = json!([{"key": "unhealthy", "effect": effect}]);
        }
        devices.push(device);
    }
    slices("node", &devices, &counters)
}

fn random_request(random: &mut ChaCha8Rng) -> Value {
    let mut request = match random.random_range(0..10) {
        0..2 => {
            let profile = ["1g.10gb", "2g.20gb", "3g.40gb"].choose(random).unwrap();
            selecting(
                &format!("device.attributes['{DRIVER}'].profile == '{profile}'"),
                request(MIG, random.random_range(1..=2)),
            )
        }
        2..7 => share(["1Gi", "7500Mi", "15Gi", "20Gi", "33Gi", "60Gi"].choose(random).unwrap()),
        7 => json!({"deviceClassName": DRIVER, "allocationMode": "All"}),
        _ => request(DRIVER, random.random_range(1..=2)),
    };
    if request["deviceClassName"] == DRIVER && random.random_bool(0.4) {
        request = selecting(SELECTORS.choose(random).unwrap(), request);
    }
    if random.random_bool(0.3) {
        request["tolerations"] =
            json!([{"key": "unhealthy", "operator": "Exists", "effect": "NoSchedule"}]);
    }
    request
}

fn random_case(seed: u64) -> Value {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let slices = random_slices(random);
    let mut one_or_two = |draw: &dyn Fn(&mut ChaCha8Rng) -> Value| -> Vec<Value> {
        (0..=usize::from(random.random_bool(0.25))).map(|_| draw(random)).collect()
    };
    let request = |random: &mut ChaCha8Rng| {
        if random.random_bool(0.2) {
            json!([random_request(random), random_request(random)])
        } else {
            random_request(random)
        }
    };
    let claims: Vec<Value> =
        (0..CLAIMS).map(|nth| claim(&format!("claim-{nth}"), &one_or_two(&request))).collect();
    json!({"Node": node("node"), "Classes": classes(), "Slices": slices, "Claims": claims})
}

/// Each claim has to fit here exactly if it does there: both beside the real allocations, and beside
/// those that we predict.
#[test]
fn a_claim_fits_exactly_where_the_real_allocator_finds_it_devices() {
    let cases: Vec<Value> = (0..NODES).map(random_case).collect();
    let answers = oracle::ask("Devices", &cases);
    let mut fitted = 0;
    for (seed, (case, answers)) in cases.iter().zip(answers).enumerate() {
        let mut inventory = Inventory::default();
        stock(case["Slices"].as_array().unwrap(), &mut inventory);
        let (mut allocations, mut bound) = (Vec::new(), Vec::new());
        for (claim, answer) in
            case["Claims"].as_array().unwrap().iter().zip(answers.as_array().unwrap())
        {
            let pod = equipped(claim, &mut inventory).unwrap();
            let node = from_value::<NodeObject>(node("node")).unwrap().to_node().unwrap();
            let node = Node { devices: inventory.supply.devices_of("node"), ..node };
            let told = Survey::new([node.clone()], allocations.clone(), []);
            let predicted = Survey::new([node], [], bound.clone());
            let fits = [told, predicted].map(|survey| survey.places(0, &pod.requests) > 0);
            assert!(!answer.is_string(), "seed {seed}: {answer} for {claim}");
            assert_eq!(
                fits,
                [answer.is_object(); 2],
                "seed {seed}: {claim} in {case} after {answers}"
            );
            if answer.is_object() {
                let mut claim = claim.clone();
                claim["status"] = json!({"allocation": answer});
                enter::<ResourceClaimObject>(&claim, &mut inventory);
                allocations.extend(
                    inventory
                        .take_changed_claims()
                        .into_iter()
                        .filter_map(|(id, it)| Some((id, it?))),
                );
                bound.push(Pod {
                    state: PodState::Bound { node: "node".into(), ours: true },
                    ..pod
                });
                fitted += 1;
            }
        }
    }
    let all = NODES as usize * CLAIMS;
    assert!((all / 5..all * 4 / 5).contains(&fitted), "{fitted} of {all} fitted");
}

pub fn equipped(claim: &Value, inventory: &mut Inventory) -> Result<Pod, Obstacle> {
    enter::<ResourceClaimObject>(claim, inventory);
    let object: PodObject =
        from_value(claimant(claim["metadata"]["name"].as_str().unwrap())).unwrap();
    inventory.equip(&object.to_pod("stowage").unwrap(), &object.resource_claims())
}
