//! Resources as a policy names them, and sets of the models that it names.

use std::{collections::BTreeMap, fmt, ops::BitAnd};

/// `RESOURCE`, or `RESOURCE:MODEL` for that resource on the nodes of one model.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ResourceName {
    pub resource: String,
    pub model: Option<String>,
}

/// Amounts in kube-scheduler's units. Unlike in requests, 0 is not the same as none.
pub type Amounts = BTreeMap<ResourceName, u64>;

/// A set of models. The first bit stands for all those that a policy does not name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Models(u32);

impl ResourceName {
    /// Whether it counts what is on a node of this model.
    pub fn covers(&self, model: Option<&str>) -> bool {
        self.model.is_none() || self.model.as_deref() == model
    }
}

impl From<&str> for ResourceName {
    fn from(text: &str) -> Self {
        match text.split_once(':') {
            Some((resource, model)) => {
                Self { resource: resource.into(), model: Some(model.into()) }
            }
            None => Self { resource: text.into(), model: None },
        }
    }
}

impl fmt::Display for ResourceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let model = self.model.as_ref().map(|model| format!(":{model}"));
        f.pad(&format!("{}{}", self.resource, model.unwrap_or_default()))
    }
}

impl Models {
    pub const ALL: Self = Self(u32::MAX);
    pub const NONE: Self = Self(0);
    /// The most models that a policy's guarantees and limits may name.
    pub const MOST_NAMED: usize = u32::BITS as usize - 1;

    pub fn contains(self, nth: usize) -> bool {
        self.0 >> nth & 1 == 1
    }

    pub fn meets(self, other: Self) -> bool {
        self & other != Self::NONE
    }
}

impl BitAnd for Models {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl FromIterator<usize> for Models {
    fn from_iter<I: IntoIterator<Item = usize>>(models: I) -> Self {
        Self(models.into_iter().fold(0, |bits, nth| bits | 1 << nth))
    }
}
