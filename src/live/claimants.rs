//! The pods whose devices may have to be counted again: those that wait, as their claims and the
//! cluster's devices change, and those that share a claim, as it passes from one to the next.

use std::{
    collections::{BTreeSet, HashMap},
    mem::take,
    sync::Arc,
};

use crate::{
    engine::{Address, Allocation, ClaimId, Devices, Engine, Event, Pod, PodId, PodState},
    k8s::{
        ClaimRef,
        devices::{IdleClaim, Inventory, Obstacle},
    },
};

/// Forgetting selectors means working out every node anew, so it waits until this many pods have left.
const DEPARTURES_PER_SWEEP: usize = 64;

#[derive(Debug, Default)]
pub struct Claimants {
    pub inventory: Inventory,
    access: Access,
    has_access_changed: bool,
    pods: HashMap<PodId, Claimant>,
    /// Each claim with each of those pods that names it.
    users: BTreeSet<(ClaimId, PodId)>,
    departures: usize,
    /// The pods that the engine has yet to be told of.
    recounted: Vec<Pod>,
    warnings: Vec<(Address, String)>,
}

/// Whether the objects of dynamic resource allocation can be read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    Listed,
    #[default]
    Unknown,
    Absent,
}

#[derive(Debug)]
struct Claimant {
    /// As it came, and as the engine was last told of it.
    pod: Pod,
    counted: Pod,
    claims: Vec<ClaimRef>,
    ids: Vec<ClaimId>,
    was_warned: bool,
}

/// What the engine has yet to be told.
#[derive(Debug)]
pub struct News {
    nodes: Vec<(String, Option<Arc<Devices>>)>,
    allocations: Vec<(ClaimId, Option<Allocation>)>,
    pods: Vec<Pod>,
}

impl News {
    pub fn tell(self, engine: &mut Engine) {
        for (node, devices) in self.nodes {
            engine.apply(Event::Devices(&node, devices));
        }
        for (claim, allocation) in self.allocations {
            engine.apply(Event::Allocation(claim, allocation));
        }
        for pod in self.pods {
            match pod.state {
                PodState::Idle | PodState::Unready => engine.apply(Event::PodReleased(&pod)),
                _ => engine.apply(Event::Pod(pod)),
            }
        }
    }
}

impl Claimants {
    pub fn access(&self) -> Access {
        self.access
    }

    pub fn set_access(&mut self, access: Access) {
        self.has_access_changed |= std::mem::replace(&mut self.access, access) != access;
    }

    pub fn devices_of(&mut self, node: &str) -> Option<Arc<Devices>> {
        (self.access == Access::Listed).then(|| self.inventory.supply.devices_of(node))?
    }

    pub fn ids(&self) -> impl Iterator<Item = PodId> {
        self.pods.keys().copied()
    }

    pub fn pod(&self, id: PodId) -> Option<&Pod> {
        Some(&self.pods.get(&id)?.pod)
    }

    pub fn is_unready(&self, id: PodId) -> bool {
        self.pods.get(&id).is_some_and(|it| it.counted.state == PodState::Unready)
    }

    /// The claims whose devices are allocated for nothing, since every pod that names one `was_stopped`.
    pub fn abandoned_claims(&self, was_stopped: impl Fn(PodId) -> bool) -> Vec<IdleClaim> {
        let is_abandoned =
            |id: ClaimId| self.users_of(id).next().is_some() && self.users_of(id).all(&was_stopped);
        self.inventory
            .idle_claims()
            .filter(|&(id, _)| is_abandoned(id))
            .map(|(_, claim)| claim.clone())
            .collect()
    }

    /// The pods that have been left to kube-scheduler since the last call, each with the cause.
    pub fn take_warnings(&mut self) -> Vec<(Address, String)> {
        take(&mut self.warnings)
    }

    /// The pod as the engine is to see it.
    pub fn count(&mut self, pod: &Pod, claims: &[ClaimRef]) -> Pod {
        self.try_to_count(pod, claims).0
    }

    /// The same for a pod that the watch shows.
    pub fn follow(&mut self, pod: Pod, claims: Vec<ClaimRef>) -> Pod {
        let (before, (counted, cause)) = (self.remove(pod.id), self.try_to_count(&pod, &claims));
        let is_kept = match pod.state {
            PodState::Bound { .. } => claims.iter().any(|claim| claim.template.is_none()),
            _ => is_waiting(&pod),
        };
        if !is_kept {
            self.departures += usize::from(before.is_some());
            return counted;
        }
        // A filter call may have held it before the watch had shown it at all.
        let may_be_held =
            before.as_ref().map_or(cause.is_some(), |it| it.counted.state != PodState::Idle);
        self.recounted
            .extend((may_be_held && counted.state == PodState::Idle).then(|| counted.clone()));
        let names = claims.iter().filter_map(|claim| claim.claim.as_ref());
        let ids = names.map(|name| ClaimId::new(&pod.namespace, name)).collect();
        let was_warned = before.is_some_and(|it| it.was_warned);
        self.keep(Claimant { pod, counted: counted.clone(), claims, ids, was_warned }, cause);
        counted
    }

