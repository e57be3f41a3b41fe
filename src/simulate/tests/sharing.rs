//! Teams and eviction, over whole traces.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

/// Two teams send more than four nodes can run, for ten hours. The first splits its jobs, and sends
/// three times as much. A third team sends one job, half way.
fn flood(seed: u64) -> Trace {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut rows = Vec::new();
    for minute in 0..600 {
        let mut submit = |team, cores| {
            let seconds = Some(random.random_range(600..1800));
            rows.push((team, (f64::from(minute) * 60.0, cores, 0, cores as f64, seconds)));
        };
        (0..6).for_each(|_| submit("red", 1));
        submit("blue", [2, 4, 8][minute as usize % 3]);
        if minute == 300 {
            submit("green", 1);
        }
    }
    let mut trace = trace(&[8; 4], &rows.iter().map(|row| row.1).collect::<Vec<_>>());
    trace.jobs.iter_mut().zip(rows).for_each(|(job, row)| job.pod.namespace = row.0.into());
    trace
}

#[test]
fn teams_that_flood_a_pool_get_it_by_weight_and_a_newcomer_gets_the_next_room() {
    for seed in 0..2 {
        let (trace, policies) =
            (flood(seed), policies(json!({"fairShare": {"weights": {"blue": 3}}})));
        let comparison = compare(&trace, &policies, 1, 1, None, &|| ());
        let [blue, _, red] = &comparison.stowage().teams[..] else { panic!("not three teams") };
        assert!((blue.share_of_use - 0.75).abs() < 0.05, "{blue:?}");
        assert!((red.share_of_use - 0.25).abs() < 0.05, "{red:?}");
        assert!(comparison.run_of(Model::Tuned).teams[2].share_of_use > 0.5);

        let green = &trace.jobs.iter().find(|job| job.pod.namespace == "green").unwrap().pod.name;
        let start = comparison.placements.iter().find(|it| it.pod == *green).unwrap().start;
        let passed =
            comparison.placements.iter().filter(|it| 18_000.0 < it.start && it.start < start);
        assert_eq!(passed.count(), 0);
        assert!(text::comparison(&comparison).contains("team blue, weight 3"));
    }
}

#[test]
fn a_trace_s_teams_share_the_pool_as_namespaces_would_with_or_without_a_label() {
    let (by_namespace, mut by_column) = (flood(0), flood(0));
    for job in &mut by_column.jobs {
        job.team = Some(std::mem::replace(&mut job.pod.namespace, "everyone".into()));
    }
    let shares = |trace: &Trace, label: Option<&str>| {
        let spec = json!({"fairShare": {"label": label, "weights": {"blue": 3}}});
        let teams = run(trace, &policies(spec), 1, &|| ()).teams.into_iter();
        teams.map(|it| (it.name, it.weight, (20.0 * it.share_of_use).round())).collect::<Vec<_>>()
    };
    let expected = shares(&by_namespace, None);
    assert_eq!(expected[0], ("blue".into(), 3.0, 15.0));
    assert_eq!(
        [shares(&by_column, None), shares(&by_column, Some("example.com/team"))],
        [expected.clone(), expected]
    );
}

#[test]
fn an_evicted_run_has_a_row_of_its_own_and_its_work_is_lost() {
    let trace = trace(&[4], &[(0.0, 4, 0, 1.0, Some(3600)), (900.0, 4, 9, 8.0, Some(900))]);
    let comparison =
        compare(&trace, &policies(json!({"eviction": {"maxAge": "1h"}})), 1, 1, None, &|| ());
    assert_eq!(
        String::from_utf8(comparison.placements_csv().unwrap()).unwrap(),
        "pod,node,start,evicted\npod-0,node-0,0,900\npod-1,node-0,900,\npod-0,node-0,1800,\n"
    );
    near(comparison.stowage().lost_work, 0.25);
    assert!(text::verdict(&comparison).ends_with("with 1 eviction."));
}
