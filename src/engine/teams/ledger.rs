//! The teams' accounts, and the charge of each pod to its team.
//!
//! A team's usage is a mean over time of the priced requests that it holds, in which the past
//! decays by the policy's half-life. A team that has always held 8 GPUs has a usage of 8.

use std::{collections::BTreeSet, sync::Arc};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    account::{Entry, Rank, TeamAccount, Usage},
    entitlements::{Entitlements, Tally, add},
};
use crate::engine::model::{
    FairShare, Labels, PodId, Pricing, Profile, ResourceName, Resources, SavedUsage, Standing,
    TeamId, Time, WeightedUsage,
};

/// Usage below this counts as zero.
const NEGLIGIBLE: f64 = 1e-9;

#[derive(Debug, Default)]
pub struct Teams {
    rules: FairShare,
    pub(super) pricing: Pricing,
    pub entitlements: Entitlements,
    /// The team of each namespace, keyed by the namespace's digest.
    by_namespace: FxHashMap<u64, TeamId>,
    pub(super) accounts: FxHashMap<TeamId, TeamAccount>,
    pub(super) charges: FxHashMap<PodId, Charge>,
    /// What guaranteed jobs hold of the models that are guaranteed by name only to other teams.
    pub(super) shared: Tally,
    /// The teams whose pods may have the wrong standing.
    pub(super) unsettled: BTreeSet<TeamId>,
    /// The time up to which an earlier process has counted all usage.
    recalled_until: Time,
}

/// The capacity that a pod has on a node, whether it runs there or is about to.
#[derive(Debug, Clone)]
pub struct Holding {
    pub namespace: u64,
    /// The same for all the pods of one job.
    pub job: PodId,
    pub rank: Rank,
    pub requests: Arc<Resources>,
    pub model: Option<String>,
    pub since: Time,
    pub is_running: bool,
}

#[derive(Debug, Clone)]
pub(super) struct Charge {
    pub holding: Holding,
    pub team: TeamId,
    pub entry: Entry,
}

/// Queries.
impl Teams {
    /// The weighted usage of the namespace's team, projected `ahead` seconds as its runs go on.
    /// Otherwise one team would get all the capacity that comes free at one moment.
    pub fn usage(&self, namespace: u64, ahead: f64, now: Time) -> WeightedUsage {
        let team = self.team_of(namespace);
        let level = self.accounts.get(&team).map_or(0.0, |it| self.level(it, ahead, now));
        WeightedUsage { team, level }
    }

    /// Whether another team has used more for its weight.
    pub fn is_behind(&self, usage: WeightedUsage, ahead: f64, now: Time) -> bool {
        self.accounts().any(|(id, it)| id != usage.team && self.level(it, ahead, now) > usage.level)
    }

    /// Only what is not guaranteed counts, so that idle capacity is lent by weight.
    pub fn level(&self, account: &TeamAccount, ahead: f64, now: Time) -> f64 {
        let ahead = ahead.clamp(1.0, self.rules.half_life.as_secs_f64().max(1.0));
        let fading = self.fading(now.seconds_since(account.as_of) + ahead);
        account.beyond_guarantee.after(fading) / account.weight
    }

    /// The mean of one of the account's usages.
    pub fn mean(&self, account: &TeamAccount, usage: Usage, now: Time) -> f64 {
        let mean = usage.after(self.fading(now.seconds_since(account.as_of)));
        if mean < NEGLIGIBLE { 0.0 } else { mean }
    }

    pub fn team_of(&self, namespace: u64) -> TeamId {
        self.by_namespace.get(&namespace).copied().unwrap_or_default()
    }

    /// The teams that have a guarantee or a limit, and no namespace.
    pub fn without_namespaces(&self) -> impl Iterator<Item = &String> {
        let known: FxHashSet<TeamId> = self.by_namespace.values().copied().collect();
        let named: BTreeSet<&String> =
            self.rules.guarantees.keys().chain(self.rules.limits.keys()).collect();
        named.into_iter().filter(move |team| !known.contains(&TeamId::of(team)))
    }

    pub fn holding(&self, pod: PodId) -> Option<&Holding> {
        Some(&self.charges.get(&pod)?.holding)
    }

    pub fn standing(&self, pod: PodId) -> Option<Standing> {
        self.charges.get(&pod)?.entry.standing
    }

    #[cfg(test)]
    pub fn charged_pods(&self) -> impl Iterator<Item = PodId> {
        self.charges.keys().copied()
    }

