//! Health and metrics: all that is served beyond loopback.

use std::{
    collections::VecDeque,
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Router, extract::State, response::IntoResponse, routing::get, serve::Listener};
use http::{
    HeaderMap, StatusCode,
    header::{ACCEPT, CONTENT_TYPE},
};
use hyper::server::conn::http1;
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::{task::AbortHandle, time::timeout};

use super::{
    LiveEngine, NotSynced,
    metrics::{Exposition, Metrics},
};

/// A replica that has not read the cluster after this long should leave the lease to another.
const SYNC_WITHIN: Duration = Duration::from_secs(30);
const MOST_CONNECTIONS: usize = 64;
/// A connection carries one request, and has this long to send it and to read the answer.
const ANSWER_WITHIN: Duration = Duration::from_secs(10);
const LONGEST_REQUEST_BYTES: usize = 16 << 10;

pub fn router(engine: Arc<LiveEngine>, metrics: Arc<Metrics>) -> Router {
    let started = Instant::now();
    Router::new()
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .route("/leadz", get(async move |State(it): State<Arc<_>>| fitness_to_lead(&it, started)))
        .with_state(engine)
        .route("/metrics", get(scrape))
        .with_state(metrics)
}

/// At the limit it is the oldest connection that goes. Turning away the newest would let anyone
/// who can reach the port fail the probes, and so restart the scheduler.
pub async fn serve(mut listener: impl Listener, router: Router) -> Infallible {
    let mut open: VecDeque<AbortHandle> = VecDeque::new();
    loop {
        let (stream, _) = listener.accept().await;
        open.retain(|connection| !connection.is_finished());
        if open.len() == MOST_CONNECTIONS {
            open.pop_front().inspect(AbortHandle::abort);
        }
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(LONGEST_REQUEST_BYTES)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone()));
        open.push_back(tokio::spawn(timeout(ANSWER_WITHIN, connection)).abort_handle());
    }
}

/// Takes the lock, so that an engine which is stuck or has panicked fails the probe.
async fn health(State(engine): State<Arc<LiveEngine>>) -> &'static str {
    engine.with(|_| "ok\n")
}

async fn readiness(State(engine): State<Arc<LiveEngine>>) -> impl IntoResponse {
    synced_if(engine.is_synced())
}

/// For kube-scheduler's liveness probe, as stopping kube-scheduler is what frees the lease.
fn fitness_to_lead(engine: &LiveEngine, started: Instant) -> (StatusCode, String) {
    synced_if(engine.with(|_| engine.is_synced() || started.elapsed() < SYNC_WITHIN))
}

fn synced_if(passes: bool) -> (StatusCode, String) {
    if passes {
        (StatusCode::OK, "ok\n".into())
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, format!("{NotSynced}\n"))
    }
}

async fn scrape(State(metrics): State<Arc<Metrics>>, headers: HeaderMap) -> impl IntoResponse {
    let exposition = Exposition::accepted_by(headers.get(ACCEPT).and_then(|it| it.to_str().ok()));
    ([(CONTENT_TYPE, exposition.content_type())], metrics.scrape(exposition))
}
