//! Which nodes each team had to itself, or would have had.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use fixedbitset::FixedBitSet;
use serde::Serialize;

use crate::{
    engine::{Interner, Node, Placement, Requirement, ResourceName, Selector, Test, Toleration},
    simulate::workload::Workload,
    trace::{Trace, TracePod},
};

/// The label that a node is given for the team that has it.
const HOME: &str = "stowage.dev/home";

/// How it was found which nodes are whose.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Ownership {
    /// Partitions, node selectors or taints kept the jobs on separate sets of nodes.
    Partitions,
    /// The nodes are dealt out by the policy's guarantees.
    Guarantees,
    /// The nodes are dealt out by the hours that each team's jobs ask for.
    Use,
}

#[derive(Debug)]
pub struct Homes<'a> {
    workload: &'a Workload<'a>,
    pub ownership: Ownership,
    /// The team of each pod, and of each node that has one.
    pub teams: Vec<String>,
    owners: Vec<Option<String>>,
    /// What each team's nodes have of the main resource, by model if there are several.
    pub amounts: BTreeMap<(String, ResourceName), u64>,
}

impl<'a> Homes<'a> {
    /// `None` if there are fewer than two teams.
    pub fn of(workload: &'a Workload<'a>) -> Option<Self> {
        let teams = (0..workload.facts.len()).map(|pod| workload.team_of(pod).to_owned()).collect();
        let owners = vec![None; workload.trace.nodes.len()];
        let mut homes = Self {
            workload,
            ownership: Ownership::Partitions,
            teams,
            owners,
            amounts: BTreeMap::new(),
        };
        match &homes.partitions()[..] {
            [] | [_] => homes.deal_out(),
            partitions => homes.follow(partitions),
        }
        let models: BTreeSet<Option<&str>> =
            homes.nodes().map(|(_, node)| homes.model_of(node)).collect();
        let is_by_model = models.len() > 1 && !models.contains(&None);
        for (id, node) in homes.nodes().collect::<Vec<_>>() {
            let Some(team) = homes.owners[id].clone() else { continue };
            let model = homes.model_of(node).filter(|_| is_by_model).map(Into::into);
            let name = ResourceName { resource: workload.main_resource.clone(), model };
            *homes.amounts.entry((team, name)).or_default() += homes.size_of(node);
        }
        let teams: BTreeSet<&String> = homes.pods().map(|(pod, _)| &homes.teams[pod]).collect();
        (teams.len() > 1).then_some(homes)
    }

    pub fn amount_of(&self, team: &str) -> u64 {
        self.amounts.iter().filter(|((it, _), _)| it == team).map(|(_, amount)| amount).sum()
    }

    /// The trace with each team's jobs kept to its own nodes.
    pub fn apart(&self) -> Trace {
        self.rewritten(|team| Test::In([team.to_owned()].into()))
    }

    /// The trace with every job free to use every team's nodes.
    pub fn together(&self) -> Trace {
        self.rewritten(|_| Test::Exists)
    }

    fn rewritten(&self, home: impl Fn(&str) -> Test) -> Trace {
        let (mut trace, mut placements) = (self.workload.trace.clone(), Interner::default());
        for (node, owner) in trace.nodes.iter_mut().zip(&self.owners) {
            node.labels.extend(owner.clone().map(|team| (HOME.into(), team)));
        }
        for (job, team) in trace.jobs.iter_mut().zip(&self.teams) {
            job.team = Some(team.clone());
        }
        for (pod, job) in self.pods() {
            let mut rules = Placement::clone(&job.pod.placement);
            if self.ownership == Ownership::Partitions {
                let anything =
                    Toleration { key: String::new(), effect: String::new(), value: Test::Exists };
                rules.selector.0.retain(|it| self.is_of_model(it));
                (rules.any_of, rules.tolerations) = (None, vec![anything]);
            }
            rules.selector.0.push(Requirement { key: HOME.into(), test: home(&self.teams[pod]) });
            trace.jobs[pod].pod.placement = placements.share(rules);
        }
        trace
    }

    /// The sets of nodes between which no job can choose, each with the rules that lead there. A
    /// job's model is its own need, and is left out of that.
    fn partitions(&self) -> Vec<(FixedBitSet, Vec<Arc<Placement>>)> {
        let mut partitions: Vec<(FixedBitSet, Vec<Arc<Placement>>)> = Vec::new();
        let all: BTreeSet<&Arc<Placement>> =
            self.pods().map(|(_, job)| &job.pod.placement).collect();
        for placement in all {
            let fences = placement.selector.0.iter().filter(|it| !self.is_of_model(it));
            let rules = Placement {
                selector: Selector(fences.cloned().collect()),
                ..Placement::clone(placement)
            };
            let mut nodes: FixedBitSet =
                self.nodes().filter(|(_, it)| rules.allows(it)).map(|it| it.0).collect();
            let mut placements = vec![placement.clone()];
            for (others, theirs) in
                partitions.extract_if(.., |it| !it.0.is_disjoint(&nodes)).collect::<Vec<_>>()
            {
                nodes.union_with(&others);
                placements.extend(theirs);
            }
            partitions.extend((!nodes.is_clear()).then_some((nodes, placements)));
        }
        partitions
    }

