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
    k8s::{NodeObject, PodObject, gate},
};

const CONCURRENT_PATCHES: usize = 8;
/// An API server takes a moment to notice that the policy which sets gates is gone.
const QUIET_FOR: Duration = Duration::from_secs(3);
const MOST_PASSES: usize = 5;
/// The chart's objects are deleted within this time of each other.
const UNINSTALLED_WITHIN: Duration = Duration::from_secs(2);
const PODS_TOLD: usize = 2000;

/// Remove Stowage's scheduling gate from every pod
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  stowage ungate")]
pub struct Args {
    /// The chart's schedulerName, if it was changed
    #[arg(long, value_name = "NAME", default_value = "stowage")]
    scheduler_name: String,
    /// Stowage was uninstalled: list the pods that are left pending, and tell each in an event
    #[arg(long)]
    uninstalled: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.connection.with(async |server| {
            let removed = count(remove_all(&self.scheduler_name, server).await?, "pod");
            output::print(format!(
                "Removed the gate {} from {removed}.",
                gate::name(&self.scheduler_name)
            ))?;
            if self.uninstalled { self.tell_pending(server).await } else { Ok(()) }
        })
    }

    async fn tell_pending(&self, server: &Server) -> Result<()> {
        let ours = format!(
            "spec.nodeName=,status.phase=Pending,spec.schedulerName={}",
            self.scheduler_name
        );
        let pods = server.list(&server.pods(None), ListParams::default().fields(&ours)).await?;
        if pods.is_empty() {
            return output::print("No pod is left pending.");
        }
        let advice = format!(
            "The scheduler {} was uninstalled, and a pod's scheduler cannot be changed. Delete the pod, so that it is made again with another, or install Stowage again",
            self.scheduler_name
        );
        output::print(format!("Left pending: {}. {advice}.", count(pods.len(), "pod")))?;
        for pods in pods.chunk_by(|a, b| a.namespace_name() == b.namespace_name()) {
            output::print(format!("  {}: {}", pods[0].namespace_name(), count(pods.len(), "pod")))?;
        }
        // A namespace that is being deleted takes no event, which must not fail an uninstall.
        let events = stream::iter(pods.iter().take(PODS_TOLD))
            .map(|pod| server.tell(pod, ("Warning", "SchedulerRemoved"), &advice));
        events.buffer_unordered(CONCURRENT_PATCHES).count().await;
        Ok(())
    }
}

/// For a replica that is told to stop. An uninstall takes all its rights but the one to remove
/// gates, and may have no hook that does so.
pub async fn if_uninstalled(scheduler_name: &str, server: &Server) -> Result<Option<usize>> {
    sleep(UNINSTALLED_WITHIN).await;
    if server.denies_listing(&server.all::<NodeObject>()).await {
        remove_all(scheduler_name, server).await.map(Some)
    } else {
        Ok(None)
    }
}

/// Goes on until no new pod has the gate. Returns how many had it.
async fn remove_all(scheduler_name: &str, server: &Server) -> Result<usize> {
    let gate = gate::name(scheduler_name);
    let mut removed = remove_once(&gate, server).await?;
    for _ in 1..MOST_PASSES {
        sleep(QUIET_FOR).await;
        match remove_once(&gate, server).await? {
            0 => return Ok(removed),
            more => removed += more,
        }
    }
    anyhow::bail!(
        "removed the gate {gate} from {}, but new pods still get it: turn the chart's \
         holdBehindGates off",
        count(removed, "pod")
    )
}

/// Returns how many pods had the gate. One that cannot be patched keeps no other from it.
async fn remove_once(gate: &str, server: &Server) -> Result<usize> {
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
