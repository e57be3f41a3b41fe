//! GPUs that exist only as devices, with the real allocator and the real claim controller.

use std::fs;
use std::time::Duration;

use anyhow::{Result, ensure};
use harness::cluster::{Cluster, Options};
use harness::devices::{self, NVIDIA, gpu, gpu_class, gpu_template, gpu_templates, shareable};
use harness::objects::{HOSTNAME, Node, Pod};
use harness::proxy::Link;
use harness::resources::GPU;
use harness::storage::Disk;
use harness::tools::kubernetes_is_at_least;
use harness::wait::{SOON, eventually};
use http::Method;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::{
    all_wait, event, events, free_gpus, free_units, gang, held, install, large_pod_starts, sampled,
    sampling_policy, since, start, started, told, until_members,
};

const CLAIMS: &str = "/apis/resource.k8s.io/v1/namespaces/default/resourceclaims";

async fn device_pool(nodes: impl IntoIterator<Item = Node>, values: Value) -> Result<Cluster> {
    device_pool_with(Options::with_controllers(), nodes, values).await
}

async fn device_pool_with(
    options: Options,
    nodes: impl IntoIterator<Item = Node>,
    values: Value,
) -> Result<Cluster> {
    let cluster = start(&[], options).await?;
    cluster.create_objects([gpu_class()].into_iter().chain(gpu_templates("default"))).await?;
    cluster.add_nodes(nodes).await?;
    install(&cluster, values).await?;
    Ok(cluster)
}

fn nodes<const N: usize>(sizes: [(&str, u64); N]) -> [Node; N] {
    sizes.map(|(name, gpus)| Node::new(name, gpus).through_dra())
}

fn claiming(name: &str, gpus: u64) -> Pod {
    Pod::new(name, gpus).claiming_its_gpus()
}

fn claim(name: &str, gpus: u64) -> Value {
    let mut claim = gpu_template(name, "default", json!({"count": gpus}));
    (claim["kind"], claim["spec"]) = (json!("ResourceClaim"), claim["spec"]["spec"].clone());
    claim
}

fn using(claim: &str, pod: Pod) -> Pod {
    pod.spec(json!({"resourceClaims": [{"name": "gpu", "resourceClaimName": claim}]}))
}

fn selecting(expression: &str) -> Value {
    json!({"selectors": [{"cel": {"expression": expression}}]})
}

async fn replace_in_roles(cluster: &Cluster, word: &str, with: &str) -> Result<()> {
    for role in ["stowage", "system:kube-scheduler"] {
        let path = format!("/apis/rbac.authorization.k8s.io/v1/clusterroles/{role}");
        let role = cluster.api.get(&path).await?.to_string();
        let role = role.replace(&format!("{word:?}"), &format!("{with:?}"));
        cluster.api.send(Method::PUT, &path, role.into_bytes()).await?;
    }
    Ok(())
}

#[tokio::test]
async fn pods_of_2_and_4_gpus_fill_nodes_of_2_and_4_however_they_ask() -> Result<()> {
    since!(devices::EXTENDED_DEVICES_SINCE);
    let cluster = device_pool(nodes([("a", 4), ("b", 2), ("c", 4), ("d", 2)]), json!({})).await?;
    let by_class = Pod::new("by-class", 0).requests(&devices::resource_of(NVIDIA), 2);
    let pods = [claiming("small", 2), by_class, Pod::new("extended", 4), claiming("large", 4)];
    for (pod, free) in pods.iter().zip([10, 8, 4, 0]) {
        cluster.create(pod).await?;
        cluster.bound(&pod.name).await?;
        free_gpus(&cluster, free).await?;
    }

    cluster.create(&claiming("late", 4)).await?;
    held(&cluster, "late", &["NoRoom", "Draining"]).await?;
    cluster.leader().await?.stowage.crash();
    cluster.delete("extended").await?;
    cluster.bound("late").await?;
    for pod in ["small", "by-class", "large", "late"] {
        cluster.delete(pod).await?;
    }
    free_gpus(&cluster, 12).await
}

#[tokio::test]
async fn a_claim_on_8_gpus_starts_under_a_stream_of_claims_on_one() -> Result<()> {
    since!(devices::DEVICES_SINCE);
    let cluster = device_pool(nodes([("a", 8), ("b", 8)]), json!({})).await?;
    assert!(large_pod_starts(&cluster, Pod::claiming_its_gpus).await?);
    cluster.ledger().audit()
}

