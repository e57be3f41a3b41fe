//! What the user should know of how the policies met the trace.

use std::collections::{BTreeMap, BTreeSet};

use super::workload::Workload;
use crate::{
    engine::{Mode, Policy, Selector},
    human::{nearest, whole},
};

pub fn notes(workload: &Workload) -> Vec<String> {
    let pods = workload.trace.jobs.iter().map(|job| &job.pod);
    let classes: BTreeSet<&str> = pods.filter_map(|pod| pod.priority_class.as_deref()).collect();
    let of_policies = workload.policies.iter().flat_map(|policy| {
        let slips =
            idle_selectors(workload, policy).into_iter().chain(idle_classes(policy, &classes));
        slips.map(|slip| format!("Policy `{:.80}`: {slip}", policy.name))
    });
    of_policies.chain(of_pods(workload)).chain(of_gangs(workload)).collect()
}

fn idle_selectors(workload: &Workload, policy: &Policy) -> Vec<String> {
    let selects_no_node =
        |selector: &Selector| !workload.trace.nodes.iter().any(|it| selector.matches(&it.labels));
    let mut slips = Vec::new();
    if !workload
        .scheduled()
        .any(|job| workload.policy_of(job).is_some_and(|it| it.name == policy.name))
    {
        slips.push(
            "no pod follows it; check its podSelector, namespaceSelector and precedence.".into(),
        );
    }
    if selects_no_node(&policy.nodes) {
        slips.push("its nodeSelector selects no node, so none of its pods can start.".into());
    }
    for (nth, factor) in policy.node_factors.iter().enumerate() {
        if selects_no_node(&factor.nodes) {
            slips.push(format!("the nodeSelector of nodeFactors[{nth}] selects no node."));
        }
    }
    slips
}

fn idle_classes(policy: &Policy, in_use: &BTreeSet<&str>) -> Vec<String> {
    let listed = &policy.pricing.priority_classes;
    let unlisted = || in_use.iter().copied().filter(|class| !listed.contains_key(*class));
    let slip = |class: &String| {
        let end = nearest(class, unlisted())
            .map_or(".".into(), |it| format!("; did you mean `{it:.80}`?"));
        format!("no pod has the priority class `{class:.80}`{end}")
    };
    listed.keys().filter(|class| !in_use.contains(class.as_str())).map(slip).collect()
}

fn of_pods(workload: &Workload) -> Vec<String> {
    let count = |test: &dyn Fn(usize) -> bool| workload.scheduled().filter(|&it| test(it)).count();
    let unselected = count(&|job| workload.policy_of(job).is_none());
    let observed = count(&|job| workload.policy_of(job).is_some_and(|it| it.mode == Mode::Observe));
    let hopeless = count(&|job| !workload.could_run(job));
    [
        (unselected, "Pods that match no policy, left to tuned kube-scheduler"),
        (observed, "Pods under a policy in Observe, left to tuned kube-scheduler"),
        (hopeless, "Pods that would fit on none of their nodes, were they empty"),
    ]
    .into_iter()
    .filter(|&(count, _)| count > 0)
    .map(|(count, what)| format!("{what}: {}.", whole(count)))
    .collect()
}

fn of_gangs(workload: &Workload) -> Vec<String> {
    let mut gangs: BTreeMap<usize, (&str, Vec<usize>)> = BTreeMap::new();
    for job in workload.scheduled() {
        if let Some((nth, (gang, size))) =
            workload.facts[job].gang.zip(workload.trace.jobs[job].gang())
        {
            gangs.entry(nth).or_insert((&gang.name, Vec::new())).1.push(size);
        }
    }
    let note = |what: &str, applies: fn(&[usize]) -> bool| {
        let mut names = gangs.values().filter(|(_, sizes)| applies(sizes)).map(|(name, _)| name);
        let first = names.next()?;
        Some(format!("{what}: {}, such as `{first:.80}`.", whole(names.count() + 1)))
    };
    [
        note("Gangs that never start, as they have fewer pods than their size", |sizes| {
            sizes.iter().all(|&size| size > sizes.len())
        }),
        note(
            "Gangs whose members state different sizes, and cannot start while they do",
            |sizes| sizes.iter().any(|&size| size != sizes[0]),
        ),
    ]
    .into_iter()
    .flatten()
    .collect()
}
