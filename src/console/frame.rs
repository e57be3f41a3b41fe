//! What is around every page: the navigation, and notices of what is not shown.

use maud::{DOCTYPE, Markup, html};

use super::{
    details,
    parts::{clock, empty},
    plan, pool,
    query::Query,
    queue, teams,
};
use crate::{
    human::{listed, whole},
    picture::{Liveness, NOT_RUNNING, Picture, Sight, Source},
};

/// The first four are in the navigation.
pub const PAGES: [Page; 6] = [
    Page { path: "/", title: "Pool", body: pool::page },
    Page { path: "/queue", title: "Queue", body: queue::page },
    Page { path: "/plan", title: "Plan", body: plan::page },
    Page { path: "/teams", title: "Teams", body: teams::page },
    Page { path: "/job", title: "Job", body: details::job },
    Page { path: "/node", title: "Node", body: details::node },
];

#[derive(Debug, Clone, Copy)]
pub struct Page {
    pub path: &'static str,
    title: &'static str,
    body: fn(&Picture, &Query) -> Markup,
}

/// Where the picture comes from.
#[derive(Debug)]
pub enum Origin {
    Demo,
    /// With the address of its API server.
    Cluster(String),
}

pub fn page(page: Page, origin: &Origin, picture: &Picture, query: &Query) -> Markup {
    let subject = Some(query.get("name")).filter(|it| !it.is_empty()).unwrap_or(page.title);
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (subject) " · Stowage" }
                link rel="icon" href="/icon.svg";
                link rel="stylesheet" href="/style.css";
                script src="/live.js" defer {}
            }
            body {
                a.skip href="#main" { "Skip to the content" }
                p #offline .notice.bad role="alert" hidden {
                    strong { "Cut off. " } "The program " code { "stowage ui" } " does not answer, so this page is no longer current."
                }
                div #live {
                    (header(page, origin, picture))
                    main #main tabindex="-1" {
                        div.notices role="status" { (notices(picture)) }
                        (body(page, picture, query))
                    }
                }
                footer {
                    "This console changes nothing. Keys: " kbd { "1" } " to " kbd { "4" } " switch views, and " kbd { "/" } " searches the queue."
                }
            }
        }
    }
}

fn header(current: Page, origin: &Origin, picture: &Picture) -> Markup {
    html! {
        header {
            a.brand href="/" { img src="/icon.svg" alt="" width="22" height="22"; "Stowage" }
            nav aria-label="Views" {
                @for page in &PAGES[..4] {
                    a href=(page.path) aria-current=[(page.path == current.path).then_some("page")] {
                        (page.title)
                        @if page.path == "/queue" && !picture.queue.is_empty() { " " span.count { (whole(picture.queue.len())) } }
                    }
                }
            }
            p.origin {
                @match origin {
                    Origin::Demo => span.tag { "Simulated pool" },
                    Origin::Cluster(address) => span { (address) },
                }
                " " (clock(picture.now, "%a %H:%M %Z"))
            }
        }
    }
}

fn body(page: Page, picture: &Picture, query: &Query) -> Markup {
    match picture.gap(Source::Pods) {
        Some(Sight::Loading) => empty("Reading the cluster", "This page fills in a moment."),
        Some(Sight::Forbidden(cause)) => empty(
            "You may not list these pods",
            &format!(
                "Start the console with -n and a namespace of your own. For this one, {cause}."
            ),
        ),
        Some(Sight::Lost(_)) if picture.running.is_empty() && picture.queue.is_empty() => {
            empty("Nothing could be read", "This page fills once the API server answers.")
        }
        _ => (page.body)(picture, query),
    }
}

fn notices(picture: &Picture) -> Markup {
    let lost = picture
        .gaps
        .iter()
        .find_map(|(_, it)| if let Sight::Lost(cause) = it { Some(cause) } else { None });
    let forbidden = picture
        .gaps
        .iter()
        .filter(|(source, it)| matches!(it, Sight::Forbidden(_)) && *source != Source::Devices);
    let forbidden: Vec<String> = forbidden.map(|(source, _)| source.to_string()).collect();
    html! {
        @if let Some(cause) = lost {
            p.notice.bad { strong { "Cut off from the cluster. " } "This is what was last read, as " (cause) "." }
        } @else if picture.gap(Source::Policies) == Some(&Sight::Unserved) {
            p.notice.bad { strong { "Stowage is not installed. " } "The cluster knows no PlacementPolicy." }
        } @else if picture.scheduler == Liveness::NotRunning {
            p.notice.bad { (NOT_RUNNING) "." }
        } @else if picture.scheduler == Liveness::Unknown && picture.gap(Source::Scheduler).is_none() {
            p.notice { "It cannot be told whether Stowage is running, so its reasons may be out of date." }
        }
        @if picture.namespace.is_some() || !forbidden.is_empty() {
            p.notice {
                @if let Some(namespace) = &picture.namespace { "Only the pods of namespace " strong { (namespace) } " are shown. " }
                @if !forbidden.is_empty() { "You may not list " (listed(&forbidden)) "." }
            }
        }
    }
}
