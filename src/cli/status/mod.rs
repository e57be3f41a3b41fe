//! `stowage status`: what each policy is doing.

mod text;

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use jiff::Timestamp;
use kube::{ResourceExt, api::ListParams};
use serde::Serialize;

use super::{
    connection::{Connection, Server, is_denial},
    gang::Gang,
    liveness,
    output::Format,
};
use crate::{
    human::printable,
    k8s::{
        PodObject,
        condition::{self, Admitted},
        crd::{PlacementPolicy, PlacementPolicyStatus},
    },
    picture::{ExpectedStart, Liveness},
};

const EXAMPLES: &str = "\
Examples:
  stowage status                         every policy
  stowage status gpu-pool -n research    one policy, and its waiting pods in one namespace
  stowage status -o json";

/// Show each policy's pool, its use, and the pods that wait
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Only this policy
    policy: Option<String>,
    /// List only this namespace's waiting pods [default: all]
    #[arg(short, long)]
    namespace: Option<String>,
    /// List every namespace's waiting pods, which is the default
    #[arg(short = 'A', long, conflicts_with = "namespace")]
    all_namespaces: bool,
    /// How to print the answer
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Debug, Serialize)]
struct Overview {
    scheduler: Liveness,
    /// In the order in which they get to select a pod.
    policies: Vec<PolicyState>,
    notes: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct PolicyState {
    name: String,
    /// Whether the status describes the spec as it is now.
    up_to_date: bool,
    /// Whether the user may not read the policy, so that only its pods are shown.
    #[serde(skip)]
    is_hidden: bool,
    #[serde(flatten)]
    status: PlacementPolicyStatus,
    /// Those held longest first, then the oldest.
    waiting_pods: Vec<WaitingPod>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
struct WaitingPod {
    namespace: String,
    name: String,
    reason: &'static str,
    gang: Option<Gang>,
    created: Option<Timestamp>,
    expected_start: Option<ExpectedStart>,
    held_since: Option<Timestamp>,
    deadline: Option<Timestamp>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let overview = self.connection.with(async |server| self.survey(server).await)?;
        self.output.print(&overview, |it| it.text(Timestamp::now()))
    }

    async fn survey(&self, server: &Server) -> Result<Overview> {
        let (mut policies, denial) = match server.policies().await {
            Err(error) if is_denial(&error) && self.namespace.is_some() => {
                (Vec::new(), Some(error))
            }
            Err(error) if is_denial(&error) => {
                return Err(error.context("without -n, this needs to list policies"));
            }
            policies => (policies?, None),
        };
        if let Some(wanted) = self.policy.as_ref().filter(|_| denial.is_none()) {
            let names: Vec<String> = policies.iter().map(ResourceExt::name_any).collect();
            if !names.contains(wanted) {
                bail!("there is no policy `{wanted}`; there are: {}", names.join(", "));
            }
            policies.retain(|it| it.name_any() == *wanted);
        }
        let unbound = ListParams::default().fields("spec.nodeName=,status.phase=Pending");
        let (pods, mut notes) =
            match server.list(&server.pods(self.namespace.as_deref()), unbound).await {
                Err(error) if is_denial(&error) && denial.is_none() => {
                    (Vec::new(), vec![format!("Cannot name the waiting pods (try -n), as {error}")])
                }
                pods => (pods?, Vec::new()),
            };
        if let Some(namespace) = &self.namespace
            && pods.is_empty()
            && server.lacks_namespace(namespace).await
        {
            notes.push(format!("There is no namespace `{}`.", printable(namespace)));
        }
        let mut policies: Vec<PolicyState> = policies.into_iter().map(PolicyState::of).collect();
        if let Some(denial) = denial {
            let named: BTreeSet<String> =
                pods.iter().filter_map(|it| Admitted::of(it)?.policy).collect();
            let wanted =
                named.into_iter().filter(|name| self.policy.as_ref().is_none_or(|it| it == name));
            policies.extend(wanted.map(|name| PolicyState {
                name,
                is_hidden: true,
                ..PolicyState::default()
            }));
            notes.extend(
                policies.is_empty().then(|| "No pod waits for Stowage in this namespace.".into()),
            );
            notes.push(format!("Cannot show the pool, as {denial}"));
        }
        Ok(Overview::of(liveness::check(server).await?.0, policies, &pods, notes))
    }
}

impl Overview {
    fn of(
        scheduler: Liveness,
        mut policies: Vec<PolicyState>,
        pods: &[PodObject],
        notes: Vec<String>,
    ) -> Self {
        if scheduler == Liveness::NotRunning {
            let bare = |it: PolicyState| PolicyState { name: it.name, ..PolicyState::default() };
            return Self { scheduler, policies: policies.into_iter().map(bare).collect(), notes };
        }
        for pod in pods {
            let Some(verdict) = Admitted::of(pod).filter(|it| !it.reason.admits()) else {
                continue;
            };
            if let Some(policy) =
                policies.iter_mut().find(|it| Some(&it.name) == verdict.policy.as_ref())
            {
                policy.waiting_pods.push(WaitingPod {
                    namespace: pod.namespace().unwrap_or_default(),
                    name: pod.name_any(),
                    reason: condition::name(verdict.reason),
                    gang: Gang::of(&verdict),
                    created: pod.creation_timestamp().map(|it| it.0),
                    expected_start: ExpectedStart::of(&verdict),
                    held_since: verdict.held_since,
                    deadline: verdict.deadline,
                });
            }
        }
        for policy in &mut policies {
            policy
                .waiting_pods
                .sort_by_key(|it| (it.held_since.unwrap_or(Timestamp::MAX), it.created));
        }
        Self { scheduler, policies, notes }
    }
}

impl PolicyState {
    fn of(policy: PlacementPolicy) -> Self {
        let name = policy.name_any();
        let status = PlacementPolicyStatus {
            forecast: None,
            run_times: None,
            ..policy.status.unwrap_or_default()
        };
        let up_to_date = status.observed_generation == policy.metadata.generation;
        Self { name, up_to_date, status, ..Self::default() }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, from_value, json};

