//! `stowage ungate`. The chart runs it as a hook once no new pod gets a gate.

use std::time::Duration;

use anyhow::{Context, Result};
use futures::{StreamExt, stream};
use kube::{ResourceExt, api::ListParams};
use tokio::time::sleep;

use super::{
    connection::{Connection, Server, is_not_found},
    output,
};
use crate::{
    human::count,
    k8s::{PodObject, gate},
};

const CONCURRENT_PATCHES: usize = 8;
/// An API server takes a moment to notice that the policy which sets gates is gone.
const QUIET_FOR: Duration = Duration::from_secs(3);
const MOST_PASSES: usize = 5;

/// Remove Stowage's scheduling gate from every pod
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  stowage ungate")]
pub struct Args {
    /// The chart's schedulerName, if it was changed
    #[arg(long, value_name = "NAME", default_value = "stowage")]
    scheduler_name: String,
    #[command(flatten)]
    connection: Connection,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let gate = gate::name(&self.scheduler_name);
        self.connection.with(async |server| {
            let mut removed = remove_all(&gate, server).await?;
            for _ in 1..MOST_PASSES {
                sleep(QUIET_FOR).await;
                let more = remove_all(&gate, server).await?;
                if more == 0 {
                    return output::print(format!(
                        "Removed the gate {gate} from {}.",
                        count(removed, "pod")
                    ));
                }
                removed += more;
            }
            anyhow::bail!(
                "removed the gate {gate} from {}, but new pods still get it: turn the chart's \
                 holdBehindGates off",
                count(removed, "pod")
            )
        })
    }
}

/// Returns how many pods had the gate. One that cannot be patched keeps no other from it.
async fn remove_all(gate: &str, server: &Server) -> Result<usize> {
    let unbound = ListParams::default().fields("spec.nodeName=");
    let mut pods = server.list(&server.pods(None), unbound).await?;
    pods.retain(|pod| pod.gates().any(|name| name == gate));
    let removals = stream::iter(&pods).map(|pod| remove(gate, pod, server));
    let outcomes: Vec<Result<()>> = removals.buffer_unordered(CONCURRENT_PATCHES).collect().await;
    outcomes.into_iter().collect::<Result<()>>()?;
    Ok(pods.len())
}

async fn remove(gate: &str, pod: &PodObject, server: &Server) -> Result<()> {
    let (namespace, name) = (pod.namespace_name(), pod.name_any());
    let removal = gate::removal(gate, &pod.uid().unwrap_or_default());
    match server.patch_pod(namespace, &name, removal).await {
        Err(error) if is_not_found(&error) => Ok(()),
        outcome => outcome.with_context(|| format!("pod {namespace}/{name} keeps its gate")),
    }
}
