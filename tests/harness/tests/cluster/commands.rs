//! `stowage status`, `explain` and `snapshot`, against a live pool.

use std::fs;
use std::os::unix::fs::symlink;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use harness::objects::{Node, Pod};
use harness::replay::{Playback, Scheduler, differing_from_simulation, replay};
use harness::tools;
use harness::trace::{Source, Trace};
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::support::{bare_pool, held, pool, sampled, sampling_policy, tenant, test_name};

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
    mentions(&["explain", "huge", "-n", "default"], &["NoRoom", "-node", "Waiting will not help"])
        .await?;
    mentions(&["explain", "default/huge"], &["NoRoom"]).await?;
    mentions(&["status", "-A"], &["huge"]).await?;
    let error = cluster.run("stowage", &["explain", "nobody"]).await.unwrap_err().to_string();
    assert!(error.contains("not found"), "{error}");

    let saved = cluster.control_plane.sandbox.path("snapshot");
    let error =
        cluster.run("stowage", &["snapshot", "--out", &saved, "-n", "nosuch"]).await.unwrap_err();
    assert!(error.to_string().contains("there is no namespace `nosuch`"), "{error}");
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
    let source =
        Source { nodes: Some(nodes.into()), pods: Some(pods.into()), policy: None, seed: 1 };
    let trace = Trace::load(&source).await?;
    assert!(trace.arrivals.len() == 3 && trace.notes.is_empty(), "{:?}", trace.notes);
    Ok(())
}

#[tokio::test]
async fn a_trace_that_starts_late_is_replayed_from_its_first_pod() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let [nodes, pods] = ["nodes.csv", "pods.csv"].map(|name| folder.path().join(name));
    fs::write(&nodes, "name,cpu\nonly,1\n")?;
    fs::write(&pods, "name,cpu,arrival,duration\nfirst,1,86400,10\nsecond,1,86404,10\n")?;
    let source = Source { nodes: Some(nodes), pods: Some(pods), policy: None, seed: 1 };
    let trace = Trace::load(&source).await?;
    let starts = ["first", "second"].map(|pod| trace.predicted_starts[pod].as_secs());
    assert_eq!((trace.length().as_secs(), starts), (4, [0, 10]));
    Ok(())
}

#[tokio::test]
async fn every_column_of_a_trace_is_replayed() -> Result<()> {
    // Each pod has one node that it may use and fits on, or none.
    const NODES: &str = "\
name,cpu,labels,taints
plain,4,zone=a,
tainted,8,zone=b,gpu=yes:NoSchedule
taken,4,zone=c,
";
    const PODS: &str = "\
name,cpu,namespace,priority,priority_class,claimed_value,node,patience,selector,affinity,tolerations
daemon,4,kube-system,2000001000,system-node-critical,,taken,,,,
crowded-out,1,ml,,,,,0,zone=c,,
intolerant,1,,,,,,0,zone=b,,
tolerant,1,ml,10,batch,5,,,zone=b,,gpu=yes:NoSchedule
named,1,,,,,,,,\"zone=x | metadata.name in (tainted,taken)\",*
unnamed,1,,,,,,,zone,\"metadata.name notin (tainted,taken)\",gpu
nowhere,1,,,,,,,,!metadata.name,
";
    let folder = tempfile::tempdir()?;
    let write = |name: &str, text: &str| {
        let path = folder.path().join(name);
        fs::write(&path, text).map(|()| Some(path))
    };
    let (nodes, pods) = (write("nodes.csv", NODES)?, write("pods.csv", PODS)?);
    let policy = write("policy.yaml", "items: [{spec: {maxHold: 0s}}]")?;
    let trace = Trace::load(&Source { nodes, pods, policy, seed: 1 }).await?;
    assert!(trace.notes.is_empty() && trace.predicted_nodes.len() == 3, "{:?}", trace.notes);
    let playback = Playback { speed: 1.0, values: json!({}) };
    let outcome = replay(&test_name(), &trace, Scheduler::Stowage, &playback).await?;
    assert_eq!(differing_from_simulation(&trace, &outcome), [""; 0]);

    let missing = Source {
        nodes: Some("nope.csv".into()),
        pods: Some("nope.csv".into()),
        policy: None,
        seed: 1,
    };
    let error = Trace::load(&missing).await.err().context("it was read")?.to_string();
    assert!(error.starts_with("`stowage simulate` failed") && !error.contains("--seed"), "{error}");
    Ok(())
}

