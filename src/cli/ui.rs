//! `stowage ui`: the console, on loopback.

use std::{
    io::ErrorKind,
    net::Ipv4Addr,
    sync::{Mutex, PoisonError},
};

use anyhow::{Context, Result};

use tokio::{net::TcpListener, runtime::Builder};

use super::{
    connection::{Connection, Server},
    feed::{Feed, SharedFacts},
    output,
};
use crate::{
    console::{self, Demo, Origin},
    live::now,
    picture::{Picture, Source},
};

const EXAMPLES: &str = "\
Examples:
  stowage ui --demo            a simulated pool, with no cluster
  stowage ui                   your cluster, as far as your kubeconfig may see it
  stowage ui -n research --port 9000";

const USUAL_PORT: u16 = 8417;
const SOURCES: [Source; 9] = [
    Source::Pods,
    Source::Scheduler,
    Source::Nodes,
    Source::Namespaces,
    Source::Policies,
    Source::Reservations,
    Source::Overrides,
    Source::Usage,
    Source::Devices,
];

/// Show the pool, the queue, the plan and the teams in a browser
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Show a simulated pool, and connect to nothing
    #[arg(long, conflicts_with_all = ["namespace", "kubeconfig", "context"])]
    demo: bool,
    /// The port on 127.0.0.1; 0 picks one [default: 8417, or any if that is taken]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Show only this namespace's pods [default: all, or the context's if you may see no others]
    #[arg(short, long)]
    namespace: Option<String>,
    /// The chart's schedulerName, if it was changed
    #[arg(long, value_name = "NAME", default_value = "stowage")]
    scheduler_name: String,
    #[command(flatten)]
    connection: Connection,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if self.demo {
            let demo = Mutex::new(Demo::new()?);
            let look = move || demo.lock().unwrap_or_else(PoisonError::into_inner).picture();
            return Builder::new_current_thread()
                .enable_all()
                .build()?
                .block_on(self.serve(Origin::Demo, look));
        }
        self.connection.with(async |server| {
            let facts = SharedFacts::new(self.scope(server).await, &SOURCES);
            let feed = Feed {
                server,
                scheduler_name: &self.scheduler_name,
                sources: &SOURCES,
                facts: facts.clone(),
            };
            let look = move || Picture::of(&mut facts.lock(), now());
            tokio::select! {
                () = feed.run() => Ok(()),
                outcome = self.serve(Origin::Cluster(server.address.clone()), look) => outcome,
            }
        })
    }

    /// The only namespace whose pods are shown, if it is not all of them.
    async fn scope(&self, server: &Server) -> Option<String> {
        if self.namespace.is_some() {
            return self.namespace.clone();
        }
        server
            .denies_listing(&server.pods(None))
            .await
            .then(|| server.client.default_namespace().into())
    }

    async fn serve(
        &self,
        origin: Origin,
        look: impl Fn() -> Picture + Send + Sync + 'static,
    ) -> Result<()> {
        let port = self.port.unwrap_or(USUAL_PORT);
        let listener = match TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await {
            Err(error) if error.kind() == ErrorKind::AddrInUse && self.port.is_none() => {
                TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await
            }
            listener => listener,
        };
        let listener = listener.with_context(|| format!("cannot listen on 127.0.0.1:{port}"))?;
        output::print(format_args!(
            "The console is at http://{}/ until you press Ctrl-C.",
            listener.local_addr()?
        ))?;
        Ok(axum::serve(listener, console::router(origin, look)).await?)
    }
}
