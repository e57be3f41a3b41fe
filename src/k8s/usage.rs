//! The accounts of who has used which accelerators, day by day, and their stored form.

use std::{collections::BTreeMap, time::Duration};

use jiff::{Timestamp, tz::TimeZone};
use k8s_openapi::apimachinery::pkg::apis::meta::v1 as meta;

use super::{
    condition::to_the_second,
    crd::{JobTime, JobUsage, PoolTime, PoolUsage, UsageRecord, UsageRecordSpec},
};
use crate::engine::{Accelerator, Account, Reading, Spell, Time};

pub const DAY: Duration = Duration::from_hours(24);
/// How far back the accounts are corrected, for lost work or for a time without Stowage.
pub const OPEN_FOR: Duration = Duration::from_hours(15 * 24);
/// The label that has a record's year and month as one number, such as `203001`.
const MONTH: &str = "stowage.dev/month";
/// How many whole months are kept before the current one.
const MONTHS_KEPT: i32 = 13;
const MOST_ROWS: usize = 1000;
/// Stands for the namespaces, and then the teams, for which a day has no row left.
const OTHERS: &str = "(others)";

/// In seconds of one device.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Totals {
    pub jobs: BTreeMap<Account, JobTime>,
    pub pool: BTreeMap<Accelerator, PoolTime>,
}

#[derive(Debug)]
pub struct Ledger {
    scheduler: String,
    as_of: Time,
    /// By the start of each.
    days: BTreeMap<Time, Day>,
}

#[derive(Debug, Default)]
struct Day {
    from: Time,
    to: Time,
    totals: Totals,
    is_stored: bool,
}

impl Totals {
    pub fn of<'a>(records: impl IntoIterator<Item = &'a UsageRecordSpec>) -> Self {
        let mut totals = Self::default();
        let kind = |resource: &String, model: &String| Accelerator {
            resource: resource.clone(),
            model: model.clone(),
        };
        for record in records {
            for JobUsage { team, namespace, resource, model, time } in &record.jobs {
                let account = Account {
                    team: team.clone(),
                    namespace: namespace.clone(),
                    accelerator: kind(resource, model),
                };
                totals.jobs.entry(account).or_default().add(*time);
            }
            for PoolUsage { resource, model, time } in &record.pool {
                totals.pool.entry(kind(resource, model)).or_default().add(*time);
            }
        }
        totals
    }

    /// What a reading shows between two times, before any work is found to be lost.
    fn between(from: Time, to: Time, reading: &Reading) -> Self {
        let (mut totals, seconds) = (Self::default(), to.seconds_since(from));
        for (accelerator, stock) in &reading.stocks {
            let idle = stock.all - stock.reserved - stock.others;
            let time = PoolTime { idle, reserved: stock.reserved, unmanaged: stock.others };
            totals.pool.insert(accelerator.clone(), time.map(|devices| devices * seconds));
        }
        for spell in &reading.spells {
            let held = spell.devices * spell.end.min(to).seconds_since(spell.start.max(from));
            if held > 0.0 {
                let time = totals.jobs.entry(spell.account.clone()).or_default();
                *if spell.is_guaranteed { &mut time.guaranteed } else { &mut time.borrowed } +=
                    held;
                totals.pool.entry(spell.account.accelerator.clone()).or_default().idle -= held;
            }
        }
        totals
    }

    fn add(&mut self, other: &Self) {
        other.jobs.iter().for_each(|(account, time)| self.row(account).add(*time));
        other
            .pool
            .iter()
            .for_each(|(kind, time)| self.pool.entry(kind.clone()).or_default().add(*time));
    }

    fn row(&mut self, account: &Account) -> &mut JobTime {
        let of_team = Account { namespace: OTHERS.into(), ..account.clone() };
        let has_room =
            |it: &Account, most: usize| self.jobs.len() < most || self.jobs.contains_key(it);
        let account = if has_room(account, MOST_ROWS) {
            account.clone()
        } else if has_room(&of_team, 2 * MOST_ROWS) {
            of_team
        } else {
            Account { team: OTHERS.into(), ..of_team }
        };
        self.jobs.entry(account).or_default()
    }
}

