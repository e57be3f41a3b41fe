use serde_json::{Value, json};

use super::*;
use crate::{
    k8s::devices::fixtures::*,
    trace::{Reading, read_with},
};

fn requests(trace: &Trace) -> Vec<String> {
    trace.jobs.iter().map(|job| job.pod.requests.to_string()).collect()
}

#[test]
fn a_share_is_of_the_one_device_that_a_pod_asks_for() {
    let nodes = "name,cpu,nvidia.com/gpu,rdma/hca\na,8,2,1\n";
    let pods =
        "name;nvidia.com/gpu;rdma/hca;Device Share\na;1;;0,25\nb;1;1;0,5\nc;2;;1\nd;;;0\ne;1;;\n";
    let trace = try_read(nodes, pods).unwrap();
    let expected = [
        "nvidia.com/gpu 0.25",
        "nvidia.com/gpu 0.5, rdma/hca 1",
        "nvidia.com/gpu 2",
        "nothing",
        "nvidia.com/gpu 1",
    ];
    assert_eq!(requests(&trace), expected);
    assert_survives_saving(&trace);
}

#[test]
fn a_share_that_makes_no_sense_is_refused_with_its_place() {
    for (row, cause) in [
        ("a,1,1,25", "25 is not a share above 0 and up to 1"),
        ("a,1,1,0", "0 is not a share"),
        ("a,1,1,half", "a number"),
        ("a,1,2,0.5", "asks for 2 of `nvidia.com/gpu`"),
        ("a,1,,0.5", "asks for no GPU"),
    ] {
        assert_refused(
            NODES,
            format!("name,cpu,nvidia.com/gpu,device_share\n{row}\n"),
            &[cause, "device_share", "2"],
        );
    }
    let (nodes, pods) =
        (|gpus| format!("name,{GPU}\na,{gpus}\n"), format!("name,{GPU},device_share\na,1,0.5\n"));
    try_read(nodes(128), &pods).unwrap();
    assert_refused(nodes(129), &pods, &["up to 129, and the limit is 128"]);
}

#[test]
fn a_resource_that_no_node_has_is_refused_unless_it_is_ignored() {
    let pods = "name,cpu,nvidia.com/gpumem\na,1,8000\n";
    assert_refused(NODES, pods, &["no node has `nvidia.com/gpumem`"]);
    let folder = tempfile::tempdir().unwrap();
    let [nodes, pods] = [("nodes", NODES), ("pods", pods)].map(|(name, text)| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name)
    });
    let reading = Reading { ignored: vec!["nvidia.com/gpumem".into()], ..Reading::default() };
    let trace = read_with(Some(&nodes), &pods, &reading).unwrap();
    assert_eq!(requests(&trace), ["cpu 1, nvidia.com/gpumem 8000"]);
}

#[test]
fn claims_become_counts_shares_and_node_labels() {
    let fast = [shareable(gpu(0, "NVIDIA H100", "80Gi"))];
    let nodes = [
        vec![node("a"), node("b")],
        classes().into(),
        slices("a", &gpus(4), &[]),
        slices("b", &fast, &[]),
    ];
    let choosy = selecting(
        "device.attributes['gpu.nvidia.com'].productName.endsWith('H100')",
        share("20Gi"),
    );
    let template = object(
        "ResourceClaimTemplate",
        "template",
        json!({"spec": claim("", &[request(DRIVER, 2)])["spec"]}),
    );
    let mut orphan = claimant("lost");
    orphan["spec"]["resourceClaims"][0]["resourceClaimTemplateName"] = json!("missing");
    let pods =
        vec![claimant("choosy"), claim("choosy", &[choosy]), claimant("plain"), template, orphan];
    let list = |items: Vec<Value>| json!({"kind": "List", "items": items}).to_string();

    let trace = try_read(list(nodes.concat()), list(pods)).unwrap();
    assert_eq!(
        trace.nodes.iter().map(|node| node.allocatable.get(GPU)).collect::<Vec<_>>(),
        [4, 1]
    );
    assert_eq!(requests(&trace), ["cpu 1, nvidia.com/gpu 0.25", "cpu 1, nvidia.com/gpu 2"]);
    let allowed = |job: usize| {
        trace.nodes.iter().map(|it| trace.jobs[job].pod.placement.allows(it)).collect::<Vec<_>>()
    };
    assert_eq!([allowed(0), allowed(1)], [[false, true], [true, true]]);
    assert!(
        trace.notes.iter().any(|note| note.contains("unknown DRA claims")),
        "{:?}",
        trace.notes
    );
    assert_survives_saving(&trace);
}
