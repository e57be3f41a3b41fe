//! A trace as the two tables that [`read`](crate::trace::read) takes.

use std::{
    collections::BTreeSet,
    fs, io,
    path::{Path, PathBuf},
    time::Duration,
};

use super::{
    columns::{GANG_FIELDS, LATER_FIELDS, NODE_FIELDS, POD_FIELDS},
    notation,
};
use crate::{
    engine::{Node, PODS, PodState, Resources, StatedValue, quantity},
    trace::{Error, Trace, TracePod, spreadsheet_safe, write_atomically},
};

impl Trace {
    /// Where [`Self::save`] puts the nodes and the pods.
    pub fn files_in(folder: &Path) -> [PathBuf; 2] {
        ["nodes.csv", "pods.csv"].map(|name| folder.join(name))
    }

    /// Writes both files, making the folder if need be.
    pub fn save(&self, folder: &Path) -> Result<(), Error> {
        let offered = self.nodes.iter().map(|node| &node.allocatable);
        let requested = self.jobs.iter().map(|job| &*job.pod.requests);
        let mut resources: BTreeSet<&str> =
            offered.chain(requested).flat_map(|it| it.iter().map(|(name, _)| name)).collect();

        let nodes = self.nodes.iter().map(|node| (node_fields(node), &node.allocatable));
        let nodes = table(&NODE_FIELDS, 1, &resources, &nodes);
        // Every pod takes one slot, which goes without saying.
        resources.remove(PODS);
        let pods = self.jobs.iter().map(|job| (pod_fields(job), &*job.pod.requests));
        let pods =
            table(&[&POD_FIELDS[..], &GANG_FIELDS, &LATER_FIELDS].concat(), 6, &resources, &pods);

        for (path, bytes) in Self::files_in(folder).into_iter().zip([nodes, pods]) {
            (fs::create_dir_all(folder).and_then(|()| write_atomically(&path, &bytes?)))
                .map_err(|cause| Error::new(&path, format_args!("cannot be written: {cause}")))?;
        }
        Ok(())
    }
}

fn node_fields(node: &Node) -> [String; NODE_FIELDS.len()] {
    [text(&node.name), text(&notation::labels(&node.labels)), text(&notation::taints(&node.taints))]
}

fn pod_fields(
    job: &TracePod,
) -> [String; POD_FIELDS.len() + GANG_FIELDS.len() + LATER_FIELDS.len()] {
    let pod = &job.pod;
    let seconds = |it: Duration| (it.as_millis() as f64 / 1000.0).to_string();
    let (value, claimed) = match pod.stated_value {
        Some(StatedValue::Final(value)) => (value.to_string(), String::new()),
        Some(StatedValue::Claimed(value)) => (String::new(), value.to_string()),
        None => Default::default(),
    };
    [
        text(&pod.name),
        job.arrival.seconds().to_string(),
        job.duration.map(seconds).unwrap_or_default(),
        job.patience.map(seconds).unwrap_or_default(),
        value,
        pod.priority.to_string(),
        if pod.namespace == "default" { String::new() } else { text(&pod.namespace) },
        text(pod.priority_class.as_deref().unwrap_or_default()),
        claimed,
        if let PodState::Bound { node, .. } = &pod.state { text(node) } else { String::new() },
        text(&notation::labels(pod.labels.iter())),
        text(&notation::selector(&pod.placement.selector)),
        text(&pod.placement.any_of.as_deref().map(notation::affinity).unwrap_or_default()),
        text(&notation::tolerations(&pod.placement.tolerations)),
        job.gang().map(|(gang, _)| text(&gang.name)).unwrap_or_default(),
        job.gang().map(|(_, size)| size.to_string()).unwrap_or_default(),
        text(job.gang_topology().unwrap_or_default()),
        pod.timing.limit.map(seconds).unwrap_or_default(),
        pod.requests.devices().first().map(|it| it.nominal.share().to_string()).unwrap_or_default(),
        job.recorded_wait.map(seconds).unwrap_or_default(),
        text(job.team.as_deref().unwrap_or_default()),
        if pod.never_borrows { "false".into() } else { String::new() },
        pod.checkpoints.map(|it| seconds(it.interval)).unwrap_or_default(),
        pod.checkpoints.map(|it| seconds(it.restart)).unwrap_or_default(),
    ]
}

fn text(text: &str) -> String {
    spreadsheet_safe(text).into()
}

/// The first `always` fields, the resources, and then those other fields that any row uses.
fn table<'a, const N: usize>(
    fields: &[&str],
    always: usize,
    resources: &BTreeSet<&str>,
    rows: &(impl Iterator<Item = ([String; N], &'a Resources)> + Clone),
) -> io::Result<Vec<u8>> {
    let used: BTreeSet<usize> = rows
        .clone()
        .flat_map(|(cells, _)| (always..N).filter(move |&it| !cells[it].is_empty()))
        .collect();
    // A name that starts with `#` is quoted, so that its row is no comment.
    let mut table = csv::WriterBuilder::new().comment(Some(b'#')).from_writer(Vec::new());
    let mut write = |cells: [String; N], amounts: Vec<String>| {
        table.write_record(
            cells[..always].iter().chain(&amounts).chain(used.iter().map(|&it| &cells[it])),
        )
    };
    write(
        std::array::from_fn(|nth| fields[nth].into()),
        resources.iter().map(|name| text(name)).collect(),
    )?;
    for (cells, amounts) in rows.clone() {
        write(cells, resources.iter().map(|name| quantity(name, amounts.get(name))).collect())?;
    }
    table.into_inner().map_err(csv::IntoInnerError::into_error)
}
