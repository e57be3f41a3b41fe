//! What each team is guaranteed and may use at most, given what the pool has.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::engine::model::{Amounts, FairShare, ResourceName, Resources, TeamId};

/// Sums of shares of a device may be off by this much.
const ROUNDING: f64 = 1e-6;

/// An amount for each resource that the policy's guarantees and limits name, in their order.
pub type Tally = SmallVec<[f64; 4]>;

#[derive(Debug, Default)]
pub struct Entitlements {
    pub names: Vec<ResourceName>,
    /// The models that they name, after `None` for all others.
    pub models: Vec<Option<String>>,
    by_team: FxHashMap<TeamId, Vec<Entitlement>>,
    /// The sum of the guarantees as they are written. That of a plain resource includes its
    /// models'.
    pub promised: Tally,
    pub capacity: Tally,
}

/// One team's terms for one resource.
#[derive(Debug, Clone, Copy, Default)]
pub struct Entitlement {
    written: Option<f64>,
    /// The guarantee, less its part of what the pool lacks.
    pub guarantee: Option<f64>,
    pub limit: Option<f64>,
}

impl Entitlements {
    pub fn new(rules: &FairShare) -> Self {
        let names: Vec<ResourceName> = rules.resource_names().into_iter().cloned().collect();
        let of_team = |team: &String| {
            let amount = |all: Option<&Amounts>, name| Some(*all?.get(name)? as f64);
            let entitlement = |name| {
                let written = amount(rules.guarantees.get(team), name);
                Entitlement {
                    written,
                    guarantee: written,
                    limit: amount(rules.limits.get(team), name),
                }
            };
            (TeamId::of(team), names.iter().map(entitlement).collect())
        };
        let promise = |name: &ResourceName| {
            let to_team = |amounts: &Amounts| {
                let within = amounts.iter().filter(|(it, _)| {
                    it.resource == name.resource
                        && it.model.is_some()
                        && name.covers(it.model.as_deref())
                });
                let by_model: f64 = within.map(|(_, &amount)| amount as f64).sum();
                amounts.get(name).map_or(by_model, |&amount| amount as f64)
            };
            rules.guarantees.values().map(to_team).sum()
        };
        let promised: Tally = names.iter().map(promise).collect();
        let by_team = rules.guarantees.keys().chain(rules.limits.keys()).map(of_team).collect();
        Self { models: rules.models(), by_team, capacity: promised.clone(), promised, names }
    }

    /// Shrinks in proportion the guarantees that exceed the pool. Returns whether anything has
    /// changed.
    pub fn set_capacity(&mut self, capacity: Tally) -> bool {
        if self.capacity == capacity {
            return false;
        }
        let share = |name: &ResourceName| {
            let all = self.names.iter().zip(capacity.iter().zip(&self.promised));
            let around = all
                .filter(|(it, _)| it.resource == name.resource && it.covers(name.model.as_deref()));
            around.map(|(_, (capacity, promised))| capacity / promised).fold(1.0, f64::min)
        };
        let shares: Tally = self.names.iter().map(share).collect();
        for (entitlement, share) in
            self.by_team.values_mut().flat_map(|it| it.iter_mut().zip(&shares))
        {
            entitlement.guarantee = entitlement.written.map(|written| written * share);
        }
        self.capacity = capacity;
        true
    }

    pub fn of(&self, team: TeamId, nth: usize) -> Entitlement {
        self.by_team.get(&team).map(|it| it[nth]).unwrap_or_default()
    }

    pub fn names_team(&self, team: TeamId) -> bool {
        self.by_team.contains_key(&team)
    }

    pub fn limits(&self, team: TeamId) -> bool {
        self.by_team.get(&team).is_some_and(|all| all.iter().any(|it| it.limit.is_some()))
    }

    /// Whether any guarantee of the team exceeds what is `taken`.
    pub fn has_any_left(&self, team: TeamId, taken: &Tally) -> bool {
        let mut all = self.by_team.get(&team).into_iter().flatten().zip(taken);
        all.any(|(it, taken)| it.guarantee.is_some_and(|it| it - taken > ROUNDING))
    }

    pub fn zero(&self) -> Tally {
        Tally::from_elem(0.0, self.names.len())
    }

    /// What these requests count for on a node of this model.
    pub fn tally(&self, requests: &Resources, model: Option<&str>) -> Tally {
        let amount =
            |it: &ResourceName| if it.covers(model) { requests.exact(&it.resource) } else { 0.0 };
        self.names.iter().map(amount).collect()
    }

    /// Whether the amounts have anything of which some team has a guarantee.
    pub fn is_lent(&self, amounts: &Tally) -> bool {
        amounts
            .iter()
            .zip(&self.promised)
            .any(|(&amount, &promised)| amount > 0.0 && promised > 0.0)
    }

    /// Whether the team has a guarantee that counts this resource on this model.
    pub fn guarantees(&self, team: TeamId, resource: &str, model: Option<&str>) -> bool {
        let counts = |name: &ResourceName| name.resource == resource && name.covers(model);
        self.names
            .iter()
            .enumerate()
            .any(|(nth, it)| counts(it) && self.of(team, nth).written.is_some())
    }

    /// The first limit of the team that the `amounts` would pass, on top of what is `taken`.
    pub fn passed_limit(
        &self,
        team: TeamId,
        taken: &Tally,
        amounts: &Tally,
    ) -> Option<(&ResourceName, f64)> {
        (0..self.names.len()).filter(|&nth| amounts[nth] > 0.0).find_map(|nth| {
            let limit = self.of(team, nth).limit?;
            (taken[nth] + amounts[nth] > limit + ROUNDING).then_some((&self.names[nth], limit))
        })
    }

    /// Whether the `amounts` draw on a guarantee of the team, and pass none on top of what is
    /// `taken`.
    ///
    /// A guarantee of any model does not reach what other teams are guaranteed of one by name. They
    /// share the rest of such a model, of which others' guaranteed jobs have `of_others`.
    pub fn is_within(
        &self,
        team: TeamId,
        taken: &Tally,
        amounts: &Tally,
        of_others: impl Fn(usize) -> f64,
    ) -> bool {
        let drawn = || (0..self.names.len()).filter(|&nth| amounts[nth] > 0.0);
        let most = |nth: usize| match self.of(team, nth).guarantee {
            Some(guarantee) => guarantee,
            None if self.is_shared_by(team, nth) => {
                self.capacity[nth] - self.promised[nth] - of_others(nth)
            }
            None => f64::INFINITY,
        };
        drawn().any(|nth| self.of(team, nth).guarantee.is_some())
            && drawn().all(|nth| taken[nth] + amounts[nth] <= most(nth) + ROUNDING)
    }

    /// Whether the resource is on a model that is guaranteed by name, but only to other teams.
    pub fn is_shared_by(&self, team: TeamId, nth: usize) -> bool {
        self.names[nth].model.is_some()
            && self.promised[nth] > 0.0
            && self.of(team, nth).written.is_none()
    }
}

/// Adds the amounts to a sum, so many times. Rounding errors would otherwise leave it just above 0.
pub fn add(sum: &mut Tally, amounts: &Tally, times: f64) {
    for (sum, amount) in sum.iter_mut().zip(amounts) {
        *sum += times * amount;
        *sum = if *sum < ROUNDING { 0.0 } else { *sum };
    }
}
