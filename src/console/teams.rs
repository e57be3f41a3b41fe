//! The teams: what each is owed, uses, borrows and lends, and its use day by day.

use maud::{Markup, html};

use super::{
    parts::{age, colour, empty, paged, sized, team},
    query::Query,
};
use crate::{
    human::{count, figure},
    picture::{Day, Picture, Sight, Source, Team},
};

const TEAMS_ON_A_PAGE: usize = 64;
/// Room is left for this many days, so that a short history has bars of the usual width.
const FEWEST_DAYS: usize = 14;

pub fn page(picture: &Picture, query: &Query) -> Markup {
    if picture.teams.is_empty() {
        return empty(
            "No team uses the pool",
            "A team shows here once it has a pod, a guarantee or a limit.",
        );
    }
    let longest =
        picture.teams.iter().map(|it| it.used.max(it.guarantee.unwrap_or(0.0))).fold(1.0, f64::max);
    let (shown, pages) = paged(&picture.teams, TEAMS_ON_A_PAGE, query);
    html! {
        div.heading { h1 { (count(picture.teams.len(), "team")) span.quiet { ", in " (picture.unit.noun()) "s" } } }
        table.card.teams {
            thead { tr {
                @for heading in ["Team", "Use against its guarantee", "Guarantee", "In use", "Borrowed", "Lent or idle", "Limit", "Waiting", "Longest wait"] { th scope="col" { (heading) } }
            } }
            tbody { @for it in shown { (row(it, longest, picture)) } }
        }
        (pages)
        div.heading { h2 { "Use over time" span.quiet { ", as each day's mean by UTC" } } }
        @match picture.gap(Source::Usage) {
            Some(Sight::Forbidden(_)) => (empty("You may not see past use", "That takes the right to list UsageRecords.")),
            _ if picture.history.is_empty() => (empty("No use is recorded yet", "Stowage counts the use of accelerators while it runs.")),
            _ => (history(picture)),
        }
    }
}

fn row(it: &Team, longest: f64, picture: &Picture) -> Markup {
    let (own, colour) = (it.used - it.borrowed, colour(Some(&it.name), picture));
    let width = |size: f64| format!("width:{:.1}%", 100.0 * size / longest);
    let optional = |size: Option<f64>| size.map_or("–".into(), figure);
    html! {
        tr {
            th scope="row" { (team(&it.name, picture)) }
            td.gauge { div aria-hidden="true" {
                @if let Some(guarantee) = it.guarantee { b style=(width(guarantee)) {} }
                i.block.(colour) style=(width(own)) {}
                i.block.borrowed.(colour) style=(width(it.borrowed)) {}
            } }
            td data-label="Guarantee" { (optional(it.guarantee)) }
            td data-label="In use" { (figure(it.used)) }
            td data-label="Borrowed" { (figure(it.borrowed)) }
            td data-label="Lent or idle" { (optional(it.guarantee.map(|guarantee| (guarantee - own).max(0.0)))) }
            td data-label="Limit" { (optional(it.limit)) }
            td data-label="Waiting" { span {
                @if it.waiting_jobs == 0 { "–" } @else { (count(it.waiting_jobs, "job")) span.quiet { ", " (sized(it.waiting_size, picture)) } }
            } }
            td data-label="Longest wait" { (it.waits_since.map_or("–".into(), |since| age(since, picture))) }
        }
    }
}

fn history(picture: &Picture) -> Markup {
    let top = picture.history.iter().map(|it| it.capacity).fold(1.0, f64::max);
    let height =
        |size: f64, of: f64| format!("height:{:.1}%", 100.0 * size / of.max(f64::MIN_POSITIVE));
    let label = |day: &Day| {
        let used = day.by_team.values().sum::<f64>().round();
        format!("{}: {} of {}", day.date, figure(used), sized(day.capacity.round(), picture))
    };
    html! {
        section.card {
            p.quiet { "The full height is " (sized(top.round(), picture)) "." }
            ol.history style={ "--days:" (picture.history.len().max(FEWEST_DAYS)) } {
                @for day in &picture.history {
                    li {
                        div role="img" aria-label=(label(day)) title=(label(day)) style=(height(day.capacity, top)) {
                            // A sliver would not show, and hundreds of teams would make thousands.
                            @for (name, &size) in day.by_team.iter().filter(|(_, size)| **size >= top / 1e3) {
                                i.block.(colour(Some(name), picture)) style=(height(size, day.capacity)) title={ (name) ": " (format!("{size:.1}")) } {}
                            }
                        }
                        span { (day.date.get(5..).unwrap_or_default()) }
                    }
                }
            }
        }
    }
}
