//! From a policy as written to one that the engine can run.
//!
//! The API server enforces most of this too, but files and selectors reach us unchecked.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    ops::RangeInclusive,
    time::Duration,
};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

use super::{
    AlgorithmName, ModeName,
    fair_share::{AmountsSpec, FairShareSpec, QuantitySpec, Weight},
    limits::{
        MAX_AMOUNT, MAX_AMOUNTS, MAX_EXPECTED_ARRIVALS, MAX_GROUP_LABELS, MAX_IGNORED_RESOURCES,
        MAX_NODE_FACTORS, MAX_RESOURCE_NAMES, MAX_TEAMS, MAX_TOPOLOGY_LEVELS,
    },
    spec::{Amount, PlacementPolicySpec, ValueSpec},
};
use crate::{
    engine::{
        Amounts, FairShare, MAX_DIMENSIONS, Method, Mode, NodeFactor, Policy, Pricing,
        ResourceName, Selector, is_extended,
    },
    k8s::{parse_duration, quantity::parse_amount, requirement, selector},
    packing::{Algorithm, Sampling},
};

pub const MAX_POLICIES: usize = 256;
const HOLDS_AND_AGES: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_hours(720);
const HALF_LIVES: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_hours(8760);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("spec.{field}: {cause}")]
pub struct Unusable {
    field: String,
    cause: String,
}

impl Unusable {
    /// Its path from the top of the policy.
    pub fn field(&self) -> String {
        format!("spec.{}", self.field)
    }
}

fn unusable(field: impl fmt::Display, cause: impl fmt::Display) -> Unusable {
    Unusable { field: field.to_string(), cause: cause.to_string() }
}

impl PlacementPolicySpec {
    pub fn to_policy(&self, name: &str) -> Result<Policy, Unusable> {
        let value = self.value.clone().unwrap_or_default();
        let max_share = self.reservation.and_then(|it| it.max_share);
        let topology =
            self.gangs.as_ref().and_then(|it| it.topology.as_deref()).unwrap_or_default();
        let (ignored_resources, default) = (self.ignored()?, Policy::new(name));
        Ok(Policy {
            name: default.name,
            method: self.method()?,
            mode: match self.mode.unwrap_or_default() {
                ModeName::Enforce => Mode::Enforce,
                ModeName::Observe => Mode::Observe,
            },
            precedence: self.precedence.unwrap_or(0),
            pods: selecting("podSelector", self.pod_selector.as_ref())?,
            namespaces: selecting("namespaceSelector", self.namespace_selector.as_ref())?,
            nodes: selecting("nodeSelector", self.node_selector.as_ref())?,
            resources: self.dimensions()?,
            max_hold: duration("maxHold", self.max_hold.as_deref(), HOLDS_AND_AGES)?
                .unwrap_or(default.max_hold),
            expected_arrivals: self.arrivals()?,
            max_reserved_share: up_to(
                "reservation.maxShare",
                max_share.unwrap_or(default.max_reserved_share),
                1.0,
            )?,
            is_share_strict: max_share.is_some(),
            group_labels: match &self.group_labels {
                Some(labels) => label_keys("groupLabels", labels, MAX_GROUP_LABELS)?,
                None => default.group_labels,
            },
            topology: label_keys("gangs.topology", topology, MAX_TOPOLOGY_LEVELS)?,
            model_label: match &self.model_label {
                None => default.model_label,
                Some(label) if label.is_empty() => None,
                label => label_keys("modelLabel", label.as_slice(), 1)?.pop(),
            },
            fair_share: self.fair_share.as_ref().map(fair_share).transpose()?,
            evictable_age: duration("eviction.maxAge", self.max_age(), HOLDS_AND_AGES)?
                .filter(|age| !age.is_zero()),
            pauses: self.pausing.is_some(),
            pricing: pricing(&value, &ignored_resources)?,
            ignored_resources,
            node_factors: node_factors(&value)?,
        })
    }

    fn method(&self) -> Result<Method, Unusable> {
        let refuse = |cause: &dyn fmt::Display| unusable("sampling", cause);
        let Some(algorithm) = self.algorithm.and_then(AlgorithmName::proven) else {
            return match self.sampling {
                Some(_) => Err(refuse(&"it tunes VGAP, ZeroOneVGAP and VMKP, not Adaptive")),
                None => Ok(Method::Adaptive),
            };
        };
        let with_adaptive = |field: &str| Err(unusable(field, "it works only with Adaptive"));
        match (&self.fair_share, self.max_age()) {
            (Some(_), _) => return with_adaptive("fairShare"),
            (_, Some(_)) => return with_adaptive("eviction"),
            (None, None) if self.pausing.is_some() => return with_adaptive("pausing"),
            (None, None) => {}
        }
        let shares = self.sampling.unwrap_or_default();
        let sampling = match (algorithm, shares.q1, shares.q2) {
            (_, None, None) => None,
            (Algorithm::Vmkp, Some(q), None) => Some(Sampling::single(q)),
            (Algorithm::Vmkp, _, Some(_)) => return Err(refuse(&"VMKP takes q1 alone")),
            (_, Some(q1), Some(q2)) => Some(Sampling::new(q1, q2)),
            _ => return Err(refuse(&"VGAP and ZeroOneVGAP take both q1 and q2, or neither")),
        };
        let sampling = sampling.transpose().map_err(|error| refuse(&error))?;
        Ok(Method::Proven { algorithm, sampling })
    }

