//! The rule: a pod may start where its value clears the [`Bar`]. Of those nodes it takes the one
//! where it does the least [`Harm`].

use std::cell::LazyCell;

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::{bar::Bar, demand::worth, harm::Harm, plan::Plan, slots::PerShape, supply::Stage};
use crate::engine::{
    Kind, Outbid,
    cluster::{Cluster, Column, Need, NodeId},
    scope::Scope,
    verdict::Judgement,
};

/// Waiting pods go in order of value over price. A little under 1, this puts the larger of two
/// equal bargains first, since the smaller can use the room that is left.
const PRICE_EXPONENT: f64 = 0.95;

/// The fallback while there is no plan: the tightest nodes first.
pub fn best_fit(need: &Need, fitting: &[NodeId]) -> Judgement {
    if fitting.is_empty() {
        return Judgement::NoRoom;
    }
    let costs = fitting.iter().map(|&node| (need.leftover(node), node));
    Judgement::Admit { nodes: ranked(costs.collect()), merit: 0.0 }
}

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

/// A pod in the plan's terms.
#[derive(Debug)]
pub(super) struct Applicant {
    pub worth: f64,
    pub request: Vec<f64>,
    pub size: f64,
    /// The lowest level with no demand of lower priority in it. It may be past the last.
    pub level: usize,
}

/// What starting on one node would take from the pool.
#[derive(Debug)]
pub(super) struct Taking {
    pub node: NodeId,
    /// `None` for a node that came after the plan.
    pub class: Option<usize>,
    pub slots: PerShape,
    pub is_drained: bool,
}

impl Plan {
    pub(in crate::engine) fn judge(
        &self,
        question: Question,
        scope: &Scope,
        cluster: &Cluster,
    ) -> Judgement {
        let Question { kind, need, fitting, may_hold, rank_all } = question;
        let pod = self.applicant(kind);
        let bar = may_hold.then(|| Bar::new(self, &pod)).flatten();
        let harm = LazyCell::new(|| Harm::new(self, &pod));

        let mut admitted: Vec<(f64, NodeId)> = Vec::new();
        let mut best: Option<(f64, Option<usize>)> = None;
        let mut lowest_bar: Option<(f64, Taking)> = None;
        for taking in self.takings(question, scope, cluster) {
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
            // Where room has no price, size stands in for one.
            let price = harm.price(class) + 1e-3 * pod.size;
            let merit = pod.worth / price.max(f64::MIN_POSITIVE).powf(PRICE_EXPONENT);
            let mut nodes = ranked(admitted);
            nodes.truncate(if rank_all { nodes.len() } else { 1 });
            return Judgement::Admit { nodes, merit };
        }
        let outbid = bar.zip(lowest_bar).and_then(|(bar, (height, taking))| {
            let kept_for = bar.chief_rival(&taking)?.clone();
            Some(Outbid { value: kind.value.0, price: height * self.demand.unit, kept_for })
        });
        outbid.map_or_else(|| best_fit(need, fitting), Judgement::Outbid)
    }

    pub(in crate::engine) fn appeals<'a>(
        &'a self,
        kind: &'a Kind,
        scope: &'a Scope,
    ) -> impl Fn(NodeId) -> Appeal {
        let pod = self.applicant(kind);
        let is_top_priority = self.demand.levels.last().is_none_or(|&top| top <= kind.priority);
        move |node| {
            let class = self.supply.class_of(node, Stage::Broken);
            let price = |level: usize| {
                let prices = self.prices.get(level).filter(|prices| prices.short);
                prices.zip(class).map_or(0.0, |(prices, class)| prices.cost(class, &pod.request))
            };
            let worth = pod.worth * scope.factor(kind, node);
            let is_admissible = self.leniency() * price(pod.level) <= worth;
            Appeal { is_admissible, is_top_priority, worth, price: price(0) }
        }
    }

    fn applicant(&self, kind: &Kind) -> Applicant {
        let request: Vec<f64> =
            self.dimensions.iter().map(|name| kind.requests.get(name) as f64).collect();
        Applicant {
            worth: worth(kind.value.0, self.demand.unit),
            size: self.supply.size(&request),
            request,
            level: self.demand.levels.partition_point(|&level| level < kind.priority),
        }
    }

    /// Unless all are to be ranked, the first of several like nodes stands for them all.
    fn takings<'a>(
        &'a self,
        question: Question<'a>,
        scope: &'a Scope,
        cluster: &'a Cluster,
    ) -> impl Iterator<Item = Taking> {
        let columns: Vec<(Option<&Column>, u64)> = (self.dimensions.iter())
            .map(|name| (cluster.column(name), question.kind.requests.get(name)))
            .collect();
        let mut seen = FxHashSet::with_capacity_and_hasher(question.fitting.len(), FxBuildHasher);
        let is_unlike = move |&node: &NodeId| {
            let (allowed, factors) = (self.slots.ruler.allowed(node), scope.factor_bits(node));
            question.rank_all || seen.insert((cluster.fingerprint(node), allowed, factors))
        };
        question.fitting.iter().copied().filter(is_unlike).map(move |node| {
            let left = (columns.iter())
                .map(|(column, amount)| column.map_or(0, |it| it.free(node)) - amount);
            let stage = Stage::of(node, cluster.occupied(), columns.iter().filter_map(|it| it.0));
            Taking {
                node,
                class: self.supply.class_of(node, stage),
                slots: self.slots.lost(node, left),
                is_drained: cluster.drained()[node],
            }
        })
    }
}

/// Sorts nodes by cost, and scores them from 10 for the cheapest to 0 for the dearest.
fn ranked(mut nodes: Vec<(f64, NodeId)>) -> Vec<(NodeId, u8)> {
    nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (least, most) = (nodes[0].0, nodes[nodes.len() - 1].0);
    let score =
        |cost: f64| if cost > least { (9.0 * (most - cost) / (most - least)) as u8 } else { 10 };
    nodes.into_iter().map(|(cost, node)| (node, score(cost))).collect()
}
