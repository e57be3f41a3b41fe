//! Fair shares, from the policy's fields to the order in which pods start.

use std::time::Duration;

use anyhow::Result;
use harness::objects::Pod;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::{free_gpus, pool};

fn team<'a>(status: &'a Value, name: &str) -> &'a Value {
    let mut teams = status["fairShare"]["teams"].as_array().into_iter().flatten();
    teams.find(|team| team["name"] == name).unwrap_or(&Value::Null)
}

#[tokio::test]
async fn past_use_puts_a_team_behind_even_after_a_restart_and_explain_says_so() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    for weight in [json!(0), json!(-1), json!("NaN")] {
        let spec = json!({"fairShare": {"weights": {"red": weight}}});
        let refusal = format!("{:#}", cluster.apply_policy("bad", &spec).await.unwrap_err());
        assert!(refusal.contains("spec.fairShare.weights.red"), "{refusal}");
    }
    let metadata = json!({"name": "lab", "labels": {"example.com/team": "research"}});
    cluster.api.post("/api/v1/namespaces", &json!({"metadata": metadata})).await?;
    let shares = json!({"label": "example.com/team", "weights": {"research": 3}, "halfLife": "1h"});
    cluster.apply_policy("default", &json!({"fairShare": shares})).await?;

    cluster.submit(&Pod::new("past", 8)).await?;
    sleep(Duration::from_secs(3)).await;
    cluster.delete("past").await?;
    cluster.create(&Pod::new("resident", 8).on("a")).await?;
    free_gpus(&cluster, 0).await?;
    cluster.submit(&Pod::new("early", 8)).await?;
    let is_stored = |it: &Value| team(it, "unlabelled")["waitingJobs"] == 1;
    let before =
        team(&cluster.policy_status("default", is_stored).await?, "unlabelled")["use"].as_f64();

    cluster.leader().await?.stowage.crash();
    cluster.wait_for_rollout().await?;
    cluster.submit(&Pod::new("late", 8).in_namespace("lab")).await?;
    let status =
        cluster.policy_status("default", |it| team(it, "research")["waitingJobs"] == 1).await?;
    let after = team(&status, "unlabelled")["use"].as_f64();
    assert!(before.zip(after).is_some_and(|(before, after)| (after / before - 1.0).abs() < 0.05));

    let explanation = cluster.run("stowage", &["explain", "early"]).await?;
    assert!(
        explanation.contains("its team's share") && explanation.contains("first: research"),
        "{explanation}"
    );
    assert!(!cluster.run("stowage", &["explain", "lab/late"]).await?.contains("its team's share"));
    let listing = cluster.run("stowage", &["status"]).await?;
    assert!(
        listing.lines().any(|it| it.split_whitespace().take(2).eq(["research", "3"])),
        "{listing}"
    );

    cluster.delete("resident").await?;
    cluster.bound("late").await.map(drop)
}
