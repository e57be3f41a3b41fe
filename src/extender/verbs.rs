//! Filter, prioritize and preempt, each from the body of a request to the body of its reply.

use std::collections::{BTreeMap, HashMap, HashSet};

use tracing::debug;

use super::{
    Error,
    wire::{self, Args, FilterResult, HostPriority, NodeList, PreemptionArgs, PreemptionResult},
};
use crate::{
    engine::{Offer, Verdict},
    k8s::condition::HOLD_REASON,
    live::LiveEngine,
};

pub fn filter(engine: &LiveEngine, body: &[u8]) -> Result<Vec<u8>, Error> {
    let mut args: Args = wire::decode(body)?;
    let (pod, offer) = (engine.pod(&args.pod)?, args.take_offer()?);
    let verdict = engine.answer(pod.id, |engine| engine.filter(&pod, Offer::Only(&offer)))?;
    let verdict = verdict.unwrap_or(Verdict::Hold);
    debug!(namespace = pod.namespace, pod = pod.name, offered = offer.len(), ?verdict, "filtered");

    // A reason for one node is enough, and one for each would cost kube-scheduler dearly at every
    // retry. As unresolvable, it invites no eviction.
    let refusal = offer.first().filter(|_| verdict == Verdict::Hold).map(|&it| (it, HOLD_REASON));
    let passed = match &verdict {
        Verdict::Pass => offer.clone(),
        Verdict::Place(nodes) => nodes.iter().map(String::as_str).collect(),
        Verdict::Hold => Vec::new(),
    };
    let nodes = args.nodes.map(|nodes| {
        let passed: HashSet<_> = passed.iter().collect();
        let offered = nodes.items.into_iter().flatten().zip(&offer);
        let items = offered.filter(|(_, name)| passed.contains(name)).map(|(node, _)| node);
        NodeList { items: Some(items.collect()) }
    });
    Ok(wire::encode(&FilterResult {
        node_names: nodes.is_none().then_some(passed),
        nodes,
        failed_and_unresolvable_nodes: BTreeMap::from_iter(refusal),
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
