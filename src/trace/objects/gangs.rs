//! From the marks on pods and the objects that they refer to, to gangs as a trace has them: a name
//! and a size on each member.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use serde_json::Value;

use crate::{
    engine::{Blueprint, Fault, GroupId, Lookup, Marks, Membership, Owner, OwnerId, Pod, Timing},
    k8s::owners::OwnerType,
};

#[derive(Debug, Default)]
pub struct Gangs {
    blueprints: HashMap<OwnerId, Blueprint>,
    /// Each gang's marks in the trace, by its identity and its size.
    stated: HashMap<(GroupId, usize), Arc<Marks>>,
    names: HashMap<GroupId, String>,
    names_in_use: HashSet<(String, String)>,
}

/// What an object says of its pods before any has run, which is where a replay starts.
pub fn blueprint(of: &OwnerType, object: &Value) -> (OwnerId, Blueprint) {
    let text = |field: &str| object["metadata"][field].as_str();
    let name = text("name").or(text("generateName")).unwrap_or("unnamed");
    let id = Owner::new(of.kind, text("namespace").unwrap_or("default"), name).id;
    let fresh = serde_json::json!({"metadata": object["metadata"], "spec": object["spec"]});
    (id, of.blueprint(&fresh))
}

impl Gangs {
    pub fn add_owner(&mut self, (id, blueprint): (OwnerId, Blueprint)) {
        self.blueprints.insert(id, blueprint);
    }

    pub fn knows(&self, owner: OwnerId) -> bool {
        self.blueprints.contains_key(&owner)
    }

    /// A trace keeps the time limit of a pod and of its makers, but not their names.
    pub fn timing(&self, pod: &Pod) -> Timing {
        let owners = pod.marks.iter().flat_map(|marks| marks.owners());
        let blueprints = owners.filter_map(|owner| self.blueprints.get(&owner.id));
        let timing = blueprints.fold(pod.timing.clone(), |timing, it| timing.and(&it.timing));
        Timing { controller: None, ..timing }
    }

    /// The pod's marks in a trace. Fails with the cause if its gang has no usable size.
    pub fn flatten(&mut self, pod: &Pod) -> Result<Option<Arc<Marks>>, String> {
        let look_up = |id: OwnerId| self.blueprints.get(&id).map_or(Lookup::Missing, Lookup::Found);
        let membership =
            pod.marks.as_deref().and_then(|marks| Membership::of(marks, false, look_up));
        let Some(Membership { gang, name, topology, makeup, .. }) = membership else {
            return Ok(None);
        };
        let size = makeup.map_err(|(Fault::Unread(cause) | Fault::Invalid(cause))| cause)?.size;
        // Two gangs may go by one name, as two runs of a Job do.
        let name = self.names.entry(gang).or_insert_with(|| {
            let mut names =
                (1..).map(|nth| if nth == 1 { name.clone() } else { format!("{name}~{nth}") });
            names
                .find(|name| self.names_in_use.insert((pod.namespace.clone(), name.clone())))
                .unwrap_or(name)
        });
        let marks =
            || Arc::new(Marks { topology, ..Marks::stating(&pod.namespace, name.clone(), size) });
        Ok(Some(self.stated.entry((gang, size)).or_insert_with(marks).clone()))
    }
}
