//! The same pool with 40,000 GPUs as devices and as an extended resource: filter's tail, and memory.

use std::{process::Command, time::Instant};

use anyhow::Result;
use serde_json::Value;

use crate::{
    gpus::Pool,
    latency::{CALLS, LIFETIME, REPEATS, print_line, sorted},
    memory::resident_mebibytes,
    pool::{NODES, Offer, PODS_PER_NODE, Template, kinds, node_name},
};

/// Memory is measured in a process of its own, which is told the form by this variable.
pub const MEASURED_FORM: &str = "STOWAGE_BENCH_FORM";
const FORMS: [&str; 2] = ["extended", "devices"];

pub fn compare() -> Result<()> {
    let memory = |form: &str| -> Result<f64> {
        let output = Command::new(std::env::current_exe()?).env(MEASURED_FORM, form).output()?;
        Ok(String::from_utf8(output.stdout)?.trim().parse()?)
    };
    let (extended, devices) = (memory(FORMS[0])?, memory(FORMS[1])?);
    println!(
        "Resident MiB: {extended:.1} extended, {devices:.1} as devices, ratio {:.2}",
        devices / extended
    );

    let (mut extended, mut devices) = (running(false)?, running(true)?);
    let tails = (0..REPEATS).map(|repeat| {
        Ok([tail(&mut extended, repeat * CALLS)?, tail(&mut devices, repeat * CALLS)?])
    });
    let tails: Vec<[f64; 2]> = tails.collect::<Result<_>>()?;
    println!("Filter's p99 in µs over {CALLS} calls: median (range) of {REPEATS}, in turns");
    print_line(FORMS[0], tails.iter().map(|[extended, _]| *extended));
    print_line(FORMS[1], tails.iter().map(|[_, devices]| *devices));
    print_line("ratio", tails.iter().map(|[extended, devices]| devices / extended));
    Ok(())
}

pub fn print_memory(form: &str) -> Result<()> {
    let mut pool = running(form == FORMS[1])?;
    tail(&mut pool, 0)?;
    println!("{}", resident_mebibytes()?);
    Ok(())
}

/// Each node runs 30 pods, which take from none to seven of its eight GPUs.
fn running(has_devices: bool) -> Result<Pool> {
    let mut pool = Pool::new(NODES, has_devices)?;
    let templates = [pool.dressed(Template::new(0, 1, 0))?, pool.dressed(Template::new(1, 1, 0))?];
    for index in 0..NODES * PODS_PER_NODE {
        let (node, nth) = (index % NODES, index / NODES);
        let template = &templates[usize::from(nth < node % 8)];
        pool.settle_in(template, &format!("resident-{index}"), &node_name(node))?;
    }
    pool.probe.mark_synced();
    Ok(pool)
}

/// In microseconds. Plans are solved between the calls.
fn tail(pool: &mut Pool, first: usize) -> Result<f64> {
    let kinds: Vec<Template> =
        kinds().into_iter().map(|it| pool.dressed(it)).collect::<Result<_>>()?;
    let pod = |index: usize| (&kinds[index * 7 % kinds.len()], format!("arrival-{index}"));
    let (offer, mut micros) = (Offer::of_every_node(), Vec::new());
    for index in first..first + CALLS {
        let (kind, name) = pod(index);
        pool.create(kind, &name)?;
        let (request, start) = (offer.request(&kind.pending(&name)), Instant::now());
        let reply = pool.probe.filter(&request)?;
        micros.push(start.elapsed().as_secs_f64() * 1e6);
        if let Some(node) = serde_json::from_slice::<Value>(&reply)?["NodeNames"][0].as_str() {
            pool.start(kind, &name, node)?;
        }
        if let Some((kind, name)) = index.checked_sub(LIFETIME).map(pod) {
            pool.end(kind, &name)?;
        }
        pool.probe.settle();
    }
    Ok(sorted(micros)[CALLS * 99 / 100])
}
