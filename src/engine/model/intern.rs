//! Interning, so that equal values share one allocation.

use std::{collections::HashSet, hash::Hash, sync::Arc};

/// A set of shared values, which now and then forgets those that nobody else holds.
#[derive(Debug)]
pub struct Interner<T: ?Sized> {
    values: HashSet<Arc<T>>,
    sweep_at: usize,
}

impl<T: ?Sized> Default for Interner<T> {
    fn default() -> Self {
        Self { values: HashSet::new(), sweep_at: 0 }
    }
}

impl<T: Eq + Hash + ?Sized> Interner<T> {
    pub fn share(&mut self, value: impl Into<Arc<T>>) -> Arc<T> {
        let value = value.into();
        if let Some(known) = self.values.get(&value) {
            return known.clone();
        }
        if self.values.len() >= self.sweep_at {
            self.values.retain(|value| Arc::strong_count(value) > 1);
            self.sweep_at = 2 * self.values.len() + 64;
        }
        self.values.insert(value.clone());
        value
    }

    pub fn in_use(&self) -> impl Iterator<Item = &T> {
        self.values.iter().filter(|value| Arc::strong_count(value) > 1).map(|value| &**value)
    }
}
