//! What there is of devices, and what each pod's claims ask of them.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use super::{demand::Demand, supply::Supply};
use crate::{
    engine::{
        Allocation, ClaimId, DEVICE_CLASS, DeviceId, DeviceRequest, Interner, NodeTerm, Pod, PodId,
        PodState, Selector, Test,
    },
    k8s::{
        ClaimRef,
        object::devices::{AllocationSpec, ClaimSpec, ResourceClaimObject},
    },
};

/// The finalizer that kube-scheduler gives a claim as it allocates it. Other allocations are left alone.
const ALLOCATED_BY_KUBE_SCHEDULER: &str = "resource.kubernetes.io/delete-protection";

/// Each may bring a selector to evaluate, and take the search for devices one level deeper.
const MOST_ALTERNATIVES: usize = 64;

#[derive(Debug, Default)]
pub struct Inventory {
    pub supply: Supply,
    pub(super) claims: HashMap<ClaimId, Claim>,
    pub(super) templates: HashMap<ClaimId, Arc<Demand>>,
    demands: Interner<Demand>,
    changed: Vec<(ClaimId, Option<Allocation>)>,
    idle: BTreeMap<ClaimId, IdleClaim>,
}

/// A claim that has its devices and is reserved for no pod, as after a binding that was stopped.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IdleClaim {
    pub namespace: String,
    pub name: String,
    pub resource_version: String,
}

#[derive(Debug)]
pub(super) struct Claim {
    demand: Arc<Demand>,
    is_allocated: bool,
    /// Unset too if its devices can be used from several nodes.
    node: Option<Box<str>>,
    /// The pod that it counts for, if it is in use.
    first_user: Option<PodId>,
    is_being_deleted: bool,
}

/// Why a pod's devices cannot be counted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Obstacle {
    /// One of its claims has not been seen, or is being deleted.
    MissingClaim,
    /// With the cause.
    Uncountable(String),
}

impl Inventory {
    /// Whether the pod asks for devices in a way that only an inventory can count.
    pub fn concerns(pod: &Pod, claims: &[ClaimRef]) -> bool {
        !claims.is_empty() || pod.requests.iter().any(|(name, _)| name.starts_with(DEVICE_CLASS))
    }

    /// The claims that have changed since the last call, each with its devices on one node.
    pub fn take_changed_claims(&mut self) -> Vec<(ClaimId, Option<Allocation>)> {
        std::mem::take(&mut self.changed)
    }

    pub fn idle_claims(&self) -> impl Iterator<Item = (ClaimId, &IdleClaim)> {
        self.idle.iter().map(|(&id, claim)| (id, claim))
    }

    /// Whether a claim is reserved for the pod whose devices are on no one node, and so not counted.
    pub fn has_remote_devices_for(&self, pod: PodId) -> bool {
        self.claims.values().any(|it| it.first_user == Some(pod) && it.node.is_none())
    }

    /// The pod with the devices that its claims still need, or that it is counted as holding.
    pub fn equip(&mut self, pod: &Pod, claims: &[ClaimRef]) -> Result<Pod, Obstacle> {
        let is_bound = matches!(pod.state, PodState::Bound { .. });
        let mut pod = self.with_classes(pod)?;
        for ClaimRef { claim, template } in claims {
            let id = ClaimId::new(&pod.namespace, claim.as_ref().ok_or(Obstacle::MissingClaim)?);
            let claim = self.claims.get(&id).filter(|it| is_bound || !it.is_being_deleted);
            let claim = claim.ok_or(Obstacle::MissingClaim)?;
            if let Some(node) = claim.node.as_deref().filter(|_| !is_bound) {
                let name = vec![Test::In([node.to_owned()].into())];
                Arc::make_mut(&mut pod.placement)
                    .volumes
                    .push(vec![NodeTerm { labels: Selector::default(), name }]);
            }
            let is_elsewhere = claim.is_allocated && claim.node.is_none();
            if is_elsewhere || claim.first_user.is_some_and(|user| user != pod.id) {
                continue;
            }
            let has_its_devices = claim.is_allocated || is_bound;
            // Pods are alike only if their requests name no claim, so that is left out where it can be.
            let may_be_held = template.is_none() || (claim.is_allocated && !is_bound);
            add(
                &mut pod,
                &claim.demand,
                may_be_held.then_some(id),
                has_its_devices,
                &mut self.supply,
            )?;
        }
        Ok(pod)
    }

