//! Measuring how much of a pool idles for large reservations while other jobs could use it.

use std::collections::BTreeMap;

use crate::engine::{
    calendar::Idling, cluster::NodeId, decision::Decision, jobs::JobId, model::Resources,
    placement, view::PoolView,
};

pub fn idling(view: &PoolView) -> Decision {
    let mut idle: BTreeMap<i32, Vec<(NodeId, f64)>> = BTreeMap::new();
    let mut idle_price = 0.0;
    for reservation in view.reservations().filter(|it| it.is_charged) {
        for (&node, reserved) in &reservation.nodes {
            let part = idle_part(node, &reserved.requests, view);
            idle.entry(reservation.class.priority).or_default().push((node, part));
            idle_price += part * view.policy.pricing.price_of(&reserved.requests);
        }
    }
    let mut classes = view.queue.classes.iter();
    let is_wanted = classes.any(|(key, it)| placement::is_kept_out(key, it.fit, idle_price, view));
    let idling = |(priority, nodes): (i32, Vec<(NodeId, f64)>)| {
        let job = largest_charged(priority, view).filter(|_| is_wanted)?;
        let limit = view.pool.setbacks.patience_of(job, view.pool.time_to_empty()).as_secs_f64();
        Some((priority, Idling { share: share_of_pool(&nodes, view), limit }))
    };
    Decision::ChargeIdling { pool: view.id, idling: idle.into_iter().filter_map(idling).collect() }
}

/// Of the jobs whose reservations are charged to this priority, the one with the most nodes.
pub fn largest_charged(priority: i32, view: &PoolView) -> Option<JobId> {
    let charged = view.reservations().filter(|it| it.is_charged && it.class.priority == priority);
    charged.max_by_key(|reservation| reservation.nodes.len()).map(|reservation| reservation.job)
}

/// The largest share of any of the pool's resources that these parts of nodes make up.
pub fn share_of_pool(nodes: &[(NodeId, f64)], view: &PoolView) -> f64 {
    let columns = view.scope.dimensions.iter().filter_map(|name| view.cluster.column(name));
    let shares = columns.map(|column| {
        let own: f64 = nodes.iter().map(|&(node, part)| part * column.capacity[node] as f64).sum();
        own / view.scope.nodes.ones().map(|node| column.capacity[node] as f64).sum::<f64>().max(1.0)
    });
    shares.fold(0.0, f64::max)
}

/// The free share of the node, in the resource that costs most of those that are reserved there.
fn idle_part(node: NodeId, requests: &Resources, view: &PoolView) -> f64 {
    let costs = requests.iter().map(|it| (it.0, view.policy.pricing.price_of_amount(it)));
    let dearest = costs.max_by(|a, b| a.1.total_cmp(&b.1));
    let column = dearest.and_then(|(name, _)| view.cluster.column(name));
    column.map_or(1.0, |column| column.free(node) as f64 / column.capacity[node].max(1) as f64)
}
