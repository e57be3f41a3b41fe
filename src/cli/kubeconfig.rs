//! What is wrong with a kubeconfig, in a message that names the file.

use std::{env, path::Path};

use anyhow::anyhow;
use kube::config::KubeconfigError;

use crate::human::printable;

/// The file that was given, or else where kubectl looks.
pub fn name(given: Option<&Path>) -> String {
    let named = given.map(Into::into).or_else(|| env::var_os("KUBECONFIG"));
    let named = named.filter(|it| !it.is_empty());
    named.map_or("~/.kube/config".into(), |it| printable(&it.to_string_lossy()).into())
}

pub fn fault(given: Option<&Path>, error: &KubeconfigError) -> anyhow::Error {
    match error {
        KubeconfigError::ReadConfig(cause, path) => {
            anyhow!("cannot read the kubeconfig {}: {cause}", name(Some(path)))
        }
        KubeconfigError::Parse(cause) => {
            // The lines after the first quote the file, which may hold credentials.
            let cause = cause.to_string();
            let cause = cause.lines().next().unwrap_or_default().trim_start_matches("error: ");
            anyhow!("{} is not a kubeconfig: {}", name(given), printable(cause))
        }
        cause => anyhow!("the kubeconfig {} cannot be used: {cause}", name(given)),
    }
}
