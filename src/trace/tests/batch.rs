//! The logs of batch systems. All of these are synthetic.

use std::time::Duration;

use super::*;
use crate::trace::{Reading, TracePod, read_with};

pub const SACCT: &str = "\
JobID|JobName|User|Partition|QOS|Submit|Eligible|Start|End|Elapsed|Timelimit|State|AllocTRES|NodeList
7|\"a|b|ana|gpu|high|2025-03-01T09:00:00|2025-03-01T09:00:00|2025-03-01T09:10:00|2025-03-02T13:28:35|1-04:18:35|2-00:00:00|COMPLETED|billing=16,cpu=16,gres/gpu:a100=16,gres/gpu=16,mem=1.50T,node=2|g[01-02]
7.batch|batch||||2025-03-01T09:10:00|2025-03-01T09:10:00|2025-03-01T09:10:00|2025-03-02T13:28:35|1-04:18:35||COMPLETED|cpu=8,node=1|g01
8_1|sweep|bo|cpu|normal|2025-03-01T09:00:00|2025-03-01T10:00:00|2025-03-01T10:00:00|2025-03-01T10:18:35|18:35|UNLIMITED|CANCELLED by 501|cpu=4,mem=500M,node=1|c1
8_[2-9%1]|sweep|bo|cpu|normal|2025-03-01T09:00:00|Unknown|Unknown|Unknown|00:00:00|Partition_Limit|PENDING||None assigned
9|gone|bo|gpu|normal|2025-03-01T09:30:00|2025-03-01T09:30:00|None|2025-03-01T09:40:00|00:00:00|01:00:00|CANCELLED by 501||None assigned
10|gone|bo|gpu|normal|2025-03-01T09:30:00|2025-03-01T09:30:00|2025-03-01T09:40:00|2025-03-01T09:40:00|00:00:00|01:00:00|CANCELLED by 501||
11+0|mixed|ana|cpu|normal|2025-03-03T09:00:00|2025-03-03T09:00:00|2025-03-03T09:00:00|Unknown|00:05:00|01:00:00|RUNNING|cpu=2,mem=1G,node=1|c1
11+1|mixed|ana|gpu|normal|2025-03-03T09:00:00|2025-03-03T09:00:00|2025-03-03T09:00:00|Unknown|00:05:00|01:00:00|RUNNING|cpu=2,gres/gpu:a100=1,mem=1G,node=1|g01
";

pub const SWF: &str = "\
; Version: 2.2
; MaxNodes: 3
; MaxProcs: 12
    1    0   5   600  10 -1 -1  10  900 -1 1  3 1 -1 1 -1 -1 -1
    2   60  -1    -1  -1 -1 -1   4  900 -1 5  3 1 -1 1 -1 -1 -1
    3   90   0   100  -1 -1 -1   2   -1 -1 2 -1 1 -1 1 -1 -1 -1
    3   -1  50  20.5  -1 -1 -1   2   -1 -1 3 -1 1 -1 1 -1 -1 -1
    4  120   0    30   1 -1 -1   1   60 -1 0  4 1 -1 1 -1 -1 -1
    4  120   0    30   1 -1 -1   1   60 -1 4  4 1 -1 1 -1 -1 -1
";

pub fn try_read_alone(log: impl AsRef<[u8]>, reading: &Reading) -> Result<Trace, Error> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("pods"), log).unwrap();
    read_with(None, &folder.path().join("pods"), reading)
}

pub fn read_alone(log: impl AsRef<[u8]>) -> Trace {
    try_read_alone(log, &Reading::default()).unwrap()
}

pub fn rows(trace: &Trace) -> Vec<String> {
    let seconds = |it: Option<Duration>| it.map_or("-".into(), |it| it.as_secs_f64().to_string());
    let row = |job: &TracePod| {
        let [waited, ran, limit] =
            [job.recorded_wait, job.duration, job.pod.timing.limit].map(seconds);
        let (pod, size) = (&job.pod, job.gang().map_or(1, |(_, size)| size));
        format!(
            "{}/{} of {size} at {}, waited {waited}, ran {ran} of {limit}: {}",
            pod.namespace,
            pod.name,
            job.arrival.seconds(),
            pod.requests
        )
    };
    trace.jobs.iter().map(row).collect()
}

pub fn nodes(trace: &Trace) -> Vec<String> {
    trace.nodes.iter().map(|it| format!("{}: {}", it.name, it.allocatable)).collect()
}

#[test]
fn each_kind_of_slurm_job_becomes_its_pods() {
    let trace = read_alone(SACCT);
    assert_eq!(
        rows(&trace),
        [
            "ana/7-0 of 2 at 0, waited 600, ran 101915 of 172800: cpu 8, memory 768Gi, nvidia.com/gpu 8",
            "ana/7-1 of 2 at 0, waited 600, ran 101915 of 172800: cpu 8, memory 768Gi, nvidia.com/gpu 8",
            "bo/8_1 of 1 at 3600, waited 0, ran 1115 of -: cpu 4, memory 500Mi",
            "ana/11+0 of 2 at 172800, waited 0, ran - of 3600: cpu 2, memory 1Gi",
            "ana/11+1 of 2 at 172800, waited 0, ran - of 3600: cpu 2, memory 1Gi, nvidia.com/gpu 1",
        ]
    );
    let notes = trace.notes.join("\n");
    for words in [
        "allocation: 1.",
        "while held: 1.",
        "ReqTRES for them: 2.",
        "for ever: 2.",
        "inferred",
        "--priorities",
    ] {
        assert!(notes.contains(words), "{words} in {notes}");
    }
    assert_survives_saving(&trace);
}

