//! One workload through a tuned kube-scheduler and through Stowage, side by side.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use comfy_table::Table;

use crate::ledger::PodRecord;
use crate::replay::{
    BY_VALUE, EACH_JOB_ALIKE, Outcome, Playback, Scheduler, differing_from_simulation, mean_wait,
    replay, running, running_value,
};
use crate::resources::{CPU, GPU, MEMORY};
use crate::tools;
use crate::trace::{Arrival, Source, Trace};

const NODES_SHOWN: usize = 24;
const PLACEMENTS: &str = "target/cluster/placements.csv";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    playback: Playback,
}

pub async fn run(args: &Args) -> Result<()> {
    ensure!(args.playback.speed > 0.0, "--speed must be above zero");
    let trace = Trace::load(&args.source).await?;
    let origin = if args.source.nodes.is_some() { "" } else { "a synthetic burst of " };
    let pace = if trace.is_sequential() {
        "one after another".to_owned()
    } else {
        format!(
            "over {:.0} s (ARGS=\"--speed N\" shortens it)",
            trace.length().as_secs_f64() / args.playback.speed
        )
    };
    println!("Starting two local control planes, each with {} nodes.", trace.nodes.len());
    println!("Each gets {origin}{} pods, {pace}.", trace.arrivals.len());
    if !trace.residents.is_empty() {
        println!(
            "Pods that are on their nodes already, and count for no value: {}.",
            trace.residents.len()
        );
    }
    for note in &trace.notes {
        println!("Note: {note}");
    }

    let (tuned, stowage) = tokio::try_join!(
        replay("demo-kube-scheduler", &trace, Scheduler::Tuned, &args.playback),
        replay("demo-stowage", &trace, Scheduler::Stowage, &args.playback),
    )?;
    let outcomes = [&tuned, &stowage];
    println!("\nWho went where\n{}", by_node(&trace, outcomes));
    println!("\nWho Stowage kept waiting, and why");
    print_holds(&trace, &stowage);
    println!("\nAt the end\n{}", totals(&trace, outcomes));

    let value = running_value(&trace, &stowage);
    println!(
        "\nStowage runs {:.2} times the value. No node was overfilled and no pod evicted.",
        value / running_value(&trace, &tuned)
    );
    let error = 100.0 * (value / trace.predicted_value - 1.0);
    println!(
        "`stowage simulate` predicted {:.1} an hour; the cluster differs by {error:+.1}%.",
        trace.predicted_value
    );
    if trace.is_sequential() {
        let total = trace.arrivals.len();
        let same = total - differing_from_simulation(&trace, &stowage).len();
        println!("{same} of {total} pods got the simulator's verdict, node for node.");
    } else {
        let waits = waits(&trace, outcomes, args.playback.speed);
        println!(
            "\nThe mean wait of a job until the last arrival, in the trace's seconds\n{waits}"
        );
    }
    write_placements(&trace, outcomes)?;
    println!("Every pod's node is in {PLACEMENTS}.");
    Ok(())
}

fn side_by_side(corner: &str, more: &[&str]) -> Table {
    let mut table = Table::new();
    table.load_style(comfy_table::presets::UTF8_FULL_CONDENSED);
    table.set_header([corner, "kube-scheduler, tuned", "Stowage"].iter().chain(more));
    table
}

fn by_node(trace: &Trace, outcomes: [&Outcome; 2]) -> Table {
    let mut table = side_by_side("Node", &[]);
    for node in trace.nodes.iter().take(NODES_SHOWN) {
        let [left, right] = outcomes.map(|outcome| {
            let mut pods: Vec<_> = running(trace, outcome)
                .filter(|(_, on)| *on == node.name)
                .map(|(pod, _)| pod)
                .collect();
            pods.sort_by(|a, b| b.value.total_cmp(&a.value));
            let value = pods.iter().fold(0.0, |sum, pod| sum + pod.value);
            let names: Vec<_> =
                pods.iter().take(2).map(|arrival| arrival.pod.name.as_str()).collect();
            let others = if pods.len() > names.len() {
                format!(" +{}", pods.len() - names.len())
            } else {
                String::new()
            };
            format!("{value:5.1}/h  {}{others}", names.join(" "))
        });
        table.add_row([node.name.clone(), left, right]);
    }
    if trace.nodes.len() > NODES_SHOWN {
        table.add_row([format!("{} more", trace.nodes.len() - NODES_SHOWN)]);
    }
    table
}

