//! The room on each node, after the pods of every scheduler and our own bookings.
//!
//! Amounts are kept in one column for each resource, so that a scan over all nodes reads only the
//! few that a pod asks for. Each change stamps its node with a rising revision, from which every
//! reader works out for itself what it has yet to see.

use std::{hash::Hasher, sync::Arc};

use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHasher};

use super::{
    claim::{Claim, Entrant},
    groups::Groups,
    run::Run,
};
use crate::engine::model::{GroupId, Node, PodId, Resources, Taint, Time};

/// An index into the columns. It is reused once a node and all its pods are gone.
pub type NodeId = usize;
pub type NodeSet = FixedBitSet;
pub type Revision = u64;
/// Which room counts: [`Column::free`], for one.
pub type Measure = fn(&Column, NodeId) -> u64;

#[derive(Debug, Default)]
pub struct Cluster {
    ids: FxHashMap<Box<str>, NodeId>,
    sites: Vec<Site>,
    vacant: Vec<NodeId>,
    column_ids: FxHashMap<Box<str>, usize>,
    columns: Vec<Column>,
    revision: Revision,
    changed: Vec<Revision>,
    opened: Vec<Revision>,
    last_opened: Revision,
    last_freed: Revision,
    last_redefined: Revision,
    reserved: NodeSet,
    occupied: NodeSet,
    softly_tainted: NodeSet,
    groups: Groups,
    fingerprints: Vec<u64>,
    /// By node, the transient run that began first and the one that is due last.
    longest_runs: Vec<Option<[Run; 2]>>,
}

/// One resource, by node.
#[derive(Debug, Clone, Default)]
pub struct Column {
    pub capacity: Vec<u64>,
    pub used: Vec<u64>,
    /// The part of `used` that is expected to end.
    pub transient: Vec<u64>,
}

impl Column {
    pub fn empty(nodes: usize) -> Self {
        let mut column = Self::default();
        column.resize(nodes);
        column
    }

    pub fn capacity(&self, node: NodeId) -> u64 {
        self.capacity[node]
    }

    pub fn free(&self, node: NodeId) -> u64 {
        self.capacity[node].saturating_sub(self.used[node])
    }

    /// The room that would be free if so much less were used.
    pub fn free_without(&self, node: NodeId, amount: u64) -> u64 {
        self.capacity[node].saturating_sub(self.used[node].saturating_sub(amount))
    }

    /// The room that would be free if every transient pod ended.
    pub fn attainable(&self, node: NodeId) -> u64 {
        self.capacity[node].saturating_sub(self.used[node] - self.transient[node])
    }

    fn resize(&mut self, nodes: usize) {
        for amounts in [&mut self.capacity, &mut self.used, &mut self.transient] {
            amounts.resize(nodes, 0);
        }
    }
}

/// A node's name and what is on it. Pods can be seen before their node, and after it is deleted.
#[derive(Debug, Default)]
struct Site {
    name: Box<str>,
    node: Option<Node>,
    redefined: Revision,
    tenants: Vec<Tenant>,
    claim: Option<Claim>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Tenant {
    pub pod: PodId,
    pub requests: Arc<Resources>,
    pub groups: Box<[GroupId]>,
    /// Whether a policy covers it. Other pods, daemons above all, are expected to stay.
    pub transient: bool,
    pub run: Run,
}

/// A pod's requests, looked up in the columns.
#[derive(Debug)]
pub struct Need<'a>(Vec<(&'a Column, u64)>);

