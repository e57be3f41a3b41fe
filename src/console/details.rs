//! The pages of one job and of one node.

use maud::{Markup, html};

use super::{
    parts::{age, empty, moment, paged, sized, standing, team, without_nodes},
    pool,
    query::{Query, job_link, node_link},
    queue,
};
use crate::{
    human::{count, listed, whole},
    k8s::crd::Action,
    picture::{Picture, Tenant, WaitingJob},
};

const PODS_ON_A_PAGE: usize = 100;
const PODS_NAMED: usize = 8;

/// A link to a job goes on working once that has started.
pub fn job(picture: &Picture, query: &Query) -> Markup {
    let (namespace, name) = (query.get("namespace"), query.get("name"));
    let waiting: Vec<&WaitingJob> =
        picture.queue.iter().filter(|it| it.namespace == namespace && it.is_named(name)).collect();
    let is_its = |it: &&Tenant| {
        it.namespace == namespace && (it.pod == name || it.jobs.iter().any(|job| job == name))
    };
    let running: Vec<&Tenant> = picture.running.iter().filter(is_its).collect();
    html! {
        div.heading { h1 { span.quiet { (namespace) "/" } (name) } }
        @match &waiting[..] {
            [] if running.is_empty() => (empty("No pod of this job waits or runs", "It has ended or was deleted, or its pods have yet to be made.")),
            [] => {},
            [job] => (waiting_job(job, picture, query)),
            jobs => (queue::table(jobs.iter().copied().take(PODS_ON_A_PAGE), picture)),
        }
        @if !running.is_empty() {
            div.heading { h2 { (count(running.len(), "running pod")) } }
            (tenants(&running, picture, query))
        }
    }
}

fn waiting_job(job: &WaitingJob, picture: &Picture, query: &Query) -> Markup {
    let in_its_way: Vec<&Tenant> = match job.reason {
        "AtLimit" | "WillNotBorrow" => {
            picture.running.iter().filter(|it| it.team.as_ref() == Some(&job.team)).collect()
        }
        _ => picture
            .nodes_in_the_way(job)
            .into_iter()
            .flat_map(|it| picture.tenants_of(it))
            .collect(),
    };
    html! {
        section.card {
            p.verdict { (queue::reason(job)) " " (job.summary) "." }
            dl.facts {
                @if let Some(cause) = &job.cause { dt { "Cause" } dd { (cause) } }
                @if let Some(order) = &job.intervention {
                    dt { (if order.action == Action::Bump { "Bumped" } else { "Put on hold" }) }
                    dd { "By " (order.by.as_deref().unwrap_or("an administrator")) @if let Some(why) = &order.reason { ": " (why) } }
                }
                dt { "Should start" }
                dd {
                    @match job.expected_start {
                        Some(start) => { (start.briefly(picture.now)) span.quiet { ", which is by " (moment(start.latest)) } },
                        None => "Stowage cannot tell.",
                    }
                }
                @if let Some(place) = job.place { dt { "Place" } dd { (whole(place)) " in the queue" } }
                dt { "Waited" } dd { (age(job.created, picture)) span.quiet { ", since " (moment(job.created)) } }
                dt { "Team" } dd { (team(&job.team, picture)) }
                dt { "Asks for" } dd { (sized(job.size, picture)) " at priority " (job.priority) }
                dt { (count(job.pods.len(), "pod")) }
                dd {
                    (job.pods[..job.pods.len().min(PODS_NAMED)].join(", ")) @if job.pods.len() > PODS_NAMED { " and more" }
                    small { (job.requests) }
                }
                @if !job.nodes.is_empty() { dt { "Reserved" } dd { (count(job.nodes.len(), "node")) } }
                @if let Some(policy) = &job.policy { dt { "Policy" } dd { (policy) } }
                dt { "In full" } dd { code { "stowage explain -n " (job.namespace) " " (job.pods[0]) } }
            }
        }
        @if !in_its_way.is_empty() {
            div.heading { h2 { "In its way" } }
            (tenants(&in_its_way, picture, query))
        }
    }
}

pub fn node(picture: &Picture, query: &Query) -> Markup {
    if picture.nodes.is_empty() {
        return without_nodes(picture);
    }
    let Some(node) = picture.nodes.iter().find(|it| it.node.name == query.get("name")) else {
        return empty(
            "The pool has no such node",
            "It may have been removed, or belong to no policy.",
        );
    };
    let pods: Vec<&Tenant> = picture.tenants_of(node).collect();
    html! {
        div.heading { h1 { (node.node.name) } }
        section.card {
            (pool::bar(node, picture))
            dl.facts {
                dt { "Has" } dd { (sized(node.capacity, picture)) @if let Some(model) = &node.model { " of the model " (model) } }
                @if let Some(rack) = &node.rack { dt { "Rack" } dd { (rack) } }
                dt { "Free" } dd { (sized(node.free, picture)) }
                @if node.stranded > 0.0 { dt { "Stranded" } dd { (sized(node.stranded, picture)) ", as too little CPU or memory is left" } }
                @if let Some(cause) = &node.closed { dt { "Closed" } dd { (cause) "." } }
                @if let Some(job) = node.awaited.map(|nth| &picture.queue[nth]) {
                    dt { "Reserved for" } dd { a href=(job_link(&job.namespace, &job.name)) { (job.namespace) "/" (job.name) } }
                }
                @for window in node.windows.iter().map(|&nth| &picture.windows[nth]) {
                    dt { "Set aside" }
                    dd { "By " (window.name) " from " (moment(window.start)) ", for " (if window.teams.is_empty() { "maintenance".into() } else { listed(&window.teams) }) }
                }
            }
        }
        @if !pods.is_empty() {
            div.heading { h2 { (count(pods.len(), "running pod")) } }
            (tenants(&pods, picture, query))
        }
    }
}

fn tenants(all: &[&Tenant], picture: &Picture, query: &Query) -> Markup {
    let (shown, pages) = paged(all, PODS_ON_A_PAGE, query);
    html! {
        table.card {
            thead { tr { @for heading in ["Pod", "Team", "Node", "Holds", "Standing", "Has run", "Its limit ends it"] { th scope="col" { (heading) } } } }
            tbody {
                @for it in shown {
                    tr {
                        th scope="row" { a href=(job_link(&it.namespace, it.job())) { (it.pod) } }
                        td data-label="Team" { @match &it.team { Some(name) => (team(name, picture)), None => (it.namespace) } }
                        td data-label="Node" { a href=(node_link(&it.node)) { (it.node) } }
                        td data-label="Holds" { (sized(it.size, picture)) }
                        td data-label="Standing" { (standing(it)) @if it.can_be_paused { ", saves its work" } }
                        td data-label="Has run" { (age(it.started, picture)) }
                        td data-label="Its limit ends it" { (it.limit.map_or("–".into(), moment)) }
                    }
                }
            }
        }
        (pages)
    }
}
