//! Who holds which accelerators now, and how many there are.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::engine::{
    cluster::NodeSet,
    model::{Accelerator, Account, PodId, Reading, Spell, Standing, Stock, Time},
    pool::PoolId,
    view::{PoolView, View},
};

/// The runs that have ended since the accounts were last brought up to date.
#[derive(Debug, Default)]
pub struct Meter {
    pub until: Time,
    /// The first word on a pod's end counts, which is its own where it shows one.
    pub ended: FxHashMap<PodId, (Time, Vec<Spell>)>,
}

/// A namespace's devices of one resource and model, with whether they are guaranteed and since when.
type Holder<'a> = (PoolId, &'a str, &'a str, Option<&'a str>, bool, Time);

/// The runs that go on, but for those that `is_counted`. Like ones that began before `since` are
/// summed, so that a large pool makes a short list.
pub fn read(since: Time, is_counted: impl Fn(PodId) -> bool, view: View) -> Reading {
    let mut held: FxHashMap<Holder, f64> = FxHashMap::default();
    let mut stocks: BTreeMap<(&str, Option<&str>), Stock> = BTreeMap::new();
    let mut seen = NodeSet::with_capacity(view.cluster.span());
    for pool in view.in_each_pool() {
        let pricing = &pool.policy.pricing;
        let columns = view.cluster.columns().filter(|(name, _)| pricing.is_accelerator(name));
        let columns: Vec<_> = columns.collect();
        for node in pool.scope.nodes.ones().filter(|&node| !seen.put(node)) {
            let model = pool.model_of(node);
            for (name, column) in columns.iter().filter(|(_, it)| it.capacity[node] > 0) {
                let stock = stocks.entry((name, model)).or_default();
                stock.all += column.capacity[node] as f64;
                stock.reserved +=
                    if pool.is_set_aside(node) { column.free(node) as f64 } else { 0.0 };
            }
            for pod in
                view.cluster.occupants(node).iter().filter(|it| it.is_bound && !is_counted(it.pod))
            {
                let run = view.running.covered(pod.pod).and_then(|run| {
                    Some((run, view.in_each_pool().find(|it| it.policy.name == run.policy.name)?))
                });
                for (name, devices) in pricing.accelerators(&pod.requests) {
                    let Some((run, own)) = run else {
                        stocks.entry((name, model)).or_default().others += devices;
                        continue;
                    };
                    let is_guaranteed = own.standing(pod.pod) == Some(Standing::Guaranteed);
                    let start = run.record.started.max(since);
                    *held
                        .entry((own.id, &run.pod.namespace, name, model, is_guaranteed, start))
                        .or_default() += devices;
                }
            }
        }
    }
    let spells =
        held.into_iter().map(|((pool, namespace, name, model, is_guaranteed, start), devices)| {
            let account = account(namespace, name, model, &view.in_pool(pool));
            Spell { account, devices, start, end: Time::MAX, is_guaranteed, lost_from: None }
        });
    let stocks = stocks.into_iter().map(|((name, model), stock)| (accelerator(name, model), stock));
    Reading { spells: spells.collect(), stocks: stocks.collect() }
}

pub fn account(namespace: &str, resource: &str, model: Option<&str>, view: &PoolView) -> Account {
    let labels = view.namespaces.get(namespace);
    let team = view.policy.team_of(namespace, labels).into();
    Account { team, namespace: namespace.into(), accelerator: accelerator(resource, model) }
}

fn accelerator(resource: &str, model: Option<&str>) -> Accelerator {
    Accelerator { resource: resource.into(), model: model.unwrap_or_default().into() }
}
