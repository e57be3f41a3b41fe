//! One cell of a table, read as a name, a number, an amount or a time.

use std::{
    borrow::Cow,
    fmt::{self, Display},
    time::Duration,
};

use jiff::{Timestamp, civil::DateTime, tz::Offset};

use crate::{
    engine::Time,
    k8s::{
        parse_long_duration,
        quantity::{Quantity, parse_amount},
    },
    trace::{Error, escape::unguarded, text::SAVE_AGAIN},
};

/// Some 300 years, which keeps sums of times far from overflow.
const MAX_SECONDS: f64 = 1e10;
/// What sets thousands apart, besides points and commas.
const GROUP_SPACES: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// What a cell needs to know of its row and its table.
pub trait Surroundings {
    fn locate(&self, column: usize, cause: &dyn Display) -> Error;

    /// Whether commas part the cells, which leaves the point as the decimal mark.
    fn has_commas(&self) -> bool;

    /// `None` if nothing in the table shows it.
    fn decimal_mark(&self) -> Option<DecimalMark>;
}

#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub row: &'a dyn Surroundings,
    pub column: usize,
    pub text: &'a str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

/// How a moment was written. Moments on different clocks cannot be compared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Clock {
    Elapsed,
    Zoned,
    Local,
}

impl Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Elapsed => "a time since the start",
            Self::Zoned => "a timestamp with a zone",
            Self::Local => "a timestamp with no zone",
        })
    }
}

impl<'a> Cell<'a> {
    pub fn error(self, cause: impl Display) -> Error {
        self.row.locate(self.column, &cause)
    }

    pub fn is_not(self, what: &str) -> Error {
        self.error(format_args!("`{:.60}` is not {what}", self.text))
    }

    /// `None` if the cell is empty.
    pub fn optional<T>(
        self,
        read: impl FnOnce(Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        if self.text.is_empty() { Ok(None) } else { read(self).map(Some) }
    }

    /// A name that other rows or files may refer to.
    pub fn name(self) -> Result<String, Error> {
        self.intact()?.title()
    }

    /// A name that is only shown, so that a stray byte in it does no harm.
    pub fn title(self) -> Result<String, Error> {
        match self.text {
            "" => Err(self.error("the name is missing")),
            name => Ok(unguarded(name).into()),
        }
    }

    pub fn parsed<T>(self, parse: impl FnOnce(&str) -> Result<T, String>) -> Result<T, Error> {
        parse(self.intact()?.text).map_err(|cause| self.error(cause))
    }

    /// Names that have lost letters could no longer be told apart.
    fn intact(self) -> Result<Self, Error> {
        if self.text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.is_not(&format!("UTF-8 text: {SAVE_AGAIN}")));
        }
        Ok(self)
    }

    /// Finite and not negative.
    pub fn number(self) -> Result<f64, Error> {
        let number = self.plain()?.parse::<f64>().ok().filter(|it| it.is_finite() && *it >= 0.0);
        number.map(f64::abs).ok_or_else(|| self.is_not("a number of 0 or more"))
    }

    pub fn integer(self) -> Result<i32, Error> {
        let number = self.plain()?.parse::<f64>().ok();
        let whole =
            number.filter(|it| it.fract() == 0.0).and_then(|it| (it as i64).try_into().ok());
        whole.ok_or_else(|| self.is_not("a whole number of 32 bits"))
    }

    /// An empty cell is none of the resource.
    pub fn amount(self, resource: &str) -> Result<u64, Error> {
        let read = |_| parse_amount(resource, &self.plain()?).map_err(|cause| self.error(cause));
        Ok(self.optional(read)?.unwrap_or(0))
    }

    /// Whether it is an amount that is not whole, such as `0.5` or `500m`.
    pub fn is_fraction(self) -> bool {
        let amount = self.plain().ok().and_then(|it| it.parse::<Quantity>().ok());
        amount.is_some_and(Quantity::is_fraction)
    }

    pub fn duration(self) -> Result<Duration, Error> {
        let seconds = self.seconds()?;
        let seconds =
            seconds.ok_or_else(|| self.is_not("a duration such as 90, 90m, 2d or 1:30:00"))?;
        Ok(Duration::from_millis((seconds * 1000.0).round() as u64))
    }

    /// `None` for 0, and for Slurm's words for no limit.
    pub fn time_limit(
        self,
        read: impl FnOnce(Self) -> Result<Duration, Error>,
    ) -> Result<Option<Duration>, Error> {
        let words = ["unlimited", "infinite", "partition_limit", "invalid"];
        if words.iter().any(|word| self.text.eq_ignore_ascii_case(word)) {
            return Ok(None);
        }
        Ok(self.optional(read)?.filter(|limit| !limit.is_zero()))
    }

    pub fn moment(self) -> Result<(Time, Clock), Error> {
        if let Some(seconds) = self.seconds()? {
            return Ok((Time::from_seconds(seconds), Clock::Elapsed));
        }
        let text = self.text.replace('/', "-").replace(" UTC", "Z");
        let local = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
        let (moment, clock) = (text.parse::<Timestamp>().ok().map(|it| (it, Clock::Zoned)))
            .or_else(|| Some((local()?, Clock::Local)))
            .ok_or_else(|| {
                self.is_not("a time such as 90, 90m or 2025-03-01T09:30:00Z (year first)")
            })?;
        Ok((Time(moment.as_millisecond()), clock))
    }

    fn seconds(self) -> Result<Option<f64>, Error> {
        let text = self.plain()?;
        let seconds = (text.parse::<f64>().ok().filter(|it| it.is_finite()))
            .or_else(|| Some(parse_long_duration(&text.replace(' ', "")).ok()?.as_secs_f64()))
            .or_else(|| hours_minutes_seconds(&text))
            .or_else(|| days_and_hours(&text));
        match seconds {
            Some(..0.0) => Err(self.error(format_args!("`{:.60}` is negative", self.text))),
            Some(MAX_SECONDS..) => Err(self.is_not("a time in seconds: it is over 300 years")),
            _ => Ok(seconds),
        }
    }

    /// The text with its leading number respelt: a decimal point, and no grouping.
    fn plain(self) -> Result<Cow<'a, str>, Error> {
        let is_plain = |it: u8| it.is_ascii_alphanumeric() || (it == b'.' && self.row.has_commas());
        if self.text.bytes().all(is_plain) && self.text.matches('.').nth(1).is_none() {
            return Ok(self.text.into());
        }
        let (sign, number, unit) = split_number(self.text);
        let respelt = match (respell(number, '.'), respell(number, ',')) {
            (Some(point), Some(comma)) if point != comma => match self.row.decimal_mark() {
                Some(DecimalMark::Comma) if number.contains(',') => comma,
                Some(DecimalMark::Point) if number.contains('.') => point,
                _ => {
                    return Err(self.error(format_args!(
                        "`{number:.60}` could be {point:.60} or {comma:.60}: write it with no thousands separator, and use one decimal mark throughout"
                    )));
                }
            },
            (Some(only), _) | (_, Some(only)) => only,
            (None, None) => return Ok(self.text.into()),
        };
        Ok(format!("{sign}{respelt}{unit}").into())
    }
}

