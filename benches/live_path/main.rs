//! The live path at 5,000 nodes and 150,000 pods, in one process and with no API server.

mod cycle;
mod devices;
mod gpus;
mod latency;
mod memory;
mod pool;

use std::time::{Duration, Instant};

use anyhow::Result;
use criterion::Criterion;
use pool::{Offer, kinds, node_name};
use stowage::probe::{self, Probe};

/// Set to `scale`, `cycle`, `devices` or `filter`, it picks that part alone.
const PART: &str = "PART";

fn main() -> Result<()> {
    if let Ok(form) = std::env::var(devices::MEASURED_FORM) {
        return devices::print_memory(&form);
    }
    let is_wanted = |part: &str| std::env::var(PART).ok().is_none_or(|it| it == part);
    // It comes first, as it reads this process's memory.
    if is_wanted("scale") {
        cycle::compare(cycle::AT_SCALE)?;
    }
    if is_wanted("cycle") {
        cycle::compare(cycle::WITH_DEVICES)?;
    }
    if is_wanted("devices") {
        devices::compare()?;
    }
    if !is_wanted("filter") {
        return Ok(());
    }

    let probe = pool::running()?;
    latency::compare(&probe)?;

    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_secs(1))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args()
        .without_plots();
    hot_paths(&mut criterion, &probe);
    criterion.final_summary();

    memory::churn(&probe)
}

fn hot_paths(criterion: &mut Criterion, probe: &Probe) {
    let (kind, offer) = (kinds().swap_remove(0), Offer::of_every_node());
    let (pending, ended) = (kind.pending("pod"), kind.ended("pod"));
    let request = offer.request(&pending);

    criterion.bench_function("parse a filter request", |bencher| {
        bencher.iter(|| probe::parse(request.as_bytes()).unwrap());
    });
    criterion.bench_function("filter a new pod", |bencher| {
        bencher.iter_custom(|calls| {
            let call = |_| {
                probe.watch_pod(&pending).unwrap();
                let start = Instant::now();
                probe.filter(&request).unwrap();
                let took = start.elapsed();
                probe.watch_pod(&ended).unwrap();
                took
            };
            (0..calls).map(call).sum()
        });
    });
    criterion.bench_function("take in an update to a running pod", |bencher| {
        let running = kind.bound("pod", &node_name(0));
        bencher.iter(|| probe.watch_pod(&running).unwrap());
    });
    criterion.bench_function("summarize for a status or a scrape", |bencher| {
        bencher.iter(|| probe.summarize());
    });
}
