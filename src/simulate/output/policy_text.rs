//! What a search for a better policy found, for the terminal.

use super::{
    answer_text,
    text::{columns, subject},
};
use crate::{
    human::{figure, percent, short_span},
    simulate::{
        Comparison, Sweep, Tuned,
        measure::resampling::Change,
        search::tune::{FIRST_PART, Goal},
    },
};

const TRIALS_SHOWN: usize = 13;

/// The map, and the best policy as a document that `kubectl apply` takes.
pub fn sweep(sweep: &Sweep, policy_yaml: &str) -> String {
    let rows = sweep.rows();
    let shares = rows[0].iter().map(|cell| format!("q2 {:.1}", cell.q2));
    let header: Vec<String> =
        if rows[0].len() > 1 { shares.collect() } else { vec!["value".into()] };
    let mut table = columns([String::new()].into_iter().chain(header));
    for cells in &rows {
        let gap = std::iter::repeat_n(String::new(), rows[0].len() - cells.len());
        let values = cells.iter().map(|cell| figure(cell.value));
        table.add_row([format!("q1 {:.1}", cells[0].q1)].into_iter().chain(gap).chain(values));
    }
    let [best, adaptive] = [sweep.best.value, sweep.adaptive_value].map(figure);
    format!(
        "Value of {}:\n{}\n\nThe best is {best}, where Adaptive gets {adaptive}. Its policy:\n---\n{}",
        sweep.algorithm,
        table.trim_fmt(),
        policy_yaml
    )
}

/// A document that `kubectl apply` takes, with the findings as its comments.
pub fn tuned(tuned: &Tuned, comparison: &Comparison, policy_yaml: &str) -> String {
    let answer: Vec<String> = [answer_text::headline(comparison)]
        .into_iter()
        .chain(answer_text::ground_lines(comparison))
        .collect();
    let search = if tuned.trials.is_empty() {
        "No setting was tried, as the replays would not show what it does in your pool. The policy is as it was given.".into()
    } else {
        search(tuned)
    };
    let findings = format!(
        "{}\n\n{search}\n\nWith this policy, over all the pods:\n{}",
        subject(comparison),
        answer.join("\n")
    );
    let comments: Vec<String> =
        findings.lines().map(|line| format!("# {line}").trim_end().into()).collect();
    format!("{}\n{policy_yaml}", comments.join("\n"))
}

fn search(tuned: &Tuned) -> String {
    type Wording = (&'static str, fn(f64) -> String, fn(&Change) -> String);
    let (goal, score, change): Wording = match tuned.goal {
        Goal::Wait => ("mean wait, weighted by value", short_span, answer_text::wait_change),
        Goal::Value => ("value", figure, answer_text::value_change),
    };
    let mut trials: Vec<_> = tuned.trials.iter().skip(1).collect();
    let sign = if tuned.goal == Goal::Wait { 1.0 } else { -1.0 };
    trials.sort_by(|a, b| (sign * a.score).total_cmp(&(sign * b.score)));
    let mut table =
        columns([format!("On the first {} of the pods", percent(FIRST_PART)), goal.into()]);
    let shown = tuned.trials.iter().take(1).chain(trials.into_iter().take(TRIALS_SHOWN));
    table.add_rows(shown.map(|it| [format!("  {}", it.settings), score(it.score)]));

    let best = &tuned.trials[tuned.best].settings;
    let outcome = match &tuned.check {
        None => "No other setting does better, so the policy stays as it was given.".into(),
        Some(check) => format!(
            "With {best}, the {goal} of the other pods {}.\n{}",
            change(check),
            if tuned.is_confirmed {
                "That confirms the setting, and the policy below has it."
            } else {
                "That does not confirm the setting, so the policy stays as it was given."
            }
        ),
    };
    format!("{}\n\n{outcome}", table.trim_fmt())
}