    pub fn forget(&mut self, id: PodId) {
        self.departures += usize::from(self.remove(id).is_some());
    }

    pub fn take_news(&mut self) -> News {
        let allocations = self.inventory.take_changed_claims();
        let has_access_changed = take(&mut self.has_access_changed);
        let mut nodes = self.take_changed_nodes();
        let mut concerned: Vec<PodId> =
            allocations.iter().flat_map(|&(claim, _)| self.users_of(claim)).collect();
        if has_access_changed || !nodes.is_empty() {
            let pods = self.pods.values().filter(|it| has_access_changed || is_waiting(&it.pod));
            concerned.extend(pods.map(|it| it.pod.id));
        }
        self.count_again(concerned);
        // Their selectors may be new.
        nodes.extend(self.take_changed_nodes());
        if has_access_changed {
            nodes.extend(self.inventory.supply.nodes().cloned());
        }
        let with_devices = |node: String| {
            let devices = self.devices_of(&node);
            (node, devices)
        };
        News {
            nodes: nodes.into_iter().map(with_devices).collect(),
            allocations,
            pods: take(&mut self.recounted),
        }
    }

    /// While slices are first listed, no node is worked out.
    fn take_changed_nodes(&mut self) -> BTreeSet<String> {
        if self.access == Access::Listed {
            self.inventory.supply.take_changed()
        } else {
            BTreeSet::new()
        }
    }

    fn count_again(&mut self, mut concerned: Vec<PodId>) {
        concerned.sort_by_cached_key(|&id| (self.pods.get(&id).map(|it| it.pod.created), id));
        concerned.dedup();
        for id in concerned {
            let Some(claimant) = self.remove(id) else { continue };
            let (counted, cause) = self.try_to_count(&claimant.pod, &claimant.claims);
            self.recounted.extend((counted != claimant.counted).then(|| counted.clone()));
            self.keep(Claimant { counted, ..claimant }, cause);
        }
    }

    fn keep(&mut self, mut claimant: Claimant, cause: Option<String>) {
        if let Some(cause) = cause.filter(|_| is_waiting(&claimant.pod) && !claimant.was_warned) {
            self.warnings.push((Address::of(&claimant.pod), cause));
            claimant.was_warned = true;
        }
        self.users.extend(claimant.ids.iter().map(|&claim| (claim, claimant.pod.id)));
        self.pods.insert(claimant.pod.id, claimant);
    }

    fn remove(&mut self, id: PodId) -> Option<Claimant> {
        let claimant = self.pods.remove(&id)?;
        for &claim in &claimant.ids {
            self.users.remove(&(claim, id));
        }
        Some(claimant)
    }

    fn users_of(&self, claim: ClaimId) -> impl Iterator<Item = PodId> {
        let users = self.users.range((claim, PodId::default())..);
        users.take_while(move |it| it.0 == claim).map(|it| it.1)
    }

    /// With the cause, if it is this pod alone that is left to kube-scheduler.
    fn try_to_count(&mut self, pod: &Pod, claims: &[ClaimRef]) -> (Pod, Option<String>) {
        self.forget_unused_selectors();
        let (state, cause) = match self.access {
            Access::Listed => match self.inventory.equip(pod, claims) {
                Ok(pod) => return (pod, None),
                Err(Obstacle::MissingClaim) => (PodState::Unready, None),
                Err(Obstacle::Uncountable(cause)) => (PodState::Idle, Some(cause)),
            },
            _ if claims.is_empty() => return (pod.clone(), None),
            Access::Unknown => (PodState::Unready, None),
            Access::Absent => (PodState::Idle, None),
        };
        // One that is bound takes its other room all the same.
        (if is_waiting(pod) { Pod { state, ..pod.clone() } } else { pod.clone() }, cause)
    }

    fn forget_unused_selectors(&mut self) {
        if self.inventory.supply.is_full() && self.departures >= DEPARTURES_PER_SWEEP {
            let requests = self.pods.values().flat_map(|it| it.counted.requests.devices());
            let in_use = requests.flat_map(|it| &it.alternatives).map(|it| it.selection).collect();
            self.inventory.supply.retain(&in_use);
            self.departures = 0;
        }
    }
}

fn is_waiting(pod: &Pod) -> bool {
    matches!(pod.state, PodState::Waiting(_))
}
