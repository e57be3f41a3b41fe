//! `stowage explain`: why one pod waits.
//!
//! The verdict is read from the pod's condition. Its value and the room on its nodes are worked
//! out again here, with the code that the scheduler uses.

mod ahead;
mod case;
mod explanation;
mod guarantee;

mod room;
mod team;
#[cfg(test)]
mod tests;
mod text;
mod value;

use std::path::PathBuf;

use ahead::Prospect;
use anyhow::Result;
use case::Case;
use explanation::Explanation;
use guarantee::Guarantee;
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Namespace;
use kube::api::ListParams;

use room::Room;
use team::Team;

use super::{
    connection::{Connection, Server, is_denial},
    devices,
    job_name::JobName,
    liveness,
    out_of_use::OutOfUse,
    output::Format,
};
use crate::{
    engine::{Labels, Policy, Reason, is_extended},
    human::{count, whole},
    k8s::{
        crd::{PlacementPolicy, PlacementPolicyStatus},
        devices::Inventory,
    },
    picture::{Liveness, NOT_RUNNING},
};

const EXAMPLES: &str = "\
Examples:
  stowage explain trainer-0
  stowage explain job/trainer
  stowage explain research/trainer-0 -o json
  stowage explain -f job.yaml            before submitting it
  kubectl stowage explain trainer-0      with this program on the PATH as kubectl-stowage";

const HOLDING_ROOM: &str = "spec.nodeName!=,status.phase!=Succeeded,status.phase!=Failed";

/// Say why a pod or a job waits, in numbers, or when a job would start
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The pod or job, as NAME, NAMESPACE/NAME, pod/NAME or job/NAME
    #[arg(required_unless_present = "filename")]
    pod: Option<JobName>,
    /// A manifest that has not been submitted: say when it would start, and what would make that sooner
    #[arg(short, long, value_name = "FILE", conflicts_with = "pod")]
    filename: Option<PathBuf>,
    /// The pod's namespace [default: the context's]
    #[arg(short, long)]
    namespace: Option<String>,
    /// The chart's schedulerName, if it was changed
    #[arg(long, value_name = "NAME", default_value = "stowage")]
    scheduler_name: String,
    /// How to print the answer
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    connection: Connection,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let Some(pod) = &self.pod else { return self.look_ahead() };
        let namespace = pod.namespace(self.namespace.as_deref())?;
        let explanation = self.connection.with(async |server| {
            self.investigate(pod, namespace.unwrap_or(server.client.default_namespace()), server)
                .await
        })?;
        self.output.print(&explanation, |it| it.text(Timestamp::now()))
    }

    fn look_ahead(&self) -> Result<()> {
        let file = self.filename.clone().unwrap_or_default();
        let prospect = self.connection.with(async |server| {
            if liveness::check(server).await?.0 == Liveness::NotRunning {
                anyhow::bail!("Stowage is not running, so it would start no job");
            }
            let namespace = self.namespace.as_deref().unwrap_or(server.client.default_namespace());
            Prospect::of(&file, namespace, &self.scheduler_name, server).await
        })?;
        self.output.print(&prospect, |it| it.text(Timestamp::now()))
    }

    async fn investigate(
        &self,
        name: &JobName,
        namespace: &str,
        server: &Server,
    ) -> Result<Explanation> {
        let mut pods = name.pods(namespace, server).await?;
        let mut notes = Vec::from_iter((pods.len() > 1).then(|| {
            let waiting = pods.iter().filter(|it| it.node_name().is_none() && !it.is_finished());
            format!(
                "This is one of the {} of {}, of which {} wait.",
                count(pods.len(), "pod"),
                name.name,
                whole(waiting.count())
            )
        }));
        let mut case = Case::new(pods.swap_remove(0), &self.scheduler_name)?;
        let (scheduler, _) = liveness::check(server).await?;
        if scheduler == Liveness::NotRunning && case.is_ours && case.is_waiting() {
            case.admitted = None;
            let (reason, summary) = ("NotRunning", NOT_RUNNING.into());
            return Ok(Explanation { scheduler, reason, summary, notes, ..Explanation::of(&case) });
        }

        // A tenant may be allowed to read no more than the pod, which is worth something alone.
        let (mut team, mut out_of_use) = (None, OutOfUse::default());
        if case.is_ours
            && let Some(policies) =
                if_allowed(server.policies().await, "its policy and value", &mut notes)?
        {
            let mut labels = NamespaceLabels { server, name: namespace, labels: None };
            let policy = policy_of(&case, &policies, &mut labels).await;
            let policy = if_allowed(policy, "its policy and value", &mut notes)?;
            case.policies_were_read = policy.is_some();
            case.policy = policy.flatten();
            let status = case.policy.as_ref().and_then(|own| {
                policies
                    .iter()
                    .find(|it| it.metadata.name.as_ref() == Some(&own.name))?
                    .status
                    .as_ref()
            });
            out_of_use =
                status.filter(|_| case.may_lack_room()).map(OutOfUse::of).unwrap_or_default();
            team = if_allowed(team_of(&case, status, &mut labels).await, "its team", &mut notes)?
                .flatten();
        }
        let room = room_with_devices(&mut case, server, &mut notes).await?;
        Ok(Explanation { scheduler, team, room, out_of_use, notes, ..Explanation::of(&case) })
    }
}

