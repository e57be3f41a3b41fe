//! Reading the chart's Deployment and Jobs.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::client::Client;

/// A token for the service account under which this object's pods run.
pub async fn token_of(object: &Value, api: &Client) -> Result<String> {
    let namespace = text(&object["metadata"]["namespace"])?;
    let account = text(&object["spec"]["template"]["spec"]["serviceAccountName"])?;
    let path = format!("/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token");
    let reply = api.post(&path, &json!({"spec": {"expirationSeconds": 30 * 86_400}})).await?;
    text(&reply["status"]["token"]).map(Into::into)
}

pub fn text(value: &Value) -> Result<&str> {
    value.as_str().with_context(|| format!("expected a string in the manifest, found {value}"))
}

pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn named<'a>(list: &'a Value, name: &str) -> Result<&'a Value> {
    items(list)
        .find(|item| item["name"] == name)
        .with_context(|| format!("nothing is named {name} in {list}"))
}
