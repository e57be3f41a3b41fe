//! The pool and the period that a synthetic log implies, whatever oddities it has.

use std::{cmp::Reverse, collections::BinaryHeap};

use jiff::Timestamp;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    batch::{nodes, read_alone, rows},
    *,
};

const HEADER: &str = "JobID|Submit|Eligible|Start|End|Elapsed|State|AllocTRES|NodeList\n";
const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
/// A midnight.
const FIRST: i64 = 20_000 * DAY;

#[derive(Clone)]
struct Run {
    /// Arrival, start and end.
    times: [i64; 3],
    elapsed: i64,
    state: &'static str,
    gpus: u64,
    on: String,
}

fn run(times: [i64; 3], gpus: u64, on: &str) -> Run {
    Run { times, elapsed: times[2] - times[1], state: "COMPLETED", gpus, on: on.into() }
}

/// `clock` gives what the wall shows at a time.
fn export(runs: &[Run], clock: impl Fn(i64) -> i64) -> String {
    let row = |(id, Run { times, elapsed, state, gpus, on }): (usize, &Run)| {
        let [sent, start, end] = times.map(|it| {
            Timestamp::from_second(FIRST + clock(it)).unwrap().strftime("%FT%T").to_string()
        });
        let end = if *state == "RUNNING" { "Unknown" } else { &end };
        format!(
            "{id}|{sent}|{sent}|{start}|{end}|{elapsed}|{state}|cpu={},gres/gpu={gpus}|{on}\n",
            4 * gpus
        )
    };
    [HEADER.into()].into_iter().chain(runs.iter().enumerate().map(row)).collect()
}

fn read(runs: &[Run]) -> Trace {
    read_alone(export(runs, |time| time))
}

/// Jobs of 4 GPUs keep four nodes of 8 busy.
fn month() -> Vec<Run> {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut free, mut now): (BinaryHeap<_>, i64) =
        ((0..8).map(|slot| Reverse((0, slot))).collect(), 0);
    let mut next = |_| {
        now += random.random_range(0..4000);
        let Reverse((since, slot)) = free.pop().unwrap();
        let start = now.max(since);
        let end = start + random.random_range(2 * HOUR..6 * HOUR);
        free.push(Reverse((end, slot)));
        run([now, start, end], 4, &format!("gpu{}", slot / 2))
    };
    (0..1300).map(&mut next).collect()
}

fn without_nodes(runs: &[Run]) -> Trace {
    let unplaced: Vec<Run> =
        runs.iter().map(|it| Run { on: String::new(), ..it.clone() }).collect();
    read_alone(export(&unplaced, |time| time).replace("|\n", ",node=1|\n"))
}

#[test]
fn no_odd_job_changes_the_pool_or_the_period() {
    let (plain, unplaced) = (read(&month()), without_nodes(&month()));
    assert_eq!(
        nodes(&plain),
        [0, 1, 2, 3].map(|nth| format!("gpu{nth}: cpu 32, nvidia.com/gpu 8"))
    );
    assert_eq!(unplaced.nodes.len(), 8);
    let (busy, end) = (month()[600].times[1], 30 * DAY);
    let runaway = |start: i64| Run { state: "RUNNING", ..run([start, start, end], 4, "gpu1") };
    for (what, odd, pods) in [
        ("instant", vec![run([busy; 3], 4, "gpu1"); 50], 50),
        ("one peak", vec![run([busy, busy, busy + 2 * HOUR], 4, "gpu1")], 1),
        (
            "suspended",
            vec![Run { elapsed: HOUR, ..run([busy, busy, busy + 5 * DAY], 4, "gpu1") }],
            1,
        ),
        ("old", vec![run([-300 * DAY, -300 * DAY, 0], 1, "gpu1")], 0),
        ("over long ago", vec![run([-300 * DAY, -300 * DAY, -299 * DAY], 1, "gpu1")], 0),
        ("long in the queue", vec![run([-300 * DAY, busy, busy + 60], 1, "gpu1")], 1),
        ("runaway", vec![runaway(-400 * DAY)], 0),
    ] {
        let runs = [month(), odd].concat();
        for (trace, plain) in [(read(&runs), &plain), (without_nodes(&runs), &unplaced)] {
            let last = |trace: &Trace| trace.jobs.last().unwrap().arrival;
            assert_eq!(
                (&trace.nodes, last(&trace), trace.jobs.len()),
                (&plain.nodes, last(plain), 1300 + pods),
                "{what}"
            );
        }
    }
    assert_eq!(read(&[month(), vec![runaway(busy)]].concat()).jobs, plain.jobs);
}