fn if_allowed<T>(read: Result<T>, what: &str, notes: &mut Vec<String>) -> Result<Option<T>> {
    match read {
        Err(error) if is_denial(&error) => {
            notes.push(format!("Cannot show {what}, as {error}"));
            Ok(None)
        }
        read => read.map(Some),
    }
}

/// They are read when first needed, which a tenant may not be allowed to.
struct NamespaceLabels<'a> {
    server: &'a Server,
    name: &'a str,
    labels: Option<Labels>,
}

impl NamespaceLabels<'_> {
    async fn get(&mut self, are_needed: bool) -> Result<Labels> {
        if are_needed && self.labels.is_none() {
            let namespace: Namespace = self.server.get(&self.server.all(), self.name).await?;
            self.labels = Some(namespace.metadata.labels.unwrap_or_default());
        }
        Ok(self.labels.clone().unwrap_or_default())
    }
}

async fn policy_of(
    case: &Case,
    objects: &[PlacementPolicy],
    labels: &mut NamespaceLabels<'_>,
) -> Result<Option<Policy>> {
    let usable = objects.iter().filter_map(|it| it.spec.to_policy(it.metadata.name.as_ref()?).ok());
    let policies: Vec<Policy> = usable.collect();
    let judged_by = (case.admitted.as_ref().filter(|it| it.reason != Reason::Released))
        .and_then(|it| it.policy.as_ref());
    if let Some(policy) = policies.iter().find(|it| Some(&it.name) == judged_by) {
        return Ok(Some(policy.clone()));
    }
    let labels = labels.get(policies.iter().any(|it| !it.namespaces.0.is_empty())).await?;
    Ok(policies.into_iter().find(|it| it.selects(&case.pod, &labels)))
}

async fn team_of(
    case: &Case,
    status: Option<&PlacementPolicyStatus>,
    labels: &mut NamespaceLabels<'_>,
) -> Result<Option<Team>> {
    let Some(Policy { fair_share: Some(rules), .. }) = &case.policy else { return Ok(None) };
    let labels = labels.get(rules.label.is_some()).await?;

    let team = rules.team_of(&case.pod.namespace, &labels);
    let guarantee = status.and_then(|status| Guarantee::of(case, team, status));
    // A job within its team's guarantee waits behind no share.
    let waits_by_share =
        case.waits_for_its_turn() && !guarantee.as_ref().is_some_and(|it| it.is_within);
    let (priority, shares) = (
        waits_by_share.then_some(case.pod.priority),
        status.and_then(|status| status.fair_share.as_ref()),
    );
    Ok(shares.map(|shares| Team {
        guarantee,
        ..Team::of(team, rules.weight_of(team), priority, shares)
    }))
}

/// Also adds its devices to the pod.
async fn room_with_devices(
    case: &mut Case,
    server: &Server,
    notes: &mut Vec<String>,
) -> Result<Option<Room>> {
    let has_claims = !case.object.resource_claims().is_empty();
    let mut inventory = None;
    if has_claims || (case.may_lack_room() && case.pod.requests.iter().any(|it| is_extended(it.0)))
    {
        match devices::inventory(server).await {
            // Most likely the nodes list what it asks for.
            Err(error) if is_denial(&error) && !has_claims => {}
            read => {
                let Some(read) = if_allowed(read, "its devices", notes)? else { return Ok(None) };
                inventory = read;
                case.equip(inventory.as_mut());
            }
        }
    }
    if !case.may_lack_room() {
        return Ok(None);
    }
    if_allowed(
        room_for(case, inventory.unwrap_or_default(), server).await,
        "the room on its nodes",
        notes,
    )
}

async fn room_for(case: &Case, inventory: Inventory, server: &Server) -> Result<Room> {
    let nodes = server.list(&server.all(), ListParams::default()).await?;
    let bound = server.list(&server.pods(None), ListParams::default().fields(HOLDING_ROOM)).await?;
    Ok(Room::of(case, &nodes, &bound, inventory))
}
