//! `stowage explain`: why one pod waits.
//!
//! The verdict is read from the pod's condition. Its value and the room on its nodes are worked
//! out again here, with the code that the scheduler uses.

mod pod_name;
mod room;
#[cfg(test)]
mod tests;
mod text;
mod value;

use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Namespace;
use kube::api::ListParams;
use pod_name::PodName;
use room::Room;
use serde::Serialize;
use value::Value;

use super::{
    connection::{Connection, Server, is_denial, is_not_found},
    failure::misuse,
    output::Format,
};
use crate::{
    engine::{Labels, Mode, Pod, PodState, Policy, Reason},
    k8s::{
        PodObject,
        condition::{self, Admitted},
        crd::{AlgorithmName, ModeName},
    },
};

const EXAMPLES: &str = "\
Examples:
  stowage explain trainer-0
  stowage explain research/trainer-0 -o json
  kubectl stowage explain trainer-0      with this program on the PATH as kubectl-stowage";

const HOLDING_ROOM: &str = "spec.nodeName!=,status.phase!=Succeeded,status.phase!=Failed";

/// Say why a pod waits, in numbers
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The pod, as NAME, NAMESPACE/NAME or pod/NAME
    pod: PodName,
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

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Explanation {
    namespace: String,
    name: String,
    /// The condition's reason, or a word for why there is none.
    reason: &'static str,
    summary: String,
    policy: Option<PolicyInUse>,
    requests: String,
    value: Option<Value>,
    would_start_at_value: Option<f64>,
    room_kept_for: Option<String>,
    /// Where it is bound or booked, or the node that is being drained for it.
    node: Option<String>,
    held_since: Option<Timestamp>,
    deadline: Option<Timestamp>,
    room: Option<Room>,
    /// kube-scheduler's last word on it.
    scheduler_message: Option<String>,
    notes: Vec<String>,
}

#[derive(Debug, Serialize)]
struct PolicyInUse {
    name: String,
    algorithm: AlgorithmName,
    mode: ModeName,
}

