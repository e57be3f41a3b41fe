//! The writes that are still to be made: the latest for each object, the most urgent first.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};

use super::{
    backoff::Backoff,
    target::Target,
    write::{Urgency, Write},
};

/// Keeps a write that always fails, as in one broken namespace, out of the others' way.
const BACKOFF: Backoff = Backoff::between(Duration::from_millis(250), Duration::from_secs(4));

/// Beyond a burst, writes that nothing waits for get only what the others leave of this pace.
const LEISURELY_GAP: Duration = Duration::from_millis(50);
const LEISURELY_BURST: u32 = 100;

/// Behind this many writes an event would be minutes late, so one that only repeats its pod's condition
/// is left out.
const CROWDED: usize = 4096;

#[derive(Debug, Default)]
pub struct Outbox {
    queue: RefCell<Queue>,
    changed: Notify,
}

#[derive(Debug, Default)]
struct Queue {
    slots: BTreeMap<Target, Slot>,
    /// These two index `slots` by state.
    ready: BTreeSet<(Urgency, u64, Target)>,
    resting: BTreeSet<(Instant, Target)>,
    sequence: u64,
    /// When the writes so far would have been done at the leisurely pace, within one burst.
    paced_until: Option<Instant>,
}

/// One object's writes. They are made one at a time, so that they arrive in order.
#[derive(Debug)]
struct Slot {
    /// A table has many empty places, and after a restart there may be a write for every pod.
    next: Option<Box<Write>>,
    state: State,
    backoff: Backoff,
}

#[derive(Debug, PartialEq, Eq)]
enum State {
    Ready(Urgency, u64),
    Sending,
    /// It is being sent, but is not wanted any more if that fails.
    Cancelled,
    Resting(Instant),
}

impl Outbox {
    /// Takes the place of any earlier write to the same target.
    pub fn post(&self, mut write: Write) {
        let target = write.target();
        let mut queue = self.queue.borrow_mut();
        let is_crowded = queue.slots.len() >= CROWDED && !queue.slots.contains_key(&target);
        if is_crowded && write.urgency() == Urgency::Event {
            return;
        }
        let state = State::Ready(write.urgency(), 0);
        let slot = queue.slots.entry(target.clone()).or_insert(Slot {
            next: None,
            state,
            backoff: BACKOFF,
        });
        if let Some(earlier) = slot.next.take() {
            write.supersede(*earlier);
        }
        slot.next = Some(Box::new(write));
        if matches!(slot.state, State::Ready(..)) {
            queue.make_ready(target);
        }
        self.changed.notify_one();
    }

    pub fn has(&self, target: &Target) -> bool {
        self.queue.borrow().slots.contains_key(target)
    }

    pub fn discard(&self, target: &Target) {
        let mut queue = self.queue.borrow_mut();
        match queue.slots.get_mut(target) {
            Some(slot) if matches!(slot.state, State::Sending | State::Cancelled) => {
                (slot.next, slot.state) = (None, State::Cancelled);
            }
            _ => queue.remove(target),
        }
    }

    /// Drops what only a leader may say. The next leader will form its own opinion.
    pub fn discard_verdicts(&self) {
        let is_verdict = |it: &&Target| {
            matches!(
                it,
                Target::Condition(_)
                    | Target::Standing(_)
                    | Target::Status(_)
                    | Target::Reservation(_)
            )
        };
        let targets: Vec<_> =
            self.queue.borrow().slots.keys().filter(is_verdict).cloned().collect();
        for target in &targets {
            self.discard(target);
        }
    }

    /// Returns once [`Self::take`] has something to give.
    pub async fn ready(&self) {
        loop {
            let next_rested = {
                let mut queue = self.queue.borrow_mut();
                queue.wake_rested();
                let next_due = queue.next_due();
                if next_due.is_some_and(|due| due <= Instant::now()) {
                    return;
                }
                next_due.into_iter().chain(queue.resting.first().map(|&(until, _)| until)).min()
            };
            match next_rested {
                Some(until) => drop(timeout_at(until, self.changed.notified()).await),
                None => self.changed.notified().await,
            }
        }
    }

    /// The most urgent write. It must be handed back to [`Self::finish`].
    pub fn take(&self) -> Option<Write> {
        let mut queue = self.queue.borrow_mut();
        let now = Instant::now();
        queue.next_due().filter(|&due| due <= Instant::now())?;
        let (.., target) = queue.ready.pop_first()?;
        let start = queue.paced_until.unwrap_or(now);
        queue.paced_until =
            Some(start.clamp(now, now + LEISURELY_GAP * LEISURELY_BURST) + LEISURELY_GAP);
        let slot = queue.slots.get_mut(&target)?;
        slot.state = State::Sending;
        slot.next.take().map(|write| *write)
    }

    pub fn finish(&self, write: Write, failed: bool) {
        let target = write.target();
        let mut queue = self.queue.borrow_mut();
        let Some(slot) = queue.slots.get_mut(&target) else { return };
        if failed && slot.state == State::Sending {
            match &mut slot.next {
                Some(next) => next.supersede(write),
                None => slot.next = Some(Box::new(write)),
            }
            let until = Instant::now() + slot.backoff.fail();
            slot.state = State::Resting(until);
            queue.resting.insert((until, target));
        } else if slot.next.is_some() {
            queue.make_ready(target);
        } else {
            queue.remove(&target);
        }
        self.changed.notify_one();
    }
}

