//! From a history that a team already has to an answer, and to a policy.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    thread::{self, JoinHandle},
};

use crate::support::Folder;

const SACCT: &str = include_str!("../../examples/sacct.txt");

#[test]
fn one_command_turns_an_export_of_slurm_into_a_report() {
    let folder = Folder::new();
    folder.write("sacct.txt", SACCT);
    let printed = folder.run("simulate --pods sacct.txt --report report.html");
    let page = folder.read("report.html");
    for words in [
        "The pool is inferred",
        "In the history itself",
        "matches your recorded waits best",
        "Team ",
    ] {
        assert!(printed.contains(words) && page.contains(words), "{words}: {printed}");
    }
}

#[test]
fn nothing_is_tuned_on_a_history_that_no_model_reproduces() {
    let folder = Folder::new();
    folder.write("sacct.txt", SACCT);
    folder.write("sinfo.txt", "NODELIST|CPUS|MEMORY|GRES\ngpu[1-99]|64|999999|gpu:8\n");
    let printed = folder.run("simulate --nodes sinfo.txt --pods sacct.txt --tune");
    assert!(printed.contains("no verdict") && !printed.contains("maxHold"), "{printed}");
}

#[test]
fn tuning_prints_a_policy_that_can_be_read_back() {
    let folder = Folder::new();
    folder.write("sacct.txt", SACCT);
    folder.write("given.yaml", "metadata: {name: own}\nspec: {fairShare: {halfLife: 2h}}\n");
    let tuned = folder.run("simulate --pods sacct.txt --policy given.yaml --tune");
    for words in
        ["#   as given", "#   maxHold 0s", "kind: PlacementPolicy", "name: own", "halfLife: 2h"]
    {
        assert!(tuned.contains(words), "{words}: {tuned}");
    }
    folder.write("tuned.yaml", tuned);
    folder.run("simulate --pods sacct.txt --policy tuned.yaml --replays 1");
    folder.write("pods.csv", "name,cpu\nalone,1\n");
    folder.assert_fails("simulate --nodes nodes.csv --pods pods.csv --tune", &["needs more jobs"]);
}

/// Stands for the proxy in front of Prometheus. It gives these replies in turn, each a status line
/// with any headers, and a body. Returns its URL, and the heads of the requests.
fn proxy(replies: &'static [(&str, &str)]) -> (String, JoinHandle<Vec<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/prefix/", listener.local_addr().unwrap());
    let serve = move |(status, body): &(&str, &str)| {
        let (mut stream, _) = listener.accept().unwrap();
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let head = lines.take_while(|it| !it.is_empty()).collect();
        let reply = format!(
            "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        stream.write_all(reply.as_bytes()).unwrap();
        head
    };
    (url, thread::spawn(|| replies.iter().map(serve).collect()))
}

#[test]
fn secrets_are_read_from_files_and_a_refusal_names_the_series() {
    let folder = Folder::new();
    folder.write("file", "secret\n");
    for (flags, sent) in [
        ("--token-file file", "authorization: Bearer secret"),
        ("--username ada --password-file file", "authorization: Basic YWRhOnNlY3JldA=="),
        ("--header X-Scope-OrgID:gpu", "x-scope-orgid: gpu"),
    ] {
        let (url, served) = proxy(&[("403 Forbidden", "expired")]);
        let args = format!("snapshot --out pool --prometheus {url} {flags}");
        let said = folder
            .assert_fails(&args, &[&url, "kube_node_status_allocatable", "403 Forbidden: expired"]);
        let head = &served.join().unwrap()[0];
        assert!(
            head[0].starts_with("GET /prefix/api/v1/query?") && !said.contains("secret"),
            "{head:?}"
        );
        assert!(head.contains(&sent.into()), "{head:?}");
    }
}

#[test]
fn a_busy_server_is_asked_again_and_a_partial_answer_is_refused() {
    let (url, served) = proxy(&[
        ("429 Too Many Requests\r\nretry-after: 1", "rate limit exceeded"),
        ("503 Service Unavailable", ""),
        ("200 OK", r#"{"isPartial": true, "data": {"result": []}}"#),
    ]);
    let (folder, closed) =
        (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    let mut command = folder.command(&format!("snapshot --out pool --prometheus {url}"));
    let output = command.env("HTTPS_PROXY", format!("http://{closed}")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        said.contains("the answer is partial") && !folder.path("pool/pods.csv").exists(),
        "{said}"
    );
    let heads = served.join().unwrap();
    assert!(heads[0] == heads[2] && heads[0][0].contains("deny_partial_response=1"), "{heads:?}");
}
