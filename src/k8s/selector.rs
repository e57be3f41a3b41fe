//! Label selectors, checked as Kubernetes checks them.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

use crate::engine::{Requirement, Selector, Test};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("`{0:.80}` is not a label key such as `team` or `example.com/team`")]
    Key(String),
    #[error(
        "`{0:.80}` is not a label value: up to 63 letters, digits, `-`, `_` and `.`, with a letter or digit at each end"
    )]
    Value(String),
    #[error("`{0:.80}` is not an operator: use In, NotIn, Exists or DoesNotExist")]
    Operator(String),
    #[error("{operator} takes {expected}")]
    Values { operator: String, expected: &'static str },
}

pub fn selector(selector: &LabelSelector) -> Result<Selector, Error> {
    let labels = (selector.match_labels.iter().flatten())
        .map(|(key, value)| requirement(key, "In", std::slice::from_ref(value)));
    let expressions = selector.match_expressions.iter().flatten().map(|it| match &*it.operator {
        // Only node affinity compares numbers.
        "Gt" | "Lt" => Err(Error::Operator(it.operator.clone())),
        operator => requirement(&it.key, operator, it.values.as_deref().unwrap_or_default()),
    });
    labels.chain(expressions).collect::<Result<_, _>>().map(Selector)
}

pub fn requirement(key: &str, operator: &str, values: &[String]) -> Result<Requirement, Error> {
    if !is_key(key) {
        return Err(Error::Key(key.into()));
    }
    if let Some(value) = values.iter().find(|value| !value.is_empty() && !is_name(value)) {
        return Err(Error::Value(value.clone()));
    }
    Ok(Requirement { key: key.into(), test: test(operator, values)? })
}

pub(super) fn test(operator: &str, values: &[String]) -> Result<Test, Error> {
    let takes = |expected| Error::Values { operator: operator.into(), expected };
    let bound = || match values {
        [only] => only.parse().map_err(|_| takes("a whole number")),
        _ => Err(takes("one value")),
    };
    match (operator, values) {
        ("In" | "NotIn", []) => Err(takes("at least one value")),
        ("In", _) => Ok(Test::In(values.iter().cloned().collect())),
        ("NotIn", _) => Ok(Test::NotIn(values.iter().cloned().collect())),
        ("Exists", []) => Ok(Test::Exists),
        ("DoesNotExist", []) => Ok(Test::DoesNotExist),
        ("Exists" | "DoesNotExist", _) => Err(takes("no values")),
        ("Gt", _) => bound().map(Test::Gt),
        ("Lt", _) => bound().map(Test::Lt),
        _ => Err(Error::Operator(operator.into())),
    }
}

fn is_key(key: &str) -> bool {
    key.split_once('/').map_or(is_name(key), |(domain, name)| is_domain(domain) && is_name(name))
}

fn is_name(name: &str) -> bool {
    name.len() <= 63 && is_word(name, |it| it.is_ascii_alphanumeric(), "-_.")
}

fn is_domain(domain: &str) -> bool {
    let is_lower = |it: char| it.is_ascii_lowercase() || it.is_ascii_digit();
    domain.len() <= 253 && domain.split('.').all(|part| is_word(part, is_lower, "-"))
}

/// Whether it is made of letters, with joiners only between them.
fn is_word(word: &str, is_letter: fn(char) -> bool, joiners: &str) -> bool {
    word.starts_with(is_letter)
        && word.ends_with(is_letter)
        && word.chars().all(|it| is_letter(it) || joiners.contains(it))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::engine::Labels;

    fn read(json: Value) -> Result<Selector, Error> {
        selector(&serde_json::from_value(json).unwrap())
    }

    #[test]
    fn labels_and_expressions_must_all_hold() {
        let selector = read(json!({
            "matchLabels": {"example.com/team": "ml"},
            "matchExpressions": [{"key": "spot", "operator": "DoesNotExist"}],
        }))
        .unwrap();
        let team = ("example.com/team".to_owned(), "ml".to_owned());
        assert!(selector.matches(&Labels::from([team.clone()])));
        assert!(!selector.matches(&Labels::from([team, ("spot".into(), String::new())])));
    }

    #[test]
    fn what_kubernetes_refuses_is_refused() {
        for (key, operator, values, cause) in [
            ("a b", "Exists", json!([]), "not a label key"),
            ("Example.com/a", "Exists", json!([]), "not a label key"),
            ("a/b/c", "Exists", json!([]), "not a label key"),
            ("a", "In", json!(["-b"]), "not a label value"),
            ("a", "In", json!([]), "at least one value"),
            ("a", "Exists", json!(["b"]), "no values"),
            ("a", "Gt", json!(["1"]), "not an operator"),
        ] {
            let expression = json!({"key": key, "operator": operator, "values": values});
            let error = read(json!({"matchExpressions": [expression]})).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
