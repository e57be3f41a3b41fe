//! What a step decides. It changes nothing itself: the state applies each decision before the next
//! is made, so that every step sees what the last one did.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    calendar::{Idling, Reservation},
    cluster::{NodeChange, NodeId},
    evaluation::Evaluation,
    forecast::Signs,
    handoff::Rival,
    jobs::{ClassKey, Job, JobId},
    model::{Grounds, GroupId, PodId, PodStatus, Standing, Time, Verdict},
    pool::PoolId,
};

#[derive(Debug)]
pub enum Decision {
    /// Book these nodes for the job, one for each member, and wake its pods.
    Start { pool: PoolId, job: JobId, nodes: Vec<NodeId> },
    /// The jobs of a class go on waiting, for this reason.
    Wait { pool: PoolId, class: Arc<ClassKey>, evaluation: Evaluation },
    /// Make these the pool's reservations. `needs` has the jobs that were measured against the
    /// policy's share, each with its number of nodes if that is too many.
    Reserve {
        pool: PoolId,
        reservations: BTreeMap<JobId, Arc<Reservation>>,
        needs: Vec<(JobId, Option<usize>)>,
    },
    /// From now on the pool's reservations leave this much idle, by priority.
    ChargeIdling { pool: PoolId, idling: BTreeMap<i32, Idling> },
    /// Evict the victims, and keep the nodes for the job until they have gone.
    Evict { pool: PoolId, job: Job, nodes: Vec<NodeId>, victims: Vec<Stop>, takes_back: bool },
    /// Evict the victims, to empty nodes for this window.
    Clear { pool: PoolId, window: String, victims: Vec<Stop> },
    /// Stop keeping the nodes of a job that has evicted for them.
    EndEviction { pool: PoolId, job: JobId },
    /// Stop keeping capacity for the pod that takes this victim's place.
    EndMove { pool: PoolId, victim: PodId },
    /// Seek victims again at this time.
    PostponeEviction { pool: PoolId, until: Time },
    /// Free the capacity that was kept for an absent member of a gang.
    DropPlaceholder { gang: GroupId, placeholder: PodId },
    /// Send a pod back to the queue.
    Requeue { pod: PodId, cause: Cause },
    /// Take a pod one step along its way through kube-scheduler.
    HandOff { pod: PodId, step: Step },
    /// Write a status to a waiting pod.
    Tell { pool: PoolId, pod: PodId, status: PodStatus },
    /// Have a running pod show its standing.
    ShowStanding { pool: PoolId, pod: PodId, standing: Option<Standing> },
    /// Estimate the start of these pods again, each at its time, and learn from those that had
    /// signs.
    NoteEstimates { pool: PoolId, renewals: Vec<(PodId, Time)>, signs: Vec<(PodId, Signs)> },
    /// Open or close a node that has failed pods.
    ReviewNode { node: NodeId, change: NodeChange },
    /// Count the answer to a filter call.
    Count { pool: PoolId, verdict: Verdict },
    /// Count whether Enforce would have placed a pod whose policy only observes.
    Observe { pool: PoolId, pod: PodId, would_place: bool },
}

/// A running pod that is to make way.
#[derive(Debug, Clone, Copy)]
pub struct Stop {
    pub pod: PodId,
    pub grounds: Grounds,
    /// The node on which capacity is to be kept for it.
    pub moves_to: Option<NodeId>,
}

/// Why a pod goes back to the queue.
#[derive(Debug, Clone, Copy)]
pub enum Cause {
    /// What kube-scheduler has shown of it puts it in another class.
    Reclassified,
    /// A job that goes first needs its booking.
    Outranked,
    /// Its booked node has changed, and can no longer take it.
    NodeChanged,
    /// kube-scheduler has refused it on its booked node.
    Refused,
    /// kube-scheduler has not brought it for the capacity that has been free since this time.
    NotBrought { since: Time },
}

#[derive(Debug)]
pub enum Step {
    /// Book a node for a pod that kube-scheduler will reach soon, and nominate it.
    BookAhead(NodeId),
    /// Have kube-scheduler come for the pod's booking.
    Wake,
    /// Wake the pod, and make kube-scheduler try its booked node first.
    Nominate,
    /// Keep the booked pod waiting until its rival is settled.
    Defer(Rival),
    /// Book the first of these nodes, and let the pod pass filter on all unless it has a rival.
    Pass { nodes: Vec<(NodeId, u8)>, rival: Option<Rival> },
    /// Note that kube-scheduler has tried the pod, and has not placed it.
    Park,
    /// Take the pod out of the queue, so that it does not count as demand against itself.
    SetAside,
    /// Leave the choice of a node to kube-scheduler, as the pod needs what Stowage cannot count.
    LetGo,
    /// Wake the pod with nothing booked, to learn which nodes kube-scheduler would offer it.
    Recall,
    /// Take the pod as refused wherever it has fitted since this time. `was_reserved` says that a
    /// node was emptied in vain for a pod like it.
    InferRefusals { since: Time, was_reserved: bool },
    /// Say whether the pod's nominated node is Stowage's to clear.
    OwnNomination(bool),
    /// End a preempt call. If kube-scheduler evicts for the pod, that is held no more.
    Preempt { evicts: bool },
}
