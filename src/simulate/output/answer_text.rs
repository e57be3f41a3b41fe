//! The answer in words, for the terminal and the report alike.

use crate::{
    human::{count, fine_percent, listed, percent, printable, short_span, span, whole},
    simulate::{
        Comparison, Model,
        measure::{
            answer::{Answer, Finding, Group},
            comparison::Run,
            contrast::{Contrast, TeamWait},
            history::{History, Likeness},
            resampling::{Change, Direction},
        },
    },
};

/// The first screen names so many of the teams that wait longer. The costs have them all.
const TEAMS_NAMED: usize = 3;

pub fn headline(Comparison { answer, .. }: &Comparison) -> String {
    let baseline = answer.baseline;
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
        Finding::NoModelMatches => {
            "No model comes near the recorded waits, so there is no verdict.".into()
        }
        Finding::Noise => format!("The difference between Stowage and {baseline} is noise."),
        Finding::Better => format!("Stowage would help, compared with {baseline}."),
        Finding::Worse => format!("Stowage would do worse than {baseline}."),
        Finding::Mixed => {
            format!("Stowage would gain one thing and lose another, compared with {baseline}.")
        }
    }
}

/// What the headline rests on, and what qualifies it: some sentences under each of a few headings.
pub fn grounds(comparison: &Comparison) -> Vec<(&'static str, String)> {
    let answer = &comparison.answer;
    let why = match answer.finding {
        Finding::NothingStarts => return Vec::new(),
        Finding::NeverFull => Some(format!(
            "No job had to wait under {}. --load 1.3 shows the pool when it is full.",
            Model::AsInstalled
        )),
        _ => None,
    };
    let short = answer.is_too_short.then(|| shortness(answer, comparison.arrival_seconds));
    let grounds = if why.is_some() || answer.is_inconclusive() {
        let reasons = why.into_iter().chain(short).chain(answer.history.as_ref().map(record));
        vec![("Why", reasons.collect()), ("Evictions", Vec::from_iter(evictions(comparison)))]
    } else {
        let changes = format!("Under Stowage, {}.", changes(answer.contrast(answer.baseline)));
        vec![
            ("What changes", [changes].into_iter().chain(evictions(comparison)).collect()),
            ("For whom", for_whom(comparison)),
            ("Against what", against_what(answer)),
            ("How sure", how_sure(comparison)),
        ]
    };
    let filled =
        grounds.into_iter().filter(|(_, sentences): &(_, Vec<String>)| !sentences.is_empty());
    filled.map(|(heading, sentences)| (heading, sentences.join(" "))).collect()
}

/// The same, a line each.
pub fn ground_lines(comparison: &Comparison) -> impl Iterator<Item = String> {
    grounds(comparison).into_iter().map(|(heading, text)| format!("{heading}: {text}"))
}

fn for_whom(comparison: &Comparison) -> Vec<String> {
    let answer = &comparison.answer;
    let moving = |direction: Direction, verb: &str| {
        let groups = answer.groups.iter().filter(|it| it.wait_seconds.direction == direction);
        let jobs: Vec<&str> = groups.filter_map(|it| it.in_a_sentence.as_deref()).collect();
        (!jobs.is_empty()).then(|| format!("Waits are {verb} for {}.", printable(&listed(&jobs))))
    };
    let (teams, losers) =
        (comparison.stowage().teams.len(), &answer.contrast(answer.baseline).teams_waiting_longer);
    let of_teams = (teams > 1).then(|| match losers.len() {
        0 => format!("None of the {} teams waits notably longer.", whole(teams)),
        1 => format!("Of {} teams, 1 waits longer: {}.", whole(teams), named(losers)),
        many => {
            format!("Of {} teams, {} wait longer: {}.", whole(teams), whole(many), named(losers))
        }
    });
    let groups = [moving(Direction::Down, "shorter"), moving(Direction::Up, "longer")];
    let sentences: Vec<String> = groups.into_iter().chain([of_teams]).flatten().collect();
    if sentences.is_empty() {
        vec!["No size or priority of job stands out.".into()]
    } else {
        sentences
    }
}

fn named(teams: &[TeamWait]) -> String {
    let team = |it: &TeamWait| format!("{:.40} ({})", printable(&it.name), longer_wait(it));
    let others = teams
        .len()
        .checked_sub(TEAMS_NAMED)
        .filter(|&it| it > 0)
        .map(|it| format!("{} more", whole(it)));
    listed(&teams.iter().take(TEAMS_NAMED).map(team).chain(others).collect::<Vec<_>>())
}

