//! Stowage's own tables of nodes and of pods.

use std::{
    collections::{HashMap, hash_map::Entry},
    ops::Range,
    sync::Arc,
};

use super::{
    cell::{Cell, Clock},
    columns::{
        self, BORROW, CHECKPOINT_FIELDS, DEVICE_SHARE, GANG_FIELDS, NODE_FIELDS, POD_FIELDS,
        RECORDED_WAIT, ResourceColumns, TEAM, TIME_LIMIT,
    },
    notation,
    table::{Row, Table},
};
use crate::{
    engine::{
        Checkpoints, GangRefs, Interner, MAX_GANG_SIZE, Node, Placement, Pod, PodState, Progress,
        Resources, StatedValue, Time, Timing, WHOLE, is_extended, millionths,
    },
    human::whole,
    trace::{
        Error, TracePod,
        limits::{MAX_PODS, at_most},
        model::UNENDING,
        pool::Pool,
        shares::with_share,
    },
};

/// The years 2000 to 2099, in the days by which spreadsheets count.
const SPREADSHEET_DATES: Range<f64> = 36_526.0..73_051.0;

pub fn pool(table: &Table, notes: &mut Vec<String>) -> Result<Pool, Error> {
    let resources = columns::of_nodes(table, notes)?;
    table.required_column("name")?;
    let fields = NODE_FIELDS.map(|name| table.column(name));
    let mut pool = Pool::offering(resources.iter().map(|(_, name)| name.clone()));
    table.each_row(|row| {
        let [name, labels, taints] = fields.map(|column| row.cell(column));
        let node = Node {
            name: name.name()?,
            labels: labels.parsed(notation::parse_labels)?,
            taints: taints.parsed(notation::parse_taints)?,
            allocatable: named(&resources, &amounts(row, &resources)?).collect(),
            devices: None,
        };
        pool.add(node).map_err(|cause| name.error(cause))
    })?;
    Ok(pool)
}

pub fn jobs(table: &Table, pool: &Pool, notes: &mut Vec<String>) -> Result<Vec<TracePod>, Error> {
    let mut reader = PodReader {
        pool,
        resources: columns::of_pods(table, pool, notes)?,
        fields: POD_FIELDS.map(|name| table.column(name)),
        gang_fields: GANG_FIELDS.map(|name| table.column(name)),
        time_limit: table.column(TIME_LIMIT),
        device_share: table.column(DEVICE_SHARE),
        recorded_wait: table.column(RECORDED_WAIT),
        team: table.column(TEAM),
        borrow: table.column(BORROW),
        checkpoint_fields: CHECKPOINT_FIELDS.map(|name| table.column(name)),
        rounded_up: 0,
        shapes: HashMap::new(),
        placements: Interner::default(),
        clock: None,
    };
    let name = table.required_column("name")?;
    let mut jobs = Vec::new();
    table.each_row(|row| {
        jobs.push(reader.job(row)?);
        at_most(MAX_PODS, "pods", jobs.len()).map_err(|cause| row.error(name, cause))
    })?;

    if table.column("arrival").is_none() {
        notes
            .push("There is no `arrival` column, so the pods all arrive at once, in order.".into());
    }
    let unending = jobs.iter().filter(|job| job.is_waiting() && job.duration.is_none()).count();
    if table.column("duration").is_none() {
        notes.push("There is no `duration` column, so the pods run for ever.".into());
    } else if unending > 0 {
        notes.push(format!("{UNENDING}: {} of {}.", whole(unending), whole(jobs.len())));
    }
    if reader.rounded_up > 0 {
        notes.push(format!(
            "Pods that ask for part of a device, and are given whole ones: {}. For a share, ask for 1 and put the part in a column `{DEVICE_SHARE}`.",
            whole(reader.rounded_up)
        ));
    }
    let mut arrivals = jobs.iter().filter(|job| job.is_waiting()).map(|job| job.arrival.seconds());
    if reader.clock == Some(Clock::Elapsed) && arrivals.all(|it| SPREADSHEET_DATES.contains(&it)) {
        notes.push("The arrivals are read as seconds, but look like a spreadsheet's dates. If they are, format the column as `2025-03-01 09:30:00`.".into());
    }
    if reader.clock.is_some_and(|clock| clock != Clock::Elapsed) {
        let origin = jobs.iter().map(|job| job.arrival).min().unwrap_or_default();
        pool.origin.set(origin);
        for job in &mut jobs {
            job.arrival = Time(job.arrival.0 - origin.0);
        }
    }
    Ok(jobs)
}

struct PodReader<'a> {
    pool: &'a Pool,
    resources: ResourceColumns,
    fields: [Option<usize>; POD_FIELDS.len()],
    gang_fields: [Option<usize>; GANG_FIELDS.len()],
    time_limit: Option<usize>,
    device_share: Option<usize>,
    recorded_wait: Option<usize>,
    team: Option<usize>,
    borrow: Option<usize>,
    checkpoint_fields: [Option<usize>; CHECKPOINT_FIELDS.len()],
    /// How many pods asked for a fraction of a device.
    rounded_up: usize,
    shapes: HashMap<(Vec<u64>, u32), Arc<Resources>>,
    placements: Interner<Placement>,
    /// That of the first arrival, which all others must share.
    clock: Option<Clock>,
}

