//! The device state of one node: which pods and resource claims have which devices.
//!
//! A resource claim's allocation says which devices it has. For a pod that no allocation names, as
//! while capacity is only booked for it, we predict what kube-scheduler will give it.

use std::{borrow::Cow, hash::BuildHasher, sync::Arc};

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::{
    allocator::{Ask, Grant, Grants, Tally},
    column::{Measure, Spare},
    occupant::PodOnNode,
    scenario::Scenario,
};
use crate::engine::model::{
    Allocation, Alternative, Capacities, ClaimId, DeviceId, Devices, Layout, Node, PodId, Resources,
};

#[derive(Debug, Default)]
pub struct DeviceState {
    allocations: Vec<(ClaimId, Allocation)>,
    /// The pods that have ended, and that an allocation still names.
    departed: Vec<PodId>,
    /// The devices predicted for each bound pod. They are empty once an allocation names the pod.
    settled: Vec<(PodId, Grants)>,
    /// The devices in use. This and the fields below derive from those above and the node's pods.
    holds: Vec<HeldDevices>,
    /// The unbound pods for which devices are kept, in order, each with whether any were found.
    expected: Vec<(PodId, bool)>,
    tally: Tally,
    likenesses: Box<[u64]>,
}

#[derive(Debug)]
struct HeldDevices {
    users: SmallVec<[PodId; 1]>,
    claims: SmallVec<[ClaimId; 1]>,
    grants: Grants,
}

/// A read-only view of a node that has devices, with their state and the node's pods.
#[derive(Debug, Clone, Copy)]
pub struct DeviceView<'a> {
    pub node: &'a Node,
    pub layout: &'a Layout,
    pub device_state: &'a DeviceState,
    pub occupants: &'a [PodOnNode],
}

/// A copy of a node's devices, on which requests can be tried.
#[derive(Debug, Clone)]
pub struct DeviceTrial<'a> {
    node: &'a Node,
    layout: &'a Layout,
    tally: Tally,
    /// The resource claims that already have their devices.
    claims: SmallVec<[ClaimId; 8]>,
}

impl DeviceState {
    pub fn has_allocations(&self) -> bool {
        !self.allocations.is_empty()
    }

    pub fn set_allocation(&mut self, claim: ClaimId, allocation: Option<Allocation>) {
        self.allocations.retain(|&(other, _)| other != claim);
        self.allocations.extend(allocation.map(|allocation| (claim, allocation)));
        let departed = std::mem::take(&mut self.departed);
        self.departed = departed.into_iter().filter(|&pod| self.names(pod)).collect();
    }

    pub fn note_end(&mut self, pod: PodId) {
        self.settled.retain(|&(other, _)| other != pod);
        if self.names(pod) {
            self.departed.push(pod);
        }
    }

    pub fn has_departed_users(&self) -> bool {
        !self.departed.is_empty()
    }

    /// Drops what was derived from the layout, after the node's devices have changed.
    pub fn forget_layout(&mut self) {
        self.settled.retain(|(_, grants)| grants.is_empty());
        self.likenesses = Box::default();
    }

    /// Recomputes device usage. Bound pods keep their devices, and others get theirs anew in order.
    pub fn recount(&mut self, node: &Node, devices: &Devices, occupants: &[PodOnNode]) {
        if self.likenesses.is_empty() {
            self.likenesses = devices.layout.likenesses();
        }
        let hold = |(claim, allocation): &(ClaimId, Allocation)| HeldDevices {
            users: allocation.users.iter().copied().collect(),
            claims: [*claim].into(),
            grants: allocation.devices.iter().filter_map(|it| grant_of(it, devices)).collect(),
        };
        self.holds = self.allocations.iter().map(hold).collect();
        self.expected.clear();
        let mut trial = DeviceTrial::idle(node, &devices.layout);
        self.holds.iter().for_each(|hold| trial.add(hold));

        let mut users: Vec<&PodOnNode> =
            occupants.iter().filter(|it| uses_devices(node, &it.requests)).collect();
        users.sort_by_key(|it| (!it.is_bound, self.settled_at(it.pod).is_none()));
        for occupant in users {
            let settled = self.settled_at(occupant.pod);
            let grants = match settled {
                _ if self.names(occupant.pod) => Some(Grants::new()),
                Some(nth) => {
                    let grants = &self.settled[nth].1;
                    trial.insist(grants);
                    trial
                        .claims
                        .extend(claims_of(&occupant.requests).filter(|_| !grants.is_empty()));
                    Some(grants.clone())
                }
                None => trial.take(&occupant.requests),
            };
            if !occupant.is_bound && !self.names(occupant.pod) {
                self.expected.push((occupant.pod, grants.is_some()));
            }
            let grants = grants.unwrap_or_default();
            match settled {
                Some(nth) => self.settled[nth].1.clone_from(&grants),
                None if occupant.is_bound => self.settled.push((occupant.pod, grants.clone())),
                None => {}
            }
            if !grants.is_empty() {
                let claims = claims_of(&occupant.requests).collect();
                self.holds.push(HeldDevices { users: [occupant.pod].into(), claims, grants });
            }
        }
        self.tally = trial.tally;
    }

