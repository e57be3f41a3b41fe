//! A pod's rules about nodes: its selector, affinity and tolerations.

use serde::{Deserialize, de::IgnoredAny};

use super::{
    object::{Error, PodSpec, or_default},
    selector::{self, requirement},
};
use crate::engine::{NodeTerm, Placement, Selector, Test, Toleration};

#[derive(Debug, Clone, Deserialize)]
pub struct Affinity {
    #[serde(rename = "nodeAffinity")]
    nodes: Option<NodeAffinity>,
    #[serde(rename = "podAffinity")]
    near_pods: Option<PodAffinity>,
    #[serde(rename = "podAntiAffinity")]
    away_from_pods: Option<PodAffinity>,
}

#[derive(Debug, Clone, Deserialize)]
struct NodeAffinity {
    #[serde(rename = "requiredDuringSchedulingIgnoredDuringExecution")]
    required: Option<NodeSelector>,
    #[serde(rename = "preferredDuringSchedulingIgnoredDuringExecution")]
    preferred: Option<Vec<IgnoredAny>>,
}

#[derive(Debug, Clone, Deserialize)]
struct PodAffinity {
    #[serde(rename = "preferredDuringSchedulingIgnoredDuringExecution")]
    preferred: Option<Vec<IgnoredAny>>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
struct NodeSelector {
    node_selector_terms: Option<Vec<Term>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Term {
    #[serde(deserialize_with = "or_default")]
    match_expressions: Vec<Expression>,
    #[serde(deserialize_with = "or_default")]
    match_fields: Vec<Expression>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
struct Expression {
    #[serde(deserialize_with = "or_default")]
    key: String,
    #[serde(deserialize_with = "or_default")]
    operator: String,
    #[serde(deserialize_with = "or_default")]
    values: Vec<String>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct PodToleration {
    key: Option<String>,
    operator: Option<String>,
    value: Option<String>,
    effect: Option<String>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Spread {
    when_unsatisfiable: Option<String>,
}

pub fn required(spec: &PodSpec) -> Result<Placement, Error> {
    let labels = spec.node_selector.iter().flatten().map(|(key, it)| (key.clone(), it.0.clone()));
    let affinity = spec.affinity.as_ref().and_then(|it| it.nodes.as_ref()?.required.as_ref());
    let mut tolerations =
        spec.tolerations.iter().flatten().map(toleration).collect::<Result<Vec<_>, _>>()?;
    // Pods that differ only in their order are of one kind.
    tolerations.sort();
    tolerations.dedup();
    Ok(Placement {
        selector: Selector::equal_to(labels.collect()),
        any_of: affinity.map(usable_terms).transpose()?,
        tolerations,
    })
}

pub fn has_preferences(spec: &PodSpec) -> bool {
    let any = |terms: &Option<Vec<IgnoredAny>>| terms.as_ref().is_some_and(|it| !it.is_empty());
    let prefers = |it: &Affinity| {
        it.nodes.iter().any(|it| any(&it.preferred))
            || it.near_pods.iter().chain(&it.away_from_pods).any(|it| any(&it.preferred))
    };
    let mut spreads = spec.topology_spread_constraints.iter().flatten();
    spec.affinity.as_ref().is_some_and(prefers)
        || spreads.any(|it| it.when_unsatisfiable.as_deref() == Some("ScheduleAnyway"))
}

/// As in kube-scheduler, an empty or faulty term matches no node and leaves the others in force.
fn usable_terms(selector: &NodeSelector) -> Result<Vec<NodeTerm>, Error> {
    let terms = (selector.node_selector_terms.iter().flatten())
        .filter(|it| !it.match_expressions.is_empty() || !it.match_fields.is_empty())
        .map(term);
    let usable: Vec<NodeTerm> = terms.clone().flatten().collect();
    if usable.is_empty() { terms.collect() } else { Ok(usable) }
}

fn term(term: &Term) -> Result<NodeTerm, Error> {
    let faulty = |cause: selector::Error| Error::new("spec.affinity.nodeAffinity", cause);
    let label = |it: &Expression| requirement(&it.key, &it.operator, &it.values).map_err(faulty);
    let name = |it: &Expression| match it.key.as_str() {
        "metadata.name" => selector::test(&it.operator, &it.values).map_err(faulty),
        _ => Err(Error::new("spec.affinity.nodeAffinity", "matchFields takes only metadata.name")),
    };
    Ok(NodeTerm {
        labels: Selector(term.match_expressions.iter().map(label).collect::<Result<_, _>>()?),
        name: term.match_fields.iter().map(name).collect::<Result<_, _>>()?,
    })
}

fn toleration(toleration: &PodToleration) -> Result<Toleration, Error> {
    let faulty = |cause: String| Error::new("spec.tolerations", cause);
    let value = toleration.value.clone().unwrap_or_default();
    Ok(Toleration {
        key: toleration.key.clone().unwrap_or_default(),
        effect: toleration.effect.clone().unwrap_or_default(),
        value: match toleration.operator.as_deref().unwrap_or_default() {
            "" | "Equal" => Test::In([value].into()),
            "Exists" => Test::Exists,
            operator @ ("Gt" | "Lt") => {
                selector::test(operator, &[value]).map_err(|cause| faulty(cause.to_string()))?
            }
            other => {
                return Err(faulty(format!(
                    "`{other:.80}` is not an operator: use Equal or Exists"
                )));
            }
        },
    })
}
