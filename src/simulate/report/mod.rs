//! A comparison as one self-contained page.

use maud::{DOCTYPE, html};

use super::{Comparison, Sweep, text};

pub fn html(comparison: &Comparison, _sweep: Option<&Sweep>) -> String {
    html! { (DOCTYPE) title { "Stowage" } pre { (text::comparison(comparison)) } }.into_string()
}
