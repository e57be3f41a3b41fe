//! A line chart over time, with a line for each run.

use maud::{Markup, html};

use super::parts::{coloured, share};
use crate::{
    human::{fine_percent, span},
    simulate::{Comparison, Sample},
};

/// Both sides of the drawing, before it is stretched.
const SIDE: f64 = 1000.0;
/// Hovering shows the figures of every so many samples.
const SAMPLES_PER_TIP: usize = 4;

pub struct Chart<'a> {
    pub title: &'a str,
    pub read: &'a dyn Fn(&Sample) -> f64,
    pub label: fn(f64) -> String,
    /// The axis reaches at least this far.
    pub least_top: f64,
}

impl Chart<'_> {
    pub fn draw(&self, comparison: &Comparison) -> Markup {
        let samples = comparison.runs.iter().flat_map(|run| &run.timeline);
        let most = samples.map(self.read).fold(0.0, f64::max);
        if most <= 0.0 {
            return html! { figure.card { figcaption { (self.title) } p.lead { "None, whenever it was sampled." } } };
        }
        let levels = levels(most.max(self.least_top));
        let top = levels.last().copied().unwrap_or(1.0);
        let percent = |part, whole| fine_percent(share(part, whole));
        html! {
            figure.card {
                figcaption { (self.title) }
                div.plot {
                    @for &level in &levels {
                        div.level style={ "bottom:" (percent(level, top)) } { span { ((self.label)(level)) } }
                    }
                    @for moment in moments(comparison.seconds) {
                        span.moment style={ "left:" (percent(moment, comparison.seconds)) } { (span(moment)) }
                    }
                    svg viewBox={ "0 0 " (SIDE) " " (SIDE) } preserveAspectRatio="none" role="img" aria-label=(self.title) {
                        // Stowage's line is drawn last, to lie on top.
                        @for (class, run) in coloured(comparison).rev() {
                            polyline class=(class) points=(self.points(&run.timeline, top)) {}
                        }
                        (self.tips(comparison))
                    }
                }
            }
        }
    }

    fn points(&self, samples: &[Sample], top: f64) -> String {
        let point = |(nth, sample)| {
            let height = share((self.read)(sample), top);
            format!("{:.0},{:.0}", across(nth, samples.len()), SIDE * (1.0 - height))
        };
        samples.iter().enumerate().map(point).collect::<Vec<_>>().join(" ")
    }

    fn tips(&self, comparison: &Comparison) -> Markup {
        let samples = &comparison.stowage().timeline;
        let width = across(SAMPLES_PER_TIP, samples.len());
        html! {
            @for nth in (SAMPLES_PER_TIP / 2..samples.len()).step_by(SAMPLES_PER_TIP) {
                rect.tip x=(format!("{:.0}", across(nth, samples.len()) - width / 2.0)) width=(width.ceil()) height=(SIDE) {
                    title {
                        "After " (span(samples[nth].seconds))
                        @for run in &comparison.runs {
                            "\n" (run.name) ": " ((self.label)((self.read)(&run.timeline[nth])))
                        }
                    }
                }
            }
        }
    }
}

fn across(nth: usize, samples: usize) -> f64 {
    SIDE * share(nth as f64, samples.saturating_sub(1) as f64)
}

/// Round numbers from zero to the first that reaches `most`, in five steps or fewer.
fn levels(most: f64) -> Vec<f64> {
    let most = if most.is_normal() { most } else { 1.0 };
    let power = 10_f64.powf((most / 5.0).log10().floor());
    let step = [1.0, 2.0, 5.0].map(|it| it * power).into_iter().find(|step| 5.0 * step >= most);
    let step = step.unwrap_or(10.0 * power);
    (0..=(most / step - 1e-9).ceil() as u8).map(|nth| f64::from(nth) * step).collect()
}

/// Round times from zero up to `seconds`, in four steps or fewer.
fn moments(seconds: f64) -> Vec<f64> {
    let minutes = [1.0, 2.0, 5.0, 10.0, 15.0, 30.0];
    let hours = [1.0, 2.0, 3.0, 6.0, 12.0];
    let mut steps =
        (minutes.into_iter()).chain(minutes.map(|it| it * 60.0)).chain(hours.map(|it| it * 3600.0));
    let days = || (seconds / 4.0 / 86_400.0).round().max(1.0) * 86_400.0;
    let step = steps.find(|step| 4.5 * step >= seconds).unwrap_or_else(days);
    (0..=(seconds / step + 0.01) as u8).map(|nth| f64::from(nth) * step).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_have_a_few_round_marks() {
        assert_eq!(levels(730.0), [0.0, 200.0, 400.0, 600.0, 800.0]);
        assert_eq!(levels(5.0), [0.0, 1.0, 2.0, 3.0, 4.0, 5.0]);
        assert_eq!(levels(0.0).last(), Some(&1.0));
        assert_eq!(moments(172_790.0), [0.0, 43_200.0, 86_400.0, 129_600.0, 172_800.0]);
        assert_eq!(moments(0.0), [0.0]);
    }
}
