//! Adaptive's placement rule: a pod may start on the nodes where its value covers the
//! [`OpportunityCost`], and takes the one of them with the least [`Fragmentation`].

use std::{cell::LazyCell, sync::Arc};

use smallvec::SmallVec;

use super::{
    applicant::{Applicant, Taking},
    demand::worth,
    fragmentation::Fragmentation,
    opportunity_cost::OpportunityCost,
    plan::Plan,
    representatives::BusyNode,
    supply::Fullness,
};
use crate::engine::{
    cluster::{Cluster, Column, Need, NodeId, Spare},
    evaluation::{Evaluation, best_fit, ranked},
    model::{Outbid, PodClass, Resources, Time},
    scope::Scope,
};

/// A pod to evaluate, and the nodes on which it fits. There must be at least one.
#[derive(Debug, Clone, Copy)]
pub struct PlacementQuery<'a> {
    pub class: &'a PodClass,
    pub need: &'a Need<'a>,
    pub fitting: &'a [NodeId],
    pub now: Time,
    /// The expected run time, or `None` if nothing suggests that pods end.
    pub seconds: Option<f64>,
    /// Whether the pod may be held. If not, the plan only chooses the node.
    pub may_hold: bool,
    /// Whether to return all admitted nodes in rank order, or only the best.
    pub rank_all: bool,
}

pub fn judge(
    plan: &mut Plan,
    query: PlacementQuery,
    scope: &Scope,
    cluster: &Cluster,
) -> Evaluation {
    let PlacementQuery { class, need, fitting, now, may_hold, rank_all, .. } = query;
    let nodes = if rank_all {
        each_of(fitting, cluster, now)
    } else {
        plan.representatives.of(fitting, &plan.slots.ruler, scope, cluster, now)
    };
    let pod = applicant(plan, class, query.seconds);
    let opportunity = may_hold.then(|| OpportunityCost::new(plan, &pod)).flatten();
    let fragmentation = LazyCell::new(|| Fragmentation::new(plan, &pod));

    let mut admitted: Vec<(f64, NodeId)> = Vec::new();
    let mut least = f64::INFINITY;
    let mut cheapest: Option<(f64, Taking)> = None;
    for taking in takings(plan, &class.requests, nodes, cluster) {
        let factor = scope.factor(class, taking.node);
        let price = opportunity.as_ref().map_or(0.0, |it| it.of(&taking));
        if price > pod.worth * factor {
            if cheapest.as_ref().is_none_or(|cheapest| price / factor < cheapest.0) {
                cheapest = Some((price / factor, taking));
            }
            continue;
        }
        let cost = fragmentation.of(&taking, need) - pod.worth * factor;
        if cost < least || rank_all || admitted.is_empty() {
            least = cost;
            admitted.push((cost, taking.node));
        }
    }

    if !admitted.is_empty() {
        let mut nodes = ranked(admitted);
        nodes.truncate(if rank_all { nodes.len() } else { 1 });
        return Evaluation::Admit { nodes };
    }
    let outbid = opportunity.zip(cheapest).and_then(|(opportunity, (price, taking))| {
        let kept_for = opportunity.chief_rival(&taking)?.clone();
        Some(Outbid { value: class.value.0, price: price * plan.demand.unit, kept_for })
    });
    outbid.map_or_else(|| best_fit(need, fitting), Evaluation::Outbid)
}

/// Applies the rule to a gang whose nodes are chosen: its members' total value must cover their
/// total cost. Returns the figures behind the hold if it does not.
pub fn appraise(
    plan: &Plan,
    assignment: &[(&PodClass, &[NodeId])],
    seconds: Option<f64>,
    scope: &Scope,
    cluster: &Cluster,
    now: Time,
) -> Option<Outbid> {
    let (mut worth, mut surplus) = (0.0, 0.0);
    let mut dearest: Option<(f64, Arc<PodClass>)> = None;
    for &(class, fitting) in assignment {
        if cluster.need(&class.requests).is_none() {
            continue;
        }
        let pod = applicant(plan, class, seconds);
        let opportunity = OpportunityCost::new(plan, &pod);
        for taking in takings(plan, &class.requests, each_of(fitting, cluster, now), cluster) {
            let price = opportunity.as_ref().map_or(0.0, |it| it.of(&taking));
            worth += pod.worth;
            surplus += pod.worth * scope.factor(class, taking.node) - price;
            if dearest.as_ref().is_none_or(|dearest| dearest.0 < price)
                && let Some(rival) = opportunity.as_ref().and_then(|it| it.chief_rival(&taking))
            {
                dearest = Some((price, rival.clone()));
            }
        }
    }
    let (_, kept_for) = dearest.filter(|_| surplus < 0.0)?;
    let value = assignment.iter().map(|(class, nodes)| class.value.0 * nodes.len() as f64).sum();
    Some(Outbid { value, price: (worth - surplus) * plan.demand.unit, kept_for })
}

