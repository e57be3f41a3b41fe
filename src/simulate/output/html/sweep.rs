//! The map of value over q1 and q2.

use maud::{Markup, html};

use super::parts::share;
use crate::{
    human::figure,
    simulate::{Sweep, SweepCell},
};

pub fn section(sweep: &Sweep) -> Markup {
    let Sweep { algorithm, best, .. } = sweep;
    let rows = sweep.rows();
    let has_q2 = rows.len() < sweep.cells.len();
    let columns = rows.first().copied().filter(|_| has_q2).unwrap_or(&sweep.cells);
    html! {
        section #sweep {
            h2 { "Tuning " (algorithm) }
            p.lead {
                "The best is " (figure(best.value)) ", at q1 " (best.q1)
                @if has_q2 { " and q2 " (best.q2) }
                ". Adaptive, which needs no tuning, gets " (figure(sweep.adaptive_value))
                ". The map shows value as a percentage of the best"
                @if has_q2 { ", with q1 down and q2 across." } @else { ", for each q1." }
            }
            div.pairs.wide-first {
                div.card {
                    table.map {
                        thead { tr {
                            td {}
                            @for column in columns { th scope="col" { (format!("{:.1}", column.q2)) } }
                        } }
                        tbody {
                            @if has_q2 {
                                @for row in &rows {
                                    tr {
                                        th scope="row" { (format!("{:.1}", row[0].q1)) }
                                        @for _ in row.len()..columns.len() { td {} }
                                        @for it in *row { (cell(it, best)) }
                                    }
                                }
                            } @else {
                                tr { td {} @for it in columns { (cell(it, best)) } }
                            }
                        }
                    }
                }
                div.card {
                    h3 { "The best policy" }
                    pre { (serde_saphyr::to_string(&sweep.policy).unwrap_or_else(|it| it.to_string())) }
                }
            }
        }
    }
}

fn cell(cell: &SweepCell, best: &SweepCell) -> Markup {
    let share = share(cell.value, best.value);
    html! {
        // Squared, to spread out the cells near the best.
        td.heat.best[cell == best] style=(format!("--heat:{:.2}", share * share)) title=(figure(cell.value)) {
            (format!("{:.0}", 100.0 * share))
        }
    }
}
