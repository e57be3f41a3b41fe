//! Labels, selectors, taints and tolerations on one line each, much as kubectl writes them.

use std::{collections::BTreeSet, fmt::Display};

use crate::{
    engine::{Labels, NodeTerm, Requirement, Selector, Taint, Test, Toleration},
    k8s::requirement,
};

/// The key that stands for a node's name in an affinity.
const NODE_NAME: &str = "metadata.name";

/// What is wrong with the text.
type Parsed<T> = Result<T, String>;

/// `team=ml,tier=batch`
pub fn parse_labels(text: &str) -> Parsed<Labels> {
    items(text).filter(|it| *it != "<none>").map(label).collect()
}

/// `gpu in (a100,h100),zone!=b,!spot`
pub fn parse_selector(text: &str) -> Parsed<Selector> {
    items(text).map(|item| checked(&expression(item)?)).collect::<Parsed<_>>().map(Selector)
}

/// Selectors parted by `|`, of which one must match.
pub fn parse_affinity(text: &str) -> Parsed<Vec<NodeTerm>> {
    text.split('|').map(term).collect()
}

/// `gpu=yes:NoSchedule,spot:NoExecute`.
pub fn parse_taints(text: &str) -> Parsed<Vec<Taint>> {
    let taint = |item: &str| match with_effect(item)? {
        (_, "") => Err(format!("`{item:.80}` is not a taint such as `gpu=yes:NoSchedule`")),
        (rest, effect) => {
            label(rest).map(|(key, value)| Taint { key, value, effect: effect.into() })
        }
    };
    items(text).filter(|it| *it != "<none>").map(taint).collect()
}

/// Like taints, but a value or an effect that is left out stands for any, and `*` for any key.
pub fn parse_tolerations(text: &str) -> Parsed<Vec<Toleration>> {
    let toleration = |item| {
        let (rest, effect) = with_effect(item)?;
        let Requirement { key, test } = match rest {
            "*" => Requirement { key: String::new(), test: Test::Exists },
            _ => checked(&expression(rest)?)?,
        };
        Ok(Toleration { key, effect: effect.into(), value: test })
    };
    items(text).map(toleration).collect()
}

pub fn labels(labels: impl IntoIterator<Item = (impl Display, impl Display)>) -> String {
    list(labels.into_iter().map(|(key, value)| format!("{key}={value}")))
}

pub fn selector(selector: &Selector) -> String {
    list(selector.0.iter().map(|it| spelt(&it.key, &it.test)))
}

pub fn affinity(terms: &[NodeTerm]) -> String {
    if terms.is_empty() {
        // No node is without a name.
        return spelt(NODE_NAME, &Test::DoesNotExist);
    }
    let term = |term: &NodeTerm| {
        let labels = term.labels.0.iter().map(|it| spelt(&it.key, &it.test));
        list(labels.chain(term.name.iter().map(|test| spelt(NODE_NAME, test))))
    };
    terms.iter().map(term).collect::<Vec<_>>().join(" | ")
}

pub fn taints(taints: &[Taint]) -> String {
    list(taints.iter().map(|Taint { key, value, effect }| match value.as_str() {
        "" => format!("{key}:{effect}"),
        _ => format!("{key}={value}:{effect}"),
    }))
}

pub fn tolerations(tolerations: &[Toleration]) -> String {
    list(tolerations.iter().map(|it| {
        let rest = if it.key.is_empty() { "*".into() } else { spelt(&it.key, &it.value) };
        if it.effect.is_empty() { rest } else { format!("{rest}:{}", it.effect) }
    }))
}

/// A requirement in the API's terms, not yet checked.
struct Expression<'a> {
    key: &'a str,
    operator: &'static str,
    values: Vec<String>,
}

fn expression(item: &str) -> Parsed<Expression<'_>> {
    const SIGNS: [(&str, &str); 5] =
        [("!=", "NotIn"), ("==", "In"), ("=", "In"), (">", "Gt"), ("<", "Lt")];
    let malformed =
        || format!("`{item:.80}` is not a selector such as `a=b`, `a in (b,c)` or `!a`");
    let sign = SIGNS.iter().find_map(|&(sign, operator)| Some((item.split_once(sign)?, operator)));

    let (key, operator, values) = if let Some((head, set)) = item.split_once('(') {
        let values = set.strip_suffix(')').ok_or_else(malformed)?.split(',').collect();
        match head.trim_end().rsplit_once(' ') {
            Some((key, "in")) => (key, "In", values),
            Some((key, "notin")) => (key, "NotIn", values),
            _ => return Err(malformed()),
        }
    } else if let Some(((key, value), operator)) = sign {
        (key, operator, vec![value])
    } else if let Some(key) = item.strip_prefix('!') {
        (key, "DoesNotExist", Vec::new())
    } else {
        (item, "Exists", Vec::new())
    };
    Ok(Expression {
        key: key.trim(),
        operator,
        values: values.iter().map(|it| it.trim().into()).collect(),
    })
}

fn checked(expression: &Expression) -> Parsed<Requirement> {
    let Expression { key, operator, values } = expression;
    requirement(key, operator, values).map_err(|cause| cause.to_string())
}

fn term(text: &str) -> Parsed<NodeTerm> {
    let mut term = NodeTerm { labels: Selector::default(), name: Vec::new() };
    for item in items(text) {
        let expression = expression(item)?;
        // A node's name may be longer than a label's value.
        let names = || expression.values.iter().cloned().collect();
        match (expression.key, expression.operator) {
            (NODE_NAME, "In") => term.name.push(Test::In(names())),
            (NODE_NAME, "NotIn") => term.name.push(Test::NotIn(names())),
            (NODE_NAME, _) => term.name.push(checked(&expression)?.test),
            _ => term.labels.0.push(checked(&expression)?),
        }
    }
    if term.labels.0.is_empty() && term.name.is_empty() {
        return Err("there is no selector on one side of `|`".into());
    }
    Ok(term)
}

fn label(item: &str) -> Parsed<(String, String)> {
    let (key, value) = item.split_once('=').unwrap_or((item, ""));
    let value = String::from(value.trim());
    let checked =
        checked(&Expression { key: key.trim(), operator: "In", values: vec![value.clone()] })?;
    Ok((checked.key, value))
}

fn with_effect(item: &str) -> Parsed<(&str, &str)> {
    let (rest, effect) = item.rsplit_once(':').unwrap_or((item, ""));
    match effect.trim() {
        effect @ ("" | "NoSchedule" | "PreferNoSchedule" | "NoExecute") => {
            Ok((rest.trim(), effect))
        }
        other => Err(format!("`{other:.80}` is not an effect: use NoSchedule or NoExecute")),
    }
}

/// The parts between the commas that are outside brackets.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let mut in_brackets = false;
    let parts = text.split(move |it| {
        in_brackets = (in_brackets || it == '(') && it != ')';
        it == ',' && !in_brackets
    });
    parts.map(str::trim).filter(|item| !item.is_empty())
}

fn spelt(key: &str, test: &Test) -> String {
    let among = |sign: &str, word: &str, values: &BTreeSet<String>| match values.first() {
        Some(only) if values.len() == 1 => format!("{key}{sign}{only}"),
        _ => format!("{key} {word} ({})", list(values.iter().cloned())),
    };
    match test {
        Test::In(values) => among("=", "in", values),
        Test::NotIn(values) => among("!=", "notin", values),
        Test::Exists => key.into(),
        Test::DoesNotExist => format!("!{key}"),
        Test::Gt(bound) => format!("{key}>{bound}"),
        Test::Lt(bound) => format!("{key}<{bound}"),
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(",")
}
