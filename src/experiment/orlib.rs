//! OR-Library's multidimensional knapsacks (Chu and Beasley), and their published LP optima.

use std::{collections::HashMap, path::Path, str::FromStr};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::instance::{Arrival, Instance};
use crate::{human::printable, packing::Bins, trace::read_text};

/// Six significant digits, wherever they start.
const TOLERANCE: f64 = 5e-7;
const OPTIMA_HEADING: &str = "LP optimal";

/// How well our LP optima agree with the published ones.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Agreement {
    pub problems: usize,
    pub largest_relative_difference: f64,
}

pub fn problems(path: &Path) -> Result<Vec<Instance>> {
    parse(&read_text(path)?).with_context(|| path.display().to_string())
}

/// Each of `files` holds the problems of one file, in their order there.
pub fn check<'a>(path: &Path, files: impl Iterator<Item = &'a [Instance]>) -> Result<Agreement> {
    compare(&read_text(path)?, files).with_context(|| path.display().to_string())
}

/// The number of problems, then for each: items, dimensions and a known optimum or 0; the
/// profits; a row of weights for each dimension; the capacities. Line breaks mean nothing.
fn parse(text: &str) -> Result<Vec<Instance>> {
    let lines = (1..).zip(text.lines());
    let mut words =
        Words(lines.flat_map(|(line, it)| it.split_whitespace().map(move |word| (line, word))));
    let count = words.count("the number of problems")?;
    let problem = |nth| words.problem().with_context(|| format!("problem {nth} of {count}"));
    let problems = (1..=count).map(problem).collect::<Result<_>>()?;
    if let Some((line, _)) = words.0.next() {
        bail!("line {line}: there is more after the last of {count} problems");
    }
    Ok(problems)
}

/// Each comes with its line number.
struct Words<I>(I);

impl<'a, I: Iterator<Item = (usize, &'a str)>> Words<I> {
    fn problem(&mut self) -> Result<Instance> {
        let (items, dimensions) =
            (self.count("the number of items")?, self.count("the number of dimensions")?);
        self.amount("the optimum or 0")?;
        let arrival = |_| Ok(Arrival { weight: Vec::new(), profit: self.amount("a profit")? });
        let mut arrivals: Vec<Arrival> = (0..items).map(arrival).collect::<Result<_>>()?;
        for _ in 0..dimensions {
            for arrival in &mut arrivals {
                arrival.weight.push(self.next("a whole weight", |_| true)?);
            }
        }
        let capacity = (0..dimensions).map(|_| self.next("a whole capacity", |_| true));
        Ok(Instance::new(Bins::new(vec![capacity.collect::<Result<_>>()?])?, arrivals))
    }

    fn count(&mut self, what: &str) -> Result<usize> {
        self.next(what, |&count| count > 0)
    }

    fn amount(&mut self, what: &str) -> Result<f64> {
        self.next(what, |amount: &f64| amount.is_finite() && *amount >= 0.0)
    }

    fn next<T: FromStr>(&mut self, what: &str, valid: fn(&T) -> bool) -> Result<T> {
        let (line, word) =
            self.0.next().with_context(|| format!("expected {what}, but the file ends"))?;
        let number = word.parse().ok().filter(valid);
        number.with_context(|| {
            format!("line {line}: expected {what}, found `{:.40}`", printable(word))
        })
    }
}

fn compare<'a>(text: &str, files: impl Iterator<Item = &'a [Instance]>) -> Result<Agreement> {
    let (_, table) = text
        .split_once(OPTIMA_HEADING)
        .with_context(|| format!("no table is headed `{OPTIMA_HEADING}`"))?;
    let entry = |line: &'_ str| {
        let (name, optimum) = line.trim().split_once(char::is_whitespace)?;
        Some((name.to_owned(), optimum.trim().parse().ok()?))
    };
    let published: HashMap<String, f64> = table.lines().filter_map(entry).collect();

    let mut agreement = Agreement { problems: 0, largest_relative_difference: 0.0 };
    for (nth, problem) in files.flat_map(|problems| problems.iter().enumerate()) {
        let name = format!("{}.{}-{nth:02}", problem.bins.dimensions(), problem.arrivals.len());
        let theirs =
            published.get(&name).with_context(|| format!("no LP optimum is listed for {name}"))?;
        let ours = problem.lp_bound()?;
        let difference = (ours / theirs - 1.0).abs();
        ensure!(
            difference <= TOLERANCE,
            "the LP optimum of {name} is {ours}, but {theirs} is listed"
        );
        agreement.problems += 1;
        agreement.largest_relative_difference =
            agreement.largest_relative_difference.max(difference);
    }
    Ok(agreement)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ONE_PROBLEM: &str = "1\n3 2 0\n3 3 4\n6 2 6 2\n6 6\n11 11\n";

    #[test]
    fn weights_come_by_dimension_whatever_the_line_breaks() {
        let problem = &parse(ONE_PROBLEM).unwrap()[0];
        assert_eq!(problem.bins.capacities(), [[11, 11]]);
        assert_eq!(problem.arrivals[1], Arrival { weight: vec![2, 6], profit: 3.0 });
    }

    #[test]
    fn errors_name_the_place_and_the_cause() {
        let cases = [
            ("", "expected the number of problems, but the file ends"),
            ("1\n0 1 0", "problem 1 of 1: line 2: expected the number of items, found `0`"),
            ("1\n1 1 0\nNaN", "problem 1 of 1: line 3: expected a profit, found `NaN`"),
            ("1\n1 1 0\n5\n-2", "problem 1 of 1: line 4: expected a whole weight, found `-2`"),
            ("1\n99999999999 1 0\n5", "problem 1 of 1: expected a profit, but the file ends"),
            ("1\n1 1 0 5 2 3\n7", "line 3: there is more after the last of 1 problems"),
        ];
        for (text, expected) in cases {
            assert_eq!(format!("{:#}", parse(text).unwrap_err()), expected);
        }
    }

    #[test]
    fn a_difference_in_the_sixth_digit_fails_the_check() {
        let problems = parse(ONE_PROBLEM).unwrap();
        let check = |entry| {
            let text = format!("Best\n2.3-00 7\nProblem Name   LP optimal\n\n{entry}\n");
            compare(&text, [&problems[..]].into_iter())
                .map(|it| it.problems)
                .map_err(|it| it.to_string())
        };
        assert_eq!(check("2.3-00   8.0000000000e+00"), Ok(1));
        assert!(check("2.3-00   8.00001").unwrap_err().ends_with("but 8.00001 is listed"));
        assert_eq!(check("2.3-01   8"), Err("no LP optimum is listed for 2.3-00".into()));
    }
}
