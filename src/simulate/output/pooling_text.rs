//! What pooling would do for each team, in the words that the terminal and the report share.

use super::text::{columns, subject};
use crate::{
    human::{amount, count, fine_percent, listed, printable, short_span, whole},
    simulate::{
        Comparison, Ownership, Pooling, TeamWaits,
        measure::resampling::{NEGLIGIBLE_WAIT, is_notably_more},
    },
};

/// A document that `kubectl apply` takes, with the findings as its comments.
pub fn pooling(pooling: &Pooling, comparison: &Comparison, policy_yaml: &str) -> String {
    let mut table = columns(headings(pooling));
    table.add_rows(rows(pooling));
    let notes = comparison.notes.iter().map(|note| format!("Note: {}", printable(note)));
    let method: Vec<String> = method(pooling).into_iter().chain(notes).collect();
    let parts =
        [subject(comparison), findings(pooling).join("\n"), table.trim_fmt(), method.join("\n")];
    let comments: Vec<String> =
        parts.join("\n\n").lines().map(|line| format!("# {line}").trim_end().into()).collect();
    format!("{}\n{policy_yaml}", comments.join("\n"))
}

pub fn findings(pooling: &Pooling) -> [String; 3] {
    let TeamWaits { apart_seconds, one_queue_seconds, stowage_seconds, .. } = pooling.all;
    let [apart, one_queue, stowage] =
        [apart_seconds, one_queue_seconds, stowage_seconds].map(short_span);
    let losers = |wait: fn(&TeamWaits) -> f64| {
        let worse = pooling
            .teams
            .iter()
            .filter(|it| is_notably_more(wait(it), it.apart_seconds, NEGLIGIBLE_WAIT));
        let worse: Vec<String> = worse.map(|it| format!("{:.40}", printable(&it.name))).collect();
        match worse.len() {
            0 => "no team waits notably longer than apart".into(),
            1 => format!("{} waits longer than apart", worse[0]),
            _ => format!("{} wait longer than apart", listed(&worse)),
        }
    };
    [
        format!("Apart, jobs wait {apart}."),
        format!(
            "Together under one plain queue they wait {one_queue}, and {}.",
            losers(|it| it.one_queue_seconds)
        ),
        format!(
            "Together under Stowage with guarantees they wait {stowage}, and {}. Taking \
             back loses {} of the work.",
            losers(|it| it.stowage_seconds),
            fine_percent(pooling.lost_share)
        ),
    ]
}

pub fn headings(pooling: &Pooling) -> [String; 6] {
    ["Team", &printable(&pooling.resource), "jobs", "apart", "one queue", "Stowage"].map(Into::into)
}

pub fn rows(pooling: &Pooling) -> impl Iterator<Item = [String; 6]> {
    pooling.teams.iter().chain([&pooling.all]).map(|it| {
        let [apart, one_queue, stowage] =
            [it.apart_seconds, it.one_queue_seconds, it.stowage_seconds].map(short_span);
        [
            format!("{:.40}", printable(&it.name)),
            amount(&pooling.resource, it.amount),
            whole(it.jobs),
            apart,
            one_queue,
            stowage,
        ]
    })
}

pub fn method(pooling: &Pooling) -> Vec<String> {
    let homes = match pooling.ownership {
        Ownership::Partitions => "Each team is guaranteed the nodes that its jobs were kept to.",
        Ownership::Guarantees => {
            "Apart, each team has nodes in proportion to its guarantee in the policy."
        }
        Ownership::Use => {
            "The trace does not say whose the nodes are, so each team has them in \
             proportion to its use."
        }
    };
    let waits =
        "Waits are means from one replay, weighted by value, and lost work counts as waiting.";
    let left_out = (pooling.jobs_only_together > 0).then(|| {
        format!(
            "Left out as too large for their team's own nodes: {}.",
            count(pooling.jobs_only_together, "job")
        )
    });
    [homes, waits].map(Into::into).into_iter().chain(left_out).collect()
}