impl Ledger {
    /// It carries on from the scheduler's stored records, and with none starts `now`.
    pub fn open(scheduler: &str, records: &[UsageRecord], now: Time) -> Self {
        let time = |it: &meta::Time| Time(it.0.as_millisecond());
        let own = records.iter().map(|it| &it.spec).filter(|it| it.scheduler == scheduler);
        let days: BTreeMap<Time, Day> = own
            .map(|it| {
                let (from, to, totals) = (time(&it.from), time(&it.to), Totals::of([it]));
                (start_of_day(from), Day { from, to, totals, is_stored: true })
            })
            .collect();
        let last = days.values().map(|day| day.to).max().unwrap_or(whole_second(now));
        Self {
            scheduler: scheduler.into(),
            as_of: last.max(start_of_day(now.earlier_by(OPEN_FOR))),
            days,
        }
    }

    pub fn as_of(&self) -> Time {
        self.as_of
    }

    /// Brings the accounts up to a time, and returns what was added. There, the work that was found
    /// to be lost has not been taken out of the rest.
    pub fn advance(&mut self, to: Time, reading: &Reading) -> Totals {
        let (from, to, mut added) = (self.as_of, whole_second(to), Totals::default());
        while self.as_of < to {
            let (from, start) = (self.as_of, start_of_day(self.as_of));
            self.as_of = to.min(start + DAY);
            let totals = Totals::between(from, self.as_of, reading);
            if totals != Totals::default() {
                let day = self.days.entry(start).or_insert_with(|| Day { from, ..Day::default() });
                (day.to, day.is_stored) = (self.as_of, false);
                day.totals.add(&totals);
                added.add(&totals);
            }
        }
        for spell in reading.spells.iter().filter(|it| from < it.end && it.end <= to) {
            if let Some(lost_from) = spell.lost_from {
                added.row(&spell.account).lost += self.lose(spell, lost_from);
            }
        }
        self.days.retain(|&start, day| !day.is_stored || to.earlier_by(OPEN_FOR) <= start + DAY);
        added
    }

    /// The records of the days that have changed since they were stored, the oldest first.
    pub fn unstored(&self) -> Vec<UsageRecord> {
        self.days
            .values()
            .filter(|day| !day.is_stored)
            .map(|day| day.to_record(&self.scheduler))
            .collect()
    }

    pub fn note_stored(&mut self, record: &UsageRecord) {
        let start = start_of_day(Time(record.spec.from.0.as_millisecond()));
        self.days.entry(start).and_modify(|day| day.is_stored = true);
    }

    /// Counts the end of a spell as lost, on the days on which that work was done.
    fn lose(&mut self, spell: &Spell, lost_from: Time) -> f64 {
        let mut all = 0.0;
        for day in self.days.range_mut(start_of_day(lost_from)..).map(|(_, day)| day) {
            let mut left =
                spell.devices * spell.end.min(day.to).seconds_since(lost_from.max(day.from));
            let JobTime { guaranteed, borrowed, lost } = day.totals.row(&spell.account);
            for kept in
                if spell.is_guaranteed { [guaranteed, borrowed] } else { [borrowed, guaranteed] }
            {
                let taken = left.min(*kept);
                (*kept, *lost, left, all) =
                    (*kept - taken, *lost + taken, left - taken, all + taken);
            }
            day.is_stored = false;
        }
        all
    }
}

impl Day {
    fn to_record(&self, scheduler: &str) -> UsageRecord {
        let rounded = |seconds: f64| (seconds * 1e3).round() / 1e3;
        let jobs = self.totals.jobs.clone().into_iter().map(|(account, time)| {
            let Account { team, namespace, accelerator: Accelerator { resource, model } } = account;
            JobUsage { team, namespace, resource, model, time: time.map(rounded) }
        });
        let pool =
            self.totals.pool.clone().into_iter().map(|(Accelerator { resource, model }, time)| {
                PoolUsage { resource, model, time: time.map(rounded) }
            });
        let [from, to] = [self.from, self.to].map(to_the_second);
        let spec = UsageRecordSpec {
            scheduler: scheduler.into(),
            from: meta::Time(from),
            to: meta::Time(to),
            jobs: jobs.collect(),
            pool: pool.collect(),
        };
        let mut record = UsageRecord::new(&format!("{scheduler}.{}", from.strftime("%F")), spec);
        record.metadata.labels = Some([(MONTH.into(), month(from, 0).to_string())].into());
        record
    }
}

