//! The committed files that are derived from others.

use std::fs;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::cluster::NAMESPACE;
use crate::tools;

/// The resources, in the order in which `stowage crd` prints their definitions.
const RESOURCES: [&str; 5] =
    ["placementpolicies", "nodereservations", "queueoverrides", "schedulerstates", "usagerecords"];

/// In the order in which they depend on one another.
#[derive(Clone, Copy, Debug)]
pub enum Generated {
    /// The definition of one of [`RESOURCES`], in a folder.
    Crd(&'static str, usize),
    Manifests,
}

impl Generated {
    pub fn all() -> impl Iterator<Item = Self> {
        let in_folder = |folder| (0..RESOURCES.len()).map(move |nth| Self::Crd(folder, nth));
        ["crds", "charts/stowage/files"].into_iter().flat_map(in_folder).chain([Self::Manifests])
    }

    pub fn path(self) -> String {
        match self {
            Self::Crd(folder, nth) => format!("{folder}/{}.yaml", RESOURCES[nth]),
            Self::Manifests => "manifests/stowage.yaml".into(),
        }
    }

    pub async fn contents(self) -> Result<String> {
        let Self::Crd(_, nth) = self else { return manifests().await };
        let all = tools::run("stowage", &["crd"]).await?;
        let own = all.split("\n---\n").nth(nth).context("a definition is missing")?;
        Ok(format!("{}\n", own.trim_end()))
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
    for file in Generated::all() {
        fs::write(tools::repository(&file.path()), file.contents().await?)?;
        println!("wrote {}", file.path());
    }
    Ok(())
}