#[test]
fn an_old_job_that_really_ran_keeps_the_time_that_it_had_left() {
    let origin = month()[0].times[0];
    let old = run([-300 * DAY, -299 * DAY, origin + 9 * DAY], 8, "gpu9");
    let trace = read(&[month(), vec![old]].concat());
    assert_eq!(
        rows(&trace)[1],
        "default/1300 of 1 at 0, waited 0, ran 777600 of -: cpu 32, nvidia.com/gpu 8"
    );
}

#[test]
fn a_change_of_the_clocks_is_undone() {
    let plain = read(&month());
    for (at, gain) in
        [(15 * DAY + 3 * HOUR, -HOUR), (9 * DAY + 2 * HOUR, -HOUR), (15 * DAY + 2 * HOUR, HOUR)]
    {
        let trace = read_alone(export(&month(), |time| if time < at { time } else { time + gain }));
        assert_eq!(trace.nodes, plain.nodes);
        // Nothing shows in which pass of the repeated hour a job arrived.
        let repeated = month().iter().filter(|it| (at..at - gain).contains(&it.times[0])).count();
        let expected = rows(&plain);
        assert!(rows(&trace).iter().filter(|row| !expected.contains(row)).count() <= repeated);
    }
    let paused = [
        Run { elapsed: HOUR, ..run([9 * HOUR, 9 * HOUR, 11 * HOUR], 8, "gpu1") },
        run([12 * HOUR, 12 * HOUR, 13 * HOUR], 8, "gpu1"),
    ];
    assert_eq!(read(&paused).jobs[1].arrival.0, 3000 * HOUR);
}

#[test]
fn an_uneven_spread_and_a_resizing_do_not_enlarge_nodes() {
    let full = ["gpu1", "gpu2"].map(|name| format!("{name}: cpu 32, nvidia.com/gpu 8"));
    let uneven = [run([0, 0, 2 * HOUR], 10, "gpu[1-2]"), run([1800, 1800, 5400], 6, "gpu2")];
    assert_eq!(nodes(&read(&uneven)), full);

    let first = Run { state: "RESIZING", ..run([0, 0, HOUR], 16, "gpu[1-2]") };
    let resized = read(&[
        first,
        run([HOUR, 0, 2 * HOUR], 8, "gpu1"),
        run([5400, 2 * HOUR, 3 * HOUR], 8, "gpu1"),
    ]);
    assert_eq!(nodes(&resized), full);
    assert!(rows(&resized)[2].contains("at 3600, waited 0, ran 3600"), "{:?}", rows(&resized));

    let unlike =
        try_read("name,cpu,nvidia.com/gpu\ngpu1,32,8\ngpu2,8,2\n", export(&uneven[..1], |it| it))
            .unwrap();
    assert_eq!(
        unlike.jobs.iter().map(|it| it.pod.requests.get("nvidia.com/gpu")).collect::<Vec<_>>(),
        [8, 2]
    );
}

#[test]
fn a_namesake_is_smaller_only_if_it_was_often_full() {
    let on = |node: &'static str, cores: u64, jobs: i64| {
        (0..jobs).map(move |nth| {
            format!(
                "{nth}|{0}|{0}|{1}|cpu={cores}|{node}\n",
                FIRST + nth * HOUR,
                FIRST + (nth + 1) * HOUR
            )
        })
    };
    let rows: String = on("c1", 64, 20).chain(on("c2", 24, 20)).chain(on("c3", 8, 2)).collect();
    let trace = read_alone(format!("JobID|Submit|Start|End|AllocTRES|NodeList\n{rows}"));
    assert_eq!(nodes(&trace), ["c1: cpu 64", "c2: cpu 24", "c3: cpu 64"]);
}

