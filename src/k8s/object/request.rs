//! The room that a pod takes, as kube-scheduler counts it.
//!
//! This follows `PodRequests` in `k8s.io/component-helpers`, with Kubernetes 1.37's default
//! feature gates.

use std::collections::BTreeMap;

use super::{
    Error, Scalar,
    spec::{Container, PodSpec, PodStatus, Requirements, ResourceList},
};
use crate::{
    engine::{CPU, MEMORY, PODS, Resources},
    k8s::quantity::Quantity,
};

impl ResourceList {
    pub fn to_resources(&self) -> Result<Resources, Error> {
        Ok(Totals::of(Some(self))?.rounded().collect())
    }
}

/// With the pod's own slot. The status, given for a bound pod, shows a resize that is under way.
pub fn effective(spec: &PodSpec, status: Option<&PodStatus>) -> Result<Resources, Error> {
    let mut totals = match status {
        Some(status) => resizing_containers(spec, status)?,
        None => containers(spec, |container| requests(container.resources.as_ref()))?,
    };
    totals.0.extend(pod_level(spec, status)?.0);
    totals.add(&Totals::of(spec.overhead.as_ref())?);
    Ok(totals.rounded().chain([(PODS, 1)]).collect())
}

/// The most that the containers need at one time, given what each one needs.
fn containers<'a>(
    spec: &'a PodSpec,
    needs: impl Fn(&'a Container) -> Option<&'a ResourceList>,
) -> Result<Totals<'a>, Error> {
    let (mut running, mut peak) = (Totals::default(), Totals::default());
    for container in spec.init_containers.iter().flatten() {
        let mut beside_sidecars = Totals::of(needs(container))?;
        beside_sidecars.add(&running);
        if container.restart_policy.as_deref() == Some("Always") {
            running = beside_sidecars;
        } else {
            peak.raise_to(&beside_sidecars);
        }
    }
    for container in spec.containers.iter().flatten() {
        running.add(&Totals::of(needs(container))?);
    }
    running.raise_to(&peak);
    Ok(running)
}

/// The largest of what is wanted, what the kubelet has allocated and what it has put in force.
fn resizing_containers<'a>(spec: &'a PodSpec, status: &'a PodStatus) -> Result<Totals<'a>, Error> {
    let feasible = !is_infeasible(status);
    let wanted = |it: &'a Container| requests(it.resources.as_ref()).filter(|_| feasible);
    let reported = |container: &Container| status.containers().find(|it| it.name == container.name);
    let allocated = |it| reported(it).and_then(|it| it.allocated_resources.as_ref()).or(wanted(it));
    let in_force =
        |it| reported(it).and_then(|it| requests(it.resources.as_ref())).or(allocated(it));

    let mut totals = containers(spec, wanted)?;
    if let (Some(allocated), Some(in_force)) =
        (&status.allocated_resources, requests(status.resources.as_ref()))
    {
        totals.raise_to(&Totals::of(Some(allocated))?);
        totals.raise_to(&Totals::of(Some(in_force))?);
    } else {
        totals.raise_to(&containers(spec, allocated)?);
        totals.raise_to(&containers(spec, in_force)?);
    }
    Ok(totals)
}

/// The requests of the pod as a whole, which replace those of its containers.
fn pod_level<'a>(spec: &'a PodSpec, status: Option<&'a PodStatus>) -> Result<Totals<'a>, Error> {
    let is_supported = |name: &str| name == CPU || name == MEMORY || name.starts_with("hugepages-");
    let mut totals = Totals::of(requests(spec.resources.as_ref()))?;
    if totals.0.keys().any(|name| is_supported(name))
        && let Some(status) = status.filter(|it| it.resources.is_some())
    {
        if is_infeasible(status) {
            totals.0.clear();
        }
        totals.raise_to(&Totals::of(requests(status.resources.as_ref()))?);
        totals.raise_to(&Totals::of(status.allocated_resources.as_ref())?);
    }
    totals.0.retain(|name, _| is_supported(name));
    Ok(totals)
}

fn is_infeasible(status: &PodStatus) -> bool {
    status.condition("PodResizePending").is_some_and(|it| it.reason == "Infeasible")
}

fn requests(requirements: Option<&Requirements>) -> Option<&ResourceList> {
    requirements?.requests.as_ref()
}

/// Exact quantities by resource, to be rounded once at the end.
#[derive(Default)]
struct Totals<'a>(BTreeMap<&'a str, Quantity>);

impl<'a> Totals<'a> {
    fn of(list: Option<&'a ResourceList>) -> Result<Self, Error> {
        let parse = |(name, Scalar(text)): (&'a String, &Scalar)| match text.trim() {
            "" => Ok((name.as_str(), Quantity::default())),
            text => Ok((name.as_str(), text.parse().map_err(|cause| Error::new(name, cause))?)),
        };
        list.into_iter().flat_map(|list| &list.0).map(parse).collect::<Result<_, _>>().map(Self)
    }

    fn add(&mut self, other: &Self) {
        self.merge(other, |own, other| own + other);
    }

    fn raise_to(&mut self, other: &Self) {
        self.merge(other, Quantity::max);
    }

    fn merge(&mut self, other: &Self, combine: impl Fn(Quantity, Quantity) -> Quantity) {
        for (name, quantity) in &other.0 {
            let own = self.0.entry(name).or_default();
            *own = combine(*own, *quantity);
        }
    }

    fn rounded(self) -> impl Iterator<Item = (&'a str, u64)> {
        self.0.into_iter().map(|(name, quantity)| (name, quantity.amount(name)))
    }
}