    /// A partition that one team uses is that team's. Any other counts as a team itself.
    fn follow(&mut self, partitions: &[(FixedBitSet, Vec<Arc<Placement>>)]) {
        for (nth, (nodes, placements)) in partitions.iter().enumerate() {
            let pods = self.pods().filter(|(_, job)| placements.contains(&job.pod.placement));
            let pods: Vec<usize> = pods.map(|(pod, _)| pod).collect();
            let users: BTreeSet<&String> = pods.iter().map(|&pod| &self.teams[pod]).collect();
            let fence =
                placements.iter().flat_map(|it| &it.selector.0).find(|it| !self.is_of_model(it));
            let named = fence.and_then(|it| match &it.test {
                Test::In(values) => values.first().map(String::as_str),
                _ => it.key.rsplit('/').next(),
            });
            let only_user = users.first().filter(|_| users.len() == 1).map(|it| it.as_str());
            let name =
                only_user.or(named).map_or_else(|| format!("partition-{}", nth + 1), str::to_owned);
            for pod in pods {
                self.teams[pod].clone_from(&name);
            }
            nodes.ones().for_each(|node| self.owners[node] = Some(name.clone()));
        }
    }

    /// Gives each node, model by model, to the team that is furthest below its part of that model.
    fn deal_out(&mut self) {
        let has_guarantees = self.workload.policies[0].has_guarantees();
        self.ownership = if has_guarantees { Ownership::Guarantees } else { Ownership::Use };
        let mut by_model: BTreeMap<Option<&str>, Vec<(usize, f64)>> = BTreeMap::new();
        for (id, node) in self.nodes() {
            by_model.entry(self.model_of(node)).or_default().push((id, self.size_of(node) as f64));
        }
        let size = |nodes: &[(usize, f64)]| nodes.iter().map(|it| it.1).sum::<f64>();
        let (claims, all) = (self.claims(), by_model.values().map(|it| size(it)).sum::<f64>());
        for (model, nodes) in by_model {
            let mut owed: BTreeMap<&String, f64> = BTreeMap::new();
            for ((team, on), claim) in
                claims.iter().filter(|((_, on), _)| on.is_none() || on.as_deref() == model)
            {
                *owed.entry(team).or_default() +=
                    claim * if on.is_none() { size(&nodes) / all } else { 1.0 };
            }
            let scale = size(&nodes) / owed.values().sum::<f64>().max(f64::MIN_POSITIVE);
            for owed in owed.values_mut() {
                *owed *= scale;
            }
            for (id, size) in nodes {
                let Some((team, owed)) = owed.iter_mut().max_by(|a, b| a.1.total_cmp(b.1)) else {
                    break;
                };
                (self.owners[id], *owed) = (Some((*team).clone()), *owed - size);
            }
        }
    }

    /// By team and model, what it is guaranteed of the main resource, or else the hours that it
    /// asks for.
    fn claims(&self) -> BTreeMap<(String, Option<String>), f64> {
        let (policy, resource) = (self.workload.policies[0], &self.workload.main_resource);
        let mut claims: BTreeMap<(String, Option<String>), f64> = BTreeMap::new();
        for (team, amounts) in policy.fair_share.iter().flat_map(|it| &it.guarantees) {
            let own = || amounts.iter().filter(|(name, _)| name.resource == *resource);
            let by_model: u64 = own().filter(|(name, _)| name.model.is_some()).map(|it| it.1).sum();
            for (name, &amount) in own() {
                let amount =
                    if name.model.is_some() { amount } else { amount.saturating_sub(by_model) };
                claims.insert((team.clone(), name.model.clone()), amount as f64);
            }
        }
        for (pod, job) in self.pods().filter(|_| self.ownership == Ownership::Use) {
            let model =
                policy.model_label.as_ref().and_then(|it| job.pod.placement.required_value(it));
            let seconds = job.duration.map_or(1.0, |it| it.as_secs_f64());
            *claims.entry((self.teams[pod].clone(), model.map(Into::into))).or_default() +=
                job.pod.requests.exact(resource) * seconds;
        }
        claims
    }

    /// The waiting pods that ask for the main resource.
    fn pods(&self) -> impl Iterator<Item = (usize, &'a TracePod)> + use<'a> {
        let Workload { trace, main_resource, .. } = self.workload;
        let jobs = trace.jobs.iter().enumerate();
        jobs.filter(|(_, job)| job.is_waiting() && job.pod.requests.get(main_resource) > 0)
    }

    /// The policy's nodes that have it.
    fn nodes(&self) -> impl Iterator<Item = (usize, &'a Node)> + use<'a> {
        let Workload { trace, main_resource, policies, .. } = self.workload;
        let nodes = trace.nodes.iter().enumerate();
        nodes.filter(|(_, node)| {
            node.allocatable.get(main_resource) > 0 && policies[0].nodes.matches(&node.labels)
        })
    }

    fn size_of(&self, node: &Node) -> u64 {
        node.allocatable.get(&self.workload.main_resource)
    }

    fn model_of(&self, node: &'a Node) -> Option<&'a str> {
        self.workload.policies[0].model_of(node)
    }

    fn is_of_model(&self, requirement: &Requirement) -> bool {
        self.workload.policies[0].model_label.as_ref() == Some(&requirement.key)
    }
}