pub fn longer_wait(team: &TeamWait) -> String {
    format!("{} instead of {}", span(team.after_seconds), span(team.before_seconds))
}

/// The baseline, and then the best and the closest model where those are others.
fn against_what(answer: &Answer) -> Vec<String> {
    let described = |model: Model| {
        let roles = [
            (model == answer.best).then_some("is the best model that needs no Stowage"),
            (Some(model) == answer.closest()).then_some("matches your recorded waits best"),
        ];
        let roles: Vec<&str> =
            [model.gloss()].into_iter().chain(roles.into_iter().flatten()).collect();
        format!("{model}, which {}", roles.join(", and which "))
    };
    let mut others: Vec<Model> =
        [Some(answer.best), answer.closest()].into_iter().flatten().collect();
    others.dedup();
    others.retain(|&model| model != answer.baseline);
    let beside = |model: Model| {
        format!("Compared with {}, {}.", described(model), changes(answer.contrast(model)))
    };
    [format!("The baseline is {}.", described(answer.baseline))]
        .into_iter()
        .chain(others.into_iter().map(beside))
        .collect()
}

fn how_sure(comparison: &Comparison) -> Vec<String> {
    let answer = &comparison.answer;
    let exception = if answer.contrast(answer.baseline).teams_waiting_longer.is_empty() {
        ""
    } else {
        ", but a team is named whenever it waits longer in this replay, which may be chance"
    };
    let basis = format!(
        "This is a simulation of {} over {}. A change is named only if it holds in 95% of resampled runs{exception}.",
        count(answer.jobs, "job"),
        span(comparison.arrival_seconds),
    );
    let check = match &answer.history {
        Some(history) => record(history),
        None if comparison.synthetic => "The jobs are synthetic.".into(),
        None => "The trace has no recorded waits to check the models against.".into(),
    };
    vec![basis, check]
}

fn record(history: &History) -> String {
    let real = format!(
        "In the history itself the jobs that started waited {} on average",
        short_span(history.mean_wait_seconds)
    );
    let gives = |it: &Likeness| format!("{} gives {}", it.name, short_span(it.mean_wait_seconds));
    match history.models.iter().find(|it| Some(it.name) == history.closest) {
        Some(closest) => format!(
            "{real}; {}, and is close for {} of the jobs.",
            gives(closest),
            percent(closest.close)
        ),
        None => format!(
            "{real}, but {}. The trace may lack quotas, placement rules, priorities or dependencies between jobs, or have the wrong nodes.",
            listed(&history.models.iter().map(gives).collect::<Vec<_>>())
        ),
    }
}

fn evictions(comparison: &Comparison) -> Option<String> {
    let toll = |run: &Run| {
        let by_job = comparison.job_waits.iter().find(|it| it.name == run.name);
        let lost = fine_percent(by_job.and_then(|it| it.lost_share).unwrap_or(0.0));
        match run.evictions {
            0 => format!("{} evicts nothing", run.name),
            pods => format!(
                "{} evicts {}, which loses {lost} of the work done",
                run.name,
                count(pods, "pod")
            ),
        }
    };
    let (ours, theirs) = (comparison.stowage(), comparison.baseline());
    (ours.evictions + theirs.evictions > 0)
        .then(|| format!("{}, and {}.", toll(ours), toll(theirs)))
}

pub fn group_headings(answer: &Answer) -> [&'static str; 6] {
    ["Mean wait", "jobs", answer.baseline.name(), "Stowage", "range of the change", "they wait"]
}

/// A cell for each of [`group_headings`].
pub fn group_cells(
    answer: &Answer,
    Group { name, jobs, wait_seconds: wait, .. }: &Group,
) -> [String; 6] {
    let signed = |seconds: f64| {
        format!("{}{}", if seconds <= -0.5 { '-' } else { '+' }, short_span(seconds.abs()))
    };
    let word = match wait.direction {
        _ if answer.is_inconclusive() => "cannot tell",
        Direction::Down => "less",
        Direction::Up => "more",
        Direction::Unclear => "no clear change",
    };
    let [least, most] = wait.range.map(signed);
    [
        format!("{:.45}", printable(name)),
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
    if clear.is_empty() {
        "the waits and the value differ only by noise".into()
    } else {
        listed(&clear)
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
