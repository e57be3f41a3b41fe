//! The plan: each node's running jobs, reservations and windows on a timeline.

use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};

use super::{
    parts::{block, choices, clock, colour, moment, paged, without_nodes},
    query::{Query, job_link, node_link},
};
use crate::{
    human::{count, listed},
    picture::{NodeState, Picture, Window},
};

const NODES_ON_A_PAGE: usize = 64;
/// The share of the timeline that is past, and its number of marks.
const PAST: f64 = 0.25;
const MARKS: i32 = 8;

#[derive(Debug, Clone, Copy)]
struct Timeline {
    now: Timestamp,
    length: SignedDuration,
}

impl Timeline {
    /// From 0 to 100.
    fn at(self, time: Timestamp) -> f64 {
        let share = PAST + time.duration_since(self.now).div_duration_f64(self.length);
        (share * 1e3).round().clamp(0.0, 1e3) / 10.0
    }

    /// The style of something that lasts so long. `None` if it is out of sight.
    fn place(self, start: Timestamp, end: Option<Timestamp>) -> Option<String> {
        let (left, right) = (self.at(start), end.map_or(100.0, |it| self.at(it)));
        (left < 100.0 && right > 0.0).then(|| format!("left:{left}%;width:{:.1}%", right - left))
    }

    /// At round times.
    fn marks(self) -> impl Iterator<Item = Timestamp> {
        let step = self.length / MARKS;
        let into_step = SignedDuration::from_secs(self.now.as_second().rem_euclid(step.as_secs()));
        let marks = (-MARKS..=MARKS)
            .filter_map(move |nth| self.now.checked_add(step * nth - into_step).ok());
        marks.filter(move |&it| (3.0..97.0).contains(&self.at(it)))
    }
}

pub fn page(picture: &Picture, query: &Query) -> Markup {
    if picture.nodes.is_empty() {
        return without_nodes(picture);
    }
    let (hours, marked_as) = match query.get("span") {
        "hours" => (8, "%H:%M"),
        "week" => (8 * 24, "%a %-d"),
        _ => (24, "%H:%M"),
    };
    let timeline = Timeline { now: picture.now, length: SignedDuration::from_hours(hours) };
    let mut nodes: Vec<&NodeState> = picture.nodes.iter().collect();
    if nodes.len() > NODES_ON_A_PAGE {
        nodes.sort_by_key(|it| it.awaited.is_none() && it.windows.is_empty());
    }
    let (shown, pages) = paged(&nodes, NODES_ON_A_PAGE, query);
    html! {
        div.heading {
            h1 { "Plan" }
            (choices("Time shown", "span", &[("", "A day"), ("hours", "8 hours"), ("week", "8 days")], query))
        }
        div.legend { p {
            span { i.swatch.foreign {} "running, up to its time limit" }
            span { i.swatch.foreign.endless {} "no limit on its pod" }
            span { i.swatch.foreign.expected {} "reserved for a job, from its likely start" }
            span { i.swatch.reserved {} "NodeReservation" }
        } }
        section.card.timeline style={ "--now:" (100.0 * PAST) "%" } {
            div.axis aria-hidden="true" { span {} div {
                @for mark in timeline.marks() { span style={ "left:" (timeline.at(mark)) "%" } { (clock(mark, marked_as)) } }
            } }
            ul { @for node in shown { (lane(node, timeline, picture)) } }
        }
        (pages)
        div.heading { h2 { (count(picture.windows.len(), "reservation")) } }
        @if !picture.windows.is_empty() { (windows(&picture.windows)) }
    }
}

fn lane(node: &NodeState, timeline: Timeline, picture: &Picture) -> Markup {
    let mut taken = 0.0;
    let runs = picture.tenants_of(node).filter_map(|tenant| {
        let limit = tenant.limit.filter(|&it| it > picture.now);
        let place =
            timeline.place(tenant.started, limit.or(Some(picture.now + timeline.length / 6)))?;
        let (top, height) = (taken, 100.0 * tenant.size / node.capacity);
        taken += height;
        let fade = if limit.is_none() { ";mask:var(--fade)" } else { "" };
        let name = html! { @if height >= 50.0 { span { (tenant.job()) } } };
        Some(block(
            tenant,
            &format!("{place};top:{top:.1}%;height:{height:.1}%{fade}"),
            picture,
            &name,
        ))
    });
    let runs: Vec<Markup> = runs.collect();
    let awaited = node.awaited.map(|nth| &picture.queue[nth]).and_then(|job| {
        let start =
            job.expected_start.and_then(|it| it.likely).unwrap_or(picture.now).max(picture.now);
        Some((job, timeline.place(start, start.checked_add(timeline.length / 6).ok())?))
    });
    let label = format!(
        "{} and {}",
        count(node.tenants.len(), "running pod"),
        count(node.windows.len() + usize::from(node.awaited.is_some()), "reservation")
    );
    html! {
        li {
            a.name href=(node_link(&node.node.name)) title=(node.node.name) { (node.node.name) }
            div.lane role="img" aria-label=(label) {
                @for run in runs { (run) }
                @for window in node.windows.iter().map(|&nth| &picture.windows[nth]) {
                    @if let Some(place) = timeline.place(window.start, window.end) {
                        i.reserved style=(place) title=(window.name) { span { (window.name) } }
                    }
                }
                @if let Some((job, place)) = awaited {
                    a.expected.(colour(Some(&job.team), picture)) href=(job_link(&job.namespace, &job.name)) style=(place) title=(job.name) tabindex="-1" {
                        span { (job.name) }
                    }
                }
            }
        }
    }
}

fn windows(windows: &[Window]) -> Markup {
    html! {
        table.card {
            thead { tr { @for heading in ["Name", "For", "From", "Until", "Nodes", "Will it hold?"] { th scope="col" { (heading) } } } }
            tbody {
                @for it in windows {
                    tr {
                        th scope="row" { (it.name) }
                        td data-label="For" { @if it.teams.is_empty() { "maintenance" } @else { (listed(&it.teams)) } }
                        td data-label="From" { (moment(it.start)) }
                        td data-label="Until" { (it.end.map_or("it is deleted".into(), moment)) }
                        td data-label="Nodes" { (it.nodes.len()) }
                        td data-label="Will it hold?" { span {
                            @if let Some((holds, why)) = &it.holds {
                                span.reason.near[*holds].stuck[!holds] { (if *holds { "Yes" } else { "No" }) } " " (why)
                            } @else { "–" }
                        } }
                    }
                }
            }
        }
    }
}