    pub fn accounts(&self) -> impl Iterator<Item = (TeamId, &TeamAccount)> {
        self.accounts.iter().map(|(&id, account)| (id, account))
    }

    /// The fraction of past usage that is left after this many seconds.
    fn fading(&self, seconds: f64) -> f64 {
        (-seconds / self.rules.half_life.as_secs_f64()).exp2()
    }
}

/// Events.
impl Teams {
    /// Creates the accounts, or carries them over from an `earlier` version of the policy.
    pub fn new(rules: FairShare, pricing: Pricing, earlier: Option<Self>, now: Time) -> Self {
        let mut earlier = earlier.unwrap_or_default();
        let pods: Vec<PodId> = earlier.charges.keys().copied().collect();
        let charges: Vec<(PodId, Charge)> =
            pods.into_iter().filter_map(|pod| Some((pod, earlier.take(pod, now)?))).collect();
        let entitlements = Entitlements::new(&rules);
        for team in earlier.accounts.keys().copied().collect::<Vec<_>>() {
            earlier.change(team, now, |account| {
                account.weight = rules.weight_of(&account.name);
                (account.held, account.guaranteed) = (entitlements.zero(), entitlements.zero());
            });
        }
        let mut teams =
            Self { rules, pricing, shared: entitlements.zero(), entitlements, ..earlier };
        for team in teams
            .rules
            .guarantees
            .keys()
            .chain(teams.rules.limits.keys())
            .cloned()
            .collect::<Vec<_>>()
        {
            teams.open(&team);
        }
        for (pod, Charge { holding, entry, .. }) in charges {
            teams.hold(pod, holding, entry.standing, now);
        }
        teams
    }

    pub fn set_capacity(&mut self, capacity_of: impl Fn(&ResourceName) -> f64) {
        let capacity = self.entitlements.names.iter().map(capacity_of).collect();
        if self.entitlements.set_capacity(capacity) {
            self.unsettled.extend(self.accounts.keys());
        }
    }

    /// Puts a namespace in the team that its labels name. Its past usage stays with its old team.
    pub fn enrol(&mut self, namespace: &str, labels: &Labels, now: Time) {
        let team = self.open(self.rules.team_of(namespace, labels));
        let namespace = Profile::namespace_id(namespace);
        if self.by_namespace.insert(namespace, team).is_none_or(|before| before == team) {
            return;
        }
        let moved = self.charges.iter().filter(|(_, it)| it.holding.namespace == namespace);
        for pod in moved.map(|(&pod, _)| pod).collect::<Vec<_>>() {
            self.amend(pod, now, |_| {});
        }
    }

    /// Enrols a namespace if it is unknown, since a pod may be seen before its namespace.
    pub fn meet(&mut self, namespace: &str, now: Time) {
        if !self.by_namespace.contains_key(&Profile::namespace_id(namespace)) {
            self.enrol(namespace, &Labels::new(), now);
        }
    }

    /// Forgets a namespace. A team's usage outlasts its namespaces, until it has decayed.
    pub fn forget(&mut self, namespace: &str, now: Time) {
        self.by_namespace.remove(&Profile::namespace_id(namespace));
        let is_spent = |&(id, it): &(TeamId, &TeamAccount)| {
            it.pods.is_empty()
                && self.mean(it, it.all, now) == 0.0
                && !self.entitlements.names_team(id)
        };
        let mut spent: FxHashSet<TeamId> =
            self.accounts().filter(is_spent).map(|(id, _)| id).collect();
        for team in self.by_namespace.values() {
            spent.remove(team);
        }
        self.accounts.retain(|id, _| !spent.contains(id));
    }

    /// Restores the usage that an earlier process had counted.
    pub fn recall(&mut self, uses: &[SavedUsage], as_of: Time, now: Time) {
        self.recalled_until = as_of.min(now);
        let fading = self.fading(now.seconds_since(as_of));
        for saved in uses {
            let team = self.open(saved.team);
            self.change(team, now, |account| {
                account.all.mean = saved.all * fading;
                account.beyond_guarantee.mean = saved.beyond_guarantee * fading;
            });
        }
    }

