//! Policy files. No API server checks these, so a misspelt field must not pass in silence.

mod located;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use located::Located;
use serde_json::{Value, json};

use crate::{
    engine::{CPU, MEMORY, ResourceName},
    human::{nearest, suggestion},
    k8s::crd::{self, MAX_POLICIES, PlacementPolicy, PlacementPolicySpec},
    trace::{Error, Trace, read_text},
};

const API_VERSION: &str = "stowage.dev/v1alpha1";
const KIND: &str = "PlacementPolicy";

/// YAML or JSON: one policy, several documents, or a `List` as kubectl prints it.
#[derive(Debug)]
pub struct PolicyFile {
    path: PathBuf,
    entries: Vec<(PlacementPolicy, Located)>,
}

/// What is wrong with one policy.
struct Slip {
    /// The path of the part whose line is named.
    field: String,
    message: String,
}

impl Slip {
    fn new(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self { field: field.into(), message: message.into() }
    }
}

impl PolicyFile {
    pub fn read(path: &Path) -> Result<Self, Error> {
        Self::parse(path, &read_text(path)?)
    }

    fn parse(path: &Path, text: &str) -> Result<Self, Error> {
        let objects = Located::objects(text).map_err(|message| Error::of_parser(path, &message))?;
        if objects.is_empty() {
            return Err(Error::new(path, format_args!("there is no {KIND} in it")));
        }
        if objects.len() > MAX_POLICIES {
            let cause = format!("more policies than the limit of {MAX_POLICIES}");
            return Err(Error::new(path, cause));
        }
        let definition = json!(crd::definition());
        let schema = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"];

        let mut file = Self { path: path.into(), entries: Vec::new() };
        for source in objects {
            let object = source.to_json();
            if let Some(kind) = object["kind"].as_str().filter(|&kind| kind != KIND) {
                let cause = format!("this is a {kind:.80}, not a {KIND}");
                return Err(Error::new(path, cause).on_line(source.line_of("kind")));
            }
            let name = object["metadata"]["name"].as_str().unwrap_or("default");
            if file.policies().any(|it| it.metadata.name.as_deref() == Some(name)) {
                let cause = format!("two policies are named `{name:.80}`");
                return Err(Error::new(path, cause).on_line(source.line_of("metadata.name")));
            }
            let policy = policy(name, &object, &schema["properties"]["spec"])
                .map_err(|slip| file.error(name, &source, &slip))?;
            file.entries.push((policy, source));
        }
        Ok(file)
    }

    pub fn policies(&self) -> impl Iterator<Item = &PlacementPolicy> {
        self.entries.iter().map(|(policy, _)| policy)
    }

    /// Refuses a policy that packs by, prices, guarantees or limits a resource that no node has.
    pub fn check_resources(&self, trace: &Trace) -> Result<(), Error> {
        let amounts = trace.nodes.iter().flat_map(|node| node.allocatable.iter());
        let known = Vec::from_iter(amounts.map(|(name, _)| name).collect::<BTreeSet<_>>());
        self.entries.iter().try_for_each(|(policy, source)| {
            let name = policy.metadata.name.as_deref().unwrap_or_default();
            check_resources(&policy.spec, &known).map_err(|slip| self.error(name, source, &slip))
        })
    }

    fn error(&self, name: &str, source: &Located, slip: &Slip) -> Error {
        Error::new(&self.path, format_args!("policy `{name:.80}`: {}", slip.message))
            .on_line(source.line_of(&slip.field))
    }
}

