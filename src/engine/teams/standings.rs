//! Which of a team's jobs are the guaranteed ones, and whether a waiting job would be.
//!
//! Taking back ends for this reason. A job takes back only if it fits in its team's guarantee
//! beside all that the team holds at its priority or above, so it is guaranteed once it starts. Its
//! victims are not guaranteed, or are its own team's of a lower priority. So each taking back adds
//! to what one team holds as guaranteed at one priority, and takes from that only at lower ones.
//! Those amounts are bounded, so without new jobs, ends or changes to the pool it cannot go on.

use std::cmp::Reverse;

use super::{
    account::TeamAccount,
    entitlements::{Tally, add},
    ledger::{Charge, Teams},
};
use crate::engine::model::{PodId, ResourceName, Resources, Standing, TeamId, Time};

/// All the pods of a waiting job, as pairs of requests and a number of pods.
pub type Ask<'a> = &'a [(&'a Resources, usize)];

/// How a job would stand with its team, if it ran on one model.
#[derive(Debug, Clone, Copy)]
pub enum Prospect<'a> {
    /// It would take its team past this limit. If `is_final`, it would do so by itself.
    PastLimit {
        name: &'a ResourceName,
        limit: f64,
        is_final: bool,
    },
    /// With `displaces`, jobs of its team that have a lower priority would become borrowers.
    Guaranteed {
        displaces: bool,
    },
    Borrowed,
    /// It would hold nothing of which any team has a guarantee.
    Unconcerned,
}

impl Teams {
    pub fn prospect(
        &self,
        namespace: u64,
        priority: i32,
        ask: Ask,
        model: Option<&str>,
    ) -> Prospect<'_> {
        let (team, entitlements) = (self.team_of(namespace), &self.entitlements);
        let mut amounts = entitlements.zero();
        for &(requests, pods) in ask {
            add(&mut amounts, &entitlements.tally(requests, model), pods as f64);
        }
        let otherwise =
            if entitlements.is_lent(&amounts) { Prospect::Borrowed } else { Prospect::Unconcerned };
        let Some(account) = self.accounts.get(&team).filter(|_| entitlements.names_team(team))
        else {
            return otherwise;
        };
        let passed = |taken: &Tally, is_final: bool| {
            let (name, limit) = entitlements.passed_limit(team, taken, &amounts)?;
            Some(Prospect::PastLimit { name, limit, is_final })
        };
        if let Some(prospect) =
            passed(&entitlements.zero(), true).or_else(|| passed(&account.held, false))
        {
            return prospect;
        }
        let ahead = account.held_ahead_of(priority);
        if !(self.is_within(team, account, &ahead, &amounts)
            && ask.iter().all(|it| self.has_terms_for(team, it.0, model)))
        {
            return otherwise;
        }
        Prospect::Guaranteed {
            displaces: !self.is_within(team, account, &account.guaranteed, &amounts),
        }
    }

    /// Whether the namespace's team has any guarantee left for a job of this priority.
    pub fn has_guarantee_left(&self, namespace: u64, priority: i32) -> bool {
        let team = self.team_of(namespace);
        let account = self.accounts.get(&team).filter(|_| self.entitlements.names_team(team));
        account.is_some_and(|it| self.entitlements.has_any_left(team, &it.held_ahead_of(priority)))
    }

    /// Works out anew the standings in the teams whose pods or guarantees have changed.
    pub fn settle(&mut self, now: Time) {
        while let Some(team) = self.unsettled.pop_first() {
            for (pod, standing) in self.changes_in(team) {
                if let Some(mut charge) = self.take(pod, now) {
                    charge.entry.standing = Some(standing);
                    self.put(pod, charge, now);
                }
            }
        }
    }

    /// Jobs get the guarantee whole, by rank and then by age. Within a rank those that have it come
    /// first, so that a job loses it only to a higher priority, or when the guarantee shrinks.
    fn changes_in(&self, team: TeamId) -> Vec<(PodId, Standing)> {
        let account = self.accounts.get(&team).filter(|_| self.entitlements.names_team(team));
        let Some(account) = account else { return Vec::new() };
        let charges = account.pods.iter().filter_map(|&pod| Some((pod, self.charges.get(&pod)?)));
        let mut charges: Vec<(PodId, &Charge)> =
            charges.filter(|(_, it)| it.entry.standing.is_some()).collect();
        // A pod that its gang does not need is a part by itself.
        let part_of = |&(pod, charge): &(PodId, &Charge)| {
            (charge.holding.job, (!charge.entry.rank.is_needed).then_some(pod))
        };
        charges.sort_unstable_by_key(part_of);
        let mut parts: Vec<&[(PodId, &Charge)]> =
            charges.chunk_by(|a, b| part_of(a) == part_of(b)).collect();
        parts.sort_by_cached_key(|pods| {
            let is_guaranteed =
                pods.iter().any(|(_, it)| it.entry.standing == Some(Standing::Guaranteed));
            let rank = pods.iter().map(|(_, it)| it.entry.rank).max();
            (Reverse((rank, is_guaranteed)), pods.iter().map(|(_, it)| it.holding.since).min())
        });
        let (mut taken, mut borrowed_jobs, mut corrections) =
            (self.entitlements.zero(), Vec::new(), Vec::new());
        for pods in parts {
            let ((job, surplus), mut amounts) = (part_of(&pods[0]), self.entitlements.zero());
            for (_, it) in pods {
                add(&mut amounts, &it.entry.amounts, 1.0);
            }
            let is_guaranteed = self.is_within(team, account, &taken, &amounts)
                && pods.iter().all(|(_, it)| {
                    self.has_terms_for(team, &it.holding.requests, it.holding.model.as_deref())
                })
                && !(surplus.is_some() && borrowed_jobs.contains(&job));
            let standing = if is_guaranteed {
                add(&mut taken, &amounts, 1.0);
                Standing::Guaranteed
            } else {
                borrowed_jobs.extend(surplus.is_none().then_some(job));
                Standing::Borrowed
            };
            let changed = pods.iter().filter(|(_, it)| it.entry.standing != Some(standing));
            corrections.extend(changed.map(|&(pod, _)| (pod, standing)));
        }
        corrections
    }

    fn is_within(
        &self,
        team: TeamId,
        account: &TeamAccount,
        taken: &Tally,
        amounts: &Tally,
    ) -> bool {
        self.entitlements
            .is_within(team, taken, amounts, |nth| self.shared[nth] - account.guaranteed[nth])
    }

    /// Whether the team's guarantees count every accelerator in the requests. A guarantee of CPU,
    /// or of one model, gives no right to another.
    fn has_terms_for(&self, team: TeamId, requests: &Resources, model: Option<&str>) -> bool {
        let mut accelerators =
            requests.iter().filter(|(name, _)| self.pricing.is_accelerator(name));
        accelerators.all(|(name, _)| self.entitlements.guarantees(team, name, model))
    }
}
