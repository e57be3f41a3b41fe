//! One row of Slurm's accounting.

use std::time::Duration;

use super::tres::Tres;
use crate::engine::Time;

/// How each message on an export that cannot be read ends.
pub const EXPORT: &str = "export with `TZ=UTC sacct --allusers --allocations --duplicates --parsable2 --starttime now-30days \
    --format JobID,User,Account,Partition,QOS,Submit,Eligible,Start,End,Elapsed,Timelimit,State,ReqTRES,AllocTRES,NodeList`";

const FINAL_STATES: [&str; 10] = [
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_ME",
    "PREEMPTED",
    "REQUEUED",
    "TIMEOUT",
];

/// One run of a job, of a task of an array or of a component of a heterogeneous job.
#[derive(Debug, Clone, Default)]
pub struct Record {
    /// Such as `7`, `7_1`, `7_[2-9]` or `7+0`.
    pub id: String,
    pub user: Option<String>,
    pub account: Option<String>,
    pub qos: Option<String>,
    pub partition: String,
    /// In capitals. Empty if the export has none.
    pub state: String,
    /// Whether the export has a place for its end, and nothing there.
    pub lacks_end: bool,
    pub submit: Option<Time>,
    /// Until then it waits for another job or for its owner, and not for capacity.
    pub eligible: Option<Time>,
    pub start: Option<Time>,
    pub end: Option<Time>,
    /// Without the time for which it was suspended.
    pub elapsed: Option<Duration>,
    pub limit: Option<Duration>,
    pub tres: Tres,
    /// Places in the log's list of nodes.
    pub hosts: Vec<usize>,
}

impl Record {
    /// Whether it had not ended when it was exported. Its state counts for more than a missing end.
    pub fn is_running(&self) -> bool {
        matches!(&*self.state, "RUNNING" | "SUSPENDED")
            || (self.lacks_end && !FINAL_STATES.iter().any(|state| self.state.starts_with(state)))
    }

    pub fn is_cancelled(&self) -> bool {
        ["CANCELLED", "DEADLINE"].iter().any(|state| self.state.starts_with(state))
    }

    /// When it started, if it did.
    pub fn started(&self) -> Option<Time> {
        // Older releases give a job that leaves the queue that moment as its start.
        let has_no_length = self.elapsed.map_or(self.end == self.start, |it| it.is_zero());
        let left_the_queue = has_no_length
            && self.hosts.is_empty()
            && (self.is_cancelled() || self.state == "REVOKED");
        self.start.filter(|_| self.state != "PENDING" && !left_the_queue)
    }
}
