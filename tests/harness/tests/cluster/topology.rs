//! Which nodes and which members a gang starts with.

use anyhow::Result;
use harness::objects::{Node, Pod};
use serde_json::json;

use crate::support::{all_wait, fill, gang, install_kind, members, pool, started, until_members};

#[tokio::test]
async fn workers_wait_for_one_model_in_one_rack_while_their_launcher_runs_elsewhere() -> Result<()>
{
    let cluster = pool(&[]).await?;
    let node = |(name, model): (&str, &str)| {
        Node::new(name, 8).label("rack", &name[..1]).label("nvidia.com/gpu.product", model)
    };
    let nodes = [("a0", "h100"), ("a1", "l40s"), ("a2", "h100"), ("b0", "h100")].map(node);
    cluster.add_nodes(nodes.into_iter().chain([Node::new("cpu", 0).label("pool", "cpu")])).await?;
    fill(&cluster, "a2").await?;

    let launcher = Pod::new("job-launcher", 0)
        .in_gang("job", 3)
        .spec(json!({"nodeSelector": {"pool": "cpu"}}));
    let workers =
        gang("job", 3, 8).take(2).map(|it| it.annotation("stowage.dev/gang-topology", "rack"));
    cluster.create_all(workers.chain([launcher])).await?;
    all_wait(&cluster, "job", 3, "GangNoRoom").await?;

    cluster.delete("on-a2").await?;
    let mut nodes: Vec<String> =
        started(&cluster, "job", 3).await?.into_iter().filter_map(|it| it.node).collect();
    nodes.sort();
    assert_eq!(nodes, ["a0", "a2", "cpu"]);
    Ok(())
}

#[tokio::test]
async fn a_gang_starts_only_with_the_minimum_of_each_task() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    fill(&cluster, "b").await?;
    install_kind(&cluster, "scheduling.volcano.sh", "v1beta1", "PodGroup").await?;
    let group = json!({
        "apiVersion": "scheduling.volcano.sh/v1beta1",
        "kind": "PodGroup",
        "metadata": {"name": "serve", "namespace": "default"},
        "spec": {"minMember": 4, "minTaskMember": {"prefill": 2, "decode": 2}},
    });
    cluster.create_objects([group]).await?;
    let task = |task: &'static str, pods: usize| {
        (0..pods).map(move |nth| {
            Pod::new(format!("serve-{task}-{nth}"), 2)
                .annotation("scheduling.k8s.io/group-name", "serve")
                .label("volcano.sh/task-spec", task)
        })
    };
    cluster.create_all(task("prefill", 5)).await?;
    all_wait(&cluster, "serve", 5, "GangIncomplete").await?;

    cluster.create_all(task("decode", 2)).await?;
    until_members(&cluster, "serve-decode", 2, |pod| pod.node.is_some()).await?;
    until_members(&cluster, "serve-prefill", 2, |pod| pod.node.is_some()).await?;
    assert_eq!(members(&cluster, "serve").iter().filter(|pod| pod.node.is_some()).count(), 4);
    Ok(())
}
