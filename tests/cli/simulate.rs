//! What goes into `stowage simulate`, and what comes out.

use std::{io::Write, process::Stdio};

use serde_json::{Value, json};

use crate::support::{Folder, PODS, SIMULATE};

const PLACED: &str = "pod,node,start\nsmall,gpu-1,0\nlarge,gpu-1,90\n";

fn objects() -> [Value; 4] {
    let pod = |name: &str, time: &str, gpus: u32| {
        json!({
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {"name": name, "creationTimestamp": format!("2025-03-01T{time}Z")},
            "spec": {"containers": [{"resources": {"limits": {"nvidia.com/gpu": gpus}}}]},
        })
    };
    let status = json!({"allocatable": {"cpu": "64", "nvidia.com/gpu": "8", "pods": "110"}});
    let node = json!({"kind": "Node", "metadata": {"name": "gpu-1"}, "status": status});
    [node, pod("large", "09:01:30", 4), pod("small", "09:00:00", 1), pod("huge", "11:00:00", 9)]
}

#[track_caller]
fn assert_placed_as_usual(folder: &Folder, nodes: &str, pods: &str) {
    folder.write("out.csv", "");
    folder.run(&format!("simulate --nodes {nodes} --pods {pods} --placements out.csv"));
    assert_eq!(folder.read("out.csv"), PLACED, "{pods}");
}

#[test]
fn a_table_gives_the_same_result_however_it_was_saved() {
    let folder = Folder::new();
    assert_placed_as_usual(&folder, "nodes.csv", "pods.csv");
    let german = format!("\u{feff}Pods im März\n{}", PODS.replace(',', ";").replace('.', ","));
    let german = german.replace("nvidia,com", "nvidia.com").replace('\n', "\r\n");
    let utf16: Vec<u8> = german.encode_utf16().flat_map(u16::to_le_bytes).collect();
    folder.write("saved.csv", utf16);
    assert_eq!(folder.json("simulate --nodes nodes.csv --pods saved.csv"), folder.json(SIMULATE));
}

#[test]
fn kubectl_s_lists_and_documents_are_read() {
    let folder = Folder::new();
    let list = json!({"apiVersion": "v1", "kind": "List", "items": objects()});
    folder.write("list.json", format!("{list:#}"));
    folder.write("list.yaml", serde_saphyr::to_string(&list).unwrap());
    let documents = objects().map(|it| serde_saphyr::to_string(&it).unwrap());
    folder.write("documents.yaml", documents.join("---\n"));
    for file in ["list.json", "list.yaml", "documents.yaml"] {
        assert_placed_as_usual(&folder, file, file);
        assert_placed_as_usual(&folder, "nodes.csv", file);
    }
}