impl PodReader<'_> {
    fn job(&mut self, row: &Row) -> Result<TracePod, Error> {
        let [name, arrival, duration, patience, value, priority, rest @ ..] =
            self.fields.map(|column| row.cell(column));
        let [namespace, priority_class, claimed, node, labels, selector, affinity, tolerations] =
            rest;

        let placement = Placement {
            selector: selector.parsed(notation::parse_selector)?,
            any_of: affinity.optional(|it| it.parsed(notation::parse_affinity))?,
            tolerations: tolerations.parsed(notation::parse_tolerations)?,
            ..Placement::default()
        };
        let claimed = claimed.optional(Cell::number)?.map(StatedValue::Claimed);
        let limit = row.cell(self.time_limit).time_limit(Cell::duration)?;
        let (name, namespace) =
            (name.title()?, namespace.optional(Cell::name)?.unwrap_or_else(|| "default".into()));
        let pod = Pod {
            name,
            gang_refs: self.gang_refs(row, &namespace)?.map(Arc::new),
            namespace,
            labels: labels.parsed(notation::parse_labels)?.into_iter().collect(),
            requests: self.requests(row)?,
            placement: self.placements.share(placement),
            priority: priority.optional(Cell::integer)?.unwrap_or(0),
            priority_class: priority_class.optional(Cell::name)?,
            stated_value: value.optional(Cell::number)?.map(StatedValue::Final).or(claimed),
            never_borrows: row.cell(self.borrow).optional(yes_or_no)? == Some(false),
            checkpoints: self.checkpoints(row)?,
            timing: Timing { limit, ..Timing::default() },
            state: self.state(node)?,
            ..Pod::default()
        };
        Ok(TracePod {
            pod,
            team: row.cell(self.team).optional(Cell::name)?,
            arrival: self.arrival(arrival)?,
            duration: duration.optional(Cell::duration)?,
            patience: patience.optional(Cell::duration)?,
            recorded_wait: row.cell(self.recorded_wait).optional(Cell::duration)?,
        })
    }

    fn gang_refs(&self, row: &Row, namespace: &str) -> Result<Option<GangRefs>, Error> {
        let [gang, size, topology] = self.gang_fields.map(|column| row.cell(column));
        let Some(name) = gang.optional(Cell::name)? else {
            let stray = [size, topology].into_iter().find(|cell| !cell.text.is_empty());
            return stray.map_or(Ok(None), |cell| Err(cell.error("the pod has no `gang`")));
        };
        let stated = size
            .optional(Cell::integer)?
            .ok_or_else(|| gang.error("its `gang_size` is missing"))?;
        let usable = usize::try_from(stated).ok().filter(|size| (1..=MAX_GANG_SIZE).contains(size));
        let usable = usable
            .ok_or_else(|| size.error(format_args!("{stated} is not from 1 to {MAX_GANG_SIZE}")))?;
        Ok(Some(GangRefs {
            topology: topology.optional(Cell::name)?,
            ..GangRefs::stating(namespace, name, usable)
        }))
    }

    fn checkpoints(&self, row: &Row) -> Result<Option<Checkpoints>, Error> {
        let [interval, restart] =
            self.checkpoint_fields.map(|column| row.cell(column).optional(Cell::duration));
        let restart = restart?.unwrap_or(Checkpoints::USUAL_RESTART);
        Ok(interval?.map(|interval| Checkpoints { interval, restart }))
    }

    fn requests(&mut self, row: &Row) -> Result<Arc<Resources>, Error> {
        let (amounts, cell) = (amounts(row, &self.resources)?, row.cell(self.device_share));
        let mut devices = self.resources.iter().filter(|(_, name)| is_extended(name));
        self.rounded_up += usize::from(devices.any(|(column, _)| row.cell(*column).is_fraction()));
        let has_devices =
            || named(&self.resources, &amounts).any(|it| it.1 > 0 && is_extended(it.0));
        let share = match cell.optional(Cell::number)? {
            Some(share) if share > 0.0 && share <= 1.0 => millionths(share),
            Some(share) if share > 1.0 || has_devices() => {
                return Err(cell.error(format_args!(
                    "{share} is not a share above 0 and up to 1, such as 0.25"
                )));
            }
            _ => WHOLE,
        };
        let requests = match self.shapes.entry((amounts, share)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let whole = self.pool.request(named(&self.resources, &new.key().0));
                new.insert(with_share(&whole, share).map_err(|cause| cell.error(cause))?.into())
            }
        };
        Ok(requests.clone())
    }

    fn state(&self, cell: Cell) -> Result<PodState, Error> {
        match cell.optional(Cell::name)? {
            None => Ok(PodState::Waiting(Progress::default())),
            Some(node) if self.pool.has_node(&node) => Ok(PodState::Bound { node, ours: false }),
            Some(node) => Err(cell.error(self.pool.no_such_node(&node))),
        }
    }

    fn arrival(&mut self, cell: Cell) -> Result<Time, Error> {
        let (time, clock) = cell.optional(Cell::moment)?.unwrap_or((Time(0), Clock::Elapsed));
        match *self.clock.get_or_insert(clock) {
            first if first == clock => Ok(time),
            first => Err(cell.error(format_args!("this is not {first}, as the first arrival is"))),
        }
    }
}

fn yes_or_no(cell: Cell) -> Result<bool, Error> {
    match cell.text.to_lowercase().as_str() {
        "true" | "yes" | "1" => Ok(true),
        "false" | "no" | "0" => Ok(false),
        other => Err(cell.error(format_args!("`{other:.60}` is neither true nor false"))),
    }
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
