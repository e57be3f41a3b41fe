//! What the simulator concludes, and when it declines to.

use super::*;
use crate::simulate::measure::{
    answer::Finding,
    outcomes::JobOutcome,
    resampling::{Change, Direction},
};

/// So many pods of one core come every `gap` seconds, and each runs for `seconds`.
fn stream(nodes: &[u64], pods: u32, gap: f64, seconds: u64) -> Trace {
    trace(
        nodes,
        &(0..pods).map(|nth| (gap * f64::from(nth), 1, 0, 1.0, Some(seconds))).collect::<Vec<_>>(),
    )
}

#[track_caller]
fn assert_headline(comparison: &Comparison, finding: Finding, words: &str) {
    let text = text::comparison(comparison);
    assert_eq!(comparison.answer.finding, finding, "{text}");
    assert!(text.lines().nth(2).unwrap().contains(words), "{text}");
}

#[test]
fn the_stock_scheduler_goes_by_priority_and_preempts() {
    let jobs = [
        (0.0, 1, 0, 1.0, Some(600)),
        (1.0, 1, 0, 1.0, Some(36_000)),
        (2.0, 1, 1000, 4.0, Some(36_000)),
    ];
    let comparison = compared(&trace(&[1], &jobs));
    let stock = comparison.run_of(Model::AsInstalled);
    assert_eq!((stock.name, stock.evictions), ("kube-scheduler as installed", 1));
    near(stock.waits_by_priority[0].mean_seconds, 0.0);
    near(comparison.job_waits[1].lost_share.unwrap(), 2.0 / (2.0 + 4.0 * 3600.0));

    let mut jobs = jobs;
    jobs[0].2 = 1000;
    near(
        compared(&trace(&[1], &jobs)).run_of(Model::AsInstalled).waits_by_priority[0].mean_seconds,
        598.0 / 2.0,
    );
}

#[test]
fn the_answer_and_the_table_give_the_same_loss_to_eviction_where_no_pod_ends() {
    let comparison = compared(&trace(&[1], &[(0.0, 1, 0, 1.0, None), (1.0, 1, 1000, 3.0, None)]));
    near(comparison.job_waits[1].lost_share.unwrap(), 0.25);
    let text = text::comparison(&comparison).replace('\n', " ");
    assert!(text.contains("evicts 1 pod, which loses 25.0% of the work done"), "{text}");
}

#[test]
fn the_mean_use_counts_runs_however_short_they_are() {
    let jobs =
        [(0.0, 1, 0, 1.0, Some(7)), (100.0, 2, 0, 1.0, Some(10)), (72_000.0, 1, 0, 1.0, Some(1))];
    for run in compared(&trace(&[2], &jobs)).runs {
        near(run.used[CPU] * 2.0 * 72_000.0, 7.0 + 2.0 * 10.0);
    }
}

#[test]
fn it_says_when_there_is_nothing_to_compare() {
    let huge = trace(&[8], &[(0.0, 500, 0, 1.0, Some(60))]);
    assert_headline(&compared(&huge), Finding::NothingStarts, "No pod can start");
    assert_headline(&compared(&stream(&[8], 200, 60.0, 120)), Finding::NeverFull, "never full");
    assert_headline(
        &compared(&trace(&[1], &[(0.0, 1, 0, 1.0, None); 2])),
        Finding::TooShort,
        "too short",
    );
    assert_headline(&compared(&stream(&[1], 200, 60.0, 120)), Finding::Noise, "is noise");
}

#[test]
fn a_recording_is_too_short_if_runs_outlast_it_or_were_not_seen_to_end() {
    assert_headline(&compared(&stream(&[8], 200, 18.0, 7200)), Finding::TooShort, "too short");
    let mut unended = stream(&[8], 200, 18.0, 600);
    assert_ne!(compared(&unended).answer.finding, Finding::TooShort);
    unended.jobs.iter_mut().step_by(2).for_each(|job| job.duration = None);
    assert_headline(&compared(&unended), Finding::TooShort, "too short");
}

