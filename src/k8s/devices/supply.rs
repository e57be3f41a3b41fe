//! Each node's devices, as the engine's layouts.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use super::{
    selection::{Class, Criteria, Selection},
    selector::Cause,
    slices::{REMOTE, Slice, Slices},
};
use crate::{
    engine::{Device, DeviceId, Devices, Interner, Layout, SelectionId},
    k8s::object::devices::{RuleSpec, SliceSpec},
};

/// Every layout lists the devices of every selection, so their number is bounded.
pub const MOST_SELECTIONS: usize = 256;

#[derive(Debug, Default)]
pub struct Supply {
    pub(super) slices: Slices,
    pub(super) criteria: Criteria,
    selections: BTreeMap<SelectionId, Known>,
    layouts: Interner<Layout>,
    by_node: HashMap<String, Arc<Devices>>,
    /// The nodes that have yet to be worked out anew, and those that have been since the last look.
    stale: BTreeSet<String>,
    changed: BTreeSet<String>,
}

#[derive(Debug)]
pub struct Known {
    selection: Selection,
    /// The resource that stands for it, if it is a whole class.
    resource: Option<String>,
    /// Whether it has a device that is no one node's.
    pub is_remote: bool,
    /// The nodes on which a selector cannot be evaluated, and the latest cause.
    failures: (BTreeSet<String>, Cause),
}

impl Known {
    pub fn failure(&self) -> Option<&Cause> {
        self.failures.0.first().map(|_| &self.failures.1)
    }

    fn select(&mut self, node: &str, slices: &[Arc<Slice>], criteria: &mut Criteria) -> Vec<usize> {
        self.failures.0.remove(node);
        let selected = criteria.select(&self.selection, slices).unwrap_or_else(|cause| {
            self.failures.0.insert(node.into());
            self.failures.1 = cause;
            Vec::new()
        });
        if node == REMOTE {
            self.is_remote = !selected.is_empty();
        }
        selected
    }
}

/// Events. With `None` the object is gone.
impl Supply {
    pub fn set_slice(&mut self, name: &str, spec: Option<&SliceSpec>) {
        self.stale.extend(self.slices.set(name, spec));
    }

    pub fn set_class(&mut self, name: &str, class: Option<Class>) {
        if self.criteria.classes.get(name) == class.as_ref() {
            return;
        }
        match class {
            Some(class) => self.criteria.classes.insert(name.into(), class),
            None => self.criteria.classes.remove(name),
        };
        self.selections.retain(|_, known| known.resource.is_none());
        for name in self.criteria.classes.keys() {
            let known = known(Selection::of_class(name), Some(self.criteria.resource_of(name)));
            self.selections.insert(known.selection.id(), known);
        }
        self.start_afresh();
    }

    pub fn set_taint_rule(&mut self, name: &str, rule: Option<RuleSpec>) {
        if self.criteria.taint_rules.get(name) != rule.as_ref() {
            match rule {
                Some(rule) => self.criteria.taint_rules.insert(name.into(), rule),
                None => self.criteria.taint_rules.remove(name),
            };
            self.stale.extend(self.slices.nodes().cloned());
        }
    }
}

impl Supply {
    pub fn devices_of(&mut self, node: &str) -> Option<Arc<Devices>> {
        self.refresh();
        self.by_node.get(node).cloned()
    }

    pub fn nodes(&self) -> impl Iterator<Item = &String> {
        self.slices.nodes().chain(self.by_node.keys())
    }

    /// The nodes whose devices may have changed since the last call.
    pub fn take_changed(&mut self) -> BTreeSet<String> {
        self.refresh();
        std::mem::take(&mut self.changed)
    }

    /// Each once, however many nodes have it.
    pub fn layouts(&self) -> impl Iterator<Item = &Layout> {
        self.layouts.in_use()
    }

    pub fn knows(&self, selection: SelectionId) -> bool {
        self.selections.contains_key(&selection)
    }

    /// Has the layouts list its devices from now on. `None` if there are too many selections.
    pub fn learn(&mut self, selection: &Selection) -> Option<&Known> {
        self.refresh();
        let id = selection.id();
        if !self.knows(id) {
            (!self.is_full()).then_some(())?;
            let mut known = known(selection.clone(), None);
            for node in self.slices.nodes() {
                let selected = known.select(node, &self.slices.of(node), &mut self.criteria);
                if let Some(devices) = self.by_node.get_mut(node).filter(|_| !selected.is_empty()) {
                    let mut layout = Layout::clone(&devices.layout);
                    layout.selections.insert(id, selected);
                    Arc::make_mut(devices).layout = self.layouts.share(layout);
                    self.changed.insert(node.clone());
                }
            }
            self.selections.insert(id, known);
        }
        self.selections.get(&id)
    }

    pub fn is_full(&self) -> bool {
        self.selections.len() >= MOST_SELECTIONS + self.criteria.classes.len()
    }

    /// Forgets the other selections, for which every node is worked out anew.
    pub fn retain(&mut self, in_use: &BTreeSet<SelectionId>) {
        self.selections.retain(|id, known| known.resource.is_some() || in_use.contains(id));
        self.start_afresh();
    }

    fn start_afresh(&mut self) {
        self.criteria.forget_selectors();
        self.stale.extend(self.slices.nodes().cloned());
    }

    fn refresh(&mut self) {
        for node in std::mem::take(&mut self.stale) {
            let slices = self.slices.of(&node);
            let (mut layout, ids) = lay_out(&slices);
            for (&id, known) in &mut self.selections {
                let selected = known.select(&node, &slices, &mut self.criteria);
                if !selected.is_empty() {
                    layout.selections.insert(id, selected);
                    layout.resources.extend(known.resource.clone().map(|name| (name, id)));
                }
            }
            if ids.is_empty() || node == REMOTE {
                self.by_node.remove(&node);
            } else {
                let devices = Devices { layout: self.layouts.share(layout), ids };
                self.by_node.insert(node.clone(), Arc::new(devices));
            }
            self.changed.insert(node);
        }
    }
}

fn known(selection: Selection, resource: Option<String>) -> Known {
    Known { selection, resource, is_remote: false, failures: Default::default() }
}

/// The devices and the counters of one node's slices.
fn lay_out(slices: &[Arc<Slice>]) -> (Layout, Box<[DeviceId]>) {
    let (mut layout, mut ids, mut numbers) = (Layout::default(), Vec::new(), HashMap::new());
    for slice in slices {
        for (name, amount) in &slice.counters {
            numbers.insert((&slice.pool, name), layout.counters.len());
            layout.counters.push(*amount);
        }
    }
    for slice in slices {
        for listed in &slice.devices {
            let draws = listed.model.draws.iter();
            let draws = draws
                .filter_map(|(name, amount)| Some((*numbers.get(&(&slice.pool, name))?, *amount)));
            layout.devices.push(Device { draws: draws.collect(), ..listed.model.device.clone() });
            ids.push(DeviceId::new(&slice.pool.driver, &slice.pool.pool, &listed.name));
        }
    }
    (layout, ids.into())
}
