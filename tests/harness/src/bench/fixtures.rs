//! Nodes and pods as large as real ones, since decoding is much of what is measured. The API
//! server adds the managed fields.

use serde_json::{Value, json};

use crate::objects::{Node, Pod};

pub fn node_name(index: usize) -> String {
    format!("ip-10-0-{}-{}.pool.internal", index / 250, index % 250)
}

pub fn node(index: usize) -> Node {
    let image = |image: usize| {
        let names = [
            format!("localhost/team/image-{image}@sha256:{image:064x}"),
            format!("localhost/team/image-{image}:v1.2.3"),
        ];
        json!({"names": names, "sizeBytes": 500_000_000})
    };
    Node::new(node_name(index), 8)
        .label("kubernetes.io/arch", "amd64")
        .label("kubernetes.io/os", "linux")
        .label("node.kubernetes.io/instance-type", "gpu-8x")
        .label("topology.kubernetes.io/zone", &format!("zone-{}", index % 3))
        .with(&json!({"status": {"images": (0..25).map(image).collect::<Vec<_>>()}}))
}

pub fn pod(name: String, gpus: u64) -> Pod {
    let variable = |index| json!({"name": format!("TRAINING_SETTING_{index}"), "value": format!("/data/experiments/run/{index}")});
    let env: Vec<Value> = (0..15).map(variable).collect();
    Pod::new(name, gpus)
        .label("app.kubernetes.io/name", "trainer")
        .label("app.kubernetes.io/part-of", "research")
        .container(&json!({
            "command": ["python", "-m", "trainer", "--config", "/data/config.yaml"],
            "env": env,
            "volumeMounts": [{"name": "scratch", "mountPath": "/data"}],
        }))
        .spec(json!({"volumes": [{"name": "scratch", "emptyDir": {}}]}))
}