/// A pod, and what is known of how Stowage sees it.
struct Case {
    object: PodObject,
    pod: Pod,
    is_ours: bool,
    admitted: Option<Admitted>,
    policy: Option<Policy>,
    /// Whether a missing policy means that none selects the pod.
    policies_were_read: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if let (Some(named), Some(flag)) = (&self.pod.namespace, &self.namespace)
            && named != flag
        {
            return Err(misuse(format_args!(
                "the pod's namespace is given as both `{named}` and `{flag}`"
            )));
        }
        let explanation = self.connection.with(async |server| self.investigate(server).await)?;
        self.output.print(&explanation, |it| it.text(Timestamp::now()))
    }

    async fn investigate(&self, server: &Server) -> Result<Explanation> {
        let PodName { namespace, name } = &self.pod;
        let namespace = namespace.as_deref().or(self.namespace.as_deref());
        let namespace = namespace.unwrap_or(server.client.default_namespace());
        let object = server.get(&server.pods(Some(namespace)), name).await.map_err(|error| {
            if is_not_found(&error) {
                anyhow!("pod `{name}` was not found in namespace `{namespace}`")
            } else {
                error
            }
        })?;
        let mut case = Case::new(object, &self.scheduler_name)?;

        // A tenant may be allowed to read no more than the pod, which is worth something alone.
        let mut notes = Vec::new();
        if case.is_ours {
            let policy =
                if_allowed(policy_of(&case, server).await, "its policy and value", &mut notes)?;
            case.policies_were_read = policy.is_some();
            case.policy = policy.flatten();
        }
        let room = if case.may_lack_room() {
            if_allowed(room_for(&case, server).await, "the room on its nodes", &mut notes)?
        } else {
            None
        };
        Ok(Explanation { room, notes, ..case.explain() })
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

async fn policy_of(case: &Case, server: &Server) -> Result<Option<Policy>> {
    let objects = server.policies().await?;
    let usable = objects.iter().filter_map(|it| it.spec.to_policy(it.metadata.name.as_ref()?).ok());
    let policies: Vec<Policy> = usable.collect();
    let judged_by = (case.admitted.as_ref().filter(|it| it.reason != Reason::Released))
        .and_then(|it| it.policy.as_ref());
    if let Some(policy) = policies.iter().find(|it| Some(&it.name) == judged_by) {
        return Ok(Some(policy.clone()));
    }
    let labels = if policies.iter().all(|it| it.namespaces.0.is_empty()) {
        Labels::new()
    } else {
        let namespace: Namespace = server.get(&server.all(), &case.pod.namespace).await?;
        namespace.metadata.labels.unwrap_or_default()
    };
    Ok(policies.into_iter().find(|it| it.selects(&case.pod, &labels)))
}

async fn room_for(case: &Case, server: &Server) -> Result<Room> {
    let nodes = server.list(&server.all(), ListParams::default()).await?;
    let bound = server.list(&server.pods(None), ListParams::default().fields(HOLDING_ROOM)).await?;
    Ok(Room::of(case, &nodes, &bound))
}

impl Case {
    fn new(object: PodObject, scheduler_name: &str) -> Result<Self> {
        let admitted = Admitted::of(&object);
        Ok(Self {
            is_ours: admitted.is_some() || object.scheduler_name() == scheduler_name,
            pod: object.to_pod(object.scheduler_name()).context("Stowage cannot read this pod")?,
            object,
            admitted,
            policy: None,
            policies_were_read: false,
        })
    }

    /// The condition outlives the wait that it was about, and a release does not say its cause.
    fn verdict(&self) -> Option<&Admitted> {
        let is_unenforced = self.policies_were_read
            && self.policy.as_ref().is_none_or(|it| it.mode == Mode::Observe);
        let is_superseded = |it: &Admitted| it.reason == Reason::Released && is_unenforced;
        self.admitted.as_ref().filter(|it| self.is_waiting() && !is_superseded(it))
    }

    fn is_waiting(&self) -> bool {
        matches!(self.pod.state, PodState::Waiting(_))
    }

    fn may_lack_room(&self) -> bool {
        let fits = |it: &Admitted| matches!(it.reason, Reason::Outbid | Reason::Placed);
        self.is_waiting() && !self.verdict().is_some_and(fits)
    }

    fn drained_node(&self) -> Option<&str> {
        self.verdict().filter(|it| it.reason == Reason::Draining)?.node.as_deref()
    }

    fn explain(&self) -> Explanation {
        let (reason, summary) = self.standing();
        let verdict = self.verdict();
        let refusal = self.object.condition("PodScheduled").filter(|it| {
            it.status == "False"
                && !it.message.is_empty()
                && !it.message.contains(condition::HOLD_REASON)
        });
        Explanation {
            namespace: self.pod.namespace.clone(),
            name: self.pod.name.clone(),
            reason,
            summary,
            policy: self.policy.as_ref().map(|it| PolicyInUse {
                name: it.name.clone(),
                algorithm: it.method.into(),
                mode: it.mode.into(),
            }),
            requests: self.pod.requests.to_string(),
            value: self
                .policy
                .as_ref()
                .map(|it| Value::of(&self.pod, self.object.invalid_value(), it)),
            would_start_at_value: verdict.and_then(|it| it.price),
            room_kept_for: verdict.and_then(|it| it.kept_for.clone()),
            node: self.object.node_name().map(Into::into).or_else(|| verdict?.node.clone()),
            held_since: verdict.and_then(|it| it.held_since),
            deadline: verdict.and_then(|it| it.deadline),
            scheduler_message: refusal.map(|it| it.message.clone()),
            ..Explanation::default()
        }
    }

    fn standing(&self) -> (&'static str, String) {
        if let Some(verdict) = self.verdict() {
            return (condition::name(verdict.reason), verdict.summary.clone());
        }
        let object = &self.object;
        let (reason, summary) = match self.policy.as_ref().map(|it| it.mode) {
            _ if object.is_finished() => ("Finished", "It has ended"),
            _ if object.node_name().is_some() => {
                ("Bound", "It has a node, and does not wait for Stowage")
            }
            _ if object.metadata.deletion_timestamp.is_some() => {
                ("Terminating", "It is being deleted")
            }
            _ if !self.is_ours => {
                let summary = format!("Its scheduler is {}, not Stowage", object.scheduler_name());
                return ("OtherScheduler", summary);
            }
            _ if object.is_gated() => {
                ("Gated", "No scheduler looks at it until its scheduling gates are removed")
            }
            _ if object.has_claims() => {
                ("HasClaims", "It has resource claims, so kube-scheduler places it alone")
            }
            None if self.policies_were_read => {
                ("NoPolicy", "No policy selects it, so kube-scheduler places it alone")
            }
            Some(Mode::Observe) => {
                ("Observed", "Its policy only observes, so kube-scheduler places it alone")
            }
            _ => (
                "NotJudged",
                "Stowage has said nothing about it yet. If that lasts, see that Stowage is running",
            ),
        };
        (reason, summary.into())
    }
}
