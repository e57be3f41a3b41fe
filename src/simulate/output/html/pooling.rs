//! Each team's wait apart and together.

use maud::{Markup, html};

use crate::simulate::{Pooling, output::pooling_text};

pub fn section(pooling: &Pooling) -> Markup {
    html! {
        section #pooling {
            h2 { "Apart and together" }
            p.lead { (pooling_text::findings(pooling).join(" ")) }
            div.pairs.wide-first {
                div.card {
                    table.figures {
                        thead { tr { @for heading in pooling_text::headings(pooling) { th scope="col" { (heading) } } } }
                        tbody {
                            @for [team, cells @ ..] in pooling_text::rows(pooling) {
                                tr { th scope="row" { (team) } @for cell in cells { td { (cell) } } }
                            }
                        }
                    }
                }
                div.card {
                    h3 { "The policy" }
                    pre { (serde_saphyr::to_string(&pooling.policy).unwrap_or_else(|it| it.to_string())) }
                }
            }
            ul.notes {
                @for line in pooling_text::method(pooling) { li { (line) } }
                li { "The rest of this page is about the pooled nodes." }
            }
        }
    }
}
