//! What each scheduler achieved: the headline, and the table of all figures.

use maud::{Markup, html};

use super::parts::{bar, coloured};
use crate::{
    human::{count, figure, fine_percent, printable, short_span, tenths},
    simulate::{Basis, Comparison, Run, output::text::gains_and_costs},
};

pub fn headline(comparison: &Comparison) -> Markup {
    let values = comparison.runs.iter().chain(&comparison.backfill).map(|run| run.value);
    let most = values.chain(comparison.lp_bound).fold(0.0, f64::max);
    let rival = comparison.baseline().value;
    let row = |class: &str, name: &str, value: f64, evictions: usize| {
        html! {
            li class=(class) {
                span.name { (name) @if evictions > 0 { " " small { (count(evictions, "eviction")) } } }
                b { (figure(value)) }
                span.change { (change(value, rival)) }
                (bar(value, most))
            }
        }
    };
    html! {
        section #verdict .pairs {
            div.card {
                h3 { (measure(comparison.basis)) }
                ul.ranking {
                    @for (class, run) in coloured(comparison) {
                        (row(class, run.name, run.value, run.evictions))
                    }
                    @if let Some(run) = &comparison.backfill { (row("bound", run.name, run.value, run.evictions)) }
                    @if let Some(bound) = comparison.lp_bound {
                        (row("bound", "LP bound, which none can pass", bound, 0))
                    }
                }
            }
            @if let lines @ [_, ..] = &gains_and_costs(comparison)[..] {
                div.card {
                    h3 { "Compared with " (comparison.answer.baseline) }
                    ul.notes { @for line in lines { li { (line) } } }
                }
            }
        }
    }
}

pub fn figures(comparison: &Comparison) -> Markup {
    let row = |label: &str, cell: &dyn Fn(&Run) -> String| {
        html! {
            tr {
                th scope="row" { (printable(label)) }
                @for run in &comparison.runs { td { (cell(run)) } }
            }
        }
    };
    let when = match comparison.basis {
        Basis::ValuePlaced => "at the end",
        Basis::ValueHours => "on average",
    };
    html! {
        section #figures {
            h2 { "All figures" }
            div.card {
                table.figures {
                    thead { tr {
                        td {}
                        @for (class, run) in coloured(comparison) {
                            th class=(class) scope="col" { (run.name) }
                        }
                    } }
                    tbody {
                        (row(measure(comparison.basis), &|run| figure(run.value)))
                        (row("Pods started", &|run| figure(run.started as f64)))
                        (row("Mean wait of a pod", &|run| short_span(run.waits.mean_seconds)))
                        (row("95th percentile of a pod's wait", &|run| short_span(run.waits.p95_seconds)))
                        (row("Evictions", &|run| figure(run.evictions as f64)))
                        (row("Value × hours lost to evictions", &|run| figure(run.lost_work)))
                        @for name in comparison.capacity.keys() {
                            (row(&format!("{name} in use {when}"), &|run| fine_percent(run.used[name])))
                        }
                        @for name in comparison.stowage().stranded.keys() {
                            (row(&format!("{name} stranded {when}"), &|run| tenths(run.stranded[name])))
                        }
                    }
                }
            }
        }
    }
}

fn measure(basis: Basis) -> &'static str {
    match basis {
        Basis::ValuePlaced => "Value placed, per hour",
        Basis::ValueHours => "Value × hours run",
    }
}

/// Empty where there is none to speak of.
fn change(value: f64, rival: f64) -> String {
    match 100.0 * (value / rival - 1.0) {
        _ if rival <= 0.0 => String::new(),
        gain @ 0.05.. => format!("+{gain:.1}%"),
        loss @ ..=-0.05 => format!("−{:.1}%", -loss),
        _ => String::new(),
    }
}
