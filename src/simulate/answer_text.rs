//! The answer in words, for the terminal and the report alike.

use super::{
    Comparison,
    answer::{Answer, CLOSE, Contrast, Finding, Group, History},
    comparison::Run,
    job_waits::JobWaits,
    resampling::{Change, Direction},
};
use crate::human::{count, fine_percent, percent, printable, short_span, span, whole};

pub const GROUP_HEADINGS: [&str; 6] =
    ["Mean wait", "jobs", "stock", "Stowage", "range of the change", "they wait"];

pub fn headline(comparison: &Comparison) -> String {
    let answer = &comparison.answer;
    let beside = format!("beside the stock kube-scheduler, {}", changes(answer.stock()));
    match answer.finding {
        Finding::NothingStarts => {
            "No pod can start: each would fit on none of its nodes, were they empty.".into()
        }
        Finding::NeverFull if answer.is_too_short => {
            "The pool was never full, and the recording is too short to tell whether it ever is."
                .into()
        }
        Finding::NeverFull => {
            "The pool was never full, so Stowage has nothing to gain here.".into()
        }
        Finding::TooShort => {
            "The recording is too short to tell whether Stowage would help.".into()
        }
        Finding::Noise => {
            "The difference between Stowage and the stock kube-scheduler is noise.".into()
        }
        Finding::Better => format!("Stowage would help: {beside}."),
        Finding::Worse => format!("Stowage would do worse: {beside}."),
        Finding::Mixed => format!("Stowage would gain one thing and lose another: {beside}."),
    }
}

/// What the headline rests on, and what qualifies it.
pub fn grounds(comparison: &Comparison) -> Vec<String> {
    let answer = &comparison.answer;
    let mut lines = Vec::new();
    match answer.finding {
        Finding::NothingStarts => return lines,
        Finding::NeverFull => lines.push("No job had to wait under the stock kube-scheduler. --load 1.3 shows the pool when it is full.".into()),
        _ => {}
    }
    if answer.is_too_short {
        lines.push(shortness(answer, comparison.arrival_seconds));
    } else if answer.finding != Finding::NeverFull {
        let beside = |rival: &Contrast| format!("Beside {}, {}.", rival.name, changes(rival));
        lines.extend(answer.rivals.iter().skip(1).map(beside));
    }
    if comparison.stock().evictions + comparison.stowage().evictions > 0 {
        lines.push(format!(
            "The stock kube-scheduler {}. Stowage {}.",
            toll(comparison.stock(), comparison.stock_waits()),
            toll(comparison.stowage(), comparison.stowage_waits())
        ));
    }
    lines.extend(answer.history.as_ref().map(likeness));
    lines
}

/// A cell for each of [`GROUP_HEADINGS`].
pub fn group_cells(
    answer: &Answer,
    Group { name, jobs, wait_seconds: wait }: &Group,
) -> [String; 6] {
    let signed = |seconds: f64| {
        format!("{}{}", if seconds <= -0.5 { '-' } else { '+' }, short_span(seconds.abs()))
    };
    let word = match wait.direction {
        _ if answer.is_too_short => "cannot tell",
        Direction::Down => "less",
        Direction::Up => "more",
        Direction::Unclear => "no clear change",
    };
    let [least, most] = wait.range.map(signed);
    [
        printable(name).into(),
        whole(*jobs),
        short_span(wait.before),
        short_span(wait.after),
        format!("{least} to {most}"),
        word.into(),
    ]
}

pub fn method(answer: &Answer) -> String {
    format!(
        "A range holds 95% of resampled runs, each made of stretches drawn at random from {}.",
        match answer.replays {
            1 => "the replay".into(),
            replays => format!("one of {replays} replays with run times moved by up to a tenth"),
        }
    )
}

/// Such as `the mean wait falls from 3h to 2h (by between 30m and 1.5h)`.
pub fn wait_change(wait: &Change) -> String {
    let [before, after] = [wait.before, wait.after].map(short_span);
    let [least, most] = wait.range.map(|it| short_span(it.abs()));
    match wait.direction {
        Direction::Down => {
            format!("falls from {before} to {after} (by between {most} and {least})")
        }
        Direction::Up => format!("rises from {before} to {after} (by between {least} and {most})"),
        Direction::Unclear => format!("goes from {before} to {after}, which is within the noise"),
    }
}

/// The same as a share.
pub fn value_change(value: &Change) -> String {
    let share = |amount: f64| fine_percent(amount.abs() / value.before);
    let ([least, most], difference) = (value.range.map(share), share(value.difference()));
    match value.direction {
        Direction::Unclear => "differs only by noise".into(),
        _ if value.before <= 0.0 => "rises from nothing".into(),
        Direction::Down => format!("falls by {difference} ({most} to {least})"),
        Direction::Up => format!("rises by {difference} ({least} to {most})"),
    }
}

/// Those that are clear.
fn changes(
    Contrast { wait_seconds: wait, weighted_wait_seconds: weighted, value, .. }: &Contrast,
) -> String {
    let clauses = [
        (wait, format!("the mean wait {}", wait_change(wait))),
        (weighted, format!("the wait weighted by value {}", wait_change(weighted))),
        (value, format!("the value that runs {}", value_change(value))),
    ];
    let clear: Vec<String> = clauses
        .into_iter()
        .filter(|it| it.0.direction != Direction::Unclear)
        .map(|it| it.1)
        .collect();
    match &clear[..] {
        [] => "the waits and the value differ only by noise".into(),
        [only] => only.clone(),
        [first @ .., last] => format!("{}, and {last}", first.join(", ")),
    }
}

fn shortness(answer: &Answer, seconds: f64) -> String {
    let runs = answer.mean_run_seconds.map_or_else(
        || "none was seen to end".into(),
        |it| format!("a run takes about {}", short_span(it)),
    );
    format!(
        "It has {}, arriving over {}, and {runs}. An answer needs dozens of jobs, over several run times. The figures below hold for this recording alone.",
        count(answer.jobs, "job"),
        span(seconds),
    )
}

fn toll(run: &Run, by_job: &JobWaits) -> String {
    match run.evictions {
        0 => "evicts nothing".into(),
        pods => format!(
            "evicts {}, which loses {} of the work done",
            count(pods, "pod"),
            fine_percent(by_job.lost_share.unwrap_or(0.0))
        ),
    }
}

fn likeness(History { mean_wait_seconds: real, models }: &History) -> String {
    let each = models.iter().map(|it| {
        format!(
            "{} gives {} and is close for {} of the jobs",
            it.name,
            short_span(it.mean_wait_seconds),
            percent(it.close)
        )
    });
    let is_near = |model: f64| (model - real).abs() <= (0.5 * real.max(model)).max(CLOSE.1);
    let warning = if models.iter().any(|it| is_near(it.mean_wait_seconds)) {
        ""
    } else {
        " No model comes near, so treat the answer with care: quotas, placement rules or the nodes may be missing from the trace."
    };
    format!(
        "In the history itself the mean wait was {}. As models of that, {}.{warning}",
        short_span(*real),
        each.collect::<Vec<_>>().join("; ")
    )
}
