//! A way in for `benches/`: the live path from bytes to bytes, with no API server.

use std::{hint::black_box, sync::Arc};

use anyhow::Result;
use axum::{Router, body::Bytes, routing::post};

use crate::{
    controller::{JOBS_LISTED, MOST_CORRECTIONS},
    engine::{Engine, Event, EvictionOutcome, Labels, Output, PodStatus, StatusUpdate},
    extender::{self, verbs, wire},
    k8s::{
        NodeObject, PodObject,
        crd::{NodeReservation, PlacementPolicySpec},
        devices::{DeviceClassObject, DeviceObject, ResourceClaimObject, SliceObject},
    },
    live::{Access, LiveEngine, metrics::Metrics, now},
};

/// A leader under the default policy.
pub struct Probe(Arc<LiveEngine>);

impl Probe {
    pub fn new() -> Result<Self> {
        let engine = LiveEngine::new("stowage".into(), 0);
        let policy = PlacementPolicySpec::default().to_policy("default")?;
        engine.update(|engine| engine.apply(Event::Policy(policy)));
        engine.set_device_access(Access::Listed);
        Ok(Self(Arc::new(engine)))
    }

    pub fn watch_node(&self, json: &str) -> Result<()> {
        let node = serde_json::from_str::<NodeObject>(json)?.to_node()?;
        self.0.set_node(node);
        Ok(())
    }

    pub fn watch_pod(&self, json: &str) -> Result<()> {
        let pod = self.0.watched_pod(&serde_json::from_str::<PodObject>(json)?)?;
        self.0.set_pod(pod);
        Ok(())
    }

    pub fn watch_device_class(&self, json: &str) -> Result<()> {
        self.watch::<DeviceClassObject>(json, false)
    }

    pub fn watch_slice(&self, json: &str) -> Result<()> {
        self.watch::<SliceObject>(json, false)
    }

    pub fn watch_claim(&self, json: &str, is_deleted: bool) -> Result<()> {
        self.watch::<ResourceClaimObject>(json, is_deleted)
    }

    fn watch<K: DeviceObject>(&self, json: &str, is_deleted: bool) -> Result<()> {
        let object: K = serde_json::from_str(json)?;
        self.0.with_inventory(|it| K::set(it, &object.key(), (!is_deleted).then_some(object)));
        Ok(())
    }

    pub fn mark_synced(&self) {
        self.0.mark_synced();
        self.0.update(|engine| engine.apply(Event::Leading(true)));
    }

    pub fn filter(&self, request: &str) -> Result<Vec<u8>> {
        Ok(verbs::filter(&self.0, request.as_bytes())?)
    }

    pub fn watch_reservation(&self, json: &str) -> Result<()> {
        let window = serde_json::from_str::<NodeReservation>(json)?.to_window(now())?;
        self.0.update(|engine| engine.apply(Event::Window(&window.name.clone(), Some(window))));
        Ok(())
    }

    /// Gives the policy this spec, the right to evict and these namespaces.
    pub fn set_policy(&self, spec: &str, namespaces: impl Iterator<Item = String>) -> Result<()> {
        let spec: PlacementPolicySpec = serde_json::from_str(spec)?;
        let policy = spec.to_policy("default")?;
        self.0.update(|engine| {
            engine.apply(Event::EvictionAllowed);
            engine.apply(Event::Policy(policy));
            namespaces.for_each(|name| engine.apply(Event::Namespace(&name, Some(Labels::new()))));
        });
        Ok(())
    }

    /// One cycle with its estimates, as the controller runs it. Returns each pod that was woken,
    /// with its node, and the pods that were evicted.
    pub fn cycle(&self) -> (Vec<(String, String)>, Vec<String>) {
        let Output { updates, evictions, .. } = self.0.settle(|engine| {
            let mut output = engine.take_output();
            engine.estimate_starts(&mut output.updates);
            for eviction in &output.evictions {
                let evicted = eviction.victims.iter().map(|it| it.pod.id).collect();
                engine.apply(Event::Evicted(
                    eviction,
                    &EvictionOutcome { evicted, ..EvictionOutcome::default() },
                ));
            }
            output
        });
        let victims = evictions.into_iter().flat_map(|it| it.victims).map(|it| it.pod.name);
        let booking = |update: StatusUpdate| match update.status {
            PodStatus::Placed { node } => Some((update.pod.name, node)),
            _ => None,
        };
        (updates.into_iter().filter_map(booking).collect(), victims.collect())
    }

    /// A cycle, and then its solves.
    pub fn settle(&self) -> usize {
        self.cycle();
        self.solve()
    }

    /// Runs the solves that are due, and returns how many there were.
    pub fn solve(&self) -> usize {
        let jobs = self.0.with(Engine::take_solves);
        let count = jobs.len();
        for job in jobs {
            let solved = job.run(None);
            self.0.update(|engine| engine.apply(Event::Solved(solved)));
        }
        count
    }

    /// All that the controller does every few seconds, whatever happens.
    pub fn review(&self) {
        self.0.with(|engine| {
            let mut updates = engine.review_reasons(MOST_CORRECTIONS);
            engine.estimate_starts(&mut updates);
            black_box((
                engine.lines(JOBS_LISTED),
                engine.gated_demand(),
                engine.false_demand().count(),
            ));
        });
    }

    /// What a status or a scrape costs under the lock.
    pub fn summarize(&self) -> usize {
        self.0.with(|engine| engine.summaries().len())
    }

    /// The extender's routes, and `/parse`, which does nothing but that.
    pub fn router(&self) -> Router {
        let parse = async |body: Bytes| parse(&body).map_err(|error| error.to_string());
        extender::router(&self.0, &Metrics::new(self.0.clone())).route("/parse", post(parse))
    }
}

/// Reads a filter request as filter does, and returns the number of nodes as its reply.
pub fn parse(request: &[u8]) -> Result<String> {
    Ok(wire::decode::<wire::Args>(request)?.take_offer()?.len().to_string())
}
