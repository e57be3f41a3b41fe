//! Policy files. No API server checks these, so a misspelt field must not pass in silence.

use std::{collections::BTreeSet, path::Path};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Value, json};
use serde_saphyr::UserMessageFormatter;

use crate::{
    engine::{CPU, MEMORY, Policy},
    k8s::crd::{self, MAX_POLICIES, PlacementPolicy},
    trace::{Trace, nearest, printable, read_text, suggestion},
};

const API_VERSION: &str = "stowage.dev/v1alpha1";
const KIND: &str = "PlacementPolicy";

/// Reads YAML or JSON: one policy, several documents, or a `List` as kubectl prints it.
pub fn read_policies(path: &Path) -> Result<Vec<PlacementPolicy>> {
    let text = read_text(path)?;
    parse(&text)
        .map_err(|error| anyhow!("{}", printable(&format!("{}: {error:#}", path.display()))))
}

pub(super) fn parse(text: &str) -> Result<Vec<PlacementPolicy>> {
    let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
    let documents: Vec<Value> = serde_saphyr::from_multiple_with_options(text, options)
        .map_err(|error| anyhow!(error.render_with_formatter(&UserMessageFormatter)))?;
    let objects = documents.iter().filter(|it| !it.is_null()).flat_map(|document| {
        document["items"].as_array().map_or(std::slice::from_ref(document), Vec::as_slice)
    });
    let definition = serde_json::to_value(crd::definition())?;
    let schema = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"];

    let mut policies = Vec::new();
    let mut names = BTreeSet::new();
    for object in objects {
        ensure!(names.len() < MAX_POLICIES, "more policies than the limit of {MAX_POLICIES}");
        let name = object["metadata"]["name"].as_str().unwrap_or("default");
        ensure!(names.insert(name), "two policies are named `{name:.80}`");
        policies
            .push(policy(name, object, schema).with_context(|| format!("policy `{name:.80}`"))?);
    }
    ensure!(!policies.is_empty(), "there is no {KIND} in it");
    Ok(policies)
}

fn policy(name: &str, object: &Value, schema: &Value) -> Result<PlacementPolicy> {
    let fields = object.as_object().with_context(|| format!("expected a {KIND}"))?;
    for (field, expected) in [("kind", KIND), ("apiVersion", API_VERSION)] {
        let found = fields.get(field).filter(|&found| found != expected);
        ensure!(found.is_none(), "{field} is {:.80}, not {expected}", object[field].to_string());
    }
    let known = ["apiVersion", "kind", "metadata", "spec", "status"];
    if let Some(field) = fields.keys().find(|field| !known.contains(&field.as_str())) {
        let misplaced = schema["properties"]["spec"]["properties"].get(field).is_some();
        ensure!(!misplaced, "`{field}` belongs under `spec`");
        bail!("unknown field `{field:.80}`: {}", suggestion(field, &known));
    }
    let spec = fields.get("spec").filter(|it| !it.is_null()).cloned().unwrap_or_else(|| json!({}));
    check_fields(&spec, &schema["properties"]["spec"], "spec")?;
    let spec = serde_path_to_error::deserialize(spec)
        .map_err(|error| anyhow!("spec.{}: {}", error.path(), error.inner()))?;
    let policy = PlacementPolicy::new(name, spec);
    policy.spec.to_policy(name)?;
    Ok(policy)
}

fn check_fields(value: &Value, schema: &Value, path: &str) -> Result<()> {
    for (nth, item) in value.as_array().into_iter().flatten().enumerate() {
        check_fields(item, &schema["items"], &format!("{path}[{nth}]"))?;
    }
    if let (Some(word), Some(choices)) = (value.as_str(), schema["enum"].as_array()) {
        let choices: Vec<&str> = choices.iter().filter_map(Value::as_str).collect();
        let meant = suggestion(word, &choices);
        ensure!(choices.contains(&word), "{path}: `{word:.80}` is not a choice: {meant}");
    }
    let Some(known) = schema["properties"].as_object() else { return Ok(()) };
    for (field, value) in value.as_object().into_iter().flatten() {
        let Some(schema) = known.get(field) else {
            let known: Vec<&str> = known.keys().map(String::as_str).collect();
            bail!("{path}: unknown field `{field:.80}`: {}", suggestion(field, &known));
        };
        check_fields(value, schema, &format!("{path}.{field}"))?;
    }
    Ok(())
}

/// Refuses a policy that packs by, or prices, a resource that no node has.
pub fn check_resources(policy: &Policy, trace: &Trace) -> Result<()> {
    let amounts = trace.nodes.iter().flat_map(|node| node.allocatable.iter());
    let known: Vec<&str> = amounts.map(|it| it.0).collect::<BTreeSet<_>>().into_iter().collect();
    let unknown = |name: &&String| !known.contains(&name.as_str());
    // One price list may serve several pools, so only what looks like a slip is refused.
    let slip = |name: &&String| *name != CPU && *name != MEMORY && nearest(name, &known).is_some();
    let dimension = policy.resources.iter().flatten().find(unknown).map(|it| ("resources", it));
    let price = policy.pricing.prices.keys().filter(unknown).find(slip);
    let Some((field, name)) = dimension.or(price.map(|it| ("value.prices", it))) else {
        return Ok(());
    };
    let (policy, meant) = (&policy.name, suggestion(name, &known));
    let message = format!("policy `{policy:.80}`: spec.{field}: no node has `{name:.80}`: {meant}");
    bail!("{}", printable(&message))
}
