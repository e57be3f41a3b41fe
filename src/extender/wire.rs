//! The extender protocol, from `k8s.io/kube-scheduler/extender/v1`.
//!
//! Nodes and victims come by name if the scheduler sets `nodeCacheCapable`, and otherwise whole.
//! Thousands are offered in each call, so they are borrowed from the request and never copied.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Error, error::MAX_DEPTH};
use crate::k8s::PodObject;

/// The arguments of filter and prioritize.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Args<'a> {
    pub pod: PodObject,
    #[serde(borrow)]
    pub node_names: Option<Vec<&'a str>>,
    #[serde(borrow)]
    pub nodes: Option<NodeList<'a>>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct NodeList<'a> {
    #[serde(borrow)]
    pub items: Option<Vec<&'a RawValue>>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct FilterResult<'a> {
    pub node_names: Option<Vec<&'a str>>,
    pub nodes: Option<NodeList<'a>>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub failed_nodes: BTreeMap<&'a str, &'static str>,
    pub failed_and_unresolvable_nodes: BTreeMap<&'a str, &'static str>,
    pub error: &'static str,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct HostPriority<'a> {
    pub host: &'a str,
    pub score: u8,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct PreemptionArgs {
    pub pod: PodObject,
    pub node_name_to_victims: Option<BTreeMap<String, Victims>>,
    pub node_name_to_meta_victims: Option<BTreeMap<String, Victims>>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct PreemptionResult {
    pub node_name_to_meta_victims: BTreeMap<String, Victims>,
}

#[derive(Debug, Deserialize)]
pub struct BindingArgs {
    #[serde(rename = "PodName")]
    pub name: String,
    #[serde(rename = "PodNamespace")]
    pub namespace: String,
    #[serde(rename = "PodUID")]
    pub uid: String,
    #[serde(rename = "Node")]
    pub node: String,
}

impl BindingArgs {
    /// The names become parts of a URL, and without a UID the binding would apply to any pod of that name.
    pub fn check(&self) -> Result<(), Error> {
        let is_name = |name: &str| {
            name.starts_with(|it: char| it.is_ascii_alphanumeric())
                && name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-.".contains(&it))
        };
        match [("PodName", &self.name), ("PodNamespace", &self.namespace), ("PodUID", &self.uid)]
            .iter()
            .find(|it| !is_name(it.1))
        {
            Some((field, name)) => {
                Err(Error::Malformed(format!("{field}: `{name:.80}` is not a name")))
            }
            None => Ok(()),
        }
    }
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Victims {
    #[serde(rename = "Pods")]
    pub pods: Option<Vec<Victim>>,
    #[serde(rename = "NumPDBViolations", default)]
    pub budget_violations: i64,
}

/// Read in either form, and always written by UID.
#[derive(Debug, Deserialize, Serialize)]
#[serde(from = "EitherVictim")]
pub struct Victim {
    #[serde(rename = "UID")]
    uid: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct EitherVictim {
    #[serde(rename = "UID")]
    uid: Option<String>,
    metadata: Identity,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Identity {
    uid: String,
}

impl From<EitherVictim> for Victim {
    fn from(victim: EitherVictim) -> Self {
        Self { uid: victim.uid.unwrap_or(victim.metadata.uid) }
    }
}

impl<'a> Args<'a> {
    /// The names of the offered nodes, in the order of the request.
    pub fn take_offer(&mut self) -> Result<Vec<&'a str>, Error> {
        #[derive(Deserialize)]
        struct Node<'a> {
            #[serde(borrow)]
            metadata: Named<'a>,
        }
        #[derive(Deserialize)]
        struct Named<'a> {
            name: &'a str,
        }

        let name = |(index, node): (usize, &&'a RawValue)| match serde_json::from_str(node.get()) {
            Ok(Node { metadata }) => Ok(metadata.name),
            Err(error) => Err(Error::Malformed(format!("Nodes.items[{index}]: {error}"))),
        };
        match (&self.nodes, self.node_names.take()) {
            (Some(nodes), _) => nodes.items.iter().flatten().enumerate().map(name).collect(),
            (None, Some(names)) => Ok(names),
            (None, None) => Err(Error::Malformed("it has neither NodeNames nor Nodes".into())),
        }
    }
}

pub fn decode<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, Error> {
    if is_too_deep(body) {
        return Err(Error::TooDeep);
    }
    let text = str::from_utf8(body).map_err(|error| Error::Malformed(error.to_string()))?;
    serde_json::from_str(text).map_err(|error| {
        // Tracking the path costs time, so it is done only once there is a fault to find.
        let mut again = serde_json::Deserializer::from_str(text);
        let located = serde_path_to_error::deserialize::<_, T>(&mut again).err();
        let cause = located.map_or_else(|| error.to_string(), |located| located.to_string());
        Error::Malformed(format!("{cause:.500}"))
    })
}

pub fn encode(reply: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(reply).expect("replies have only strings as keys")
}

/// The parser's own limit does not cover the fields that it skips.
fn is_too_deep(json: &[u8]) -> bool {
    let (mut depth, mut bytes) = (0_usize, json.iter());
    while let Some(byte) = bytes.next() {
        match byte {
            b'[' | b'{' if depth == MAX_DEPTH => return true,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            b'"' => {
                while bytes.find(|&&byte| byte == b'"' || byte == b'\\') == Some(&b'\\') {
                    bytes.next();
                }
            }
            _ => {}
        }
    }
    false
}
