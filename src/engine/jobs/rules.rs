//! Where a gang is treated differently from a job of one pod, and why. Other layers call these
//! rules by name, and never look at what kind of job they have.

use std::collections::BTreeSet;

use super::{
    class_key::{ClassKey, HoldExemption},
    gangs::{Gang, GangState, Gangs},
    job::JobId,
    pending::{Part, PendingPod},
    queue::Queue,
};
use crate::engine::model::{
    Fault, GangFigures, GroupId, PodId, PodStatus, Reason, Resources, Time,
};

impl ClassKey {
    /// Whether these jobs may reserve more nodes than the policy's share, and so are charged for what
    /// idles. A gang that is larger than the share could otherwise never start.
    pub fn may_exceed_reserved_share(&self) -> bool {
        self.gang.is_some()
    }

    /// Whether these jobs get a reservation without waiting for it, as the rest of their group runs.
    /// Any user can set a group label, so it earns that for one node and not for all that a gang asks.
    pub fn reserves_at_once(&self) -> bool {
        self.exemption >= HoldExemption::Sibling && self.gang.is_none()
    }

    /// The groups whose pods may not backfill a reservation for these jobs. A gang's own group could
    /// otherwise keep it waiting, and many nodes idle, for ever.
    pub fn groups_kept_out(&self) -> &[GroupId] {
        if self.gang.is_some() { &self.groups } else { &[] }
    }

    /// All that one of these jobs would request on a node, unless that depends on its other nodes.
    pub fn requests_on_a_node(&self) -> Option<&Resources> {
        self.gang.is_none().then_some(&self.class.requests)
    }

    /// Whether capacity on one node is enough to let one of these jobs start, so that it competes
    /// with the pods that are booked there.
    pub fn competes_node_by_node(&self) -> bool {
        self.gang.is_none()
    }

    /// Whether a proven algorithm gives these jobs a round. The paper's items take one bin each.
    pub fn takes_part_in_epochs(&self) -> bool {
        self.gang.is_none()
    }
}

impl PendingPod {
    /// Whether the pod is queued, booked and bound only together with the rest of its job.
    pub fn waits_for_others(&self) -> bool {
        matches!(self.part, Part::Member(_))
    }

    /// Whether other pods idle until this one is bound, so that its booking outlasts a backoff.
    pub fn is_awaited_by_others(&self) -> bool {
        matches!(self.part, Part::Member(_) | Part::Missing)
    }

    /// Whether the pod has had its turn while the rest of its job runs, so that it outranks every
    /// pod and every reservation.
    pub fn goes_before_all(&self) -> bool {
        self.part == Part::Missing
    }

    /// Whether the pod must go to the topology domain in which the rest of its job runs.
    pub fn joins_running_pods(&self) -> bool {
        matches!(self.part, Part::Missing | Part::Extra | Part::Surplus(_))
    }

    /// The exemption from holds that the pod has for its part alone.
    pub fn exemption_by_part(&self) -> HoldExemption {
        match self.part {
            Part::Missing => HoldExemption::Missing,
            Part::Extra => HoldExemption::Sibling,
            Part::Alone | Part::Member(_) | Part::Surplus(_) => HoldExemption::None,
        }
    }
}

impl Gangs {
    /// Whether a proven algorithm gives the pod a round, as [`ClassKey::takes_part_in_epochs`] says.
    pub fn takes_part_in_epochs(&self, pod: PodId) -> bool {
        self.id_of(pod).is_none()
    }

    /// Whether the pod may be held before it is told anything, as a member is while its gang gathers.
    pub fn holds_silently(&self, pod: PodId) -> bool {
        self.id_of(pod).is_some()
    }

    /// Whether a policy that only observes counts the pod by what becomes of its whole job.
    pub fn is_observed_with_others(&self, pod: PodId) -> bool {
        self.of(pod).is_some_and(|gang| !gang.was_whole)
    }

    /// Whether nodes may be emptied for the job. They are not while a gang backs off after
    /// kube-scheduler has refused it.
    pub fn is_trusted(&self, job: JobId, now: Time) -> bool {
        match job {
            JobId::Pod(_) => true,
            JobId::Gang(gang) => self.get(gang).is_some_and(|gang| gang.is_trusted(now)),
        }
    }

