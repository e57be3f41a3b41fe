//! Where the repository's files and the programs that `make` builds are, and how to run one.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// The last release's Stowage, which `make upgrade` builds. An image tagged `released` stands for it.
pub const RELEASED: &str = "stowage-released";

/// A path below the root of the repository.
pub fn repository(path: &str) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2);
    root.expect("the harness is two levels below the root").join(path)
}

/// The version of the released programs that stand in for those that `make` builds, such as 1.33.4.
pub fn released_kubernetes() -> Option<String> {
    std::env::var("KUBERNETES").ok().filter(|version| !version.is_empty())
}

/// Whether the control plane is at least Kubernetes 1.`minor`.
pub fn kubernetes_is_at_least(minor: u32) -> bool {
    let own = released_kubernetes().and_then(|it| it.split('.').nth(1)?.parse::<u32>().ok());
    own.is_none_or(|own| own >= minor)
}

/// One of the control plane's programs, `kubectl`, `helm` or `stowage`, with an empty
/// environment, so that no ambient kubeconfig, proxy or cluster can be picked up.
///
/// `STOWAGE_BIN` names another build of Stowage than the debug one.
pub fn command(name: &str) -> Result<Command> {
    let path = match (name, std::env::var_os("STOWAGE_BIN")) {
        ("stowage", Some(path)) => std::path::absolute(path)?,
        ("stowage", None) => cargo_output_directory()?.join(name),
        _ if let Some(version) = released_kubernetes().filter(|_| name.starts_with("kube-")) => {
            repository(&format!("target/cluster/kubernetes-{version}/bin")).join(name)
        }
        _ => repository("target/cluster/bin").join(name),
    };
    ensure!(path.exists(), "{} is missing: `make build` builds it", path.display());
    let mut command = Command::new(path);
    command.env_clear();
    Ok(command)
}

/// Cargo puts binaries in `target/debug`, and tests one level below.
fn cargo_output_directory() -> Result<PathBuf> {
    let mut directory = std::env::current_exe()?;
    directory.pop();
    if directory.ends_with("deps") {
        directory.pop();
    }
    Ok(directory)
}

/// Runs a command to its end and returns what it printed. A failure carries its stderr.
pub async fn output(mut command: Command) -> Result<String> {
    let description = brief(&command);
    let output = tokio::task::spawn_blocking(move || command.output())
        .await?
        .with_context(|| format!("starting {description}"))?;
    let stdout = String::from_utf8(output.stdout)?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{description} failed ({}):\n{stdout}{}",
        output.status,
        stderr.trim_end()
    );
    Ok(stdout)
}

/// Such as `stowage simulate`. The whole command line would bury the cause.
fn brief(command: &Command) -> String {
    let program = Path::new(command.get_program()).file_name();
    let words = program.into_iter().chain(command.get_args().take(1));
    format!("`{}`", words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" "))
}

/// Runs one of the programs of [`command`] that needs no cluster.
pub async fn run(name: &str, args: &[&str]) -> Result<String> {
    let mut command = command(name)?;
    command.args(args).current_dir(repository(""));
    output(command).await
}
