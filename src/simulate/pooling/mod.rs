//! What if the teams pooled their nodes: each team's wait apart, under one plain queue, and under
//! Stowage with a guarantee of what it had.

mod homes;

use std::collections::BTreeMap;

use homes::Homes;
pub use homes::Ownership;
use serde::Serialize;

use super::{
    measure::outcomes::JobOutcome, replay::runs::run_by_job, schedulers::model::Model,
    workload::Workload,
};
use crate::{
    engine::{Policy, quantity},
    k8s::crd::{AmountsSpec, PlacementPolicy, QuantitySpec, Unusable},
    trace::Trace,
};

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Pooling {
    pub ownership: Ownership,
    /// The resource that the teams' nodes have, and that the jobs which are counted ask for.
    pub resource: String,
    /// The teams that have nodes, the largest first.
    pub teams: Vec<TeamWaits>,
    pub all: TeamWaits,
    /// The jobs that are too large for their team's own nodes. They run, and are in no figure.
    pub jobs_only_together: usize,
    /// The share of the work done under Stowage that was lost by taking capacity back.
    pub lost_share: f64,
    /// The given policy, with a guarantee for each team.
    pub policy: PlacementPolicy,
}

/// Mean waits in seconds, with each job weighted by its value. Work that is lost counts as a wait.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TeamWaits {
    pub name: String,
    /// What its own nodes have of the resource.
    pub amount: u64,
    pub jobs: usize,
    pub apart_seconds: f64,
    pub one_queue_seconds: f64,
    pub stowage_seconds: f64,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "--pooling needs jobs of two teams or more that ask for {0}: give the trace \
         a column `team` or `namespace`, or export Slurm's Account and Partition"
    )]
    OneTeam(String),
    #[error("--pooling cannot add guarantees to this policy: {0}")]
    Unusable(#[from] Unusable),
}

/// Returns the findings, and the trace with no team kept to its own nodes.
pub fn pool(
    trace: &Trace,
    written: &PlacementPolicy,
    seed: u64,
) -> Result<(Pooling, Trace), Error> {
    let checked =
        |it: &PlacementPolicy| it.spec.to_policy(it.metadata.name.as_deref().unwrap_or_default());
    let given = [checked(written)?];
    let workload = Workload::new(trace, &given);
    let homes =
        Homes::of(&workload).ok_or_else(|| Error::OneTeam(workload.main_resource.clone()))?;
    let policy = with_guarantees(written, &homes);
    let (policies, apart, together): ([Policy; 1], _, _) =
        ([checked(&policy)?], homes.apart(), homes.together());
    let plain = |trace: &Trace| run_by_job(Some(Model::Tuned), trace, &policies, seed);
    let (stowage, (alone, one_queue)) = rayon::join(
        || run_by_job(None, &together, &policies, seed),
        || (plain(&apart), plain(&together)),
    );

    let counted = (0..stowage.len()).filter(|&job| stowage[job].size > 0);
    let at_home = Workload::new(&apart, &policies);
    let (jobs, only_together): (Vec<usize>, Vec<usize>) = counted.partition(|&job| {
        let JobOutcome { pod, size, .. } = stowage[job];
        at_home.could_run(pod) && size <= homes.amount_of(&homes.teams[pod])
    });
    let waits = |name: &str, amount: u64, jobs: &[usize]| {
        let [apart_seconds, one_queue_seconds, stowage_seconds] =
            [&alone, &one_queue, &stowage].map(|it| mean_wait(it, jobs));
        TeamWaits {
            name: name.into(),
            amount,
            jobs: jobs.len(),
            apart_seconds,
            one_queue_seconds,
            stowage_seconds,
        }
    };
    let mut by_team: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for &job in &jobs {
        by_team.entry(&homes.teams[stowage[job].pod]).or_default().push(job);
    }
    let mut teams: Vec<TeamWaits> =
        by_team.iter().map(|(team, jobs)| waits(team, homes.amount_of(team), jobs)).collect();
    teams.sort_by_key(|team| std::cmp::Reverse(team.amount));
    let (lost, earned) =
        stowage.iter().fold((0.0, 0.0), |sum, it| (sum.0 + it.lost, sum.1 + it.earned));
    let pooling = Pooling {
        ownership: homes.ownership,
        resource: workload.main_resource.clone(),
        all: waits("all", teams.iter().map(|team| team.amount).sum(), &jobs),
        teams,
        jobs_only_together: only_together.len(),
        lost_share: lost / f64::max(lost + earned, f64::MIN_POSITIVE),
        policy,
    };
    Ok((pooling, together))
}

fn mean_wait(outcomes: &[JobOutcome], jobs: &[usize]) -> f64 {
    let jobs = || jobs.iter().map(|&job| &outcomes[job]);
    let waited: f64 = jobs().map(|it| it.value * it.wait + 3600.0 * it.lost).sum();
    waited / jobs().map(|it| it.value).sum::<f64>().max(f64::MIN_POSITIVE)
}

/// Guarantees that the policy has already are kept.
fn with_guarantees(written: &PlacementPolicy, homes: &Homes) -> PlacementPolicy {
    let mut policy = written.clone();
    if written
        .spec
        .fair_share
        .as_ref()
        .and_then(|it| it.guarantees.as_ref())
        .is_none_or(BTreeMap::is_empty)
    {
        let mut guarantees: BTreeMap<String, AmountsSpec> = BTreeMap::new();
        for ((team, name), &amount) in &homes.amounts {
            let amount = QuantitySpec::Text(quantity(&name.resource, amount));
            guarantees.entry(team.clone()).or_default().0.insert(name.to_string(), amount);
        }
        policy.spec.fair_share.get_or_insert_default().guarantees = Some(guarantees);
    }
    policy
}
