//! The nodes and their free capacity, after the pods of every scheduler and our own bookings.
//!
//! Each change stamps its node with a rising revision, from which every reader works out for itself
//! what it has yet to see.

use std::hash::Hasher;

use rustc_hash::{FxHashMap, FxHasher};
use smallvec::SmallVec;

use super::{
    column::{Column, Measure, NodeId, NodeSet, Revision},
    device_state::{DeviceState, DeviceTrial, DeviceView, claims_of},
    fitting::Fitting,
    groups::Groups,
    occupant::PodOnNode,
    run::Run,
    scenario::Scenario,
};
use crate::engine::model::{Allocation, ClaimId, Node, PodId, Resources, Taint, Time};

#[derive(Debug, Default)]
pub struct Cluster {
    /// A filter call looks up thousands of names, so they lie in the table and not all over the heap.
    ids: FxHashMap<SmallVec<[u8; 48]>, NodeId>,
    sites: Vec<Site>,
    vacant: Vec<NodeId>,
    column_ids: FxHashMap<Box<str>, usize>,
    columns: Vec<Column>,
    revision: Revision,
    retimings: u64,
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
    /// The fingerprint of each node's devices, or 0 for a node without devices.
    device_fingerprints: Vec<u64>,
    /// For each node, the filter bits of the resource claims that have their devices there.
    claim_bits: Vec<u128>,
    /// Where each resource claim has its devices.
    allocated: FxHashMap<ClaimId, NodeId>,
    /// For each node, the transient run that began first and the one that is due to end last.
    longest_runs: Vec<Option<[Run; 2]>>,
    pub(super) fitting: Fitting,
}

/// A node's name and what is on it. Pods can be seen before their node, and after it is deleted.
#[derive(Debug, Default)]
struct Site {
    name: Box<str>,
    node: Option<Node>,
    redefined: Revision,
    occupants: Vec<PodOnNode>,
    device_state: Option<Box<DeviceState>>,
}

impl Site {
    fn device_view(&self) -> Option<DeviceView<'_>> {
        let (device_state, node) = (self.device_state.as_deref()?, self.node.as_ref()?);
        Some(DeviceView {
            node,
            layout: &node.devices.as_ref()?.layout,
            device_state,
            occupants: &self.occupants,
        })
    }
}

impl Cluster {
    /// One more than the highest id in use.
    pub fn span(&self) -> usize {
        self.sites.len()
    }