    /// The [`claim_bits`] of the resource claims that have their devices on this node.
    pub fn claim_bits(&self) -> u128 {
        claim_bits(self.holds.iter().flat_map(|hold| hold.claims.iter().copied()))
    }

    fn names(&self, pod: PodId) -> bool {
        self.allocations.iter().any(|(_, allocation)| allocation.users.contains(&pod))
    }

    fn settled_at(&self, pod: PodId) -> Option<usize> {
        self.settled.iter().position(|&(other, _)| other == pod)
    }
}

impl<'a> DeviceView<'a> {
    /// Starts a trial in a scenario. Returns `None` if the pods already expected would not fit.
    pub fn trial(self, scenario: Scenario) -> Option<DeviceTrial<'a>> {
        let Self { node, layout, device_state, occupants } = self;
        let is_gone = |pod: &PodId| match scenario {
            Scenario::As(Measure::Free) => false,
            Scenario::As(Measure::Capacity) => true,
            Scenario::As(Measure::Attainable) => {
                device_state.departed.contains(pod)
                    || occupants.iter().any(|it| it.pod == *pod && it.transient)
            }
            Scenario::Lifting(pods) => pods.contains(pod),
            Scenario::After(pods) => pods.contains(pod) || device_state.departed.contains(pod),
        };
        // Once pods have ended, the others that are expected get their devices anew.
        let is_pending = |&&(pod, is_served): &&(PodId, bool)| {
            !is_gone(&pod) && (!is_served || matches!(scenario, Scenario::After(_)))
        };
        let pending = || device_state.expected.iter().filter(is_pending).map(|&(pod, _)| pod);
        let mut trial = DeviceTrial::idle(node, layout);
        match scenario {
            Scenario::As(Measure::Capacity) => {}
            Scenario::As(Measure::Free) => {
                trial.tally = device_state.tally.clone();
                trial
                    .claims
                    .extend(device_state.holds.iter().flat_map(|hold| hold.claims.iter().copied()));
            }
            _ => {
                let goes = |user: &PodId| is_gone(user) || pending().any(|pod| pod == *user);
                let stays =
                    |hold: &&HeldDevices| hold.users.is_empty() || !hold.users.iter().all(goes);
                device_state.holds.iter().filter(stays).for_each(|hold| trial.add(hold));
            }
        }
        for pod in pending() {
            trial.take(&occupants.iter().find(|occupant| occupant.pod == pod)?.requests)?;
        }
        Some(trial)
    }

    /// Whether one of these requests' claims has its devices here.
    pub fn has_a_claim_of(self, requests: &Resources) -> bool {
        claims_of(requests)
            .any(|claim| self.device_state.holds.iter().any(|it| it.claims.contains(&claim)))
    }

    /// Whether a claim that the requests name, or that is reserved for the pod, has devices here that
    /// another claim has too, and no pod runs with it yet.
    pub fn is_allocated_twice(self, pod: Option<PodId>, requests: &Resources) -> bool {
        let Self { node, layout, device_state, occupants } = self;
        let runs = |user: &PodId| occupants.iter().any(|it| it.pod == *user && it.is_bound);
        let is_own = |hold: &&HeldDevices| {
            pod.is_some_and(|it| hold.users.contains(&it))
                || claims_of(requests).any(|it| hold.claims.contains(&it))
        };
        // The first holds are those of the allocations, and the rest are only predicted.
        let allocated = || device_state.holds.iter().take(device_state.allocations.len());
        allocated().filter(is_own).filter(|it| !it.users.iter().any(runs)).any(|own| {
            let (idle, mut others) = (Tally::idle(layout), DeviceTrial::idle(node, layout));
            allocated().filter(|it| it.claims != own.claims).for_each(|hold| others.add(hold));
            own.grants.iter().any(|it| idle.admits(layout, it) && !others.tally.admits(layout, it))
        })
    }

    /// Whether the pod needs devices here for which no allocation has shown yet.
    pub fn awaits_allocation(self, pod: PodId, requests: &Resources) -> bool {
        let has_shown = |claim| self.device_state.allocations.iter().any(|it| it.0 == claim);
        uses_devices(self.node, requests)
            && !(self.device_state.names(pod) && claims_of(requests).all(has_shown))
    }

    pub fn is_held_by(self, pod: PodId) -> bool {
        self.device_state.expected.iter().any(|&(other, _)| other == pod)
            || self.device_state.holds.iter().any(|it| it.users.contains(&pod))
    }

    /// A hash that is equal for nodes whose devices would serve the same requests in both trials.
    pub fn fingerprint(self, drafts: [Option<&DeviceTrial>; 2], devices: &Devices) -> u64 {
        let tallies = drafts
            .map(|it| Some(it?.tally.fingerprint(self.layout, &self.device_state.likenesses)));
        let resources = self
            .node
            .device_resources()
            .fold(0, |sum: u64, it| FxBuildHasher.hash_one((sum, it.1)));
        FxBuildHasher.hash_one((Arc::as_ptr(&devices.layout), resources, tallies))
    }
}

