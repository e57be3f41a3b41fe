//! Whether memory stays flat under churn. It reads `/proc`, so it needs Linux.

use anyhow::{Context, Result};
use stowage::probe::Probe;

use crate::pool::{NODES, kinds, node_name};

const PODS: usize = 1_000_000;
const LIFETIME: usize = 1000;

pub fn churn(probe: &Probe) -> Result<()> {
    let kinds = kinds();
    let pod = |index: usize| (&kinds[index % kinds.len()], format!("churn-{index}"));
    println!("Resident MiB under churn");
    for index in 0..PODS + LIFETIME {
        if index < PODS {
            let (kind, name) = pod(index);
            probe.watch_pod(&kind.pending(&name))?;
            probe.watch_pod(&kind.bound(&name, &node_name(index % NODES)))?;
        }
        if let Some((kind, name)) = index.checked_sub(LIFETIME).map(pod) {
            probe.watch_pod(&kind.ended(&name))?;
        }
        if index % 1000 == 0 {
            probe.settle();
        }
        if index % (PODS / 4) == 0 {
            println!("  after {index:>7} pods {:6.1}", resident_mebibytes()?);
        }
    }
    Ok(())
}

pub fn resident_mebibytes() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let size = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("no VmRSS")?;
    Ok(size.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}