#[test]
fn it_says_when_stowage_would_do_worse() {
    let holding =
        policies(json!({"algorithm": "VMKP", "sampling": {"q1": 1}, "expectedArrivals": 20}));
    let comparison = compare(&stream(&[2], 400, 60.0, 125), &holding, 1, 3, None, &|| ());
    assert_headline(&comparison, Finding::Worse, "would do worse");
}

#[test]
fn a_change_is_clear_only_if_it_holds_across_stretches_and_replays() {
    let replay = |wait: &dyn Fn(usize) -> f64| {
        (0..120)
            .map(|pod| JobOutcome { pod, wait: wait(pod), ..JobOutcome::default() })
            .collect::<Vec<_>>()
    };
    let usual = [replay(&|_| 1000.0), replay(&|_| 1000.0)];
    let change = |after: [Vec<JobOutcome>; 2]| Change::in_wait(&usual, &after, &|_| 1.0);

    let steady = change([replay(&|_| 900.0), replay(&|_| 800.0)]);
    assert_eq!(
        (steady.after, steady.range, steady.direction),
        (900.0, [-200.0, -100.0], Direction::Down)
    );
    let one_lucky_day = |pod| if pod < 10 { 0.0 } else { 1000.0 };
    assert_eq!(
        change([replay(&one_lucky_day), replay(&one_lucky_day)]).direction,
        Direction::Unclear
    );
    assert_eq!(change([replay(&|_| 900.0), replay(&|_| 1100.0)]).direction, Direction::Unclear);
}

#[test]
fn the_models_are_set_beside_the_waits_that_were_recorded() {
    let mut trace = stream(&[1], 4, 0.0, 1000);
    assert_eq!(compared(&trace).answer.history, None);
    for (job, seconds) in trace.jobs.iter_mut().zip([0, 1000, 2000, 1000]) {
        job.recorded_wait = Some(Duration::from_secs(seconds));
    }
    let history = compared(&trace).answer.history.unwrap();
    let stock = &history.models[0];
    assert_eq!(
        (history.mean_wait_seconds, stock.mean_wait_seconds, stock.close),
        (1000.0, 1500.0, 0.75)
    );
}

#[test]
fn jobs_that_never_started_take_no_part_in_the_match_with_the_record() {
    let mut trace = with_record(stream(&[8], 200, 60.0, 120), [0; 3]);
    for job in trace.jobs.iter_mut().step_by(4) {
        (job.recorded_wait, job.patience) = (None, Some(Duration::from_hours(48)));
    }
    let history = compared(&trace).answer.history.unwrap();
    assert_eq!((history.mean_wait_seconds, history.models[0].close), (0.0, 1.0));
    assert!(history.closest.is_some());
}

#[test]
fn the_built_in_workload_is_like_a_production_log_and_says_that_it_is_synthetic() {
    let trace = Synthetic::default().trace(1);
    let runs = || trace.jobs.iter().map(|job| job.duration.unwrap().as_secs());
    assert!(runs().min() < Some(120) && runs().max() > Some(86_400));
    let comparison = compared(&trace);
    assert!(comparison.gangs > 50 && comparison.stowage().teams.len() == 6);
    assert!(text::comparison(&comparison).starts_with("Synthetic"));
}

fn tuned(trace: &Trace, spec: Value) -> Tuned {
    tune(trace, &PlacementPolicy::new("test", serde_json::from_value(spec).unwrap()), 1, &|_| ())
        .unwrap()
}

#[test]
fn a_setting_is_taken_only_if_the_rest_of_the_history_confirms_it() {
    let spec = json!({"algorithm": "VMKP", "sampling": {"q1": 1}, "expectedArrivals": 10});
    let mut trace = stream(&[8], 200, 60.0, 120);
    let confirmed = tuned(&trace, spec.clone());
    assert!(
        confirmed.is_confirmed && confirmed.policy.spec.sampling.unwrap().q1 < Some(0.5),
        "{confirmed:?}"
    );

    // The later pods are worth nothing, so no setting can show a gain on them.
    trace.jobs[120..]
        .iter_mut()
        .for_each(|job| job.pod.stated_value = Some(StatedValue::Final(0.0)));
    let unconfirmed = tuned(&trace, spec);
    assert!(unconfirmed.best > 0 && !unconfirmed.is_confirmed);
    assert_eq!(unconfirmed.policy.spec.sampling.unwrap().q1, Some(1.0));
}

