//! The headings of a trace's two tables, and which of a file's columns are resources.

use super::table::{Table, same_heading};
use crate::{
    engine::{CPU, MEMORY, PODS},
    human::nearest,
    trace::{Error, model::GPU, pool::Pool},
};

pub const NODE_FIELDS: [&str; 3] = ["name", "labels", "taints"];
pub const POD_FIELDS: [&str; 14] = [
    "name",
    "arrival",
    "duration",
    "patience",
    "value",
    "priority",
    "namespace",
    "priority_class",
    "claimed_value",
    "node",
    "labels",
    "selector",
    "affinity",
    "tolerations",
];
/// A heading that is only like one of these is skipped and not refused, since files that were
/// read before there were gangs may have one.
pub const GANG_FIELDS: [&str; 3] = ["gang", "gang_size", "gang_topology"];
/// The same goes for these.
pub const LATER_FIELDS: [&str; 7] = [
    TIME_LIMIT,
    DEVICE_SHARE,
    RECORDED_WAIT,
    TEAM,
    BORROW,
    CHECKPOINT_FIELDS[0],
    CHECKPOINT_FIELDS[1],
];
pub const CHECKPOINT_FIELDS: [&str; 2] = ["checkpoint_interval", "restart_cost"];
pub const BORROW: &str = "borrow";
pub const TEAM: &str = "team";
pub const TIME_LIMIT: &str = "time_limit";
pub const DEVICE_SHARE: &str = "device_share";
pub const RECORDED_WAIT: &str = "recorded_wait";
pub const USUAL_RESOURCES: [&str; 7] =
    [CPU, MEMORY, GPU, PODS, "ephemeral-storage", "hugepages-2Mi", "hugepages-1Gi"];

/// Columns by number, each with its resource's name.
pub type ResourceColumns = Vec<(usize, String)>;

pub fn of_nodes(table: &Table, notes: &mut Vec<String>) -> Result<ResourceColumns, Error> {
    let mut resources = Vec::new();
    for (column, heading) in other_columns(table, &NODE_FIELDS) {
        if let Some(usual) = USUAL_RESOURCES.iter().find(|it| same_heading(heading, it)) {
            resources.push((column, (*usual).into()));
        } else if is_resource_name(heading) {
            resources.push((column, heading.into()));
        } else {
            let known = [&NODE_FIELDS[..], &USUAL_RESOURCES].concat();
            notes.push(ignore(table, column, &known)?);
        }
    }
    at_least_one(table, resources)
}

pub fn of_pods(
    table: &Table,
    pool: &Pool,
    notes: &mut Vec<String>,
) -> Result<ResourceColumns, Error> {
    let offered = pool.resources();
    let mut resources = Vec::new();
    for (column, heading) in
        other_columns(table, &[&POD_FIELDS[..], &GANG_FIELDS, &LATER_FIELDS].concat())
    {
        if let Some(name) = offered.iter().find(|it| same_heading(heading, it)) {
            resources.push((column, (*name).into()));
        } else if is_resource_name(heading)
            || USUAL_RESOURCES.iter().any(|it| same_heading(heading, it))
        {
            table.each_row(|row| match row.cell(column).amount(heading)? {
                0 => Ok(()),
                _ => Err(row.error(column, pool.no_such_resource(heading))),
            })?;
        } else {
            let known = [&POD_FIELDS[..], &offered, &USUAL_RESOURCES].concat();
            notes.push(ignore(table, column, &known)?);
        }
    }
    at_least_one(table, resources)
}

fn other_columns<'a>(
    table: &'a Table,
    fields: &'a [&str],
) -> impl Iterator<Item = (usize, &'a str)> {
    table.named_columns().filter(|(_, heading)| !fields.iter().any(|it| same_heading(heading, it)))
}

fn is_resource_name(heading: &str) -> bool {
    let prefixed = ["hugepages-", "attachable-volumes-"].iter().any(|it| heading.starts_with(it));
    (prefixed || heading.contains('/')) && !heading.contains(' ')
}

/// A note that the column is skipped, unless it looks meant for one that the table lacks.
fn ignore(table: &Table, column: usize, known: &[&str]) -> Result<String, Error> {
    let lacking = || known.iter().filter(|name| table.column(name).is_none());
    let heading = &table.headings[column];
    // `memory (GiB)` and `cpu_cores` are not to be skipped either.
    let mut words = heading.split([' ', '_', '(', '[']).take(1).chain([heading.as_str()]);
    if let Some(meant) = words.find_map(|word| nearest(word, lacking())) {
        let cause = format!("unknown heading; did you mean `{meant}`?");
        return Err(table.heading_error(column, cause));
    }
    let cause = "skipped, as it is neither a field nor a resource such as `example.com/fpga`";
    Ok(table.heading_error(column, cause).to_string())
}

fn at_least_one(table: &Table, resources: ResourceColumns) -> Result<ResourceColumns, Error> {
    if resources.is_empty() {
        return Err(table.error("there is no column for a resource, such as `cpu` or `memory`"));
    }
    Ok(resources)
}
