use std::{sync::Arc, time::Duration};

use super::*;
use crate::engine::{PodState, StatedValue, Time};

const PODS: &str = "\
name,arrival,duration,patience,value,priority,cpu,memory,nvidia.com/gpu
café,0,5400,,1250.5,1000,1.5,4Gi,1
b,90.5,,0,,-1,1.5,4Gi,1
";

const RULED_NODES: &str = "\
name,cpu,pods,labels,taints
a,8,110,\"gpu=a100,gpus=8\",gpu=yes:NoSchedule
b,8,110,gpu=t4,
c,8,110,,spot:PreferNoSchedule
";

#[test]
fn the_clean_file_is_read_exactly() {
    let trace = try_read(NODES, PODS).unwrap();
    let [first, second] = &trace.jobs[..] else { panic!("{:?}", trace.jobs) };
    assert_eq!(
        trace.nodes[1].allocatable,
        [("cpu", 7500), ("memory", 32 << 30)].into_iter().collect()
    );
    assert_eq!(first.pod.requests.to_string(), "cpu 1500m, memory 4Gi, nvidia.com/gpu 1");
    assert_eq!((first.duration, first.patience), (Some(Duration::from_mins(90)), None));
    assert_eq!((second.arrival, second.patience), (Time(90_500), Some(Duration::ZERO)));
    assert_eq!(first.pod.stated_value, Some(StatedValue::Final(1250.5)));
    assert_eq!((second.pod.stated_value, second.pod.priority), (None, -1));
    assert_ne!(first.pod.id, second.pod.id);
    assert!(Arc::ptr_eq(&first.pod.requests, &second.pod.requests));
    assert_eq!(trace.notes, ["Pods with no known end, taken to run for ever: 1 of 2."]);
    assert_survives_saving(&trace);
}