#[test]
fn a_long_job_is_lost_only_if_it_has_no_end_and_had_no_room() {
    let short = |on| (0..30).map(move |nth| run([nth * HOUR, nth * HOUR, (nth + 1) * HOUR], 4, on));
    let running = |start, on| Run { state: "RUNNING", ..run([start, start, 3 * DAY], 4, on) };
    let is_kept = |long: &Run, gpus: Option<u32>| {
        let runs: Vec<Run> = short("g1").chain([long.clone()]).collect();
        let mut text = export(&runs, |time| time);
        if long.on.is_empty() {
            text = text.replace("|g1", "|").replace("|\n", ",node=1|\n");
        }
        let trace = match gpus {
            Some(gpus) => {
                try_read(format!("name,cpu,nvidia.com/gpu\ng1,64,{gpus}\n"), text).unwrap()
            }
            None => read_alone(text),
        };
        names(&trace).contains(&"30")
    };
    for long in [running(0, "g1"), running(-5 * DAY, "g1"), running(-5 * DAY, "")] {
        assert_eq!([None, Some(8), Some(4)].map(|gpus| is_kept(&long, gpus)), [true, true, false]);
    }
    assert!(is_kept(&run([-5 * DAY, -5 * DAY, 3 * DAY], 4, "g1"), Some(4)));

    // A namesake that nobody waited for does not show what fills a node.
    let runs: Vec<Run> = short("g1").chain(short("g2")).chain([running(0, "g1")]).collect();
    assert_eq!(nodes(&read(&runs))[0], "g1: cpu 32, nvidia.com/gpu 8");
}

#[test]
fn a_node_that_was_full_before_a_long_job_and_beside_it_never_ran_it() {
    let mut runs: Vec<Run> = month().into_iter().filter(|it| it.on == "gpu1").collect();
    let plain = read(&runs);
    runs.push(Run { state: "RUNNING", ..run([9 * DAY, 9 * DAY, 30 * DAY], 4, "gpu1") });
    assert_eq!(read(&runs).jobs, plain.jobs);
}

/// The nodes that are inferred from jobs of an hour, each with the hour of its start and the rest of
/// its row: its partition, its resources and its nodes.
fn inferred(jobs: impl IntoIterator<Item = (i64, &'static str)>) -> Vec<String> {
    let row = |(id, (hour, rest)): (usize, (i64, &str))| {
        let start = FIRST + hour * HOUR;
        format!("{id}|{start}|{start}|{}|{rest}\n", start + HOUR)
    };
    let rows = jobs.into_iter().enumerate().map(row).collect::<Vec<_>>().concat();
    nodes(&read_alone(format!("JobID|Submit|Start|End|Partition|AllocTRES|NodeList\n{rows}")))
}

#[test]
fn namesakes_in_other_partitions_have_sizes_of_their_own() {
    assert_eq!(
        inferred([(0, "a|cpu=64|n[1-2]"), (0, "b|cpu=128|n3")]),
        ["n1: cpu 32", "n2: cpu 32", "n3: cpu 128"]
    );
}

#[test]
fn a_namesake_may_be_smaller_in_one_resource_and_by_jobs_on_several_nodes() {
    let often = |job| (0..20).map(move |hour| (hour, job));
    assert_eq!(
        inferred(often("a|cpu=64,mem=128G|n[1-2]").chain([(0, "a|cpu=32,mem=1000G|n3")])),
        ["n1: cpu 32, memory 64Gi", "n2: cpu 32, memory 64Gi", "n3: cpu 32, memory 1000Gi"]
    );
}

#[test]
fn a_node_that_jobs_on_several_nodes_shared_can_hold_their_parts() {
    let shared = inferred([(0, "a|cpu=16,gres/gpu=8|g[1-2]"), (0, "a|cpu=16,gres/gpu=8|g[1,3]")]);
    assert_eq!(shared[0], "g1: cpu 16, nvidia.com/gpu 8");
    let across = inferred([(0, "a|cpu=16|n[1-2]"), (0, "b|cpu=16|n[1,3]")]);
    assert_eq!(across, ["n1: cpu 16", "n2: cpu 8", "n3: cpu 8"]);
}

#[test]
fn a_log_that_names_no_nodes_gets_no_more_gpus_than_were_busy() {
    let plain = [(0, "cpu|cpu=32,node=1|"); 2];
    assert_eq!(
        inferred([(0, "gpu|cpu=8,gres/gpu=8,node=1|")].into_iter().chain(plain)),
        ["node-0: cpu 8, nvidia.com/gpu 8", "node-1: cpu 32", "node-2: cpu 32"]
    );
    assert_eq!(
        inferred([(0, "g|gres/gpu:a100=4,node=1|"), (2, "g|gres/gpu=4,node=1|")]),
        ["node-0: nvidia.com/gpu 4"]
    );
    assert_eq!(
        inferred([(0, "g|cpu=8,gres/gpu=8,node=1|"), (2, "g|cpu=32,gres/gpu=4,node=4|")]),
        ["node-0: cpu 32, nvidia.com/gpu 8"]
    );
}
