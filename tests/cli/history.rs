//! From a history that a team already has to an answer, and to a policy.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    thread,
};

use crate::support::Folder;

const SACCT: &str = include_str!("../../examples/sacct.txt");

#[test]
fn one_command_turns_an_export_of_slurm_into_a_report() {
    let folder = Folder::new();
    folder.write("sacct.txt", SACCT);
    let printed = folder.run("simulate --pods sacct.txt --report report.html");
    let page = folder.read("report.html");
    for words in ["The pool is inferred", "In the history itself", "Beside EASY backfill", "Team "]
    {
        assert!(printed.contains(words) && page.contains(words), "{words}: {printed}");
    }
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

/// Prometheus itself takes no token: a proxy in front of it does.
#[test]
fn a_token_is_read_from_its_file_and_a_refusal_names_the_series() {
    let (folder, proxy) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("http://{}/prefix/", proxy.local_addr().unwrap());
    let served = thread::spawn(move || {
        let (mut stream, _) = proxy.accept().unwrap();
        let head: Vec<String> = BufReader::new(&stream)
            .lines()
            .map(Result::unwrap)
            .take_while(|it| !it.is_empty())
            .collect();
        stream.write_all(b"HTTP/1.1 403 Forbidden\r\ncontent-length: 7\r\n\r\nexpired").unwrap();
        head
    });
    folder.write("token", "secret\n");
    let args = format!("snapshot --out pool --prometheus {url} --token-file token");
    let said = folder
        .assert_fails(&args, &[&url, "kube_node_status_allocatable", "403 Forbidden: expired"]);
    let head = served.join().unwrap();
    assert!(
        head[0].starts_with("GET /prefix/api/v1/query?") && !said.contains("secret"),
        "{head:?}"
    );
    assert!(head.contains(&"authorization: Bearer secret".into()), "{head:?}");
}
