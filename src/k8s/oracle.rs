//! Generated cases, answered by Kubernetes' own Go functions in `tests/control-plane/oracle`.

use std::{
    io::{Seek, Write},
    process::Command,
};

use serde_json::{Value, json};

/// An answer for each case, where `null` stands for a refusal.
pub fn ask(topic: &str, cases: &[Value]) -> Vec<Value> {
    let mut questions = tempfile::tempfile().unwrap();
    let lines: Vec<String> = cases.iter().map(|case| json!({topic: case}).to_string()).collect();
    questions.write_all(lines.join("\n").as_bytes()).unwrap();
    questions.rewind().unwrap();

    let mut go = Command::new("go");
    go.args(["run", "./oracle"]).env("CGO_ENABLED", "0").stdin(questions);
    go.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/control-plane"));
    let output = go.output().expect("this test needs Go, and the repository's tests folder");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let answers = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let answers: Vec<Value> = answers.map(Result::unwrap).collect();
    assert_eq!(answers.len(), cases.len());
    answers
}
