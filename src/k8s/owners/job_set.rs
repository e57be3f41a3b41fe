//! The order in which a `JobSet` makes its pods.

use std::collections::HashMap;

use serde_json::Value;

use super::value::{annotation, number, pods_at_once, template};
use crate::{
    engine::{Later, Phase},
    k8s::object::marks::JOB_SET_EXCLUSIVE,
};

/// With this, all the pods of an exclusive Job are made at once, on nodes labelled beforehand.
const NODE_SELECTOR_STRATEGY: &str = "alpha.jobset.sigs.k8s.io/node-selector";

/// A replicated Job that waits for another to be ready is made later in the same phase. One that
/// waits for another to complete is in a later phase.
pub fn phases(job_set: &Value) -> Vec<Phase> {
    let is_in_order = job_set["spec"]["startupPolicy"]["startupPolicyOrder"] == "InOrder";
    let (mut phases, mut phase_of) = (Vec::<Phase>::new(), HashMap::<&str, usize>::new());
    for (nth, job) in items(&job_set["spec"]["replicatedJobs"]).enumerate() {
        // A Job can depend only on those before it.
        let needs = items(&job["dependsOn"]).filter_map(|it| {
            Some((*phase_of.get(it["name"].as_str()?)?, it["status"] == "Complete"))
        });
        let needs: Vec<(usize, bool)> = needs.collect();
        let number =
            needs.iter().map(|&(phase, ends)| phase + usize::from(ends)).max().unwrap_or(0);
        let is_later = (is_in_order && nth > 0) || needs.contains(&(number, false));

        let role = job["name"].as_str().unwrap_or_default();
        phase_of.insert(role, number);
        phases.resize_with(phases.len().max(number + 1), Phase::default);
        add(&mut phases[number], job, role, is_later, is_exclusive(job_set, job));
    }
    phases
}

fn add(phase: &mut Phase, job: &Value, role: &str, is_later: bool, is_exclusive: bool) {
    let spec = &job["template"]["spec"];
    let jobs = number(job, "/replicas", 1).unwrap_or(1);
    let pods = jobs.saturating_mul(pods_at_once(spec, 0).unwrap_or(1));
    // The first pod of an exclusive Job has to be bound before the others can be created.
    let count = match (is_later, is_exclusive) {
        (true, _) => pods,
        (false, true) => pods.saturating_sub(jobs),
        (false, false) => 0,
    };
    let later = || Later { count, template: template(&spec["template"]), role: role.into() };
    phase.makeup.later.extend((count > 0).then(later));
    phase.makeup.size = phase.makeup.size.saturating_add(pods);
    phase.roles.push(role.into());
}

fn is_exclusive(job_set: &Value, job: &Value) -> bool {
    let has =
        |key: &str| [job_set, &job["template"]].into_iter().any(|it| annotation(it, key).is_some());
    has(JOB_SET_EXCLUSIVE) && !has(NODE_SELECTOR_STRATEGY)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}
