//! Entering windows in the calendar, and keeping their nodes up to date.

use super::State;
use crate::engine::{cluster::Revision, model::NodeWindow, placement};

impl State {
    pub(super) fn set_window(&mut self, name: &str, mut window: Option<NodeWindow>) {
        // Only the leader chooses, and a standby follows the status.
        let known = self.calendar.windows.allotments().find(|it| it.window.name == name);
        if let Some((new, known)) = window.as_mut().zip(known).filter(|_| self.leading) {
            new.chosen.clone_from(&known.window.chosen);
        }
        self.calendar.windows.set(name, window);
        self.allotted = None;
    }

    /// Gives the windows their nodes anew, if they, the nodes or the time call for that.
    pub(super) fn allot_windows(&mut self) {
        let is_current = |(revision, closed): (Revision, usize)| {
            self.cluster.redefined_since(revision).next().is_none()
                && closed == self.closed_nodes()
                && self.calendar.windows.next_change().is_none_or(|time| self.now < time)
        };
        if !self.leading || !self.synced || self.allotted.is_some_and(is_current) {
            return;
        }
        let mut windows = std::mem::take(&mut self.calendar.windows);
        let choose = |window: &NodeWindow, count, nodes| {
            placement::choose_for_window(window, count, nodes, self.view())
        };
        let changed = windows.allot(choose, &self.cluster, self.now);
        self.calendar.windows = windows;
        for &node in &changed {
            self.cluster.reopen(node);
        }
        for pool in self
            .pools
            .iter_mut()
            .filter(|_| !changed.is_empty() || !self.calendar.windows.is_clear())
        {
            pool.queue.classes.reservations_wanted = true;
            pool.evictions.look_again();
        }
        self.allotted = Some((self.cluster.revision(), self.closed_nodes()));
    }

    fn closed_nodes(&self) -> usize {
        self.health.records().filter(|&(node, _)| self.health.is_closed(node)).count()
    }
}
