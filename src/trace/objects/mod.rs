//! Traces as Kubernetes objects: what kubectl prints, and manifests.

mod controllers;
mod document;
mod gangs;
mod object;
mod replay;
mod stage;

use std::{collections::BTreeMap, path::Path};

pub use document::Syntax;
pub use gangs::{Gangs, owner_spec};
use object::{Object, PriorityClass, Workload};
pub use replay::Replay;

use super::{
    Error, TracePod,
    limits::{MAX_PODS, at_most},
    pool::Pool,
};
use crate::human::{printable, whole};

pub fn pool(path: &Path, text: &str, syntax: Syntax) -> Result<Pool, Error> {
    let (mut pool, mut nodes) = (Pool::default(), Vec::new());
    for object in document::parse(path, text, syntax)? {
        match object {
            Object::Node(node) => nodes.push(node),
            Object::Device(enter) => enter(&mut pool.claims.get_mut().inventory),
            _ => {}
        }
    }
    nodes
        .into_iter()
        .try_for_each(|node| pool.add(node))
        .map_err(|cause| Error::new(path, cause))?;
    if !pool.nodes.is_empty() && pool.resources().is_empty() {
        return Err(Error::new(path, "no node has anything under status.allocatable"));
    }
    Ok(pool)
}

pub fn names_a_namespace(path: &Path, text: &str, syntax: Syntax) -> Result<bool, Error> {
    let is_named =
        |it: &Object| matches!(it, Object::Pods(it) if it.object.metadata.namespace.is_some());
    Ok(document::parse(path, text, syntax)?.iter().any(is_named))
}

pub fn jobs(
    path: &Path,
    text: &str,
    syntax: Syntax,
    pool: &Pool,
    notes: &mut Vec<String>,
) -> Result<Vec<TracePod>, Error> {
    let (mut workloads, mut classes) = (Vec::new(), Vec::new());
    let (mut skipped, mut gangs) = (BTreeMap::<String, usize>::new(), Gangs::default());
    for object in document::parse(path, text, syntax)? {
        match object {
            Object::Pods(workload) => workloads.push(*workload),
            Object::Owner(owner) => gangs.add_owner(*owner),
            Object::PriorityClass(class) => classes.push(class),
            Object::Other { kind } => *skipped.entry(kind).or_default() += 1,
            Object::Device(enter) => enter(&mut pool.claims.borrow_mut().inventory),
            Object::Node(_) => {}
        }
    }
    // `kubectl get all` lists a Deployment, its ReplicaSet and their pods.
    let has_live_pods = workloads.iter().any(|it| it.kind == "Pod" && it.is_live);
    for double in workloads
        .extract_if(.., |it| it.kind != "Pod" && it.is_live && (has_live_pods || it.is_owned))
    {
        *skipped.entry(double.kind).or_default() += 1;
    }

    let mut replay = Replay::new(pool, None, gangs);
    let mut count = 0_usize;
    for workload in &workloads {
        let faulty = |cause: String| Error::new(path, cause).at(workload.title.as_str());
        count = count.saturating_add(workload.copies(pool));
        at_most(MAX_PODS, "pods", count).map_err(|cause| faulty(cause.to_string()))?;
        replay.add_workload(workload, &classes).map_err(faulty)?;
    }
    let jobs = replay.finish(notes);

    if !skipped.is_empty() {
        let kinds: Vec<_> =
            skipped.iter().map(|(kind, count)| format!("{} {kind:.80}", whole(*count))).collect();
        notes.push(format!("Objects that were skipped: {}.", printable(&kinds.join(", "))));
    }
    Ok(jobs)
}
