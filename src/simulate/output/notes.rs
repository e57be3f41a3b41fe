//! What the user should know of how the policies met the trace.

use std::collections::BTreeSet;

use crate::{
    engine::{FairShare, Mode, Policy, ResourceName, Selector, UNLABELLED},
    human::{nearest, tallies, whole},
    simulate::workload::{Gang, Workload},
    trace::TracePod,
};

pub fn notes(workload: &Workload) -> Vec<String> {
    let pods = workload.trace.jobs.iter().map(|job| &job.pod);
    let classes: BTreeSet<&str> = pods.filter_map(|pod| pod.priority_class.as_deref()).collect();
    let of_policies = workload.policies.iter().flat_map(|policy| {
        let slips =
            idle_selectors(workload, policy).into_iter().chain(idle_classes(policy, &classes));
        let slips = slips
            .chain(idle_models(workload, policy))
            .chain(policy.fair_share.iter().flat_map(|it| idle_teams(workload, it)));
        slips.map(|slip| format!("Policy `{:.80}`: {slip}", policy.name))
    });
    let of_windows = (!workload.trace.windows.is_empty()).then(|| {
        "Only Stowage heeds the reservations, so the models have more capacity. One \
         that is not listed here lies outside the trace."
            .into()
    });
    of_policies.chain(of_windows).chain(of_pods(workload)).chain(of_gangs(workload)).collect()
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

fn idle_teams(workload: &Workload, rules: &FairShare) -> Vec<String> {
    let teams: BTreeSet<&str> = workload.scheduled().map(|job| workload.team_of(job)).collect();
    if let Some(label) = rules.label.as_ref().filter(|_| teams.iter().all(|&it| it == UNLABELLED)) {
        return vec![format!(
            "the trace has no column `team` to stand for the label `{label}`, so all pods are in one team. \
             Add that column, or leave fairShare.label out to make each namespace a team."
        )];
    }
    let named = (rules.weights.keys().map(|team| (team, "weight")))
        .chain(rules.guarantees.keys().map(|team| (team, "guarantee")))
        .chain(rules.limits.keys().map(|team| (team, "limit")));
    let idle = named.filter(|(team, _)| !teams.contains(team.as_str()));
    idle.map(|(team, what)| format!("no pod is in the team `{team:.80}`, which has a {what}."))
        .collect()
}

fn idle_models(workload: &Workload, policy: &Policy) -> Vec<String> {
    let models: BTreeSet<&str> =
        workload.trace.nodes.iter().filter_map(|it| policy.model_of(it)).collect();
    let priced = policy.pricing.prices.keys().map(|name| ResourceName::from(name.as_str()).model);
    let named: BTreeSet<String> =
        policy.fair_share.iter().flat_map(FairShare::models).chain(priced).flatten().collect();
    let slip = |model: &String| {
        let end =
            nearest(model, &models).map_or(".".into(), |it| format!("; did you mean `{it:.80}`?"));
        format!("no node is of the model `{model:.80}`{end}")
    };
    named.iter().filter(|model| !models.contains(model.as_str())).map(slip).collect()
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
    tallies([
        ("Pods that match no policy, left to kube-scheduler tuned", unselected),
        ("Pods under a policy in Observe, left to kube-scheduler tuned", observed),
        ("Pods that would fit on none of their nodes, were they empty", hopeless),
    ])
    .collect()
}

fn of_gangs(workload: &Workload) -> Vec<String> {
    type Test = fn(&[&TracePod], &Workload) -> bool;
    let tests: [(&str, Test); 4] = [
        ("have fewer pods than their size", |members, _| {
            members.iter().all(|it| it.is_waiting() && size(it) > members.len())
        }),
        ("have members that state different sizes or topologies", |members, _| {
            let labels: BTreeSet<&str> =
                members.iter().filter_map(|it| it.gang_topology()).collect();
            labels.len() > 1 || members.iter().any(|it| size(it) != size(members[0]))
        }),
        ("require a topology label that no node has", |members, Workload { trace, .. }| {
            let label = members.iter().find_map(|it| it.gang_topology());
            label.is_some_and(|label| {
                !trace.nodes.iter().any(|node| node.labels.contains_key(label))
            })
        }),
        ("ask for more than all the nodes have", |members, workload| {
            workload.resources.iter().any(|name| {
                let asked =
                    members.iter().take(size(members[0])).map(|it| it.pod.requests.exact(name));
                asked.sum::<f64>()
                    > workload.trace.nodes.iter().map(|it| it.allocatable.get(name) as f64).sum()
            })
        }),
    ];
    let jobs = |gang: &Gang| gang.members.iter().map(|&pod| &workload.trace.jobs[pod]).collect();
    let gangs: Vec<Vec<&TracePod>> = workload.gangs.iter().map(jobs).collect();
    let note = |(what, applies): (&str, Test)| {
        let mut found = gangs.iter().filter(|members| applies(members, workload));
        let first = &found.next()?[0].gang()?.0.name;
        Some(format!(
            "Gangs that cannot start, as they {what}: {}, such as `{first:.80}`.",
            whole(found.count() + 1)
        ))
    };
    tests.into_iter().filter_map(note).collect()
}

fn size(member: &TracePod) -> usize {
    member.gang().map_or(1, |(_, size)| size)
}
