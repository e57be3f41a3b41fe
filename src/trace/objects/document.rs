//! The objects in a JSON or YAML file, however they are listed.

use std::{fmt, path::Path};

use serde::{
    Deserialize, Deserializer,
    de::{Error as _, MapAccess, SeqAccess, Visitor},
};
use serde_json::{Map, Value};
use serde_saphyr::{
    NonFiniteFloatPolicy, Options, Spanned, UserMessageFormatter, budget::BudgetBreach,
};

use super::Object;
use crate::trace::{
    Error,
    limits::{MAX_ALIASES, MAX_EXPANDED_EVENTS, MAX_YAML_DEPTH},
};

#[derive(Debug, Clone, Copy)]
pub enum Syntax {
    Json,
    Yaml,
}

impl Syntax {
    /// `None` for a table. A pipe has no extension, so the text is looked at too.
    pub fn of(path: &Path, text: &str) -> Option<Self> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let starts_yaml = |line: &str| {
            ["apiVersion:", "kind:", "items:"]
                .iter()
                .any(|key| line.trim_start_matches("- ").starts_with(key))
        };
        match extension.to_str() {
            Some("yaml" | "yml") => Some(Self::Yaml),
            _ if text.lines().take(1000).any(starts_yaml) => Some(Self::Yaml),
            Some("json") => Some(Self::Json),
            _ if text.trim_start().trim_start_matches('[').trim_start().starts_with('{') => {
                Some(Self::Json)
            }
            _ => None,
        }
    }
}

pub fn parse(path: &Path, text: &str, syntax: Syntax) -> Result<Vec<Object>, Error> {
    let documents = match syntax {
        Syntax::Json => json(text),
        Syntax::Yaml => yaml(text),
    };
    let documents = documents.map_err(|message| Error::of_parser(path, &message))?;
    Ok(documents.into_iter().flat_map(|Objects(objects)| objects).collect())
}

fn json(text: &str) -> Result<Vec<Objects>, String> {
    let documents = serde_json::Deserializer::from_str(text).into_iter();
    documents.collect::<Result<_, _>>().map_err(|error| error.to_string())
}

fn yaml(text: &str) -> Result<Vec<Objects>, String> {
    // The defaults suit small files. These grow with the file, and aliases can add little to it.
    let allowance = text.len().saturating_mul(2).saturating_add(MAX_EXPANDED_EVENTS);
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_events: allowance,
            max_nodes: allowance,
            max_documents: allowance,
            max_aliases: MAX_ALIASES,
            max_anchors: allowance,
            max_merge_keys: allowance,
            max_depth: MAX_YAML_DEPTH,
            // The limit on what aliases expand to is the guard, however few their anchors are.
            enforce_alias_anchor_ratio: false,
            max_total_scalar_bytes: allowance.max(64 << 20),
        },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MAX_EXPANDED_EVENTS },
        // kubectl leaves a hash such as 58e9999 unquoted, which must not fail a whole dump.
        non_finite_float_policy: NonFiniteFloatPolicy::AsString,
        strict_booleans: true,
        with_snippet: false,
    };
    serde_saphyr::from_multiple_with_options(text, options.clone()).map_err(|error| {
        let cause = past_a_limit(&error)
            .unwrap_or_else(|| error.render_with_formatter(&UserMessageFormatter));
        match error.location().is_none().then(|| line_of_bare_text(text, options)).flatten() {
            Some(line) => format!("{cause} at line {line}"),
            None => cause,
        }
    })
}

/// The parser gives no line for a whole document that is no object, such as a tool's warning.
fn line_of_bare_text(text: &str, options: Options) -> Option<u64> {
    let documents: Vec<Spanned<Value>> =
        serde_saphyr::from_multiple_with_options(text, options).ok()?;
    let is_bare = |it: &Value| matches!(it, Value::String(_) | Value::Number(_) | Value::Bool(_));
    documents.iter().find(|it| is_bare(&it.value)).map(|it| it.referenced.line())
}

/// In the manual's words, where the parser has its own.
fn past_a_limit(error: &serde_saphyr::Error) -> Option<String> {
    use serde_saphyr::Error::{AliasError, AliasReplayLimitExceeded, Budget};
    let cause = match error {
        AliasError { error, .. } => return past_a_limit(error),
        Budget { breach: BudgetBreach::Aliases { .. }, .. } => {
            format!("there are more aliases than the limit of {MAX_ALIASES}")
        }
        Budget { breach: BudgetBreach::Depth { .. }, .. } => {
            format!("there are more levels of nesting than the limit of {MAX_YAML_DEPTH}")
        }
        AliasReplayLimitExceeded { .. }
        | Budget { breach: BudgetBreach::Events { .. } | BudgetBreach::Nodes { .. }, .. } => {
            "aliases expand to more than the limit of a million values".into()
        }
        _ => return None,
    };
    Some(format!("{cause} at line {}", error.location()?.line()))
}

/// An object, a `List` or an array. Each object is cut down as soon as it is read, so that a dump
/// of a large cluster is never in memory as a tree.
#[derive(Default)]
struct Objects(Vec<Object>);

impl<'de> Deserialize<'de> for Objects {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Objects {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a Kubernetes object or a list of them")
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(Self(objects)) = items.next_element()? {
            self.0.extend(objects);
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        let (mut fields, mut items, mut first_line) = (Map::new(), None, None);
        while let Some(key) = entries.next_key::<Spanned<String>>()? {
            first_line.get_or_insert(key.referenced.line());
            if key.value == "items" {
                items = Some(entries.next_value()?);
            } else if fields.insert(key.value.clone(), entries.next_value()?).is_some() {
                return Err(A::Error::custom(format_args!("`{:.80}` appears twice", key.value)));
            }
        }
        if let Some(items) = items {
            return Ok(items);
        }
        // Only the YAML parser tells a key's line, and only the JSON parser adds one by itself.
        Object::read(fields.into()).map(Self).map_err(|cause| match first_line {
            Some(line @ 1..) => A::Error::custom(format_args!("{cause} at line {line}")),
            _ => A::Error::custom(cause),
        })
    }
}
