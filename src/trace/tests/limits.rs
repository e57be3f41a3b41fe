//! Each limit that the manual states, from both sides.

use std::fmt::Write;

use super::*;

const POD: &str = "name,cpu\np,1\n";

#[track_caller]
fn assert_limit(limit: usize, words: &str, files: impl Fn(usize) -> (String, String)) {
    let (nodes, pods) = files(limit);
    try_read(nodes, pods).map(drop).unwrap();
    let (nodes, pods) = files(limit + 1);
    assert_refused(nodes, pods, &[words]);
}

fn each(count: usize, text: impl Fn(usize) -> String) -> String {
    (0..count).map(text).collect()
}

#[test]
fn of_pods() {
    assert_limit(1_000_000, "more pods than the limit", |it| {
        (NODES.into(), format!("name,cpu\n# a comment\n{}", "p,1\n".repeat(it)))
    });
}

#[test]
fn of_nodes_resources_columns_and_titles() {
    assert_limit(100_000, "more nodes", |it| {
        (format!("name,cpu\n{}", each(it, |nth| format!("n{nth},1\n"))), POD.into())
    });
    assert_limit(128, "more resources", |it| {
        (
            format!("name,cpu{}\nn{}", each(it - 1, |nth| format!(",a.b/c{nth}")), ",1".repeat(it)),
            POD.into(),
        )
    });
    assert_limit(256, "more columns", |it| {
        (
            NODES.into(),
            format!(
                "name,cpu{}\np{}",
                each(it - 2, |nth| format!(",extra{nth}")),
                ",1".repeat(it - 1)
            ),
        )
    });
    assert_limit(20, "no CSV header", |it| (NODES.into(), "title\n".repeat(it) + POD));
}

#[test]
fn of_gangs_and_shared_devices() {
    assert_limit(4096, "not from 1 to 4096", |it| {
        (NODES.into(), format!("name,cpu,gang,gang_size\np,1,g,{it}\n"))
    });
    assert_limit(128, "the limit is 128", |it| {
        (
            format!("name,nvidia.com/gpu\nn,{it}\n"),
            "name,nvidia.com/gpu,device_share\np,1,0.5\n".into(),
        )
    });
}

#[test]
fn of_nesting() {
    let pod = |levels: usize| {
        let nested = "[".repeat(levels - 1) + &"]".repeat(levels - 1);
        format!(r#"{{"kind": "Pod", "spec": {{"containers": []}}, "extra": {nested}}}"#)
    };
    assert_limit(127, "recursion limit", |it| (NODES.into(), pod(it)));
    assert_limit(64, "levels of nesting than the limit of 64", |it| {
        (NODES.into(), format!("kind: List\n---\n{}", pod(it)))
    });
}

#[test]
fn of_aliases() {
    let head = "kind: Pod\nspec: {containers: []}\n";
    for alias in ["*a", "{<<: *a}"] {
        assert_limit(50_000, "line 50005: there are more aliases than the limit", |it| {
            (
                NODES.into(),
                format!("{head}one: &a {{b: c}}\nmany:\n{}", format!("- {alias}\n").repeat(it)),
            )
        });
    }
    // A list of 998 is a thousand events, with its two ends.
    assert_limit(1000, "aliases expand to more than the limit", |it| {
        let mut text = format!("{head}one: &a [{}]\nmany:\n", "0,".repeat(998));
        (0..it).for_each(|_| writeln!(text, "- *a").unwrap());
        (NODES.into(), text)
    });
}