fn applicant(plan: &Plan, class: &PodClass, seconds: Option<f64>) -> Applicant {
    let weight = |amount: fn(&Resources, &str) -> f64| -> Vec<f64> {
        plan.dimensions.iter().map(|name| amount(&class.requests, name)).collect()
    };
    let request = weight(Resources::footprint);
    let is_sharing = plan.dimensions.iter().any(|name| class.requests.share_of(name).is_some());
    Applicant {
        worth: worth(class.value.0, plan.demand.unit),
        size: plan.supply.size(&request),
        request,
        request_in_a_rest: is_sharing.then(|| weight(Resources::exact)),
        seconds,
        level: plan.demand.levels.partition_point(|&level| level < class.priority),
    }
}

fn each_of(nodes: &[NodeId], cluster: &Cluster, now: Time) -> Vec<BusyNode> {
    nodes.iter().map(|&node| (node, cluster.busy_for(node, now))).collect()
}

/// The effect of starting a pod with these requests on each of the nodes.
fn takings<'a>(
    plan: &'a Plan,
    requests: &'a Resources,
    nodes: Vec<BusyNode>,
    cluster: &'a Cluster,
) -> impl Iterator<Item = Taking> {
    let columns: Vec<(Option<&Column>, u64)> = (plan.dimensions.iter())
        .map(|name| (cluster.column(name), requests.plain_amount(name)))
        .collect();
    nodes.into_iter().map(move |(node, busy_for)| {
        let devices = cluster.devices_after(node, requests);
        let spare = |column: Option<&Column>| column.map(|it| it.spare(node)).unwrap_or_default();
        let left = columns.iter().zip(&plan.dimensions).map(|(&(column, amount), name)| {
            match (&devices, spare(column)) {
                (Some(devices), _) if column.is_some_and(|it| it.counts_devices(node)) => {
                    devices.spare(name)
                }
                (_, spare) => Spare { whole: spare.whole.saturating_sub(amount), ..spare },
            }
        });
        let left: SmallVec<[Spare; 4]> = left.collect();
        let room: LazyCell<SmallVec<[Spare; 4]>, _> =
            LazyCell::new(|| columns.iter().map(|it| spare(it.0)).collect());
        let sharing = plan.slots.ruler.sharing.iter().flatten();
        let stays_idle = |d: usize| {
            requests.share_of(&plan.dimensions[d]).is_none() || left[d].whole == room[d].whole
        };
        let fullness = Fullness::of(node, cluster.occupied(), columns.iter().filter_map(|it| it.0));
        let slots_once_empty = || {
            let beside = columns.iter().zip(&plan.dimensions).map(|((column, _), name)| {
                Spare::from(
                    column.map_or(0, |it| it.capacity[node]).saturating_sub(requests.get(name)),
                )
            });
            let kept = plan.slots.ruler.count(node, beside);
            let whole = plan
                .supply
                .model_of(node)
                .map(|model| plan.supply.needs_whole[model])
                .unwrap_or_default();
            std::array::from_fn(|shape| if kept[shape] < 1.0 { whole[shape] } else { 0.0 })
        };
        Taking {
            node,
            busy_for,
            node_class: plan.supply.node_class_of(node, fullness),
            slots: plan.slots.lost(node, &left),
            is_in_a_rest: devices.is_some() && (0..left.len()).all(stays_idle),
            stranded: sharing.map(|it| it.stranded(&left) - it.stranded(&room)).sum(),
            slots_once_empty: cluster.reserved()[node].then(slots_once_empty),
        }
    })
}
