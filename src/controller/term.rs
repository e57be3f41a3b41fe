use tokio::{sync::watch, time::timeout};

use crate::{
    engine::Time,
    live::{now, time_until},
};

/// Until when this replica may write.
#[derive(Debug, Default)]
pub struct Term(watch::Sender<Time>);

impl Term {
    pub fn end_at(&self, end: Time) {
        self.0.send_replace(end);
    }

    pub fn is_running(&self) -> bool {
        *self.0.borrow() > now()
    }

    /// Returns at once during the term, and otherwise when the next one begins.
    pub async fn running(&self) {
        // The sender is `self`, so the channel stays open.
        let _ = self.0.subscribe().wait_for(|&end| end > now()).await;
    }

    pub async fn ended(&self) {
        let mut end = self.0.subscribe();
        while self.is_running() {
            let left = time_until(*end.borrow_and_update());
            let _ = timeout(left, end.changed()).await;
        }
    }
}
