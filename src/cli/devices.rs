//! Reading a cluster's devices and their claims.

use anyhow::Result;
use kube::{Api, Resource, api::ListParams};

use super::connection::{Server, is_denial, is_not_found};
use crate::k8s::{
    ClaimRef,
    devices::{
        DeviceClassObject, DeviceObject, Inventory, ResourceClaimObject, SliceObject,
        TaintRuleObject, TemplateObject,
    },
};

/// `None` if the cluster does not have dynamic resource allocation. Claims are not read yet.
pub async fn supply(server: &Server) -> Result<Option<Inventory>> {
    let mut inventory = Inventory::default();
    match read::<DeviceClassObject>(server, server.all(), ListParams::default(), &mut inventory)
        .await
    {
        Err(error) if is_not_found(&error) => return Ok(None),
        outcome => outcome?,
    }
    read::<SliceObject>(server, server.all(), ListParams::default(), &mut inventory).await?;
    // Few clusters have any, and few users may read them.
    match read::<TaintRuleObject>(server, server.all(), ListParams::default(), &mut inventory).await
    {
        Err(error) if !is_not_found(&error) && !is_denial(&error) => Err(error),
        _ => Ok(Some(inventory)),
    }
}

/// The same with the claims of all namespaces.
pub async fn inventory(server: &Server) -> Result<Option<Inventory>> {
    let Some(mut inventory) = supply(server).await? else { return Ok(None) };
    read_claims(server, None, &mut inventory).await?;
    Ok(Some(inventory))
}

/// Those of one namespace, or else of all.
pub async fn read_claims(
    server: &Server,
    namespace: Option<&str>,
    inventory: &mut Inventory,
) -> Result<()> {
    let api =
        namespace.map_or_else(|| server.all(), |it| Api::namespaced(server.client.clone(), it));
    read::<ResourceClaimObject>(server, api, ListParams::default(), inventory).await
}

/// A template is read in the place of its claim, as it outlasts that and serves for many pods.
pub async fn read_claim(
    server: &Server,
    namespace: &str,
    claim: &ClaimRef,
    inventory: &mut Inventory,
) -> Result<()> {
    let named = |name: &String| ListParams::default().fields(&format!("metadata.name={name}"));
    let client = || server.client.clone();
    if let Some(template) = claim.template.as_ref().filter(|_| !inventory.knows(namespace, claim)) {
        read::<TemplateObject>(
            server,
            Api::namespaced(client(), namespace),
            named(template),
            inventory,
        )
        .await?;
    }
    if let Some(name) = claim.claim.as_ref().filter(|_| !inventory.knows(namespace, claim)) {
        read::<ResourceClaimObject>(
            server,
            Api::namespaced(client(), namespace),
            named(name),
            inventory,
        )
        .await?;
    }
    Ok(())
}

async fn read<K: DeviceObject + Resource>(
    server: &Server,
    api: Api<K>,
    params: ListParams,
    inventory: &mut Inventory,
) -> Result<()> {
    server.list(&api, params).await?.into_iter().for_each(|object| object.enter(inventory));
    Ok(())
}
