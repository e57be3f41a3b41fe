//! Which devices a request may have.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use serde::Serialize;

use super::{
    selector::{Cause, Selector},
    slices::{Listed, Slice},
};
use crate::{
    engine::{DEVICE_CLASS, SelectionId, Taint, Time, Toleration},
    k8s::object::devices::{DeviceClassObject, RuleSpec},
};

/// A device class, as a request narrows it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Selection {
    pub class: String,
    pub selectors: Vec<String>,
    pub tolerations: Vec<Toleration>,
    /// If so, one device that is barred to it spoils a whole node.
    pub takes_all: bool,
}

impl Selection {
    pub fn of_class(class: &str) -> Self {
        Self { class: class.into(), ..Self::default() }
    }

    pub fn id(&self) -> SelectionId {
        SelectionId::of(&serde_json::to_string(self).unwrap_or_default())
    }
}

#[derive(Debug, PartialEq)]
pub struct Class {
    selectors: Vec<String>,
    extended_resource: Option<String>,
    created: Time,
}

impl From<DeviceClassObject> for Class {
    fn from(DeviceClassObject { metadata, spec }: DeviceClassObject) -> Self {
        Self {
            selectors: spec.selectors.expressions(),
            extended_resource: spec.extended_resource_name,
            created: Time(metadata.creation_timestamp.map_or(0, |it| it.0.as_millisecond())),
        }
    }
}

/// All that decides which devices a selection has.
#[derive(Debug, Default)]
pub struct Criteria {
    pub classes: BTreeMap<String, Class>,
    pub taint_rules: BTreeMap<String, RuleSpec>,
    selectors: HashMap<String, Selector>,
}

impl Criteria {
    /// Of several classes that claim one extended resource, the newest has it.
    pub fn resource_of(&self, class: &str) -> String {
        let extended = self.classes.get(class).and_then(|it| it.extended_resource.as_ref());
        let rivals =
            self.classes.iter().rev().filter(|(_, it)| it.extended_resource.as_ref() == extended);
        let is_newest =
            rivals.max_by_key(|(_, it)| it.created).is_some_and(|(name, _)| name == class);
        extended.filter(|_| is_newest).cloned().unwrap_or_else(|| format!("{DEVICE_CLASS}{class}"))
    }

    /// The positions of its devices among all of these slices'.
    pub fn select(
        &mut self,
        selection: &Selection,
        slices: &[Arc<Slice>],
    ) -> Result<Vec<usize>, Cause> {
        let devices =
            slices.iter().flat_map(|slice| slice.devices.iter().map(move |it| (slice, it)));
        let mut selected = Vec::new();
        for (nth, (slice, device)) in devices.enumerate() {
            if !self.matches(selection, device)? {
                continue;
            }
            let is_tolerated =
                |taint: &Taint| selection.tolerations.iter().any(|it| it.covers(taint));
            if device.model.taints.iter().all(is_tolerated)
                && self.rules_on(slice, device).all(|it| is_tolerated(&it))
            {
                selected.push(nth);
            } else if selection.takes_all {
                return Ok(Vec::new());
            }
        }
        Ok(selected)
    }

    /// Forgets every answer, and so the selectors that are no longer asked.
    pub fn forget_selectors(&mut self) {
        self.selectors.clear();
    }

    fn matches(&mut self, selection: &Selection, device: &Listed) -> Result<bool, Cause> {
        let Some(class) = self.classes.get(&selection.class) else { return Ok(false) };
        for text in class.selectors.iter().chain(&selection.selectors) {
            let answer = match self.selectors.get_mut(text) {
                Some(selector) => selector.matches(device),
                None => self
                    .selectors
                    .entry(text.clone())
                    .or_insert(Selector::new(text))
                    .matches(device),
            };
            if !answer.map_err(|cause| {
                format!("the selector {:?} cannot be evaluated, as {cause}", format!("{text:.120}"))
            })? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn rules_on(&self, slice: &Slice, device: &Listed) -> impl Iterator<Item = Taint> {
        let applies = move |rule: &&RuleSpec| {
            rule.device_selector.as_ref().is_some_and(|it| {
                let parts = [
                    (&it.driver, &*slice.pool.driver),
                    (&it.pool, &*slice.pool.pool),
                    (&it.device, &*device.name),
                ];
                parts.iter().all(|(wanted, actual)| wanted.as_ref().is_none_or(|it| it == actual))
            })
        };
        self.taint_rules.values().filter(applies).filter_map(|rule| rule.taint.to_taint())
    }
}
