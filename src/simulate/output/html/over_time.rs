//! Value, queue and use of resources as time passes.

use maud::{Markup, html};

use super::{
    chart::Chart,
    parts::{charted, coloured},
};
use crate::{
    engine::is_extended,
    human::{figure, percent, printable},
    simulate::{Comparison, Sample},
};

pub fn section(comparison: &Comparison) -> Markup {
    // Where all happens at one instant there is nothing to draw.
    if comparison.seconds <= 0.0 {
        return html! {};
    }
    let chart = |title: &str, read: &dyn Fn(&Sample) -> f64, label, least_top| {
        Chart { title: &printable(title), read, label, least_top }.draw(comparison)
    };
    let resources = charted(comparison);
    html! {
        section #over-time {
            h2 { "Over time" }
            p.legend {
                @for (class, run) in coloured(comparison) {
                    label class=(class) { input type="checkbox" checked; (run.name) }
                }
            }
            div.pairs {
                (chart("Value running, per hour", &|it| it.value_per_hour, figure, 0.0))
                (chart("Pods waiting", &|it| it.waiting as f64, figure, 5.0))
                @for &(nth, name) in &resources {
                    (chart(&format!("{name} in use"), &|it| it.used[nth], percent, 1.0))
                    @if is_extended(name) {
                        @let title = format!("{name} stranded for want of CPU or memory");
                        (chart(&title, &|it| it.stranded[nth], figure, 5.0))
                    }
                }
            }
        }
    }
}
