//! The namespaces' `ResourceQuota`s. They bound the capacity that placeholders keep, since quota
//! admission has not counted pods that do not exist.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::engine::model::{Quota, Resources};

/// A namespace, by its digest, and the name of one of its quotas.
pub type QuotaId = (u64, String);

#[derive(Debug, Default)]
pub struct Quotas(BTreeMap<QuotaId, Quota>);

/// The quota that is left for further pods of one namespace and `PriorityClass`.
#[derive(Debug, Default)]
pub struct Allowance(FxHashMap<String, u64>);

impl Quotas {
    pub fn ids(&self) -> impl Iterator<Item = &QuotaId> {
        self.0.keys()
    }

    /// Stores the quota, or removes it if given `None`.
    pub fn set(&mut self, id: QuotaId, quota: Option<Quota>) {
        match quota {
            Some(quota) => self.0.insert(id, quota),
            None => self.0.remove(&id),
        };
    }

    pub fn allowance(&self, namespace: u64, priority_class: Option<&str>) -> Allowance {
        let own =
            self.0.range((namespace, String::new())..).take_while(|(id, _)| id.0 == namespace);
        let covers =
            |quota: &&Quota| quota.priority_classes.iter().all(|test| test.passes(priority_class));
        let mut allowance = Allowance::default();
        for (resource, &left) in
            own.map(|(_, quota)| quota).filter(covers).flat_map(|quota| &quota.left)
        {
            let least = allowance.0.entry(resource.clone()).or_insert(left);
            *least = left.min(*least);
        }
        allowance
    }
}

impl Allowance {
    pub fn is_unlimited(&self) -> bool {
        self.0.is_empty()
    }

    /// Counts one more pod if it would be admitted, and says whether it would.
    pub fn admit(&mut self, requests: &Resources) -> bool {
        let asked = |resource: &String| {
            let nominals = requests.devices().iter().map(|request| &request.nominal);
            let by_alias = nominals.filter(|it| it.alias.as_ref() == Some(resource));
            by_alias.fold(requests.get(resource), |sum, it| sum.saturating_add(it.devices))
        };
        let is_admitted = self.0.iter().all(|(resource, &left)| asked(resource) <= left);
        for (resource, left) in self.0.iter_mut().filter(|_| is_admitted) {
            *left -= asked(resource);
        }
        is_admitted
    }
}