    /// The pod as it would arrive, whatever its claims have now. Those that are `taken` count for
    /// an earlier pod, and a template stands in for a claim that is missing.
    pub fn equip_afresh(
        &mut self,
        pod: &Pod,
        claims: &[ClaimRef],
        taken: &mut BTreeSet<ClaimId>,
    ) -> Result<Pod, Obstacle> {
        let mut pod = self.with_classes(pod)?;
        for reference in claims {
            let demand =
                self.demand_of(&pod.namespace, reference).ok_or(Obstacle::MissingClaim)?.clone();
            if reference
                .claim
                .as_ref()
                .is_none_or(|name| taken.insert(ClaimId::new(&pod.namespace, name)))
            {
                add(&mut pod, &demand, None, false, &mut self.supply)?;
            }
        }
        Ok(pod)
    }

    /// Whether the claim has been seen, or else its template.
    pub fn knows(&self, namespace: &str, reference: &ClaimRef) -> bool {
        self.demand_of(namespace, reference).is_some()
    }

    pub(super) fn set_claim(&mut self, id: ClaimId, object: Option<ResourceClaimObject>) {
        self.idle.remove(&id);
        let Some(ResourceClaimObject { metadata, spec, status }) = object else {
            self.claims.remove(&id);
            return self.changed.push((id, None));
        };
        let (users, node) = (status.users(), status.allocation.as_ref().and_then(|it| it.node()));
        let claim = Claim {
            demand: self.share(&spec),
            is_allocated: status.allocation.is_some(),
            node: node.map(Into::into),
            first_user: users.first().copied(),
            is_being_deleted: metadata.deletion_timestamp.is_some(),
        };
        let is_kube_schedulers =
            metadata.finalizers.iter().flatten().any(|it| it == ALLOCATED_BY_KUBE_SCHEDULER);
        if claim.is_allocated
            && is_kube_schedulers
            && users.is_empty()
            && let Some(((namespace, name), resource_version)) =
                metadata.namespace.zip(metadata.name).zip(metadata.resource_version)
        {
            self.idle.insert(id, IdleClaim { namespace, name, resource_version });
        }
        self.claims.insert(id, claim);
        let devices = status.allocation.iter().flat_map(AllocationSpec::devices);
        let devices = devices
            .map(|it| (DeviceId::new(&it.driver, &it.pool, &it.device), it.share()))
            .collect();
        self.changed.push((id, node.map(|node| Allocation { node: node.into(), users, devices })));
    }

    pub(super) fn share(&mut self, spec: &ClaimSpec) -> Arc<Demand> {
        self.demands.share(Demand::from(spec))
    }

    fn demand_of(
        &self,
        namespace: &str,
        ClaimRef { claim, template }: &ClaimRef,
    ) -> Option<&Arc<Demand>> {
        let id = |name: &Option<String>| Some(ClaimId::new(namespace, name.as_ref()?));
        let of_claim = id(claim).and_then(|id| self.claims.get(&id)).map(|claim| &claim.demand);
        of_claim.or_else(|| self.templates.get(&id(template)?))
    }

    /// A class that has an extended resource is counted as that, by whichever name it is requested.
    fn with_classes(&mut self, original: &Pod) -> Result<Pod, Obstacle> {
        let mut pod = original.clone();
        for (name, count) in original.requests.plain() {
            let class = name.strip_prefix(DEVICE_CLASS);
            if let Some(class) = class.filter(|it| self.supply.criteria.resource_of(it) != name) {
                pod.requests = Arc::new(pod.requests.without(&[name.into()]));
                add(&mut pod, &Demand::of_class(class, count), None, false, &mut self.supply)?;
            }
        }
        Ok(pod)
    }
}

fn add(
    pod: &mut Pod,
    demand: &Demand,
    claim: Option<ClaimId>,
    has_its_devices: bool,
    supply: &mut Supply,
) -> Result<(), Obstacle> {
    let earlier: usize = pod.requests.devices().iter().map(|it| it.alternatives.len()).sum();
    if earlier + demand.alternatives() > MOST_ALTERNATIVES {
        let cause =
            format!("its claims have more than {MOST_ALTERNATIVES} requests and alternatives");
        return Err(Obstacle::Uncountable(cause));
    }
    let counted = demand.count(has_its_devices, supply).map_err(Obstacle::Uncountable)?;
    for request in counted.requests.iter().filter(|_| !has_its_devices) {
        let selections = request.alternatives.iter().map(|it| it.selection).collect();
        Arc::make_mut(&mut pod.placement).devices.push(selections);
    }
    pod.never_evicts |= counted.is_rough;
    let requests = counted.requests.into_iter().map(|it| DeviceRequest { claim, ..it });
    pod.requests = Arc::new(pod.requests.with_devices(requests));
    Ok(())
}
