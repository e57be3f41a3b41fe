//! Health and metrics: all that is served beyond loopback.

use std::sync::Arc;

use axum::{Router, extract::State, response::IntoResponse, routing::get};
use http::{StatusCode, header::CONTENT_TYPE};

use super::{LiveEngine, NotSynced, metrics::Metrics};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub fn router(engine: Arc<LiveEngine>, metrics: Arc<Metrics>) -> Router {
    Router::new()
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .with_state(engine)
        .route("/metrics", get(scrape))
        .with_state(metrics)
}

/// Takes the lock, so that an engine which is stuck or has panicked fails the probe.
async fn health(State(engine): State<Arc<LiveEngine>>) -> &'static str {
    engine.with(|_| "ok\n")
}

async fn readiness(State(engine): State<Arc<LiveEngine>>) -> impl IntoResponse {
    if engine.is_synced() {
        (StatusCode::OK, "ok\n".into())
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, format!("{NotSynced}\n"))
    }
}

async fn scrape(State(metrics): State<Arc<Metrics>>) -> impl IntoResponse {
    ([(CONTENT_TYPE, OPEN_METRICS)], metrics.to_string())
}