#[tokio::test]
async fn a_gang_of_claims_starts_whole_and_is_evicted_whole() -> Result<()> {
    since!(devices::DEVICES_SINCE);
    let cluster = device_pool(nodes([("a", 8), ("b", 8)]), json!({"eviction": true})).await?;
    cluster.apply_policy("default", &json!({"eviction": {"maxAge": "1h"}})).await?;
    cluster.create(&claiming("resident", 2)).await?;
    cluster.bound("resident").await?;
    cluster.create_all(gang("job", 4, 4).map(Pod::claiming_its_gpus)).await?;
    all_wait(&cluster, "job", 4, "Draining").await?;
    cluster.delete("resident").await?;
    started(&cluster, "job", 4).await?;

    cluster.create(&claiming("urgent", 8).priority(1000)).await?;
    cluster.bound("urgent").await?;
    eventually("the whole gang to be evicted", SOON, || async {
        ensure!(cluster.ledger().pods().filter(|pod| pod.was_evicted()).count() == 4, "it is not");
        Ok(())
    })
    .await?;
    cluster.ledger().check_nothing_was_overfilled()
}

#[tokio::test]
async fn shares_and_selectors_are_counted_explained_and_saved() -> Result<()> {
    since!(devices::EXTENDED_DEVICES_SINCE);
    let pool = [("fast", "NVIDIA H100"), ("slow", "NVIDIA A100")].map(|(name, product)| {
        Node::new(name, 2).with_devices(|node, nth| shareable(gpu(node, nth, product)))
    });
    let cluster = device_pool(pool, json!({})).await?;
    let share = |memory: &str| {
        let mut request =
            selecting(&format!("device.attributes['{NVIDIA}'].productName.endsWith('H100')"));
        request["capacity"] = json!({"requests": {"memory": memory}});
        gpu_template(&memory.to_lowercase(), "default", request)
    };
    cluster.create_objects(["60Gi", "40Gi", "20Gi"].map(share)).await?;
    for (name, template) in [("first", "60gi"), ("second", "60gi"), ("third", "20gi")] {
        cluster.create(&Pod::new(name, 0).claims_from(template)).await?;
        assert_eq!(cluster.bound(name).await?, "fast");
    }
    cluster.create(&Pod::new("half", 0).claims_from("40gi")).await?;
    held(&cluster, "half", &["NoRoom", "Draining"]).await?;
    free_gpus(&cluster, 2).await?;

    let explained = cluster.run("stowage", &["explain", "half"]).await?;
    for words in [
        "nvidia.com/gpu 0.5",
        "2 in the pool, 1 allowed, 1 large enough, 0 with room",
        "0 of 2 is free",
    ] {
        assert!(explained.contains(words), "{explained}");
    }
    let saved = cluster.control_plane.sandbox.path("snapshot");
    cluster.run("stowage", &["snapshot", "--out", &saved]).await?;
    let [nodes, pods] =
        ["nodes", "pods"].map(|name| fs::read_to_string(format!("{saved}/{name}.csv")));
    let (nodes, pods) = (nodes?, pods?);
    assert!(nodes.contains(GPU) && nodes.matches("stowage.dev/devices-").count() == 1, "{nodes}");
    assert!(pods.contains("device_share") && pods.matches(",0.75").count() == 2, "{pods}");

    cluster.delete("second").await?;
    assert_eq!(cluster.bound("half").await?, "fast");
    Ok(())
}

#[tokio::test]
async fn a_gang_that_shares_one_claim_starts_on_one_node() -> Result<()> {
    since!(devices::DEVICES_SINCE);
    let cluster = device_pool(nodes([("a", 2), ("b", 2)]), json!({})).await?;
    cluster.create_objects([claim("shared", 2)]).await?;
    cluster.create_all(gang("job", 3, 0).map(|pod| using("shared", pod))).await?;
    let members = started(&cluster, "job", 3).await?;
    assert!(members.iter().all(|member| member.node == members[0].node), "{members:#?}");
    // An older API server drops the class's `extendedResourceName`.
    let keeps_name = kubernetes_is_at_least(devices::EXTENDED_DEVICES_SINCE);
    let resource = if keeps_name { GPU.to_owned() } else { devices::resource_of(NVIDIA) };
    free_units(&cluster, &resource, 2).await
}