#[test]
fn a_history_is_split_in_time_with_its_gangs_whole() {
    let mut trace = stream(&[8], 10, 1.0, 1);
    join(&mut trace, "late", 2, &[5, 8]);
    let names = trace
        .split(0.6)
        .map(|part| part.jobs.iter().map(|it| &it.pod.name[4..]).collect::<String>());
    assert_eq!(names, ["0123458", "679"]);
}

/// Each hour, small jobs come just before one that needs a whole node. Spreading them keeps it waiting.
fn cured_by_packing() -> Trace {
    let hour = |nth: u32| {
        let at = f64::from(nth) * 3600.0;
        [
            (at, 1, 0, 1.0, Some(1800)),
            (at + 1.0, 1, 0, 1.0, Some(1800)),
            (at + 2.0, 4, 0, 4.0, Some(900)),
        ]
    };
    trace(&[4, 4], &(0..48).flat_map(hour).collect::<Vec<_>>())
}

fn with_record(mut trace: Trace, seconds: [u64; 3]) -> Trace {
    for (job, &seconds) in trace.jobs.iter_mut().zip(seconds.iter().cycle()) {
        job.recorded_wait = Some(Duration::from_secs(seconds));
    }
    trace
}

#[test]
fn stowage_gets_no_credit_for_what_tuning_does_as_well() {
    let trace = with_record(cured_by_packing(), [0, 0, 1798]);
    let comparison = compared(&trace);
    assert_headline(&comparison, Finding::Noise, "kube-scheduler tuned is noise");
    assert_eq!(comparison.answer.closest(), Some(Model::AsInstalled));
    let text = text::comparison(&comparison);
    assert!(text.contains("matches your recorded waits best, the mean wait falls from"), "{text}");

    let chosen = compare(&trace, &policies(json!({})), 1, 1, Some(Model::AsInstalled), &|| ());
    assert_headline(
        &chosen,
        Finding::Better,
        "would help, compared with kube-scheduler as installed",
    );
    assert_eq!(chosen.answer.best, Model::Tuned);
}

#[test]
fn there_is_no_verdict_if_no_model_comes_near_the_record() {
    let mut never_full = stream(&[8], 200, 60.0, 120);
    never_full.jobs[0].patience = Some(Duration::ZERO);
    for trace in [cured_by_packing(), never_full] {
        let comparison = compared(&with_record(trace, [9000; 3]));
        assert_headline(&comparison, Finding::NoModelMatches, "no verdict");
        let text = text::comparison(&comparison);
        assert!(
            ["would help", "value than", "value as", "  less"].iter().all(|it| !text.contains(it)),
            "{text}"
        );
    }
}

#[test]
fn every_team_that_waits_longer_is_among_the_costs() {
    // There are more teams than any table shows, and a policy that holds every job.
    let job = |nth: u32| {
        (f64::from(nth) * 300.0, 1, 0, 1.0, Some(if nth.is_multiple_of(5) { 3000 } else { 30 }))
    };
    let mut trace = trace(&[2], &(0..1000).map(job).collect::<Vec<_>>());
    for (nth, job) in trace.jobs.iter_mut().enumerate() {
        job.pod.namespace = if nth % 5 == 0 { "long" } else { "short" }.into();
        job.team = (nth % 5 == 0).then(|| format!("team-{}", nth / 5 % 20));
    }
    let holding =
        policies(json!({"algorithm": "VMKP", "sampling": {"q1": 1}, "expectedArrivals": 20}));
    let comparison = compare(&trace, &holding, 1, 1, Some(Model::Tuned), &|| ());
    let text = text::comparison(&comparison);
    let teams = comparison.stowage().teams.iter().zip(&comparison.baseline().teams);
    let losers: Vec<_> = teams
        .filter(|(ours, theirs)| ours.waits.mean_seconds > 1.1 * theirs.waits.mean_seconds + 10.0)
        .collect();
    assert!(losers.len() > 12, "{text}");
    assert!(text.contains("a team is named whenever it waits longer in this replay"), "{text}");
    assert!(
        losers.iter().all(|(team, _)| text.contains(&format!("Cost to team {}: ", team.name))),
        "{text}"
    );
}
