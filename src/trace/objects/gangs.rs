//! From the marks on pods and the objects that they refer to, to gangs as a trace has them: a name
//! and a size on each member.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use serde_json::Value;

use crate::{
    engine::{
        Fault, GangRefs, GroupId, Lookup, Membership, Owner, OwnerId, OwnerSpec, Pod, Timing,
    },
    k8s::owners::OwnerType,
};

#[derive(Debug, Default)]
pub struct Gangs {
    owner_specs: HashMap<OwnerId, OwnerSpec>,
    /// Each gang's marks in the trace, by its identity and its size.
    stated: HashMap<(GroupId, usize), Arc<GangRefs>>,
    names: HashMap<GroupId, String>,
    names_in_use: HashSet<(String, String)>,
}

/// What an object says of its pods before any has run, which is where a replay starts.
pub fn owner_spec(of: &OwnerType, object: &Value) -> (OwnerId, OwnerSpec) {
    let text = |field: &str| object["metadata"][field].as_str();
    let name = text("name").or(text("generateName")).unwrap_or("unnamed");
    let id = Owner::new(of.kind, text("namespace").unwrap_or("default"), name).id;
    let fresh = serde_json::json!({"metadata": object["metadata"], "spec": object["spec"]});
    (id, of.owner_spec(&fresh))
}

impl Gangs {
    pub fn add_owner(&mut self, (id, owner_spec): (OwnerId, OwnerSpec)) {
        self.owner_specs.insert(id, owner_spec);
    }

    pub fn knows(&self, owner: OwnerId) -> bool {
        self.owner_specs.contains_key(&owner)
    }

    /// A trace keeps the time limit of a pod and of its makers, but not their names.
    pub fn timing(&self, pod: &Pod) -> Timing {
        let timing =
            self.owners_of(pod).fold(pod.timing.clone(), |timing, it| timing.and(&it.timing));
        Timing { controller: None, ..timing }
    }

    /// Gives the pod the class and the priority of its `PodGroup`, if that names a class.
    pub fn rank(&self, pod: &mut Pod) {
        let ranked = self.owners_of(pod).find(|owner| owner.priority_class.is_some()).cloned();
        if let Some(OwnerSpec { priority, priority_class, .. }) = ranked {
            (pod.priority, pod.priority_class) = (priority.unwrap_or(0), priority_class);
        }
    }

    /// A note for each field of the owners that asks for what Stowage does not do.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let ignored: BTreeSet<&String> =
            self.owner_specs.values().flat_map(|it| &it.ignored).collect();
        ignored.into_iter().map(|field| format!("For some gang, {field}."))
    }

    fn owners_of(&self, pod: &Pod) -> impl Iterator<Item = &OwnerSpec> {
        let owners = pod.gang_refs.iter().flat_map(|gang_refs| gang_refs.owners());
        owners.filter_map(|owner| self.owner_specs.get(&owner.id))
    }

    /// The pod's marks in a trace. Fails with the cause if its gang has no usable size.
    pub fn flatten(&mut self, pod: &Pod) -> Result<Option<Arc<GangRefs>>, String> {
        let look_up =
            |id: OwnerId| self.owner_specs.get(&id).map_or(Lookup::Missing, Lookup::Found);
        let membership = pod
            .gang_refs
            .as_deref()
            .and_then(|gang_refs| Membership::of(gang_refs, false, look_up));
        let Some(Membership { gang, name, topology, gang_size, .. }) = membership else {
            return Ok(None);
        };
        let size = gang_size.map_err(|(Fault::Unread(cause) | Fault::Invalid(cause))| cause)?.size;
        // Two gangs may go by one name, as two runs of a Job do.
        let name = self.names.entry(gang).or_insert_with(|| {
            let mut names =
                (1..).map(|nth| if nth == 1 { name.clone() } else { format!("{name}~{nth}") });
            names
                .find(|name| self.names_in_use.insert((pod.namespace.clone(), name.clone())))
                .unwrap_or(name)
        });
        let gang_refs = || {
            Arc::new(GangRefs { topology, ..GangRefs::stating(&pod.namespace, name.clone(), size) })
        };
        Ok(Some(self.stated.entry((gang, size)).or_insert_with(gang_refs).clone()))
    }
}
