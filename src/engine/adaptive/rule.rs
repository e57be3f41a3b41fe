//! The rule: a pod may start where its value clears the [`Bar`]. Of those nodes it takes the one
//! where it does the least [`Harm`].

use std::{cell::LazyCell, sync::Arc};

use rustc_hash::{FxBuildHasher, FxHashSet};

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
    model::{Kind, Outbid},
    scope::Scope,
};

/// Waiting pods go in order of value over price. A little under 1, this puts the larger of two
/// equal bargains first, since the smaller can use the room that is left.
const PRICE_EXPONENT: f64 = 0.95;

/// A pod, and the nodes on which it fits, of which there must be some.
#[derive(Debug, Clone, Copy)]
pub struct Question<'a> {
    pub kind: &'a Kind,
    pub need: &'a Need<'a>,
    pub fitting: &'a [NodeId],
    /// If not, the plan only chooses the node.
    pub may_hold: bool,
    /// If not, only the best node is returned.
    pub rank_all: bool,
}

/// How a pod stands to a node that could be emptied for it. Values are in the plan's unit.
#[derive(Debug, Clone, Copy)]
pub struct Appeal {
    /// Whether it would then start there.
    pub is_admissible: bool,
    pub is_top_priority: bool,
    pub worth: f64,
    /// What its room would earn otherwise.
    pub price: f64,
}

pub fn judge(plan: &Plan, question: Question, scope: &Scope, cluster: &Cluster) -> Judgement {
    let Question { kind, need, fitting, may_hold, rank_all } = question;
    let pod = applicant(plan, kind);
    let bar = may_hold.then(|| Bar::new(plan, &pod)).flatten();
    let harm = LazyCell::new(|| Harm::new(plan, &pod));

    let mut admitted: Vec<(f64, NodeId)> = Vec::new();
    let mut best: Option<(f64, Option<usize>)> = None;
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
        let cost = harm.of(&taking, need, cluster) - pod.worth * factor;
        let is_best = best.is_none_or(|(least, _)| cost < least);
        if is_best {
            best = Some((cost, taking.class));
        }
        if is_best || rank_all {
            admitted.push((cost, taking.node));
        }
    }

    if let Some((_, class)) = best {
        let merit = merit(pod.worth, price(&harm, class, &pod));
        let mut nodes = ranked(admitted);
        nodes.truncate(if rank_all { nodes.len() } else { 1 });
        return Judgement::Admit { nodes, merit };
    }
    let outbid = bar.zip(lowest_bar).and_then(|(bar, (height, taking))| {
        let kept_for = bar.chief_rival(&taking)?.clone();
        Some(Outbid { value: kind.value.0, price: height * plan.demand.unit, kept_for })
    });
    outbid.map_or_else(|| best_fit(need, fitting), Judgement::Outbid)
}

/// The same rule for a gang whose nodes are chosen: the sum of its members' values has to clear the
/// sum of their bars. Returns its merit.
pub fn appraise(
    plan: &Plan,
    seats: &[(&Kind, &[NodeId])],
    may_hold: bool,
    scope: &Scope,
    cluster: &Cluster,
) -> Result<f64, Outbid> {
    let (mut worth, mut surplus, mut cost) = (0.0, 0.0, 0.0);
    let mut highest: Option<(f64, Arc<Kind>)> = None;
    for &(kind, fitting) in seats {
        let Some(need) = &cluster.need(&kind.requests) else { continue };
        let pod = applicant(plan, kind);
        let (bar, harm) = (may_hold.then(|| Bar::new(plan, &pod)).flatten(), Harm::new(plan, &pod));
        let question = Question { kind, need, fitting, may_hold, rank_all: true };
        for taking in takings(plan, question, scope, cluster) {
            let height = bar.as_ref().map_or(0.0, |bar| bar.height(&taking));
            worth += pod.worth;
            surplus += pod.worth * scope.factor(kind, taking.node) - height;
            cost += price(&harm, taking.class, &pod);
            if let Some(bar) =
                bar.as_ref().filter(|_| highest.as_ref().is_none_or(|it| it.0 < height))
            {
                highest = bar.chief_rival(&taking).map(|rival| (height, rival.clone())).or(highest);
            }
        }
    }
    let Some((_, kept_for)) = highest.filter(|_| surplus < 0.0) else {
        return Ok(merit(worth, cost));
    };
    let value = seats.iter().map(|(kind, nodes)| kind.value.0 * nodes.len() as f64).sum();
    Err(Outbid { value, price: (worth - surplus) * plan.demand.unit, kept_for })
}

/// Where room has no price, size stands in for one.
fn price(harm: &Harm, class: Option<usize>, pod: &Applicant) -> f64 {
    harm.price(class) + 1e-3 * pod.size
}

fn merit(worth: f64, price: f64) -> f64 {
    worth / price.max(f64::MIN_POSITIVE).powf(PRICE_EXPONENT)
}

pub fn appeals<'a>(plan: &'a Plan, kind: &'a Kind, scope: &'a Scope) -> impl Fn(NodeId) -> Appeal {
    let pod = applicant(plan, kind);
    let is_top_priority = plan.demand.levels.last().is_none_or(|&top| top <= kind.priority);
    move |node| {
        let class = plan.supply.class_of(node, Stage::Broken);
        let price = |level: usize| {
            let prices = plan.prices.get(level).filter(|prices| prices.short);
            prices.zip(class).map_or(0.0, |(prices, class)| prices.cost(class, &pod.request))
        };
        let worth = pod.worth * scope.factor(kind, node);
        let is_admissible = plan.leniency() * price(pod.level) <= worth;
        Appeal { is_admissible, is_top_priority, worth, price: price(0) }
    }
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

/// Unless all are to be ranked, the first of several like nodes stands for them all.
fn takings<'a>(
    plan: &'a Plan,
    question: Question<'a>,
    scope: &'a Scope,
    cluster: &'a Cluster,
) -> impl Iterator<Item = Taking> {
    let columns: Vec<(Option<&Column>, u64)> = (plan.dimensions.iter())
        .map(|name| (cluster.column(name), question.kind.requests.get(name)))
        .collect();
    let mut seen = FxHashSet::with_capacity_and_hasher(question.fitting.len(), FxBuildHasher);
    let is_unlike = move |&node: &NodeId| {
        let (allowed, factors) = (plan.slots.ruler.allowed(node), scope.factor_bits(node));
        question.rank_all || seen.insert((cluster.fingerprint(node), allowed, factors))
    };
    question.fitting.iter().copied().filter(is_unlike).map(move |node| {
        let left =
            (columns.iter()).map(|(column, amount)| column.map_or(0, |it| it.free(node)) - amount);
        let stage = Stage::of(node, cluster.occupied(), columns.iter().filter_map(|it| it.0));
        Taking {
            node,
            class: plan.supply.class_of(node, stage),
            slots: plan.slots.lost(node, left),
            is_reserved: cluster.reserved()[node],
        }
    })
}
