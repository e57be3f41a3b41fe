//! Stowage's own tables of nodes and of pods.

use std::{collections::HashMap, sync::Arc};

use super::{
    Error, Job,
    cell::Cell,
    columns::{self, POD_FIELDS, ResourceColumns},
    table::{Row, Table},
};
use crate::engine::{
    Node, PODS, Placement, Pod, PodId, PodState, Progress, Resources, StatedValue, Time,
};

pub fn nodes(table: &Table, notes: &mut Vec<String>) -> Result<(Vec<Node>, Vec<String>), Error> {
    let resources = columns::of_nodes(table, notes)?;
    let name = table.required_column("name")?;
    let mut nodes = Vec::new();
    table.each_row(|row| {
        let allocatable = named(&resources, &amounts(row, &resources)?).collect();
        nodes.push(Node { name: row.cell(name).name()?, allocatable, ..Node::default() });
        Ok(())
    })?;
    Ok((nodes, resources.into_iter().map(|(_, name)| name).collect()))
}

pub fn jobs(table: &Table, offered: &[&str], notes: &mut Vec<String>) -> Result<Vec<Job>, Error> {
    let resources = columns::of_pods(table, offered, notes)?;
    table.required_column("name")?;
    let fields = POD_FIELDS.map(|name| table.column(name));
    let slot = offered.contains(&PODS).then_some((PODS, 1));
    let placement = Arc::<Placement>::default();
    let mut shapes = HashMap::<Vec<u64>, Arc<Resources>>::new();
    let mut jobs = Vec::new();
    table.each_row(|row| {
        let [name, arrival, duration, patience, value, priority, ..] =
            fields.map(|it| row.cell(it));
        let requests = shapes
            .entry(amounts(row, &resources)?)
            .or_insert_with_key(|it| Arc::new(named(&resources, it).chain(slot).collect()));
        let pod = Pod {
            id: PodId(0, jobs.len() as u64),
            namespace: "default".into(),
            name: name.name()?,
            requests: requests.clone(),
            placement: placement.clone(),
            priority: priority.optional(Cell::integer)?.unwrap_or(0),
            stated_value: value.optional(Cell::number)?.map(StatedValue::Final),
            state: PodState::Waiting(Progress::default()),
            ..Pod::default()
        };
        jobs.push(Job {
            pod,
            arrival: arrival.optional(Cell::moment)?.map_or(Time(0), |(time, _)| time),
            duration: duration.optional(Cell::duration)?,
            patience: patience.optional(Cell::duration)?,
        });
        Ok(())
    })?;
    Ok(jobs)
}

fn amounts(row: &Row, resources: &ResourceColumns) -> Result<Vec<u64>, Error> {
    resources.iter().map(|(column, name)| row.cell(*column).amount(name)).collect()
}

fn named<'a>(
    resources: &'a ResourceColumns,
    amounts: &'a [u64],
) -> impl Iterator<Item = (&'a str, u64)> {
    resources.iter().zip(amounts).map(|((_, name), amount)| (name.as_str(), *amount))
}
