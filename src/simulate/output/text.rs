//! A comparison for the terminal, and the words that the report shares with it.

use comfy_table::{CellAlignment, Table, presets};

use super::answer_text::{self, group_cells, group_headings};
use crate::{
    human::{count, figure, fine_percent, percent, printable, short_span, span, tenths, whole},
    simulate::{
        Basis, Comparison, JobWaits, Model, Run, Waits,
        measure::{
            answer::Finding,
            job_waits::StartEstimates,
            resampling::{NEGLIGIBLE_WAIT, is_notably_more},
        },
    },
};

pub fn comparison(comparison: &Comparison) -> String {
    let headline = [answer_text::headline(comparison)]
        .into_iter()
        .chain(answer_text::ground_lines(comparison));
    let notes = comparison.notes.iter().map(|note| format!("Note: {}", printable(note)));
    let mut parts: Vec<Vec<String>> = vec![vec![subject(comparison)], headline.collect()];
    if comparison.answer.finding == Finding::NothingStarts {
        parts.push(notes.collect());
    } else {
        parts.extend([
            vec![group_table(comparison), answer_text::method(&comparison.answer)],
            notes.collect(),
            vec![job_table(comparison)],
            vec![table(comparison)],
            gains_and_costs(comparison),
            counting(comparison),
        ]);
    }
    let parts = parts.into_iter().filter(|lines| !lines.is_empty()).map(|lines| lines.join("\n"));
    parts.collect::<Vec<_>>().join("\n\n")
}

fn group_table(Comparison { answer, .. }: &Comparison) -> String {
    let mut table =
        columns(group_headings(answer).map(|it| it.replacen("scheduler ", "scheduler\n", 1)));
    table.add_rows(answer.groups.iter().map(|group| group_cells(answer, group)));
    table.trim_fmt()
}

/// What was replayed.
pub fn subject(comparison: &Comparison) -> String {
    let (pods, nodes) = (count(comparison.pods, "pod"), count(comparison.nodes, "node"));
    let seed = comparison.seed;
    let origin = if comparison.synthetic { "Synthetic workload" } else { "Trace" };
    let algorithms: Vec<&str> = comparison.algorithms.iter().map(|it| it.as_str()).collect();
    let algorithms = algorithms.join(" and ");
    let pace = if comparison.arrival_seconds > 0.0 {
        format!("over {}", span(comparison.arrival_seconds))
    } else {
        "at once".into()
    };
    let gangs = Some(comparison.gangs).filter(|&gangs| gangs > 0);
    let gangs = gangs
        .map(|gangs| format!(", with {} among them,", count(gangs, "gang")))
        .unwrap_or_default();
    format!(
        "{origin}: {pods}{gangs} on {nodes}, arriving {pace}, with {algorithms} and seed {seed}."
    )
}

/// When the run stops, and what the figures count.
pub fn counting(comparison: &Comparison) -> Vec<String> {
    let after_arrivals = comparison.seconds - comparison.arrival_seconds;
    let stop = match comparison.basis {
        Basis::ValuePlaced => format!(
            "No pod ends, so the run stops when no more arrive or start, after {}.",
            span(comparison.seconds)
        ),
        Basis::ValueHours if after_arrivals > 0.0 => {
            format!("The run stops {} after the last arrival.", span(after_arrivals))
        }
        Basis::ValueHours => "The run stops at the last arrival.".into(),
    };
    let mut lines = vec![stop];
    if comparison.runs.iter().any(|run| run.started < comparison.pods) {
        lines.push(
            "A pod that has not started counts as waiting until then, or until it gives up.".into(),
        );
    }

    lines.extend(start_estimates(comparison));
    if comparison.gangs > 0 {
        lines.push(
            "kube-scheduler is taken to start and evict gangs whole, which it cannot do alone."
                .into(),
        );
    }
    let (teams, shown) = (comparison.stowage().teams.len(), comparison.main_teams().len());
    if teams > shown {
        lines.push(format!(
            "Of {} teams, the {shown} that use most are shown. -o json has all.",
            whole(teams)
        ));
    }
    if comparison.runs.iter().any(|run| run.evictions > 0) {
        lines.push(
            "Work lost to evictions and restarts is already left out of the value, and \
             is in no wait."
                .into(),
        );
    }
    lines
}

fn start_estimates(comparison: &Comparison) -> Option<String> {
    let StartEstimates { held, early, late, long_waits, near_likely, by_latest } =
        comparison.start_estimates;
    let all = Some(held + early + late).filter(|&all| all > 0)?;
    let [held, early, late] = [held, early, late].map(|jobs| percent(jobs as f64 / all as f64));
    let all = count(all, "job");
    let of_long_waits = (long_waits > 0).then(|| {
        let [near, in_time] =
            [near_likely, by_latest].map(|jobs| percent(jobs as f64 / long_waits as f64));
        format!(
            " Of those that waited over ten minutes, {near} started within a factor of \
             two of their likely wait, and {in_time} by their latest time."
        )
    });
    Some(format!(
        "Stowage gave {all} an estimate of when to start: {held} started in that \
         range, {early} earlier and {late} later.{}",
        of_long_waits.unwrap_or_default()
    ))
}

