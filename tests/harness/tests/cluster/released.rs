//! What earlier releases stored, from `tests/fixtures`, is accepted by today's CRD and put to use.

use std::fs;

use anyhow::Result;
use harness::cluster::POLICIES;
use harness::tools;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::support::{bare_pool, condition, install};

#[tokio::test]
async fn stored_policies_and_their_status_are_kept_whole_and_stay_in_use() -> Result<()> {
    let list = fs::read(tools::repository("tests/fixtures/1e620d0/policies.json"))?;
    let policies: Vec<Value> =
        serde_json::from_value(serde_json::from_slice::<Value>(&list)?["items"].take())?;
    let name = |policy: &Value| policy["metadata"]["name"].as_str().unwrap().to_owned();

    let cluster = bare_pool(&["a"]).await?;
    cluster.scale_to_zero().await?;
    for stored in &policies {
        let (mut policy, path) = (stored.clone(), format!("{POLICIES}/{}", name(stored)));
        policy["metadata"] = json!({"name": name(stored)});
        eventually("the CRD", SOON, || cluster.api.post(POLICIES, &policy)).await?;
        cluster.api.patch(&format!("{path}/status"), &json!({"status": stored["status"]})).await?;
        let kept = cluster.api.get(&path).await?;
        assert_eq!((&kept["spec"], &kept["status"]), (&stored["spec"], &stored["status"]));
    }

    install(&cluster, json!({})).await?;
    for stored in &policies {
        let is_rewritten = |status: &Value| status["unplaceable"] == 0;
        let status = cluster.policy_status(&name(stored), is_rewritten).await?;
        assert_eq!(condition(&status, "Ready")["status"], "True");
    }
    Ok(())
}
