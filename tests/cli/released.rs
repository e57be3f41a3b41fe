//! The files that earlier releases wrote, from `tests/fixtures`, are read whole.

use std::fs;

use crate::support::Folder;

fn stored(file: &str) -> String {
    fs::read_to_string(format!("{}/tests/fixtures/1e620d0/{file}", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
}

#[test]
fn traces_and_policies_give_the_workload_that_they_gave_then() {
    for trace in ["snapshot", "saved"] {
        let folder = Folder::new();
        folder.write("policies.json", stored("policies.json"));
        for file in ["nodes.csv", "pods.csv"] {
            folder.write(file, stored(&format!("{trace}/{file}")));
        }
        folder.run(
            "simulate --nodes nodes.csv --pods pods.csv --policy policies.json --save-trace out",
        );
        for file in ["nodes.csv", "pods.csv"] {
            assert_eq!(folder.read(&format!("out/{file}")), stored(&format!("saved/{file}")));
        }
    }
}
