//! The console: read-only pages that show a [`Picture`].
//!
//! Pages are made here, and every name goes through maud, which escapes it. A small script fetches
//! the page again and patches in what has changed. Long lists are paged, so a page stays small
//! however large the pool is.

mod demo;
mod details;
mod frame;
mod parts;
mod plan;
mod pool;
mod query;
mod queue;
mod teams;
#[cfg(test)]
mod tests;

use std::{net::IpAddr, sync::Arc};

use axum::{
    Router,
    extract::Request,
    middleware::{self, Next},
    response::{Html, IntoResponse, Response},
    routing::get,
};
pub use demo::Demo;
pub use frame::Origin;
use frame::PAGES;
use http::{
    HeaderValue, StatusCode, Uri,
    header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HOST, X_CONTENT_TYPE_OPTIONS},
    uri::Authority,
};
use query::Query;

use crate::picture::Picture;

/// Nothing is loaded from elsewhere, and no other site may frame a page. Bars have their widths in
/// `style` attributes.
const POLICY: &str = "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self'; \
    style-src 'self' 'unsafe-inline'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

const FILES: [(&str, &str, &str); 3] = [
    ("/style.css", "text/css; charset=utf-8", include_str!("style.css")),
    ("/live.js", "text/javascript; charset=utf-8", include_str!("live.js")),
    ("/icon.svg", "image/svg+xml", include_str!("icon.svg")),
];

pub fn router(origin: Origin, look: impl Fn() -> Picture + Send + Sync + 'static) -> Router {
    let (source, mut router) = (Arc::new((origin, look)), Router::new());
    for page in PAGES {
        let source = source.clone();
        let show = async move |uri: Uri| {
            Html(frame::page(page, &source.0, &source.1(), &Query::of(&uri)).into_string())
        };
        router = router.route(page.path, get(show));
    }
    for (path, kind, text) in FILES {
        router = router.route(path, get(async move || ([(CONTENT_TYPE, kind)], text)));
    }
    router
        .fallback(async || (StatusCode::NOT_FOUND, "The console has no such page.\n"))
        .layer(middleware::from_fn(guard))
}

/// A site whose name has been pointed at 127.0.0.1 could otherwise read the pages.
async fn guard(request: Request, next: Next) -> Response {
    if !request.headers().get(HOST).and_then(|it| it.to_str().ok()).is_some_and(is_loopback) {
        return (StatusCode::FORBIDDEN, "The console answers only to localhost and 127.0.0.1.\n")
            .into_response();
    }
    let mut response = next.run(request).await;
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host();
        name.eq_ignore_ascii_case("localhost")
            || name.trim_matches(['[', ']']).parse().is_ok_and(|it: IpAddr| it.is_loopback())
    })
}
