//! What a real Slurm printed for the jobs in `tests/slurm/export.sh`, and other forms of it.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use super::{
    batch::{nodes, read_alone, rows, try_read_alone},
    *,
};
use crate::trace::{MODEL_LABEL, Reading, TracePod, read_text, slurm::EXPORT};

/// `make slurm` names a folder of fresh exports.
fn exported(file: &str) -> String {
    let stored = || concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/slurm").into();
    read_text(&std::env::var_os("SLURM_EXPORTS").map_or_else(stored, PathBuf::from).join(file))
        .unwrap()
}

fn named<'a>(trace: &'a Trace, name: &str) -> Vec<&'a TracePod> {
    trace.jobs.iter().filter(|job| job.pod.name == name).collect()
}

fn usable<'a>(trace: &'a Trace, name: &str) -> Vec<&'a str> {
    let allowed =
        trace.nodes.iter().filter(|node| named(trace, name)[0].pod.placement.allows(node));
    allowed.map(|node| &*node.name).collect()
}

#[test]
fn every_form_of_a_real_export_gives_the_same_pods() {
    let by_name = |text: String| {
        let trace = read_alone(text);
        let mut rows = rows(&trace);
        rows.sort();
        (rows, trace.nodes)
    };
    let documented = by_name(exported("sacct.txt"));
    for file in ["sacct-delimiter.txt", "sacct-all.txt", "sacct.json.gz"] {
        assert_eq!(by_name(exported(file)), documented, "{file}");
    }
    for delimiter in [",", ";", "\t", " ", "::", "~#~"] {
        assert_eq!(
            by_name(exported("sacct.txt").replace('|', delimiter)),
            documented,
            "{delimiter}"
        );
    }
}

#[test]
fn the_inferred_pool_is_the_one_that_slurm_lists() {
    let inferred = read_alone(exported("sacct.txt"));
    let gpus =
        |name: &str, count: u32| format!("{name}: cpu 32, memory 32000Mi, nvidia.com/gpu {count}");
    assert_eq!(
        nodes(&inferred),
        ["cpu1: cpu 24, memory 24000Mi".into(), gpus("gpu1", 8), gpus("gpu2", 8), gpus("gpu3", 4)]
    );
    let models = |trace: &Trace| {
        trace.nodes.iter().map(|it| it.labels.get(MODEL_LABEL).cloned()).collect::<Vec<_>>()
    };
    assert_eq!(
        models(&inferred),
        [None, Some("a100"), Some("a100"), Some("v100")].map(|it| it.map(String::from))
    );

    let listed = try_read(exported("scontrol.txt"), exported("sacct.txt")).unwrap();
    assert_eq!((nodes(&listed), models(&listed)), (nodes(&inferred), models(&inferred)));
    let one_line = exported("scontrol.txt").replace("\n ", " ");
    let commas = exported("sinfo.txt").replace('|', ",");
    for list in [exported("sinfo.txt"), exported("sinfo-columns.txt"), one_line, commas] {
        assert_eq!(try_read(&list, exported("sacct.txt")).unwrap(), listed, "{list}");
    }
    assert_survives_saving(&listed);
}

#[test]
fn real_jobs_keep_their_teams_models_runs_and_patience() {
    let mut trace = try_read(exported("sinfo.txt"), exported("sacct.txt")).unwrap();
    let second = named(&trace, "2")[0];
    assert_eq!((&*second.pod.namespace, second.team.as_deref()), ("daemon", Some("vision")));
    assert_eq!(named(&trace, "1")[0].pod.timing.limit, Some(Duration::from_hours(1500 * 24)));

    let cancelled = named(&trace, "5")[0];
    assert!(
        (4..10).contains(&cancelled.patience.unwrap().as_secs()) && cancelled.duration.is_some()
    );
    assert_eq!(cancelled.pod.requests.to_string(), "cpu 8, memory 8000Mi, nvidia.com/gpu 2");
    assert_eq!(trace.jobs.iter().filter(|job| job.patience.is_some()).count(), 1);

    let counts = ["17-0", "17", "19", "20+1", "22_3", "30"].map(|name| named(&trace, name).len());
    assert_eq!(counts, [1, 1, 2, 1, 1, 0]);
    assert!(named(&trace, "15")[0].duration < Some(Duration::from_secs(14)));
    assert_eq!(named(&trace, "25")[0].pod.requests.exact("nvidia.com/gpu").to_string(), "0.25");
    assert_eq!(named(&trace, "29")[0].duration, None);

    assert_eq!([usable(&trace, "2"), usable(&trace, "5")], [["gpu1", "gpu2"]; 2]);
    assert_eq!([usable(&trace, "19"), usable(&trace, "25")], [["gpu3"]; 2]);
    trace.free_models();
    assert_eq!(usable(&trace, "19"), ["gpu1", "gpu2", "gpu3"]);
}