#[test]
fn nodes_are_inferred_and_keep_their_partitions() {
    let trace = read_alone(SACCT);
    let gpu = "cpu 8, memory 768Gi, nvidia.com/gpu 8";
    assert_eq!(
        nodes(&trace),
        ["c1: cpu 4, memory 1Gi".into(), format!("g01: {gpu}"), format!("g02: {gpu}")]
    );
    let allowed = trace.nodes.iter().map(|node| trace.jobs[2].pod.placement.allows(node));
    assert_eq!(allowed.collect::<Vec<_>>(), [true, false, false]);

    let overlapping = "JobID|Submit|Start|End|AllocTRES\n1|@00|@00|@09|cpu=8,node=2\n2|@00|@05|@20|cpu=1,node=1\n3|@00|@09|@20|cpu=4,node=1\n".replace('@', "17000000");
    assert_eq!(
        nodes(&read_alone(overlapping)),
        ["node-0: cpu 4", "node-1: cpu 4", "node-2: cpu 4"]
    );
}

#[test]
fn other_forms_of_an_export_read_alike() {
    let plain = SACCT.replace("\"a|b", "a");
    let quoted = plain.lines().map(|line| format!("\"{}\"\n", line.replace('|', "\",\"")));
    let forms =
        [gzipped(SACCT), SACCT.replace('\n', "|\n").into(), quoted.collect::<String>().into()];
    for form in forms {
        assert_eq!(read_alone(form).jobs, read_alone(SACCT).jobs);
    }
}

#[test]
fn given_nodes_name_the_resources_and_priorities_come_by_class() {
    let trace = try_read("name,cpu,amd.com/gpu\nn,64,8\n", SACCT).unwrap();
    assert_eq!(trace.jobs[0].pod.requests.to_string(), "amd.com/gpu 8, cpu 8");
    assert!(trace.notes[0].contains("list no memory"), "{:?}", trace.notes);
    assert_refused("name,cpu\nn,64\n", SACCT, &["no node has `nvidia.com/gpu`"]);

    let ranking =
        |class: &str| Reading { priorities: [(class.into(), 9)].into(), ..Reading::default() };
    let ranked = try_read_alone(SACCT, &ranking("high")).unwrap();
    assert_eq!(ranked.jobs.iter().map(|it| it.pod.priority).collect::<Vec<_>>(), [9, 9, 0, 0, 0]);
    assert!(
        try_read_alone(SACCT, &ranking("hihg"))
            .unwrap_err()
            .to_string()
            .contains("did you mean `high`")
    );
}

#[test]
fn a_fault_in_a_log_is_named_with_its_place() {
    for (log, right, wrong, words) in [
        (SACCT, "|Start|", "|Begin|", "line 1: there is no `Start` column; export with"),
        (SACCT, "mem=500M", "mem=lots", "line 4, column 13 (AllocTRES): `lots` is not an amount"),
        (SACCT, "g[01-02]", "g[02-01]", "line 2, column 14 (NodeList)"),
        (
            SACCT,
            "2025-03-01T10:18:35",
            "10:18:35",
            "line 4, column 9 (End): `10:18:35` is not a time with a date",
        ),
        (SACCT, "|", "   ", "line 1: this is sacct's table for people"),
        (SWF, "  60  -1 ", " soon -1 ", "line 5: `soon` in field 2 (submit time)"),
        (SWF, " 0  4 1 -1 1 -1 -1 -1", "", "line 8: the line has 10 fields"),
    ] {
        assert_refused(NODES, log.replace(right, wrong), &[words]);
    }
    assert_refused(NODES, &gzipped(SWF)[..60], &["damaged or cut off"]);
    let error = try_read_alone("name,cpu\na,1\n", &Reading::default()).unwrap_err();
    assert!(error.to_string().contains("--nodes"), "{error}");
}

#[test]
fn the_standard_workload_format_is_read_packed_or_not() {
    let trace = read_alone(SWF);
    assert_eq!(nodes(&trace), ["node-0: cpu 4", "node-1: cpu 4", "node-2: cpu 4"]);
    assert_eq!(
        rows(&trace),
        [
            "user-3/1-0 of 3 at 0, waited 5, ran 600 of 900: cpu 4",
            "user-3/1-1 of 3 at 0, waited 5, ran 600 of 900: cpu 4",
            "user-3/1-2 of 3 at 0, waited 5, ran 600 of 900: cpu 2",
            "default/3 of 1 at 90, waited 0, ran 120.5 of -: cpu 2",
            "user-4/4 of 1 at 120, waited 0, ran 30 of 60: cpu 1",
        ]
    );
    assert_eq!(read_alone(gzipped(SWF)), trace);
    assert_survives_saving(&trace);

    let only_nodes = SWF.replace("; MaxProcs: 12\n", "").replace("MaxNodes: 3", "MaxNodes: 10");
    assert_eq!(nodes(&read_alone(only_nodes)).len(), 10);
    assert_eq!(read_alone(SWF.replace("-1\n", "-1 short\n")), trace);

    let large =
        read_alone(SWF.replace("Nodes: 3", "Nodes: 100").replace("Procs: 12", "Procs: 100"));
    assert_eq!(nodes(&large), (0..25).map(|nth| format!("node-{nth}: cpu 4")).collect::<Vec<_>>());
}