    use super::*;

    fn shown(status: &Value, pods: Value) -> String {
        let policy =
            json!({"metadata": {"name": "gpus", "generation": 2}, "spec": {}, "status": status});
        let pods: Vec<PodObject> = from_value(pods).unwrap();
        let overview = Overview::of(
            Liveness::Running,
            vec![PolicyState::of(from_value(policy).unwrap())],
            &pods,
            Vec::new(),
        );
        overview.text("2030-01-01T00:12:00Z".parse().unwrap())
    }

    fn waiting(name: &str, reason: &str, message: &str) -> Value {
        json!({
            "metadata": {"namespace": "ml", "name": name, "creationTimestamp": "2030-01-01T00:00:00Z"},
            "status": {"conditions": [{"type": condition::ADMITTED, "reason": reason, "message": message}]},
        })
    }

    #[test]
    fn a_busy_policy_shows_its_use_its_reservations_and_its_held_pods_first() {
        let status = json!({
            "observedGeneration": 2, "algorithm": "Adaptive", "mode": "Enforce", "phase": "Contended",
            "nodes": 4, "running": 9, "runningValue": 31.5, "waiting": 2, "held": 1,
            "draining": 1, "drainingNodes": ["gpu-3"],
            "room": [
                {"resource": "memory", "allocatable": "1Ti", "free": "768Gi", "stranded": "0"},
                {"resource": "nvidia.com/gpu", "allocatable": "32", "free": "4", "stranded": "1"},
            ],
        });
        let held = "x; policy gpus; held since 2030-01-01T00:00:00Z; deadline 2030-01-01T01:00:00Z";
        let reserved = "x; policy gpus; should start from 2030-01-01T00:22:00Z; \
            should start by 2030-01-01T04:12:00Z";
        let pods = json!([
            waiting("large", "Draining", reserved),
            waiting("small", "Outbid", held),
            waiting("placed", "Placed", "x; policy gpus"),
            waiting("foreign", "NoRoom", "x; policy other"),
        ]);
        let expected = "\
Policy:    gpus (Adaptive, Enforce)
Phase:     Contended: more is expected than fits
Nodes:     4
Draining:  1: gpu-3
Running:   9 pods, worth 31.5 an hour
Waiting:   2 pods, 1 of them held

RESOURCE         USE              USED    FREE    ALLOCATABLE   STRANDED
memory           ███░░░░░░░ 25%   256Gi   768Gi   1Ti           -
nvidia.com/gpu   █████████░ 88%   28      4       32            1

WAITING POD   REASON     AGE   DEADLINE   SHOULD START
ml/small      Outbid     12m   in 48m     -
ml/large      Draining   12m   -          in 10m to 4.0h
";
        assert_eq!(shown(&status, pods), expected);
    }

    #[test]
    fn figures_that_lag_behind_the_list_say_so() {
        let status = json!({"observedGeneration": 2, "waiting": 0, "held": 0});
        let text = shown(&status, json!([waiting("new", "NoRoom", "x; policy gpus")]));
        assert!(text.contains("1 pod listed now; the other figures lag, and count 0"), "{text}");
    }

    #[test]
    fn what_is_out_of_the_ordinary_is_said() {
        let unusable = json!({
            "type": "Ready", "status": "False", "reason": "Unusable", "message": "spec.maxHold: no",
            "lastTransitionTime": "2030-01-01T00:00:00Z",
        });
        let stranded = json!({
            "type": "PodsPlaceable", "status": "False", "reason": "NoUsableNode", "message": "two",
            "lastTransitionTime": "2030-01-01T00:00:00Z",
        });
        let observed = json!({"wouldPlace": 7, "wouldHold": 1, "wouldHoldValue": 2.5});
        let epoch = json!({"number": 3, "round": 5, "expectedArrivals": 9, "q1": 0.5, "q2": 0.75});
        for (status, words) in [
            (json!(null), "has not reported"),
            (json!({"observedGeneration": 1}), "edited since"),
            (json!({"observedGeneration": 2, "conditions": [unusable]}), "spec.maxHold: no"),
            (json!({"observedGeneration": 2, "conditions": [stranded]}), "two"),
            (json!({"observed": observed}), "placed 7 pods at once and held 1, worth 2.5 an hour"),
            (json!({"epoch": epoch}), "3, at round 5 of 9, with q1 0.5 and q2 0.75"),
        ] {
            let text = shown(&status, json!([]));
            assert!(text.contains(words), "{text}");
        }
    }
}
