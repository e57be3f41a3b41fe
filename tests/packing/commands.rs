//! `stowage guarantee` and `stowage experiment`, as a user runs them.

use std::{fs, path::Path, process::Command};

use serde_json::{Value, json};

/// Standard output, or on failure standard error.
fn stowage(folder: &Path, arguments: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_stowage"));
    let output = command.args(arguments.split(' ')).current_dir(folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn guarantee(arguments: &str) -> Result<String, String> {
    stowage(Path::new("."), &format!("guarantee {arguments}"))
}

fn parsed(output: Result<String, String>) -> Value {
    serde_json::from_str(&output.unwrap()).unwrap()
}

#[test]
fn guarantee_shows_the_default_the_best_and_a_given_pair() {
    let text = guarantee("-d 2 --q1 0.1 --q2 0.2").unwrap();
    let row = |name| text.lines().find(|it| it.starts_with(name)).unwrap_or_default();
    assert!(row("default").contains("12.84") && row("best").contains("12.16"), "{text}");
    assert!(row("given").contains("proves nothing"), "{text}");

    let report = parsed(guarantee("-a vmkp -d 2 --q1 0.5 -o json"));
    assert_eq!(report["algorithm"], "VMKP");
    assert_eq!(report["given"], json!({"q1": 0.5, "q2": 0.5, "ratio": null}));
    assert!((report["default"]["ratio"].as_f64().unwrap() - 9.31).abs() < 0.005);
}

#[test]
fn guarantee_says_what_is_wrong_with_its_arguments() {
    let cases = [
        ("--q1 0.5", "both --q1 and --q2"),
        ("--q1 -0.5 --q2 0.7", "0 <= q1 <= q2 <= 1"),
        ("-a VMKP --q1 0.5 --q2 0.7", "--q1 alone"),
        ("-a Adaptive", "no proven ratio"),
        ("-d 0", "--dimensions"),
    ];
    for (arguments, cause) in cases {
        let error = guarantee(arguments).unwrap_err();
        assert!(error.contains(cause), "{arguments}: {error}");
    }
}

#[test]
fn the_experiment_measures_generated_instances_and_draws_them() {
    let folder = tempfile::tempdir().unwrap();
    let results = parsed(stowage(folder.path(), "experiment --runs 1 --plot plot.svg -o json"));
    let rows = results["generated"].as_array().unwrap();
    let share = |instance: &str, algorithm: &str| {
        let row = rows.iter().find(|row| row["instance"] == instance).unwrap();
        row["shares"][algorithm]["mean"].as_f64().unwrap()
    };
    assert!(share("rising order", "Greedy") < 0.2 && share("falling order", "Greedy") > 0.6);
    assert!(share("n doubled", "VGAP") <= 0.0, "the sample never ends");

    let plot = fs::read_to_string(folder.path().join("plot.svg")).unwrap();
    assert!(plot.contains("VGAP on mixed, d = 3") && !plot.contains("NaN"));
}

#[test]
fn the_experiment_measures_files_repeatably() {
    let folder = tempfile::tempdir().unwrap();
    let files = [
        ("nodes.csv", "name,cpu,memory\na,4,8Gi\nb,4,8Gi\n"),
        ("pods.csv", "name,value,cpu,memory\np,1,1,1Gi\nq,2,2,1Gi\nr,3,1,2Gi\n"),
        ("sack.txt", "1  3 2 0  3 3 4  6 2 6  2 6 6  11 11"),
        ("optima.txt", "Problem Name  LP optimal\n2.3-00  8.0e+00\n"),
    ];
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let arguments = "experiment --files-only --nodes nodes.csv --pods pods.csv \
                     --orlib sack.txt --orlib-optima optima.txt -o json";
    let results = parsed(stowage(folder.path(), arguments));
    assert_eq!(results, parsed(stowage(folder.path(), arguments)));
    assert_eq!(results["published"]["problems"], 1);
    assert_eq!(results["files"][1]["instance"], "pods.csv");
    assert_eq!(results["files"][1]["shares"]["Greedy"]["mean"], 1.0);

    let error = stowage(folder.path(), "experiment --orlib nodes.csv").unwrap_err();
    assert!(error.contains("nodes.csv: line 1: expected the number of problems"), "{error}");
}
