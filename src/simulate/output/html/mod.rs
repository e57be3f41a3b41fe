//! A comparison as one self-contained page: no scripts, and nothing to fetch.
//!
//! Charts are SVG that stretches to its box, with their words in HTML, so that they can be read at
//! any width. Every name from the input goes through maud, which escapes it.

mod answer;
mod chart;
mod outcome;
mod over_time;
mod packing;
mod parts;
mod pooling;
mod sweep;
mod waits;

use clap::ValueEnum;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{answer_text, text};
use crate::{
    human::printable,
    simulate::{Comparison, Model, Pooling, Sweep},
};

const STYLE: &str = include_str!("style.css");
const CONTENT_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

pub fn html(comparison: &Comparison, swept: Option<&Sweep>, pooled: Option<&Pooling>) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(CONTENT_POLICY);
                title { "Stowage: simulation report" }
                style { (PreEscaped(STYLE)) }
            }
            body {
                main {
                    header {
                        p.brand { "Stowage simulation" }
                        h1 { (answer_text::headline(comparison)) }
                        dl.grounds {
                            @for (heading, text) in answer_text::grounds(comparison) { dt { (heading) } dd { (text) } }
                        }
                        p.lead { (text::subject(comparison)) }
                    }
                    @if let Some(pooled) = pooled { (pooling::section(pooled)) }
                    (answer::section(comparison))
                    @if !comparison.notes.is_empty() {
                        ul.notes { @for note in &comparison.notes { li { (printable(note)) } } }
                    }
                    (outcome::headline(comparison))
                    (over_time::section(comparison))
                    (waits::section(comparison))
                    (packing::section(comparison))
                    @if let Some(swept) = swept { (sweep::section(swept)) }
                    (outcome::figures(comparison))
                    (assumptions(comparison))
                }
            }
        }
    };
    page.into_string()
}

fn assumptions(comparison: &Comparison) -> Markup {
    html! {
        section #assumptions {
            h2 { "What was assumed" }
            ul.notes {
                @if comparison.synthetic { li { "The pods, their times and their values are synthetic." } }
                @for line in text::counting(comparison) { li { (line) } }
                li {
                    "The other schedulers are models, which take pods by priority and then by arrival."
                    @for model in Model::value_variants() { " " (model) " " (model.gloss()) "." }
                }
            }
            footer { "Made by stowage " (env!("CARGO_PKG_VERSION")) }
        }
    }
}
