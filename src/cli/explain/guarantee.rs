//! Whether a waiting pod is within its team's guarantee, whose jobs stand in its way, and why none
//! is taken back. It is worked out from the policy's status, which names teams and no pods.

use serde::Serialize;

use super::case::Case;
use crate::{
    engine::{CPU, Reason, ResourceName, unit_of},
    human::{count, listed},
    k8s::{
        crd::{FairShareStatus, PlacementPolicyStatus, TeamResourceStatus, TeamStatus},
        quantity::Quantity,
    },
};

const TEAMS_NAMED: usize = 5;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Guarantee {
    /// Whether its whole job fits in what is left of its team's guarantee.
    pub is_within: bool,
    /// Its team's account of the resources that it asks for.
    pub resources: Vec<TeamResourceStatus>,
    /// The other teams that hold those resources, the greatest borrower first.
    pub held_by: Vec<Holder>,
    pub why_none_is_taken_back: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Holder {
    pub team: String,
    #[serde(flatten)]
    pub resource: TeamResourceStatus,
}

impl Guarantee {
    /// `None` unless the pod waits, and asks for something that a guarantee or a limit names.
    pub fn of(case: &Case, team: &str, status: &PlacementPolicyStatus) -> Option<Self> {
        let (verdict, policy, shares) =
            (case.verdict()?, case.policy.as_ref()?, status.fair_share.as_ref()?);
        let model =
            policy.model_label.as_ref().and_then(|it| case.pod.placement.required_value(it));
        let pods = verdict.gang.as_ref().and_then(|gang| gang.present.and(gang.size)).unwrap_or(1);
        let asked = |it: &TeamResourceStatus| {
            let name = ResourceName::from(it.name.as_str());
            let amount = case.pod.requests.exact(&name.resource) * pods as f64;
            let amount = if name.resource == CPU { amount / unit_of(CPU) } else { amount };
            (amount > 0.0 && (model.is_none() || name.covers(model))).then_some((name, amount))
        };
        let of_team = |team: &TeamStatus| -> Vec<TeamResourceStatus> {
            team.resources.iter().flatten().filter(|it| asked(it).is_some()).cloned().collect()
        };
        let resources =
            shares.teams.iter().find(|it| it.name == team).map(of_team).unwrap_or_default();
        let others = shares.teams.iter().filter(|it| it.name != team);
        let holders = others.flat_map(|it| {
            of_team(it).into_iter().map(|resource| Holder { team: it.name.clone(), resource })
        });
        let mut held_by: Vec<Holder> =
            holders.filter(|it| number(&it.resource.held) > 0.0).collect();
        held_by
            .sort_by(|a, b| number(&b.resource.borrowed).total_cmp(&number(&a.resource.borrowed)));

        // It needs room in every plain guarantee, and in that of one of its models.
        let room = resources.iter().filter_map(|it| {
            let ((name, amount), guarantee) = (asked(it)?, number(it.guarantee.as_ref()?));
            Some((
                name.model.is_some(),
                number(&it.held) - number(&it.borrowed) + amount <= guarantee,
            ))
        });
        let (by_model, plain): (Vec<(bool, bool)>, Vec<_>) = room.partition(|it| it.0);
        let has_a_model = by_model.iter().any(|it| it.1)
            || (!plain.is_empty() && (model.is_none() || by_model.is_empty()));
        // What is kept for a job that evicts is already counted as held.
        let is_within =
            verdict.reason == Reason::Evicting || (has_a_model && plain.iter().all(|it| it.1));
        let mut guarantee = Self { is_within, resources, held_by, why_none_is_taken_back: None };
        if case.waits_for_its_turn() && policy.has_guarantees() {
            guarantee.why_none_is_taken_back = Some(guarantee.obstacle(case, status, shares));
        }
        (!guarantee.resources.is_empty() || !guarantee.held_by.is_empty()).then_some(guarantee)
    }

    pub fn lines(&self) -> Vec<String> {
        let own = self.resources.iter().map(|it| {
            let guarantee = it
                .guarantee
                .as_ref()
                .map_or("no guarantee".into(), |it| format!("a guarantee of {it}"));
            let limit =
                it.limit.as_ref().map(|it| format!(" and a limit of {it}")).unwrap_or_default();
            format!("Its team holds {} of {}, with {guarantee}{limit}.", it.held, it.name)
        });
        let holders = self.held_by.iter().take(TEAMS_NAMED).map(|Holder { team, resource: it }| {
            format!("{team} ({} of {}, {} of that borrowed)", it.held, it.name, it.borrowed)
        });
        let holders: Vec<String> = holders.collect();
        let others = (!holders.is_empty())
            .then(|| format!("In its way are the jobs of {}.", listed(&holders)));
        let why = self
            .why_none_is_taken_back
            .iter()
            .map(|it| format!("Nothing is taken back for it: {it}."));
        own.chain(others).chain(why).collect()
    }

    fn obstacle(
        &self,
        case: &Case,
        status: &PlacementPolicyStatus,
        shares: &FairShareStatus,
    ) -> String {
        let protected: i64 = shares.teams.iter().filter_map(|team| team.protected_pods).sum();
        if !self.is_within {
            "it does not fit in what is left of its team's guarantee, so it waits for idle capacity"
                .into()
        } else if status.condition("EvictionAllowed").is_some_and(|it| it.status == "False") {
            "it is within the guarantee and goes first, but the chart's value eviction is false"
                .into()
        } else if case.pod.never_evicts {
            "it has preemptionPolicy Never, or a rule about other pods or host ports by \
             which it might not start"
                .into()
        } else if protected > 0 {
            format!(
                "a disruption budget or a podFailurePolicy protects {}, and the other loans \
                 would not make room for it",
                count(protected, "borrowed pod")
            )
        } else if self.held_by.iter().all(|it| number(&it.resource.borrowed) == 0.0) {
            "no other team has borrowed what it needs".into()
        } else {
            "the loans are not on enough nodes that it could use, as guaranteed jobs or \
             other schedulers' pods share those"
                .into()
        }
    }
}

/// In cores, bytes or units.
fn number(quantity: &str) -> f64 {
    quantity.parse::<Quantity>().map_or(0.0, |it| it.thousandths() as f64 / 1000.0)
}
