//! One container as a local process: probed, and restarted when it dies.

use std::process::{Command, ExitStatus};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use crate::client::Client;
use crate::sandbox::{Process, Sandbox};
use crate::wait::{SOON, eventually};

/// The kubelet's crash loop backoff, on a scale of seconds instead of minutes.
const FIRST_BACKOFF: Duration = Duration::from_secs(1);
const LONGEST_BACKOFF: Duration = Duration::from_secs(4);
const BACKOFF_RESET: Duration = Duration::from_secs(10);

const POLL: Duration = Duration::from_millis(50);

pub struct Probe {
    pub client: Client,
    pub path: String,
    pub initial_delay: Duration,
    pub period: Duration,
    pub timeout: Duration,
    pub failure_threshold: u64,
}

impl Probe {
    async fn check(&self) -> Result<()> {
        timeout(self.timeout, self.client.text(&self.path)).await?.map(drop)
    }

    async fn until_failed(&self) {
        sleep(self.initial_delay).await;
        let mut failures = 0;
        while failures < self.failure_threshold {
            let (_, outcome) = tokio::join!(sleep(self.period), async {
                sleep(self.period / 2).await;
                self.check().await
            });
            failures = if outcome.is_ok() { 0 } else { failures + 1 };
        }
    }
}

pub struct Container {
    name: String,
    state: Arc<Mutex<State>>,
    readiness: Probe,
    _supervisor: JoinSet<()>,
}

#[derive(Default)]
struct State {
    process: Option<Process>,
    kept_down: bool,
    starts: usize,
}

impl Container {
    pub fn start(
        sandbox: Arc<Sandbox>,
        name: String,
        command: Command,
        liveness: Probe,
        readiness: Probe,
    ) -> Self {
        let state = Arc::<Mutex<State>>::default();
        let mut supervisor = JoinSet::new();
        supervisor.spawn(supervise(sandbox, name.clone(), command, liveness, state.clone()));
        Self { name, state, readiness, _supervisor: supervisor }
    }

    pub async fn check_ready(&self) -> Result<()> {
        self.readiness.check().await.with_context(|| format!("{} is not ready", self.name))
    }

    pub fn process_id(&self) -> Option<u32> {
        self.state.lock().unwrap().process.as_ref().map(Process::id)
    }

    pub fn restarts(&self) -> usize {
        self.state.lock().unwrap().starts.saturating_sub(1)
    }

    /// SIGKILL. It is restarted after the backoff.
    pub fn crash(&self) {
        self.state.lock().unwrap().process = None;
    }

    /// SIGKILL, and no restart until [`Self::revive`].
    pub fn keep_down(&self) {
        self.state.lock().unwrap().kept_down = true;
        self.crash();
    }

    pub fn revive(&self) {
        self.state.lock().unwrap().kept_down = false;
    }

    /// SIGTERM, and no restart until [`Self::revive`]. Returns how the process ended.
    pub async fn stop(&self) -> Result<ExitStatus> {
        self.state.lock().unwrap().kept_down = true;
        terminate(&self.state).await
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        self.keep_down();
    }
}

async fn supervise(
    sandbox: Arc<Sandbox>,
    name: String,
    mut command: Command,
    liveness: Probe,
    state: Arc<Mutex<State>>,
) {
    let mut backoff = FIRST_BACKOFF;
    loop {
        while state.lock().unwrap().kept_down {
            sleep(POLL).await;
        }
        match sandbox.spawn(&name, &mut command) {
            Ok(process) => {
                let mut state = state.lock().unwrap();
                state.process = Some(process);
                state.starts += 1;
            }
            Err(error) => return eprintln!("{error:#}"),
        }
        let started = Instant::now();
        tokio::select! {
            () = until_exited(&state) => {}
            // If it ignores SIGTERM, its successor's arrival kills it.
            () = liveness.until_failed() => drop(terminate(&state).await),
        }
        if started.elapsed() > BACKOFF_RESET {
            backoff = FIRST_BACKOFF;
        }
        sleep(backoff).await;
        backoff = LONGEST_BACKOFF.min(backoff * 2);
    }
}

async fn until_exited(state: &Mutex<State>) {
    let is_running = || {
        state
            .lock()
            .unwrap()
            .process
            .as_mut()
            .is_some_and(|process| process.exit_status().is_none())
    };
    while is_running() {
        sleep(POLL).await;
    }
}

async fn terminate(state: &Mutex<State>) -> Result<ExitStatus> {
    let signalled = state.lock().unwrap().process.as_mut().map(|process| process.signal("TERM"));
    ensure!(signalled.transpose()?.is_some(), "the container is not running");
    eventually("an exit on SIGTERM", SOON, || async {
        state
            .lock()
            .unwrap()
            .process
            .as_mut()
            .and_then(Process::exit_status)
            .context("it still runs")
    })
    .await
}
