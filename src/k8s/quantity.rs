//! Kubernetes quantities such as `1500m` and `4Gi`, read exactly.

use std::{ops::Add, str::FromStr};

use crate::engine::CPU;

/// kube-scheduler counts in signed 64-bit integers, so larger amounts stop here.
const MAX_AMOUNT: u64 = i64::MAX.unsigned_abs();

/// Billionths of a unit, which is as fine as Kubernetes goes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Quantity(u128);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("`{0:.60}` is not a quantity such as 2, 500m or 4Gi")]
    Malformed(String),
    #[error("`{0:.60}` has an unknown unit: use m, k, M, G, T, Ki, Mi, Gi or Ti")]
    UnknownUnit(String),
    #[error("`{0:.60}` is negative")]
    Negative(String),
}

/// A quantity of a resource in the engine's units.
pub fn parse_amount(resource: &str, text: &str) -> Result<u64, Error> {
    Ok(text.parse::<Quantity>()?.amount(resource))
}

impl Quantity {
    const ONE: Self = Self(1_000_000_000);

    /// Rounded up to millicores of CPU, or to whole units of anything else.
    pub fn amount(self, resource: &str) -> u64 {
        let unit = if resource == CPU { Self::ONE.0 / 1000 } else { Self::ONE.0 };
        self.0.div_ceil(unit).min(MAX_AMOUNT.into()) as u64
    }

    /// Rounded up.
    pub fn thousandths(self) -> u64 {
        self.amount(CPU)
    }

    pub fn is_fraction(self) -> bool {
        !self.0.is_multiple_of(Self::ONE.0)
    }

    /// The whole part of the product.
    pub(super) fn times(self, factor: u128) -> u128 {
        self.0.saturating_mul(factor) / Self::ONE.0
    }
}

impl Add for Quantity {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl FromStr for Quantity {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (whole, rest) = leading_digits(unsigned);
        let (fraction, suffix) = rest.strip_prefix('.').map_or(("", rest), leading_digits);
        if whole.is_empty() && fraction.is_empty() {
            return Err(Error::Malformed(text.into()));
        }
        let Some((tens, twos)) = powers(suffix) else {
            let is_word = suffix.trim().chars().all(char::is_alphabetic);
            return Err(if is_word { Error::UnknownUnit } else { Error::Malformed }(text.into()));
        };
        let billionths = scaled(whole, fraction, i64::from(tens) + 9, twos);
        if billionths > 0 && text.starts_with('-') {
            return Err(Error::Negative(text.into()));
        }
        Ok(Self(billionths))
    }
}

fn leading_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

/// The powers of ten and of two that a suffix stands for.
fn powers(suffix: &str) -> Option<(i32, u32)> {
    Some(match suffix {
        "n" => (-9, 0),
        "u" => (-6, 0),
        "m" => (-3, 0),
        "" => (0, 0),
        "k" => (3, 0),
        "M" => (6, 0),
        "G" => (9, 0),
        "T" => (12, 0),
        "P" => (15, 0),
        "E" => (18, 0),
        "Ki" => (0, 10),
        "Mi" => (0, 20),
        "Gi" => (0, 30),
        "Ti" => (0, 40),
        "Pi" => (0, 50),
        "Ei" => (0, 60),
        _ => (suffix.strip_prefix(['e', 'E'])?.parse().ok()?, 0),
    })
}

/// `whole.fraction` times both powers, rounded up, for any number of digits.
fn scaled(whole: &str, fraction: &str, tens: i64, twos: u32) -> u128 {
    let digits = || whole.bytes().chain(fraction.bytes()).map(|digit| u128::from(digit - b'0'));
    let count = whole.len() + fraction.len();
    let point = tens.saturating_add_unsigned(whole.len() as u64).max(0) as usize;

    let padding = 10_u128.saturating_pow(point.saturating_sub(count).min(40) as u32);
    let above =
        digits().take(point).fold(0_u128, |sum, it| sum.saturating_mul(10).saturating_add(it));

    // Long multiplication from the last digit, keeping only the carry.
    let (mut carry, mut inexact) = (0, false);
    for digit in digits().rev().take(count.saturating_sub(point)) {
        let product = (digit << twos) + carry;
        inexact |= !product.is_multiple_of(10);
        carry = product / 10;
    }
    let below = carry + u128::from(inexact);
    above.saturating_mul(padding).saturating_mul(1 << twos).saturating_add(below)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::MEMORY;

    #[test]
    fn amounts_are_rounded_up_to_the_scheduler_s_units() {
        for (resource, text, amount) in [
            (CPU, "1500m", 1500),
            (CPU, ".5", 500),
            (CPU, "+1.", 1000),
            (CPU, "1n", 1),
            (CPU, "1e-2000000000", 1),
            (CPU, "-0", 0),
            (MEMORY, "1.5Gi", 1536 << 20),
            (MEMORY, "0.1Gi", 107_374_183),
            (MEMORY, "107374182400m", 107_374_183),
            (MEMORY, "1E", 10_u64.pow(18)),
            (MEMORY, "1E3", 1000),
            (MEMORY, "1.00000000000000000000000000000000000000000000001Ki", 1025),
            (MEMORY, "9Ei", MAX_AMOUNT),
            (MEMORY, "1e2000000000", MAX_AMOUNT),
            (MEMORY, "0e2000000000", 0),
        ] {
            assert_eq!(parse_amount(resource, text), Ok(amount), "{text}");
        }
    }

    #[test]
    fn what_is_no_quantity_is_refused() {
        for text in ["", ".", "Gi", "1K", "1ki", "1GB", "1 Gi", "1e", "1e1.5", "1,5", "--1", "-1m"]
        {
            assert!(text.parse::<Quantity>().is_err(), "{text}");
        }
    }
}
