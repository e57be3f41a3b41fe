//! The plan: prices and slot counts, solved from a snapshot while the engine carries on.

use std::time::Duration;

use super::{
    demand::{Bid, Demand},
    prices::{Prices, pooled_fit},
    representatives::Representatives,
    slots::{Ruler, Slots},
    snapshot::Snapshot,
    supply::Supply,
};
use crate::{engine::forecast::Outlook, packing::Unsolved};

#[derive(Debug)]
pub struct Plan {
    pub(super) dimensions: Vec<String>,
    pub(super) demand: Demand,
    pub(super) supply: Supply,
    /// The prices at each priority level, computed from the demand of that level and above.
    pub(super) prices: Vec<Prices>,
    pub(super) slots: Slots,
    pub(super) representatives: Representatives,
    pub(super) outlook: Outlook,
    room_in_pods: f64,
}

impl Plan {
    pub fn solve(snapshot: Snapshot, time_limit: Option<Duration>) -> Result<Self, Unsolved> {
        let demand = Demand::of(&snapshot);
        let ruler = Ruler::new(&demand, &snapshot.scope.dimensions, &snapshot.room);
        let supply = Supply::of(&snapshot, &demand, &ruler);
        let mut prices: Vec<Prices> = Vec::new();
        for level in 0..demand.levels.len() {
            let bids: Vec<&Bid> = demand.bids.iter().filter(|bid| bid.level >= level).collect();
            prices.push(match prices.last() {
                Some(with_more_demand) if !with_more_demand.short => Prices::free(&supply),
                _ => Prices::solve(&bids, &supply, &snapshot.scope.policy, time_limit)?,
            });
        }
        Ok(Self {
            dimensions: snapshot.scope.dimensions,
            room_in_pods: room_in_pods(&demand, &supply),
            slots: Slots::new(ruler, &snapshot.room),
            representatives: Representatives::default(),
            outlook: snapshot.outlook,
            demand,
            supply,
            prices,
        })
    }

    /// How many average pods the supply would take.
    pub fn room_in_pods(&self) -> f64 {
        self.room_in_pods
    }

    /// The lowest priority in demand and the commonest others, in ascending order.
    pub fn priorities(&self) -> &[i32] {
        &self.demand.levels
    }

    /// Whether demand exceeds the supply.
    pub fn is_short(&self) -> bool {
        self.prices.first().is_some_and(|prices| prices.short)
    }
}

fn room_in_pods(demand: &Demand, supply: &Supply) -> f64 {
    let pods: f64 = demand.bids.iter().map(|bid| bid.pods).sum();
    let by_dimension =
        |of: &dyn Fn(usize) -> f64| (0..supply.capacity.len()).map(of).collect::<Vec<f64>>();
    let mean =
        by_dimension(&|d| demand.bids.iter().map(|bid| bid.request[d] * bid.pods / pods).sum());
    let room =
        by_dimension(&|d| supply.node_classes.iter().map(|node_class| node_class.room[d]).sum());
    pooled_fit(&room, &mean).min(1e6)
}
