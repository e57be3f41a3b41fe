//! The pods that wait under a baseline, by priority and then in order of arrival.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use ordered_float::OrderedFloat;

use super::{floor::Floor, workload::Gang};

#[derive(Debug, Default)]
pub struct Line {
    cohorts: BTreeMap<(i32, Cohort), BTreeSet<usize>>,
}

/// Pods of which none fits if the first does not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cohort {
    /// Pods of this shape that start singly.
    Shape(usize),
    /// The members of all regular gangs of this shape and size.
    Gangs(usize, usize),
    /// The members of any other gang.
    Gang(usize),
}

/// A pod's priority and number. The greatest goes first.
pub type Turn = (i32, Reverse<usize>);

impl Line {
    pub fn insert(&mut self, job: usize, floor: &Floor) {
        self.cohorts.entry(current_key(job, floor)).or_default().insert(job);
    }

    pub fn remove(&mut self, job: usize, floor: &Floor) {
        for key in [None, floor.workload.facts[job].gang].map(|gang| key(job, gang, floor)) {
            if self.cohorts.get_mut(&key).is_some_and(|jobs| jobs.remove(&job) && jobs.is_empty()) {
                self.cohorts.remove(&key);
            }
        }
    }

    /// Each cohort, with the turn of its first pod.
    pub fn heads(&self) -> impl Iterator<Item = (Cohort, Turn)> {
        let cohorts = self.cohorts.iter();
        cohorts
            .filter_map(|(&(priority, it), jobs)| Some((it, (priority, Reverse(*jobs.first()?)))))
    }

    /// The turns of the lone pods or regular gangs that are like this one, and came after it.
    pub fn behind(&self, job: usize, floor: &Floor) -> impl Iterator<Item = Turn> {
        let workload = floor.workload;
        let cohort =
            key(job, workload.facts[job].gang.filter(|&it| workload.gangs[it].is_regular), floor);
        let later =
            self.cohorts.get(&cohort).into_iter().flat_map(move |jobs| jobs.range(job + 1..));
        later.map(move |&job| (cohort.0, Reverse(job)))
    }

    /// The pods that have to start with this one, most valuable first. `None` if too few have come.
    pub fn team(&self, job: usize, floor: &Floor) -> Option<Vec<usize>> {
        let Some((gang, quorum)) = floor.quorum(job) else { return Some(vec![job]) };
        let waiting = self.cohorts.get(&key(job, Some(gang), floor));
        (waiting.map_or(0, BTreeSet::len) + 1 >= quorum).then_some(())?;
        let Gang { members, is_regular, .. } = &floor.workload.gangs[gang];
        let is_in_line =
            |member: &usize| *member == job || waiting.is_some_and(|it| it.contains(member));
        let others: &mut dyn Iterator<Item = &usize> = if *is_regular {
            // The last to come is the likeliest to be missing.
            members.iter().rev().all(is_in_line).then_some(())?;
            &mut members.iter()
        } else {
            &mut waiting.into_iter().flatten()
        };
        let others = others.copied().filter(|&other| other != job);
        let mut team: Vec<usize> = [job].into_iter().chain(others).take(quorum).collect();
        team.sort_by_key(|&member| Reverse(OrderedFloat(floor.workload.facts[member].value)));
        (team.len() == quorum).then_some(team)
    }

    /// Starts a team on these nodes. Returns the pods beyond its gang's size, which have left the
    /// line too, as they now start singly.
    pub fn start(&mut self, team: &[usize], nodes: &[usize], floor: &mut Floor) -> Vec<usize> {
        let gang = team.first().and_then(|&job| Some(key(job, Some(floor.quorum(job)?.0), floor)));
        for (&job, &node) in team.iter().zip(nodes) {
            self.remove(job, floor);
            floor.start(job, node);
        }
        let own = gang.filter(|(_, cohort)| matches!(cohort, Cohort::Gang(_)));
        own.and_then(|key| self.cohorts.remove(&key)).into_iter().flatten().collect()
    }
}

fn current_key(job: usize, floor: &Floor) -> (i32, Cohort) {
    key(job, floor.quorum(job).map(|(gang, _)| gang), floor)
}

fn key(job: usize, gang: Option<usize>, floor: &Floor) -> (i32, Cohort) {
    let workload = floor.workload;
    let shape = workload.facts[job].shape;
    let Some(gang) = gang else { return (workload.priority(job), Cohort::Shape(shape)) };
    let Gang { members, priority, is_regular } = &workload.gangs[gang];
    (*priority, if *is_regular { Cohort::Gangs(shape, members.len()) } else { Cohort::Gang(gang) })
}