    fn dimensions(&self) -> Result<Option<Vec<String>>, Unusable> {
        let Some(names) = &self.resources else { return Ok(None) };
        at_most("resources", names.len(), MAX_DIMENSIONS)?;
        if names.is_empty() {
            return Err(unusable("resources", "name at least one, or leave the field out"));
        }
        if let Some((_, name)) =
            names.iter().enumerate().find(|&(nth, name)| names[..nth].contains(name))
        {
            return Err(unusable("resources", format!("`{name:.80}` is listed twice")));
        }
        // Nodes of different models are packed apart as it is.
        let mut seen = BTreeSet::new();
        let plain = names.iter().map(|it| ResourceName::from(it.as_str()).resource);
        Ok(Some(plain.filter(|it| seen.insert(it.clone())).collect()))
    }

    fn ignored(&self) -> Result<Vec<String>, Unusable> {
        let names = self.ignored_resources.as_deref().unwrap_or_default();
        for name in label_keys("ignoredResources", names, MAX_IGNORED_RESOURCES)? {
            let refuse =
                |cause: &str| Err(unusable("ignoredResources", format!("`{name:.80}` {cause}")));
            if !is_extended(&name) {
                return refuse("is not an extended resource such as example.com/gpu-memory");
            }
            if self.resources.iter().flatten().any(|dimension| *dimension == name) {
                return refuse("is also listed under resources");
            }
        }
        Ok(names.into())
    }

    fn max_age(&self) -> Option<&str> {
        self.eviction.as_ref()?.max_age.as_deref()
    }

    fn arrivals(&self) -> Result<Option<usize>, Unusable> {
        match self.expected_arrivals {
            None => Ok(None),
            Some(count @ 1..=MAX_EXPECTED_ARRIVALS) => Ok(Some(count as usize)),
            Some(count) => Err(unusable(
                "expectedArrivals",
                format!("{count} is not from 1 to {MAX_EXPECTED_ARRIVALS}"),
            )),
        }
    }
}

fn fair_share(spec: &FairShareSpec) -> Result<FairShare, Unusable> {
    let weights = spec.weights.clone().unwrap_or_default();
    at_most("fairShare.weights", weights.len(), MAX_TEAMS)?;
    let weight = |(team, Weight(weight)): (String, Weight)| {
        if weight > 0.0 && weight <= MAX_AMOUNT {
            return Ok((team, weight));
        }
        let cause = format!("{weight:?} is not a number above 0 and up to {MAX_AMOUNT}");
        Err(unusable(format!("fairShare.weights.{team:.80}"), cause))
    };
    let half_life = duration("fairShare.halfLife", spec.half_life.as_deref(), HALF_LIVES)?;
    let rules = FairShare {
        guarantees: by_team("guarantees", spec.guarantees.as_ref())?,
        limits: by_team("limits", spec.limits.as_ref())?,
        label: label_keys("fairShare.label", spec.label.as_slice(), 1)?.pop(),
        weights: weights.into_iter().map(weight).collect::<Result<_, _>>()?,
        half_life: half_life.unwrap_or(FairShare::default().half_life),
    };
    let names = rules.resource_names().len();
    if names > MAX_RESOURCE_NAMES {
        let cause = format!(
            "its guarantees and limits name {names} resources, and the limit is \
             {MAX_RESOURCE_NAMES}"
        );
        return Err(unusable("fairShare", cause));
    }
    for (team, limits) in &rules.limits {
        for (name, limit) in limits {
            let guarantees = rules.guarantees.get(team).into_iter().flatten();
            let mut within = guarantees
                .filter(|(it, _)| it.resource == name.resource && name.covers(it.model.as_deref()));
            if let Some((guaranteed, _)) = within.find(|(_, amount)| *amount > limit) {
                let cause = format!("it is below the team's guarantee of {guaranteed:.80}");
                return Err(unusable(format!("fairShare.limits.{team:.80}.{name:.80}"), cause));
            }
        }
    }
    Ok(rules)
}

