//! The rule. A pod may start on a node if its value there covers both
//!
//! - the *price* of what it asks for, which guards room for the demand within the horizon, and
//! - the *loss* to the next few arrivals that would use the room better, which guards the last
//!   slots of each shape.
//!
//! Both count only demand of the pod's own priority or above. Of the nodes on which it may start,
//! it takes the one where it does the least harm to all demand.

use super::{
    demand::{Bid, MAX_SHAPES, worth},
    plan::Plan,
    slots::{PerShape, dot},
};
use crate::engine::Knob;
use crate::engine::{
    Kind, Outbid,
    cluster::{Cluster, Column, Need, NodeId},
    scope::Scope,
    verdict::Judgement,
};

/// Merging blurs values, so a pod this close to the price counts as meeting it.
static LENIENCY: Knob = Knob::new("LENIENCY", 0.98);
/// How many coming arrivals the loss is counted over.
static NEXT_ARRIVALS: Knob = Knob::new("NEXT", 10.0);
/// How much lost slots weigh against prices in choosing a node.
static TIDINESS: Knob = Knob::new("TIDY", 1.0);
static BESTFIT: Knob = Knob::new("BESTFIT", 0.01);
static POWER: Knob = Knob::new("POWER", 1.0);
static GATE: Knob = Knob::new("GATE", 1.0);
static DRAINW: Knob = Knob::new("DRAINW", 1.0);

/// The fallback while there is no plan: the tightest nodes first.
pub fn best_fit(need: &Need, fitting: &[NodeId]) -> Judgement {
    if fitting.is_empty() {
        return Judgement::NoRoom;
    }
    Judgement::Admit {
        nodes: ranked(fitting.iter().map(|&node| (need.leftover(node), node)).collect()),
        merit: 0.0,
    }
}

/// What a pod must beat to start.
struct Rivals<'a> {
    level: usize,
    /// By shape, the loss for each slot taken.
    loss: PerShape,
    bids: Vec<&'a Bid>,
}

