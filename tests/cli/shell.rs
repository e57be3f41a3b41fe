//! Good manners on a command line.

use std::io;

use crate::support::{Folder, SIMULATE};

#[test]
fn the_version_is_the_crate_s() {
    assert_eq!(Folder::new().run("--version"), format!("stowage {}\n", env!("CARGO_PKG_VERSION")));
}

#[test]
fn help_has_examples_and_no_colour_if_none_is_wanted() {
    let folder = Folder::new();
    for subcommand in ["", "simulate", "snapshot", "status", "explain", "completions"] {
        let mut command = folder.command(&format!("{subcommand} --help"));
        // The first would bring colour even to a pipe, but for the second.
        let output = command.env("CLICOLOR_FORCE", "1").env("NO_COLOR", "1").output().unwrap();
        let help = String::from_utf8(output.stdout).unwrap();
        assert!(help.contains("Example") && !help.contains('\u{1b}'), "{help}");
    }
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let script = Folder::new().run(&format!("completions {shell}"));
        assert!(script.contains("explain") && script.contains("kubeconfig"), "{shell}");
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let folder = Folder::new();
    for args in [SIMULATE, &format!("{SIMULATE} -o json"), "crd", "completions bash", "--help"] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let output = folder.command(args).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{args}: {output:?}");
    }
}
