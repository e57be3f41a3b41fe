//! What a pod takes of a node's room.
//!
//! Room is a list of amounts, one for each resource. Where pods share devices it goes on with the
//! free part of each such device. Those are counted apart from the engine, and so check it.

use std::ops::Range;

#[derive(Debug)]
pub struct Shape {
    /// By resource.
    pub request: Vec<u64>,
    pub devices: Vec<DeviceNeed>,
    pub options: usize,
}

/// For so many devices with this much free, of those at these places in a node's room.
#[derive(Debug)]
pub struct DeviceNeed {
    pub among: Range<usize>,
    pub count: usize,
    pub part: u64,
}

/// A bit for each device that a pod has on its node.
#[derive(Debug, Clone, Copy, Default)]
pub struct Held(pub u128);

impl Shape {
    pub fn fits(&self, room: &[u64]) -> bool {
        let has_devices = |need: &DeviceNeed| need.first_fit(room).count() == need.count;
        fits(&self.request, room) && self.devices.iter().all(has_devices)
    }

    /// Takes the first devices that fit.
    pub fn take(&self, room: &mut [u64]) -> Held {
        let places = self.devices.iter().flat_map(|need| need.first_fit(room));
        let held = Held(places.map(|place| self.bit(place)).sum());
        self.take_again(room, held);
        held
    }

    pub fn fits_again(&self, room: &[u64], held: Held) -> bool {
        fits(&self.request, room) && self.parts(held).all(|(place, part)| part <= room[place])
    }

    pub fn take_again(&self, room: &mut [u64], held: Held) {
        deduct(room, &self.request);
        self.parts(held).for_each(|(place, part)| room[place] = room[place].saturating_sub(part));
    }

    pub fn give_back(&self, room: &mut [u64], held: Held) {
        room.iter_mut().zip(&self.request).for_each(|(room, amount)| *room += amount);
        self.parts(held).for_each(|(place, part)| room[place] += part);
    }

    fn parts(&self, Held(bits): Held) -> impl Iterator<Item = (usize, u64)> {
        let all = self.devices.iter().flat_map(|it| it.among.clone().map(|place| (place, it.part)));
        all.filter(move |&(place, _)| bits & self.bit(place) != 0)
    }

    fn bit(&self, place: usize) -> u128 {
        1 << (place - self.request.len())
    }
}

impl DeviceNeed {
    fn first_fit(&self, room: &[u64]) -> impl Iterator<Item = usize> {
        self.among.clone().filter(|&place| self.part <= room[place]).take(self.count)
    }
}

pub fn fits(request: &[u64], room: &[u64]) -> bool {
    request.iter().zip(room).all(|(amount, room)| amount <= room)
}

/// It stops at nothing left, as pods that were bound in a snapshot may overdraw their node.
pub fn deduct(room: &mut [u64], request: &[u64]) {
    room.iter_mut().zip(request).for_each(|(room, amount)| *room = room.saturating_sub(*amount));
}