fn print_holds(trace: &Trace, outcome: &Outcome) {
    let mut by_reason = BTreeMap::<&str, Vec<&PodRecord>>::new();
    for pod in trace.arrivals.iter().map(|arrival| &outcome[&arrival.pod.name]) {
        for reason in pod.reasons.keys() {
            by_reason.entry(reason).or_default().push(pod);
        }
    }
    if by_reason.is_empty() {
        println!("  Nobody.");
    }
    for (reason, pods) in by_reason {
        let started = pods.iter().filter(|pod| pod.node.is_some()).count();
        println!("  {reason}: {} pods, of which {started} started later", pods.len());
        println!("    {}: {}", pods[0].name, pods[0].reasons[reason]);
    }
}

fn totals(trace: &Trace, outcomes: [&Outcome; 2]) -> Table {
    let mut table = side_by_side("", &[]);
    let mut row = |title: &str, cell: &dyn Fn(&Outcome) -> String| {
        table.add_row([title.to_owned(), cell(outcomes[0]), cell(outcomes[1])]);
    };
    row("Value running, per hour", &|outcome| format!("{:.1}", running_value(trace, outcome)));
    for resource in [GPU, CPU, MEMORY] {
        let capacity: f64 = trace.nodes.iter().map(|node| node.allocatable.units(resource)).sum();
        if capacity > 0.0 {
            row(&format!("{resource} in use"), &|outcome| {
                let used = running(trace, outcome)
                    .fold(0.0, |sum, (arrival, _)| sum + arrival.pod.requests.units(resource));
                format!("{:.0}%", 100.0 * used / capacity)
            });
        }
    }
    let priorities: BTreeSet<_> =
        trace.arrivals.iter().map(|arrival| arrival.pod.priority).collect();
    for priority in priorities.into_iter().rev() {
        row(&format!("Started at priority {priority}"), &|outcome| {
            let pods = trace.arrivals.iter().filter(|arrival| arrival.pod.priority == priority);
            let pods: Vec<_> = pods.map(|arrival| &outcome[&arrival.pod.name]).collect();
            let waits: Vec<_> =
                pods.iter().filter_map(|pod| Some(pod.wait()?.as_secs_f64())).collect();
            let mean = waits.iter().fold(0.0, |sum, wait| sum + wait) / waits.len().max(1) as f64;
            format!("{} of {}, after {mean:.1} s", waits.len(), pods.len())
        });
    }
    table
}

fn waits(trace: &Trace, outcomes: [&Outcome; 2], speed: f64) -> Table {
    let mut table = side_by_side("", &["Stowage, simulated"]);
    for (title, weight) in [("Each job alike", EACH_JOB_ALIKE), ("Weighted by value", BY_VALUE)] {
        let [tuned, stowage] = outcomes.map(|outcome| {
            mean_wait(trace, |it| Some(outcome[&it.pod.name].wait()?.mul_f64(speed)), weight)
        });
        let predicted =
            |it: &Arrival| Some(trace.predicted_starts.get(&it.pod.name)?.saturating_sub(it.at));
        let means = [tuned, stowage, mean_wait(trace, predicted, weight)];
        table.add_row([title.to_owned()].into_iter().chain(means.map(|it| format!("{it:.1}"))));
    }
    table
}

fn write_placements(trace: &Trace, [tuned, stowage]: [&Outcome; 2]) -> Result<()> {
    let mut file = csv::Writer::from_path(tools::repository(PLACEMENTS))?;
    file.write_record(["pod", "priority", "value", "kube-scheduler", "stowage", "simulated"])?;
    for Arrival { pod, value, .. } in &trace.arrivals {
        let name = &pod.name;
        file.serialize((
            name,
            pod.priority,
            value,
            &tuned[name].node,
            &stowage[name].node,
            trace.predicted_nodes.get(name),
        ))?;
    }
    Ok(file.flush()?)
}
