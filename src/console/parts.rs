//! Pieces that several pages have.

use jiff::{Timestamp, tz::TimeZone};
use maud::{Markup, html};

use super::query::{Query, job_link, link};
use crate::{
    engine::Standing,
    human::{figure, span, whole},
    picture::{Picture, Sight, Source, Tenant},
};

/// As many as the style sheet has.
const COLOURS: usize = 10;

/// The class that gives a team its colour.
pub fn colour(team: Option<&str>, picture: &Picture) -> String {
    let nth = team.and_then(|name| picture.teams.binary_search_by(|it| (*it.name).cmp(name)).ok());
    nth.map_or("foreign".into(), |nth| format!("c{}", nth % COLOURS))
}

/// With its colour, and leading to its jobs in the queue.
pub fn team(name: &str, picture: &Picture) -> Markup {
    html! { a.team href=(link("/queue", [("team", name)])) { i.swatch.(colour(Some(name), picture)) {} (name) } }
}

/// A running pod's part of a bar. The keyboard reaches it through its node's page.
pub fn block(tenant: &Tenant, style: &str, picture: &Picture, content: &Markup) -> Markup {
    let is_borrowed = tenant.standing == Some(Standing::Borrowed);
    let title = format!(
        "{}/{}: {}, {}",
        tenant.namespace,
        tenant.job(),
        sized(tenant.size, picture),
        standing(tenant)
    );
    html! {
        a.block.(colour(tenant.team.as_deref(), picture)).borrowed[is_borrowed] style=(style) title=(title)
            href=(job_link(&tenant.namespace, tenant.job())) tabindex="-1" { (content) }
    }
}

pub fn standing(tenant: &Tenant) -> &'static str {
    match tenant.standing {
        Some(Standing::Guaranteed) => "guaranteed",
        Some(Standing::Borrowed) => "borrowed",
        None if tenant.team.is_none() => "of another scheduler",
        None => "running",
    }
}

/// Such as `4 GPUs`.
pub fn sized(size: f64, picture: &Picture) -> String {
    let size = figure(size);
    format!("{size} {}{}", picture.unit.noun(), if size == "1" { "" } else { "s" })
}

/// To the minute once it is that long, so that a page does not change every second.
pub fn age(since: Timestamp, picture: &Picture) -> String {
    let seconds = picture.now.duration_since(since).as_secs();
    span((if seconds < 60 { seconds } else { seconds - seconds % 60 }) as f64)
}

/// In this machine's time zone, which is the browser's too.
pub fn clock(time: Timestamp, format: &str) -> String {
    time.to_zoned(TimeZone::system()).strftime(format).to_string()
}

pub fn moment(time: Timestamp) -> String {
    clock(time, "%a %-d %b %H:%M")
}

pub fn tile(label: &str, value: &str, detail: &str) -> Markup {
    html! { div.tile { dt { (label) } dd { b { (value) } " " span { (detail) } } } }
}

pub fn empty(heading: &str, text: &str) -> Markup {
    html! { section.card.empty { h2 { (heading) } p { (text) } } }
}

/// Why a picture has no nodes.
pub fn without_nodes(picture: &Picture) -> Markup {
    let queue = "The queue still shows why your jobs wait, and when they should start.";
    match picture.gap(Source::Nodes) {
        Some(Sight::Loading) => empty("Reading the nodes", "This page fills in a moment."),
        Some(Sight::Forbidden(_)) => empty("You may not see the nodes", queue),
        _ if picture.namespace.is_some() => {
            empty("The nodes are shown only with the pods of all namespaces", queue)
        }
        _ => {
            empty("The pool has no nodes", "No node matches the nodeSelector of a PlacementPolicy.")
        }
    }
}

/// Links that set one parameter. The first is the default.
pub fn choices(label: &str, name: &str, options: &[(&str, &str)], query: &Query) -> Markup {
    let chosen = options.iter().position(|it| it.0 == query.get(name)).unwrap_or(0);
    html! {
        nav.choices aria-label=(label) {
            @for (nth, (value, text)) in options.iter().enumerate() {
                a href=(query.with(name, value)) aria-current=[(nth == chosen).then_some("true")] { (text) }
            }
        }
    }
}

/// The items of the page that is asked for, and links to the pages beside it.
pub fn paged<'a, T>(items: &'a [T], size: usize, query: &Query) -> (&'a [T], Markup) {
    let pages = items.len().div_ceil(size).max(1);
    let page = query.get("page").parse().unwrap_or(1).clamp(1, pages);
    let shown = (page - 1) * size..items.len().min(page * size);
    let links = html! {
        @if pages > 1 {
            nav.pages aria-label="Pages" {
                @if page > 1 { a href=(query.with("page", &(page - 1).to_string())) rel="prev" { "Previous" } }
                span { (whole(shown.start + 1)) " to " (whole(shown.end)) " of " (whole(items.len())) }
                @if page < pages { a href=(query.with("page", &(page + 1).to_string())) rel="next" { "Next" } }
            }
        }
    };
    (&items[shown], links)
}
