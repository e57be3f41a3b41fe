//! Waiting for something to happen, with a deadline.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::{Instant, sleep, timeout};

/// For what should happen at once. It is long because test machines are busy.
pub const SOON: Duration = Duration::from_secs(30);

/// For processes to start.
pub const STARTUP: Duration = Duration::from_secs(180);

/// Repeats `attempt` until it succeeds. At the deadline its last error is the cause.
pub async fn eventually<T, F>(
    what: &str,
    limit: Duration,
    mut attempt: impl FnMut() -> F,
) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let start = Instant::now();
    loop {
        let outcome = timeout(limit, attempt()).await;
        match outcome.unwrap_or_else(|elapsed| Err(elapsed.into())) {
            Err(_) if start.elapsed() < limit => {
                sleep(
                    (start.elapsed() / 4)
                        .clamp(Duration::from_millis(2), Duration::from_millis(200)),
                )
                .await;
            }
            outcome => return outcome.with_context(|| format!("waited {limit:?} for {what}")),
        }
    }
}
