//! The HTML report, as Chromium lays it out.

use std::{
    io::{ErrorKind, Write, stderr},
    process::Command,
};

use serde_json::{Value, json};

use crate::support::{Folder, SIMULATE};

/// Shows a report wide and narrow, light and dark, and writes down what it sees.
const VIEWER: &str = include_str!("viewer.html");

/// What the viewer saw in each of its frames, or nothing where Chromium is missing.
fn views(folder: &Folder) -> Vec<Value> {
    let report = json!(folder.read("report.html")).to_string().replace('<', r"\u003c");
    folder.write("viewer.html", VIEWER.replace("REPORT", &report));
    let mut chromium = Command::new("chromium");
    // Its sandbox cannot start as root, as in most containers. It resolves no name.
    chromium.args(["--headless", "--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND"]);
    chromium.arg(format!("--user-data-dir={}", folder.path("profile").display()));
    let output = match chromium.arg("--dump-dom").arg(folder.path("viewer.html")).output() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            // Written past the test runner's capture, which would hide it.
            let _ = writeln!(stderr(), "skipped: chromium is not installed");
            return Vec::new();
        }
        output => output.unwrap(),
    };
    let page = String::from_utf8_lossy(&output.stdout);
    let seen = page.lines().filter_map(|line| line.strip_prefix("seen "));
    let views: Vec<Value> = seen.map(|it| serde_json::from_str(it).unwrap()).collect();
    assert_eq!(views.len(), 3, "{}", String::from_utf8_lossy(&output.stderr));
    views
}

#[track_caller]
fn assert_sound(view: &Value) {
    assert_eq!(view["overflow"], 0, "it scrolls sideways: {view:#}");
    assert_eq!(view["foreign"], 0, "it runs or fetches something: {view:#}");
    assert_eq!(view["isDark"], view["scheme"] == "dark", "{view:#}");
    assert!(view["contrast"].as_f64().unwrap() >= 4.5, "{view:#}");
}

#[test]
fn the_report_leads_with_the_verdict_and_reads_well_everywhere() {
    let folder = Folder::new();
    let printed = folder.run("simulate --synthetic burst --replays 2 --report report.html");
    let sections = ["answer", "verdict", "over-time", "waits", "packing", "figures", "assumptions"];
    for view in views(&folder) {
        assert_sound(&view);
        assert!(printed.lines().any(|line| view["heading"] == line), "{view:#}");
        assert_eq!(view["sections"], json!(sections));
        // Four runs in each chart, until one is unticked.
        let charts = view["lines"].as_u64().unwrap() / 4;
        assert!(charts >= 5 && view["linesUnticked"] == 3 * charts, "{view:#}");
    }
}

#[test]
fn a_sweep_adds_its_map_and_best_policy() {
    let folder = Folder::new();
    for algorithm in ["VMKP", "VGAP"] {
        let args = format!("{SIMULATE} --algorithm {algorithm} --sweep --report report.html");
        let cells = folder.json(&args)["sweep"]["cells"].as_array().unwrap().len();
        let page = folder.read("report.html");
        assert_eq!(page.matches("--heat:").count(), cells);
        assert!(page.contains(&format!("algorithm: {algorithm}")));
    }
    views(&folder).iter().for_each(assert_sound);
}

#[test]
fn names_from_the_input_stay_text() {
    let folder = Folder::new();
    let resource = format!("x.io/</title><script>alert(1)</script>{}", "w".repeat(60));
    folder.write("nodes.csv", format!("name,{resource}\n</svg><img src=x>,8\n"));
    folder.write(
        "pods.csv",
        format!("name,namespace,arrival,{resource},<iframe>\na,<link>,0,1,\nb,x,9,1,\n"),
    );
    folder.run(&format!("{SIMULATE} --report report.html"));
    let page = folder.read("report.html");
    assert!(page.contains("&lt;img src=x&gt;") && page.contains("&lt;script&gt;"));
    assert!(page.contains("Team &lt;link&gt;"));
    views(&folder).iter().for_each(assert_sound);
}

#[test]
fn a_trace_in_which_nothing_happens_has_no_broken_figures() {
    let folder = Folder::new();
    for pods in ["name,cpu\na,0\n", "name,cpu,value\na,999,0\n", "name,cpu,duration\na,1,0\n"] {
        folder.write("pods.csv", pods);
        folder.run(&format!("{SIMULATE} --sweep --report report.html"));
        let page = folder.read("report.html");
        assert!(!page.contains("NaN") && !page.contains("inf"), "{pods}");
    }
}
