//! A few of the random stories. `make stories` plays many.

use anyhow::Result;
use harness::stories::{pausing, play_all};
use harness::wait::SOON;

use crate::support::test_name;

#[tokio::test]
async fn stories_without_preemption_keep_every_promise() -> Result<()> {
    let outcomes = play_all(&test_name(), [0, 2, 4].into_iter(), SOON).await?;
    assert!(outcomes.iter().all(|(_, stowage)| stowage.started_after_waiting > 0), "{outcomes:?}");
    outcomes.iter().try_for_each(|(_, stowage)| stowage.check())
}

#[tokio::test]
async fn stories_with_preemption_keep_every_promise() -> Result<()> {
    let outcomes = play_all(&test_name(), [1, 3, 5].into_iter(), SOON).await?;
    assert!(outcomes.iter().any(|(_, stowage)| stowage.evicted > 0), "{outcomes:?}");
    outcomes.iter().try_for_each(|(_, stowage)| stowage.check())
}

#[tokio::test]
async fn every_job_finishes_in_a_story_of_pausing_with_a_failover() -> Result<()> {
    assert!(pausing::play(&test_name(), 1).await? > 0);
    Ok(())
}