#[tokio::test]
async fn a_pod_whose_devices_cannot_be_counted_is_left_to_kube_scheduler() -> Result<()> {
    since!(devices::DEVICES_SINCE);
    let cluster = device_pool(nodes([("a", 8)]), json!({})).await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    let unreadable = selecting("device.driver.replace('gpu', 'x') == 'x.nvidia.com'");
    cluster.create_objects([gpu_template("unreadable", "default", unreadable)]).await?;
    cluster.create(&sampled("counted").claiming_its_gpus()).await?;
    held(&cluster, "counted", &["Sampled"]).await?;
    cluster.create(&sampled("odd").requests(GPU, 0).claims_from("unreadable")).await?;
    cluster.bound("odd").await?;
    let warning = event(&cluster, "DevicesNotCounted").await?;
    assert!(
        warning["message"].as_str().is_some_and(|it| it.contains("it calls replace")),
        "{warning}"
    );

    // kube-scheduler has the same account, but keeps the watch that it has.
    replace_in_roles(&cluster, "deviceclasses", "nothing").await?;
    let leader = cluster.leader().await?;
    leader.stowage.crash();
    cluster.create(&sampled("unseen").claiming_its_gpus()).await?;
    for pod in ["unseen", "counted"] {
        cluster.bound(pod).await?;
    }
    let log = cluster.log_of(&leader, "stowage")?;
    assert_eq!(log.matches("devices are not counted").count(), 1, "{log}");
    assert_eq!(
        events(&cluster).await?.iter().filter(|it| it["reason"] == "DevicesNotCounted").count(),
        1
    );
    Ok(())
}