fn by_team(
    field: &str,
    teams: Option<&BTreeMap<String, AmountsSpec>>,
) -> Result<BTreeMap<String, Amounts>, Unusable> {
    at_most(&format!("fairShare.{field}"), teams.map_or(0, BTreeMap::len), MAX_TEAMS)?;
    let of_team = |(team, AmountsSpec(amounts)): (&String, &AmountsSpec)| {
        let field = format!("fairShare.{field}.{team:.80}");
        requirement("team", "In", std::slice::from_ref(team)).map_err(|it| unusable(&field, it))?;
        at_most(&field, amounts.len(), MAX_AMOUNTS)?;
        let amount = |(text, quantity): (&String, &QuantitySpec)| {
            let (name, refuse) = (ResourceName::from(text.as_str()), |cause: String| {
                unusable(format!("{field}.{text:.80}"), cause)
            });
            if name.model.as_ref().is_some_and(String::is_empty) {
                return Err(refuse("no model follows the colon".into()));
            }
            let operator = if name.model.is_some() { "In" } else { "Exists" };
            requirement(&name.resource, operator, name.model.as_slice())
                .map_err(|it| refuse(it.to_string()))?;
            let amount = parse_amount(&name.resource, &quantity.text())
                .map_err(|it| refuse(it.to_string()))?;
            Ok((name, amount))
        };
        Ok((team.clone(), amounts.iter().map(amount).collect::<Result<_, _>>()?))
    };
    teams.into_iter().flatten().map(of_team).collect()
}

fn duration(
    field: &str,
    text: Option<&str>,
    allowed: RangeInclusive<Duration>,
) -> Result<Option<Duration>, Unusable> {
    let (seconds, hours) = (allowed.start().as_secs(), allowed.end().as_secs() / 3600);
    match text.map(parse_duration).transpose().map_err(|error| unusable(field, error))? {
        Some(it) if it > *allowed.end() => {
            Err(unusable(field, format!("it is longer than the limit of {hours}h")))
        }
        Some(it) if it < *allowed.start() => {
            Err(unusable(field, format!("it is shorter than the limit of {seconds}s")))
        }
        duration => Ok(duration),
    }
}

fn label_keys(field: &str, labels: &[String], limit: usize) -> Result<Vec<String>, Unusable> {
    at_most(field, labels.len(), limit)?;
    for label in labels {
        requirement(label, "Exists", &[]).map_err(|error| unusable(field, error))?;
    }
    Ok(labels.into())
}

fn pricing(value: &ValueSpec, ignored: &[String]) -> Result<Pricing, Unusable> {
    let amounts = |field: &str, listed: Option<&BTreeMap<String, Amount>>| {
        (listed.into_iter().flatten())
            .map(|(name, &it)| Ok((name.clone(), amount(format!("value.{field}.{name:.80}"), it)?)))
            .collect::<Result<BTreeMap<_, _>, _>>()
    };
    let free = ignored.iter().map(|name| (name.clone(), 0.0));
    let limit = value.annotation_limit.map(|limit| amount("value.annotationLimit", limit));
    Ok(Pricing::new(
        free.chain(amounts("prices", value.prices.as_ref())?).collect(),
        amounts("priorityClasses", value.priority_classes.as_ref())?,
        limit.transpose()?,
    ))
}

fn node_factors(value: &ValueSpec) -> Result<Vec<NodeFactor>, Unusable> {
    let listed = value.node_factors.as_deref().unwrap_or_default();
    at_most("value.nodeFactors", listed.len(), MAX_NODE_FACTORS)?;
    (listed.iter().enumerate())
        .map(|(nth, it)| {
            let field = |name: &str| format!("value.nodeFactors[{nth}].{name}");
            Ok(NodeFactor {
                nodes: selecting(field("nodeSelector"), it.node_selector.as_ref())?,
                pods: selecting(field("podSelector"), it.pod_selector.as_ref())?,
                factor: amount(field("factor"), it.factor)?,
            })
        })
        .collect()
}

fn selecting(
    field: impl fmt::Display,
    written: Option<&LabelSelector>,
) -> Result<Selector, Unusable> {
    written.map_or_else(|| Ok(Selector::default()), selector).map_err(|it| unusable(field, it))
}

fn amount(field: impl fmt::Display, Amount(number): Amount) -> Result<f64, Unusable> {
    up_to(field, number, MAX_AMOUNT)
}

fn up_to(field: impl fmt::Display, number: f64, limit: f64) -> Result<f64, Unusable> {
    if (0.0..=limit).contains(&number) {
        Ok(number)
    } else {
        Err(unusable(field, format!("{number:?} is not from 0 to {limit}")))
    }
}

fn at_most(field: &str, count: usize, limit: usize) -> Result<(), Unusable> {
    if count <= limit {
        Ok(())
    } else {
        Err(unusable(field, format!("{count} entries are more than the limit of {limit}")))
    }
}
