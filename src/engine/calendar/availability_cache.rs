//! Each node's availability in a few numbers. They are kept from one search to the
//! next, since few nodes change in between.

use std::{cell::LazyCell, sync::Arc, time::Duration};

use rustc_hash::FxHashMap;

use crate::engine::{
    cluster::{Availability, Cluster, Measure, NodeId, Revision},
    model::{Resources, Time},
    tuning::DRIFT,
};

/// The cache is emptied once it has this many different requests.
const MOST_ROWS: usize = 64;

#[derive(Debug, Default)]
pub struct AvailabilityCache(FxHashMap<(Arc<Resources>, usize), Vec<Option<Entry>>>);

#[derive(Debug, Clone, Copy)]
pub struct CachedAvailability {
    pub wait: f32,
    pub idle: f32,
    pub trust: f32,
    /// Whether all the room comes with one end, so that none idles before.
    pub comes_at_once: bool,
}

#[derive(Debug, Clone, Copy)]
struct Entry {
    availability: Option<CachedAvailability>,
    revision: Revision,
    expires: Time,
}

impl AvailabilityCache {
    /// Returns a node's availability for as many pods with these requests as it could take, up to
    /// `most`. Each is kept while its node is unchanged, until a small share of its wait has passed.
    pub fn of<'a>(
        &'a mut self,
        requests: &'a Arc<Resources>,
        most: usize,
        cluster: &'a Cluster,
        now: Time,
    ) -> impl FnMut(NodeId) -> Option<CachedAvailability> {
        if self.0.len() > MOST_ROWS {
            self.0.clear();
        }
        let row = self.0.entry((requests.clone(), most)).or_default();
        row.resize(cluster.span(), None);
        let need = LazyCell::new(|| cluster.need(requests));
        move |node| {
            let holds = |it: &Entry| now <= it.expires && !cluster.has_changed(node, it.revision);
            let entry = row[node].filter(holds).unwrap_or_else(|| {
                let need = (most > 1).then(|| need.as_ref()).flatten();
                let pods = need.map_or(1, |it| it.places(Measure::Attainable, node).clamp(1, most));
                let availability = cluster.availability(node, requests, pods as u64, now);
                let availability = availability.as_ref().map(CachedAvailability::of);
                let seconds = DRIFT * availability.map_or(0.0, |it| f64::from(it.wait));
                let expires = now + Duration::from_secs(seconds as u64);
                Entry { availability, revision: cluster.revision(), expires }
            });
            row[node].insert(entry).availability
        }
    }
}

impl CachedAvailability {
    fn of(availability: &Availability) -> Self {
        Self {
            wait: availability.wait as f32,
            idle: availability.idle as f32,
            trust: availability.trust() as f32,
            comes_at_once: availability.idle == 0.0 && availability.awaited.len() <= 1,
        }
    }
}
