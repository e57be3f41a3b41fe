//! The algorithms that are compared.

use anyhow::Result;
use ordered_float::OrderedFloat;
use serde::Serialize;

use super::instance::{Arrival, Instance};
use crate::{
    k8s::crd::PlacementPolicySpec,
    packing::{Algorithm, Packer, Sampling},
    simulate,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "&str")]
pub enum Contestant {
    Vgap,
    ZeroOneVgap,
    Vmkp,
    Kesselheim,
    Greedy,
    Adaptive,
}

impl From<Contestant> for &str {
    fn from(contestant: Contestant) -> Self {
        contestant.name()
    }
}

impl Contestant {
    pub const ALL: [Self; 6] =
        [Self::Vgap, Self::ZeroOneVgap, Self::Vmkp, Self::Kesselheim, Self::Greedy, Self::Adaptive];

    pub fn name(self) -> &'static str {
        match self {
            Self::Vgap => "VGAP",
            Self::ZeroOneVgap => "ZeroOneVGAP",
            Self::Vmkp => "VMKP",
            Self::Kesselheim => "Kesselheim",
            Self::Greedy => "Greedy",
            Self::Adaptive => "Adaptive",
        }
    }

    pub fn proven(self) -> Option<Algorithm> {
        match self {
            Self::Vgap => Some(Algorithm::Vgap),
            Self::ZeroOneVgap => Some(Algorithm::ZeroOneVgap),
            Self::Vmkp => Some(Algorithm::Vmkp),
            Self::Kesselheim => Some(Algorithm::Kesselheim),
            Self::Greedy | Self::Adaptive => None,
        }
    }

    pub fn enters(self, instance: &Instance) -> bool {
        self != Self::ZeroOneVgap || instance.is_zero_one()
    }

    /// Without `sampling`, a proven algorithm has the paper's parameters.
    pub fn profit(self, instance: &Instance, sampling: Option<Sampling>, seed: u64) -> Result<f64> {
        let Some(algorithm) = self.proven() else {
            return if self == Self::Greedy {
                Ok(best_fit(instance))
            } else {
                adaptive(instance, seed)
            };
        };
        let Instance { bins, announced, .. } = instance;
        let sampling = sampling.unwrap_or_else(|| algorithm.default_sampling(bins.dimensions()));
        let mut packer =
            Packer::with_sampling(algorithm, bins.clone(), *announced, sampling, seed)?;
        for item in instance.items() {
            packer.offer(&item)?;
        }
        Ok(packer.profit())
    }
}

/// Packs whatever fits, in the bin that it leaves fullest.
fn best_fit(instance: &Instance) -> f64 {
    let capacities = instance.bins.capacities();
    let mut rooms = capacities.to_vec();
    let mut total = 0.0;
    for Arrival { weight, profit } in &instance.arrivals {
        let slack = |(room, capacity): (&Vec<u64>, &Vec<u64>)| -> Option<f64> {
            let sizes = room.iter().zip(weight).zip(capacity);
            sizes.map(|((room, &w), &c)| Some(room.checked_sub(w)? as f64 / c.max(1) as f64)).sum()
        };
        let slacks = rooms.iter().zip(capacities).map(slack).enumerate();
        if let Some((_, bin)) = slacks.filter_map(|(bin, it)| Some((OrderedFloat(it?), bin))).min()
        {
            rooms[bin].iter_mut().zip(weight).for_each(|(room, weight)| *room -= weight);
            total += profit;
        }
    }
    total
}

/// The engine that a cluster runs, with a default policy that is told n.
fn adaptive(instance: &Instance, seed: u64) -> Result<f64> {
    let spec = PlacementPolicySpec {
        resources: Some(instance.resources.clone()),
        expected_arrivals: Some(instance.announced.try_into()?),
        ..PlacementPolicySpec::default()
    };
    let policies = [spec.to_policy("experiment")?];
    Ok(simulate::run(&instance.to_trace(), &policies, seed, &|| ()).final_value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::packing::Bins;

    fn instance(capacities: [u64; 2], arrivals: &[(u64, f64)]) -> Instance {
        let arrivals =
            arrivals.iter().map(|&(weight, profit)| Arrival { weight: vec![weight], profit });
        Instance::new(Bins::new(capacities.map(|it| vec![it]).into()).unwrap(), arrivals.collect())
    }

    #[test]
    fn greedy_takes_the_tightest_bin_and_refuses_only_what_fits_nowhere() {
        let instance = instance([10, 4], &[(4, 1.0), (10, 2.0), (1, 50.0)]);
        assert!((best_fit(&instance) - 3.0).abs() < 1e-9);
    }

    #[test]
    fn adaptive_earns_everything_when_everything_fits() {
        let instance = instance([10, 10], &[(1, 1.0), (2, 2.0), (1, 4.0)]);
        assert!((adaptive(&instance, 0).unwrap() - 7.0).abs() < 1e-9);
    }
}
