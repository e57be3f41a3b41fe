use std::{
    io::{self, IsTerminal},
    net::SocketAddr,
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use axum::serve::{Listener, ListenerExt};
use futures::FutureExt;
use kube::{
    Config,
    config::{InClusterError, KubeConfigOptions, Kubeconfig},
};
use tokio::{
    net::TcpListener,
    runtime::Builder,
    signal::unix::{SignalKind, signal},
    sync::oneshot,
    time::timeout,
};
use tracing::{info, level_filters::LevelFilter};
use tracing_subscriber::{filter::Targets, prelude::*};

use super::{connection::Server, kubeconfig, ungate};
use crate::{
    controller::{self, Election, LeaseName, Settings},
    engine::Event,
    extender::{self, Binder},
    live::{LiveEngine, admin, metrics::Metrics},
};

const EXAMPLES: &str = "\
The chart runs this for you. To run it by hand, beside a kube-scheduler of your own:
  stowage serve --kubeconfig ~/.kube/config --admin-listen 127.0.0.1:8080";

/// How long calls that are under way may take to finish after SIGTERM.
const GRACE: Duration = Duration::from_secs(5);

/// Run the extender and controller beside a kube-scheduler
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Where kube-scheduler calls. Calls carry no credentials, so it must be on loopback
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8888", value_parser = loopback)]
    listen: SocketAddr,
    /// Where /healthz, /readyz, /leadz and /metrics are served
    #[arg(long, value_name = "ADDRESS", default_value = "0.0.0.0:8080")]
    admin_listen: SocketAddr,
    /// The spec.schedulerName of the pods to judge
    #[arg(long, value_name = "NAME", default_value = "stowage")]
    scheduler_name: String,
    /// The cluster to serve. Without it, only a pod's own service account is tried
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// kube-scheduler's lease. Without it, this process takes itself to be the only replica
    #[arg(long, value_name = "NAMESPACE/NAME", requires = "identity")]
    lease: Option<LeaseName>,
    /// The host name under which the kube-scheduler beside it holds the lease
    #[arg(long, value_name = "POD_NAME", requires = "lease")]
    identity: Option<String>,
    /// Serve the bind verb, which kube-scheduler must then use, with `ignorable: false`. It stops a
    /// gang until every member is accepted. Without it, members are checked one by one beforehand
    #[arg(long)]
    bind: bool,
    /// Evict where a policy asks for that. It needs the rights to create pods/eviction and to list
    /// poddisruptionbudgets
    #[arg(long)]
    evict: bool,
    /// Do not create the policy `default` when there is none at the start
    #[arg(long)]
    no_default_policy: bool,
    /// Seed the randomised rounding [default: a new seed at each start]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How to write the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// error, warn, info, debug or trace. From debug on, every verdict is logged
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.start_log();
        // Calls have a thread of their own, so that kube-scheduler never waits behind a relist.
        let calls = Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("calls")
            .enable_all()
            .build()?;
        let main = Builder::new_current_thread().enable_all().build()?;
        let outcome = main.block_on(self.serve(calls.handle()));
        // A solve that is under way is not worth waiting for.
        main.shutdown_background();
        calls.shutdown_background();
        outcome
    }

    async fn serve(self, calls: &tokio::runtime::Handle) -> Result<()> {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let config = self.configure().await?;
        let (client, server) =
            (controller::client(config.clone())?, Server::new(config.clone(), GRACE)?);
        let seed = self.seed.unwrap_or_else(rand::random);
        let engine = Arc::new(LiveEngine::new(self.scheduler_name, seed));
        let metrics = Arc::new(Metrics::new(engine.clone()));
        info!(version = env!("CARGO_PKG_VERSION"), seed, listen = %self.listen, "starting");

        let (stop, stopped) = oneshot::channel::<()>();
        let (mut verbs, probes) =
            (extender::router(&engine, &metrics), admin::router(engine.clone(), metrics.clone()));
        if self.bind {
            // Each member of a gang holds a connection while it waits for the others.
            rlimit::increase_nofile_limit(u64::MAX)
                .context("cannot raise the limit on open files")?;
            // A client works on the runtime that it was made in.
            let _calls = calls.enter();
            let binder = Binder::new(controller::client(config)?);
            verbs = verbs.merge(extender::bind_router(engine.clone(), &metrics, binder));
            engine.with(|engine| engine.apply(Event::BindVerbEnabled));
        }
        if self.evict {
            engine.with(|engine| engine.apply(Event::EvictionAllowed));
        }
        let mut servers = calls.spawn(async move {
            let (calls, admin) = (listen(self.listen).await?, listen(self.admin_listen).await?);
            tokio::select! {
                ended = axum::serve(calls, verbs).with_graceful_shutdown(stopped.map(drop)) => anyhow::Ok(ended?),
                never = admin::serve(admin, probes) => match never {},
            }
        });
        let election = self.lease.zip(self.identity);
        let settings = Settings {
            election: election.map(|(lease, identity)| Election { lease, identity }),
            create_default_policy: !self.no_default_policy,
        };
        tokio::select! {
            never = controller::run(client, engine.clone(), metrics, settings) => match never {},
            failure = &mut servers => return failure?,
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        // Writes that were still to be made are not lost: the next leader judges every pod anew.
        info!("stopping");
        drop(stop);
        timeout(GRACE, servers).await.ok();
        if engine.with(|it| it.state().has_gated_pods())
            && let Some(pods) = ungate::if_uninstalled(engine.scheduler_name(), &server).await?
        {
            info!(pods, "removed the gates, as Stowage is being uninstalled");
        }
        Ok(())
    }

    /// `$KUBECONFIG` is left alone on purpose: this must never write to a cluster by accident.
    async fn configure(&self) -> Result<Config> {
        Ok(match &self.kubeconfig {
            Some(path) => {
                let options = KubeConfigOptions::default();
                let load = async {
                    Config::from_custom_kubeconfig(Kubeconfig::read_from(path)?, &options).await
                };
                load.await.map_err(|cause| kubeconfig::fault(Some(path), &cause))?
            }
            None => Config::incluster().map_err(|cause| match cause {
                InClusterError::ReadEnvironmentVariable(_) => {
                    anyhow!("not in a cluster, so --kubeconfig is needed")
                }
                cause => anyhow!(cause).context("the pod's service account cannot be used"),
            })?,
        })
    }

    fn start_log(&self) {
        // Libraries stay silent: they would repeat our errors, and can log whole pods.
        let levels = Targets::new().with_target(env!("CARGO_CRATE_NAME"), self.log_level);
        let coloured = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false);
        let lines = match self.log_format {
            LogFormat::Text => lines.with_ansi(coloured).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(levels).init();
    }
}

async fn listen(address: SocketAddr) -> Result<impl Listener<Addr = SocketAddr>> {
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    Ok(listener.tap_io(|connection| drop(connection.set_nodelay(true))))
}

fn loopback(text: &str) -> Result<SocketAddr> {
    let address: SocketAddr = text.parse()?;
    anyhow::ensure!(address.ip().is_loopback(), "it must be on loopback, as 127.0.0.1:8888 is");
    Ok(address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_verbs_are_served_on_loopback_only() {
        assert!(loopback("127.0.0.1:8888").is_ok() && loopback("[::1]:8888").is_ok());
        assert!(loopback("0.0.0.0:8888").unwrap_err().to_string().contains("loopback"));
    }
}
