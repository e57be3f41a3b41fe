//! The committed files that are derived from others.

use std::fs;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::cluster::NAMESPACE;
use crate::tools;

/// In the order in which they depend on one another.
#[derive(Clone, Copy, Debug)]
pub enum Generated {
    Crd,
    ChartCrd,
    Manifests,
}

impl Generated {
    pub const ALL: [Self; 3] = [Self::Crd, Self::ChartCrd, Self::Manifests];

    pub fn path(self) -> &'static str {
        match self {
            Self::Crd => "crds/placementpolicies.yaml",
            Self::ChartCrd => "charts/stowage/files/placementpolicies.yaml",
            Self::Manifests => "manifests/stowage.yaml",
        }
    }

    pub async fn contents(self) -> Result<String> {
        match self {
            Self::Crd | Self::ChartCrd => tools::run("stowage", &["crd"]).await,
            Self::Manifests => manifests().await,
        }
    }
}

async fn manifests() -> Result<String> {
    let kubectl: Value = serde_json::from_str(
        &tools::run("kubectl", &["version", "--client", "-o", "json"]).await?,
    )?;
    let version =
        kubectl["clientVersion"]["gitVersion"].as_str().context("kubectl has no version")?;
    let args =
        ["template", "stowage", "charts/stowage", "-n", NAMESPACE, "--kube-version", version];
    let chart = tools::run("helm", &args).await?;
    Ok(format!(
        "# Generated from charts/stowage by `make generate`. Set the images in kustomization.yaml.
apiVersion: v1
kind: Namespace
metadata:
  name: {NAMESPACE}
  labels:
    pod-security.kubernetes.io/enforce: restricted
{chart}"
    ))
}

pub async fn write_all() -> Result<()> {
    for file in Generated::ALL {
        fs::write(tools::repository(file.path()), file.contents().await?)?;
        println!("wrote {}", file.path());
    }
    Ok(())
}
