//! The device allocator. As in kube-scheduler, it is first fit with backtracking.

use std::{borrow::Cow, hash::BuildHasher};

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::column::Spare;
use crate::engine::model::{Alternative, Consumption, Layout};

/// The number of backtracking steps after which a search gives up.
const MOST_RETREATS: usize = 2000;

/// The alternatives of one request.
pub type Ask<'a> = Cow<'a, [Alternative]>;
pub type Grants = SmallVec<[Grant; 1]>;

/// One allocated device, or a share of it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Grant {
    pub device: usize,
    pub consumption: Consumption,
}

/// The current usage of one node's devices.
#[derive(Debug, Clone, Default)]
pub struct Tally {
    uses: SmallVec<[Use; 8]>,
    /// The amount in use of each of the layout's shared counters.
    drawn: Vec<u64>,
}

#[derive(Debug, Clone, Hash)]
struct Use {
    grants: u32,
    /// The capacities consumed, which are tracked only for a shareable device.
    consumed: Consumption,
}

impl Tally {
    pub fn idle(layout: &Layout) -> Self {
        let capacities =
            layout.devices.iter().map(|it| it.capacities.len() * usize::from(it.is_shareable));
        let uses =
            capacities.map(|count| Use { grants: 0, consumed: SmallVec::from_elem(0, count) });
        Self { uses: uses.collect(), drawn: vec![0; layout.counters.len()] }
    }

    pub fn add(&mut self, layout: &Layout, grant: &Grant) {
        self.change(layout, grant, u64::saturating_add);
        self.uses[grant.device].grants += 1;
    }

    /// Allocates devices for all of the requests, or else for none.
    pub fn serve(&mut self, layout: &Layout, asks: &[Ask]) -> Option<Grants> {
        // Fail early, or the search would try every way to share out too few devices.
        let fewest = |ask: &Ask| ask.iter().map(|it| it.count.unwrap_or(1)).min().unwrap_or(0);
        if asks.len() > 1 && !layout.devices.iter().any(|device| device.is_shareable) {
            let idle = self.uses.iter().filter(|it| it.grants == 0).count() as u64;
            (asks.iter().map(fewest).fold(0, u64::saturating_add) <= idle).then_some(())?;
        }
        let mut search = DeviceSearch { layout, tally: self, grants: Grants::new(), retreats: 0 };
        search.serve(asks).then_some(search.grants)
    }

    /// The devices that could each serve the alternative now, and how many it needs.
    pub fn candidates(&self, layout: &Layout, of: &Alternative) -> (SmallVec<[Grant; 8]>, usize) {
        let grant = |&device: &usize| {
            Some(Grant { device, consumption: layout.devices[device].consumption(&of.capacities)? })
        };
        let devices = layout.selected(of.selection).iter();
        let needed =
            of.count.map_or_else(|| devices.clone().filter_map(grant).count(), |it| it as usize);
        let open =
            devices.filter(|&&it| self.uses[it].grants == 0 || layout.devices[it].is_shareable);
        (open.filter_map(grant).filter(|grant| self.admits(layout, grant)).collect(), needed.max(1))
    }

    /// The free capacity of these devices. Partitions overlap, so the smallest are counted.
    pub fn spare(&self, layout: &Layout, devices: &[usize]) -> Spare {
        let mut spare = Spare::default();
        let mut partitions = Vec::new();
        for &nth in devices {
            let (device, Use { grants, consumed }) = (&layout.devices[nth], &self.uses[nth]);
            match grants {
                0 if device.draws.is_empty() => spare.whole += 1,
                0 => partitions.push(nth),
                _ if device.is_shareable => {
                    let rest = 1.0 - device.part(consumed);
                    spare.rests.extend((rest > 0.0).then_some(rest as f32));
                }
                _ => {}
            }
        }
        if !partitions.is_empty() {
            spare.whole += self.clone().fill_with(layout, partitions);
        }
        spare
    }

