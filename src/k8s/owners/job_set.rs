//! The order in which a `JobSet` makes its pods.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use super::value::{annotation, items, number, pods_at_once, template};
use crate::{
    engine::{Later, Phase},
    k8s::object::gang_refs::JOB_SET_EXCLUSIVE,
};

/// With this, all the pods of an exclusive Job are made at once, on nodes labelled beforehand.
const NODE_SELECTOR_STRATEGY: &str = "alpha.jobset.sigs.k8s.io/node-selector";

/// Bounds the work for one object. The pods of any further replicated Jobs start singly.
const MOST_JOBS: usize = 256;

/// A replicated Job that waits for another to be ready is made later in the same phase. One that
/// waits for another to complete is in another phase.
pub fn phases(job_set: &Value) -> Vec<Phase> {
    let is_in_order = job_set["spec"]["startupPolicy"]["startupPolicyOrder"] == "InOrder";
    let mut phases: Vec<Phase> = Vec::new();
    // A phase is known by the Jobs that have completed before it.
    let (mut before_job, mut numbers) = (HashMap::<&str, BTreeSet<&str>>::new(), HashMap::new());
    for (nth, job) in items(&job_set["spec"]["replicatedJobs"]).take(MOST_JOBS).enumerate() {
        // A Job can depend only on those before it.
        let needs = items(&job["dependsOn"]).filter_map(|it| {
            let (&name, before) = before_job.get_key_value(it["name"].as_str()?)?;
            Some((before, (it["status"] == "Complete").then_some(name)))
        });
        let needs: Vec<_> = needs.collect();
        let before: BTreeSet<&str> =
            needs.iter().flat_map(|(before, ended)| before.iter().chain(ended)).copied().collect();
        let is_later = (is_in_order && nth > 0) || needs.contains(&(&before, None));

        let role = job["name"].as_str().unwrap_or_default();
        let number = *numbers.entry(before.clone()).or_insert(phases.len());
        before_job.insert(role, before);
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
    phase.gang_size.later.extend((count > 0).then(later));
    phase.gang_size.size = phase.gang_size.size.saturating_add(pods);
    phase.roles.push(role.into());
}

fn is_exclusive(job_set: &Value, job: &Value) -> bool {
    let has =
        |key: &str| [job_set, &job["template"]].into_iter().any(|it| annotation(it, key).is_some());
    has(JOB_SET_EXCLUSIVE) && !has(NODE_SELECTOR_STRATEGY)
}
