//! `stowage status`, `explain` and `snapshot`, against a live pool.

use std::fs;

use anyhow::Result;
use harness::objects::Pod;
use harness::tools;
use serde_json::Value;

use crate::support::{held, pool, sampled, sampling_policy};

#[tokio::test]
async fn a_live_pool_can_be_read_explained_and_saved_for_the_simulator() -> Result<()> {
    let cluster = pool(&["first-node", "second-node"]).await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    cluster.submit(&Pod::new("running", 6)).await?;
    let deadline = cluster.submit(&sampled("observed")).await?.deadline().expect("it is held");
    cluster.create(&Pod::new("huge", 11)).await?;
    held(&cluster, "huge", &["NoRoom"]).await?;
    cluster.policy_status("sampling", |status| status["held"] == 1).await?;

    let mentions = async |args: &[&str], words: &[&str]| {
        let printed = cluster.run("stowage", args).await?;
        for word in words {
            assert!(
                printed.contains(word),
                "`stowage {}` does not mention {word}:\n{printed}",
                args.join(" ")
            );
        }
        let json: Value = serde_json::from_str(
            &cluster.run("stowage", &[args, &["-o", "json"]].concat()).await?,
        )?;
        assert!(json.to_string().contains(words[0]), "{json}");
        anyhow::Ok(())
    };
    mentions(&["status"], &["sampling", "default", "VMKP", "nvidia.com/gpu"]).await?;
    mentions(&["explain", "observed"], &["sampling", "Sampled", &deadline.to_string()]).await?;
    mentions(&["explain", "huge", "-n", "default"], &["nvidia.com/gpu", "-node"]).await?;
    let error = cluster.run("stowage", &["explain", "nobody"]).await.unwrap_err().to_string();
    assert!(error.contains("not found"), "{error}");

    let saved = cluster.control_plane.sandbox.path("snapshot");
    cluster.run("stowage", &["snapshot", "--out", &saved]).await?;
    let [nodes, pods, placements] =
        ["nodes", "pods", "placements"].map(|name| format!("{saved}/{name}.csv"));
    assert!(fs::read_to_string(&nodes)?.contains("second-node"));
    tools::run(
        "stowage",
        &["simulate", "--nodes", &nodes, "--pods", &pods, "--placements", &placements],
    )
    .await?;
    let placed = fs::read_to_string(placements)?;
    assert!(placed.contains("running") && !placed.contains("huge"), "{placed}");
    Ok(())
}
