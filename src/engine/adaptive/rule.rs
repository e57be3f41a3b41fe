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
    supply::Stage,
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
static KAPPA: Knob = Knob::new("KAPPA", 0.4);
static RHO: Knob = Knob::new("RHO", 0.6);
static RHOMIN: Knob = Knob::new("RHOMIN", 0.5);
static AMORT: Knob = Knob::new("AMORT", 0.0);
static MERIT: Knob = Knob::new("MERIT", 0.8);
static CONS: Knob = Knob::new("CONS", 1.0);
static CHANCE: Knob = Knob::new("CHANCE", 0.75);
static BETA: Knob = Knob::new("BETA", 0.5);
/// How much lost slots weigh against prices in choosing a node.
static TIDINESS: Knob = Knob::new("TIDY", 1.0);
static BESTFIT: Knob = Knob::new("BESTFIT", 0.01);
static POWER: Knob = Knob::new("POWER", 1.0);
static GATE: Knob = Knob::new("GATE", 0.0);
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
        let class_of = |node: NodeId| {
            self.supply.class_of(node, Stage::of(node, cluster.occupied(), columns.iter().flatten().copied()))
        };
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

        let wholeness: Vec<f64> = self.supply.needs_whole.iter().map(|it| CONS.get() * dot(it, &harm)).collect();
        let chance = CHANCE.get() * (self.outlook.ending / 0.25).min(1.0);
        let mut admitted: Vec<(f64, NodeId)> = Vec::new();
        let mut cheapest = (f64::INFINITY, fitting[0]);
        let mut last_of_class: Vec<Option<NodeId>> = vec![None; self.supply.classes.len()];
        for &node in fitting {
            let class = class_of(node);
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
                    + self.supply.model_of(node).map_or(0.0, |model| wholeness[model]) * chance.powi(cluster.tenants(node).len() as i32) * f64::from(chance > 0.1)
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
        let class = class_of(nodes[0].0);
        let cost = class.map_or(0.0, |class| all_costs[class])
            + 1e-3 * self.size(&request)
;
        Judgement::Admit { nodes, merit: own_worth / cost.max(f64::MIN_POSITIVE).powf(MERIT.get()) }
    }

    pub(super) fn is_worth_emptying(&self, kind: &Kind, node: NodeId, scope: &Scope) -> bool {
        let request: Vec<f64> =
            self.dimensions.iter().map(|name| kind.requests.get(name) as f64).collect();
        let prices = self.prices.get(self.level_of(kind)).filter(|prices| prices.short);
        let price = prices
            .zip(self.supply.class_of(node, Stage::Broken))
            .map_or(0.0, |(prices, class)| prices.cost(class, &request));
        price * DRAINW.get() <= worth(kind.value.0, self.demand.unit) * scope.factor(kind, node)
    }

    /// The lowest level with no demand of lower priority in it. It may be past the last.
    fn level_of(&self, kind: &Kind) -> usize {
        self.demand.levels.partition_point(|&level| level < kind.priority)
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
        self.prices.get(level)?; self.prices.get(if GATE.get() == 0.0 { 0 } else { level }).filter(|prices| prices.short)?;
        let bids: Vec<&Bid> = self.demand.bids.iter().filter(|bid| bid.level >= level).collect();
        let density = own_worth / self.size(request).max(f64::MIN_POSITIVE);
        let gain = |bid: &Bid| {
            let (theirs, ours) = (self.size(&bid.request), self.size(request));
            let rest = (theirs - 3.0 * ours).max(0.0);
            (bid.worth - density * (theirs - rest + BETA.get() * rest)).max(0.0)
        };
        let better = || bids.iter().filter(|bid| gain(bid) > 0.1 * bid.worth);
        let pressure = (0..request.len())
            .map(|d| {
                let wanted: f64 = better().map(|bid| bid.share * bid.request[d]).sum();
                let room: f64 = self.supply.classes.iter().map(|class| class.room[d]).sum();
                self.outlook.arrivals * wanted / room.max(1.0)
            })
            .fold(0.0, f64::max)
            .clamp(RHOMIN.get(), RHO.get());
        let mut loss = [0.0; MAX_SHAPES];
        for bid in &bids {
            let shared = (self.size(&bid.request) / self.size(request)).max(1.0).powf(AMORT.get());
            let stake = KAPPA.get() * self.outlook.arrivals * bid.share * gain(bid) / shared;
            loss[bid.shape] +=
                (stake * pressure.powf(self.slots.total()[bid.shape].max(1.0).into())) as f32;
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
            *harm = (TIDINESS.get() * shape.importance * mean_slots) as f32 / slots.max(1.0)
                * (mean_slots.max(1.0) as f32 / slots.max(1.0)).powf(POWER.get() as f32 - 1.0);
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