/// An API server does that when it has just started, until it has read the roles.
#[tokio::test]
async fn devices_stay_counted_while_the_api_server_refuses_everything() -> Result<()> {
    since!(devices::DEVICES_SINCE);
    let options = Options { proxied: true, ..Options::with_controllers() };
    let cluster = device_pool_with(options, nodes([("a", 8)]), json!({})).await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    cluster.create(&sampled("counted").claiming_its_gpus()).await?;
    held(&cluster, "counted", &["Sampled"]).await?;

    let leader = cluster.leader().await?;
    let logged = async |words: &str| {
        let is_it =
            |line: &str| line.contains(r#"resource="deviceclasses""#) && line.contains(words);
        eventually(words, SOON, || async {
            let log = cluster.log_of(&leader, "stowage")?;
            ensure!(log.lines().any(is_it), "{log}");
            Ok(log)
        })
        .await
    };
    replace_in_roles(&cluster, "list", "nothing").await?;
    leader.proxy().set(Link::WatchesCut);
    logged("the watch failed").await?;
    leader.proxy().set(Link::Healthy);
    let log = logged("is forbidden").await?;
    assert!(!log.contains("devices are not counted"), "{log}");

    replace_in_roles(&cluster, "nothing", "list").await?;
    cluster.create(&sampled("later").claiming_its_gpus()).await?;
    held(&cluster, "later", &["Sampled"]).await?;
    Ok(())
}

#[tokio::test]
async fn a_pod_with_an_ignored_resource_waits_its_turn_and_starts() -> Result<()> {
    const MEMORY: &str = "nvidia.com/gpumem";
    let fit = json!({"name": "NodeResourcesFit", "args": {"ignoredResources": [MEMORY]}});
    let cluster = start(&["a"], Options::default()).await?;
    install(&cluster, json!({"scheduler": {"pluginConfig": [fit]}})).await?;
    cluster.apply_policy("default", &json!({"ignoredResources": [MEMORY]})).await?;
    cluster.submit(&Pod::new("first", 8).requests(MEMORY, 8000)).await?;
    cluster.create(&Pod::new("second", 8).requests(MEMORY, 8000)).await?;
    held(&cluster, "second", &["NoRoom", "Draining"]).await?;
    cluster.delete("first").await?;
    cluster
        .wait_for("second", "be booked and bound", SOON, |pod| {
            pod.node.clone().filter(|it| pod.booked_on.contains(it))
        })
        .await?;
    cluster.policy_status("default", |status| status["running"] == 1).await.map(drop)
}

#[tokio::test]
async fn the_devices_of_a_gang_that_is_stopped_at_its_last_member_are_freed() -> Result<()> {
    since!(devices::DEVICES_SINCE);
    let cluster = device_pool(nodes([("a", 8), ("b", 8), ("c", 8)]), json!({})).await?;
    // Each could have the volume, but not both. So the last is refused once the others have their devices.
    cluster.create_objects(Disk::new("shared", "default").exclusive().objects()).await?;
    let pinned = |(pod, node): (Pod, &str)| {
        let pod = pod.claiming_its_gpus().spec(json!({"nodeSelector": {HOSTNAME: node}}));
        if node == "a" { pod } else { pod.claims("shared") }
    };
    cluster.create_all(gang("job", 3, 8).zip(["a", "b", "c"]).map(pinned)).await?;
    until_members(&cluster, "job", 3, |pod| pod.reasons.contains_key("GangBlocked")).await?;

    cluster.create_all((0..3).map(|nth| claiming(&format!("next-{nth}"), 8))).await?;
    started(&cluster, "next", 3).await?;
    assert_eq!(cluster.ledger().bindings, 3);
    Ok(())
}

#[tokio::test]
async fn a_small_pod_does_not_overtake_while_the_devices_of_an_ended_pod_are_being_freed()
-> Result<()> {
    since!(devices::DEVICES_SINCE);
    // The test stands in for the claim controller, so that it can be slow.
    let cluster = device_pool_with(Options::default(), nodes([("a", 4)]), json!({})).await?;
    cluster
        .apply_policy("default", &json!({"maxHold": "0s", "reservation": {"maxShare": 0}}))
        .await?;
    cluster.create_objects([claim("resident", 2), claim("urgent", 4), claim("small", 2)]).await?;
    let pod = |name: &str| using(name, Pod::new(name, 0));
    cluster.create(&pod("resident").label("app", "resident")).await?;
    cluster.bound("resident").await?;
    cluster.submit(&pod("urgent").priority(1000)).await?;
    cluster.create(&pod("small").avoids("resident", HOSTNAME)).await?;
    told(&cluster, "small", "has refused").await?;

    cluster.delete("resident").await?;
    sleep(Duration::from_secs(1)).await;
    let freed = json!({"status": {"allocation": null, "reservedFor": null}});
    cluster
        .api
        .patch("/apis/resource.k8s.io/v1/namespaces/default/resourceclaims/resident/status", &freed)
        .await?;
    cluster.bound("urgent").await.map(drop)
}

/// kube-scheduler leaves such a claim when it has stored an allocation, and lost the answer.
#[tokio::test]
async fn a_pod_does_not_start_on_a_device_that_another_claim_has_too() -> Result<()> {
    since!(devices::DEVICES_SINCE);
    let cluster = device_pool(nodes([("a", 2), ("b", 2)]), json!({})).await?;
    cluster.create_objects([claim("first", 1), claim("second", 1)]).await?;
    let pod = |name: &str| using(name, Pod::new(name, 0));
    let allocation = async |name: &str| {
        let claim = cluster.api.get(&format!("{CLAIMS}/{name}")).await?;
        anyhow::Ok(claim["status"]["allocation"].clone())
    };
    cluster.create(&pod("first")).await?;
    cluster.bound("first").await?;
    let taken = allocation("first").await?;
    let copy = json!({"status": {"allocation": taken}});
    cluster.api.patch(&format!("{CLAIMS}/second/status"), &copy).await?;

    cluster.create(&pod("second")).await?;
    cluster.bound("second").await?;
    let given = allocation("second").await?;
    assert!(given["devices"]["results"][0]["device"].is_string(), "{given}");
    assert_ne!(given["devices"]["results"], taken["devices"]["results"]);
    Ok(())
}

#[tokio::test]
async fn a_pod_is_bound_only_once_stowage_has_seen_which_devices_it_got() -> Result<()> {
    since!(devices::EXTENDED_DEVICES_SINCE);
    let options = Options { proxied: true, ..Options::with_controllers() };
    let cluster = device_pool_with(options, nodes([("a", 2)]), json!({})).await?;
    cluster.submit(&Pod::new("first", 1)).await?;
    let leader = cluster.leader().await?;
    leader.proxy().set(Link::WatchesStalled);
    cluster.create(&Pod::new("second", 1)).await?;
    eventually("both pods to have their devices", SOON, || async {
        let claims = cluster.api.get(CLAIMS).await?;
        let is_allocated = |nth: usize| claims["items"][nth]["status"]["allocation"].is_object();
        ensure!(is_allocated(0) && is_allocated(1), "{claims}");
        Ok(())
    })
    .await?;
    sleep(Duration::from_secs(1)).await;
    assert_eq!(cluster.ledger().pod("second")?.node, None);
    leader.proxy().set(Link::Healthy);
    cluster.bound("second").await.map(drop)
}
