//! The processes, scratch files and ports of one cluster. None of them outlives the harness.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::tools;

/// Leads the process group that every child joins. Its stdin closes however the harness ends,
/// Ctrl-C and SIGKILL included, which no destructor or signal handler could promise.
const REAPER: &str = r#"read -r _; rm -rf "$0"; kill -s KILL 0"#;

pub struct Sandbox {
    reaper: Child,
    scratch: TempDir,
    logs: PathBuf,
}

impl Sandbox {
    /// Logs are kept in `target/cluster/logs/<name>` until the next run of that name.
    pub fn new(name: &str) -> Result<Self> {
        let logs = tools::repository("target/cluster/logs").join(name.replace("::", "."));
        if logs.exists() {
            fs::remove_dir_all(&logs)?;
        }
        fs::create_dir_all(&logs)?;
        let scratch = TempDir::with_prefix("stowage-cluster-")?;
        let reaper = Command::new("sh")
            .args(["-c", REAPER])
            .arg(scratch.path())
            .stdin(Stdio::piped())
            .process_group(0)
            .spawn()?;
        Ok(Self { reaper, scratch, logs })
    }

    pub fn logs(&self) -> &Path {
        &self.logs
    }

    pub fn path(&self, name: &str) -> String {
        self.scratch.path().join(name).display().to_string()
    }

    /// Writes a scratch file and returns its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<String> {
        let path = self.path(name);
        fs::create_dir_all(Path::new(&path).parent().context("a file has a parent")?)?;
        fs::write(&path, contents)?;
        Ok(path)
    }

    /// Starts a process whose output is appended to `<name>.log`.
    pub fn spawn(&self, name: &str, command: &mut Command) -> Result<Process> {
        let log = self.logs.join(format!("{name}.log"));
        let log = File::options().create(true).append(true).open(log)?;
        command
            .process_group(self.reaper.id().try_into()?)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log);
        Ok(Process(command.spawn().with_context(|| format!("starting {name}"))?))
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        // Waiting closes the reaper's stdin first.
        let _ = self.reaper.wait();
    }
}

/// A child process, killed when dropped.
pub struct Process(Child);

impl Process {
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok().flatten()
    }

    /// Sends a signal, named as for `kill -s`, unless the process has ended.
    pub fn signal(&mut self, signal: &str) -> Result<()> {
        if self.exit_status().is_none() {
            let kill = format!("kill -s {signal} {}", self.id());
            ensure!(Command::new("sh").args(["-c", &kill]).status()?.success(), "`{kill}` failed");
        }
        Ok(())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A free loopback port. It is below the ephemeral range, so no outgoing connection takes it
/// while its server restarts.
pub fn free_port() -> u16 {
    const FIRST: u32 = 12_000;
    const COUNT: u32 = 20_000;
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| rand::random_range(0..COUNT).into());
    (0..COUNT)
        .map(|_| (FIRST + NEXT.fetch_add(1, Ordering::Relaxed) % COUNT) as u16)
        .find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .expect("no loopback port is free")
}
