//! What a process uses. It reads `/proc`, so it needs Linux.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::sleep;

const IDLE: Duration = Duration::from_secs(10);

pub fn peak_mebibytes(process: u32) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM")?;
    Ok(peak.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}

pub async fn idle_millicores(process: u32) -> Result<f64> {
    // Fields 14 and 15 are user and system time, in hundredths of a second.
    let milliseconds = || -> Result<f64> {
        let stat = fs::read_to_string(format!("/proc/{process}/stat"))?;
        stat.split(' ').skip(13).take(2).map(|ticks| Ok(ticks.parse::<f64>()? * 10.0)).sum()
    };
    sleep(Duration::from_secs(2)).await;
    let before = milliseconds()?;
    sleep(IDLE).await;
    Ok((milliseconds()? - before) / IDLE.as_secs_f64())
}