impl Need<'_> {
    pub fn fits(&self, node: NodeId) -> bool {
        self.0.iter().all(|(column, amount)| *amount <= column.free(node))
    }

    pub fn fits_in(&self, room: Measure, node: NodeId) -> bool {
        self.0.iter().all(|(column, amount)| *amount <= room(column, node))
    }

    /// Whether the pod would fit if every pod that is expected to end did.
    pub fn is_attainable(&self, node: NodeId) -> bool {
        self.fits_in(Column::attainable, node)
    }

    pub fn is_within_capacity(&self, node: NodeId) -> bool {
        self.fits_in(Column::capacity, node)
    }

    /// The share of the node left free in each resource asked for, summed. Best fit minimises it.
    pub fn leftover(&self, node: NodeId) -> f64 {
        let share = |&(column, amount): &(&Column, u64)| {
            column.free(node).saturating_sub(amount) as f64 / column.capacity[node].max(1) as f64
        };
        self.0.iter().map(share).sum()
    }

    /// The share of each request that is missing, summed.
    pub fn shortfall(&self, node: NodeId) -> f64 {
        let share = |&(column, amount): &(&Column, u64)| {
            amount.saturating_sub(column.free(node)) as f64 / amount as f64
        };
        self.0.iter().map(share).sum()
    }
}

impl Cluster {
    /// One more than the highest id in use.
    pub fn span(&self) -> usize {
        self.sites.len()
    }

    pub fn id(&self, name: &str) -> Option<NodeId> {
        self.ids.get(name).copied()
    }

    pub fn name(&self, node: NodeId) -> &str {
        &self.sites[node].name
    }

    pub fn node(&self, node: NodeId) -> Option<&Node> {
        self.sites[node].node.as_ref()
    }

    pub fn label(&self, node: NodeId, label: &str) -> Option<&str> {
        self.node(node)?.labels.get(label).map(String::as_str)
    }

    pub fn tenants(&self, node: NodeId) -> &[Tenant] {
        &self.sites[node].tenants
    }

    pub fn nodes(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        self.sites.iter().enumerate().filter_map(|(id, site)| Some((id, site.node.as_ref()?)))
    }

    pub fn column(&self, resource: &str) -> Option<&Column> {
        self.column_ids.get(resource).map(|&id| &self.columns[id])
    }

    pub fn columns(&self) -> impl Iterator<Item = (&str, &Column)> {
        self.column_ids.iter().map(|(name, &id)| (&**name, &self.columns[id]))
    }