/// The decimal mark of a cell that can be read in one way only.
pub fn decimal_mark_shown(cell: &str) -> Option<DecimalMark> {
    let (_, number, unit) = split_number(cell.trim());
    match (respell(number, '.'), respell(number, ',')) {
        _ if unit.len() > 2 => None,
        (Some(_), None) => Some(DecimalMark::Point),
        (None, Some(_)) => Some(DecimalMark::Comma),
        _ => None,
    }
}

pub fn is_number_with_comma(cell: &str) -> bool {
    split_number(cell.trim()).1.contains(',')
}

/// The sign, the digits with their separators, and what follows.
fn split_number(text: &str) -> (&str, &str, &str) {
    let (sign, rest) = text.strip_prefix(['-', '−']).map_or(("", text), |rest| ("-", rest));
    let in_number =
        |it: char| it.is_ascii_digit() || ".,".contains(it) || GROUP_SPACES.contains(&it);
    let (number, unit) = rest.split_at(rest.find(|it| !in_number(it)).unwrap_or(rest.len()));
    (sign, number.trim_end(), unit)
}

/// The number in plain form, if it is well formed with this decimal mark.
fn respell(number: &str, mark: char) -> Option<String> {
    let (whole, fraction) = number.split_once(mark).unwrap_or((number, ""));
    let groups: Vec<&str> = whole.split(|it: char| !it.is_ascii_digit()).collect();
    let (first, others) = groups.split_first()?;
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && others.iter().all(|group| group.len() == 3);
    let point = if fraction.is_empty() { "" } else { "." };
    ((others.is_empty() || is_grouped) && fraction.bytes().all(|it| it.is_ascii_digit()))
        .then(|| format!("{}{point}{fraction}", groups.concat()))
}

/// A spreadsheet's `1:30:00`. With two parts it could be hours or minutes, and is refused.
fn hours_minutes_seconds(text: &str) -> Option<f64> {
    let (hours, rest) = text.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':')?;
    let sixtieth = |part: &str| part.parse::<f64>().ok().filter(|it| (0.0..60.0).contains(it));
    Some(
        f64::from(hours.parse::<u32>().ok()?) * 3600.0
            + sixtieth(minutes)? * 60.0
            + sixtieth(seconds)?,
    )
}

/// Slurm's `1-04:18:35`, of which the seconds, or those and the minutes, may be left out.
fn days_and_hours(text: &str) -> Option<f64> {
    let (days, time) = text.split_once('-')?;
    let left_out = ":0".repeat(2_usize.checked_sub(time.matches(':').count())?);
    let time = hours_minutes_seconds(&format!("{time}{left_out}")).filter(|&it| it < 86_400.0)?;
    // With no minutes after them, four digits are more likely a year and a month.
    let days = days.parse::<u16>().ok().filter(|&it| it < 1000 || text.contains(':'))?;
    Some(f64::from(days) * 86_400.0 + time)
}