/// The label selector for the records of this time's month, and of all later ones.
pub fn selector_from(time: Timestamp) -> String {
    format!("{MONTH}>{}", month(time, 1).max(0))
}

/// The label selector for the records that are no longer kept.
pub fn selector_of_expired(now: Timestamp) -> String {
    format!("{MONTH}<{}", month(now, MONTHS_KEPT))
}

/// By UTC.
pub fn start_of_day(time: Time) -> Time {
    Time(time.0 - time.0.rem_euclid(DAY.as_millis() as i64))
}

fn whole_second(time: Time) -> Time {
    Time(to_the_second(time).as_millisecond())
}

fn month(time: Timestamp, earlier_by: i32) -> i32 {
    let date = TimeZone::UTC.to_datetime(time);
    let months = i32::from(date.year()) * 12 + i32::from(date.month()) - 1 - earlier_by;
    months / 12 * 100 + months % 12 + 1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Stock;

    fn hour(hours: u64) -> Time {
        Time(0) + Duration::from_hours(hours)
    }

    fn spell(namespace: &str, start: u64, end: Time) -> Spell {
        let account =
            Account { team: "red".into(), namespace: namespace.into(), ..Account::default() };
        Spell {
            account,
            devices: 2.0,
            start: hour(start),
            end,
            is_guaranteed: false,
            lost_from: None,
        }
    }

    fn reading(spells: Vec<Spell>) -> Reading {
        let stock = Stock { all: 8.0, reserved: 1.0, others: 1.0 };
        Reading { spells, stocks: vec![(Accelerator::default(), stock)] }
    }

    #[test]
    fn lost_work_leaves_the_days_on_which_it_was_done_and_a_restart_counts_nothing_twice() {
        let mut ledger = Ledger::open("stowage", &[], hour(20));
        ledger.advance(hour(25), &reading(vec![spell("a", 21, Time::MAX)]));
        let mut ledger = Ledger::open("stowage", &ledger.unstored(), hour(27));
        let evicted =
            reading(vec![Spell { lost_from: Some(hour(23)), ..spell("a", 21, hour(26)) }]);
        ledger.advance(hour(27), &evicted);
        ledger.advance(hour(28), &evicted);

        let records = ledger.unstored();
        let hours = |record: &UsageRecord| {
            let (job, pool) = (record.spec.jobs[0].time, record.spec.pool[0].time);
            [job.borrowed, job.lost, pool.idle, pool.reserved, pool.unmanaged].map(|it| it / 3600.0)
        };
        assert_eq!(
            records.iter().map(hours).collect::<Vec<_>>(),
            [[4.0, 2.0, 18.0, 4.0, 4.0], [0.0, 4.0, 20.0, 4.0, 4.0]]
        );
        assert_eq!(records[1].metadata.name.as_deref(), Some("stowage.1970-01-02"));
    }

    #[test]
    fn a_day_has_bounded_rows_and_loses_no_time() {
        let mut ledger = Ledger::open("stowage", &[], hour(0));
        ledger.advance(
            hour(1),
            &reading((0..5000).map(|nth| spell(&nth.to_string(), 0, Time::MAX)).collect()),
        );
        let jobs = &ledger.unstored()[0].spec.jobs;
        assert_eq!(jobs.len(), MOST_ROWS + 1);
        assert_eq!(jobs.iter().map(|it| it.time.total()).sum::<f64>() as u64, 5000 * 2 * 3600);
    }

    #[test]
    fn thirteen_whole_months_are_kept() {
        let now = "2031-01-01T00:00:00Z".parse().unwrap();
        assert_eq!(selector_of_expired(now), "stowage.dev/month<202912");
        assert_eq!(selector_from(now), "stowage.dev/month>203012");
    }
}
