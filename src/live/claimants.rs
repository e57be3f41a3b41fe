//! The waiting pods that ask for devices. What they ask for changes with their claims and with the
//! cluster's devices, so each is kept as it came, to be counted again.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use crate::{
    engine::{Address, Allocation, ClaimId, Devices, Engine, Pod, PodId, PodState},
    k8s::{
        ClaimRef,
        devices::{Inventory, Obstacle},
    },
};

#[derive(Debug, Default)]
pub struct Claimants {
    pub inventory: Inventory,
    access: Access,
    waiting: HashMap<PodId, Claimant>,
    /// The nodes to look at again, beyond those that the inventory knows to have changed.
    doubted: BTreeSet<String>,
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
    pod: Pod,
    claims: Vec<ClaimRef>,
    ids: Vec<ClaimId>,
    /// As the engine was last told of it.
    counted: Pod,
    was_warned: bool,
}

/// What the engine has yet to be told.
#[derive(Debug, Default)]
pub struct News {
    nodes: Vec<(String, Option<Arc<Devices>>)>,
    allocations: Vec<(ClaimId, Option<Allocation>)>,
    pods: Vec<Pod>,
}

impl News {
    pub fn tell(self, engine: &mut Engine) {
        for (node, devices) in self.nodes {
            engine.set_devices(&node, devices);
        }
        for (claim, allocation) in self.allocations {
            engine.set_allocation(claim, allocation);
        }
        for pod in self.pods {
            if pod.state == PodState::Idle {
                engine.release_pod(pod.id);
            } else {
                engine.set_pod(pod);
            }
        }
    }
}

impl Claimants {
    pub fn access(&self) -> Access {
        self.access
    }

    pub fn set_access(&mut self, access: Access) {
        if std::mem::replace(&mut self.access, access) != access {
            // The name of no node, so that the pods are counted again even if there are no devices.
            self.doubted = self.inventory.supply.nodes().cloned().chain([String::new()]).collect();
        }
    }

    pub fn devices_of(&mut self, node: &str) -> Option<Arc<Devices>> {
        (self.access == Access::Listed).then(|| self.inventory.supply.devices_of(node))?
    }

    pub fn ids(&self) -> impl Iterator<Item = PodId> {
        self.waiting.keys().copied()
    }

    /// The pods that have been left to kube-scheduler since the last call, each with the cause.
    pub fn take_warnings(&mut self) -> Vec<(Address, String)> {
        std::mem::take(&mut self.warnings)
    }

    /// The pod as the engine is to see it.
    pub fn count(&mut self, pod: &Pod, claims: &[ClaimRef]) -> Pod {
        if self.inventory.supply.is_full() {
            let lists = self.waiting.values().flat_map(|it| it.counted.requests.devices());
            let in_use = lists.flat_map(|it| &it.alternatives).map(|it| it.selection).collect();
            self.inventory.supply.retain(&in_use);
        }
        self.try_to_count(pod, claims).0
    }

    /// The same for a pod that the watch shows, which is kept for as long as it waits.
    pub fn follow(&mut self, pod: Pod, claims: Vec<ClaimRef>) -> Pod {
        let was_warned = self.waiting.remove(&pod.id).is_some_and(|it| it.was_warned);
        let counted = self.count(&pod, &claims);
        if matches!(pod.state, PodState::Waiting(_)) {
            let names = claims.iter().filter_map(|it| it.claim.as_ref());
            let ids = names.map(|name| ClaimId::new(&pod.namespace, name)).collect();
            let mut claimant = Claimant { pod, claims, ids, counted: counted.clone(), was_warned };
            if counted.state == PodState::Idle {
                self.count_again(&mut claimant);
            }
            self.waiting.insert(counted.id, claimant);
        }
        counted
    }

    pub fn forget(&mut self, id: PodId) {
        self.waiting.remove(&id);
    }

    pub fn take_news(&mut self) -> News {
        let allocations = self.inventory.take_changed_claims();
        let mut nodes = self.take_changed_nodes();
        let is_concerned = |it: &Claimant| {
            !nodes.is_empty() || allocations.iter().any(|(id, _)| it.ids.contains(id))
        };
        let mut pods = Vec::new();
        if !(nodes.is_empty() && allocations.is_empty()) {
            let mut concerned: Vec<Claimant> =
                self.waiting.extract_if(|_, it| is_concerned(it)).map(|it| it.1).collect();
            concerned.sort_by_key(|it| (it.pod.created, it.pod.id));
            for mut claimant in concerned {
                pods.extend(self.count_again(&mut claimant).then(|| claimant.counted.clone()));
                self.waiting.insert(claimant.pod.id, claimant);
            }
        }
        // Their selectors may be new.
        nodes.extend(self.take_changed_nodes());
        let nodes = nodes.into_iter().map(|node| (self.devices_of(&node), node));
        News { nodes: nodes.map(|(devices, node)| (node, devices)).collect(), allocations, pods }
    }

    /// While slices are first listed, no node is worked out.
    fn take_changed_nodes(&mut self) -> BTreeSet<String> {
        let mut nodes = std::mem::take(&mut self.doubted);
        if self.access == Access::Listed {
            nodes.extend(self.inventory.supply.take_changed());
        }
        nodes
    }

    /// Returns whether anything has changed.
    fn count_again(&mut self, claimant: &mut Claimant) -> bool {
        let (counted, cause) = self.try_to_count(&claimant.pod, &claimant.claims);
        if let Some(cause) = cause.filter(|_| !claimant.was_warned) {
            self.warnings.push((Address::of(&counted), cause));
            claimant.was_warned = true;
        }
        std::mem::replace(&mut claimant.counted, counted) != claimant.counted
    }

    /// With the cause, if it is this pod alone that is left to kube-scheduler.
    fn try_to_count(&mut self, pod: &Pod, claims: &[ClaimRef]) -> (Pod, Option<String>) {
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
        let is_waiting = matches!(pod.state, PodState::Waiting(_));
        (if is_waiting { Pod { state, ..pod.clone() } } else { pod.clone() }, cause)
    }
}
