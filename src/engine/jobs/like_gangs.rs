//! Rows of waiting gangs that differ only in their age.
//!
//! Each gang is a class by itself, so a sweep of a thousand would cost a thousand searches after
//! every end. But a gang cannot start while older ones just like it cannot. So only the front of a
//! row is looked at, and the others wait behind it.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    class_key::{ClassKey, Fit},
    job::Shape,
};

/// So many of a row are always in front, and can have nodes reserved at the same time.
const IN_FRONT: usize = 8;

/// All that an evaluation knows of a gang, but for its age.
type Likeness = (ClassKey, Shape);

/// A gang's row, and its arrival number there.
#[derive(Debug)]
pub(super) struct Seat(Arc<Likeness>, u64);

#[derive(Debug, Default)]
struct Row {
    front: BTreeMap<u64, Arc<ClassKey>>,
    behind: BTreeMap<u64, Arc<ClassKey>>,
    /// Why the first waits, and with it those behind.
    fit: Fit,
}

#[derive(Debug, Default)]
pub(super) struct LikeGangs(BTreeMap<Arc<Likeness>, Row>);

impl LikeGangs {
    /// Seats a gang in front.
    pub fn join(&mut self, key: &Arc<ClassKey>, shape: Shape, arrival: u64) -> Seat {
        let entry =
            self.0.entry(Arc::new((ClassKey { gang: None, ..ClassKey::clone(key) }, shape)));
        let seat = Seat(entry.key().clone(), arrival);
        entry.or_default().front.insert(arrival, key.clone());
        seat
    }

    /// Returns the gang that comes to the front in its place.
    pub fn leave(&mut self, Seat(likeness, arrival): &Seat) -> Option<Arc<ClassKey>> {
        let row = self.0.get_mut(likeness)?;
        row.front.remove(arrival).or_else(|| row.behind.remove(arrival));
        let next = row.behind.keys().next().copied().filter(|&it| !row.is_far_back(it));
        let next = next.and_then(|it| row.behind.remove_entry(&it));
        row.front.extend(next.clone());
        if row.front.is_empty() {
            self.0.remove(likeness);
        }
        next.map(|(_, key)| key)
    }

    /// Takes in why a gang waits. If it is the first and that is news, all those behind come to the
    /// front to be told, and are returned.
    pub fn follow_first(&mut self, Seat(likeness, arrival): &Seat, fit: Fit) -> Vec<Arc<ClassKey>> {
        let is_news = |row: &&mut Row| {
            row.front.keys().next() == Some(arrival) && fit != row.fit && fit != Fit::Unknown
        };
        let Some(row) = self.0.get_mut(likeness).filter(is_news) else { return Vec::new() };
        let called = row.behind.values().cloned().collect();
        row.front.append(&mut row.behind);
        row.fit = fit;
        called
    }

    /// Sends a gang behind if it waits as the first does, and no clock runs for it. Returns whether
    /// it went.
    pub fn send_behind(&mut self, Seat(likeness, arrival): &Seat, fit: Fit) -> bool {
        let goes = |row: &&mut Row| {
            fit == row.fit && matches!(fit, Fit::Nowhere | Fit::Barred) && row.is_far_back(*arrival)
        };
        let row = self.0.get_mut(likeness).filter(goes);
        row.map(|row| row.behind.extend(row.front.remove_entry(arrival))).is_some()
    }

    pub fn next_behind(&self, seat: &Seat) -> Option<&Arc<ClassKey>> {
        self.0.get(&seat.0)?.behind.values().next()
    }

    /// How many wait behind this gang, if it is the first of its row.
    pub fn led_by(&self, Seat(likeness, arrival): &Seat) -> usize {
        let row = self.0.get(likeness).filter(|row| row.front.keys().next() == Some(arrival));
        row.map_or(0, |row| row.behind.len())
    }
}

impl Row {
    fn is_far_back(&self, arrival: u64) -> bool {
        self.front.range(..arrival).nth(IN_FRONT - 1).is_some()
    }
}