#[test]
fn one_pipe_can_bring_both_nodes_and_pods() {
    let folder = Folder::new();
    for files in ["/dev/stdin --pods /dev/stdin", "- --pods -", "nodes.csv --pods -"] {
        folder.write("out.csv", "");
        let mut command = folder.command(&format!("simulate --nodes {files} --placements out.csv"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        write!(child.stdin.take().unwrap(), "{}", json!({"items": objects()})).unwrap();
        assert!(child.wait().unwrap().success());
        assert_eq!(folder.read("out.csv"), PLACED);
    }
    folder.assert_fails(
        "simulate --nodes nodes.csv --pods -",
        &["standard input: the file is empty"],
    );
}

#[test]
fn swapped_files_are_refused_and_a_stray_column_is_not() {
    let folder = Folder::new();
    let [node, pod, ..] = objects();
    folder.write("nodes.json", node.to_string());
    folder.write("pods.json", pod.to_string());
    for (nodes, pods) in [("csv", "csv"), ("csv", "json"), ("json", "csv"), ("json", "json")] {
        let args = format!("simulate --nodes pods.{nodes} --pods nodes.{pods}");
        folder.assert_fails(&args, &["are --nodes and --pods swapped?"]);
    }
    folder.assert_fails("simulate --nodes pods.csv --pods pods.csv", &["the same file?"]);
    folder.write("nodes.csv", "name,cpu,memory,nvidia.com/gpu,priority\ngpu-1,64,256Gi,8,high\n");
    assert_placed_as_usual(&folder, "nodes.csv", "pods.csv");
}

#[test]
fn wrong_usage_exits_with_2() {
    let folder = Folder::new();
    for (args, cause) in [
        ("simulate --load 0", "above 0"),
        ("experiment --nodes nodes.csv --pods pods.csv --load nan", "above 0"),
        ("simulate --q1 0.3", "it tunes VGAP"),
        ("simulate --nodes nodes.csv --pods - --policy -", "not both"),
        ("explain ml/big -n web", "both `ml` and `web`"),
    ] {
        folder.assert_misused(args, &[cause]);
    }
}

#[test]
fn openb_is_read_and_drawn_to_a_load() {
    let folder = Folder::new();
    folder.write("nodes.csv", "sn,cpu_milli,memory_mib,gpu,model\nn0,64000,262144,8,T4\n");
    folder.write("pods.csv", "name,cpu_milli,memory_mib,num_gpu,gpu_milli\np,1000,1024,1,460\n");
    let result = folder.json(&format!("{SIMULATE} --load 1.5"));
    // 27 shares of 0.46 ask for 12 GPUs, and each of the 8 holds two.
    assert_eq!((&result["pods"], &result["runs"][0]["started"]), (&json!(27), &json!(16)));
}

#[test]
fn a_saved_trace_replays_to_the_same_result() {
    let folder = Folder::new();
    let first = folder.json("simulate --synthetic burst --save-trace .");
    assert_eq!(folder.json(SIMULATE)["runs"], first["runs"]);
}

#[test]
fn a_fault_is_named_with_its_file_line_and_cause() {
    let folder = Folder::new();
    for (content, parts) in [
        (PODS.replace("64Gi,4", "64GB,4"), ["bad, line 3, column 6 (memory)", "unknown unit"]),
        (PODS.replace("duration", "duraton"), ["bad, line 1", "did you mean `duration`?"]),
        (PODS.replace("/gpu", "/gpus"), ["bad, line 2", "did you mean `nvidia.com/gpu`?"]),
        ("{\"items\": [\n{]}".into(), ["bad, line 2", "key must be a string"]),
    ] {
        folder.write("bad", content);
        folder.assert_fails("simulate --nodes nodes.csv --pods bad", &parts);
    }
    folder.assert_fails("simulate --nodes none.csv --pods pods.csv", &["none.csv: cannot be read"]);
    for (spec, cause) in [
        ("maxhold: 5m", "did you mean `maxHold`?"),
        ("precedence: high", "spec.precedence: invalid type"),
        ("maxHold: soon", "`soon` is not a duration"),
        ("resources: [gpu]", "no node has `gpu`"),
    ] {
        folder.write("policy.yaml", format!("spec:\n  mode: Enforce\n  {spec}\n"));
        let args = format!("{SIMULATE} --policy policy.yaml");
        folder.assert_fails(&args, &["policy.yaml, line 3: ", cause]);
    }
}

#[test]
fn a_failed_run_leaves_earlier_files_whole() {
    let folder = Folder::new();
    let both = format!("{SIMULATE} --placements out.csv --report report.html");
    folder.run(&both);
    let report = folder.read("report.html");
    folder.assert_fails(&format!("{SIMULATE} --placements pods.csv"), &["written over"]);
    assert_eq!(folder.read("pods.csv"), PODS);

    folder.write("pods.csv", format!("{PODS}cut,off"));
    folder.assert_fails(&both, &["pods.csv, line 5"]);
    assert_eq!((folder.read("out.csv"), folder.read("report.html")), (PLACED.into(), report));
}

#[test]
fn names_stay_text_on_the_terminal_and_in_a_spreadsheet() {
    let folder = Folder::new();
    folder.write("pods.csv", "name,cpu,\u{1b}[2J\n=1+1,1,x\n");
    let printed = folder.run(&format!("{SIMULATE} --placements out.csv"));
    assert!(printed.contains(r"\u{1b}[2J") && !printed.contains('\u{1b}'), "{printed}");
    assert_eq!(folder.read("out.csv"), "pod,node,start\n'=1+1,gpu-1,0\n");
}

#[test]
fn a_gpu_is_stranded_only_if_pods_took_more_than_their_node_s_share() {
    let folder = Folder::new();
    folder.write("nodes.csv", "name,memory,nvidia.com/gpu,labels\nh,1600Gi,8,m=h\nl,384Gi,4,m=l\n");
    for (memory, stranded) in [("96Gi", 0.0), ("192Gi", 1.0)] {
        let pods = format!(
            "name,memory,nvidia.com/gpu,selector\na,200Gi,1,m=h\nb,200Gi,1,m=h\nc,{memory},1,m=l\n"
        );
        folder.write("pods.csv", pods);
        assert_eq!(folder.json(SIMULATE)["runs"][0]["stranded"]["nvidia.com/gpu"], stranded);
    }
}
