use std::{collections::HashSet, hash::Hash, sync::Arc};

/// One copy of each value. Traces have many pods and few shapes.
#[derive(Debug, Default)]
pub struct Shared<T>(HashSet<Arc<T>>);

impl<T: Hash + Eq> Shared<T> {
    pub fn share(&mut self, value: T) -> Arc<T> {
        self.0.get(&value).cloned().unwrap_or_else(|| {
            let first = Arc::new(value);
            self.0.insert(first.clone());
            first
        })
    }
}