    /// A hash that is equal for tallies in which the same requests would leave the same capacity.
    /// Among interchangeable whole devices it does not matter which are in use.
    pub fn fingerprint(&self, layout: &Layout, likenesses: &[u64]) -> u64 {
        let is_partly_used = |(nth, it): (usize, &Use)| {
            let device = &layout.devices[nth];
            it.grants > 0 && device.is_shareable && device.part(&it.consumed) < 1.0
        };
        if self.uses.iter().enumerate().any(is_partly_used) {
            return FxBuildHasher.hash_one(&self.uses);
        }
        let in_use = self.uses.iter().zip(likenesses).filter(|(it, _)| it.grants > 0);
        in_use.fold(0, |sum, it| sum.wrapping_add(FxBuildHasher.hash_one((&it.0.consumed, it.1))))
    }

    fn fill_with(mut self, layout: &Layout, mut partitions: Vec<usize>) -> u64 {
        let part = |&(counter, amount): &(usize, u64)| {
            amount as f64 / layout.counters[counter].max(1) as f64
        };
        let size = |device: usize| layout.devices[device].draws.iter().map(part).sum::<f64>();
        partitions.sort_by(|&a, &b| size(a).total_cmp(&size(b)));
        let mut taken = 0;
        for device in partitions {
            let grant = Grant { device, consumption: Consumption::new() };
            if self.admits(layout, &grant) {
                self.add(layout, &grant);
                taken += 1;
            }
        }
        taken
    }

    pub fn admits(&self, layout: &Layout, grant: &Grant) -> bool {
        let (device, Use { grants, consumed }) =
            (&layout.devices[grant.device], &self.uses[grant.device]);
        if *grants == 0 {
            let has = |&(counter, amount): &(usize, u64)| {
                self.drawn[counter].saturating_add(amount) <= layout.counters[counter]
            };
            return device.draws.iter().all(has);
        }
        let mut capacities = device.capacities.iter().zip(consumed).zip(&grant.consumption);
        device.is_shareable
            && capacities.all(|((it, used), &more)| used.saturating_add(more) <= it.amount)
    }

    fn remove(&mut self, layout: &Layout, grant: &Grant) {
        self.uses[grant.device].grants -= 1;
        self.change(layout, grant, u64::saturating_sub);
    }

    /// Adds or subtracts a grant. A device draws on the counters once, however many share it.
    fn change(&mut self, layout: &Layout, grant: &Grant, combine: fn(u64, u64) -> u64) {
        let Use { grants, consumed } = &mut self.uses[grant.device];
        for (consumed, &amount) in consumed.iter_mut().zip(&grant.consumption) {
            *consumed = combine(*consumed, amount);
        }
        for &(counter, amount) in layout.devices[grant.device].draws.iter().filter(|_| *grants == 0)
        {
            self.drawn[counter] = combine(self.drawn[counter], amount);
        }
    }
}

struct DeviceSearch<'a> {
    layout: &'a Layout,
    tally: &'a mut Tally,
    grants: Grants,
    retreats: usize,
}

impl DeviceSearch<'_> {
    fn serve(&mut self, asks: &[Ask]) -> bool {
        let Some((ask, later)) = asks.split_first() else { return true };
        ask.iter().any(|alternative| {
            let (candidates, needed) = self.tally.candidates(self.layout, alternative);
            self.pick(&candidates, needed, later)
        })
    }

    /// Takes `needed` of the candidates, such that the `later` requests can still be served.
    fn pick(&mut self, mut candidates: &[Grant], needed: usize, later: &[Ask]) -> bool {
        if needed == 0 {
            return self.serve(later);
        }
        while candidates.len() >= needed && self.retreats < MOST_RETREATS {
            let grant = &candidates[0];
            candidates = &candidates[1..];
            if !self.tally.admits(self.layout, grant) {
                continue;
            }
            self.tally.add(self.layout, grant);
            self.grants.push(grant.clone());
            if self.pick(candidates, needed - 1, later) {
                return true;
            }
            self.grants.pop();
            self.tally.remove(self.layout, grant);
            self.retreats += 1;
        }
        false
    }
}
