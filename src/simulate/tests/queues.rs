//! Stowage beside the plain packing queue and EASY backfill.

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::simulate::{replay::replay, schedulers::backfill::Backfill, workload::Workload};

/// Jobs by arrival, cores and duration. Each one's limit is its duration.
fn with_limits(nodes: &[u64], jobs: &[(f64, u64, u64)]) -> Trace {
    let row = |&(arrival, cores, seconds)| (arrival, cores, 0, cores as f64, Some(seconds));
    let mut trace = trace(nodes, &jobs.iter().map(row).collect::<Vec<_>>());
    trace.jobs.iter_mut().for_each(|job| job.pod.timing.limit = job.duration);
    trace
}

fn starts_under_backfill(trace: &Trace) -> Vec<f64> {
    let policies = policies(json!({}));
    let mut pod_runs =
        replay(&Workload::new(trace, &policies), &mut Backfill::new(), &|| ()).pod_runs;
    pod_runs.sort_by_key(|pod_run| pod_run.job);
    pod_runs.iter().map(|pod_run| pod_run.start.seconds()).collect()
}

#[test]
fn backfill_lets_a_job_pass_only_if_it_ends_in_time_or_takes_spare_room() {
    let (running, first) = ((0.0, 4, 100), (1.0, 7, 100));
    let (too_long, in_time, spare) = ((2.0, 2, 99), (3.0, 2, 97), (4.0, 1, 999));
    let trace = with_limits(&[8], &[running, first, too_long, in_time, spare, (5.0, 1, 999)]);
    assert_eq!(starts_under_backfill(&trace), [0.0, 100.0, 200.0, 3.0, 4.0, 200.0]);
}

#[test]
fn backfill_keeps_room_for_a_whole_gang_and_none_for_one_that_can_never_start() {
    let members = [(1.0, 8, 50); 5];
    let mut trace = with_limits(
        &[8, 8],
        &[&[(0.0, 8, 100)], &members[..], &[(2.0, 1, 500), (3.0, 1, 9)]].concat(),
    );
    join(&mut trace, "too-large", 3, &[1, 2, 3]);
    join(&mut trace, "pair", 2, &[4, 5]);
    assert_eq!(starts_under_backfill(&trace), [0.0, 100.0, 100.0, 150.0, 3.0]);
}

#[test]
fn a_gang_counts_as_one_job_in_the_waits() {
    let mut trace = with_limits(&[4, 4], &[(0.0, 1, 600), (0.0, 4, 60), (0.0, 4, 60)]);
    join(&mut trace, "pair", 2, &[1, 2]);
    let comparison = compared(&trace);
    let names: Vec<&str> = comparison.job_waits.iter().map(|it| it.name).collect();
    assert_eq!(
        names,
        ["Stowage", "kube-scheduler as installed", "kube-scheduler tuned", "EASY backfill"]
    );
    for waits in &comparison.job_waits {
        near(waits.mean_seconds, 300.0);
        near(waits.weighted_seconds, 600.0 * 8.0 / 9.0);
        assert_eq!((waits.p99_seconds, waits.large_seconds), (600.0, Some(600.0)));
    }
    let text = text::comparison(&comparison);
    assert!(
        text.contains("gave 1 job an estimate of when to start: 100% started in that"),
        "{text}"
    );

    trace.jobs.iter_mut().for_each(|job| job.pod.timing.limit = None);
    assert_eq!(compared(&trace).job_waits.len(), 3);
}

/// 1 to 8 nodes, a few owners whose run times differ, and a load near 1.
fn small_pool(seed: u64) -> Trace {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let nodes = vec![8; rng.random_range(1..=8)];
    let sizes: &[u64] = [&[1, 8][..], &[1, 1, 1, 2, 4, 8], &[2, 3, 4, 6]][rng.random_range(0..3)];
    let usual: Vec<f64> =
        (0..rng.random_range(1..=4)).map(|_| 10_f64.powf(rng.random_range(2.0..4.5))).collect();
    let (urgent, load) = (rng.random_range(-0.3..0.3), rng.random_range(0.6..1.1));
    let draw = |_| {
        let owner = rng.random_range(0..usual.len());
        let seconds = 1.0 - usual[owner] * rng.random_range(1e-9..1.0_f64).ln();
        (owner, *sizes.choose(&mut rng).unwrap(), seconds, rng.random::<f64>() < urgent)
    };
    let jobs: Vec<_> = (0..100).map(draw).collect();
    let work: f64 = jobs.iter().map(|&(_, size, seconds, _)| size as f64 * seconds).sum();
    let span = work / (8.0 * nodes.len() as f64 * load);
    let mut arrivals: Vec<f64> = jobs.iter().map(|_| rng.random_range(0.0..span)).collect();
    arrivals.sort_by(f64::total_cmp);
    let rows = jobs.iter().zip(arrivals).map(|(&(_, size, seconds, is_urgent), arrival)| {
        let factor = if is_urgent { 4.0 } else { 1.0 };
        (arrival, size, is_urgent.into(), factor * size as f64, Some(seconds as u64))
    });
    let mut trace = trace(&nodes, &rows.collect::<Vec<_>>());
    for (job, (owner, ..)) in trace.jobs.iter_mut().zip(jobs) {
        job.pod.namespace = format!("team-{owner}");
    }
    trace
}

#[test]
fn on_small_pools_jobs_wait_about_as_long_as_in_the_plain_queue_or_less_and_seldom_far_longer() {
    let ratios: Vec<f64> = (0..60)
        .map(|seed| {
            let trace = small_pool(seed);
            // A wait of a tenth of the mean run time counts as none.
            let slack: f64 =
                trace.jobs.iter().map(|it| it.duration.unwrap().as_secs_f64() / 1e3).sum();
            let waits = compared(&trace).job_waits;
            (waits[0].weighted_seconds + slack) / (waits[2].weighted_seconds + slack)
        })
        .collect();
    let typical = ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64);
    let far_longer = ratios.iter().filter(|&&ratio| ratio > 1.5).count();
    assert!(typical < 1.05 && far_longer <= 6, "{typical}: {ratios:?}");
}
