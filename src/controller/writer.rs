//! Empties the outbox while this replica leads, as fast as the API server will have it.

use std::{convert::Infallible, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep_until};
use tracing::{debug, warn};

use super::{Context, backoff::Backoff, event::PodEvent, write::Write};
use crate::human::root_cause;

const MAX_IN_FLIGHT: usize = 8;

/// After a failure all writes pause, since the API server is most likely struggling.
const BACKOFF: Backoff = Backoff::between(Duration::from_millis(50), Duration::from_secs(1));

const OK: &str = "ok";
/// Its object has gone or moved on, so that the write can never succeed.
const DROPPED: &str = "dropped";
const FAILED: &str = "failed";

pub async fn run(context: &Context) -> Infallible {
    let Context { client, metrics, outbox, term, .. } = context;
    for kind in Write::KINDS {
        for outcome in [OK, DROPPED, FAILED] {
            metrics.api_writes(kind, outcome);
        }
    }

    let mut in_flight = FuturesUnordered::new();
    let (mut backoff, mut paused_until) = (BACKOFF, None);
    loop {
        let may_send = async move {
            if let Some(until) = paused_until {
                sleep_until(until).await;
            }
            term.running().await;
            outbox.ready().await;
        };
        tokio::select! {
            () = may_send, if in_flight.len() < MAX_IN_FLIGHT => {
                // The term may have ended while the outbox was empty.
                let write = term.is_running().then(|| outbox.take()).flatten();
                in_flight.extend(write.map(|write| async { (write.send(client).await, write) }));
            }
            Some((result, write)) = in_flight.next() => {
                let outcome = if let Some(event) = refusal_of_gate(&write, &result) {
                    warn!(%write, error = event.message, "a write was refused");
                    outbox.post(Write::Event(event));
                    DROPPED
                } else {
                    outcome(&write, result)
                };
                metrics.api_writes(write.kind(), outcome).inc();
                outbox.finish(write, outcome == FAILED);
                if outcome == FAILED {
                    paused_until = Some(Instant::now() + backoff.fail());
                } else {
                    (backoff, paused_until) = (BACKOFF, None);
                }
            }
        }
    }
}

/// The right to remove gates may be gone, or an admission rule may stand in the way. That must not
/// pause the other writes, and only an operator can help the pod.
fn refusal_of_gate(write: &Write, result: &kube::Result<()>) -> Option<PodEvent> {
    match (write, result) {
        (Write::Gate { pod, .. }, Err(kube::Error::Api(status)))
            if matches!(status.code, 400 | 403 | 422) =>
        {
            Some(PodEvent::gate_not_removed(pod.clone(), &status.message))
        }
        _ => None,
    }
}

fn outcome(write: &Write, result: kube::Result<()>) -> &'static str {
    match result {
        Ok(()) => OK,
        Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409 | 422) => {
            // Pods come and go all the time. A status that is refused is worth knowing of.
            if status.code == 422
                && matches!(write, Write::Status { .. } | Write::Reservation { .. })
            {
                warn!(%write, error = status.message, "a write was refused");
            } else {
                debug!(%write, error = status.message, "dropped a write");
            }
            DROPPED
        }
        Err(error) => {
            warn!(%write, error = root_cause(&error), "a write failed, and will be retried");
            FAILED
        }
    }
}