#[tokio::test]
async fn a_large_pod_is_told_what_it_lacks_as_far_as_its_owner_may_look() -> Result<()> {
    let cluster = pool(&["only"]).await?;
    for name in ["first", "second", "third"] {
        cluster.submit(&Pod::new(name, 1)).await?;
    }
    cluster.create(&Pod::new("large", 8).priority(999)).await?;
    held(&cluster, "large", &["Draining"]).await?;
    cluster.policy_status("default", |status| status["draining"] == 1).await?;

    let answer = cluster.run("stowage", &["explain", "pod/large", "-o", "json"]).await?;
    let answer: Value = serde_json::from_str(&answer)?;
    let short = json!({"resource": "nvidia.com/gpu", "requested": 8, "free": 5, "allocatable": 8});
    let nearest = json!({"node": "only", "drainingForIt": true, "short": [short]});
    assert_eq!(answer["room"]["nearest"], nearest);
    assert_eq!(answer["value"]["priorityFactor"], 4.0);
    let status = cluster.run("stowage", &["status", "default"]).await?;
    assert!(status.contains("1: only") && status.contains("default/large"), "{status}");

    // As a kubectl plugin, for someone who may get this namespace's pods and nothing else.
    let kubeconfig = tenant(&cluster, "get").await?;
    let plugins = cluster.control_plane.sandbox.path("plugins");
    fs::create_dir(&plugins)?;
    symlink(tools::command("stowage")?.get_program(), format!("{plugins}/kubectl-stowage"))?;
    let printed = eventually("the tenant's role", SOON, || async {
        let mut kubectl = tools::command("kubectl")?;
        kubectl.args(["stowage", "explain", "large"]);
        kubectl.env("PATH", &plugins).env("KUBECONFIG", &kubeconfig);
        tools::output(kubectl).await
    })
    .await?;
    assert!(printed.contains("Draining") && printed.contains("Cannot show the room"), "{printed}");
    Ok(())
}

#[tokio::test]
async fn a_watch_needs_no_stowage_outlives_the_api_server_and_saves_on_ctrl_c() -> Result<()> {
    let cluster = bare_pool(&["outside"]).await?;
    cluster.add_nodes([Node::new("inside", 8).label("pool", "gpu")]).await?;
    cluster.create(&Pod::new("old", 1).on("inside")).await?;
    cluster.create(&Pod::new("away", 1).on("outside")).await?;
    let error = cluster.run("stowage", &["status"]).await.unwrap_err().to_string();
    assert!(error.contains("Stowage is not installed"), "{error}");

    let (control_plane, sandbox) = (&cluster.control_plane, &cluster.control_plane.sandbox);
    let saved = sandbox.path("snapshot");
    let mut snapshot = tools::command("stowage")?;
    snapshot.args(["snapshot", "--out", &saved, "-l", "pool=gpu", "--watch", "1h"]);
    let mut snapshot =
        sandbox.spawn("snapshot", snapshot.env("KUBECONFIG", &control_plane.kubeconfig))?;
    let says = async |words: &str| {
        eventually(&format!("snapshot to say {words}"), 3 * SOON, || async {
            let log = fs::read_to_string(sandbox.logs().join("snapshot.log"))?;
            ensure!(log.contains(words), "it said {log}");
            Ok(())
        })
        .await
    };
    says("Watching").await?;
    control_plane.kill_api_server();
    says("Reconnecting").await?;
    control_plane.start_api_server().await?;
    cluster.run("kubectl", &["delete", "pod", "old", "--force", "--wait=false"]).await?;
    cluster.create(&Pod::new("new", 2).on("inside")).await?;
    says("Watching again").await?;
    // Nothing shows from outside when the last event has been read.
    tokio::time::sleep(Duration::from_secs(2)).await;
    snapshot.signal("INT")?;
    says("Saved 1 node and 2 pods").await?;

    let pods = fs::read_to_string(format!("{saved}/pods.csv"))?;
    let times = |name: &str| {
        let row = pods.lines().find_map(|it| it.strip_prefix(name)).context(pods.clone())?;
        let mut seconds = row.split(',').map(|it| it.parse::<f64>().ok());
        anyhow::Ok((seconds.next().flatten(), seconds.next().flatten()))
    };
    assert!(matches!(times("old,")?, (Some(0.0), Some(0.1..))), "{pods}");
    assert!(matches!(times("new,")?, (Some(0.001..), None)), "{pods}");
    Ok(())
}

#[tokio::test]
async fn a_null_choice_is_accepted_but_not_offered() -> Result<()> {
    let cluster = pool(&[]).await?;
    let status = cluster.apply_policy("unset", &json!({"mode": null, "algorithm": null})).await?;
    assert_eq!(status["mode"], "Enforce");
    let error = cluster.apply_policy("slip", &json!({"mode": "observe"})).await.unwrap_err();
    let error = format!("{error:#}");
    let choices = error.split("supported values: ").nth(1).and_then(|it| it.split('<').next());
    assert!(choices.is_some_and(|it| it.contains("Observe") && !it.contains("null")), "{error}");
    Ok(())
}
