//! A pod's rules about nodes: its selector, affinity and tolerations.

use std::sync::Arc;

use serde::{Serialize, de::IgnoredAny};

use super::{
    Error,
    spec::{
        Affinity, Expression, NodeSelector, PodSpec, PodTerm, PodToleration, Port, Term,
        WeightedTerm,
    },
};
use crate::{
    engine::{
        self, AntiAffinity, GroupId, Labels, MemberAntiAffinity, NodeTerm, Placement, Pod,
        Preference, Selector, Test, Toleration,
    },
    k8s::{requirement, selector},
};

/// Rules about nodes that are longer than this, as JSON, are not kept. It allows for a list of
/// several hundred node names.
const LONGEST_RULES: usize = 32 << 10;
/// Any further rules about other pods are learnt from kube-scheduler's refusals.
const MOST_TERMS: usize = 8;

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
        preferred: preferences(spec).take(MOST_TERMS).filter_map(preference).collect(),
        ..Placement::default()
    })
}

fn preferences(spec: &PodSpec) -> impl Iterator<Item = &WeightedTerm> {
    spec.affinity.iter().flat_map(|it| &it.nodes).flat_map(|it| it.preferred.iter().flatten())
}

fn preference(WeightedTerm { weight, preference }: &WeightedTerm) -> Option<Preference> {
    Some(Preference { weight: (*weight)?, term: term(preference.as_ref()?).ok()? })
}

pub fn has_preferences(spec: &PodSpec) -> bool {
    let any = |terms: &Option<Vec<IgnoredAny>>| terms.as_ref().is_some_and(|it| !it.is_empty());
    let prefers =
        |it: &Affinity| it.near_pods.iter().chain(&it.away_from_pods).any(|it| any(&it.preferred));
    let mut spreads = spec.topology_spread_constraints.iter().flatten();
    preferences(spec).next().is_some()
        || spec.affinity.as_ref().is_some_and(prefers)
        || spreads.any(|it| it.when_unsatisfiable.as_deref() == Some("ScheduleAnyway"))
}

/// Whether it must run beside pods that are not of its own kind.
pub fn seeks_other_pods(spec: &PodSpec, own: &Labels) -> bool {
    affinity(spec).any(|term| {
        let sought = term.label_selector.as_ref().and_then(|it| selector::selector(it).ok());
        sought.is_none_or(|sought| !sought.matches(own))
    })
}

/// Whether room on a node that its rules about nodes allow might still not be enough for it.
pub fn depends_on_other_pods(spec: &PodSpec) -> bool {
    let relations =
        spec.affinity.iter().flat_map(|it| it.near_pods.iter().chain(&it.away_from_pods));
    let mut spreads = spec.topology_spread_constraints.iter().flatten();
    let mut ports = spec.containers.iter().flatten().flat_map(|it| it.ports.iter().flatten());
    relations.flat_map(|it| it.required.iter().flatten()).next().is_some()
        || spreads.any(|it| it.when_unsatisfiable.as_deref() != Some("ScheduleAnyway"))
        || ports.any(|port| port.on_host > Some(0))
}

/// Its required anti-affinity. A term that names namespaces is taken to apply in all.
pub fn anti_affinity(spec: &PodSpec, namespace: &str) -> Box<[AntiAffinity]> {
    let term = |term: &PodTerm| {
        Some(AntiAffinity {
            pods: selector::selector(term.label_selector.as_ref()?).ok()?,
            namespace: is_local(term).then(|| namespace.to_owned()),
            label: term.topology_key.clone()?,
        })
    };
    anti_affinity_terms(spec).take(MOST_TERMS).filter_map(term).collect()
}

/// Its required affinity to other pods. A term that names namespaces is taken to include its own.
pub fn affinities(spec: &PodSpec) -> Box<[engine::Affinity]> {
    let read = |term: &PodTerm| {
        let pods = selector::selector(term.label_selector.as_ref()?).ok()?;
        Some(engine::Affinity { pods, label: term.topology_key.clone()? })
    };
    affinity(spec).take(MOST_TERMS).filter_map(read).collect()
}

fn affinity(spec: &PodSpec) -> impl Iterator<Item = &PodTerm> {
    let terms = spec.affinity.as_ref().and_then(|it| it.near_pods.as_ref()?.required.as_ref());
    terms.into_iter().flatten()
}

fn anti_affinity_terms(spec: &PodSpec) -> impl Iterator<Item = &PodTerm> {
    let terms = spec.affinity.as_ref().and_then(|it| it.away_from_pods.as_ref()?.required.as_ref());
    terms.into_iter().flatten()
}

fn is_local(term: &PodTerm) -> bool {
    term.namespaces.iter().all(Vec::is_empty) && term.namespace_selector.is_none()
}

/// What keeps it away from pods like itself: anti-affinity to its own labels, and ports on the host.
pub fn member_anti_affinity(spec: &PodSpec, own: &Labels) -> Box<[MemberAntiAffinity]> {
    let of_term = |term: &PodTerm| {
        let avoided = selector::selector(term.label_selector.as_ref()?).ok()?;
        let label = Some(term.topology_key.clone()?);
        (is_local(term) && avoided.matches(own))
            .then(|| MemberAntiAffinity { id: GroupId::of(&(avoided, &label)), label })
    };
    let of_port = |port: &Port| {
        let number = port.on_host.filter(|&number| number > 0)?;
        let id = GroupId::of(&(number, &port.address, port.protocol.as_deref().unwrap_or("TCP")));
        Some(MemberAntiAffinity { id, label: None })
    };
    let ports = spec.containers.iter().flatten().flat_map(|it| it.ports.iter().flatten());
    let member_anti_affinity =
        anti_affinity_terms(spec).filter_map(of_term).chain(ports.filter_map(of_port));
    member_anti_affinity.take(MOST_TERMS).collect()
}

/// Bounds the memory that one pod costs. Rules that are too large to keep become a constraint like
/// any other that we cannot read: kube-scheduler still applies them, and we learn from its offers.
pub fn shed_large_rules(pod: &mut Pod) {
    if *pod.placement == Placement::default() || !is_too_large(&pod.placement) {
        return;
    }
    let placement = Arc::make_mut(&mut pod.placement);
    (placement.any_of, placement.preferred) = (None, Vec::new());
    if is_too_large(placement) {
        let anything =
            Toleration { key: String::new(), effect: String::new(), value: Test::Exists };
        *placement = Placement { tolerations: vec![anything], ..Placement::default() };
        // Only kube-scheduler can now tell which soft taints it tolerates.
        pod.has_preferences = true;
    }
    (pod.has_hidden_ties, pod.has_unread_rules, pod.never_evicts) = (true, true, true);
}

pub fn is_too_large(rules: &impl Serialize) -> bool {
    serde_json::to_vec(rules).is_ok_and(|json| json.len() > LONGEST_RULES)
}

/// As in kube-scheduler, an empty or faulty term matches no node and leaves the others in force.
pub fn usable_terms(selector: &NodeSelector) -> Result<Vec<NodeTerm>, Error> {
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

pub fn toleration(toleration: &PodToleration) -> Result<Toleration, Error> {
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
