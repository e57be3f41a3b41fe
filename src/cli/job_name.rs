//! A pod as the user names it.

use std::str::FromStr;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PodName {
    pub namespace: Option<String>,
    pub name: String,
}

impl FromStr for PodName {
    type Err = &'static str;

    /// `stowage status` prints `NAMESPACE/NAME`, and `kubectl get -o name` prints `pod/NAME`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (namespace, name) = match text.split_once('/') {
            Some(("pod" | "pods", name)) => (None, name),
            Some((namespace, name)) => (Some(namespace), name),
            None => (None, text),
        };
        if !(is_name(name) && namespace.is_none_or(is_name)) {
            return Err("name a pod as NAME, NAMESPACE/NAME or pod/NAME");
        }
        Ok(Self { namespace: namespace.map(Into::into), name: name.into() })
    }
}

fn is_name(text: &str) -> bool {
    text.starts_with(|it: char| it.is_ascii_alphanumeric())
        && text.chars().all(|it| it.is_ascii_alphanumeric() || "-.".contains(it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pod_is_named_as_status_or_kubectl_prints_it() {
        for (text, namespace) in [("big", None), ("pod/big", None), ("ml/big", Some("ml"))] {
            let expected = PodName { namespace: namespace.map(Into::into), name: "big".into() };
            assert_eq!(text.parse(), Ok(expected));
        }
        for text in ["", "ml/", "/big", "../big", "a/b/c"] {
            assert!(text.parse::<PodName>().is_err(), "{text}");
        }
    }
}
