//! Finding the kubeconfig as kubectl does, and saying what is wrong with it.

use std::{env, io::ErrorKind, path::Path};

use anyhow::anyhow;
use kube::config::{Kubeconfig, KubeconfigError};

use crate::human::printable;

/// The files that `$KUBECONFIG` lists, merged, or else `~/.kube/config`. One that is missing from
/// the list is passed over, unless they all are.
pub fn ambient() -> Result<Kubeconfig, KubeconfigError> {
    let listed = env::var_os("KUBECONFIG").unwrap_or_default();
    let is_missing = |read: &Result<_, _>| matches!(read, Err(KubeconfigError::ReadConfig(cause, _)) if cause.kind() == ErrorKind::NotFound);
    let files = env::split_paths(&listed).map(Kubeconfig::read_from).filter(|it| !is_missing(it));
    files.reduce(|merged, next| merged?.merge(next?)).unwrap_or_else(Kubeconfig::read)
}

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
