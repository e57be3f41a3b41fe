//! Undoing a change of the clocks.
//!
//! `sacct` prints local times with no zone. But `Elapsed` is true, so the jobs that ran across a
//! change differ from it by exactly an hour, and show when the change was.

use std::time::Duration;

use super::record::Record;
use crate::engine::Time;

const HOUR: i64 = 3_600_000;
/// Clocks are changed at one of these hours of the night, of which the first is the likeliest.
const USUAL_HOURS: [i64; 5] = [3, 2, 1, 4, 0];
/// A job that ran for longer says too little of when the change was.
const LONGEST_WITNESS: i64 = 100 * 24 * HOUR;
/// Two in each year of a long history, and a bound on the work.
const MOST_CHANGES: usize = 40;

#[derive(Debug, Clone, Copy)]
struct Change {
    /// When it came, by the clock as it was before.
    at: i64,
    /// What the clock gained: an hour, or minus one.
    gain: i64,
}

/// A finished run by the clock on the wall, and what that clock gained meanwhile.
#[derive(Debug, Clone, Copy)]
struct Run {
    start: i64,
    end: i64,
    gain: i64,
}

/// Puts all times on the clock of the log's start. Returns how many changes there were.
pub fn undo_changes(records: &mut [Record]) -> usize {
    let runs: Vec<Run> = records.iter().filter_map(Run::of).collect();
    let is_witness = |run: &Run| run.gain.abs() == HOUR && run.end - run.start < LONGEST_WITNESS;
    let mut witnesses: Vec<Run> = runs.iter().copied().filter(is_witness).collect();
    witnesses.sort_by_key(|run| run.end);
    let (mut changes, mut rest) = (Vec::new(), &witnesses[..]);
    for _ in 0..MOST_CHANGES {
        let Some(first) = rest.first() else { break };
        let is_of_the_same = |run: &&Run| run.gain == first.gain && run.start <= first.end + HOUR;
        let together;
        (together, rest) = rest.split_at(rest.iter().take_while(is_of_the_same).count().max(1));
        changes.extend(Change::shown_by(together, &runs));
    }
    // The last goes first, so that each is found at the time that the log gives it.
    for change in changes.iter().rev() {
        for record in &mut *records {
            change.undo(record);
        }
    }
    changes.len()
}

impl Run {
    fn of(record: &Record) -> Option<Self> {
        let (Time(start), Time(end)) = (record.start?, record.end?);
        Some(Self { start, end, gain: end - start - milliseconds(record.elapsed?) })
    }
}

impl Change {
    /// `None` if no hour of the night fits both these `witnesses` and all the other runs. They were
    /// then suspended for just an hour.
    fn shown_by(witnesses: &[Run], runs: &[Run]) -> Option<Self> {
        let gain = witnesses.first()?.gain;
        let after = witnesses.iter().map(|run| run.start).max()?;
        let until = witnesses.iter().map(|run| run.end - gain).min()?;
        let rank = |hour: i64| USUAL_HOURS.iter().position(|&it| it == hour.rem_euclid(24));
        let mut hours: Vec<i64> =
            (after / HOUR + 1..=until / HOUR).filter(|&it| rank(it).is_some()).collect();
        hours.sort_by_key(|&hour| rank(hour));
        hours.into_iter().map(|hour| Self { at: hour * HOUR, gain }).find(|change| {
            !runs
                .iter()
                .any(|run| run.gain == 0 && change.is_before(run.start) && change.is_after(run.end))
        })
    }

    /// A time in the hour that comes twice is neither before the change nor after it.
    fn is_before(self, time: i64) -> bool {
        time < self.at + self.gain.min(0)
    }

    fn is_after(self, time: i64) -> bool {
        time >= self.at
    }

    fn undo(self, record: &mut Record) {
        let run = Run::of(record);
        let is_across = run.is_some_and(|it| {
            it.gain == self.gain && it.start < self.at && !self.is_before(it.end)
        });
        let began_after = run
            .is_some_and(|it| it.gain == 0 && !self.is_before(it.start) && self.is_after(it.end));
        let Record { submit, eligible, start, end, .. } = record;
        for (time, is_known_after) in
            [(submit, false), (eligible, false), (start, began_after), (end, is_across)]
        {
            if let Some(Time(time)) = time
                && (is_known_after || self.is_after(*time))
            {
                *time -= self.gain;
            }
        }
    }
}

fn milliseconds(duration: Duration) -> i64 {
    (Time(0) + duration).0
}
