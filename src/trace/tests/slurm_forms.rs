//! Synthetic rows of `sacct` and `sinfo` that are easy to misread, alone or beside each other.

use super::{
    batch::{nodes, read_alone, rows},
    *,
};

/// `@` stands for the first digits of a time.
fn export(rows: &str) -> String {
    format!("JobID|Partition|Submit|Start|End|Elapsed|State|AllocTRES|NodeList\n{rows}")
        .replace('@', "170000")
}

/// Two jobs that ran side by side on `g1`, each with these resources.
fn pair(tres: &str) -> String {
    export(
        &[1, 2].map(|id| format!("{id}|g|@0000|@0000|@3600|3600|COMPLETED|{tres}|g1\n")).concat(),
    )
}

fn has_note(trace: &Trace, words: &str) -> bool {
    trace.notes.iter().any(|note| note.contains(words))
}

#[test]
fn a_title_or_a_comment_is_no_header_of_sinfo() {
    for title in ["Hostnames of our pool", "# NodeList", "Hostnames,CPUs,,", "HOSTNAMES AND CPUS"] {
        let trace = try_read(format!("{title}\n{NODES}"), "name,cpu\na,1\n").unwrap();
        assert_eq!(trace.nodes.len(), 2, "{title}");
    }
    let listed = try_read("# Hostnames\nNODELIST|CPUS\ng1|4\n", pair("cpu=1")).unwrap();
    assert_eq!(nodes(&listed), ["g1: cpu 4"]);
}

#[test]
fn memory_is_left_out_where_the_nodes_ran_more_than_they_list() {
    for (listed, asked, request) in [
        ("g1|8|1", "1M", "cpu 1"),
        ("g1|8|1", "16G", "cpu 1"),
        ("other|8|1", "16G", "cpu 1"),
        ("g1|8|20480", "16G", "cpu 1"),
        ("g1|8|32768", "16G", "cpu 1, memory 16Gi"),
    ] {
        let list = format!("NODELIST|CPUS|MEMORY\n{listed}\n");
        let trace = try_read(list, pair(&format!("cpu=1,mem={asked}"))).unwrap();
        assert_eq!(trace.jobs[0].pod.requests.to_string(), request, "{listed}");
        assert_eq!(has_note(&trace, "not to enforce it: 2."), request == "cpu 1");
    }
}

#[test]
fn a_node_stays_in_the_partition_whose_jobs_it_ran() {
    let list = "NODELIST|CPUS|GRES|PARTITION\ng1|8|gpu:a100:4|new\ng2|8|gpu:v100:4|g\n";
    let trace = try_read(list, pair("cpu=1,gres/gpu=1")).unwrap();
    assert!(trace.jobs[0].pod.placement.allows(&trace.nodes[0]));
    assert!(has_note(&trace, "not listed in it: 1."));
}

#[test]
fn partitions_in_another_script_stay_apart() {
    let list = "NODELIST|CPUS|PARTITION\ng1|8|计算\ng2|8|图形\n";
    let trace = try_read(list, pair("cpu=1").replace("|g|", "|计算|")).unwrap();
    let allowed = trace.nodes.iter().map(|node| trace.jobs[0].pod.placement.allows(node));
    assert_eq!(allowed.collect::<Vec<_>>(), [true, false]);
    assert_survives_saving(&trace);
}

#[test]
fn a_list_of_nodes_that_would_be_misread_is_refused() {
    let padded = |cells: [&str; 3]| cells.map(|it| format!("{it:20.20}")).concat() + "\n";
    let gres = "gpu:nvidia_a100-sxm4-80gb:8";
    let cut_last = padded(["NODELIST", "CPUS", "GRES"]) + &padded(["g1", "8", gres]);
    let cut_within = padded(["NODELIST", "GRES", "CPUS"]) + &padded(["g1", gres, "8"]);
    for (list, cause) in [
        (&*cut_last, "nodes, line 2: the GRES fills its column"),
        (&cut_last.replace("GRES                ", "GRES"), "the GRES fills its column"),
        (&cut_within, "the GRES fills its column"),
        ("NODELIST NODES CPUS MEMORY\ng1 1 8 9\n", "nodes: no GRES in it"),
        ("NODELIST;CPUS;GRES\ng1;24.000;gpu:4\n", "`24.000` is not a whole number of CPUs"),
        ("NODELIST;CPUS;MEMORY\ng1;8;24.000\n", "`24.000` is not a whole number of MiB"),
        ("NODELIST,CPUS,MEMORY,GRES\ng1,8,24,000,gpu:4\n", "`000,gpu:4` is not a GRES"),
    ] {
        assert_refused(list, pair("cpu=1,gres/gpu=1"), &[cause, "sinfo --Node"]);
    }
    for total in ["Total", "sum"] {
        let list = format!("NODELIST|CPUS\ng1|8\ng2|8\n{total}|16\n");
        assert_refused(list, pair("cpu=1"), &["line 4: this looks like a row of totals"]);
    }
}

#[test]
fn commas_in_a_list_of_names_or_of_gres_part_no_cells() {
    for names in ["g[1,3]", "\"g1,g3\""] {
        let list = format!("NODELIST,GRES,CPUS\n{names},gpu:a:1(S:0,1),gpu:b:3,8.0\n");
        assert_eq!(
            nodes(&try_read(list, pair("cpu=1")).unwrap()),
            ["g1: cpu 8, nvidia.com/gpu 4", "g3: cpu 8, nvidia.com/gpu 4"]
        );
    }
}

#[test]
fn a_job_whose_name_starts_like_a_comment_is_read() {
    let text =
        "JobName|JobID|Submit|Start|End|NCPUS\n#1 try|1|@0|@0|@9|1\n# a comment\nx|2|@0|@0|@9|1\n";
    assert_eq!(names(&read_alone(text.replace('@', "170000000"))), ["1", "2"]);
}

#[test]
fn a_cancelled_array_has_all_its_tasks_or_a_note() {
    for (tasks, count, is_noted) in [
        ("1-5000", 5000, false),
        ("1-20:2", 10, false),
        ("1,4-99:3%5", 5, false),
        ("1-4000000", 10_000, true),
        ("1,3,5,...", 3, true),
    ] {
        let row = format!("9_[{tasks}]|g|@0000|None|@0020|0|CANCELLED by 1|cpu=1|None assigned\n");
        let trace = read_alone(pair("cpu=1") + &row.replace('@', "170000"));
        assert_eq!((trace.jobs.len() - 2, has_note(&trace, "not all tasks")), (count, is_noted));
    }
}

#[test]
fn a_job_in_a_final_state_is_over_though_it_has_no_end() {
    let trace = read_alone(export(
        "1|g|@0000|@0000||600|COMPLETED|cpu=1|g1\n2|g|@0000|@0000|||FAILED|cpu=1|g1\n3|g|@0000|@0000||600||cpu=1|g1\n",
    ));
    assert_eq!(
        rows(&trace),
        [
            "default/1 of 1 at 0, waited 0, ran 600 of -: cpu 1",
            "default/3 of 1 at 0, waited 0, ran - of -: cpu 1"
        ]
    );
    assert!(has_note(&trace, "credible Elapsed: 1."));
}
