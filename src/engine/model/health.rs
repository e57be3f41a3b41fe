//! Types that describe pod failures, and the nodes that are avoided because of them.

use super::Time;

/// How a bound pod failed, as far as that may be its node's fault.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Failure {
    /// The kubelet refused the pod for a reason, given here, that lies with the node.
    Rejected(String),
    /// The pod or the node may be at fault.
    Unexplained,
}

/// A pod's namespace and controller. Pods of one source are expected to fail or to run alike.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source {
    pub namespace: u64,
    /// A digest of the controller's UID, or `None` for a bare pod.
    pub controller: Option<u64>,
}

/// A node that is sent no pods, because pods fail there.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AvoidedNode {
    pub name: String,
    /// The reason for which its kubelet rejects pods, or `None` if they start and fail at once.
    pub rejection: Option<String>,
    /// When it is tried again with one pod.
    pub retry_at: Time,
}