impl Plan {
    /// Judges a pod against the nodes on which it fits, of which there must be some. With
    /// `may_hold` off it only chooses. With `rank_all` off only the best node is returned.
    pub(in crate::engine) fn judge(
        &self,
        kind: &Kind,
        (need, fitting): (&Need, &[NodeId]),
        (may_hold, rank_all): (bool, bool),
        scope: &Scope,
        cluster: &Cluster,
    ) -> Judgement {
        let amounts: Vec<u64> =
            self.dimensions.iter().map(|name| kind.requests.get(name)).collect();
        let request: Vec<f64> = amounts.iter().map(|&amount| amount as f64).collect();
        let columns: Vec<Option<&Column>> =
            self.dimensions.iter().map(|name| cluster.column(name)).collect();
        let free =
            |node: NodeId| columns.iter().map(move |column| column.map_or(0, |it| it.free(node)));
        let own_worth = worth(kind.value.0, self.demand.unit);
        let rivals = self.rivals(kind, own_worth, &request).filter(|_| may_hold);
        let costs = |level: usize| -> Vec<f64> {
            let cost =
                |class| self.prices.get(level).map_or(0.0, |prices| prices.cost(class, &request));
            (0..self.supply.classes.len()).map(cost).collect()
        };
        let (own_costs, all_costs) =
            (costs(rivals.as_ref().map_or(usize::MAX, |it| it.level)), costs(0));
        let (harm, scale) = self.harm_per_slot();

        let mut admitted: Vec<(f64, NodeId)> = Vec::new();
        let mut cheapest = (f64::INFINITY, fitting[0]);
        let mut last_of_class: Vec<Option<NodeId>> = vec![None; self.supply.classes.len()];
        for &node in fitting {
            let class = self.class_of(node, cluster.occupied()[node]);
            if let Some(class) = class.filter(|_| !rank_all) {
                let same = |last: NodeId| {
                    free(last).eq(free(node))
                        && self.slots.ruler.allowed(last) == self.slots.ruler.allowed(node)
                        && scope.factor_bits(last) == scope.factor_bits(node)
                        && cluster.drained()[last] == cluster.drained()[node]
                };
                if last_of_class[class].replace(node).is_some_and(same) {
                    continue;
                }
            }
            let factor = scope.factor(kind, node);
            let price = class.map_or(0.0, |class| own_costs[class]) * LENIENCY.get();
            if price > own_worth * factor && price >= cheapest.0 * factor {
                continue;
            }
            let lost =
                self.slots.lost(node, free(node).zip(&amounts).map(|(free, amount)| free - amount));
            let bar = rivals.as_ref().map_or(0.0, |rivals| price.max(dot(&lost, &rivals.loss)));
            if bar <= own_worth * factor {
                // Room on a node that is being drained looks free, but taking it undoes the drain.
                let undoes_drain = f64::from(cluster.drained()[node]) * 1e3;
                let cost = class.map_or(0.0, |class| all_costs[class])
                    + dot(&lost, &harm)
                    + scale * (BESTFIT.get() * need.leftover(node) + undoes_drain);
                admitted.push((cost - own_worth * factor, node));
            } else if bar / factor < cheapest.0 {
                cheapest = (bar / factor, node);
            }
        }

        if admitted.is_empty() {
            let (bar, node) = cheapest;
            let lost =
                self.slots.lost(node, free(node).zip(&amounts).map(|(free, amount)| free - amount));
            let stake = |bid: &Bid| bid.worth * bid.pods * f64::from(lost[bid.shape]);
            let rival =
                rivals.iter().flat_map(|it| &it.bids).max_by(|a, b| stake(a).total_cmp(&stake(b)));
            return match rival {
                Some(bid) => Judgement::Outbid(Outbid {
                    value: kind.value.0,
                    price: bar * self.demand.unit,
                    kept_for: bid.example.clone(),
                }),
                None => best_fit(need, fitting),
            };
        }
        if !rank_all {
            admitted =
                admitted.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).into_iter().collect();
        }
        let nodes = ranked(admitted);
        let class = self.class_of(nodes[0].0, cluster.occupied()[nodes[0].0]);
        let cost = class.map_or(0.0, |class| all_costs[class]) + 1e-3 * self.size(&request);
        Judgement::Admit { nodes, merit: own_worth / cost.max(f64::MIN_POSITIVE) }
    }

    pub(super) fn is_worth_emptying(&self, kind: &Kind, node: NodeId, scope: &Scope) -> bool {
        let request: Vec<f64> =
            self.dimensions.iter().map(|name| kind.requests.get(name) as f64).collect();
        let prices = self.prices.get(self.level_of(kind)).filter(|prices| prices.short);
        let price = prices
            .zip(self.class_of(node, true))
            .map_or(0.0, |(prices, class)| prices.cost(class, &request));
        price * DRAINW.get() <= worth(kind.value.0, self.demand.unit) * scope.factor(kind, node)
    }

    /// The lowest level with no demand of lower priority in it. It may be past the last.
    fn level_of(&self, kind: &Kind) -> usize {
        self.demand.levels.partition_point(|&level| level < kind.priority)
    }

    /// `None` for a node that came after the plan.
    fn class_of(&self, node: NodeId, occupied: bool) -> Option<usize> {
        Some(2 * usize::from((*self.supply.model_of.get(node)?)?) + usize::from(occupied))
    }

    /// The largest share that a request takes of any of the pool's resources.
    fn size(&self, request: &[f64]) -> f64 {
        request
            .iter()
            .zip(&self.supply.capacity)
            .map(|(amount, all)| amount / all)
            .fold(0.0, f64::max)
    }

    /// `None` if there is room for all the demand that this pod has to respect.
    fn rivals(&self, kind: &Kind, own_worth: f64, request: &[f64]) -> Option<Rivals<'_>> {
        let level = self.level_of(kind);
        self.prices.get(level).filter(|prices| prices.short || GATE.get() == 0.0)?;
        let bids: Vec<&Bid> = self.demand.bids.iter().filter(|bid| bid.level >= level).collect();
        let density = own_worth / self.size(request).max(f64::MIN_POSITIVE);
        let next = NEXT_ARRIVALS.get().min(self.outlook.arrivals);
        let mut loss = [0.0; MAX_SHAPES];
        for bid in &bids {
            let gain = (bid.worth - density * self.size(&bid.request)).max(0.0);
            loss[bid.shape] += (next * bid.share * gain) as f32
                / self.slots.total()[bid.shape].max(1.0).powf(POWER.get() as f32);
        }
        Some(Rivals { level, loss, bids })
    }

    /// By shape, the harm of taking one slot: the more valuable the shape and the fewer its slots,
    /// the greater. It is scaled so that an average pod does about the harm of its own value,
    /// which is returned too.
    fn harm_per_slot(&self) -> (PerShape, f64) {
        let shapes = || self.demand.shapes.iter().zip(self.slots.total());
        let scale: f64 = shapes().map(|(shape, _)| shape.importance).sum::<f64>().max(1e-9);
        let mean_slots =
            shapes().map(|(shape, &slots)| shape.importance * f64::from(slots)).sum::<f64>()
                / scale;
        let mut harm = [0.0; MAX_SHAPES];
        for (harm, (shape, slots)) in harm.iter_mut().zip(shapes()) {
            *harm = (TIDINESS.get() * shape.importance * mean_slots) as f32 / slots.max(1.0);
        }
        (harm, scale)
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
