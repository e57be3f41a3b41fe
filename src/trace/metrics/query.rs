//! What is asked of Prometheus. Each query sums up one window of time, with one number for each
//! series, so that a month takes few samples to send.

use std::time::Duration;

/// Moments that the series show this close together cannot be told apart.
pub const SCRAPE_SLACK: Duration = Duration::from_mins(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    Allocatable,
    NodeFirstSeen,
    NodeLastSeen,
    NodeLabels,
    Taints,
    Created,
    Info,
    Requests,
    Scheduled,
    Started,
    Completed,
    FirstSeenFinished,
    PodLastSeen,
    PodLabels,
    PodAnnotations,
}

impl Metric {
    pub const ALL: [Self; 15] = [
        Self::Allocatable,
        Self::NodeFirstSeen,
        Self::NodeLastSeen,
        Self::NodeLabels,
        Self::Taints,
        Self::Created,
        Self::Info,
        Self::Requests,
        Self::Scheduled,
        Self::Started,
        Self::Completed,
        Self::FirstSeenFinished,
        Self::PodLastSeen,
        Self::PodLabels,
        Self::PodAnnotations,
    ];

    pub fn series(self) -> &'static str {
        match self {
            Self::Allocatable | Self::NodeFirstSeen | Self::NodeLastSeen => {
                "kube_node_status_allocatable"
            }
            Self::NodeLabels => "kube_node_labels",
            Self::Taints => "kube_node_spec_taint",
            Self::Created | Self::PodLastSeen => "kube_pod_created",
            Self::Info => "kube_pod_info",
            Self::Requests => "kube_pod_container_resource_requests",
            Self::Scheduled => "kube_pod_status_scheduled_time",
            Self::Started => "kube_pod_start_time",
            Self::Completed => "kube_pod_completion_time",
            Self::FirstSeenFinished => "kube_pod_status_phase",
            Self::PodLabels => "kube_pod_labels",
            Self::PodAnnotations => "kube_pod_annotations",
        }
    }

    /// The query for the window that ends when it is evaluated. `matchers` is empty, or such as
    /// `cluster="a"`. When a series was seen is found to the minute.
    pub fn query(self, matchers: &str, window: Duration) -> String {
        let (series, seconds) = (self.series(), window.as_secs());
        let seen = |end: &str, samples: String| {
            format!("{end}_over_time(timestamp({samples})[{seconds}s:1m])")
        };
        let selector = format!("{series}{{{matchers}}}");
        match self {
            Self::NodeFirstSeen => seen("min", selector),
            Self::NodeLastSeen | Self::PodLastSeen => seen("max", selector),
            Self::FirstSeenFinished => {
                seen("min", format!(r#"{series}{{phase=~"Succeeded|Failed",{matchers}}} == 1"#))
            }
            _ => format!("max_over_time({selector}[{seconds}s])"),
        }
    }
}
