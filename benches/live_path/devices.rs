//! The same pool with 40,000 GPUs as devices and as an extended resource: filter's tail, and memory.

use std::{process::Command, time::Instant};

use anyhow::Result;
use serde_json::Value;

use crate::{
    gpus::Pool,
    latency::{CALLS, LIFETIME, REPEATS, print_line, sorted},
    memory::resident_mebibytes,
    pool::{ARRIVAL, NODES, Offer, PODS_PER_NODE, Template, arrival, kinds, node_name},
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

    // The forecast goes by the clock, so only pools that take turns at each arrival hold the same pods.
    let mut sides = [Side::new(false)?, Side::new(true)?];
    let tails = (0..REPEATS).map(|repeat| {
        for index in repeat * CALLS..(repeat + 1) * CALLS {
            sides.iter_mut().try_for_each(|side| side.arrive(index))?;
        }
        Ok(sides.each_mut().map(Side::take_tail))
    });
    let tails: Vec<[f64; 2]> = tails.collect::<Result<_>>()?;
    println!("Filter's p99 in µs over {CALLS} arrivals: median (range) of {REPEATS}, in turns");
    print_line(FORMS[0], tails.iter().map(|[extended, _]| *extended));
    print_line(FORMS[1], tails.iter().map(|[_, devices]| *devices));
    print_line("ratio", tails.iter().map(|[extended, devices]| devices / extended));
    Ok(())
}

pub fn print_memory(form: &str) -> Result<()> {
    let mut side = Side::new(form == FORMS[1])?;
    (0..CALLS).try_for_each(|index| side.arrive(index))?;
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

/// One of the two pools, with a stand-in for its kube-scheduler.
struct Side {
    pool: Pool,
    kinds: Vec<Template>,
    offer: Offer,
    /// How long each filter call has taken.
    micros: Vec<f64>,
}

impl Side {
    fn new(has_devices: bool) -> Result<Self> {
        let pool = running(has_devices)?;
        let kinds = kinds().into_iter().map(|it| pool.dressed(it)).collect::<Result<_>>()?;
        Ok(Self { pool, kinds, offer: Offer::of_every_node(), micros: Vec::new() })
    }

    /// One pod arrives and an old one ends. Then plans are solved, and the woken pods are retried.
    fn arrive(&mut self, index: usize) -> Result<()> {
        let (kind, name) = arrival(&self.kinds, index);
        self.pool.create(kind, &name)?;
        self.attempt(index)?;
        if let Some((kind, name)) = index.checked_sub(LIFETIME).map(|it| arrival(&self.kinds, it)) {
            self.pool.end(kind, &name)?;
        }
        let (woken, _) = self.pool.probe.cycle();
        self.pool.probe.solve();
        for (name, _) in woken {
            let woken: usize = name.trim_start_matches(ARRIVAL).parse()?;
            if index < woken + LIFETIME && !self.pool.runs(&name) {
                self.attempt(woken)?;
            }
        }
        Ok(())
    }

    fn attempt(&mut self, index: usize) -> Result<()> {
        let (kind, name) = arrival(&self.kinds, index);
        let (request, start) = (self.offer.request(&kind.pending(&name)), Instant::now());
        let reply = self.pool.probe.filter(&request)?;
        self.micros.push(start.elapsed().as_secs_f64() * 1e6);
        let reply: Value = serde_json::from_slice(&reply)?;
        reply["NodeNames"][0].as_str().map_or(Ok(()), |node| self.pool.start(kind, &name, node))
    }

    /// The 99th percentile of the calls since this was last asked.
    fn take_tail(&mut self) -> f64 {
        let micros = sorted(std::mem::take(&mut self.micros));
        micros[micros.len() * 99 / 100]
    }
}
