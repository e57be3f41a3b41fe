//! Gangs whose members have required affinity to each other.

use std::collections::BTreeSet;

use anyhow::Result;
use harness::cluster::Cluster;
use harness::ledger::PodRecord;
use harness::objects::{Node, Pod};
use serde_json::json;

use crate::support::{gang, install_kind, pool, started};

const LWS: &str = "leaderworkerset.sigs.k8s.io";

/// Each node is in the rack that its first letter names.
async fn racks(nodes: &[&str]) -> Result<Cluster> {
    let cluster = pool(&[]).await?;
    cluster
        .add_nodes(nodes.iter().map(|&name| Node::new(name, 8).label("rack", &name[..1])))
        .await?;
    Ok(cluster)
}

/// Checks that no attempt has failed on the way.
fn racks_of(members: &[PodRecord]) -> BTreeSet<char> {
    assert!(members.iter().all(|pod| !pod.reasons.contains_key("GangBlocked")), "{members:#?}");
    members.iter().filter_map(|pod| pod.node.as_ref()?.chars().next()).collect()
}

#[tokio::test]
async fn members_that_seek_their_master_or_each_other_start_in_the_one_rack_that_holds_them()
-> Result<()> {
    let cluster = racks(&["a0", "a1", "b0", "c0", "c1", "c2", "d0", "d1"]).await?;
    for round in 0..6 {
        let name = format!("job{round}");
        // The master is the first member or the last, or every member is like it.
        let dress = |(nth, pod): (usize, Pod)| match round % 3 {
            0 => pod.label("app", &name).seeks(&name, "rack"),
            master if nth == 2 * (master - 1) => pod.label("app", &name),
            _ => pod.seeks(&name, "rack"),
        };
        cluster.create_all(gang(&name, 3, 8).enumerate().map(dress)).await?;
        let members = started(&cluster, &name, 3).await?;
        assert_eq!(racks_of(&members), ['c'].into());
        for member in members {
            cluster.delete(&member.name).await?;
        }
    }
    Ok(())
}

#[tokio::test]
async fn each_subgroup_of_a_leaderworkerset_starts_in_a_rack_of_its_own() -> Result<()> {
    let cluster = racks(&["a0", "b0", "c0", "a1", "b1", "c1"]).await?;
    install_kind(&cluster, "leaderworkerset.x-k8s.io", "v1", "LeaderWorkerSet").await?;
    let template = json!({"size": 6, "subGroupPolicy": {"subGroupSize": 2}, "workerTemplate": {"spec": Pod::new("", 8).manifest()["spec"]}});
    cluster
        .create_objects([json!({
            "apiVersion": "leaderworkerset.x-k8s.io/v1",
            "kind": "LeaderWorkerSet",
            "metadata": {"name": "set", "namespace": "default"},
            "spec": {"leaderWorkerTemplate": template},
        })])
        .await?;

    let key = format!("{LWS}/subgroup-key");
    let member = |nth: usize| {
        let subgroup = (nth / 2).to_string();
        let required = |tests| json!({"requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "rack", "labelSelector": {"matchExpressions": tests}}]});
        let own = |operator| json!({"key": key, "operator": operator, "values": [subgroup]});
        Pod::new(format!("set-{subgroup}-{nth}"), 8)
            .label(&format!("{LWS}/name"), "set")
            .label(&format!("{LWS}/group-key"), "3f2a")
            .label(&format!("{LWS}/worker-index"), &nth.to_string())
            .label(&key, &subgroup)
            .annotation(&format!("{LWS}/size"), "6")
            .annotation(&format!("{LWS}/subgroup-exclusive-topology"), "rack")
            .spec(json!({"affinity": {
                "podAffinity": required(json!([own("In")])),
                "podAntiAffinity": required(json!([{"key": key, "operator": "Exists"}, own("NotIn")])),
            }}))
    };
    cluster.create_all((0..6).map(member)).await?;
    assert_eq!(racks_of(&started(&cluster, "set", 6).await?).len(), 3);
    for subgroup in ["set-0", "set-1", "set-2"] {
        assert_eq!(racks_of(&started(&cluster, subgroup, 2).await?).len(), 1);
    }
    Ok(())
}
