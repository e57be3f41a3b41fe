//! Keeps the `SchedulerState` current while this replica leads.

use std::{convert::Infallible, time::Duration};

use tokio::time::{Instant, sleep, timeout};

use super::{Context, Election, backoff::Backoff, store::store};
use crate::k8s::crd::{QueueOrder, SchedulerState, SchedulerStateSpec};

/// The jobs whose places are listed. Each takes 13 bytes.
pub const JOBS_LISTED: usize = 2000;
const WRITTEN_EVERY: Duration = Duration::from_secs(3);
/// Gates must come on early in a burst, so that does not wait for the next write.
const SWITCHED_EVERY: Duration = Duration::from_millis(100);
/// It is written this often even without a change, in case it was deleted.
const REPEATED_EVERY: Duration = Duration::from_mins(5);
const BACKOFF: Backoff = Backoff::between(Duration::from_millis(250), Duration::from_mins(1));

pub async fn run(context: &Context, election: Option<&Election>) -> Infallible {
    let Context { engine, term, backlog, .. } = context;
    let lease = election.map(|it| format!("{}/{}", it.lease.namespace, it.lease.name));
    let mut written: Option<(SchedulerStateSpec, Instant)> = None;
    let mut backoff = BACKOFF;
    loop {
        if !term.is_running() {
            written = None;
            term.running().await;
        }
        let queues = engine.with(|it| it.lines(JOBS_LISTED)).iter().map(QueueOrder::from).collect();
        let spec =
            SchedulerStateSpec { lease: lease.clone(), queue_is_long: backlog.is_long(), queues };
        if written.as_ref().is_none_or(|(it, at)| *it != spec || at.elapsed() >= REPEATED_EVERY) {
            let state = SchedulerState::new(engine.scheduler_name(), spec);
            written = store(&state, "state", context).await.then(|| (state.spec, Instant::now()));
        }
        if written.is_none() {
            sleep(backoff.fail()).await;
        } else {
            backoff.succeed();
            sleep(SWITCHED_EVERY).await;
            timeout(WRITTEN_EVERY, backlog.changed()).await.ok();
        }
    }
}
