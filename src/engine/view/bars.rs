//! What a job's team and its own terms allow it, whatever capacity is free. A job that is barred is
//! no demand, reserves nothing and evicts nothing.

use smallvec::SmallVec;

use super::pool::PoolView;
use crate::engine::{
    calendar::Access,
    jobs::{ClassKey, HEAD_APPEARS_WITHIN, HoldExemption, Lane},
    model::{Models, PodStatus, Reason, Resources, quantity},
    teams::Prospect,
};

impl<'a> PoolView<'a> {
    /// Why the jobs of a class may not start, if they may not.
    pub fn bar(&self, key: &ClassKey) -> Option<PodStatus> {
        if is_on_hold(key) {
            return Some(PodStatus::waits(Reason::OnHold));
        }
        if self.awaits_head(key) {
            return Some(PodStatus::waits(Reason::AwaitsHead));
        }
        if self.has_shrunk(key) {
            return Some(PodStatus::waits(Reason::GangShrunk));
        }
        let own = self.is_out_of_bounds(key).then(|| self.scope.models_for(&key.class))?;
        let prospects = self.prospects(key, 1).filter(|&(nth, _)| own.contains(nth));
        // Of several models, the one on which it has the best hope gives the reason.
        let bars = prospects.map(|(_, prospect)| match prospect {
            Prospect::PastLimit { name, limit, is_final } => {
                let cause = format!(
                    "its team's limit of {name} is {}",
                    quantity(&name.resource, limit as u64)
                );
                (if is_final { Reason::AboveLimit } else { Reason::AtLimit }, Some(cause))
            }
            _ => (Reason::WillNotBorrow, None),
        });
        let (reason, cause) = bars.min_by_key(|(reason, _)| *reason == Reason::AboveLimit)?;
        Some(PodStatus::Waits { reason, cause })
    }

    pub fn is_barred(&self, key: &ClassKey) -> bool {
        is_on_hold(key)
            || self.awaits_head(key)
            || self.has_shrunk(key)
            || self.is_out_of_bounds(key)
    }

    /// Whether the next job of the class is within its team's guarantee, on some model that it may
    /// use.
    pub fn is_guaranteed(&self, key: &ClassKey) -> bool {
        self.may_be_guaranteed(key.lane()) && self.access(key, 1).guaranteed != Models::NONE
    }

    /// Whether that job would turn jobs of its own team into borrowers, on whichever model.
    pub fn displaces_own_jobs(&self, key: &ClassKey) -> bool {
        let models = self.access(key, 1).guaranteed;
        self.prospects(key, 1).all(|(nth, it)| {
            !models.contains(nth) || matches!(it, Prospect::Guaranteed { displaces: true })
        })
    }

    /// The models on which so many jobs of the class could all run, and be guaranteed.
    pub fn access(&self, key: &ClassKey, jobs: usize) -> Access {
        let stay = self.stay_of(key);
        let prospects: SmallVec<[(usize, Prospect); 4]> = self.prospects(key, jobs).collect();
        if prospects.is_empty() {
            return Access { stay, ..Access::OPEN };
        }
        let such = |is_wanted: &dyn Fn(Prospect) -> bool| {
            prospects.iter().filter(|it| is_wanted(it.1)).map(|it| it.0).collect::<Models>()
        };
        let guaranteed =
            such(&|it| matches!(it, Prospect::Guaranteed { .. }) && key.terms.grows.is_none());
        Access {
            stay,
            allowed: such(&|it| is_allowed(key, it)),
            guaranteed: guaranteed & self.scope.models_for(&key.class),
        }
    }

    /// The models on which the next job of the class may run. Most teams have no limit, so this is
    /// quicker to tell than the whole of its access.
    pub fn allowed(&self, key: &ClassKey) -> Models {
        let has_limits =
            self.pool.teams.as_ref().is_some_and(|teams| {
                teams.entitlements.limits(teams.team_of(key.profile.namespace))
            });
        if has_limits || key.terms.never_borrows {
            self.access(key, 1).allowed
        } else {
            Models::ALL
        }
    }

    /// Whether any job of the lane could be within its team's guarantee.
    pub fn may_be_guaranteed(&self, Lane { priority, namespace }: Lane) -> bool {
        self.pool.teams.as_ref().is_some_and(|teams| teams.has_guarantee_left(namespace, priority))
    }

    /// Whether the team of the class may run all these requests at once, on some model that the class
    /// may use.
    pub fn allows_all(&self, key: &ClassKey, ask: &[(&Resources, usize)]) -> bool {
        let (own, namespace) = (self.scope.models_for(&key.class), key.profile.namespace);
        self.pool.teams.as_ref().filter(|it| !it.entitlements.names.is_empty()).is_none_or(
            |teams| {
                teams.entitlements.models.iter().enumerate().any(|(nth, model)| {
                    let prospect =
                        teams.prospect(namespace, key.own_priority(), ask, model.as_deref());
                    own.contains(nth) && is_allowed(key, prospect)
                })
            },
        )
    }

    fn is_out_of_bounds(&self, key: &ClassKey) -> bool {
        let allowed = self.allowed(key);
        allowed != Models::ALL && !allowed.meets(self.scope.models_for(&key.class))
    }

    /// One for each model that the policy tells apart, and none if it has no guarantees or limits.
    /// A pod that was let through with its gang has been counted with that.
    fn prospects<'k>(
        &'k self,
        key: &'k ClassKey,
        jobs: usize,
    ) -> impl Iterator<Item = (usize, Prospect<'a>)> + use<'a, 'k> {
        let teams = self.pool.teams.as_ref().filter(|it| {
            !it.entitlements.names.is_empty() && key.exemption != HoldExemption::Missing
        });
        teams.into_iter().flat_map(move |teams| {
            let ask: SmallVec<[(&Resources, usize); 2]> = self
                .queue
                .requests_of(key)
                .map(|(requests, pods)| (requests, pods * jobs))
                .collect();
            let on = move |model: &Option<String>| {
                teams.prospect(key.profile.namespace, key.own_priority(), &ask, model.as_deref())
            };
            teams.entitlements.models.iter().map(on).enumerate()
        })
    }

    fn has_shrunk(&self, key: &ClassKey) -> bool {
        key.terms
            .grows
            .and_then(|gang| self.gangs.get(gang))
            .is_some_and(|it| self.now < it.grows_from)
    }

    fn awaits_head(&self, key: &ClassKey) -> bool {
        let is_new = || {
            let first = self.queue.first_of(key);
            first.is_none_or(|first| self.now < first.history.first_seen + HEAD_APPEARS_WITHIN)
        };
        key.terms.head.is_some_and(|head| {
            self.cluster.groups().placed(head).next().is_none()
                && (self.queue.in_group(head).next().is_some() || is_new())
        })
    }
}

/// A hold comes too late for a pod whose gang is being bound.
fn is_on_hold(key: &ClassKey) -> bool {
    key.terms.is_on_hold && key.exemption != HoldExemption::Missing
}

fn is_allowed(key: &ClassKey, prospect: Prospect) -> bool {
    match prospect {
        Prospect::PastLimit { .. } => false,
        Prospect::Borrowed => !key.terms.never_borrows,
        Prospect::Guaranteed { .. } | Prospect::Unconcerned => true,
    }
}
