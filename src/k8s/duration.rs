//! Durations as Go writes them: `0s`, `90m`, `1h30m`.

use std::time::Duration;

use super::quantity::Quantity;

/// In nanoseconds. Longer units come first, so that `ms` is not taken for minutes.
const GO_UNITS: [(&str, u128); 8] = [
    ("ns", 1),
    ("us", 1_000),
    ("µs", 1_000),
    ("μs", 1_000),
    ("ms", 1_000_000),
    ("s", 1_000_000_000),
    ("m", 60_000_000_000),
    ("h", 3_600_000_000_000),
];

/// What kubectl and Prometheus write besides.
const LONG_UNITS: [(&str, u128); 2] = [("d", 86_400_000_000_000), ("w", 604_800_000_000_000)];

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("`{0:.60}` is not a duration such as 30s, 90m or 1h30m")]
    Malformed(String),
    #[error("`{0:.60}` is negative")]
    Negative(String),
    #[error("`{0:.60}` is longer than the limit of 292 years")]
    TooLong(String),
}

pub fn parse_duration(text: &str) -> Result<Duration, Error> {
    parse(text, &[])
}

/// The same with days and weeks, which the API server would refuse.
pub fn parse_long_duration(text: &str) -> Result<Duration, Error> {
    parse(text, &LONG_UNITS)
}

fn parse(text: &str, more_units: &[(&str, u128)]) -> Result<Duration, Error> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let nanoseconds =
        nanoseconds(unsigned, more_units).ok_or_else(|| Error::Malformed(text.into()))?;
    match i64::try_from(nanoseconds) {
        Ok(1..) if text.starts_with('-') => Err(Error::Negative(text.into())),
        Ok(nanoseconds) => Ok(Duration::from_nanos(nanoseconds.unsigned_abs())),
        Err(_) => Err(Error::TooLong(text.into())),
    }
}

fn nanoseconds(mut text: &str, more_units: &[(&str, u128)]) -> Option<u128> {
    if text == "0" {
        return Some(0);
    }
    let mut total = 0_u128;
    loop {
        let (number, rest) =
            text.split_at(text.find(|it: char| !it.is_ascii_digit() && it != '.')?);
        let (unit, length) =
            GO_UNITS.iter().chain(more_units).find(|(unit, _)| rest.starts_with(unit))?;
        total = total.saturating_add(number.parse::<Quantity>().ok()?.times(*length));
        text = &rest[unit.len()..];
        if text.is_empty() {
            return Some(total);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_add_up() {
        for (text, millis) in
            [("0", 0), ("0s", 0), ("90m", 5_400_000), ("1h30m", 5_400_000), ("1.5s20ms", 1520)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
        }
    }

    #[test]
    fn what_go_refuses_is_refused_and_so_are_negatives() {
        for text in ["", "5", "h", "1d", "1h 30m", "1h30", "1..2s", "-1s", "2562048h"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