    /// Charges a pod to its team. It keeps the standing that it has here, or else starts from the
    /// one that it `shows`. A run that began before it was seen counts from its beginning.
    pub fn charge(&mut self, pod: PodId, holding: Holding, shows: Option<Standing>, now: Time) {
        let known = self.charges.get(&pod);
        if known.is_some_and(|known| known.holding.is_running && !holding.is_running) {
            return;
        }
        let unseen = now.seconds_since(holding.since.max(self.recalled_until));
        let (is_new, standing) = (known.is_none(), known.map_or(shows, |it| it.entry.standing));
        self.hold(pod, holding, standing, now);
        if let Some(Charge { team, entry, .. }) =
            self.charges.get(&pod).filter(|_| is_new && unseen > 0.0)
        {
            let used = entry.price * (1.0 - self.fading(unseen));
            let beyond = if shows == Some(Standing::Guaranteed) { 0.0 } else { used };
            self.change(*team, now, |account| {
                account.all.mean += used;
                account.beyond_guarantee.mean += beyond;
            });
        }
    }

    pub fn amend(&mut self, pod: PodId, now: Time, change: impl FnOnce(&mut Holding)) {
        if let Some(Charge { mut holding, entry, .. }) = self.charges.get(&pod).cloned() {
            change(&mut holding);
            self.hold(pod, holding, entry.standing, now);
        }
    }

    pub fn unbook(&mut self, pod: PodId, now: Time) {
        if self.holding(pod).is_some_and(|holding| !holding.is_running) {
            self.release(pod, now);
        }
    }

    pub fn release(&mut self, pod: PodId, now: Time) {
        let Some(Charge { team, entry, .. }) = self.take(pod, now) else { return };
        let frees_a_shared_model = entry.standing == Some(Standing::Guaranteed)
            && self.shared_part(team, &entry.amounts).iter().any(|&amount| amount > 0.0);
        let borrowing = self.accounts.iter().filter(|(_, account)| account.borrowed_pods > 0);
        if frees_a_shared_model {
            self.unsettled.extend(borrowing.map(|(&id, _)| id));
        } else if self.accounts.get(&team).is_some_and(|account| account.borrowed_pods > 0) {
            self.unsettled.insert(team);
        }
    }

    fn hold(&mut self, pod: PodId, holding: Holding, standing: Option<Standing>, now: Time) {
        self.release(pod, now);
        let (team, model) = (self.team_of(holding.namespace), holding.model.as_deref());
        let amounts = self.entitlements.tally(&holding.requests, model);
        let standing =
            standing.filter(|_| self.entitlements.names_team(team)).unwrap_or(Standing::Borrowed);
        let standing = self.entitlements.is_lent(&amounts).then_some(standing);
        let price = self.pricing.on(model).price_of(&holding.requests);
        self.unsettled.extend(standing.map(|_| team));
        let entry = Entry { rank: holding.rank, price, amounts, standing };
        self.put(pod, Charge { holding, team, entry }, now);
    }

    pub(super) fn put(&mut self, pod: PodId, charge: Charge, now: Time) {
        self.count(pod, &charge, 1.0, now);
        self.charges.insert(pod, charge);
    }

    pub(super) fn take(&mut self, pod: PodId, now: Time) -> Option<Charge> {
        self.charges.remove(&pod).inspect(|charge| self.count(pod, charge, -1.0, now))
    }

    fn count(&mut self, pod: PodId, Charge { team, entry, .. }: &Charge, times: f64, now: Time) {
        self.change(*team, now, |account| account.count(pod, entry, times));
        if entry.standing == Some(Standing::Guaranteed) {
            let part = self.shared_part(*team, &entry.amounts);
            add(&mut self.shared, &part, times);
        }
    }

    fn shared_part(&self, team: TeamId, amounts: &Tally) -> Tally {
        let part =
            |(nth, &amount)| if self.entitlements.is_shared_by(team, nth) { amount } else { 0.0 };
        amounts.iter().enumerate().map(part).collect()
    }

    fn open(&mut self, name: &str) -> TeamId {
        let (team, weight, zero) =
            (TeamId::of(name), self.rules.weight_of(name), self.entitlements.zero());
        let account = || TeamAccount {
            name: name.into(),
            weight,
            held: zero.clone(),
            guaranteed: zero,
            ..TeamAccount::default()
        };
        self.accounts.entry(team).or_insert_with(account);
        team
    }

    /// Brings a team's account up to date, and then applies `change` to it.
    fn change(&mut self, team: TeamId, now: Time, change: impl FnOnce(&mut TeamAccount)) {
        let means = self
            .accounts
            .get(&team)
            .map(|it| [it.all, it.beyond_guarantee].map(|usage| self.mean(it, usage, now)));
        if let Some((account, [all, beyond])) = self.accounts.get_mut(&team).zip(means) {
            (account.all.mean, account.beyond_guarantee.mean, account.as_of) = (all, beyond, now);
            change(account);
        }
    }
}
