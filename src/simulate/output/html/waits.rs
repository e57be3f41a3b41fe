//! Who waits, by priority, by size, in a gang or alone, and by team.

use maud::{Markup, html};

use super::parts::{bar, coloured, share, short_name};
use crate::{
    human::{count, figure, percent, printable, short_span},
    simulate::{Comparison, Run, Team, Waits, output::text::job_rows},
};

type Groups = fn(&Run) -> &[Waits];

pub fn section(comparison: &Comparison) -> Markup {
    let groupings: [Groups; 3] =
        [|run| &run.waits_by_priority, |run| &run.waits_by_size, |run| &run.waits_by_job];
    let [by_priority, by_size, by_job] = groupings;
    let all = comparison.runs.iter().flat_map(|run| groupings.into_iter().flat_map(|of| of(run)));
    let longest = all.map(|it| it.mean_seconds).fold(0.0, f64::max);
    let resource = printable(&comparison.main_resource);
    html! {
        section #waits {
            h2 { "Who waits" }
            p.lead {
                @if longest > 0.0 {
                    "Bars show the mean wait. A pod that never starts waits until it gives up, or "
                    "until the time measured is over."
                } @else {
                    "No pod waits, so bars show the share that starts."
                }
            }
            div.pairs {
                (table(comparison, "By priority", by_priority, &|it| format!("Priority {it}"), longest))
                (table(comparison, "By size", by_size, &|it| format!("{it} {resource}"), longest))
                @if !comparison.stowage().waits_by_job.is_empty() {
                    (table(comparison, "By job", by_job, &|it| format!("Pods {it}"), longest))
                }
                @if !comparison.stowage().teams.is_empty() { (teams(comparison)) }
                (whole_jobs(comparison))
            }
        }
    }
}

fn teams(comparison: &Comparison) -> Markup {
    html! {
        div.card #teams {
            table.waits {
                thead { tr {
                    th scope="col" colspan="2" { "By team, with bars for the share of use" }
                    @for heading in ["share", "mean", "p95"] { th scope="col" { (heading) } }
                } }
                @for nth in comparison.main_teams() {
                    @let Team { name, weight, .. } = &comparison.stowage().teams[nth];
                    tbody {
                        tr { th scope="rowgroup" colspan="5" {
                            (printable(name)) " " small { "weight " (figure(*weight)) }
                        } }
                        @for (class, run) in coloured(comparison) {
                            @let Team { share_of_use, waits, .. } = &run.teams[nth];
                            tr class=(class) {
                                th scope="row" title=(run.name) { (short_name(run)) }
                                td { (bar(*share_of_use, 1.0)) }
                                td { (percent(*share_of_use)) }
                                td { (short_span(waits.mean_seconds)) }
                                td { (short_span(waits.p95_seconds)) }
                            }
                        }
                    }
                }
            }
        }
    }
}

fn whole_jobs(comparison: &Comparison) -> Markup {
    html! {
        div.card.wide {
            table.figures {
                thead { tr {
                    th scope="col" { "Wait of a whole job" }
                    @for (waits, class) in comparison.job_waits.iter().zip(["ours", "installed", "tuned", "bound", "bound", "bound"]) {
                        th class=(class) scope="col" { (waits.name) }
                    }
                } }
                tbody {
                    @for (label, cells) in job_rows(comparison) {
                        tr { th scope="row" { (label) } @for cell in cells { td { (cell) } } }
                    }
                }
            }
        }
    }
}

fn table(
    comparison: &Comparison,
    title: &str,
    groups: Groups,
    name: &dyn Fn(&str) -> String,
    longest: f64,
) -> Markup {
    html! {
        div.card {
            table.waits {
                thead { tr {
                    th scope="col" colspan="2" { (title) }
                    @for heading in ["mean", "p95", "started"] { th scope="col" { (heading) } }
                } }
                @for (nth, group) in groups(comparison.stowage()).iter().enumerate() {
                    tbody {
                        tr { th scope="rowgroup" colspan="5" {
                            (name(&group.group)) " " small { (count(group.pods, "pod")) }
                        } }
                        @for (class, run) in coloured(comparison) {
                            @let waits = &groups(run)[nth];
                            @let started = share(waits.started as f64, waits.pods as f64);
                            tr class=(class) {
                                th scope="row" title=(run.name) { (short_name(run)) }
                                td { @if longest > 0.0 { (bar(waits.mean_seconds, longest)) } @else { (bar(started, 1.0)) } }
                                td { (short_span(waits.mean_seconds)) }
                                td { (short_span(waits.p95_seconds)) }
                                td { (percent(started)) }
                            }
                        }
                    }
                }
            }
        }
    }
}
