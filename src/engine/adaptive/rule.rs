//! The rule: a pod may start where its value clears the [`Bar`]. Of those nodes it takes the one
//! where it does the least [`Harm`].

use std::{cell::LazyCell, sync::Arc};

use rustc_hash::FxHashMap;

use super::{
    applicant::{Applicant, Taking},
    bar::Bar,
    demand::worth,
    harm::Harm,
    plan::Plan,
    supply::Stage,
};
use crate::engine::{
    cluster::{Cluster, Column, Need, NodeId},
    judgement::{Judgement, best_fit, ranked},
    model::{Kind, Outbid, Time},
    scope::Scope,
};

/// A pod, and the nodes on which it fits, of which there must be some.
#[derive(Debug, Clone, Copy)]
pub struct Question<'a> {
    pub kind: &'a Kind,
    pub need: &'a Need<'a>,
    pub fitting: &'a [NodeId],
    pub now: Time,
    /// How long it should run. With 0, that is not weighed.
    pub seconds: f64,
    /// If not, the plan only chooses the node.
    pub may_hold: bool,
    /// If not, only the best node is returned.
    pub rank_all: bool,
}

pub fn judge(plan: &Plan, question: Question, scope: &Scope, cluster: &Cluster) -> Judgement {
    let Question { kind, need, fitting, seconds, may_hold, rank_all, .. } = question;
    let pod = applicant(plan, kind);
    let bar = may_hold.then(|| Bar::new(plan, &pod)).flatten();
    let harm = LazyCell::new(|| Harm::new(plan, &pod, seconds));

    let mut admitted: Vec<(f64, NodeId)> = Vec::new();
    let mut least = f64::INFINITY;
    let mut lowest_bar: Option<(f64, Taking)> = None;
    for taking in takings(plan, question, scope, cluster) {
        let factor = scope.factor(kind, taking.node);
        let height = bar.as_ref().map_or(0.0, |bar| bar.height(&taking));
        if height > pod.worth * factor {
            if lowest_bar.as_ref().is_none_or(|lowest| height / factor < lowest.0) {
                lowest_bar = Some((height / factor, taking));
            }
            continue;
        }
        let cost = harm.of(&taking, need) - pod.worth * factor;
        if cost < least || rank_all || admitted.is_empty() {
            least = cost;
            admitted.push((cost, taking.node));
        }
    }

    if !admitted.is_empty() {
        let mut nodes = ranked(admitted);
        nodes.truncate(if rank_all { nodes.len() } else { 1 });
        return Judgement::Admit { nodes };
    }
    let outbid = bar.zip(lowest_bar).and_then(|(bar, (height, taking))| {
        let kept_for = bar.chief_rival(&taking)?.clone();
        Some(Outbid { value: kind.value.0, price: height * plan.demand.unit, kept_for })
    });
    outbid.map_or_else(|| best_fit(need, fitting), Judgement::Outbid)
}

/// The same rule for a gang whose nodes are chosen: the sum of its members' values has to clear the
/// sum of their bars.
pub fn appraise(
    plan: &Plan,
    seats: &[(&Kind, &[NodeId])],
    scope: &Scope,
    cluster: &Cluster,
) -> Option<Outbid> {
    let (mut worth, mut surplus) = (0.0, 0.0);
    let mut highest: Option<(f64, Arc<Kind>)> = None;
    for &(kind, fitting) in seats {
        let Some(need) = &cluster.need(&kind.requests) else { continue };
        let pod = applicant(plan, kind);
        let (bar, now, seconds) = (Bar::new(plan, &pod), Time::default(), 0.0);
        let question =
            Question { kind, need, fitting, now, seconds, may_hold: true, rank_all: true };
        for taking in takings(plan, question, scope, cluster) {
            let height = bar.as_ref().map_or(0.0, |bar| bar.height(&taking));
            worth += pod.worth;
            surplus += pod.worth * scope.factor(kind, taking.node) - height;
            if let Some(bar) =
                bar.as_ref().filter(|_| highest.as_ref().is_none_or(|it| it.0 < height))
            {
                highest = bar.chief_rival(&taking).map(|rival| (height, rival.clone())).or(highest);
            }
        }
    }
    let (_, kept_for) = highest.filter(|_| surplus < 0.0)?;
    let value = seats.iter().map(|(kind, nodes)| kind.value.0 * nodes.len() as f64).sum();
    Some(Outbid { value, price: (worth - surplus) * plan.demand.unit, kept_for })
}

pub fn would_admit(plan: &Plan, kind: &Kind, node: NodeId, scope: &Scope) -> bool {
    let pod = applicant(plan, kind);
    let prices = plan.prices.get(pod.level).filter(|prices| prices.short);
    let price = (prices.zip(plan.supply.class_of(node, Stage::Broken)))
        .map_or(0.0, |(prices, class)| prices.cost(class, &pod.request));
    plan.leniency() * price <= pod.worth * scope.factor(kind, node)
}

fn applicant(plan: &Plan, kind: &Kind) -> Applicant {
    let request: Vec<f64> =
        plan.dimensions.iter().map(|name| kind.requests.get(name) as f64).collect();
    Applicant {
        worth: worth(kind.value.0, plan.demand.unit),
        size: plan.supply.size(&request),
        request,
        level: plan.demand.levels.partition_point(|&level| level < kind.priority),
    }
}

/// Unless all are to be ranked, the longest busy of several like nodes stands for them all.
fn takings<'a>(
    plan: &'a Plan,
    question: Question<'a>,
    scope: &'a Scope,
    cluster: &'a Cluster,
) -> impl Iterator<Item = Taking> {
    let columns: Vec<(Option<&Column>, u64)> = (plan.dimensions.iter())
        .map(|name| (cluster.column(name), question.kind.requests.get(name)))
        .collect();
    let mut nodes: Vec<(NodeId, f64)> = Vec::new();
    let mut positions = FxHashMap::default();
    for &node in question.fitting {
        let (allowed, factors) = (plan.slots.ruler.allowed(node), scope.factor_bits(node));
        let (likeness, next) = ((cluster.fingerprint(node), allowed, factors), nodes.len());
        let nth = if question.rank_all { next } else { *positions.entry(likeness).or_insert(next) };
        let busy_for = cluster.busy_for(node, question.now);
        match nodes.get_mut(nth) {
            None => nodes.push((node, busy_for)),
            Some(like) if like.1 < busy_for => *like = (node, busy_for),
            Some(_) => {}
        }
    }
    nodes.into_iter().map(move |(node, busy_for)| {
        let left =
            (columns.iter()).map(|(column, amount)| column.map_or(0, |it| it.free(node)) - amount);
        let stage = Stage::of(node, cluster.occupied(), columns.iter().filter_map(|it| it.0));
        Taking {
            node,
            busy_for,
            class: plan.supply.class_of(node, stage),
            slots: plan.slots.lost(node, left),
            is_reserved: cluster.reserved()[node],
        }
    })
}