fn policy(name: &str, object: &Value, spec_schema: &Value) -> Result<PlacementPolicy, Slip> {
    let fields = object.as_object().ok_or_else(|| Slip::new("", format!("expected a {KIND}")))?;
    for (field, expected) in [("kind", KIND), ("apiVersion", API_VERSION)] {
        if let Some(found) =
            fields.get(field).filter(|&found| found != expected).map(Value::to_string)
        {
            return Err(Slip::new(field, format!("{field} is {found:.80}, not {expected}")));
        }
    }
    let known = ["apiVersion", "kind", "metadata", "spec", "status"];
    if let Some(field) = fields.keys().find(|field| !known.contains(&field.as_str())) {
        let message = match spec_schema["properties"].get(field) {
            Some(_) => format!("`{field}` belongs under `spec`"),
            None => format!("unknown field `{field:.80}`: {}", suggestion(field, &known)),
        };
        return Err(Slip::new(field, message));
    }
    let spec = fields.get("spec").filter(|it| !it.is_null()).cloned().unwrap_or_else(|| json!({}));
    check_fields(&spec, spec_schema, "spec")?;
    let spec: PlacementPolicySpec = serde_path_to_error::deserialize(spec).map_err(|error| {
        let field = format!("spec.{}", error.path());
        Slip::new(&field, format!("{field}: {}", error.inner()))
    })?;
    spec.to_policy(name).map_err(|cause| Slip::new(cause.field(), cause.to_string()))?;
    Ok(PlacementPolicy::new(name, spec))
}

fn check_fields(value: &Value, schema: &Value, path: &str) -> Result<(), Slip> {
    // serde would fill a struct from a list, by position.
    if schema["type"] == "object" && !value.is_object() && !value.is_null() {
        return Err(Slip::new(path, format!("{path}: expected fields, each as `name: value`")));
    }
    for (nth, item) in value.as_array().into_iter().flatten().enumerate() {
        check_fields(item, &schema["items"], &format!("{path}[{nth}]"))?;
    }
    if let (Some(word), Some(choices)) = (value.as_str(), schema["enum"].as_array()) {
        let choices: Vec<&str> = choices.iter().filter_map(Value::as_str).collect();
        if !choices.contains(&word) {
            let meant = suggestion(word, &choices);
            return Err(Slip::new(path, format!("{path}: `{word:.80}` is not a choice: {meant}")));
        }
    }
    let Some(known) = schema["properties"].as_object() else { return Ok(()) };
    for (field, value) in value.as_object().into_iter().flatten() {
        let inner = format!("{path}.{field}");
        let Some(schema) = known.get(field) else {
            let meant = suggestion(field, &known.keys().map(String::as_str).collect::<Vec<_>>());
            return Err(Slip::new(inner, format!("{path}: unknown field `{field:.80}`: {meant}")));
        };
        check_fields(value, schema, &inner)?;
    }
    Ok(())
}

fn check_resources(spec: &PlacementPolicySpec, known: &[&str]) -> Result<(), Slip> {
    let is_unknown = |name: &str| !known.contains(&&*ResourceName::from(name).resource);
    let slip = |list: &str, entry: String, name: &str| {
        let message = format!("{list}: no node has `{name:.80}`: {}", suggestion(name, known));
        Slip::new(format!("{list}{entry}"), message)
    };
    let mut dimensions = spec.resources.iter().flatten().enumerate();
    if let Some((nth, name)) = dimensions.find(|(_, name)| is_unknown(name)) {
        return Err(slip("spec.resources", format!("[{nth}]"), name));
    }
    for (field, teams) in spec
        .fair_share
        .iter()
        .flat_map(|it| [("guarantees", &it.guarantees), ("limits", &it.limits)])
    {
        let mut names =
            teams.iter().flatten().flat_map(|(team, it)| it.0.keys().map(move |name| (team, name)));
        if let Some((team, name)) = names.find(|(_, name)| is_unknown(name)) {
            return Err(slip(
                &format!("spec.fairShare.{field}.{team:.80}"),
                format!(".{name}"),
                name,
            ));
        }
    }
    // One price list may serve several pools, so only what looks like a slip is refused.
    let is_misspelt = |name: &str| {
        is_unknown(name)
            && !spec.ignored_resources.iter().flatten().any(|it| it == name)
            && name != CPU
            && name != MEMORY
            && nearest(name, known).is_some()
    };
    let mut prices = spec.value.iter().flat_map(|value| value.prices.iter().flatten());
    match prices.find(|(name, _)| is_misspelt(name)) {
        Some((name, _)) => Err(slip("spec.value.prices", format!(".{name}"), name)),
        None => Ok(()),
    }
}
