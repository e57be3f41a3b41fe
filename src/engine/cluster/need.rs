//! Whether a pod's requests fit on a node, as it is or as it would be.

use std::{cell::RefCell, sync::Arc};

use rustc_hash::FxHashMap;

use super::{
    column::{Column, Measure, NodeId, NodeSet},
    device_state::{DeviceTrial, claim_bits, claims_of, uses_devices},
    nodes::Cluster,
    scenario::Scenario,
};
use crate::engine::model::Resources;

/// The most pods counted on a node's devices, since shares of zero size would fit without end.
const MOST_PODS: usize = 256;
/// The shortfall that is reported where there are enough devices, but not the right ones.
const LEAST_LACK: f64 = 1e-3;

/// Further pods to count on a node, as pairs of requests and a number of pods.
pub type Beside<'a> = &'a [(&'a Resources, u64)];

/// A pod's requests, looked up in the columns, for a scan over many nodes.
#[derive(Debug)]
pub struct Need<'a> {
    cluster: &'a Cluster,
    requests: &'a Resources,
    terms: Vec<Term<'a>>,
    may_use_devices: bool,
    claim_bits: u128,
    /// A cache of [`Self::served`], keyed by device fingerprint, measure and number of pods.
    answers: RefCell<FxHashMap<(u64, Measure, usize), usize>>,
}

#[derive(Debug)]
struct Term<'a> {
    column: &'a Column,
    amount: u64,
    /// The part of `amount` that does not come from a resource claim.
    plain: u64,
}

impl Need<'_> {
    pub fn fits(&self, node: NodeId) -> bool {
        self.fits_in(Measure::Free, node)
    }

    /// All the nodes on which it fits.
    pub fn fitting(&self) -> Arc<NodeSet> {
        let cluster = self.cluster;
        cluster.fitting.of(self.requests, cluster.revision(), |seen, nodes| {
            nodes.grow(cluster.span());
            cluster.changed_since(seen).for_each(|node| nodes.set(node, self.fits(node)));
        })
    }

    #[inline]
    pub fn fits_in(&self, measure: Measure, node: NodeId) -> bool {
        let has =
            |it: &Term| it.plain <= it.column.room(measure, node) || it.column.counts_devices(node);
        self.terms.iter().all(has) && (!self.may_use_devices || self.served(1, measure, node) > 0)
    }

    /// How many such pods would fit on the node.
    pub fn places(&self, measure: Measure, node: NodeId) -> usize {
        let places = self.listed(node).map(|it| it.column.room(measure, node) / it.plain);
        let most = places.min().and_then(|it| it.try_into().ok()).unwrap_or(usize::MAX);
        if self.may_use_devices { self.served(most, measure, node) } else { most }
    }

    /// Whether the pod would fit if every pod that is expected to end did.
    pub fn is_attainable(&self, node: NodeId) -> bool {
        self.fits_in(Measure::Attainable, node)
    }

    pub fn is_within_capacity(&self, node: NodeId) -> bool {
        self.fits_in(Measure::Capacity, node)
    }

    /// Whether the node has, as far as we can tell, none of something that the pod asks for.
    pub fn is_foreign_to(&self, node: NodeId) -> bool {
        self.terms.iter().any(|it| it.plain > 0 && it.column.capacity[node] == 0)
            || (self.may_use_devices && self.served(1, Measure::Capacity, node) == 0)
    }

    /// The share of the node left free in each resource asked for, summed. Best fit minimises it.
    pub fn leftover(&self, node: NodeId) -> f64 {
        let share = |&Term { column, amount, .. }: &Term| {
            let left = if column.counts_devices(node) {
                column.spare(node).exact() - amount as f64
            } else {
                column.free(node).saturating_sub(amount) as f64
            };
            left / column.capacity[node].max(1) as f64
        };
        self.terms.iter().map(share).sum()
    }

    /// The share of each request that is missing, summed.
    pub fn shortfall(&self, node: NodeId) -> f64 {
        let share =
            |it: &Term| it.plain.saturating_sub(it.column.free(node)) as f64 / it.plain as f64;
        self.listed(node).map(share).sum::<f64>()
            + self.cluster.lack_of_devices(node, self.requests, 1, Scenario::NOW)
    }

    fn listed(&self, node: NodeId) -> impl Iterator<Item = &Term<'_>> {
        self.terms.iter().filter(move |it| it.plain > 0 && !it.column.counts_devices(node))
    }

    /// How many such pods, up to `pods`, the node's devices would serve.
    fn served(&self, pods: usize, measure: Measure, node: NodeId) -> usize {
        let find =
            || self.cluster.device_places(node, self.requests, Scenario::As(measure), &[], pods);
        // A fingerprint does not tell which claims have their devices.
        if self.claim_bits & self.cluster.claim_bits(node) != 0
            && self.cluster.device_view(node).is_some_and(|it| it.has_a_claim_of(self.requests))
        {
            return find();
        }
        let key = (self.cluster.device_fingerprint(node), measure, pods);
        *self.answers.borrow_mut().entry(key).or_insert_with(find)
    }
}

impl Cluster {
    /// Prepares requests for a scan. Returns `None` if no node has ever had one of the resources.
    pub fn need<'a>(&'a self, requests: &'a Resources) -> Option<Need<'a>> {
        let term = |(name, amount): (&str, u64)| {
            Some(Term { column: self.column(name)?, amount, plain: requests.plain_amount(name) })
        };
        let terms: Vec<Term> = requests.iter().map(term).collect::<Option<_>>()?;
        let may_use_devices = !requests.devices().is_empty()
            || terms.iter().any(|it| it.column.ever_counts_devices());
        let (claim_bits, answers) = (claim_bits(claims_of(requests)), RefCell::default());
        Some(Need { cluster: self, requests, terms, may_use_devices, claim_bits, answers })
    }

