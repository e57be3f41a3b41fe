//! kube-scheduler's calls over HTTP. Every answer but that to bind comes from memory.

mod bind;
mod error;
#[cfg(test)]
mod tests;
pub mod verbs;
pub mod wire;

use std::{sync::Arc, time::Instant};

use axum::{
    Router,
    body::{Body, to_bytes},
    response::{IntoResponse, Response},
    routing::post,
};
pub use bind::Binder;
use error::{Error, MAX_REQUEST_MIB};
use http::{StatusCode, header::CONTENT_TYPE};
use serde_json::json;
use tracing::warn;

use crate::live::{Denial, LiveEngine, metrics::Metrics};

/// Turns a request's body into the reply's.
type Verb = fn(&LiveEngine, &[u8]) -> Result<Vec<u8>, Error>;

const VERBS: [(&str, Verb); 3] =
    [("filter", verbs::filter), ("prioritize", verbs::prioritize), ("preempt", verbs::preempt)];

pub fn router(engine: &Arc<LiveEngine>, metrics: &Metrics) -> Router {
    VERBS.into_iter().fold(Router::new(), |router, (name, verb)| {
        let (engine, metrics) = (engine.clone(), Arc::new(metrics.verb(name)));
        let handler = move |body: Body| async move {
            let body = to_bytes(body, MAX_REQUEST_MIB << 20).await.map_err(|_| Error::Unreadable);
            let start = Instant::now();
            let reply = body.and_then(|body| verb(&engine, &body));
            metrics.duration.observe(start.elapsed().as_secs_f64());
            metrics.errors.inc_by(reply.is_err().into());
            reply.map_or_else(|error| refuse(name, &error), |reply| respond(StatusCode::OK, reply))
        };
        router.route(&format!("/{name}"), post(handler))
    })
}

/// For a kube-scheduler that binds through Stowage.
pub fn bind_router(engine: Arc<LiveEngine>, metrics: &Metrics, binder: Binder) -> Router {
    let metrics = Arc::new(metrics.verb("bind"));
    let handler = move |body: Body| async move {
        let start = Instant::now();
        let reply = match to_bytes(body, MAX_REQUEST_MIB << 20).await {
            Ok(body) => binder.bind(&engine, &body).await,
            Err(_) => Err(Error::Unreadable),
        };
        metrics.duration.observe(start.elapsed().as_secs_f64());
        metrics.errors.inc_by(
            reply.as_ref().is_err_and(|it| !matches!(it, Error::Denied(Denial::GangStays))).into(),
        );
        reply.map_or_else(|error| refuse("bind", &error), |reply| respond(StatusCode::OK, reply))
    };
    Router::new().route("/bind", post(handler))
}

fn refuse(verb: &str, error: &Error) -> Response {
    if !matches!(
        error,
        Error::NotSynced(_) | Error::Denied(Denial::GangStays | Denial::NotSynced(_))
    ) {
        warn!(verb, %error, "refused a call");
    }
    let status = match error {
        // kube-scheduler shows their `Error` on the pod, but discards the body of any other status.
        _ if matches!(verb, "filter" | "bind") => StatusCode::OK,
        Error::NotSynced(_) => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::BAD_REQUEST,
    };
    respond(status, json!({"Error": error.to_string()}).to_string().into())
}

fn respond(status: StatusCode, json: Vec<u8>) -> Response {
    (status, [(CONTENT_TYPE, "application/json")], json).into_response()
}
