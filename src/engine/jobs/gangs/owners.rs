//! A cache of the owners that pods refer to for their gang, such as Jobs and `PodGroup`s.

use std::{collections::BTreeSet, time::Duration};

use rustc_hash::FxHashMap;

use crate::engine::model::{GangRefs, Lookup, OwnerId, OwnerKind, OwnerSpec, PodId, Time};

/// How long a missing owner is awaited, since an owner and its pods come by different watches.
pub const GRACE: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub struct Owners {
    owner_specs: FxHashMap<OwnerId, OwnerSpec>,
    dependents: BTreeSet<(OwnerId, PodId)>,
    kinds: FxHashMap<OwnerKind, Coverage>,
    /// The kinds that pods refer to, and that have yet to be watched.
    pub wanted: BTreeSet<OwnerKind>,
}

/// How far the owners of one kind are known.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Coverage {
    /// They have not been listed, or their watch is broken.
    #[default]
    Partial,
    Complete,
    /// At this time the API server did not serve the kind, or did not let us read it.
    Unserved(Time),
}

impl Owners {
    /// Looks up an owner on behalf of a pod that was first seen at `seen`.
    pub fn look_up(&self, id: OwnerId, seen: Time, now: Time) -> Lookup<'_> {
        match (self.owner_specs.get(&id), self.coverage(id.kind)) {
            (Some(owner_spec), _) => Lookup::Found(owner_spec),
            (None, Coverage::Complete) if seen + GRACE <= now => Lookup::Missing,
            // The kind may have been installed since.
            (None, Coverage::Unserved(checked)) if seen <= checked => Lookup::Unserved,
            (None, _) => Lookup::Awaited,
        }
    }

    pub fn get(&self, id: OwnerId) -> Option<&OwnerSpec> {
        self.owner_specs.get(&id)
    }

    pub fn ids(&self) -> impl Iterator<Item = OwnerId> {
        self.owner_specs.keys().copied()
    }

    /// Stores an owner's spec, or removes it if given `None`. Returns whether that is a change.
    pub fn set(&mut self, id: OwnerId, owner_spec: Option<OwnerSpec>) -> bool {
        let is_change = self.owner_specs.get(&id) != owner_spec.as_ref();
        match owner_spec {
            Some(owner_spec) => self.owner_specs.insert(id, owner_spec),
            None => self.owner_specs.remove(&id),
        };
        is_change
    }

    pub fn set_coverage(&mut self, kind: OwnerKind, coverage: Coverage) {
        self.kinds.insert(kind, coverage);
    }

    /// Whether some pod refers to a kind that has yet to be listed.
    pub fn is_reading(&self) -> bool {
        self.kinds.values().any(|&coverage| coverage == Coverage::Partial)
    }

    pub fn dependents(&self, id: OwnerId) -> impl Iterator<Item = PodId> {
        let from_here = self.dependents.range((id, PodId::default())..);
        from_here.take_while(move |(owner, _)| *owner == id).map(|&(_, pod)| pod)
    }

    /// The pods that refer to an owner of this kind which is not known.
    pub fn lacking(&self, kind: OwnerKind) -> impl Iterator<Item = PodId> {
        let is_lacking = move |id: &OwnerId| id.kind == kind && !self.owner_specs.contains_key(id);
        self.dependents.iter().filter(move |(id, _)| is_lacking(id)).map(|&(_, pod)| pod)
    }

    pub fn add_dependent(&mut self, pod: PodId, gang_refs: &GangRefs) {
        for id in gang_refs.owners().map(|owner| owner.id) {
            self.dependents.insert((id, pod));
            if *self.kinds.entry(id.kind).or_default() != Coverage::Complete {
                self.wanted.insert(id.kind);
            }
        }
    }

    pub fn remove_dependent(&mut self, pod: PodId, gang_refs: &GangRefs) {
        for owner in gang_refs.owners() {
            self.dependents.remove(&(owner.id, pod));
        }
    }

    fn coverage(&self, kind: OwnerKind) -> Coverage {
        self.kinds.get(kind).copied().unwrap_or_default()
    }
}
