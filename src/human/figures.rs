//! Numbers as people read them: rounded, and in a fitting unit.

use jiff::Timestamp;

use crate::engine::{is_bytes, unit_of};

/// Four significant digits, or all of a larger whole part: `0.032`, `1.235`, `12,346`.
pub fn figure(number: f64) -> String {
    let size = number.abs();
    if size != 0.0 && !(1e-6..1e15).contains(&size) {
        return format!("{number:.2e}");
    }
    if size < 999.95 {
        // Adding zero turns -0 into 0.
        return (format!("{number:.3e}").parse().unwrap_or(number) + 0.0).to_string();
    }
    let mut text = format!("{number:.0}");
    let first_digit = usize::from(number < 0.0);
    for place in (first_digit + 1..=text.len() - 3).rev().step_by(3) {
        text.insert(place, ',');
    }
    text
}

/// A share, which is called none or all only if it is.
pub fn percent(share: f64) -> String {
    match share * 100.0 {
        low if low > 0.0 && low < 1.0 => "<1%".into(),
        high if high > 99.0 && high < 100.0 => ">99%".into(),
        other => format!("{other:.0}%"),
    }
}

/// A share to a tenth of a percent, for comparing runs that are close.
pub fn fine_percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// A length of time in its two largest units: `0.4s`, `45s`, `12m 5s`, `3d 4h`.
pub fn span(seconds: f64) -> String {
    const UNITS: [(u64, char); 4] = [(86_400, 'd'), (3600, 'h'), (60, 'm'), (1, 's')];
    if seconds < 10.0 {
        return format!("{}s", (seconds.max(0.0) * 10.0).round() / 10.0);
    }
    let mut left = seconds.round() as u64;
    let counts = UNITS.map(|(length, unit)| {
        let count = left / length;
        left %= length;
        (count, unit)
    });
    let largest = counts.iter().skip_while(|(count, _)| *count == 0).take(2);
    let parts =
        largest.filter(|(count, _)| *count > 0).map(|(count, unit)| format!("{count}{unit}"));
    parts.collect::<Vec<_>>().join(" ")
}

/// `12m ago` or `in 48m`.
pub fn relative(moment: Timestamp, now: Timestamp) -> String {
    match moment.as_second() - now.as_second() {
        ahead @ 1.. => format!("in {}", span(ahead as f64)),
        behind => format!("{} ago", span(behind.unsigned_abs() as f64)),
    }
}

/// A length of time in one unit, to suit a narrow column: `45s`, `2.5m`, `12m`, `3.2d`.
pub fn short_span(seconds: f64) -> String {
    match seconds {
        172_800.0.. => format!("{:.1}d", seconds / 86_400.0),
        5_400.0.. => format!("{:.1}h", seconds / 3_600.0),
        600.0.. => format!("{:.0}m", seconds / 60.0),
        90.0.. => format!("{:.1}m", seconds / 60.0),
        _ => format!("{seconds:.0}s"),
    }
}

/// An amount of a resource in cores, bytes or units: `1.5`, `251.6Gi`, `8`.
pub fn amount(resource: &str, amount: u64) -> String {
    let binary = [(50, "Pi"), (40, "Ti"), (30, "Gi"), (20, "Mi"), (10, "Ki")];
    match binary.into_iter().find(|&(bits, _)| amount >> bits > 0) {
        _ if !is_bytes(resource) => figure(amount as f64 / unit_of(resource)),
        Some((bits, suffix)) => figure(amount as f64 / (1_u64 << bits) as f64) + suffix,
        None => amount.to_string(),
    }
}

/// `7`, `1,200`.
pub fn whole(number: impl TryInto<u64>) -> String {
    figure(number.try_into().unwrap_or(0) as f64)
}

/// A mean of counts: `0.0`, `5.1`, `1,200`.
pub fn tenths(number: f64) -> String {
    if number < 999.95 { format!("{number:.1}") } else { figure(number) }
}

/// `1 node`, `1,200 nodes`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(0) {
        1 => format!("1 {noun}"),
        number => format!("{} {noun}s", whole(number)),
    }
}

/// `a`, `a and b`, `a, b and c`.
pub fn listed(items: &[impl AsRef<str>]) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        Some((last, first @ [_, ..])) => format!("{} and {last}", first.join(", ")),
        _ => items.concat(),
    }
}

/// A note such as `Pods that never end: 1,200.` for each count but those of zero.
pub fn tallies<'a>(
    counts: impl IntoIterator<Item = (&'a str, usize)>,
) -> impl Iterator<Item = String> {
    let counts = counts.into_iter().filter(|&(_, count)| count > 0);
    counts.map(|(what, count)| format!("{what}: {}.", whole(count)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_four_digits_and_group_thousands() {
        let numbers = [-0.0, 0.032, 1.23456, 999.96, -123_456.7, 1_234_567.0, 1e30];
        let texts = ["0", "0.032", "1.235", "1,000", "-123,457", "1,234,567", "1.00e30"];
        assert_eq!(numbers.map(figure), texts);
    }

    #[test]
    fn rounding_never_makes_a_share_none_or_all() {
        assert_eq!(
            [0.0, 0.001, 0.5, 0.999, 1.0].map(percent),
            ["0%", "<1%", "50%", ">99%", "100%"]
        );
    }

    #[test]
    fn spans_have_two_units_at_most() {
        let seconds = [-1.0, 0.44, 59.6, 725.0, 3601.0, 273_700.0];
        assert_eq!(seconds.map(span), ["0s", "0.4s", "1m", "12m 5s", "1h", "3d 4h"]);
    }

    #[test]
    fn short_spans_have_one_unit() {
        let seconds = [45.0, 150.0, 725.0, 5400.0, 273_700.0];
        assert_eq!(seconds.map(short_span), ["45s", "2.5m", "12m", "1.5h", "3.2d"]);
    }

    #[test]
    fn amounts_are_in_their_resource_s_unit() {
        assert_eq!(amount("cpu", 1500), "1.5");
        assert_eq!(amount("memory", 3 << 39), "1.5Ti");
        assert_eq!(amount("nvidia.com/gpu", 2048), "2,048");
    }
}
