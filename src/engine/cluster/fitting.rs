//! The nodes on which each kind of pod fits now. Many classes have the same requests and few nodes
//! change between two looks, so only those are tried again.

use std::{cell::RefCell, sync::Arc};

use rustc_hash::FxHashMap;

use super::column::{NodeSet, Revision};
use crate::engine::model::Resources;

/// With more kinds of requests than these, all are forgotten.
const MOST_KINDS: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Fitting(RefCell<FxHashMap<Resources, (Revision, Arc<NodeSet>)>>);

impl Fitting {
    /// `renew` has to bring the nodes up to date from the revision that it is given.
    pub fn of(
        &self,
        requests: &Resources,
        now: Revision,
        renew: impl Fn(Revision, &mut NodeSet),
    ) -> Arc<NodeSet> {
        let update = |(seen, nodes): &mut (Revision, Arc<NodeSet>)| {
            if *seen != now {
                renew(std::mem::replace(seen, now), Arc::make_mut(nodes));
            }
            nodes.clone()
        };
        let mut kinds = self.0.borrow_mut();
        if let Some(known) = kinds.get_mut(requests) {
            return update(known);
        }
        if kinds.len() >= MOST_KINDS {
            kinds.clear();
        }
        update(kinds.entry(requests.clone()).or_default())
    }
}