/// Each figure of the jobs' waits, with a cell for each scheduler.
pub fn job_rows(comparison: &Comparison) -> Vec<(&'static str, Vec<String>)> {
    type Figure = fn(&JobWaits) -> Option<f64>;
    let figures: [(&str, Figure); 5] = [
        ("mean", |it| Some(it.mean_seconds)),
        ("mean, weighted by value", |it| Some(it.weighted_seconds)),
        ("99th percentile", |it| Some(it.p99_seconds)),
        ("mean, a node or larger", |it| it.large_seconds),
        ("mean, top priority", |it| Some(it.top_priority_seconds)),
    ];
    let cells = |figure: Figure| {
        comparison.job_waits.iter().map(|it| figure(it).map(short_span)).collect::<Option<_>>()
    };
    let lost = comparison
        .job_waits
        .iter()
        .map(|it| it.lost_share.map_or_else(|| "-".into(), fine_percent));
    let waits = figures.into_iter().filter_map(|(label, figure)| Some((label, cells(figure)?)));
    waits.chain([("work lost to eviction", lost.collect())]).collect()
}

fn job_table(comparison: &Comparison) -> String {
    let names = comparison.job_waits.iter().map(|it| it.name);
    let mut table = columns(
        ["Wait of a whole job".into()].into_iter().chain(names.map(|it| it.replacen(' ', "\n", 1))),
    );
    for (label, cells) in job_rows(comparison) {
        table.add_row([format!("  {label}")].into_iter().chain(cells));
    }
    table.trim_fmt()
}

/// What Stowage gains and costs beside the baseline, as far as that can be told.
pub fn gains_and_costs(comparison: &Comparison) -> Vec<String> {
    if comparison.answer.is_unmatched() {
        return Vec::new();
    }
    [verdict(comparison)]
        .into_iter()
        .chain(preemption(comparison))
        .chain(costs(comparison))
        .collect()
}

/// The value beside the baseline's.
pub fn verdict(comparison: &Comparison) -> String {
    let (ours, theirs) = (comparison.stowage().value, comparison.baseline().value);
    let gain = 100.0 * (ours / theirs - 1.0);
    let amount = match gain {
        _ if theirs <= 0.0 && ours > 0.0 => "more value than".into(),
        0.05.. => format!("{gain:.1}% more value than"),
        ..=-0.05 => format!("{:.1}% less value than", -gain),
        _ => "the same value as".into(),
    };
    let verb = verb(comparison.basis);
    let toll = match comparison.stowage().evictions {
        0 => "and evicts nothing".into(),
        evictions => format!("with {}", count(evictions, "eviction")),
    };
    format!("Stowage {verb} {amount} {}, {toll}.", comparison.answer.baseline)
}

/// What evicting would gain, if it gains anything.
fn preemption(comparison: &Comparison) -> Option<String> {
    let (ours, theirs) = (comparison.stowage().value, comparison.run_of(Model::Preempting));
    let gain = 100.0 * (theirs.value / ours - 1.0);
    (theirs.evictions > 0 && gain >= 0.05 && comparison.answer.baseline != Model::Preempting).then(
        || {
            let amount = if ours > 0.0 { format!("{gain:.1}% more") } else { "more".into() };
            let (verb, evictions) = (verb(comparison.basis), count(theirs.evictions, "eviction"));
            format!("{} {verb} {amount} than Stowage, at the cost of {evictions}.", theirs.name)
        },
    )
}

fn verb(basis: Basis) -> &'static str {
    match basis {
        Basis::ValuePlaced => "places",
        Basis::ValueHours => "runs",
    }
}

/// Who is worse off than under the baseline, and what idles.
pub fn costs(comparison: &Comparison) -> Vec<String> {
    let (ours, theirs) = (comparison.stowage(), comparison.baseline());
    let resource = printable(&comparison.main_resource);
    let priorities = ours.waits_by_priority.iter().zip(&theirs.waits_by_priority);
    let sizes = ours.waits_by_size.iter().zip(&theirs.waits_by_size);
    let size =
        |it: &Waits| format!("with {} {resource}", if it.group == "0" { "no" } else { &it.group });
    let groups = (priorities.map(|pair| (format!("of priority {}", pair.0.group), pair)))
        .chain(sizes.map(|pair| (size(pair.0), pair)))
        .chain(
            ours.waits_by_job
                .iter()
                .zip(&theirs.waits_by_job)
                .map(|pair| (pair.0.group.clone(), pair)),
        );
    let mut costs: Vec<String> = groups
        .filter_map(|(name, (ours, theirs))| {
            let [our_wait, their_wait] = [ours, theirs].map(|it| short_span(it.mean_seconds));
            let is_longer =
                is_notably_more(ours.mean_seconds, theirs.mean_seconds, NEGLIGIBLE_WAIT);
            let longer = (is_longer && our_wait != their_wait)
                .then(|| format!("a mean wait of {our_wait} instead of {their_wait}"));
            let fewer = ((ours.started as f64) < 0.98 * theirs.started as f64).then(|| {
                let [started, all, theirs] = [ours.started, ours.pods, theirs.started].map(whole);
                format!("{started} of {all} start instead of {theirs}")
            });
            let losses: Vec<String> = longer.into_iter().chain(fewer).collect();
            (!losses.is_empty()).then(|| format!("Cost to pods {name}: {}.", losses.join("; ")))
        })
        .collect();
    costs.extend(costs_to_teams(comparison));
    if costs.is_empty() {
        costs.push(format!(
            "No priority, size or team waits notably longer than under {}.",
            theirs.name
        ));
    }
    let idle =
        ours.idle_during_holds.get(&comparison.main_resource).filter(|&&idle| idle >= 0.0005);
    costs.extend(idle.map(|&idle| {
        format!(
            "Cost in room: {} of all {resource} idled while pods were held.",
            fine_percent(idle)
        )
    }));
    costs
}

