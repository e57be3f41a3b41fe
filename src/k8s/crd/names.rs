//! Algorithms and modes, as a policy's spec and status spell them.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    engine::{Method, Mode},
    packing::Algorithm,
};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum AlgorithmName {
    #[default]
    Adaptive,
    #[serde(rename = "VGAP")]
    Vgap,
    #[serde(rename = "ZeroOneVGAP")]
    ZeroOneVgap,
    #[serde(rename = "VMKP")]
    Vmkp,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ModeName {
    #[default]
    Enforce,
    Observe,
}

impl AlgorithmName {
    pub const ALL: [Self; 4] = [Self::Adaptive, Self::Vgap, Self::ZeroOneVgap, Self::Vmkp];

    /// `None` for Adaptive.
    pub fn proven(self) -> Option<Algorithm> {
        match self {
            Self::Adaptive => None,
            Self::Vgap => Some(Algorithm::Vgap),
            Self::ZeroOneVgap => Some(Algorithm::ZeroOneVgap),
            Self::Vmkp => Some(Algorithm::Vmkp),
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Adaptive => "Adaptive",
            Self::Vgap => "VGAP",
            Self::ZeroOneVgap => "ZeroOneVGAP",
            Self::Vmkp => "VMKP",
        }
    }
}

impl fmt::Display for AlgorithmName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl From<Method> for AlgorithmName {
    fn from(method: Method) -> Self {
        let Method::Proven { algorithm, .. } = method else { return Self::Adaptive };
        Self::ALL.into_iter().find(|name| name.proven() == Some(algorithm)).unwrap_or(Self::Vgap)
    }
}

impl From<Mode> for ModeName {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Enforce => Self::Enforce,
            Mode::Observe => Self::Observe,
        }
    }
}