    /// `None` if no node has ever had one of the resources.
    pub fn need(&self, requests: &Resources) -> Option<Need<'_>> {
        let amounts = requests.iter().map(|(name, amount)| Some((self.column(name)?, amount)));
        amounts.collect::<Option<_>>().map(Need)
    }

    /// For how many seconds the node should go on having a transient pod.
    pub fn busy_for(&self, node: NodeId, now: Time) -> f64 {
        let runs = self.longest_runs[node].iter().flatten();
        runs.map(|run| run.seconds_left(now)).fold(0.0, f64::max)
    }

    /// Equal for nodes of the same size that are equally full, so that one can stand for all.
    pub fn fingerprint(&self, node: NodeId) -> u64 {
        self.fingerprints[node]
    }

    /// The nodes with a transient pod on them.
    pub fn occupied(&self) -> &NodeSet {
        &self.occupied
    }

    /// The nodes with a `PreferNoSchedule` taint.
    pub fn softly_tainted(&self) -> &NodeSet {
        &self.softly_tainted
    }

    pub fn groups(&self) -> &Groups {
        &self.groups
    }

    pub fn has_changed(&self, node: NodeId, seen: Revision) -> bool {
        self.changed[node] > seen
    }

    pub fn revision(&self) -> Revision {
        self.revision
    }

    pub fn changed_since(&self, seen: Revision) -> impl Iterator<Item = NodeId> {
        stamped_after(&self.changed, seen, self.revision)
    }

    /// The nodes that may now take a pod which they could not take before.
    pub fn opened_since(&self, seen: Revision) -> impl Iterator<Item = NodeId> {
        stamped_after(&self.opened, seen, self.last_opened)
    }

    /// Whether any has opened for another cause than a change of its reservation.
    pub fn has_freed_room_since(&self, seen: Revision) -> bool {
        self.last_freed > seen
    }

    /// The nodes that were added, deleted or edited.
    pub fn redefined_since(&self, seen: Revision) -> impl Iterator<Item = NodeId> {
        let sites = if self.last_redefined > seen { &self.sites[..] } else { &[] };
        sites.iter().enumerate().filter(move |(_, site)| site.redefined > seen).map(|(id, _)| id)
    }

    pub fn set_node(&mut self, node: Node) {
        let id = self.site(&node.name);
        if self.node(id) == Some(&node) {
            return;
        }
        // Columns come from nodes alone, so that pods cannot add them without limit.
        let known = self.columns.len();
        for (name, _) in node.allocatable.iter() {
            if !self.column_ids.contains_key(name) {
                self.column_ids.insert(name.into(), self.columns.len());
                self.columns.push(Column::default());
            }
        }
        if self.columns.len() > known {
            self.columns.iter_mut().for_each(|column| column.resize(self.sites.len()));
            (0..self.sites.len()).for_each(|id| self.recount(id));
        }
        self.redefine(id, Some(node));
    }

    pub fn remove_node(&mut self, name: &str) {
        if let Some(id) = self.id(name) {
            self.redefine(id, None);
            self.vacate_if_unused(id);
        }
    }

    /// The id for a node's name, whether or not the node is known.
    pub fn site(&mut self, name: &str) -> NodeId {
        if let Some(id) = self.id(name) {
            return id;
        }
        let id = self.vacant.pop().unwrap_or(self.sites.len());
        if id == self.sites.len() {
            self.sites.push(Site::default());
            self.changed.push(0);
            self.opened.push(0);
            self.fingerprints.push(0);
            self.longest_runs.push(None);
            self.reserved.grow(id + 1);
            self.occupied.grow(id + 1);
            self.softly_tainted.grow(id + 1);
            self.columns.iter_mut().for_each(|column| column.resize(id + 1));
        }
        self.sites[id].name = name.into();
        self.ids.insert(name.into(), id);
        id
    }

    /// Puts a pod on a node, or updates it there.
    pub fn occupy(&mut self, node: NodeId, tenant: Tenant) {
        let tenants = &mut self.sites[node].tenants;
        match tenants.iter_mut().find(|other| other.pod == tenant.pod) {
            Some(known) if *known == tenant => {}
            Some(known) if *known == (Tenant { run: known.run, ..tenant.clone() }) => {
                known.run = tenant.run;
                self.recount(node);
            }
            Some(known) => {
                self.groups.join(&tenant.groups);
                self.groups.leave(&std::mem::replace(known, tenant).groups);
                self.recount(node);
                self.open(node);
            }
            None => {
                self.groups.join(&tenant.groups);
                tenants.push(tenant.clone());
                self.count(node, &tenant);
                self.touch(node);
            }
        }
    }

    pub fn leave(&mut self, node: NodeId, pod: PodId) -> Option<Tenant> {
        let tenants = &mut self.sites[node].tenants;
        let tenant = tenants.remove(tenants.iter().position(|tenant| tenant.pod == pod)?);
        self.groups.leave(&tenant.groups);
        self.recount(node);
        self.open(node);
        self.vacate_if_unused(node);
        Some(tenant)
    }

    pub fn reserved(&self) -> &NodeSet {
        &self.reserved
    }

    /// Whether the node is not reserved for a job of higher priority.
    pub fn is_open_to(&self, node: NodeId, priority: i32) -> bool {
        !self.reserved[node]
            || self.sites[node].claim.as_ref().is_none_or(|it| it.kind.priority <= priority)
    }

    /// Whether the job may start on the node, as far as reservations go.
    pub fn admits(&self, node: NodeId, entrant: &Entrant) -> bool {
        let is_kept = |claim: &Claim| {
            !claim.yields_to(entrant)
                && (entrant.is_gang || !self.can_spare(node, &entrant.kind.requests, claim))
        };
        !self.reserved[node] || !self.sites[node].claim.as_ref().is_some_and(is_kept)
    }

    /// Whether the claim can be met beside these requests, once the awaited pods have ended.
    fn can_spare(&self, node: NodeId, requests: &Resources, claim: &Claim) -> bool {
        let awaited = || self.tenants(node).iter().filter(|it| claim.awaited.contains(&it.pod));
        requests.iter().all(|(name, amount)| {
            let free = self.column(name).map_or(0, |column| column.free(node));
            let later = awaited().map(|it| it.requests.get(name)).fold(free, u64::saturating_add);
            amount.saturating_add(claim.requests.get(name)) <= later
        })
    }

    pub fn set_claim(&mut self, node: NodeId, claim: Option<Claim>) {
        let kind = |claim: &Claim| (claim.kind.clone(), claim.in_the_way.clone());
        let is_news = claim.as_ref().map(kind) != self.sites[node].claim.as_ref().map(kind);
        self.reserved.set(node, claim.is_some());
        self.sites[node].claim = claim;
        if is_news {
            self.reopen(node);
        }
    }

    fn redefine(&mut self, id: NodeId, node: Option<Node>) {
        for (name, &column) in &self.column_ids {
            self.columns[column].capacity[id] =
                node.as_ref().map_or(0, |it| it.allocatable.get(name));
        }
        let mut taints = node.iter().flat_map(|node| &node.taints);
        self.softly_tainted.set(id, taints.any(Taint::is_soft));
        self.open(id);
        self.sites[id].node = node;
        self.sites[id].redefined = self.revision;
        self.last_redefined = self.revision;
    }

    fn vacate_if_unused(&mut self, id: NodeId) {
        let site = &self.sites[id];
        if site.node.is_none() && site.tenants.is_empty() && self.ids.remove(&site.name).is_some() {
            self.vacant.push(id);
        }
    }

    fn count(&mut self, node: NodeId, tenant: &Tenant) {
        for (name, amount) in tenant.requests.iter() {
            let Some(&column) = self.column_ids.get(name) else { continue };
            let column = &mut self.columns[column];
            column.used[node] = column.used[node].saturating_add(amount);
            if tenant.transient {
                column.transient[node] = column.transient[node].saturating_add(amount);
            }
        }
        if tenant.transient {
            let [oldest, last] = self.longest_runs[node].get_or_insert([tenant.run; 2]);
            if tenant.run.started < oldest.started {
                *oldest = tenant.run;
            }
            if tenant.run.due() > last.due() {
                *last = tenant.run;
            }
            self.occupied.insert(node);
        }
    }

    /// Sums saturate, so they cannot be undone by subtracting.
    fn recount(&mut self, node: NodeId) {
        for column in &mut self.columns {
            (column.used[node], column.transient[node]) = (0, 0);
        }
        self.occupied.remove(node);
        self.longest_runs[node] = None;
        let tenants = std::mem::take(&mut self.sites[node].tenants);
        for tenant in &tenants {
            self.count(node, tenant);
        }
        self.sites[node].tenants = tenants;
    }

    fn touch(&mut self, node: NodeId) {
        self.revision += 1;
        self.changed[node] = self.revision;
        let mut hasher = FxHasher::default();
        hasher.write_u8(self.occupied[node].into());
        hasher.write_u8(self.reserved[node].into());
        for (nth, column) in self.columns.iter().enumerate().filter(|it| it.1.capacity[node] > 0) {
            hasher.write_usize(nth);
            hasher.write_u64(column.capacity[node]);
            hasher.write_u64(column.used[node]);
        }
        self.fingerprints[node] = hasher.finish();
    }

    fn open(&mut self, node: NodeId) {
        self.reopen(node);
        self.last_freed = self.revision;
    }

    fn reopen(&mut self, node: NodeId) {
        self.touch(node);
        self.opened[node] = self.revision;
        self.last_opened = self.revision;
    }
}

fn stamped_after(
    stamps: &[Revision],
    seen: Revision,
    last: Revision,
) -> impl Iterator<Item = NodeId> {
    let stamps = if last > seen { stamps } else { &[] };
    stamps.iter().enumerate().filter(move |&(_, &stamp)| stamp > seen).map(|(id, _)| id)
}
