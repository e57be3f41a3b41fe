//! Policy files. No API server checks these, so a misspelt field must not pass in silence.

mod located;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use kube::api::ObjectMeta;
use located::Located;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{
    engine::{CPU, MEMORY, NodeWindow, ResourceName, Time},
    human::{nearest, suggestion},
    k8s::crd::{self, MAX_POLICIES, NodeReservation, PlacementPolicy, PlacementPolicySpec},
    trace::{Error, Trace, read_text},
};

const API_VERSION: &str = "stowage.dev/v1alpha1";
const KIND: &str = "PlacementPolicy";
const RESERVATION: &str = "NodeReservation";

/// Policies and reservations in YAML or JSON: one object, several documents, or a `List` as kubectl
/// prints it.
#[derive(Debug)]
pub struct PolicyFile {
    path: PathBuf,
    entries: Vec<(PlacementPolicy, Located)>,
    reservations: Vec<NodeReservation>,
}

/// What is wrong with one object.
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
        let mut file = Self { path: path.into(), entries: Vec::new(), reservations: Vec::new() };
        let schemas = [crd::definition::<PlacementPolicy>(), crd::definition::<NodeReservation>()]
            .map(|it| {
                json!(it)["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
                    .take()
            });
        for source in objects {
            let object = source.to_json();
            let (kind, name) = (
                object["kind"].as_str().unwrap_or(KIND),
                object["metadata"]["name"].as_str().unwrap_or("default"),
            );
            let is_named = |it: &ObjectMeta| it.name.as_deref() == Some(name);
            let twice = |plural: &str| {
                Error::new(path, format!("two {plural} are named `{name:.80}`"))
                    .on_line(source.line_of("metadata.name"))
            };
            match kind {
                KIND if file.policies().any(|it| is_named(&it.metadata)) => {
                    return Err(twice("policies"));
                }
                KIND => {
                    let policy = policy(name, &object, &schemas[0])
                        .map_err(|slip| file.error("policy", name, &source, &slip))?;
                    file.entries.push((policy, source));
                }
                RESERVATION if file.reservations.iter().any(|it| is_named(&it.metadata)) => {
                    return Err(twice("reservations"));
                }
                RESERVATION => {
                    let reservation = reservation(name, &object, &schemas[1])
                        .map_err(|slip| file.error("reservation", name, &source, &slip))?;
                    file.reservations.push(reservation);
                }
                _ => {
                    let cause = format!("this is a {kind:.80}, not a {KIND} or a {RESERVATION}");
                    return Err(Error::new(path, cause).on_line(source.line_of("kind")));
                }
            }
            if file.entries.len() > MAX_POLICIES {
                return Err(Error::new(
                    path,
                    format!("more policies than the limit of {MAX_POLICIES}"),
                ));
            }
        }
        Ok(file)
    }

    /// The reservations, in the time of a trace that begins at this Unix time. The first is the
    /// oldest.
    pub fn windows(&self, origin: Time) -> Vec<NodeWindow> {
        let windows = self.reservations.iter().filter_map(|it| it.to_window(origin).ok());
        let shifted = |time: Time| {
            if time == Time::MAX { time } else { Time(time.0.saturating_sub(origin.0)) }
        };
        let in_trace = |(nth, it): (i64, NodeWindow)| NodeWindow {
            created: Time(nth),
            start: shifted(it.start),
            end: shifted(it.end),
            ..it
        };
        (0..).zip(windows).map(in_trace).collect()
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
            check_resources(&policy.spec, &known)
                .map_err(|slip| self.error("policy", name, source, &slip))
        })
    }

    fn error(&self, noun: &str, name: &str, source: &Located, slip: &Slip) -> Error {
        Error::new(&self.path, format_args!("{noun} `{name:.80}`: {}", slip.message))
            .on_line(source.line_of(&slip.field))
    }
}

fn policy(name: &str, object: &Value, spec_schema: &Value) -> Result<PlacementPolicy, Slip> {
    let spec: PlacementPolicySpec = spec(KIND, object, spec_schema)?;
    spec.to_policy(name).map_err(|cause| Slip::new(cause.field(), cause.to_string()))?;
    Ok(PlacementPolicy::new(name, spec))
}

fn reservation(name: &str, object: &Value, spec_schema: &Value) -> Result<NodeReservation, Slip> {
    let reservation = NodeReservation::new(name, spec(RESERVATION, object, spec_schema)?);
    reservation.to_window(Time(0)).map_err(|cause| Slip::new(cause.field, cause.to_string()))?;
    Ok(reservation)
}

fn spec<T: DeserializeOwned>(kind: &str, object: &Value, spec_schema: &Value) -> Result<T, Slip> {
    let fields = object.as_object().ok_or_else(|| Slip::new("", format!("expected a {kind}")))?;
    for (field, expected) in [("kind", kind), ("apiVersion", API_VERSION)] {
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
    serde_path_to_error::deserialize(spec).map_err(|error| {
        let field = format!("spec.{}", error.path());
        Slip::new(&field, format!("{field}: {}", error.inner()))
    })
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
