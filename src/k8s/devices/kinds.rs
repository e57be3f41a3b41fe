//! How each kind of object enters the inventory.

use std::{fmt::Debug, hash::Hash};

use k8s_openapi::{Metadata, apimachinery::pkg::apis::meta::v1::ObjectMeta};
use serde::de::DeserializeOwned;

use super::inventory::Inventory;
use crate::{
    engine::ClaimId,
    k8s::object::devices::{
        DeviceClassObject, ResourceClaimObject, SliceObject, TaintRuleObject, TemplateObject,
    },
};

pub trait DeviceObject:
    Metadata<Ty = ObjectMeta> + Clone + Debug + DeserializeOwned + Send + 'static
{
    type Key: Eq + Hash;

    fn key(&self) -> Self::Key;

    /// With `None` the object is gone.
    fn set(inventory: &mut Inventory, key: &Self::Key, object: Option<Self>);

    fn keys(inventory: &Inventory) -> Vec<Self::Key>;

    fn enter(self, inventory: &mut Inventory) {
        Self::set(inventory, &self.key(), Some(self));
    }
}

impl DeviceObject for SliceObject {
    type Key = String;

    fn key(&self) -> String {
        name(&self.metadata).into()
    }

    fn set(inventory: &mut Inventory, name: &String, object: Option<Self>) {
        inventory.supply.set_slice(name, object.as_ref().map(|it| &it.spec));
    }

    fn keys(inventory: &Inventory) -> Vec<String> {
        inventory.supply.slices.names().cloned().collect()
    }
}

impl DeviceObject for DeviceClassObject {
    type Key = String;

    fn key(&self) -> String {
        name(&self.metadata).into()
    }

    fn set(inventory: &mut Inventory, name: &String, object: Option<Self>) {
        inventory.supply.set_class(name, object.map(Into::into));
    }

    fn keys(inventory: &Inventory) -> Vec<String> {
        inventory.supply.criteria.classes.keys().cloned().collect()
    }
}

impl DeviceObject for TaintRuleObject {
    type Key = String;

    fn key(&self) -> String {
        name(&self.metadata).into()
    }

    fn set(inventory: &mut Inventory, name: &String, object: Option<Self>) {
        inventory.supply.set_taint_rule(name, object.map(|it| it.spec));
    }

    fn keys(inventory: &Inventory) -> Vec<String> {
        inventory.supply.criteria.taint_rules.keys().cloned().collect()
    }
}

impl DeviceObject for ResourceClaimObject {
    type Key = ClaimId;

    fn key(&self) -> ClaimId {
        claim_id(&self.metadata)
    }

    fn set(inventory: &mut Inventory, &id: &ClaimId, object: Option<Self>) {
        inventory.set_claim(id, object);
    }

    fn keys(inventory: &Inventory) -> Vec<ClaimId> {
        inventory.claims.keys().copied().collect()
    }
}

impl DeviceObject for TemplateObject {
    type Key = ClaimId;

    fn key(&self) -> ClaimId {
        claim_id(&self.metadata)
    }

    fn set(inventory: &mut Inventory, &id: &ClaimId, object: Option<Self>) {
        match object.map(|it| inventory.share(&it.spec.spec)) {
            Some(demand) => inventory.templates.insert(id, demand),
            None => inventory.templates.remove(&id),
        };
    }

    fn keys(inventory: &Inventory) -> Vec<ClaimId> {
        inventory.templates.keys().copied().collect()
    }
}

fn name(metadata: &ObjectMeta) -> &str {
    metadata.name.as_deref().unwrap_or_default()
}

fn claim_id(metadata: &ObjectMeta) -> ClaimId {
    ClaimId::new(metadata.namespace.as_deref().unwrap_or("default"), name(metadata))
}