#[test]
fn the_advice_is_the_command_that_was_run_and_that_the_manual_gives() {
    let fields = EXPORT.trim_end_matches('`').rsplit(' ').next().unwrap();
    assert_eq!(exported("sacct.txt").lines().next(), Some(&*fields.replace(',', "|")));
    let words =
        |text: &str| text.split_whitespace().filter(|&it| it != "\\").collect::<Vec<_>>().join(" ");
    let manual =
        fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/history.md")).unwrap();
    assert!(words(&manual).contains(&words(EXPORT.split('`').nth(1).unwrap())));
}

#[test]
fn what_cannot_be_read_gets_a_command_that_works() {
    let export = exported("sacct.txt");
    let json = exported("sacct.json.gz");
    let ambiguous = "JobID|Submit|Start|End|NCPUS|JobName|User|Comment\n1|@0|@0|@9|1|a|b|c|d\n"
        .replace('@', "170000000");
    for (text, cause) in [
        (export.split_once('\n').unwrap().1, "--noheader"),
        ("JobID|JobName|Partition|Account|AllocCPUS|State|ExitCode\n", "no `End` column"),
        ("  JobID  State\n------- ------\n      1 FAILED\n", "table for people"),
        (&ambiguous, "line 2: several cells may hold a `|`"),
        (r#"{"jobs": [{"job_id": 1, "job_state": "RUNNING"}]}"#, "missing field `time`"),
        (&json[..2000], "EOF"),
        (&exported("sinfo.txt"), "neither sacct's output"),
    ] {
        let error = try_read_alone(text, &Reading::default()).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains(EXPORT), "{error}");
    }
    for (list, cause) in [
        ("PARTITION AVAIL NODES STATE NODELIST\ngpu* up 3 idle gpu[1-3]\n", "no `CPUS` column"),
        ("NODELIST|CPUS|MEMORY\ngpu[1-3]|24+|1000\n", "line 2: the row sums up nodes"),
        (r#"{"nodes": [{"name": "gpu1", "real_memory": 1}]}"#, "not read as JSON"),
    ] {
        assert_refused(list, &export, &[cause, "sinfo --Node"]);
    }
    assert_refused(&export, exported("sinfo.txt"), &["swapped"]);
}

#[test]
fn free_text_may_hold_anything_in_any_column() {
    let export = |name: &[u8], line: &[u8]| {
        let row = |id: &[u8]| {
            [id, b"|", name, b"|ada|1700000000|1700000000|1700003600|cpu=2|", line, b"\n"].concat()
        };
        read_alone(
            [
                b"JobID|JobName|User|Submit|Start|End|AllocTRES|SubmitLine\n".to_vec(),
                row(b"1"),
                row(b"2"),
            ]
            .concat(),
        )
        .jobs
    };
    let clean = export(b"fit", b"sbatch fit.sh");
    for text in [&b"a|b"[..], b"\"a", b"a\nb", b"a | b\n\n# c | d\ne", b"caf\xe9\0", b"||"] {
        assert_eq!(
            [export(text, b""), export(b"", text), export(text, text)],
            [(); 3].map(|()| clean.clone())
        );
    }
}

#[test]
fn older_and_newer_releases_are_read() {
    let old = "JobID|Submit|Start|End|State|AllocCPUS|AllocGRES|ReqGRES|NNodes\n\
        1|@0|@0|@9|COMPLETED|8|gpu:8|gpu:4|2\n2_[1-9%2]|@0|@5|@5|CANCELLED by 7|8||gpu:4|2\n";
    let trace = read_alone(old.replace('@', "170000000"));
    let mut pods: BTreeMap<_, usize> = BTreeMap::new();
    trace.jobs.iter().for_each(|job| {
        *pods.entry((job.pod.requests.to_string(), job.patience)).or_default() += 1;
    });
    let part = || "cpu 4, nvidia.com/gpu 4".to_owned();
    assert_eq!(pods, [((part(), None), 2), ((part(), Some(Duration::from_secs(5))), 4)].into());

    let new = r#"{"jobs": [{"job_id": 8, "user": "ada", "nodes": "gpu1", "state": {"current": ["TIMEOUT"]},
        "array": {"job_id": 7, "task_id": {"set": true, "infinite": false, "number": 1}, "task": ""},
        "het": {"job_id": 0, "job_offset": {"set": false, "infinite": false, "number": 0}},
        "time": {"submission": 1700000000, "start": 1700000060, "end": 1700003660,
                 "limit": {"set": true, "infinite": false, "number": 60}},
        "tres": {"allocated": [{"type": "gres", "name": "gpu", "count": 4}, {"type": "energy", "name": "", "count": -2}]}}]}"#;
    assert_eq!(
        rows(&read_alone(new)),
        ["ada/7_1 of 1 at 0, waited 60, ran 3600 of 3600: nvidia.com/gpu 4"]
    );
}
