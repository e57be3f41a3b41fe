//! Alibaba's openb trace of a GPU cluster, as published with "Beware of Fragmentation".

use std::collections::BTreeSet;

use super::{
    cell::Cell,
    table::{Row, Table},
};
use crate::{
    engine::{
        CPU, Interner, MEMORY, Node, Placement, Pod, PodState, Progress, Requirement, Selector,
        Test, Time, millionths,
    },
    trace::{
        Error, TracePod,
        limits::{MAX_PODS, at_most},
        model::GPU,
        pool::Pool,
    },
};

pub const COMMON_FIELDS: [&str; 2] = ["cpu_milli", "memory_mib"];

/// The names that the trace's own Node manifests use.
const MODEL_LABEL: &str = "alibabacloud.com/gpu-card-model";
const GPU_COUNT: &str = "alibabacloud.com/gpu-count";

pub fn describes(table: &Table) -> bool {
    COMMON_FIELDS.iter().all(|name| table.column(name).is_some())
}

pub fn pool(table: &Table) -> Result<Pool, Error> {
    let (name, model) = (table.required_column("sn")?, table.column("model"));
    let shape = shape_columns(table, "gpu")?;
    let mut pool = Pool::default();
    table.each_row(|row| {
        let model = row.cell(model).optional(Cell::name)?;
        let node = Node {
            name: row.cell(name).name()?,
            labels: model.map(|model| (MODEL_LABEL.into(), model)).into_iter().collect(),
            taints: Vec::new(),
            allocatable: amounts(row, shape, GPU)?.into_iter().collect(),
            devices: None,
        };
        pool.add(node).map_err(|cause| row.error(name, cause))
    })?;
    Ok(pool)
}

pub fn jobs(table: &Table, pool: &Pool, notes: &mut Vec<String>) -> Result<Vec<TracePod>, Error> {
    let (name, shape) = (table.required_column("name")?, shape_columns(table, "num_gpu")?);
    let optional =
        ["gpu_milli", "gpu_spec", "qos", "creation_time", "scheduled_time", "deletion_time"]
            .map(|name| table.column(name));
    let gpu = if pool.offers(GPU_COUNT) { GPU_COUNT } else { GPU };
    let (mut shapes, mut placements) = (Interner::default(), Interner::default());
    let mut jobs = Vec::new();

    table.each_row(|row| {
        let [fraction, models, qos, created, scheduled, deleted] = optional.map(|it| row.cell(it));
        let amounts = amounts(row, shape, gpu)?;
        let lacks = |&(_, (name, amount)): &(usize, (&str, u64))| amount > 0 && !pool.offers(name);
        if let Some((column, (name, _))) = shape.into_iter().zip(amounts).find(lacks) {
            return Err(row.error(column, pool.no_such_resource(name)));
        }
        let mut requests = pool.request(amounts.into_iter());
        if let (thousandths @ 1..1000, 1) = (fraction.amount(gpu)?, requests.get(gpu)) {
            requests = requests.sharing(gpu, millionths(thousandths as f64 / 1000.0));
        }
        let pod = Pod {
            name: row.cell(name).title()?,
            namespace: "default".into(),
            requests: shapes.share(requests),
            placement: placements.share(on_models(models.text)),
            priority_class: qos.optional(Cell::name)?,
            state: PodState::Waiting(Progress::default()),
            ..Pod::default()
        };
        let created = created.optional(Cell::duration)?.unwrap_or_default();
        let started = scheduled.optional(Cell::duration)?.unwrap_or(created);
        let duration = deleted.optional(Cell::duration)?.map(|end| end.saturating_sub(started));
        jobs.push(TracePod { duration, ..TracePod::new(pod, Time(0) + created) });
        at_most(MAX_PODS, "pods", jobs.len()).map_err(|cause| row.error(name, cause))
    })?;

    notes.push(
        "openb records no values or priorities: pods are priced by their requests, with `qos` as their priority class.".into(),
    );
    if table.column("creation_time").is_none() {
        notes.push(
            "This list has no times, so the pods all arrive at once and run for ever.".into(),
        );
    }
    Ok(jobs)
}

fn shape_columns(table: &Table, gpus: &str) -> Result<[usize; 3], Error> {
    let [cpu, memory] = COMMON_FIELDS.map(|name| table.required_column(name));
    Ok([cpu?, memory?, table.required_column(gpus)?])
}

fn amounts<'a>(row: &Row, columns: [usize; 3], gpu: &'a str) -> Result<[(&'a str, u64); 3], Error> {
    let [millicores, mebibytes, gpus] =
        columns.map(|it| row.cell(it).number().map(|it| it.ceil() as u64));
    Ok([(CPU, millicores?), (MEMORY, mebibytes?.saturating_mul(1 << 20)), (gpu, gpus?)])
}

/// From a list such as `V100M16|V100M32`, where none means any.
fn on_models(list: &str) -> Placement {
    let models: BTreeSet<String> =
        list.split('|').map(str::trim).filter(|it| !it.is_empty()).map(Into::into).collect();
    let requirement = (!models.is_empty())
        .then(|| Requirement { key: MODEL_LABEL.into(), test: Test::In(models) });
    Placement { selector: Selector(requirement.into_iter().collect()), ..Placement::default() }
}
