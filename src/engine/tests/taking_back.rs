//! Taking back on random pools, with gangs, two resources and two models: it ends, it keeps every
//! guarantee and limit, and it leaves no guaranteed pod waiting that borrowers keep out.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::rig::*;
use crate::engine::*;

const TEAMS: [&str; 3] = ["red", "blue", "green"];
const MODELS: [&str; 2] = ["old", "new"];

fn random_pool(random: &mut ChaCha8Rng) -> Rig {
    let mut amounts = |choices: &[u64]| *choices.choose(random).unwrap();
    let guarantees = json!({
        "red": {GPU: amounts(&[16, 24]), format!("{GPU}:new"): amounts(&[8, 16]), CPU: 64_000},
        "blue": {GPU: amounts(&[8, 16]), CPU: amounts(&[32_000, 96_000])},
    });
    let limits = json!({"green": {GPU: 24, format!("{GPU}:new"): 12}});
    let nodes = (0..6).map(|nth| of_model(MODELS[nth % 2], node(&format!("node-{nth}"), 48, 8)));
    Rig::new(json!({"fairShare": {"guarantees": guarantees, "limits": limits}}), nodes)
}

fn random_job(nth: usize, random: &mut ChaCha8Rng) -> Vec<Pod> {
    let (name, priority) = (format!("job{nth}"), random.random_range(0..3));
    let (gpus, cores) = (*[0, 1, 2, 4, 8].choose(random).unwrap(), random.random_range(1..24));
    let pods = match random.random_range(1..4) {
        size @ 2.. if gpus > 2 => gang(&name, size, gpus, priority),
        _ => vec![pod(&name, cores, gpus, priority, 1.0)],
    };
    let model = MODELS.choose(random).filter(|_| random.random_bool(0.4));
    let pinned = pods.into_iter().map(|pod| model.map_or(pod.clone(), |it| on_model(it, pod)));
    of_team(TEAMS.choose(random).unwrap(), pinned)
}

/// What the pods of a team have of a resource that the policy names, if they pass the test.
fn held(rig: &Rig, team: &str, name: &ResourceName, counts: impl Fn(&Pod) -> bool) -> u64 {
    let is_there = |pod: &&Pod| {
        bound_to(pod).is_some_and(|it| name.covers(rig.policies[0].model_of(&rig.nodes[it])))
    };
    let own = rig.pods.values().filter(|pod| pod.namespace == team && counts(pod)).filter(is_there);
    own.map(|pod| pod.requests.get(&name.resource)).sum()
}

fn check_amounts(rig: &Rig, seed: u64) {
    let rules = rig.policies[0].fair_share.as_ref().unwrap();
    let is_guaranteed = |pod: &Pod| pod.standing == Some(Standing::Guaranteed);
    for (team, name, most) in
        rules.limits.iter().flat_map(|(team, all)| all.iter().map(move |it| (team, it.0, it.1)))
    {
        assert!(
            held(rig, team, name, |_| true) <= *most,
            "seed {seed}: {team} passes its limit of {name}"
        );
    }
    for (team, guarantee) in &rules.guarantees {
        for (name, most) in guarantee {
            assert!(
                held(rig, team, name, is_guaranteed) <= *most,
                "seed {seed}: {team} has too much {name}"
            );
        }
    }
    // Red names every resource and model that the others could hold against it.
    let waiting = rig
        .waiting()
        .map(|(pod, _)| pod)
        .filter(|pod| pod.namespace == "red" && pod.gang_refs.is_none());
    for (pod, node) in waiting.flat_map(|pod| rig.nodes.values().map(move |node| (pod, node))) {
        let mut drawn = rules.guarantees["red"]
            .iter()
            .filter(|(name, _)| name.covers(rig.policies[0].model_of(node)));
        let is_within = drawn.all(|(name, most)| {
            held(rig, "red", name, |_| true) + pod.requests.get(&name.resource) <= *most
        });
        let fits = [CPU, GPU].into_iter().all(|resource| {
            let staying = rig
                .pods
                .values()
                .filter(|it| is_guaranteed(it) && bound_to(it) == Some(&node.name));
            staying.chain([pod]).map(|it| it.requests.get(resource)).sum::<u64>()
                <= node.allocatable.get(resource)
        });
        assert!(
            !(is_within && fits && pod.placement.allows(node)),
            "seed {seed}: {} waits for {}",
            pod.name,
            node.name
        );
    }
}

#[test]
fn taking_back_ends_and_keeps_every_promise() {
    let mut taken = 0;
    for seed in 0..20 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut rig = random_pool(random);
        for nth in 0..60 {
            let before: BTreeMap<PodId, Pod> = rig.pods.clone();
            match random.random_range(0..10) {
                0..6 => rig.submit_all(random_job(nth, random)),
                6..9 => rig.finish(&format!("job{}", random.random_range(0..=nth))),
                _ => rig.restart(),
            }
            if let Some(first) = rig.evictions.first().filter(|_| before.len() < rig.pods.len()) {
                for victim in first.victims.iter().map(|it| &before[&it.pod.id]) {
                    let is_outranked = victim.namespace == first.for_pod.namespace
                        && victim.priority < first.priority;
                    assert!(
                        victim.standing == Some(Standing::Borrowed) || is_outranked,
                        "seed {seed}: {}",
                        victim.name
                    );
                }
            }
            let rounds = (0..20).take_while(|_| rig.replace_victims() > 0).count();
            assert!(rounds < 20, "seed {seed}: taking back does not end");
            for eviction in std::mem::take(&mut rig.evictions) {
                let has_started =
                    rig.bindings.iter().any(|(pod, ..)| *pod == eviction.for_pod.name);
                assert!(
                    has_started,
                    "seed {seed}: {} has taken back in vain",
                    eviction.for_pod.name
                );
                taken += 1;
            }
            rig.wait(60);
            rig.review();
            check_amounts(&rig, seed);
        }
    }
    assert!(taken > 30, "{taken}");
}