/// Beside the baseline, and beside the model that stands for how things are now.
fn costs_to_teams(Comparison { answer, .. }: &Comparison) -> Vec<String> {
    let today = answer.closest().filter(|&model| model != answer.baseline);
    let beside = |model: Model| {
        answer.contrast(model).teams_waiting_longer.iter().map(move |team| {
            let (name, waits) = (printable(&team.name), answer_text::longer_wait(team));
            format!(
                "Cost to team {name:.80}: a mean wait of {waits} under {model}, over {}.",
                count(team.jobs, "job")
            )
        })
    };
    [answer.baseline].into_iter().chain(today).flat_map(beside).collect()
}

fn table(comparison: &Comparison) -> String {
    let names = comparison.runs.iter().map(|run| run.name.replacen(' ', "\n", 1));
    let mut table = columns([String::new()].into_iter().chain(names));
    let mut row = |label: &str, cell: &dyn Fn(&Run) -> String| {
        table
            .add_row([printable(label).into()].into_iter().chain(comparison.runs.iter().map(cell)));
    };
    let (value, when) = match comparison.basis {
        Basis::ValuePlaced => ("Value placed, per hour", "at the end"),
        Basis::ValueHours => ("Value x hours run", "mean"),
    };
    row(value, &|run| figure(run.value));
    if let Some(bound) = comparison.lp_bound.filter(|&bound| bound > 0.0) {
        row(&format!("  of the LP bound, {}", figure(bound)), &|run| {
            fine_percent(run.value / bound)
        });
    }
    row("Pods started", &|run| whole(run.started));
    row("Evictions", &|run| whole(run.evictions));
    if comparison.runs.iter().any(|run| run.pauses > 0) {
        row("  of pods with checkpoints", &|run| whole(run.pauses));
    }
    row("  value x hours lost", &|run| figure(run.lost_work));
    row(&format!("In use, {when}"), &|_| String::new());
    for name in comparison.capacity.keys() {
        row(&format!("  {name}"), &|run| fine_percent(run.used[name]));
    }
    for name in comparison.stowage().stranded.keys() {
        row(&format!("Stranded {name}"), &|run| tenths(run.stranded[name]));
    }
    let waits =
        |it: &Waits| format!("{} / {}", short_span(it.mean_seconds), short_span(it.p95_seconds));
    row("A pod's wait, mean / p95", &|run| waits(&run.waits));
    for (nth, it) in comparison.stowage().waits_by_priority.iter().enumerate() {
        row(&format!("  priority {}", it.group), &|run| waits(&run.waits_by_priority[nth]));
    }
    for (nth, it) in comparison.stowage().waits_by_size.iter().enumerate() {
        let label = format!("  {} {}", it.group, comparison.main_resource);
        row(&label, &|run| waits(&run.waits_by_size[nth]));
    }
    for (nth, it) in comparison.stowage().waits_by_job.iter().enumerate() {
        row(&format!("  {}", it.group), &|run| waits(&run.waits_by_job[nth]));
    }
    let (teams, shown) = (&comparison.stowage().teams, comparison.main_teams());
    for &nth in &shown {
        row(&format!("  team {:.40}", teams[nth].name), &|run| waits(&run.teams[nth].waits));
    }
    if !shown.is_empty() {
        row("Share of use", &|_| String::new());
    }
    for &nth in &shown {
        let label = format!("  team {:.40}, weight {}", teams[nth].name, figure(teams[nth].weight));
        row(&label, &|run| fine_percent(run.teams[nth].share_of_use));
    }
    table.trim_fmt()
}

/// Labels on the left, and figures aligned right.
pub(super) fn columns(header: impl IntoIterator<Item = String>) -> Table {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header);
    for (nth, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if nth == 0 { 0 } else { 2 }, 0));
        column.set_cell_alignment(if nth == 0 {
            CellAlignment::Left
        } else {
            CellAlignment::Right
        });
    }
    table
}
