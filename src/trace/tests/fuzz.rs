//! Sound files, damaged at random. `PROPTEST_CASES` makes the search longer.

use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

use super::{
    batch::{SACCT, SWF, try_read_alone},
    objects::MANIFESTS,
    *,
};
use crate::{
    engine::{Selector, Time},
    trace::{Metric, MetricHistory, Reading},
};

const TABLE: &str = "\
name;arrival;duration;value;priority;cpu;memory;labels;selector;affinity;tolerations;node;nvidia.com/gpu;device_share
a;0;1h30m;1,5;10;500m;1.5Gi;team=ml;gpu in (a,b),!spot;n>4 | metadata.name=big;*:NoExecute;;1;0,25
b;1:00:00;90;1.250,5;-1;1e1;1e9;;gpu!=a;;gpu=yes;small;;
c;7;;;;1;;;;;;;2;
";

/// One series, which answers every query.
const SERIES: &str = r#"{"value": [9, "1700000000"], "metric": {"node": "n", "namespace": "a", "pod": "p",
"resource": "nvidia_com_gpu", "label_stowage_dev_gang": "g", "key": "k", "effect": "NoSchedule"}}"#;

const SPLINTERS: [&str; 24] = [
    "",
    "\"",
    ";",
    ",",
    ".",
    "\n",
    " ",
    "(",
    ")",
    "|",
    "=",
    "!",
    ":",
    "-",
    "'",
    "#",
    "é",
    "[",
    "{}",
    "null",
    "e99",
    "0",
    "99999999999999999999",
    "2025-03-01T09:00:00Z",
];

fn damaged(text: &'static str) -> impl Strategy<Value = String> {
    let edit = (any::<Index>(), 0..4_usize, prop::sample::select(&SPLINTERS[..]));
    prop::collection::vec(edit, 1..4).prop_map(move |edits| {
        let mut text = String::from(text);
        for (place, length, splinter) in edits {
            let start = text.floor_char_boundary(place.index(text.len()));
            text.replace_range(start..text.floor_char_boundary(start + length), splinter);
        }
        text
    })
}

fn assert_names_its_file(error: &Error) {
    let message = error.to_string();
    assert!(message.contains("nodes") || message.contains("pods"), "{message}");
    assert!(!message.contains(char::is_control), "{message:?}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_table_is_refused_or_can_be_saved(pods in damaged(TABLE)) {
        match try_read(NODES, pods) {
            Ok(trace) => assert_survives_saving(&trace),
            Err(error) => assert_names_its_file(&error),
        }
    }

    #[test]
    fn damaged_manifests_are_refused_or_give_pods_in_order(text in damaged(MANIFESTS)) {
        match try_read(&text, &text) {
            Ok(trace) => prop_assert!(trace.jobs.is_sorted_by_key(|job| (job.arrival, job.pod.id))),
            Err(error) => assert_names_its_file(&error),
        }
    }

    #[test]
    fn a_damaged_log_is_refused_or_can_be_saved(log in damaged(SACCT).boxed().prop_union(damaged(SWF).boxed())) {
        match try_read_alone(log, &Reading::default()) {
            Ok(trace) => assert_survives_saving(&trace),
            Err(error) => assert_names_its_file(&error),
        }
    }

    #[test]
    fn damaged_series_are_refused_or_give_pods_in_order(texts in prop::collection::vec(damaged(SERIES), 32)) {
        let mut history = MetricHistory::default();
        for (text, &metric) in texts.iter().zip(Metric::ALL.iter().cycle()) {
            for series in [SERIES, text].into_iter().flat_map(serde_json::from_str) {
                prop_assert!(history.add(metric, &series).err().is_none_or(|it| it.contains(metric.series())));
            }
        }
        let trace = history.into_trace(Time(0), &Selector::default(), None).unwrap();
        prop_assert!(trace.jobs.is_sorted_by_key(|job| job.arrival));
    }

    #[test]
    fn noise_is_refused(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
        assert_names_its_file(&try_read(NODES, bytes).unwrap_err());
    }
}
