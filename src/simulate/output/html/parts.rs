//! What the sections of the report share.

use maud::{Markup, html};

use crate::{
    human::fine_percent,
    simulate::{Comparison, Run},
};

/// Charts are drawn for no more resources than this. The table has them all.
const RESOURCES_CHARTED: usize = 4;

/// Each run with the class that gives it its colour.
pub fn coloured(comparison: &Comparison) -> impl DoubleEndedIterator<Item = (&'static str, &Run)> {
    ["ours", "installed", "tuned", "preempting"].into_iter().zip(&comparison.runs)
}

/// The end of a run's name, for where room is short.
pub fn short_name(run: &Run) -> &str {
    run.name.trim_start_matches("kube-scheduler ")
}

/// The main resource first, each with its place in lists of amounts.
pub fn charted(comparison: &Comparison) -> Vec<(usize, &str)> {
    let mut resources: Vec<_> =
        comparison.capacity.keys().map(String::as_str).enumerate().collect();
    resources.sort_by_key(|&(_, name)| name != comparison.main_resource);
    resources.truncate(RESOURCES_CHARTED);
    resources
}

/// `part` as a share of `whole`, from 0 to 1 whatever they are.
pub fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { (part / whole).clamp(0.0, 1.0) } else { 0.0 }
}

pub fn bar(part: f64, whole: f64) -> Markup {
    html! { span.bar { i style={ "width:" (fine_percent(share(part, whole))) } {} } }
}
