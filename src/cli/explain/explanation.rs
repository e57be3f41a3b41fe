//! All that is said about a pod.

use jiff::Timestamp;
use serde::Serialize;

use super::{case::Case, room::Room, team::Team, value::Value};
use crate::{
    cli::{gang::Gang, out_of_use::OutOfUse},
    k8s::{
        condition,
        crd::{AlgorithmName, ModeName},
    },
    picture::{ExpectedStart, Liveness},
};

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Explanation {
    pub scheduler: Liveness,
    pub namespace: String,
    pub name: String,
    /// The condition's reason, or a word for why there is none.
    pub reason: &'static str,
    pub summary: String,
    /// What the summary is about, such as the member that holds its gang back.
    pub cause: Option<String>,
    pub gang: Option<Gang>,
    pub team: Option<Team>,
    pub policy: Option<PolicyInUse>,
    pub requests: String,
    pub value: Option<Value>,
    pub would_start_at_value: Option<f64>,
    pub room_kept_for: Option<String>,
    /// Where it is bound or booked, or the node that is reserved for it.
    pub node: Option<String>,
    pub expected_start: Option<ExpectedStart>,
    #[serde(skip)]
    pub waits_for_room: bool,
    pub held_since: Option<Timestamp>,
    pub deadline: Option<Timestamp>,
    pub room: Option<Room>,
    /// What looks free in `room`, and is not.
    #[serde(flatten)]
    pub out_of_use: OutOfUse,
    /// kube-scheduler's last word on it.
    pub scheduler_message: Option<String>,
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct PolicyInUse {
    pub name: String,
    pub algorithm: AlgorithmName,
    pub mode: ModeName,
}

impl Explanation {
    pub fn of(case: &Case) -> Self {
        let (reason, summary) = case.status();
        let verdict = case.verdict();
        let refusal = case.object.condition("PodScheduled").filter(|it| {
            it.status == "False"
                && !it.message.is_empty()
                && !it.message.contains(condition::HOLD_REASON)
        });
        Self {
            namespace: case.pod.namespace.clone(),
            name: case.pod.name.clone(),
            reason,
            summary,
            cause: verdict.and_then(|it| it.cause.clone()),
            gang: verdict.and_then(Gang::of),
            policy: case.policy.as_ref().map(|it| PolicyInUse {
                name: it.name.clone(),
                algorithm: it.method.into(),
                mode: it.mode.into(),
            }),
            requests: case.pod.requests.to_string(),
            value: case
                .policy
                .as_ref()
                .map(|it| Value::of(&case.pod, case.object.invalid_value(), it)),
            would_start_at_value: verdict.and_then(|it| it.price),
            room_kept_for: verdict.and_then(|it| it.kept_for.clone()),
            node: case.object.node_name().map(Into::into).or_else(|| verdict?.node.clone()),
            expected_start: verdict.and_then(ExpectedStart::of),
            waits_for_room: case.waits_for_its_turn() && case.may_lack_room(),
            held_since: verdict.and_then(|it| it.held_since),
            deadline: verdict.and_then(|it| it.deadline),
            scheduler_message: refusal.map(|it| it.message.clone()),
            ..Self::default()
        }
    }
}
