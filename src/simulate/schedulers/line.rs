//! The pods that wait under a baseline, by priority and then in order of arrival.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use ordered_float::OrderedFloat;

use crate::simulate::{replay::cluster::SimulatedCluster, workload::Gang};

#[derive(Debug, Default)]
pub struct Line {
    classes: BTreeMap<(i32, JobClass), BTreeSet<usize>>,
}

/// Pods of which none fits if the first does not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum JobClass {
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
    pub fn insert(&mut self, job: usize, cluster: &SimulatedCluster) {
        self.classes.entry(current_key(job, cluster)).or_default().insert(job);
    }

    pub fn remove(&mut self, job: usize, cluster: &SimulatedCluster) {
        for key in [None, cluster.workload.facts[job].gang].map(|gang| key(job, gang, cluster)) {
            if self.classes.get_mut(&key).is_some_and(|jobs| jobs.remove(&job) && jobs.is_empty()) {
                self.classes.remove(&key);
            }
        }
    }

    /// Each cohort, with the turn of its first pod.
    pub fn heads(&self) -> impl Iterator<Item = (JobClass, Turn)> {
        let classes = self.classes.iter();
        classes
            .filter_map(|(&(priority, it), jobs)| Some((it, (priority, Reverse(*jobs.first()?)))))
    }

    /// The turns of the lone pods or regular gangs that are like this one, and came after it.
    pub fn behind(&self, job: usize, cluster: &SimulatedCluster) -> impl Iterator<Item = Turn> {
        let workload = cluster.workload;
        let class =
            key(job, workload.facts[job].gang.filter(|&it| workload.gangs[it].is_regular), cluster);
        let later =
            self.classes.get(&class).into_iter().flat_map(move |jobs| jobs.range(job + 1..));
        later.map(move |&job| (class.0, Reverse(job)))
    }

    /// The pods that have to start with this one, most valuable first. `None` if too few have come.
    pub fn team(&self, job: usize, cluster: &SimulatedCluster) -> Option<Vec<usize>> {
        let Some((gang, quorum)) = cluster.quorum(job) else { return Some(vec![job]) };
        let waiting = self.classes.get(&key(job, Some(gang), cluster));
        (waiting.map_or(0, BTreeSet::len) + 1 >= quorum).then_some(())?;
        let Gang { members, is_regular, .. } = &cluster.workload.gangs[gang];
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
        team.sort_by_key(|&member| Reverse(OrderedFloat(cluster.workload.facts[member].value)));
        (team.len() == quorum).then_some(team)
    }

    /// Starts a team on these nodes. Returns the pods beyond its gang's size, which have left the
    /// line too, as they now start singly.
    pub fn start(
        &mut self,
        team: &[usize],
        nodes: &[usize],
        cluster: &mut SimulatedCluster,
    ) -> Vec<usize> {
        let gang =
            team.first().and_then(|&job| Some(key(job, Some(cluster.quorum(job)?.0), cluster)));
        for (&job, &node) in team.iter().zip(nodes) {
            self.remove(job, cluster);
            cluster.start(job, node);
        }
        let own = gang.filter(|(_, class)| matches!(class, JobClass::Gang(_)));
        own.and_then(|key| self.classes.remove(&key)).into_iter().flatten().collect()
    }
}

fn current_key(job: usize, cluster: &SimulatedCluster) -> (i32, JobClass) {
    key(job, cluster.quorum(job).map(|(gang, _)| gang), cluster)
}

fn key(job: usize, gang: Option<usize>, cluster: &SimulatedCluster) -> (i32, JobClass) {
    let workload = cluster.workload;
    let shape = workload.facts[job].shape;
    let Some(gang) = gang else { return (workload.priority(job), JobClass::Shape(shape)) };
    let Gang { members, priority, is_regular } = &workload.gangs[gang];
    (
        *priority,
        if *is_regular { JobClass::Gangs(shape, members.len()) } else { JobClass::Gang(gang) },
    )
}
