//! Labels, as a map and in the compact form in which pods keep theirs.

use std::{collections::BTreeMap, sync::Arc};

use super::Interner;

pub type Labels = BTreeMap<String, String>;

/// No label that Kubernetes accepts has this character.
const END: char = '\0';

/// A pod's labels as one text, in which each key and each value has its [`END`]. A map of a few
/// labels takes ten times as much memory, and there may be a hundred thousand pods.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PodLabels(Arc<str>);

/// What a selector can test.
pub trait Labelled {
    fn label(&self, key: &str) -> Option<&str>;
}

impl PodLabels {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.iter().find(|&(own, _)| own == key).map(|(_, value)| value)
    }

    /// In the order of their keys.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut parts = self.0.split_terminator(END);
        std::iter::from_fn(move || parts.next().zip(parts.next()))
    }

    /// The same labels, in the memory of another pod that has them too.
    pub fn shared(self, known: &mut Interner<str>) -> Self {
        Self(known.share(self.0))
    }

    /// The same labels, with one more or another value for it.
    pub fn with(&self, key: &str, value: &str) -> Self {
        self.iter().chain([(key, value)]).collect()
    }
}

impl<Text: AsRef<str> + Ord> FromIterator<(Text, Text)> for PodLabels {
    fn from_iter<I: IntoIterator<Item = (Text, Text)>>(labels: I) -> Self {
        let mut text = String::new();
        for (key, value) in BTreeMap::from_iter(labels) {
            for part in [key, value] {
                text.extend(part.as_ref().split(END));
                text.push(END);
            }
        }
        Self(text.into())
    }
}

impl Labelled for PodLabels {
    fn label(&self, key: &str) -> Option<&str> {
        self.get(key)
    }
}

impl Labelled for Labels {
    fn label(&self, key: &str) -> Option<&str> {
        self.get(key).map(String::as_str)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_never_taken_for_a_key() {
        let labels = PodLabels::from_iter([("b", ""), ("a", "c"), ("d", "x\0e")]).with("a", "b");
        assert_eq!(labels.iter().collect::<Vec<_>>(), [("a", "b"), ("b", ""), ("d", "xe")]);
        assert_eq!(["b", "c", "e"].map(|key| labels.get(key)), [Some(""), None, None]);
    }
}