    /// Whether one pod with these requests would fit, after those `beside` it.
    pub fn takes(
        &self,
        node: NodeId,
        requests: &Resources,
        scenario: Scenario,
        beside: Beside,
    ) -> bool {
        self.listed_places(node, requests, scenario, beside) > 0
            && self.device_places(node, requests, scenario, beside, 1) > 0
    }

    /// How many pods with these requests would fit, after those `beside` them.
    pub fn places(
        &self,
        node: NodeId,
        requests: &Resources,
        scenario: Scenario,
        beside: Beside,
    ) -> usize {
        let most = self.listed_places(node, requests, scenario, beside);
        self.device_places(node, requests, scenario, beside, most)
    }

    /// Whether all of these pods would fit, in this order.
    pub fn takes_in_turn(&self, node: NodeId, pods: Beside, scenario: Scenario) -> bool {
        let has_room = |(nth, &(requests, count)): (usize, &(&Resources, u64))| {
            self.places(node, requests, scenario, &pods[..nth]) as u64 >= count
        };
        pods.iter().enumerate().all(has_room)
    }

    /// Whether the node would be overcommitted in a resource that such a pod requests.
    pub fn is_overdrawn(&self, node: NodeId, requests: &Resources, scenario: Scenario) -> bool {
        let is_short = |(name, _, column): (&str, u64, Option<&Column>)| {
            let freed = self.freed(node, name, scenario);
            column.is_none_or(|it| it.used[node].saturating_sub(freed) > it.capacity[node])
        };
        self.listed(node, requests).any(is_short)
            || (self.uses_devices(node, requests) && self.trial(node, scenario).is_none())
    }

    /// The node's devices after such a pod has started, or `None` if it would get no devices.
    pub fn devices_after(&self, node: NodeId, requests: &Resources) -> Option<DeviceTrial<'_>> {
        self.uses_devices(node, requests).then_some(())?;
        let mut trial = self.trial(node, Scenario::NOW)?;
        trial.take(requests).map(|_| trial)
    }

    /// The requests that are plain amounts on this node, not devices, each with its column.
    pub(super) fn listed<'a>(
        &'a self,
        node: NodeId,
        requests: &'a Resources,
    ) -> impl Iterator<Item = (&'a str, u64, Option<&'a Column>)> {
        let plain = requests.plain().map(|(name, amount)| (name, amount, self.column(name)));
        plain.filter(move |it| !it.2.is_some_and(|column| column.counts_devices(node)))
    }

    /// How far the node's devices fall short of serving this many such pods, from 0 to 1.
    pub(super) fn lack_of_devices(
        &self,
        node: NodeId,
        requests: &Resources,
        pods: u64,
        scenario: Scenario,
    ) -> f64 {
        if self.device_places(node, requests, scenario, &[], pods as usize) == pods as usize {
            return 0.0;
        }
        let Some((trial, site)) = self.trial(node, scenario).zip(self.node(node)) else {
            return 1.0;
        };
        let lack =
            |(name, _)| 1.0 - trial.spare(name).exact() / (requests.exact(name) * pods as f64);
        site.device_resources()
            .filter(|it| requests.get(it.0) > 0)
            .map(lack)
            .fold(LEAST_LACK, f64::max)
    }

    pub(super) fn uses_devices(&self, node: NodeId, requests: &Resources) -> bool {
        self.node(node).map_or(!requests.devices().is_empty(), |it| uses_devices(it, requests))
    }

    pub(super) fn trial(&self, node: NodeId, scenario: Scenario) -> Option<DeviceTrial<'_>> {
        self.device_view(node)?.trial(scenario)
    }

    pub(super) fn listed_places(
        &self,
        node: NodeId,
        requests: &Resources,
        scenario: Scenario,
        beside: Beside,
    ) -> usize {
        let places = self.listed(node, requests).map(|(name, amount, column)| {
            let room = column.map_or(0, |column| match scenario {
                Scenario::As(measure) => column.room(measure, node),
                _ => column.free_without(node, self.freed(node, name, scenario)),
            });
            let taken =
                beside.iter().map(|(it, count)| it.plain_amount(name).saturating_mul(*count));
            taken.fold(room, u64::saturating_sub) / amount
        });
        places.min().map_or(usize::MAX, |places| places.try_into().unwrap_or(usize::MAX))
    }

    fn device_places(
        &self,
        node: NodeId,
        requests: &Resources,
        scenario: Scenario,
        beside: Beside,
        most: usize,
    ) -> usize {
        if most == 0 || !self.uses_devices(node, requests) {
            return most;
        }
        let is_barred = !matches!(scenario, Scenario::As(Measure::Capacity))
            && self.device_view(node).is_some_and(|it| it.is_allocated_twice(None, requests));
        let Some(mut trial) = self.trial(node, scenario).filter(|_| !is_barred) else { return 0 };
        let mut take = |requests: &Resources| trial.take(requests).is_some();
        if !beside.iter().all(|&(other, count)| (0..count).all(|_| take(other))) {
            return 0;
        }
        (0..most.min(MOST_PODS)).take_while(|_| take(requests)).count()
    }

    fn freed(&self, node: NodeId, resource: &str, scenario: Scenario) -> u64 {
        let (Scenario::Lifting(pods) | Scenario::After(pods)) = scenario else { return 0 };
        let occupants =
            pods.iter().filter_map(|&pod| self.occupants(node).iter().find(|it| it.pod == pod));
        occupants.map(|it| it.requests.plain_amount(resource)).fold(0, u64::saturating_add)
    }
}
