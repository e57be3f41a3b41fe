mod batch;
mod devices;
mod draw;
mod fuzz;
mod gangs;
mod inference;
mod limits;
mod metrics;
mod objects;
mod recording;
mod slurm;
mod slurm_forms;
mod tables;

use std::fs;

use super::{Error, Trace, read};

const NODES: &str = "name,cpu,memory,nvidia.com/gpu\nbig,64,256Gi,8\nsmall,7.5,32Gi,\n";

/// The files have no extension, so their format is told from their content.
fn try_read(nodes: impl AsRef<[u8]>, pods: impl AsRef<[u8]>) -> Result<Trace, Error> {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["nodes", "pods"].map(|name| folder.path().join(name));
    fs::write(&paths[0], nodes).unwrap();
    fs::write(&paths[1], pods).unwrap();
    read(&paths[0], &paths[1])
}

#[track_caller]
fn assert_refused(nodes: impl AsRef<[u8]>, pods: impl AsRef<[u8]>, parts: &[&str]) {
    let message = try_read(nodes, pods).unwrap_err().to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "expected {parts:?} in: {message}");
}

#[track_caller]
fn assert_survives_saving(trace: &Trace) {
    let folder = tempfile::tempdir().unwrap();
    trace.save(folder.path()).unwrap();
    let again = read(&folder.path().join("nodes.csv"), &folder.path().join("pods.csv")).unwrap();
    assert_eq!((&again.nodes, &again.jobs), (&trace.nodes, &trace.jobs));
}

fn names(trace: &Trace) -> Vec<&str> {
    trace.jobs.iter().map(|job| job.pod.name.as_str()).collect()
}

pub fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}
