//! Fair-share accounting: each team's usage of a pool.
//!
//! A team's usage is a mean over time of the priced requests that it holds, in which the past
//! decays by the policy's half-life. A team that has always held 8 GPUs has a usage of 8.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::engine::model::{
    FairShare, Labels, PodId, Pricing, Profile, Resources, TeamId, Time, WeightedUsage,
};

/// Usage below this counts as zero.
const NEGLIGIBLE: f64 = 1e-9;

#[derive(Debug)]
pub struct Teams {
    rules: FairShare,
    pricing: Pricing,
    /// The team of each namespace, keyed by the namespace's digest.
    by_namespace: FxHashMap<u64, TeamId>,
    accounts: FxHashMap<TeamId, TeamAccount>,
    charges: FxHashMap<PodId, Charge>,
    /// The time up to which an earlier process has counted all usage.
    recalled_until: Time,
}

#[derive(Debug, Clone, Default)]
pub struct TeamAccount {
    pub name: String,
    pub weight: f64,
    /// The priced requests of the team's pods that are running or booked.
    pub held: f64,
    pods: usize,
    used: f64,
    as_of: Time,
}

#[derive(Debug, Clone, Copy)]
struct Charge {
    namespace: u64,
    team: TeamId,
    price: f64,
    is_running: bool,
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

    pub fn level(&self, account: &TeamAccount, ahead: f64, now: Time) -> f64 {
        let ahead = ahead.clamp(1.0, self.rules.half_life.as_secs_f64().max(1.0));
        account.use_after(self.fading(now.seconds_since(account.as_of) + ahead)) / account.weight
    }

    pub fn use_of(&self, account: &TeamAccount, now: Time) -> f64 {
        let used = account.use_after(self.fading(now.seconds_since(account.as_of)));
        if used < NEGLIGIBLE { 0.0 } else { used }
    }

    pub fn team_of(&self, namespace: u64) -> TeamId {
        self.by_namespace.get(&namespace).copied().unwrap_or_default()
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
        let Some(mut carried) = earlier else {
            let (by_namespace, accounts, charges, recalled_until) = Default::default();
            return Self { rules, pricing, by_namespace, accounts, charges, recalled_until };
        };
        for team in carried.accounts.keys().copied().collect::<Vec<_>>() {
            carried.change(team, now, |account| account.weight = rules.weight_of(&account.name));
        }
        Self { rules, pricing, ..carried }
    }

    /// Puts a namespace in the team that its labels name. Its past usage stays with its old team.
    pub fn enrol(&mut self, namespace: &str, labels: &Labels, now: Time) {
        let team = self.open(self.rules.team_of(namespace, labels));
        let namespace = Profile::namespace_id(namespace);
        if self.by_namespace.insert(namespace, team).is_none_or(|before| before == team) {
            return;
        }
        let moved = self.charges.iter().filter(|(_, it)| it.namespace == namespace);
        for (pod, charge) in moved.map(|(&pod, &it)| (pod, it)).collect::<Vec<_>>() {
            self.hold(pod, Charge { team, ..charge }, now);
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
        let is_spent = |it: &TeamAccount| it.pods == 0 && self.use_of(it, now) == 0.0;
        let spent = self.accounts().filter(|(_, it)| is_spent(it)).map(|(id, _)| id);
        let mut spent: FxHashSet<TeamId> = spent.collect();
        for team in self.by_namespace.values() {
            spent.remove(team);
        }
        self.accounts.retain(|id, _| !spent.contains(id));
    }

    /// Restores the usage that an earlier process had counted.
    pub fn recall(&mut self, uses: &[(&str, f64)], as_of: Time, now: Time) {
        self.recalled_until = as_of.min(now);
        let fading = self.fading(now.seconds_since(as_of));
        for &(name, used) in uses {
            let team = self.open(name);
            self.change(team, now, |account| account.used = used * fading);
        }
    }

    pub fn book(&mut self, pod: PodId, namespace: u64, requests: &Resources, now: Time) {
        if !self.is_running(pod) {
            self.hold(pod, self.charge(namespace, requests, false), now);
        }
    }

    pub fn unbook(&mut self, pod: PodId, now: Time) {
        if !self.is_running(pod) {
            self.release(pod, now);
        }
    }

    /// Charges a running pod to its team. A run that began before we saw it counts from `started`.
    pub fn run(
        &mut self,
        pod: PodId,
        namespace: u64,
        requests: &Resources,
        started: Time,
        now: Time,
    ) {
        let charge = self.charge(namespace, requests, true);
        if !self.charges.contains_key(&pod) {
            let unseen = now.seconds_since(started.max(self.recalled_until));
            let used = charge.price * (1.0 - self.fading(unseen));
            self.change(charge.team, now, |account| account.used += used);
        }
        self.hold(pod, charge, now);
    }

    pub fn release(&mut self, pod: PodId, now: Time) {
        let Some(Charge { team, price, .. }) = self.charges.remove(&pod) else { return };
        self.change(team, now, |account| {
            account.pods -= 1;
            // Rounding errors would otherwise pile up for ever.
            account.held = if account.pods == 0 { 0.0 } else { (account.held - price).max(0.0) };
        });
    }

    fn is_running(&self, pod: PodId) -> bool {
        self.charges.get(&pod).is_some_and(|charge| charge.is_running)
    }

    fn charge(&self, namespace: u64, requests: &Resources, is_running: bool) -> Charge {
        let (team, price) = (self.team_of(namespace), self.pricing.price_of(requests));
        Charge { namespace, team, price, is_running }
    }

    fn hold(&mut self, pod: PodId, charge: Charge, now: Time) {
        self.release(pod, now);
        self.charges.insert(pod, charge);
        self.change(charge.team, now, |account| {
            account.pods += 1;
            account.held += charge.price;
        });
    }

    fn open(&mut self, name: &str) -> TeamId {
        let (team, weight) = (TeamId::of(name), self.rules.weight_of(name));
        let account = || TeamAccount { name: name.into(), weight, ..TeamAccount::default() };
        self.accounts.entry(team).or_insert_with(account);
        team
    }

    /// Brings a team's account up to date, and then applies `change` to it.
    fn change(&mut self, team: TeamId, now: Time, change: impl FnOnce(&mut TeamAccount)) {
        let used = self.accounts.get(&team).map(|account| self.use_of(account, now));
        if let Some((account, used)) = self.accounts.get_mut(&team).zip(used) {
            (account.used, account.as_of) = (used, now);
            change(account);
        }
    }
}

impl TeamAccount {
    fn use_after(&self, fading: f64) -> f64 {
        self.used * fading + self.held * (1.0 - fading)
    }
}
