//! Who waits less and who waits more, with the range of each change.

use maud::{Markup, html};

use super::parts::share;
use crate::{
    human::fine_percent,
    simulate::{
        Comparison,
        measure::{
            answer::Finding,
            resampling::{Change, Direction},
        },
        output::answer_text::{group_cells, group_headings, method},
    },
};

pub fn section(comparison: &Comparison) -> Markup {
    let answer = &comparison.answer;
    if answer.finding == Finding::NothingStarts {
        return html! {};
    }
    let reach = answer
        .groups
        .iter()
        .flat_map(|it| it.wait_seconds.range)
        .fold(0.0, |most: f64, it| most.max(it.abs()));
    html! {
        section #answer {
            div.card {
                table.changes {
                    thead { tr {
                        @for heading in group_headings(answer) { th scope="col" { (heading) } }
                        th scope="col" { "sooner · later" }
                    } }
                    tbody {
                        @for group in &answer.groups {
                            @let [name, cells @ ..] = group_cells(answer, group);
                            tr class=(class(&group.wait_seconds, answer.is_inconclusive())) {
                                th scope="row" { (name) }
                                @for cell in cells { td { (cell) } }
                                td { (range(&group.wait_seconds, reach)) }
                            }
                        }
                    }
                }
                p.method { (method(answer)) }
            }
        }
    }
}

fn class(change: &Change, is_inconclusive: bool) -> &'static str {
    match change.direction {
        Direction::Down if !is_inconclusive => "ours",
        Direction::Up if !is_inconclusive => "tuned",
        _ => "bound",
    }
}

/// No change is in the middle, and `reach` at either end.
fn range(change: &Change, reach: f64) -> Markup {
    let place = |seconds: f64| if reach > 0.0 { share(seconds + reach, 2.0 * reach) } else { 0.5 };
    let [least, most] = change.range.map(place);
    html! {
        span.range {
            i style={ "left:" (fine_percent(least)) ";width:" (fine_percent(most - least)) } {}
            b style={ "left:" (fine_percent(place(change.difference()))) } {}
        }
    }
}
