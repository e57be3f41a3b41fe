//! The proven algorithms.

use std::fmt::Write;
use std::fs;

use anyhow::Result;
use harness::cluster::Cluster;
use harness::ledger::PodRecord;
use harness::objects::{Node, Pod};
use harness::replay::{Playback, Scheduler, differing_from_simulation, replay};
use harness::resources::GPU;
use harness::trace::{Source, Trace};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::support::{bare_pool, install, parked, test_name};

const ARRIVALS: usize = 10;

/// The first pod of an epoch prefers it. It is the last that first fit would choose.
const PREFERRED_NODE: &str = "node-29";

#[tokio::test]
async fn vgap_samples_then_packs_as_q1_and_q2_say() -> Result<()> {
    runs_in_epochs("VGAP").await
}

#[tokio::test]
async fn zero_one_vgap_samples_then_packs_as_q1_and_q2_say() -> Result<()> {
    runs_in_epochs("ZeroOneVGAP").await
}

#[tokio::test]
async fn vmkp_samples_then_packs_as_q1_says() -> Result<()> {
    runs_in_epochs("VMKP").await
}

/// Nodes and pods have one GPU each, which meets the premises of all three algorithms.
async fn runs_in_epochs(algorithm: &str) -> Result<()> {
    let cluster = bare_pool(&[]).await?;
    let node = |index: usize| format!("node-{index:02}");
    cluster.add_nodes((0..30).map(|index| Node::new(node(index), 1))).await?;
    cluster.create(&Pod::new("foreign", 1).on(&node(0))).await?;
    install(&cluster, json!({"defaultPolicy": false, "seed": 1})).await?;
    let policy = |q1: f64, q2: f64| {
        let sampling =
            if algorithm == "VMKP" { json!({"q1": q1}) } else { json!({"q1": q1, "q2": q2}) };
        let pods = json!({"matchLabels": {"epoch": "true"}});
        json!({"algorithm": algorithm, "expectedArrivals": ARRIVALS, "resources": [GPU], "sampling": sampling, "podSelector": pods})
    };

    let verdicts = epoch(&cluster, "first", &policy(0.3, 0.9)).await?;
    assert_eq!(reasons(&verdicts[..4]), ["Sampled", "Sampled", "Sampled", "bound"]);
    assert!(verdicts[0].deadline().is_some(), "{:?}", verdicts[0].hold());
    if algorithm == "VMKP" {
        let nodes: Vec<_> = verdicts[3..].iter().filter_map(|pod| pod.node.clone()).collect();
        assert_eq!(
            nodes,
            (1..=6).map(node).collect::<Vec<_>>(),
            "first fit, past the other scheduler's pod"
        );
    } else {
        assert!(reasons(&verdicts[6..]).contains(&"bound"), "the matching goes on until q2");
    }
    assert_eq!(
        cluster.bound("first-0").await?,
        PREFERRED_NODE,
        "a released pod gets its preference"
    );

    let unmatched = cluster.submit(&Pod::new("unmatched", 0)).await?;
    assert!(unmatched.node.is_some() && unmatched.admitted().is_none(), "{unmatched:#?}");

    let verdicts = epoch(&cluster, "second", &policy(0.5, 0.6)).await?;
    assert_eq!(reasons(&verdicts[4..6]), ["Sampled", "bound"]);
    if algorithm != "VMKP" {
        assert_eq!(reasons(&verdicts[6..]), ["Refused"; 3], "after q2 only light pods are packed");
    }
    cluster.ledger().audit()
}

/// Runs one epoch, and returns the verdicts of all but its last pod, which ends it.
async fn epoch(cluster: &Cluster, name: &str, policy: &Value) -> Result<Vec<PodRecord>> {
    cluster.apply_policy("proven", policy).await?;
    let preferred = json!({"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": [PREFERRED_NODE]}]});
    let preference = json!({"preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 100, "preference": preferred}]});
    let mut pods: Vec<_> = (0..ARRIVALS)
        .map(|index| Pod::new(format!("{name}-{index}"), 1).label("epoch", "true"))
        .collect();
    pods[0] = pods[0].clone().spec(json!({"affinity": {"nodeAffinity": preference}}));

    let mut verdicts = Vec::new();
    for pod in &pods[..ARRIVALS - 1] {
        verdicts.push(cluster.submit(pod).await?);
    }
    cluster.policy_status("proven", |status| status["epoch"]["round"] == ARRIVALS - 1).await?;
    parked(cluster, &pods[0].name).await?;
    let told = cluster.ledger().pod(&pods[0].name)?.condition("PodScheduled").cloned();
    assert!(
        told.as_ref().is_some_and(|condition| condition.message.contains("held by Stowage")),
        "{told:?}"
    );

    cluster.create(&pods[ARRIVALS - 1]).await?;
    for pod in &pods {
        cluster.bound(&pod.name).await?;
    }
    Ok(verdicts)
}

fn reasons(verdicts: &[PodRecord]) -> Vec<&str> {
    verdicts.iter().map(|pod| pod.hold().map_or("bound", |hold| &hold.reason)).collect()
}

#[tokio::test]
async fn each_pod_lands_where_the_simulator_puts_it() -> Result<()> {
    const PODS: usize = 60;
    let mut rng = StdRng::seed_from_u64(7);
    let mut nodes = "name,cpu,nvidia.com/gpu\n".to_owned();
    let mut pods = "name,arrival,patience,value,cpu,nvidia.com/gpu\n".to_owned();
    for index in 0..250 {
        writeln!(nodes, "node-{index},64,8")?;
    }
    for index in 0..PODS {
        let (value, cpu, gpus) =
            (rng.random_range(1..50), rng.random_range(1..40), 1 << rng.random_range(0..4));
        writeln!(pods, "pod-{index},{index},0,{value},{cpu},{gpus}")?;
    }
    let folder = tempfile::tempdir()?;
    let write = |name: &str, contents: &str| {
        let path = folder.path().join(name);
        fs::write(&path, contents).map(|()| Some(path))
    };

    for algorithm in ["VGAP", "ZeroOneVGAP", "VMKP"] {
        let sampling =
            if algorithm == "VMKP" { json!({"q1": 0.3}) } else { json!({"q1": 0.2, "q2": 0.6}) };
        let policy = json!({
            "apiVersion": "stowage.dev/v1alpha1",
            "kind": "PlacementPolicy",
            "metadata": {"name": "proven"},
            // The epoch stays open, since its end would release the last pod.
            "spec": {"algorithm": algorithm, "expectedArrivals": PODS + 1, "sampling": sampling},
        });
        let source = Source {
            nodes: write("nodes.csv", &nodes)?,
            pods: write("pods.csv", &pods)?,
            policy: write("policy.yaml", &policy.to_string())?,
            seed: 3,
        };
        let trace = Trace::load(&source).await?;
        assert!(trace.predicted_nodes.len() > 3, "{algorithm} places too few pods to compare");
        // kube-scheduler offers 100 nodes at a time, which must change nothing.
        let values = json!({"scheduler": {"percentageOfNodesToScore": 5}});
        let playback = Playback { speed: 1.0, values };
        let outcome = replay(&test_name(), &trace, Scheduler::Stowage, &playback).await?;
        assert_eq!(differing_from_simulation(&trace, &outcome), [""; 0], "{algorithm}");
    }
    Ok(())
}
