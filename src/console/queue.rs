//! The queue: every waiting job in turn, with why it waits.

use maud::{Markup, html};

use super::{
    parts::{age, empty, paged, sized, team},
    query::{Query, job_link, node_link},
};
use crate::{
    human::{count, whole},
    picture::{Picture, WaitingJob},
};

const JOBS_ON_A_PAGE: usize = 100;

pub fn page(picture: &Picture, query: &Query) -> Markup {
    let (search, team) = (query.get("q").to_lowercase(), query.get("team"));
    let is_found = |job: &&WaitingJob| {
        let words =
            [&job.namespace, &job.name, &job.team].into_iter().chain(&job.pods).chain(&job.jobs);
        let text = words
            .map(String::as_str)
            .chain([job.reason])
            .collect::<Vec<_>>()
            .join("/")
            .to_lowercase();
        (team.is_empty() || job.team == team)
            && search.split_whitespace().all(|word| text.contains(word))
    };
    let jobs: Vec<&WaitingJob> = picture.queue.iter().filter(is_found).collect();
    let (shown, pages) = paged(&jobs, JOBS_ON_A_PAGE, query);
    html! {
        div.heading {
            h1 {
                @if jobs.len() < picture.queue.len() { (whole(jobs.len())) " of " }
                (count(picture.queue.len(), "waiting job"))
                @if !team.is_empty() { " " a.tag href=(query.with("team", "")) title="Show every team" { (team) " ×" } }
            }
            form role="search" action="/queue" {
                input #search type="search" name="q" value=(query.get("q")) aria-label="Search the queue" placeholder="Job, pod, team or reason" autocomplete="off";
                @if !team.is_empty() { input type="hidden" name="team" value=(team); }
            }
        }
        @if picture.queue.is_empty() {
            (empty("No job waits", "A pod that names Stowage's scheduler is listed here until it has a node."))
        } @else if jobs.is_empty() {
            (empty("No waiting job matches", "A job that has started is on its node's page."))
        } @else {
            (table(shown.iter().copied(), picture))
        }
        (pages)
    }
}

pub fn table<'a>(jobs: impl Iterator<Item = &'a WaitingJob>, picture: &Picture) -> Markup {
    html! {
        table.card.jobs {
            thead { tr {
                @for heading in ["Place", "Job", "Team", "Asks for", "Waited", "Reason", "In its way", "Should start"] { th scope="col" { (heading) } }
            } }
            tbody { @for job in jobs { (row(job, picture)) } }
        }
    }
}

fn row(job: &WaitingJob, picture: &Picture) -> Markup {
    html! {
        tr {
            td.place data-label="Place" { (job.place.map_or("–".into(), whole)) }
            th scope="row" {
                a href=(job_link(&job.namespace, &job.name)) { (job.name) }
                @if job.is_bumped() { " " span.tag { "bumped" } }
                @if job.namespace != job.team { small { (job.namespace) } }
            }
            td data-label="Team" { (team(&job.team, picture)) }
            td data-label="Asks for" { span { (sized(job.size, picture)) @if job.pods.len() > 1 { span.quiet { " in " (count(job.pods.len(), "pod")) } } } }
            td data-label="Waited" { (age(job.created, picture)) }
            td data-label="Reason" { (reason(job)) }
            td data-label="In its way" { span { (obstacle(job, picture)) } }
            td data-label="Should start" { span { (start(job, picture)) } }
        }
    }
}

pub fn reason(job: &WaitingJob) -> Markup {
    let is_near = !job.nodes.is_empty();
    html! { span.reason.near[is_near].stuck[!is_near && job.expected_start.is_none()] title=(job.summary) { (job.reason) } }
}

fn obstacle(job: &WaitingJob, picture: &Picture) -> Markup {
    let nodes = picture.nodes_in_the_way(job);
    let pods: usize = nodes.iter().map(|it| it.tenants.len()).sum();
    html! {
        @if let Some(cause) = job.cause.as_ref().or(job.intervention.as_ref().and_then(|it| it.reason.as_ref()).filter(|_| !job.is_bumped())) {
            (cause)
        } @else if let Some(first) = nodes.first().filter(|_| pods > 0) {
            (count(pods, "pod")) " on " a href=(node_link(&first.node.name)) { (first.node.name) }
            @if nodes.len() > 1 { " and " (whole(nodes.len() - 1)) " more" }
        } @else {
            span.quiet { (job.summary) }
        }
    }
}

fn start(job: &WaitingJob, picture: &Picture) -> Markup {
    html! {
        @match job.expected_start {
            Some(start) => (start.briefly(picture.now)),
            None => span.quiet { "cannot tell" },
        }
    }
}
