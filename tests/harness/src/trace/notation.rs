//! A trace's one-line labels, selectors, taints and tolerations, as parts of a manifest.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Value, json};

const NODE_NAME: &str = "metadata.name";
/// A name that stands in where `matchFields` must match every node or none.
const NO_NODE: &str = "no-such-node.invalid";

#[derive(Clone, Serialize)]
struct Requirement<'a> {
    key: &'a str,
    operator: &'a str,
    values: Vec<&'a str>,
}

pub fn labels(cell: &str) -> BTreeMap<&str, &str> {
    items(cell).filter_map(|label| label.split_once('=')).collect()
}

pub fn taints(cell: &str) -> Vec<Value> {
    let taint = |item| {
        let (rest, effect) = split(item, ':');
        let (key, value) = split(rest, '=');
        json!({"key": key, "value": value, "effect": effect})
    };
    items(cell).map(taint).collect()
}

/// Also gives those that a pod's spec cannot state.
pub fn tolerations(cell: &str) -> (Vec<Value>, Vec<&str>) {
    let (mut stated, mut inexpressible) = (Vec::new(), Vec::new());
    for item in items(cell) {
        let (rest, effect) = split(item, ':');
        let Requirement { key, operator, values } = requirement(rest);
        let key = if key == "*" { "" } else { key };
        match operator {
            "Exists" => stated.push(json!({"key": key, "operator": "Exists", "effect": effect})),
            "In" => stated.extend(
                values.iter().map(|value| json!({"key": key, "value": value, "effect": effect})),
            ),
            _ => inexpressible.push(item),
        }
    }
    (stated, inexpressible)
}

/// The selector must hold, and so must one of the alternatives, which are parted by `|`.
pub fn affinity(selector: &str, alternatives: &str) -> Option<Value> {
    if selector.is_empty() && alternatives.is_empty() {
        return None;
    }
    let terms: Vec<_> = alternatives.split('|').flat_map(|it| terms(selector, it)).collect();
    Some(
        json!({"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}}),
    )
}

/// `matchFields` takes one name at a time, so a choice of names becomes several terms.
fn terms(selector: &str, alternative: &str) -> Vec<Value> {
    let (of_name, mut of_labels): (Vec<_>, Vec<_>) =
        items(alternative).map(requirement).partition(|it| it.key == NODE_NAME);
    of_labels.extend(items(selector).map(requirement));

    let mut choices = vec![Vec::new()];
    for Requirement { key, operator, values } in of_name {
        let (operator, names) = match operator {
            "In" | "NotIn" => (operator, values),
            "Exists" => ("NotIn", vec![NO_NODE]),
            _ => ("In", vec![NO_NODE]),
        };
        let fields: Vec<_> = names
            .into_iter()
            .map(|name| Requirement { key, operator, values: vec![name] })
            .collect();
        let options = fields.chunks(if operator == "In" { 1 } else { fields.len() });
        choices = options
            .flat_map(|option| choices.iter().map(move |choice| [&choice[..], option].concat()))
            .collect();
    }
    let term = |fields| json!({"matchExpressions": of_labels, "matchFields": fields});
    choices.iter().map(term).collect()
}

/// One item of kubectl's selector syntax.
fn requirement(item: &str) -> Requirement<'_> {
    let operators = [
        ("!=", "NotIn"),
        ("=", "In"),
        (" notin ", "NotIn"),
        (" in ", "In"),
        (">", "Gt"),
        ("<", "Lt"),
    ];
    for (symbol, operator) in operators {
        if let Some((key, values)) = item.split_once(symbol) {
            let values = values.trim_matches(['(', ')', ' ']).split(',').map(str::trim).collect();
            return Requirement { key: key.trim(), operator, values };
        }
    }
    let (key, operator) =
        item.strip_prefix('!').map_or((item, "Exists"), |key| (key, "DoesNotExist"));
    Requirement { key, operator, values: Vec::new() }
}

/// The parts between the commas that are outside brackets.
fn items(cell: &str) -> impl Iterator<Item = &str> {
    let mut in_list = false;
    let parts = cell.split(move |c| {
        in_list = (in_list || c == '(') && c != ')';
        c == ',' && !in_list
    });
    parts.map(str::trim).filter(|item| !item.is_empty())
}

fn split(text: &str, separator: char) -> (&str, &str) {
    text.split_once(separator).unwrap_or((text, ""))
}