#[test]
fn files_as_people_save_them_read_as_the_clean_one() {
    let semicolons = PODS.replace(',', ";").replace(".5", ",5");
    let lines: Vec<&str> = PODS.lines().collect();
    let reversed = |line: &&str| line.rsplit(',').collect::<Vec<_>>().join(",") + "\n";
    let texts = [
        format!("\u{feff}{PODS}"),
        PODS.replace('\n', "\r\n"),
        PODS.replace('\n', "\r"),
        PODS.replace(',', "\t"),
        PODS.replace(',', " , "),
        PODS.replace('\n', ",,\n\n,,,\n"),
        PODS.replace(lines[0], &lines[0].to_uppercase()),
        format!("Pods by name, March\n\n{PODS}# exported\n"),
        format!("{}\n{}\n{}", lines[0], lines[2], lines[1]),
        format!("{}\n{}\n{}\n{}", lines[0], lines[1], lines[0], lines[2]),
        lines.iter().map(reversed).collect(),
        format!("sep=;\n{semicolons}"),
        semicolons.replace("1250", "1.250"),
        PODS.replace("1250.5", "\"1,250.5\""),
        PODS.replace("5400", "1h 30m").replace("90.5", "1m30.5s"),
        PODS.replace("5400", "1:30:00"),
        PODS.replace("é,0", "é,2025-03-01T10:00:00+01:00")
            .replace("90.5", "2025-03-01T09:01:30.5Z"),
        PODS.replace("é,0", "é,2025-03-01 09:00").replace("90.5", "2025/03/01 09:01:30.5"),
    ];
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let encoded = [utf16(&texts[0])];

    let clean = try_read(NODES, PODS).unwrap().jobs;
    for bytes in texts.clone().map(String::into_bytes).into_iter().chain(encoded) {
        let jobs = try_read(NODES, &bytes).map(|trace| trace.jobs);
        assert_eq!(jobs.as_ref(), Ok(&clean), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_fault_is_named_with_its_line_and_column() {
    for (right, wrong, place, cause) in [
        ("4Gi,1\nb", "4GB,1\nb", "line 2, column 8 (memory)", "unknown unit"),
        ("\nb,90.5", "\n\n\nb,soon", "line 5, column 2 (arrival)", "`soon` is not a time"),
        ("90.5", "01/02/2025 09:00", "line 3, column 2", "year first"),
        ("90.5", "2025-03-01T09:00:00Z", "line 3, column 2", "as the first arrival is"),
        ("5400", "-5", "line 2, column 3", "negative"),
        ("5400", "1:30", "line 2, column 3", "not a duration"),
        ("1250.5", "NaN", "line 2, column 5", "not a number"),
        ("1250.5", "\"1,250\"", "line 2, column 5", "could be 1250 or 1.250"),
        ("1250.5", "1250,5", "line 2, column 10", "10 cells"),
        ("-1,1.5,4Gi,1", "-1,1.5", "line 3, column 8", "7 cells"),
        ("café", "\"café", "line 2, column 1", "quotation mark"),
        ("café", "", "line 2, column 1", "name is missing"),
        ("\nb,", "\nTotal,", "line 3, column 1", "row of totals"),
        ("duration", "duraton", "line 1, column 3", "did you mean `duration`"),
        ("memory", "memory (GiB)", "line 1, column 8", "did you mean `memory`"),
        ("nvidia.com/gpu", "gpu", "line 1, column 9", "did you mean `nvidia.com/gpu`"),
        ("nvidia.com/gpu", "nvidia.com/gpus", "line 2, column 9", "did you mean `nvidia.com/gpu`"),
        ("patience", "Value", "line 1, column 5", "twice"),
    ] {
        assert_refused(NODES, PODS.replace(right, wrong), &[&format!("pods, {place}"), cause]);
    }
    assert_refused(NODES.replace("small", "big"), PODS, &["nodes, line 3", "already a node"]);
    assert_refused(NODES, "", &["empty"]);
    assert_refused(NODES, "name,cpu\n", &["no pods"]);
    assert_refused(NODES, b"PK\x03\x04", &["save it as CSV"]);
}

#[test]
fn guesses_are_noted() {
    let notes =
        try_read(NODES, b"name,cpu,memory,owner\ncaf\xe9,1,16,me\n").unwrap().notes.join("\n");
    for part in ["(owner): skipped", "no `arrival`", "no `duration`", "is bytes"] {
        assert!(notes.contains(part), "{part} in {notes}");
    }
}

#[test]
fn a_stray_byte_changes_nothing_unless_it_is_in_a_name_that_tells_things_apart() {
    let read = |pods: &[u8]| try_read(NODES, pods).map(|trace| trace.jobs);
    let clean = read("name,namespace,cpu\na,zoë,1\n".as_bytes()).unwrap();
    let stray = b"M\xe4rz\0\nname,namespace,cpu\n# \xff\na,zo\xc3\xab,1\n";
    assert_eq!(read(stray).unwrap(), clean);
    let named = read(b"name,namespace,cpu\ncaf\xe9,zo\xc3\xab,1\n").unwrap();
    assert_eq!((&*named[0].pod.name, &*named[0].pod.namespace), ("caf\u{fffd}", "zoë"));

    let teams = encoding_rs::WINDOWS_1251.encode("name,team,cpu\na,мир,1\nb,дом,1\n").0;
    assert_refused(NODES, teams, &["line 2, column 2 (team)", "save the file as UTF-8"]);
    let unmarked: Vec<u8> = PODS.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_refused(NODES, unmarked, &["UTF-8"]);
}

#[test]
fn rules_about_nodes_are_followed_and_saved() {
    for (selector, affinity, tolerations, allowed) in [
        ("", "", "", "bc"),
        ("", "", "*", "abc"),
        ("gpu in (a100, t4)", "", "gpu=yes:NoSchedule", "ab"),
        ("gpu, gpu != t4", "", "gpu", "a"),
        ("gpu notin (t4,l4)", "", "gpu=no", "c"),
        ("", "gpus>4 | !gpu,metadata.name=c", "*:NoSchedule", "ac"),
    ] {
        let pods = format!(
            "name;cpu;selector;affinity;tolerations\n=p;1;{selector};{affinity};{tolerations}"
        );
        let trace = try_read(RULED_NODES, &pods).unwrap();
        let pod = &trace.jobs[0].pod;
        let nodes = trace.nodes.iter().filter(|node| pod.placement.allows(node));
        assert_eq!(nodes.map(|node| node.name.as_str()).collect::<String>(), allowed, "{pods}");
        assert_eq!(pod.requests.get("pods"), 1);
        assert_survives_saving(&trace);
    }
    assert_refused(
        RULED_NODES,
        "name,cpu,selector\np,1,gpu in a100",
        &["column 3", "not a label key"],
    );
}

#[test]
fn a_pod_with_a_node_is_bound_to_it() {
    let trace = try_read(NODES, "name,cpu,node\ndaemon,1,small\np,1,\n").unwrap();
    assert_eq!(trace.jobs[0].pod.state, PodState::Bound { node: "small".into(), ours: false });
    assert_refused(NODES, "name,cpu,node\ndaemon,1,smal\n", &["did you mean `small`"]);
}

#[test]
fn openb_is_read_as_published() {
    let nodes = "sn,cpu_milli,memory_mib,gpu,model\nn0,32000,262144,0,\nn1,64000,262144,2,P100\n";
    let pods = "\
name,cpu_milli,memory_mib,num_gpu,gpu_milli,gpu_spec,qos,pod_phase,creation_time,deletion_time,scheduled_time
late,6000,12288,1,460,P100|T4,LS,Running,100,400,150
early,8000,1024,0,0,,BE,Pending,20,50,
";
    let trace = try_read(nodes, pods).unwrap();
    assert_eq!(names(&trace), ["early", "late"]);
    let late = &trace.jobs[1];
    assert_eq!(late.pod.requests.to_string(), "cpu 6, memory 12Gi, nvidia.com/gpu 0.46");
    assert_eq!((late.arrival, late.duration), (Time(100_000), Some(Duration::from_secs(250))));
    assert_eq!([0, 1].map(|node| late.pod.placement.allows(&trace.nodes[node])), [false, true]);
    assert_survives_saving(&trace);
}

#[test]
fn a_row_that_is_commented_out_is_skipped_and_a_quoted_name_is_kept() {
    let trace = try_read("name,cpu\nn1,8\n# n2,8\n", "name,cpu\na,1\n\n #b,1\n\"#c\",1\n").unwrap();
    assert_eq!((trace.nodes.len(), names(&trace)), (1, vec!["a", "#c"]));
    assert!(
        trace.notes[0].contains("nodes, line 3: rows that start with `#`"),
        "{:?}",
        trace.notes
    );
    assert_survives_saving(&trace);
}

#[test]
fn a_point_among_semicolons_is_refused_unless_the_file_shows_its_meaning() {
    assert_refused(
        NODES,
        "name;duration;cpu\na;3.600;8\n",
        &["column 2", "could be 3.600 or 3600"],
    );
    let shown = try_read(NODES, "name;duration;cpu\na;3.600;0.5\n").unwrap();
    assert_eq!(shown.jobs[0].duration, Some(Duration::from_millis(3600)));
}

#[test]
fn a_total_in_lower_case_is_refused_if_it_adds_up() {
    assert_refused(
        "name,cpu,memory\nn1,8,1Gi\nn2,8,1Gi\ntotal,16,\n",
        PODS,
        &["line 4", "row of totals"],
    );
    let trace = try_read(NODES, "name,arrival,cpu\na,1,1\nb,2,1\nsum,9,2\n").unwrap();
    assert_eq!(names(&trace), ["a", "b", "sum"]);
}

#[test]
fn days_are_read_as_slurm_and_kubectl_write_them() {
    for (text, seconds) in [
        ("1-04:18:35", 101_915),
        ("1-04:18", 101_880),
        ("2-0", 172_800),
        ("2d", 172_800),
        ("1d 2h", 93_600),
        ("1w", 604_800),
    ] {
        let trace = try_read(
            NODES,
            format!("name,duration,time_limit,node,cpu\na,{text},UNLIMITED,<none>,1\n"),
        )
        .unwrap();
        assert_eq!(trace.jobs[0].duration, Some(Duration::from_secs(seconds)), "{text}");
    }
    assert_refused(NODES, "name,duration,cpu\na,2025-03,1\n", &["not a duration"]);
}

#[test]
fn a_node_whose_cpu_or_memory_is_left_empty_gets_a_note() {
    let pool = "name,cpu,memory,nvidia.com/gpu\na,8,1Gi,1\nb,,1Gi,\nc,8,,\n";
    let notes = try_read(pool, "name,arrival,duration,cpu\np,0,1,1\n").unwrap().notes;
    assert_eq!(
        notes,
        [
            "Nodes with no cpu, although others have some: 1, such as `b`.",
            "Nodes with no memory, although others have some: 1, such as `c`."
        ]
    );
}

#[test]
fn what_is_probably_misread_gets_a_note() {
    for (pods, words) in [
        ("name,arrival,cpu\na,45717.39583,1\nb,45718.58681,1\n", "look like a spreadsheet's dates"),
        ("name,priority_class,cpu\na,production,1\n", "but priority 0: 1, such as `production`"),
        ("name,nvidia.com/gpu\na,0.5\nb,500m\nc,1.0\n", "whole ones: 2. For a share"),
        ("name,duration,cpu\na,,1\nb,5,1\n", "no known end, taken to run for ever: 1 of 2."),
    ] {
        let notes = try_read(NODES, pods).unwrap().notes;
        assert!(notes.concat().contains(words), "{words}: {notes:?}");
    }
}