impl Queue {
    /// When the most urgent write may be made.
    fn next_due(&self) -> Option<Instant> {
        let &(urgency, ..) = self.ready.first()?;
        let paced = self.paced_until.filter(|_| urgency.is_leisurely());
        let due = paced.and_then(|until| until.checked_sub(LEISURELY_GAP * LEISURELY_BURST));
        Some(due.unwrap_or_else(Instant::now))
    }

    fn make_ready(&mut self, target: Target) {
        self.unindex(&target);
        self.sequence += 1;
        if let Some(Slot { next: Some(write), state, .. }) = self.slots.get_mut(&target) {
            *state = State::Ready(write.urgency(), self.sequence);
            self.ready.insert((write.urgency(), self.sequence, target));
        }
    }

    fn wake_rested(&mut self) {
        let now = Instant::now();
        while let Some((_, target)) = self.resting.first().filter(|(until, _)| *until <= now) {
            self.make_ready(target.clone());
        }
    }

    fn remove(&mut self, target: &Target) {
        self.unindex(target);
        self.slots.remove(target);
    }

    fn unindex(&mut self, target: &Target) {
        match self.slots.get(target).map(|slot| &slot.state) {
            Some(&State::Ready(urgency, nth)) => self.ready.remove(&(urgency, nth, target.clone())),
            Some(&State::Resting(until)) => self.resting.remove(&(until, target.clone())),
            _ => false,
        };
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;
    use crate::controller::event::PodEvent;
    use crate::engine::{Nomination, Pod, PodId, PodStatus, StatusUpdate, Time};

    fn update(pod: &str, status: PodStatus, nomination: Nomination) -> Write {
        let pod = Pod { id: PodId::of(pod), ..Pod::default() };
        Write::Condition(Box::new(StatusUpdate {
            nomination,
            ..StatusUpdate::to(&pod, "default", status, Time(0))
        }))
    }

    fn no_room(pod: &str) -> Write {
        update(pod, PodStatus::NoRoom, Nomination::Keep)
    }

    fn released(pod: &str) -> Write {
        update(pod, PodStatus::Released, Nomination::Keep)
    }

    #[test]
    fn a_wake_overtakes_explanations_and_replaces_its_own() {
        let outbox = Outbox::default();
        for write in [no_room("a"), no_room("b"), no_room("c"), released("b")] {
            outbox.post(write);
        }
        let taken: Vec<_> = std::iter::from_fn(|| outbox.take()).collect();
        assert_eq!(taken, [released("b"), no_room("a"), no_room("c")]);
    }

    #[test]
    fn writes_to_one_pod_never_overlap() {
        let outbox = Outbox::default();
        outbox.post(no_room("a"));
        let first = outbox.take().unwrap();
        outbox.post(released("a"));
        assert_eq!(outbox.take(), None);
        outbox.finish(first, false);
        assert_eq!(outbox.take(), Some(released("a")));
    }

    #[tokio::test]
    async fn a_failed_write_rests_and_its_successor_does_what_it_left_undone() {
        let outbox = Outbox::default();
        outbox.post(update("a", PodStatus::NoRoom, Nomination::Clear));
        let first = outbox.take().unwrap();
        outbox.post(released("a"));
        outbox.finish(first, true);
        assert_eq!(outbox.take(), None);
        outbox.ready().await;
        assert_eq!(outbox.take(), Some(update("a", PodStatus::Released, Nomination::Clear)));
    }

    fn flooded_with_events() -> Outbox {
        let outbox = Outbox::default();
        for nth in 0..5000 {
            let pod = Pod { id: PodId(0, nth), ..Pod::default() };
            let update = StatusUpdate::to(&pod, "default", PodStatus::NodeReserved, Time(0));
            outbox.post(Write::Event(PodEvent::explaining(&update).unwrap()));
        }
        outbox
    }

    #[test]
    fn events_have_no_burst_of_their_own_after_one_of_wakes() {
        let outbox = flooded_with_events();
        (0..500).for_each(|nth| outbox.post(released(&nth.to_string())));
        let sent = std::iter::from_fn(|| outbox.take()).count();
        assert!((500..600).contains(&sent), "{sent}");
    }

    #[test]
    fn a_flood_of_events_is_paced_and_holds_up_no_other_write() {
        let outbox = flooded_with_events();
        let sent = std::iter::from_fn(|| outbox.take()).count();
        assert!((100..2500).contains(&sent), "{sent}");
        outbox.post(no_room("a"));
        assert_eq!(outbox.take(), Some(no_room("a")));
    }

    #[test]
    fn only_events_are_left_out_of_a_crowded_outbox() {
        let outbox = flooded_with_events();
        assert_eq!(outbox.queue.borrow().slots.len(), CROWDED);
        outbox.post(no_room("a"));
        assert_eq!(outbox.take(), Some(no_room("a")));
    }

    #[test]
    fn a_former_leader_retries_nothing() {
        let outbox = Outbox::default();
        outbox.post(released("sending"));
        outbox.post(no_room("waiting"));
        let sending = outbox.take().unwrap();
        outbox.discard_verdicts();
        outbox.finish(sending, true);
        assert_eq!(outbox.ready().now_or_never(), None);
        assert!(outbox.queue.borrow().slots.is_empty());
    }
}
