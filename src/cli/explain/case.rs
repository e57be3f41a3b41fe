use anyhow::{Context, Result};

use crate::{
    engine::{Mode, Pod, PodState, Policy, Reason},
    k8s::{
        PodObject,
        condition::{self, Admitted},
        devices::{Inventory, Obstacle},
        standing,
    },
};

/// A pod, and what is known of how Stowage sees it.
pub struct Case {
    pub object: PodObject,
    pub pod: Pod,
    pub is_ours: bool,
    pub admitted: Option<Admitted>,
    /// Why its devices cannot be counted.
    pub obstacle: Option<Obstacle>,
    pub policy: Option<Policy>,
    /// Whether a missing policy means that none selects the pod.
    pub policies_were_read: bool,
}

impl Case {
    pub fn new(object: PodObject, scheduler_name: &str) -> Result<Self> {
        let admitted = Admitted::of(&object);
        Ok(Self {
            is_ours: admitted.is_some() || object.scheduler_name() == scheduler_name,
            pod: object.to_pod(object.scheduler_name()).context("Stowage cannot read this pod")?,
            object,
            admitted,
            obstacle: None,
            policy: None,
            policies_were_read: false,
        })
    }

    /// Adds the devices that it claims. With `None` the cluster has no dynamic resource allocation.
    pub fn equip(&mut self, inventory: Option<&mut Inventory>) {
        let claims = self.object.resource_claims();
        match inventory.map(|inventory| inventory.equip(&self.pod, &claims)) {
            Some(Ok(pod)) => self.pod = pod,
            Some(Err(obstacle)) => self.obstacle = Some(obstacle),
            None if claims.is_empty() => {}
            None => {
                self.obstacle = Some(Obstacle::Uncountable(
                    "the cluster does not serve resource.k8s.io/v1".into(),
                ));
            }
        }
    }

    /// The condition outlives the wait that it was about, and a release does not say its cause.
    pub fn verdict(&self) -> Option<&Admitted> {
        let is_unenforced = self.policies_were_read
            && self.policy.as_ref().is_none_or(|it| it.mode == Mode::Observe);
        let is_superseded = |it: &Admitted| it.reason == Reason::Released && is_unenforced;
        self.admitted.as_ref().filter(|it| self.is_waiting() && !is_superseded(it))
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.pod.state, PodState::Waiting(_)) && self.obstacle.is_none()
    }

    pub fn may_lack_room(&self) -> bool {
        let fits = |it: &Admitted| matches!(it.reason, Reason::Outbid | Reason::Placed);
        self.is_waiting() && !self.verdict().is_some_and(fits)
    }

    /// Whether it could start if room were given to it.
    pub fn waits_for_its_turn(&self) -> bool {
        self.verdict().is_some_and(|it| it.reason.waits_for_its_turn())
    }

    pub fn reserved_node(&self) -> Option<&str> {
        self.verdict().filter(|it| it.reason == Reason::Draining)?.node.as_deref()
    }

    pub fn status(&self) -> (&'static str, String) {
        if let Some(verdict) = self.verdict() {
            return (condition::name(verdict.reason), verdict.summary.clone());
        }
        let object = &self.object;
        let (reason, summary) = match self.policy.as_ref().map(|it| it.mode) {
            _ if object.is_finished() => ("Finished", "It has ended"),
            _ if object.node_name().is_some() => {
                let shown = self.pod.standing.map(|it| standing::words(it)[2]);
                ("Bound", shown.unwrap_or("It has a node, and does not wait for Stowage"))
            }
            _ if object.metadata.deletion_timestamp.is_some() => {
                ("Terminating", "It is being deleted")
            }
            _ if !self.is_ours => {
                let summary = format!("Its scheduler is {}, not Stowage", object.scheduler_name());
                return ("OtherScheduler", summary);
            }
            _ if object.has_foreign_gate() => {
                ("Gated", "No scheduler looks at it until its scheduling gates are removed")
            }
            _ if let Some(Obstacle::Uncountable(cause)) = &self.obstacle => {
                let summary = format!(
                    "Its devices cannot be counted, so kube-scheduler places it alone: {cause}"
                );
                return ("HasClaims", summary);
            }
            _ if self.obstacle.is_some() => {
                ("ClaimMissing", "No scheduler looks at it until all its resource claims exist")
            }
            None if self.policies_were_read => {
                ("NoPolicy", "No policy selects it, so kube-scheduler places it alone")
            }
            Some(Mode::Observe) => {
                ("Observed", "Its policy only observes, so kube-scheduler places it alone")
            }
            _ => (
                "NotJudged",
                "Stowage has said nothing about it yet. If that lasts, see that Stowage is running",
            ),
        };
        (reason, summary.into())
    }
}
