//! Paired measurements, reported as medians with their range.

use std::fmt;

pub struct Comparison {
    title: String,
    names: [&'static str; 2],
    pairs: Vec<[f64; 2]>,
}

impl Comparison {
    pub fn new(title: String, baseline: &'static str, subject: &'static str) -> Self {
        Self { title, names: [baseline, subject], pairs: Vec::new() }
    }

    pub fn record(&mut self, baseline: f64, subject: f64) {
        self.pairs.push([baseline, subject]);
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{}: median (range) of {}", self.title, self.pairs.len())?;
        let mut line = |name: &str, figure: fn(&[f64; 2]) -> f64| {
            let figures: Vec<_> = self.pairs.iter().map(figure).collect();
            writeln!(f, "  {name:<16}{}", spread(&figures))
        };
        line(self.names[0], |pair| pair[0])?;
        line(self.names[1], |pair| pair[1])?;
        if self.pairs.iter().all(|pair| pair[0] > 0.0) {
            line("ratio", |pair| pair[1] / pair[0])?;
        }
        Ok(())
    }
}

/// The median, and the range.
pub fn spread(figures: &[f64]) -> String {
    let [least, median, most] = [0.0, 0.5, 1.0].map(|share| quantile(figures, share));
    format!("{median:9.2}  ({least:.2} to {most:.2})")
}

/// Interpolates between the two nearest ranks.
pub fn quantile(figures: &[f64], share: f64) -> f64 {
    let mut sorted = figures.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}