    pub fn id(&self, name: &str) -> Option<NodeId> {
        self.ids.get(name.as_bytes()).copied()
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

    pub fn occupants(&self, node: NodeId) -> &[PodOnNode] {
        &self.sites[node].occupants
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

    /// For how many seconds the node should go on having a transient pod.
    pub fn busy_for(&self, node: NodeId, now: Time) -> f64 {
        let runs = self.longest_runs[node].iter().flatten();
        runs.map(|run| run.seconds_left(now)).fold(0.0, f64::max)
    }

    /// A hash that is equal for nodes of the same size and usage, so that one can represent all.
    pub fn fingerprint(&self, node: NodeId) -> u64 {
        self.fingerprints[node]
    }

    pub(super) fn claim_bits(&self, node: NodeId) -> u128 {
        self.claim_bits[node]
    }

    pub(super) fn device_fingerprint(&self, node: NodeId) -> u64 {
        self.device_fingerprints[node]
    }

    /// A view of the node's devices, or `None` if it has none.
    pub(super) fn device_view(&self, node: NodeId) -> Option<DeviceView<'_>> {
        self.sites[node].device_view()
    }

    pub fn has_devices(&self, node: NodeId) -> bool {
        self.device_view(node).is_some()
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

    /// Rises with every revision, and also when only a pod's expected end changes.
    pub fn edits(&self) -> u64 {
        self.revision + self.retimings
    }

    pub fn changed_since(&self, seen: Revision) -> impl Iterator<Item = NodeId> {
        stamped_after(&self.changed, seen, self.revision)
    }

    /// The nodes that may now take a pod which they could not take before.
    pub fn opened_since(&self, seen: Revision) -> impl Iterator<Item = NodeId> {
        stamped_after(&self.opened, seen, self.last_opened)
    }

    /// Whether any node has gained capacity, other than by a change of its reservation.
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
        let of_devices = node.device_resources().map(|(name, _)| name);
        for name in node.allocatable.iter().map(|(name, _)| name).chain(of_devices) {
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
            self.device_fingerprints.push(0);
            self.claim_bits.push(0);
            self.longest_runs.push(None);
            self.reserved.grow(id + 1);
            self.occupied.grow(id + 1);
            self.softly_tainted.grow(id + 1);
            self.columns.iter_mut().for_each(|column| column.resize(id + 1));
        }
        self.sites[id].name = name.into();
        self.ids.insert(name.as_bytes().into(), id);
        id
    }

    /// Puts a pod on a node, or updates it there.
    pub fn occupy(&mut self, node: NodeId, occupant: PodOnNode) {
        let occupants = &mut self.sites[node].occupants;
        match occupants.iter_mut().find(|other| other.pod == occupant.pod) {
            Some(known) if *known == occupant => {}
            Some(known)
                if *known
                    == (PodOnNode {
                        run: known.run,
                        is_bound: known.is_bound,
                        ..occupant.clone()
                    }) =>
            {
                *known = occupant;
                self.retimings += 1;
                let before = (self.device_fingerprints[node], self.claim_bits[node]);
                self.recount(node);
                if (self.device_fingerprints[node], self.claim_bits[node]) != before {
                    self.open(node);
                }
            }
            Some(known) => {
                self.groups.join(&occupant);
                self.groups.leave(&std::mem::replace(known, occupant));
                self.recount(node);
                self.open(node);
            }
            None => {
                self.groups.join(&occupant);
                occupants.push(occupant.clone());
                self.count(node, &occupant);
                self.count_devices(node);
                self.touch(node);
            }
        }
    }

    pub fn leave(&mut self, node: NodeId, pod: PodId) -> Option<PodOnNode> {
        let occupants = &mut self.sites[node].occupants;
        let occupant = occupants.remove(occupants.iter().position(|occupant| occupant.pod == pod)?);
        self.groups.leave(&occupant);
        if let Some(device_state) =
            self.sites[node].device_state.as_mut().filter(|_| occupant.is_bound)
        {
            device_state.note_end(pod);
        }
        self.recount(node);
        self.open(node);
        self.vacate_if_unused(node);
        Some(occupant)
    }

    /// Sets a resource claim's allocation, which is `None` if it has no devices on any one node.
    /// Returns the node that the claim has left, if any.
    pub fn set_allocation(
        &mut self,
        claim: ClaimId,
        allocation: Option<Allocation>,
    ) -> Option<NodeId> {
        let node = allocation.as_ref().map(|allocation| self.site(&allocation.node));
        let left = self.allocated.remove(&claim).filter(|&before| Some(before) != node);
        self.allocated.extend(node.map(|node| (claim, node)));
        for (node, allocation) in
            [left.zip(Some(None)), node.zip(Some(allocation))].into_iter().flatten()
        {
            self.sites[node].device_state.get_or_insert_default().set_allocation(claim, allocation);
            self.count_devices(node);
            self.open(node);
            self.vacate_if_unused(node);
        }
        left
    }

    /// Whether the pod would get devices that another claim has too, `on` a node or where its claims
    /// are. That happens when kube-scheduler takes an allocation for failed that has been stored.
    pub fn is_allocated_twice(&self, pod: PodId, requests: &Resources, on: Option<NodeId>) -> bool {
        let nodes = claims_of(requests).filter_map(|claim| self.allocated.get(&claim).copied());
        let mut views = nodes.chain(on).filter_map(|node| self.device_view(node));
        views.any(|it| it.is_allocated_twice(Some(pod), requests))
    }

    /// Whether the pod needs devices of the node for which no allocation has shown yet.
    pub fn awaits_allocation(&self, node: NodeId, pod: PodId, requests: &Resources) -> bool {
        self.device_view(node).is_some_and(|it| it.awaits_allocation(pod, requests))
    }

    /// Whether devices on the node are still allocated for pods that have ended.
    pub fn has_lingering_devices(&self, node: NodeId) -> bool {
        self.sites[node]
            .device_state
            .as_ref()
            .is_some_and(|device_state| device_state.has_departed_users())
    }

    /// The nodes that the calendar has reserved.
    pub fn reserved(&self) -> &NodeSet {
        &self.reserved
    }

    /// Says that the node's reservation has begun, changed or ended, so that other jobs may fit there.
    pub fn set_reserved(&mut self, node: NodeId, is_reserved: bool) {
        self.reserved.set(node, is_reserved);
        self.reopen(node);
    }

    fn redefine(&mut self, id: NodeId, node: Option<Node>) {
        let mut taints = node.iter().flat_map(|node| &node.taints);
        self.softly_tainted.set(id, taints.any(Taint::is_soft));
        let site = &mut self.sites[id];
        let [before, after] = [&site.node, &node].map(|it| it.as_ref()?.devices.as_ref());
        if before != after {
            site.device_state.get_or_insert_default().forget_layout();
        }
        site.node = node;
        self.recount(id);
        self.open(id);
        self.sites[id].redefined = self.revision;
        self.last_redefined = self.revision;
    }

    fn vacate_if_unused(&mut self, id: NodeId) {
        let site = &self.sites[id];
        let is_used =
            !site.occupants.is_empty() || site.device_state.iter().any(|it| it.has_allocations());
        if site.node.is_none() && !is_used && self.ids.remove(site.name.as_bytes()).is_some() {
            self.sites[id].device_state = None;
            self.vacant.push(id);
        }
    }

    fn count(&mut self, node: NodeId, occupant: &PodOnNode) {
        for (name, amount) in occupant.requests.plain() {
            let Some(&column) = self.column_ids.get(name) else { continue };
            let column = &mut self.columns[column];
            column.used[node] = column.used[node].saturating_add(amount);
            if occupant.transient {
                column.transient[node] = column.transient[node].saturating_add(amount);
            }
        }
        if occupant.transient {
            let [oldest, last] = self.longest_runs[node].get_or_insert([occupant.run; 2]);
            if occupant.run.started < oldest.started {
                *oldest = occupant.run;
            }
            if occupant.run.due() > last.due() {
                *last = occupant.run;
            }
            self.occupied.insert(node);
        }
    }

    /// Recomputes the node's usage. Sums saturate, so they cannot be undone by subtracting.
    fn recount(&mut self, node: NodeId) {
        let allocatable = self.sites[node].node.as_ref().map(|node| &node.allocatable);
        for (name, &column) in &self.column_ids {
            self.columns[column].reset(node, allocatable.map_or(0, |it| it.get(name)));
        }
        self.occupied.remove(node);
        self.longest_runs[node] = None;
        let occupants = std::mem::take(&mut self.sites[node].occupants);
        for occupant in &occupants {
            self.count(node, occupant);
        }
        self.sites[node].occupants = occupants;
        self.count_devices(node);
    }

    /// Overwrites the columns of the resources that the node's devices serve.
    fn count_devices(&mut self, id: NodeId) {
        (self.device_fingerprints[id], self.claim_bits[id]) = (0, 0);
        let Site { node: Some(node), device_state: Some(device_state), occupants, .. } =
            &mut self.sites[id]
        else {
            return;
        };
        let Some(devices) = &node.devices else { return };
        device_state.recount(node, devices, occupants);
        self.claim_bits[id] = device_state.claim_bits();
        let view = DeviceView { node, layout: &devices.layout, device_state, occupants };
        let [free, attainable, all] = [Measure::Free, Measure::Attainable, Measure::Capacity]
            .map(|measure| view.trial(Scenario::As(measure)));
        for (name, _) in node.device_resources() {
            let spare = |trial: &Option<DeviceTrial>| {
                trial.as_ref().map(|it| it.spare(name)).unwrap_or_default()
            };
            let column = &mut self.columns[self.column_ids[name]];
            column.sum_up_devices(id, spare(&all).whole, spare(&attainable).whole, spare(&free));
        }
        self.device_fingerprints[id] =
            view.fingerprint([free.as_ref(), attainable.as_ref()], devices);
    }

    fn touch(&mut self, node: NodeId) {
        self.revision += 1;
        self.changed[node] = self.revision;
        let mut hasher = FxHasher::default();
        hasher.write_u8(self.occupied[node].into());
        hasher.write_u8(self.reserved[node].into());
        hasher.write_u64(self.device_fingerprints[node]);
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

    /// Says that jobs which were kept off the node may now fit there.
    pub fn reopen(&mut self, node: NodeId) {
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