    /// An id that all the pods of one job have in common.
    pub fn job_id(&self, pod: PodId) -> PodId {
        self.id_of(pod).map_or(pod, |gang| PodId::of(&gang))
    }

    /// The job that a bound pod runs in, and all the running pods of that job.
    pub fn running_with(&self, pod: PodId) -> (JobId, impl Iterator<Item = PodId>) {
        let gang = self.id_of(pod);
        let members = gang.and_then(|gang| self.get(gang)).map(|gang| gang.running.keys().copied());
        let pods = members.into_iter().flatten().chain(gang.is_none().then_some(pod));
        (gang.map_or(JobId::Pod(pod), JobId::Gang), pods)
    }

    /// Whether the pod's gang can go on without it, so that it goes first and by itself.
    pub fn is_surplus(&self, pod: PodId) -> bool {
        self.of(pod).is_some_and(|gang| gang.surplus.contains(&pod))
    }

    /// Whether a bound pod could move by itself. A gang's members would all have to find room at
    /// once.
    pub fn runs_alone(&self, pod: PodId) -> bool {
        self.id_of(pod).is_none()
    }

    /// The pods that wait to join the job of a bound pod, each with whether it was let through
    /// together with those that run.
    pub fn waiting_with(&self, pod: PodId, now: Time) -> impl Iterator<Item = (PodId, bool)> {
        let gang = self.of(pod).into_iter();
        gang.flat_map(move |it| {
            it.waiting_ids()
                .filter(|pod| !it.surplus.contains(pod))
                .map(move |pod| (pod, it.was_let_through(pod, now)))
        })
    }

    /// What a pod's status says of its gang, if it has one.
    pub fn figures(
        &self,
        pending: &PendingPod,
        reserved_nodes: impl FnOnce(JobId) -> usize,
    ) -> Option<GangFigures> {
        let membership = self.membership(pending.pod.id)?;
        let gang = self.get(membership.gang).filter(|_| pending.waits_for_others());
        Some(GangFigures {
            name: membership.name.clone(),
            size: membership.gang_size.as_ref().ok().map(|gang_size| gang_size.size),
            present: gang.map(|gang| gang.waiting.len()),
            reserved_nodes: reserved_nodes(JobId::Gang(membership.gang)),
        })
    }

    /// The job's pods that wait outside the queue because of the state of their gang, and why.
    pub fn waiting_aside(&self, job: JobId, queue: &Queue) -> Vec<(PodId, PodStatus)> {
        let JobId::Gang(id) = job else { return Vec::new() };
        let Some(gang) = self.get(id) else { return Vec::new() };
        let (reason, cause) = match &gang.state {
            GangState::Gathering => (Reason::GangIncomplete, None),
            GangState::Faulty(Fault::Unread(owner)) => {
                (Reason::GangIncomplete, Some(format!("{owner} has not been read yet")))
            }
            GangState::Faulty(Fault::Invalid(cause)) => (Reason::GangInvalid, Some(cause.clone())),
            GangState::Blocked(member) => (Reason::GangBlocked, name(*member, queue)),
            GangState::BackingOff => (Reason::GangRefused, gang.refused_member(queue)),
            GangState::Queued => (Reason::BeyondGangSize, None),
            GangState::Trying | GangState::Started | GangState::Unmanaged => return Vec::new(),
        };
        let queued: BTreeSet<PodId> = queue.pods_of(job).collect();
        let aside = gang.waiting_ids().filter(|member| !queued.contains(member));
        aside.map(|member| (member, PodStatus::Waits { reason, cause: cause.clone() })).collect()
    }
}

impl Gang {
    /// The member that kube-scheduler last refused, as a status names it.
    pub fn refused_member(&self, queue: &Queue) -> Option<String> {
        name(self.refused?, queue)
    }
}

fn name(pod: PodId, queue: &Queue) -> Option<String> {
    queue.get(pod).map(|pending| format!("pod {}", pending.pod.name))
}
