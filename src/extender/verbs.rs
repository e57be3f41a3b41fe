//! Filter, prioritize and preempt, each from the body of a request to the body of its reply.

use std::collections::{HashMap, HashSet};

use tracing::debug;

use super::{
    Error,
    wire::{self, Args, FilterResult, HostPriority, NodeList, PreemptionArgs, PreemptionResult},
};
use crate::{
    engine::{Offer, Verdict},
    k8s::condition::{HOLD_REASON, shows_hold_among_refusals},
    live::LiveEngine,
};

pub fn filter(engine: &LiveEngine, body: &[u8]) -> Result<Vec<u8>, Error> {
    let mut args: Args = wire::decode(body)?;
    let (pod, offer) = (engine.pod(&args.pod)?, args.take_offer()?);
    let verdict = engine.answer(pod.id, |engine| engine.filter(&pod, Offer::Only(&offer)))?;
    let verdict = verdict.unwrap_or(Verdict::Hold);
    debug!(namespace = pod.namespace, pod = pod.name, offered = offer.len(), ?verdict, "filtered");

    // A sample of nodes that all fit gives the same message each time, so one name is enough.
    let is_held = verdict == Verdict::Hold;
    let may_vary = !Offer::Only(&offer).may_be_a_sample() || shows_hold_among_refusals(&args.pod);
    let held_from: Vec<(String, bool)> = if is_held && may_vary {
        let owned = |(name, may_evict): (&str, bool)| (name.to_owned(), may_evict);
        engine.with(|engine| engine.nodes_held_from(pod.id).map(owned).collect())
    } else {
        Vec::new()
    };
    let failed = |resolvable: bool| {
        let nodes = held_from.iter().filter(move |&&(_, may_evict)| may_evict == resolvable);
        nodes.map(|(name, _)| (name.as_str(), HOLD_REASON))
    };
    // As unresolvable, it invites no eviction.
    let one_node = offer.first().filter(|_| is_held && held_from.is_empty());
    let refusal = one_node.map(|&name| (name, HOLD_REASON));
    let passed = match &verdict {
        Verdict::Pass => offer.clone(),
        Verdict::Place(nodes) => nodes.iter().map(String::as_str).collect(),
        Verdict::Hold => Vec::new(),
    };
    engine.pass(pod.id, &passed);
    let nodes = args.nodes.map(|nodes| {
        let passed: HashSet<_> = passed.iter().collect();
        let offered = nodes.items.into_iter().flatten().zip(&offer);
        let items = offered.filter(|(_, name)| passed.contains(name)).map(|(node, _)| node);
        NodeList { items: Some(items.collect()) }
    });
    Ok(wire::encode(&FilterResult {
        node_names: nodes.is_none().then_some(passed),
        nodes,
        failed_nodes: failed(true).collect(),
        failed_and_unresolvable_nodes: failed(false).chain(refusal).collect(),
        error: "",
    }))
}

pub fn prioritize(engine: &LiveEngine, body: &[u8]) -> Result<Vec<u8>, Error> {
    let mut args: Args = wire::decode(body)?;
    let (pod, offer) = (engine.pod(&args.pod)?, args.take_offer()?);
    let priorities: Option<Vec<_>> = engine.answer(pod.id, |engine| {
        let scores: HashMap<_, _> = engine.scores(pod.id).collect();
        let priority = |host| HostPriority { host, score: scores.get(host).copied().unwrap_or(0) };
        offer.into_iter().map(priority).collect()
    })?;
    Ok(wire::encode(&priorities.unwrap_or_default()))
}

pub fn preempt(engine: &LiveEngine, body: &[u8]) -> Result<Vec<u8>, Error> {
    let args: PreemptionArgs = wire::decode(body)?;
    let pod = engine.pod(&args.pod)?;
    let mut victims =
        args.node_name_to_meta_victims.or(args.node_name_to_victims).unwrap_or_default();
    // kube-scheduler takes a node without victims for an error.
    victims.retain(|_, victims| victims.pods.as_ref().is_some_and(|pods| !pods.is_empty()));

    let nodes: Vec<_> = victims.keys().map(String::as_str).collect();
    let allowed = engine.answer(pod.id, |engine| engine.preempt(&pod, &nodes))?.unwrap_or_default();
    debug!(namespace = pod.namespace, pod = pod.name, ?allowed, "asked to preempt");
    let node_name_to_meta_victims =
        allowed.iter().filter_map(|node| victims.remove_entry(node)).collect();
    Ok(wire::encode(&PreemptionResult { node_name_to_meta_victims }))
}