impl<'a> DeviceTrial<'a> {
    pub fn idle(node: &'a Node, layout: &'a Layout) -> Self {
        Self { node, layout, tally: Tally::idle(layout), claims: SmallVec::new() }
    }

    /// Takes devices for one pod with these requests, if there are enough.
    pub fn take(&mut self, requests: &Resources) -> Option<Grants> {
        let asks: SmallVec<[Ask; 2]> = self.asks(requests).map(|(_, ask)| ask).collect();
        let grants = self.tally.serve(self.layout, &asks)?;
        self.claims.extend(claims_of(requests));
        Some(grants)
    }

    /// Takes exactly these devices, even if they are already in use.
    pub fn insist(&mut self, grants: &Grants) {
        grants.iter().for_each(|grant| self.tally.add(self.layout, grant));
    }

    pub fn spare(&self, resource: &str) -> Spare {
        let devices = self.node.selection_for(resource).map(|it| self.layout.selected(it));
        self.tally.spare(self.layout, devices.unwrap_or_default())
    }

    /// The most devices that could each serve one of the pod's requests for the resource.
    pub fn candidates(&self, requests: &Resources, resource: &str) -> u64 {
        let count = |it: &Alternative| self.tally.candidates(self.layout, it).0.len() as u64;
        let asks = self.asks(requests).filter(|&(name, _)| name == resource);
        asks.filter_map(|(_, ask)| ask.iter().map(count).max()).max().unwrap_or(0)
    }

    /// The device requests still to serve, each with its resource name. A plain request for a
    /// resource that the node's `allocatable` does not list asks for whole devices.
    fn asks<'r>(&self, requests: &'r Resources) -> impl Iterator<Item = (&'r str, Ask<'r>)> {
        let is_open = |claim: Option<ClaimId>| claim.is_none_or(|it| !self.claims.contains(&it));
        let claimed = (requests.devices().iter().filter(move |it| is_open(it.claim)))
            .map(|it| (it.nominal.resource.as_str(), Cow::Borrowed(&it.alternatives[..])));
        claimed.chain(requests.plain().filter_map(|(name, count)| {
            let selection = self.node.selection_for(name)?;
            let whole =
                Alternative { selection, count: Some(count), capacities: Capacities::new() };
            Some((name, Cow::Owned(vec![whole])))
        }))
    }

    fn add(&mut self, hold: &HeldDevices) {
        self.insist(&hold.grants);
        self.claims.extend_from_slice(&hold.claims);
    }
}

/// Whether the node would have to find devices for a pod with these requests.
pub fn uses_devices(node: &Node, requests: &Resources) -> bool {
    !requests.devices().is_empty()
        || (node.devices.is_some() && requests.iter().any(|it| node.selection_for(it.0).is_some()))
}

/// A Bloom filter with one bit for each resource claim. It lets a scan skip most nodes without
/// reading their claims.
pub fn claim_bits(claims: impl Iterator<Item = ClaimId>) -> u128 {
    claims
        .fold(0, |bits, claim| bits | 1 << (FxBuildHasher.hash_one(claim) % u64::from(u128::BITS)))
}

pub fn claims_of(requests: &Resources) -> impl Iterator<Item = ClaimId> {
    requests.devices().iter().filter_map(|request| request.claim)
}

/// Converts an allocated device to a grant, or to `None` if the device is no longer listed.
fn grant_of((id, share): &(DeviceId, Option<Capacities>), devices: &Devices) -> Option<Grant> {
    let device = devices.ids.iter().position(|other| other == id)?;
    let capacities = devices.layout.devices[device].capacities.iter();
    let consumption = capacities.map(|capacity| match share {
        Some(share) => share.get(&capacity.name).copied().unwrap_or(0),
        None => capacity.amount,
    });
    Some(Grant { device, consumption: consumption.collect() })
}
