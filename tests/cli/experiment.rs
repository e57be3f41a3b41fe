//! `stowage experiment`.

use crate::support::{Folder, PODS};

#[test]
fn the_experiment_measures_generated_instances_and_draws_them() {
    let folder = Folder::new();
    let results = folder.json("experiment --runs 1 --plot plot.svg");
    let rows = results["generated"].as_array().unwrap();
    let share = |instance: &str, algorithm: &str| {
        let row = rows.iter().find(|row| row["instance"] == instance).unwrap();
        row["shares"][algorithm]["mean"].as_f64().unwrap()
    };
    assert!(share("rising order", "Greedy") < 0.2 && share("falling order", "Greedy") > 0.6);
    assert!(share("n doubled", "VGAP") <= 0.0, "the sample never ends");

    let plot = folder.read("plot.svg");
    assert!(plot.contains("VGAP on mixed, d = 3") && !plot.contains("NaN"));
}

#[test]
fn the_experiment_measures_files_repeatably() {
    let folder = Folder::new();
    let files = [
        ("nodes.csv", "name,cpu,memory\na,4,8Gi\nb,4,8Gi\n"),
        ("pods.csv", "name,value,cpu,memory\np,1,1,1Gi\nq,2,2,1Gi\nr,3,1,2Gi\n"),
        ("sack.txt", "1  3 2 0  3 3 4  6 2 6  2 6 6  11 11"),
        ("optima.txt", "Problem Name  LP optimal\n2.3-00  8.0e+00\n"),
    ];
    for (name, text) in files {
        folder.write(name, text);
    }
    let arguments = "experiment --files-only --nodes nodes.csv --pods pods.csv \
                     --orlib sack.txt --orlib-optima optima.txt";
    let results = folder.json(arguments);
    assert_eq!(results, folder.json(arguments));
    assert_eq!(results["published"]["problems"], 1);
    assert_eq!(results["files"][1]["instance"], "pods.csv");
    assert_eq!(results["files"][1]["shares"]["Greedy"]["mean"], 1.0);

    let cause = "nodes.csv: line 1: expected the number of problems";
    folder.assert_fails("experiment --orlib nodes.csv", &[cause]);
}

#[test]
fn the_plot_replaces_no_input_and_needs_a_folder() {
    let folder = Folder::new();
    let args = "experiment --runs 1 --nodes nodes.csv --pods pods.csv --plot";
    folder.assert_fails(&format!("{args} pods.csv"), &["written over"]);
    assert_eq!(folder.read("pods.csv"), PODS);
    folder.assert_fails(&format!("{args} none/plot.svg"), &["there is no folder none"]);
}
