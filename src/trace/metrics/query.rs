//! What is asked of Prometheus. Each query sums up one window of time, with one number for each
//! series, so that a month takes few samples to send.

use std::time::Duration;

/// Moments that the series show this close together cannot be told apart.
pub const SCRAPE_SLACK: Duration = Duration::from_mins(3);
/// The label that a query adds to tell apart the pods of one name, where the series have no `uid`.
pub const RUN_LABEL: &str = "stowage_run";
/// The labels that name a pod, whether or not the scrape honours them.
const POD_NAME: &str = "namespace,pod,exported_namespace,exported_pod";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    Allocatable,
    NodeFirstSeen,
    NodeLastSeen,
    NodeLabels,
    MinutesTainted,
    Created,
    Info,
    Requests,
    Scheduled,
    Started,
    Completed,
    FirstSeenFinished,
    PodFirstSeen,
    PodLastSeen,
    PodLabels,
    PodAnnotations,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Query {
    pub metric: Metric,
    /// A series whose value differs among the pods of one name, and so stands in for their `uid`.
    pub identity: Option<Metric>,
    /// Whether the pods whose `identity` has a `uid` need no telling apart.
    pub trusts_uid: bool,
}

impl Metric {
    pub const ALL: [Self; 16] = [
        Self::Allocatable,
        Self::NodeFirstSeen,
        Self::NodeLastSeen,
        Self::NodeLabels,
        Self::MinutesTainted,
        Self::Created,
        Self::Info,
        Self::Requests,
        Self::Scheduled,
        Self::Started,
        Self::Completed,
        Self::FirstSeenFinished,
        Self::PodFirstSeen,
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
            Self::MinutesTainted => "kube_node_spec_taint",
            Self::Created => "kube_pod_created",
            Self::Info | Self::PodLastSeen => "kube_pod_info",
            Self::Requests | Self::PodFirstSeen => "kube_pod_container_resource_requests",
            Self::Scheduled => "kube_pod_status_scheduled_time",
            Self::Started => "kube_pod_start_time",
            Self::Completed => "kube_pod_completion_time",
            Self::FirstSeenFinished => "kube_pod_status_phase",
            Self::PodLabels => "kube_pod_labels",
            Self::PodAnnotations => "kube_pod_annotations",
        }
    }

    pub fn is_of_nodes(self) -> bool {
        self.series().starts_with("kube_node")
    }
}

impl Query {
    /// In PromQL, for the window that ends when it is evaluated. `matchers` is empty, or such as
    /// `cluster="a"`. When a series was seen is found to the minute.
    #[expect(clippy::doc_markdown, reason = "PromQL is a language")]
    pub fn text(self, matchers: &str, window: Duration) -> String {
        let seconds = window.as_secs();
        let select =
            |metric: Metric, more: &str| format!("{}{{{more}{matchers}}}", metric.series());
        let all = select(self.metric, "");
        let (summary, samples) = match self.metric {
            Metric::NodeFirstSeen | Metric::PodFirstSeen => ("min", format!("timestamp({all})")),
            Metric::NodeLastSeen | Metric::PodLastSeen => ("max", format!("timestamp({all})")),
            Metric::FirstSeenFinished => (
                "min",
                format!("timestamp({} == 1)", select(self.metric, r#"phase=~"Succeeded|Failed","#)),
            ),
            Metric::MinutesTainted => {
                ("count", format!("max by (node,exported_node,key,value,effect) ({all})"))
            }
            _ if self.identity.is_none() => return format!("max_over_time({all}[{seconds}s])"),
            _ => ("max", all),
        };
        let tagged = self.identity.map(|identity| {
            let pods = if self.trusts_uid { r#"uid="","# } else { "" };
            let values = format!("max by ({POD_NAME}) ({})", select(identity, pods));
            format!(r#" * on ({POD_NAME}) group_left ({RUN_LABEL}) count_values by ({POD_NAME}) ("{RUN_LABEL}", {values})"#)
        });
        format!("{summary}_over_time(({samples}{})[{seconds}s:1m])", tagged.unwrap_or_default())
    }
}
