//! `NodeReservation`s: checked on their way into the engine, and reported on in their status.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    convert::Infallible,
    time::Duration,
};

use jiff::Timestamp;
use kube::{ResourceExt, api::DynamicObject};
use serde::Deserialize;
use tokio::time::sleep;
use tracing::warn;

use super::{
    Context, event::PodEvent, policies::STATUS_EVERY, target::Target, watch::Mirror, write::Write,
};
use crate::{
    engine::{Event, NodeWindow, PodId, Time, WindowSummary},
    human::root_cause,
    k8s::crd::{NodeReservation, NodeReservationStatus},
    live::now,
};

/// A pod that stands in the way is told once in each of these spans before the start, as events
/// expire.
const WARNED_WITHIN: [Duration; 2] = [Duration::from_hours(24), Duration::from_hours(1)];
const IDLE_EVERY: Duration = Duration::from_mins(1);

pub struct Reservations<'a> {
    context: &'a Context,
    entries: RefCell<BTreeMap<String, Entry>>,
}

struct Entry {
    uid: Option<String>,
    generation: Option<i64>,
    fault: Option<String>,
    /// The status that the reservation has, or soon will.
    status: NodeReservationStatus,
    written: Time,
    /// The pods that have been warned, each with the number of spans that had begun.
    warned: BTreeSet<(PodId, usize)>,
}

impl<'a> Reservations<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self { context, entries: RefCell::default() }
    }

    /// Keeps every reservation's status current while this replica leads.
    pub async fn report(&self) -> Infallible {
        loop {
            self.context.term.running().await;
            if !self.entries.borrow().is_empty() {
                let summaries = self
                    .context
                    .engine
                    .settle(|it| it.state().is_leading().then(|| it.window_summaries()));
                summaries.inspect(|it| self.post(it));
                // The cycle may have left something to carry out.
                self.context.engine.update(|_| ());
            }
            sleep(STATUS_EVERY).await;
        }
    }

    fn post(&self, summaries: &[WindowSummary]) {
        for (name, entry) in &mut *self.entries.borrow_mut() {
            let (generation, shown, time) = (entry.generation, &entry.status, Timestamp::now());
            let summary = summaries.iter().find(|it| it.window.name == *name);
            let status = match (&entry.fault, summary) {
                (Some(cause), _) => NodeReservationStatus::unusable(cause, generation, shown, time),
                (None, Some(summary)) => {
                    NodeReservationStatus::of(summary, generation, shown, time)
                }
                (None, None) => continue,
            };
            // The idle capacity changes with every pod.
            let has_news =
                NodeReservationStatus { idle: shown.idle.clone(), ..status.clone() } != *shown;
            if has_news || (status != *shown && entry.written + IDLE_EVERY <= now()) {
                entry.written = now();
                entry.status.clone_from(&status);
                self.context
                    .outbox
                    .post(Write::Reservation { name: name.clone(), status: Box::new(status) });
            }
            summary.inspect(|summary| self.warn_pods(summary, &mut entry.warned));
        }
    }

    fn warn_pods(
        &self,
        WindowSummary { window, staying, .. }: &WindowSummary,
        warned: &mut BTreeSet<(PodId, usize)>,
    ) {
        let spans = WARNED_WITHIN.iter().filter(|&&span| window.start <= now() + span).count();
        let before = std::mem::take(warned);
        for (pod, is_evicted) in staying.iter().filter(|_| spans > 0) {
            warned.insert((pod.id, spans));
            if !before.contains(&(pod.id, spans)) {
                let event = PodEvent::reservation_ahead(pod.clone(), window, *is_evicted);
                self.context.outbox.post(Write::Event(event));
            }
        }
    }
}

impl Mirror for Reservations<'_> {
    /// Untyped, so that one which cannot be read is one fault and not the whole list's.
    type Object = DynamicObject;
    type Key = String;

    fn resource(&self) -> &'static str {
        "nodereservations"
    }

    fn key(&self, object: &DynamicObject) -> String {
        object.name_any()
    }

    fn apply(&self, object: DynamicObject) {
        let Context { engine, recount, .. } = self.context;
        let (name, uid, generation) = (object.name_any(), object.uid(), object.metadata.generation);
        let status = NodeReservationStatus::deserialize(&object.data["status"]).unwrap_or_default();
        let mut entries = self.entries.borrow_mut();
        let known = entries.remove(&name).filter(|it| it.uid == uid && it.generation == generation);
        let window = check(object);
        let fault = window.as_ref().err().cloned();
        if let Some(cause) = fault.as_ref().filter(|_| known.is_none()) {
            warn!(reservation = name, cause, "ignoring a reservation");
        }
        // Pods that no policy would stop are not known as victims until they are counted anew.
        if known.is_none() && window.as_ref().is_ok_and(|it| it.evicts) {
            recount.request();
        }
        engine.update(|engine| {
            if known.is_none() || !engine.state().is_leading() {
                engine.apply(Event::Window(&name, window.ok()));
            }
        });
        let (written, warned) = known.map(|it| (it.written, it.warned)).unwrap_or_default();
        entries.insert(name, Entry { uid, generation, fault, status, written, warned });
    }

    fn remove(&self, name: &String) {
        self.entries.borrow_mut().remove(name);
        self.context.engine.update(|engine| engine.apply(Event::Window(name, None)));
        self.context.outbox.discard(&Target::Reservation(name.clone()));
    }

    fn keys(&self) -> Vec<String> {
        self.entries.borrow().keys().cloned().collect()
    }
}

fn check(object: DynamicObject) -> Result<NodeWindow, String> {
    let reservation: NodeReservation = object.try_parse().map_err(|error| root_cause(&error))?;
    reservation.to_window(now()).map_err(|cause| cause.to_string())
}
