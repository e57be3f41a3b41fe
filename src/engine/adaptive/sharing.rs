//! Slot counts for a resource whose devices pods share. The remainder of a device is of use only to
//! the shares that fit in it, and only while its node has CPU and memory to go with it.

use super::demand::{Demand, MAX_SHAPES, PerShape};
use crate::engine::{
    cluster::Spare,
    model::{CPU, MEMORY},
};

#[derive(Debug)]
pub struct Sharing {
    dimension: usize,
    /// For each shape, how many of its shares fill a device, or 0 if it takes whole devices.
    per_device: PerShape,
    /// For each shape, the number of pods that one such share serves.
    pods_per_share: PerShape,
    /// For each shape, the devices that one such share counts as, weighted by its importance.
    devices_per_share: PerShape,
    /// The CPU and memory dimensions, each with the amount that expected pods request per device.
    appetites: Vec<(usize, f64)>,
}

impl Sharing {
    /// Returns `None` if no shape requests a share of a device in this dimension.
    pub fn of(dimension: usize, dimensions: &[String], demand: &Demand) -> Option<Self> {
        let all = || demand.shapes.iter().enumerate();
        let shares = || all().filter_map(|(s, it)| Some((s, it, it.shares[dimension].as_ref()?)));
        let importance = shares().map(|(_, it, _)| it.importance).reduce(|a, b| a + b)?.max(1e-9);
        let [mut per_device, mut pods_per_share, mut devices_per_share] = [[0.0; MAX_SHAPES]; 3];
        for (s, shape, nominal) in shares() {
            // Slightly generous, so that rounding never loses an exact fit.
            per_device[s] = (1.000_001 / nominal.share()) as f32;
            let footprint = nominal.footprint() / nominal.devices.max(1) as f64;
            pods_per_share[s] = (1.000_001 * footprint / shape.request[dimension]) as f32;
            devices_per_share[s] = (footprint * shape.importance / importance) as f32;
        }
        let appetite = |(d, name): (usize, &String)| {
            let per_device = demand.mean_request[d] / demand.mean_request[dimension];
            ((name == CPU || name == MEMORY) && per_device > 0.0).then_some((d, per_device))
        };
        let appetites = dimensions.iter().enumerate().filter_map(appetite).collect();
        Some(Self { dimension, per_device, pods_per_share, devices_per_share, appetites })
    }

    /// How many pods of each shape would fit in these remainders of devices.
    pub fn slots_in(&self, rests: &[f32]) -> PerShape {
        let shares = self.shares_in(rests);
        std::array::from_fn(|s| shares[s] * self.pods_per_share[s])
    }

    /// How many devices these remainders are worth to the shares that are expected.
    pub fn usable(&self, rests: &[f32]) -> f64 {
        let shares = self.shares_in(rests).into_iter().zip(self.devices_per_share);
        shares.map(|(shares, devices)| f64::from(shares * devices)).sum()
    }

    /// How many of a node's free devices the expected pods should leave unused, for lack of CPU or
    /// memory. Some pods need far less than the mean, so a slight lack strands little.
    pub fn stranded(&self, room: &[Spare]) -> f64 {
        let free = room[self.dimension].exact();
        let served =
            self.appetites.iter().map(|&(d, per_device)| room[d].whole as f64 / per_device);
        (free - served.fold(free, f64::min)).powi(2) / free.max(f64::MIN_POSITIVE)
    }

    fn shares_in(&self, rests: &[f32]) -> PerShape {
        let mut shares = [0.0; MAX_SHAPES];
        for rest in rests {
            for (shares, per_device) in shares.iter_mut().zip(self.per_device) {
                *shares += (rest * per_device) as i32 as f32;
            }
        }
        shares
    }
}
