//! Pods rebuilt from synthetic series of kube-state-metrics.

use std::time::Duration;

use serde_json::json;

use super::batch::rows;
use crate::{
    engine::{Selector, Time},
    trace::{Metric, MetricHistory},
};

/// One pod of 8 GPUs, of which only the metrics `with_uid` have that label.
fn history(with_uid: &[Metric]) -> MetricHistory {
    let mut history = MetricHistory::default();
    for (metric, value) in [
        (Metric::Allocatable, 8),
        (Metric::NodeLastSeen, 9000),
        (Metric::Created, 1000),
        (Metric::Info, 1),
        (Metric::Requests, 8),
        (Metric::Scheduled, 1600),
        (Metric::Completed, 5200),
    ] {
        let uid = if with_uid.contains(&metric) { "a" } else { "" };
        let labels = json!({"node": "n", "namespace": "lab", "pod": "p", "uid": uid, "resource": "nvidia_com_gpu"});
        let series = json!({"metric": labels, "value": [0, value.to_string()]});
        history.add(metric, &serde_json::from_value(series).unwrap()).unwrap();
    }
    history
}

#[test]
fn series_are_joined_by_name_where_only_some_have_a_uid() {
    for with_uid in [&[][..], &[Metric::Info], &[Metric::Info, Metric::Created], &Metric::ALL] {
        let trace = history(with_uid).into_trace(Time(0), &Selector::default(), None).unwrap();
        assert_eq!(
            rows(&trace),
            ["lab/p of 1 at 1000, waited 600, ran 3600 of -: nvidia.com/gpu 8"],
            "{with_uid:?}"
        );
    }
    let by_run = history(&[Metric::Created]).wants_by_run(Metric::Requests).unwrap();
    assert!(!by_run.text("", Duration::from_hours(1)).contains("uid"));
}
