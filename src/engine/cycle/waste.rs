//! Measuring how much of a pool idles for the reservations of gangs while other jobs could use it.

use std::collections::BTreeMap;

use crate::engine::{
    adaptive::{Idling, JobId},
    cluster::{Cluster, NodeId},
    model::{Pricing, Resources},
    pool::Pool,
    queue::Fit,
    world::World,
};

pub fn measure(pool: &mut Pool, world: &World) {
    let gangs = || pool.reservations.iter().filter(|(job, _)| matches!(job, JobId::Gang(_)));
    let cohorts = &pool.queue.cohorts;
    let state = (world.cluster.revision(), cohorts.entries(), cohorts.pods());
    if pool.seen.measured == state
        || (gangs().next().is_none() && !pool.reservations.waste.is_measuring())
    {
        return;
    }
    let mut idle: BTreeMap<i32, Vec<(NodeId, f64)>> = BTreeMap::new();
    let mut idle_price = 0.0;
    for (&node, claim) in gangs().flat_map(|(_, reservation)| &reservation.claims) {
        let part = idle_part(node, &claim.requests, &pool.policy().pricing, &world.cluster);
        idle.entry(claim.class.priority).or_default().push((node, part));
        idle_price += part * pool.policy().pricing.price_of(&claim.requests);
    }
    // A gang's verdict does not say whether reservations are the cause, so its size has to.
    let is_any_kept_out = cohorts.iter().any(|(key, cohort)| match key.gang {
        None => cohort.fit == Fit::OnReservedNodes,
        Some(gang) => {
            pool.reservations.of_gang(gang).is_none() && key.profile.price.0 <= idle_price
        }
    });
    let idling = |(priority, nodes): (i32, Vec<(NodeId, f64)>)| {
        let job = pool.reservations.largest_at(priority).filter(|_| is_any_kept_out)?;
        let limit = pool.reservations.patience_of(job, pool.time_to_empty()).as_secs_f64();
        Some((priority, Idling { share: share_of_pool(&nodes, pool, &world.cluster), limit }))
    };
    let idling = idle.into_iter().filter_map(idling).collect();
    pool.reservations.waste.measure(&idling, world.now);
    pool.seen.measured = state;
}

/// The largest share of any of the pool's resources that these parts of nodes make up.
pub fn share_of_pool(nodes: &[(NodeId, f64)], pool: &Pool, cluster: &Cluster) -> f64 {
    let scope = &pool.planner.scope;
    let shares = scope.dimensions.iter().filter_map(|name| cluster.column(name)).map(|column| {
        let own: f64 = nodes.iter().map(|&(node, part)| part * column.capacity[node] as f64).sum();
        own / scope.nodes.ones().map(|node| column.capacity[node] as f64).sum::<f64>().max(1.0)
    });
    shares.fold(0.0, f64::max)
}

/// The free share of the node, in the resource that costs most of those that are reserved there.
fn idle_part(node: NodeId, requests: &Resources, pricing: &Pricing, cluster: &Cluster) -> f64 {
    let cost = |&request: &(&str, u64)| pricing.price_of(&Resources::from_iter([request]));
    let dearest = requests.iter().max_by(|a, b| cost(a).total_cmp(&cost(b)));
    let column = dearest.and_then(|(name, _)| cluster.column(name));
    column.map_or(1.0, |column| column.free(node) as f64 / column.capacity[node].max(1) as f64)
}
