//! Stands between one Stowage and the API server, to break their connection on cue.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use futures::{StreamExt, stream};
use http::{Method, StatusCode, header};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::client::Client;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Healthy,
    /// Open watches break, and no read is answered.
    WatchesCut,
    /// Watches stay open, but their events are delivered only afterwards.
    WatchesStalled,
    /// Every write but a binding is answered with 429.
    Throttled,
    BindingsThrottled,
    /// The next binding is passed on, and those after it are never answered.
    OneMoreBinding,
    BindingsStalled,
    /// The next binding is stored but its answer is lost, as when the API server restarts.
    BindingUnanswered,
    /// Pods cannot be read and the next binding is refused, as by an API server that has yet to read its roles.
    BindingForbidden,
    /// The next binding is stored and never answered.
    BindingSwallowed,
    /// The next binding is stored, and from then on the API server cannot be reached.
    OutageAfterBinding,
    Outage,
    /// Every eviction passes its dry run, and is then never answered.
    EvictionsStalled,
    /// Every request is passed on this much later.
    Slow(Duration),
}

pub struct Proxy {
    pub url: String,
    shared: Arc<Shared>,
    _server: JoinSet<std::io::Result<()>>,
}

struct Shared {
    upstream: Client,
    link: watch::Sender<Link>,
    /// The paths that were listed since versions last expired, and so may be watched.
    listed: Mutex<HashSet<String>>,
    writes: AtomicUsize,
}

impl Proxy {
    /// It has no credentials of its own, and passes on whatever token its client sends.
    pub async fn start(api_port: u16) -> Result<Self> {
        let shared = Arc::new(Shared {
            upstream: Client::loopback("https", api_port)?,
            link: watch::Sender::new(Link::Healthy),
            listed: Mutex::default(),
            writes: AtomicUsize::new(0),
        });
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}", listener.local_addr()?);
        let router = Router::new().fallback(handle).with_state(shared.clone());
        let mut server = JoinSet::new();
        server.spawn(axum::serve(listener, router).into_future());
        Ok(Self { url, shared, _server: server })
    }

    pub fn set(&self, link: Link) {
        self.shared.link.send_replace(link);
    }

    /// A watch that resumes from now on is told that its version is too old.
    pub fn expire_versions(&self) {
        self.shared.listed.lock().unwrap().clear();
    }

    /// How many writes were attempted, refused ones included.
    pub fn writes(&self) -> usize {
        self.shared.writes.load(Ordering::Relaxed)
    }
}

async fn handle(State(shared): State<Arc<Shared>>, request: Request) -> Response {
    let is_write = request.method() != Method::GET;
    let is_binding = request.uri().path().ends_with("/binding");
    let is_eviction = request.uri().path().ends_with("/eviction")
        && !request.uri().to_string().contains("dryRun");
    let is_read_of_a_pod = !is_write && request.uri().path().contains("/pods/");
    shared.writes.fetch_add(usize::from(is_write), Ordering::Relaxed);
    let mut link = Link::Healthy;
    shared.link.send_if_modified(|current| {
        link = *current;
        *current = match link {
            Link::OneMoreBinding if is_binding => Link::BindingsStalled,
            Link::BindingUnanswered if is_binding => Link::BindingForbidden,
            Link::BindingForbidden | Link::BindingSwallowed if is_binding => Link::Healthy,
            Link::OutageAfterBinding if is_binding => Link::Outage,
            _ => link,
        };
        link != *current
    });
    match link {
        Link::BindingsStalled if is_binding => return std::future::pending().await,
        Link::EvictionsStalled if is_eviction => return std::future::pending().await,
        Link::BindingSwallowed if is_binding => {
            forward(&shared.upstream, request).await.ok();
            return std::future::pending().await;
        }
        Link::Outage => return refuse(StatusCode::BAD_GATEWAY, "InternalError"),
        Link::BindingUnanswered | Link::OutageAfterBinding if is_binding => {
            forward(&shared.upstream, request).await.ok();
            return refuse(StatusCode::BAD_GATEWAY, "InternalError");
        }
        Link::BindingForbidden if is_binding || is_read_of_a_pod => {
            return refuse(StatusCode::FORBIDDEN, "Forbidden");
        }
        Link::WatchesCut if !is_write => {
            return refuse(StatusCode::SERVICE_UNAVAILABLE, "ServiceUnavailable");
        }
        Link::Throttled | Link::BindingsThrottled
            if is_write && is_binding == (link == Link::BindingsThrottled) =>
        {
            return refuse(StatusCode::TOO_MANY_REQUESTS, "TooManyRequests");
        }
        Link::Slow(delay) => tokio::time::sleep(delay).await,
        _ => {}
    }

    let query = request.uri().query().unwrap_or_default();
    let is_watch = query.contains("watch=true");
    let path = request.uri().path();
    if is_watch && !query.contains("sendInitialEvents=true") {
        if !shared.listed.lock().unwrap().contains(path) {
            let expired = json!({"type": "ERROR", "object": status(StatusCode::GONE, "Expired")});
            return format!("{expired}\n").into_response();
        }
    } else if !is_write {
        shared.listed.lock().unwrap().insert(path.to_owned());
    }

    match forward(&shared.upstream, request).await {
        Ok(response) if is_watch => {
            response.map(|events| breakable(events, shared.link.subscribe()))
        }
        Ok(response) => response,
        Err(_) => refuse(StatusCode::BAD_GATEWAY, "InternalError"),
    }
}

async fn forward(upstream: &Client, request: Request) -> Result<Response> {
    let (mut head, body) = request.into_parts();
    head.headers.remove(header::HOST);
    let body = to_bytes(body, usize::MAX).await?;
    Ok(upstream.0.send(Request::from_parts(head, body.into())).await?.map(Body::new))
}

fn breakable(events: Body, link: watch::Receiver<Link>) -> Body {
    let until = move |wanted: fn(&Link) -> bool| {
        let mut link = link.clone();
        async move { link.wait_for(wanted).await.is_ok() }
    };
    let cut = until(|link| matches!(link, Link::WatchesCut | Link::Outage));
    let delivered = events.into_data_stream().then(move |chunk| {
        let flowing = until(|link| *link != Link::WatchesStalled);
        async move {
            flowing.await;
            chunk
        }
    });
    let reset = stream::once(async { Err(axum::Error::new("the watch was cut")) });
    Body::from_stream(delivered.take_until(cut).chain(reset))
}

fn refuse(code: StatusCode, reason: &str) -> Response {
    (code, [(header::RETRY_AFTER, "1")], status(code, reason).to_string()).into_response()
}

fn status(code: StatusCode, reason: &str) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Status",
        "status": "Failure",
        "code": code.as_u16(),
        "reason": reason,
        "message": "injected by the test proxy",
    })
}
