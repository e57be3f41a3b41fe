//! Keeps the accounts of who has used which accelerators, and stores them as `UsageRecord`s.
//!
//! Only the leader counts. It carries on from the time in the stored records, with the pods' own
//! times, so a failover counts nothing twice and leaves nothing out.

use std::{convert::Infallible, time::Duration};

use jiff::Timestamp;
use kube::{
    Api,
    api::{DeleteParams, ListParams},
};
use tokio::time::{Instant, sleep, timeout};
use tracing::warn;

use super::{Context, backoff::Backoff, store::store};
use crate::{
    engine::{Event, Time},
    human::root_cause,
    k8s::{
        condition::to_the_second,
        crd::UsageRecord,
        usage::{self, DAY, Ledger, OPEN_FOR},
    },
    live::now,
};

const COUNTED_EVERY: Duration = Duration::from_secs(5);
/// A pod's end shows about this long after the time that it gives.
const LAG: Duration = Duration::from_secs(2);
/// While pods run, a day is stored this often, and for each row this much less often.
const STORED_EVERY: (Duration, Duration) = (Duration::from_secs(10), Duration::from_millis(100));
/// Idle time can be worked out after a restart, so by itself it is stored only this often.
const IDLE_STORED_EVERY: Duration = Duration::from_mins(5);
/// A standby remembers ended runs for this long, which is more than the leader leaves unstored.
const REMEMBERED_FOR: Duration = Duration::from_mins(15);
const BACKOFF: Backoff = Backoff::between(Duration::from_millis(500), Duration::from_mins(1));

/// It must come before the pods are listed, as some may have finished while Stowage was down.
pub fn start_metering(context: &Context) {
    meter_from(now().earlier_by(OPEN_FOR), context);
}

pub async fn run(context: &Context) -> Infallible {
    let api = Api::<UsageRecord>::all(context.client.clone());
    loop {
        let first = now().earlier_by(LAG);
        match timeout(REMEMBERED_FOR, open(first, &api, context)).await {
            Ok(ledger) => keep(ledger, &api, context).await,
            Err(_) => meter_from(now().earlier_by(REMEMBERED_FOR), context),
        }
    }
}

/// Waits for the lead, and reads what earlier leaders have stored. With none, counting starts at `first`.
async fn open(first: Time, api: &Api<UsageRecord>, context: &Context) -> Ledger {
    let mut backoff = BACKOFF;
    loop {
        context.term.running().await;
        let name = context.engine.scheduler_name();
        let recent = usage::selector_from(to_the_second(first.earlier_by(OPEN_FOR)));
        match api.list(&ListParams::default().labels(&recent)).await {
            Ok(records) => return Ledger::open(name, &records.items, first),
            Err(error) => warn!(
                error = root_cause(&error),
                "usage is not counted, as UsageRecords cannot be listed"
            ),
        }
        sleep(backoff.fail()).await;
    }
}

/// Returns when the term ends.
async fn keep(mut ledger: Ledger, api: &Api<UsageRecord>, context: &Context) {
    let (mut stored, mut swept, mut rows) = (None::<Instant>, None::<Instant>, 0);
    let is_due =
        |last: Option<Instant>, every: Duration| last.is_none_or(|it| it.elapsed() >= every);
    meter_from(ledger.as_of(), context);
    while timeout(COUNTED_EVERY, context.term.ended()).await.is_err() {
        let reading = context.engine.with(|engine| engine.state().read_meter());
        let added = ledger.advance(now().earlier_by(LAG), &reading);
        meter_from(ledger.as_of(), context);
        context.metrics.count_usage(&added);

        rows = rows.max(added.jobs.len() as u32);
        let every =
            if rows > 0 { STORED_EVERY.0 + STORED_EVERY.1 * (rows - 1) } else { IDLE_STORED_EVERY };
        if is_due(stored, every) && store_all(&mut ledger, context).await {
            (stored, rows) = (Some(Instant::now()), 0);
        }
        if is_due(swept, DAY) {
            swept = Some(Instant::now());
            let expired =
                ListParams::default().labels(&usage::selector_of_expired(Timestamp::now()));
            if let Err(error) = api.delete_collection(&DeleteParams::default(), &expired).await {
                warn!(error = root_cause(&error), "old UsageRecords could not be deleted");
            }
        }
    }
}

/// In order, so that no stored day is ahead of one that is not.
async fn store_all(ledger: &mut Ledger, context: &Context) -> bool {
    for record in ledger.unstored() {
        if !store(&record, "usage", context).await {
            return false;
        }
        ledger.note_stored(&record);
    }
    true
}

fn meter_from(time: Time, context: &Context) {
    context.engine.with(|engine| engine.apply(Event::Metered(time)));
}
