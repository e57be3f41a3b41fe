//! The pods that the Job controller makes after a gang has started.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use harness::cluster::{Cluster, PODS};
use harness::objects::Pod;
use harness::wait::{SOON, eventually};
use serde_json::json;

use crate::support::{
    JOBS, all_wait, end, install_kind, job_status, pool_with_jobs, restart, running, started,
};

async fn completes(cluster: &Cluster, job: &str) -> Result<()> {
    eventually(&format!("Job {job} to complete"), 2 * SOON, || async {
        let status = job_status(cluster, job).await?;
        ensure!(status["completionTime"].is_string(), "it is {status:#}");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn a_retry_starts_although_another_member_has_succeeded_and_after_a_restart_too() -> Result<()>
{
    let cluster = pool_with_jobs(&["a", "b", "c", "d", "e", "f"]).await?;
    install_kind(&cluster, "scheduling.x-k8s.io", "v1alpha1", "PodGroup").await?;
    install_kind(&cluster, "scheduling.volcano.sh", "v1beta1", "PodGroup").await?;
    let examples = ["labels", "coscheduling", "volcano"];
    for example in examples {
        cluster.run("kubectl", &["apply", "-f", &format!("examples/jobs/{example}.yaml")]).await?;
        let first = running(&cluster, &format!("{example}-0"), 1).await?;
        end(&cluster, &first[0].name, "Succeeded").await?;
    }
    for is_after_restart in [false, true] {
        for example in examples {
            let last = running(&cluster, example, 1).await.context(example)?;
            end(&cluster, &last[0].name, "Failed").await?;
        }
        if is_after_restart {
            // Only the Job still knows of this success.
            let first = started(&cluster, "labels-0", 1).await?;
            cluster.delete(&first[0].name).await?;
            restart(&cluster).await?;
        }
    }
    for example in examples {
        running(&cluster, example, 1).await.context(example)?;
    }
    Ok(())
}

#[tokio::test]
async fn a_job_with_more_completions_than_parallelism_completes_and_its_namesake_starts_whole()
-> Result<()> {
    let cluster = pool_with_jobs(&["a", "b"]).await?;
    let member = Pod::new("long", 8).in_gang("long", 2).runs_for(Duration::from_secs(1));
    let mut job = member.job(2);
    job["spec"]["completions"] = json!(5);
    cluster.create_objects([job]).await?;
    completes(&cluster, "long").await?;

    cluster.api.delete(JOBS).await?;
    cluster.api.delete(PODS).await?;
    cluster.create_objects([Pod::new("next", 8).in_gang("long", 2).job(1)]).await?;
    all_wait(&cluster, "next", 1, "GangIncomplete").await.map(drop)
}

#[tokio::test]
async fn the_places_of_lost_members_outlast_the_backoff_of_their_job() -> Result<()> {
    let cluster = pool_with_jobs(&["a"]).await?;
    cluster.create_objects([Pod::new("job", 2).gang_job(4)]).await?;
    let members = running(&cluster, "job", 4).await?;
    cluster.submit(&Pod::new("other", 6).value(1000)).await?;
    // After three failures the Job controller waits for 40 seconds.
    for member in &members[..3] {
        end(&cluster, &member.name, "Failed").await?;
    }
    running(&cluster, "job", 4).await?;
    assert!(cluster.ledger().pod("other")?.is_pending());
    Ok(())
}
