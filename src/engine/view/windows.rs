//! What the windows mean for a pool's jobs.

use std::time::Duration;

use super::pool::PoolView;
use crate::engine::{
    calendar::Slot,
    cluster::NodeId,
    jobs::ClassKey,
    model::{NodeWindow, PodId, Profile, Stay, TeamId, Time},
};

/// About what a pod takes to start, and to end once its time is up.
const BEYOND_ITS_LIMIT: Duration = Duration::from_mins(2);
/// How many runs an owner must have finished before a limit that nothing enforces is believed.
const RECORD: f64 = 3.0;

impl<'a> PoolView<'a> {
    /// The stay of a job that starts now. Where there is no window, all jobs have the same.
    pub fn stay(&self, profile: &Profile, is_pausable: bool) -> Stay {
        if self.calendar.windows.is_clear() {
            return Stay::ENDLESS;
        }
        let ends_by = self.ends_by(profile, self.now) + BEYOND_ITS_LIMIT;
        let team = Some(self.team_of(profile.namespace))
            .filter(|&it| self.calendar.windows.has_one_for(it));
        Stay { team, ends_by, is_pausable }
    }

    /// When the time limit of a job that starts at this time will have ended it. An owner whose
    /// jobs have outrun their limits is expected to do so again, and beyond twice is not believed
    /// at all.
    fn ends_by(&self, profile: &Profile, start: Time) -> Time {
        let Some(limit) = profile.limit_seconds() else { return Time::MAX };
        let guess = self.forecast.guess(&profile.afresh(), self.now);
        let has_a_record = !profile.is_advisory
            || self.forecast.run_times.runs_with_limits(profile).ceil() >= RECORD;
        if !has_a_record || guess.distrust >= 1.0 {
            return Time::MAX;
        }
        let seconds = guess.seconds.max(limit * (1.0 + guess.distrust));
        start + Duration::from_secs(seconds.ceil() as u64)
    }

    /// Whether a running pod's time limit will have ended it when the slot starts.
    pub fn ends_before(&self, pod: PodId, slot: &Slot) -> bool {
        self.running.covered(pod).is_some_and(|covered| {
            let ends_by = self.ends_by(&covered.record.profile, covered.record.started);
            self.now < ends_by && ends_by <= slot.start
        })
    }

    pub fn stay_of(&self, key: &ClassKey) -> Stay {
        self.stay(&key.profile, key.terms.is_pausable)
    }

    /// Whether a window may have the pod stopped with the rest of its job, and whether that is a
    /// pause.
    pub fn may_clear(&self, pod: PodId, window: &NodeWindow) -> Option<bool> {
        let mut is_pause = true;
        for pod in self.stopped_with(pod) {
            let run = self.pool.evictions.runs.get(&pod).filter(|run| !self.is_protected(run))?;
            is_pause &= self.may_pause(pod, run.checkpoints);
        }
        (self.may_evict && self.pool.enforces() && (is_pause || window.evicts)).then_some(is_pause)
    }

    /// A job goes whole, but for the pods beyond its size.
    pub fn stopped_with(&self, pod: PodId) -> Vec<PodId> {
        if self.gangs.is_surplus(pod) {
            vec![pod]
        } else {
            self.gangs.running_with(pod).1.collect()
        }
    }

    pub fn team_of(&self, namespace: u64) -> TeamId {
        let teams = self.pool.teams.as_ref();
        teams.map_or(TeamId::of_namespace(namespace), |teams| teams.team_of(namespace))
    }

    pub fn is_open_for(&self, stay: Stay, node: NodeId) -> bool {
        self.calendar.windows.admits(stay, node, self.now)
    }

    /// Whether the node is reserved for a waiting job, or by a window that has begun.
    pub fn is_set_aside(&self, node: NodeId) -> bool {
        self.calendar.on(node).is_some() || self.current_slot(node).is_some()
    }

    /// The slot for which the node is set aside just now.
    pub fn current_slot(&self, node: NodeId) -> Option<&'a Slot> {
        self.calendar.windows.on(node).first().filter(|slot| slot.start <= self.now)
    }
}
