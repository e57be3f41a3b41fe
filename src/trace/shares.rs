//! Shares of a device, as far as a trace can hold them: one for each pod.

use std::collections::BTreeSet;

use super::{TracePod, limits::MAX_SHARED_DEVICES};
use crate::engine::{Node, Pricing, Resources, WHOLE, is_extended};

/// The requests with a share in the place of their one device. Fails with the cause.
pub fn with_share(requests: &Resources, share: u32) -> Result<Resources, String> {
    if share == WHOLE {
        return Ok(requests.clone());
    }
    let mut devices: Vec<(&str, u64)> = requests.iter().filter(|it| is_extended(it.0)).collect();
    if devices.len() > 1 {
        devices.retain(|(name, _)| Pricing::default().is_accelerator(name));
    }
    match devices[..] {
        [(name, 1)] => Ok(requests.sharing(name, share)),
        [(name, count)] => {
            Err(format!("a share is of one device, but the pod asks for {count} of `{name:.80}`"))
        }
        [] => Err("a share is of one device, but the pod asks for no GPU or the like".into()),
        _ => Err("a share is of one device, but the pod asks for several kinds".into()),
    }
}

/// The resources of which some pod takes a share, by name, each with the most that a node has.
pub fn shared_devices<'a>(nodes: &[Node], jobs: &'a [TracePod]) -> Vec<(&'a str, usize)> {
    let requests = jobs.iter().flat_map(|job| job.pod.requests.devices());
    let names: BTreeSet<&str> = requests.map(|it| it.nominal.resource.as_str()).collect();
    let most = |name: &str| nodes.iter().map(|node| node.allocatable.get(name)).max().unwrap_or(0);
    names.into_iter().map(|name| (name, most(name) as usize)).collect()
}

pub fn check_count(nodes: &[Node], jobs: &[TracePod]) -> Result<(), String> {
    let devices =
        shared_devices(nodes, jobs).into_iter().map(|it| it.1).fold(0, usize::saturating_add);
    if devices > MAX_SHARED_DEVICES {
        return Err(format!(
            "pods share devices of which a node has up to {devices}, and the limit is {MAX_SHARED_DEVICES}"
        ));
    }
    Ok(())
}
