//! The commands that read a cluster, when there is none to be read.

use std::{io::Read, net::TcpListener};

use serde_json::{Value, json};

use crate::support::{Folder, NODES};

const COMMANDS: [&str; 3] = ["status", "explain trainer", "snapshot --out ."];

/// A server that takes connections and says nothing, and a kubeconfig for it named `config`.
fn silent_server(folder: &Folder) -> TcpListener {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = format!("http://{}", listener.local_addr().unwrap());
    let config = json!({
        "clusters": [{"name": "local", "cluster": {"server": server}}],
        "contexts": [{"name": "local", "context": {"cluster": "local"}}],
        "current-context": "local",
    });
    folder.write("config", config.to_string());
    listener
}

#[test]
fn a_missing_kubeconfig_or_context_is_named() {
    let folder = Folder::new();
    let _server = silent_server(&folder);
    for command in COMMANDS {
        folder.assert_fails(command, &[".kube/config", "--kubeconfig"]);
        folder.assert_fails(&format!("{command} --kubeconfig none.yaml"), &["none.yaml"]);
        let elsewhere = format!("{command} --kubeconfig config --context prod");
        folder.assert_fails(&elsewhere, &["no context `prod`; it has: local"]);
    }
}

#[test]
fn a_silent_server_is_given_up_on_and_an_earlier_snapshot_stays() {
    let folder = Folder::new();
    let server = silent_server(&folder);
    let address = server.local_addr().unwrap().to_string();
    for command in COMMANDS {
        let args = format!("{command} --kubeconfig config --request-timeout 200ms");
        folder.assert_fails(&args, &[&address, "did not answer within 0.2s"]);
    }
    assert_eq!(folder.read("nodes.csv"), NODES);
}

#[test]
fn a_bad_kubeconfig_is_named_plainly() {
    let folder = Folder::new();
    folder.write("notes.md", "# Notes\n\nNot YAML: at: all\n");
    for command in COMMANDS.into_iter().chain(["serve", "status -A", "explain ml/trainer"]) {
        let missing = format!("{command} --kubeconfig none");
        let said = folder.assert_fails(&missing, &["the kubeconfig none: No such file"]);
        assert!(!said.contains("--kubeconfig") && said.matches("No such").count() == 1, "{said}");
        folder.assert_fails(
            &format!("{command} --kubeconfig notes.md"),
            &["notes.md is not a kubeconfig"],
        );
    }
    assert_eq!(
        folder.assert_fails("serve", &[]),
        "error: not in a cluster, so --kubeconfig is needed\n"
    );
}

#[test]
fn a_dead_server_is_not_blamed_on_the_namespace() {
    let folder = Folder::new();
    let server = silent_server(&folder);
    let hanging_up = std::thread::spawn(move || drop(server.accept()));
    folder.assert_fails("explain x --kubeconfig config", &["error: cannot read from http"]);
    hanging_up.join().unwrap();
}

#[test]
fn a_missing_file_in_the_kubeconfig_list_is_passed_over() {
    let folder = Folder::new();
    let server = silent_server(&folder);
    let said = |list: &str| {
        let mut command = folder.command("status --request-timeout 200ms");
        String::from_utf8(command.env("KUBECONFIG", list).output().unwrap().stderr).unwrap()
    };
    let address = server.local_addr().unwrap().to_string();
    assert!(said("gone::config").contains(&address), "{}", said("gone::config"));
    assert!(said("gone:lost").contains("the kubeconfig gone: No such file"));
    assert!(said("config:nodes.csv").contains("is not a kubeconfig"));
}

#[test]
fn the_api_server_is_reached_through_the_kubeconfigs_proxy() {
    for (scheme, greeting) in [("http", &b"CONNECT 127.0.0.1:"[..]), ("socks5", b"\x05")] {
        let folder = Folder::new();
        let _server = silent_server(&folder);
        let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut config: Value = serde_json::from_str(&folder.read("config")).unwrap();
        config["clusters"][0]["cluster"]["proxy-url"] =
            json!(format!("{scheme}://{}", proxy.local_addr().unwrap()));
        folder.write("config", config.to_string());
        folder.assert_fails("status --kubeconfig config --request-timeout 2s", &["did not answer"]);

        let mut heard = Vec::new();
        proxy.accept().unwrap().0.read_to_end(&mut heard).unwrap();
        assert!(heard.starts_with(greeting), "{heard:?}");
    }
}
