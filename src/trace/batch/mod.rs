//! The log of a batch system such as Slurm, whose jobs become pods: one for each of a job's nodes.

mod entry;
pub mod host_list;
mod nodes;
pub mod swf;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

pub use entry::{Amounts, BatchLog, Entry};
use nodes::partition_label;

use super::{
    GPU, Job,
    limits::{MAX_PODS, at_most},
    model::UNENDING,
    pool::Pool,
};
use crate::{
    engine::{
        CPU, MAX_GANG_SIZE, MEMORY, Marks, Node, Placement, Pod, PodState, Progress, Requirement,
        Resources, Selector, Test, Time, Timing,
    },
    human::{printable, tallies},
};

/// How many of the engine's units make one of a log's: a core, a MiB and a GPU.
const UNITS: Amounts = [1000, 1 << 20, 1];

impl BatchLog {
    /// The nodes, as far as the log shows them. Fails with the cause.
    pub fn pool(&self, notes: &mut Vec<String>) -> Result<Pool, String> {
        let mut pool = Pool::default();
        for (node, capacity) in nodes::infer(self, notes)? {
            let allocatable = named([CPU, MEMORY, GPU], capacity).collect();
            pool.add(Node { allocatable, ..node }).map_err(|cause| cause.to_string())?;
        }
        Ok(pool)
    }

    /// Fails with the cause.
    pub fn jobs(&self, pool: &Pool, notes: &mut Vec<String>) -> Result<Vec<Job>, String> {
        let gpu = pool.resources().into_iter().find(|it| it.ends_with("/gpu") && !pool.offers(GPU));
        let names = [CPU, MEMORY, gpu.unwrap_or(GPU)];
        self.check_resources(names, pool, notes)?;
        let usual = usual_node(names, pool);
        let origin = self.entries.iter().map(|it| it.arrival).min().unwrap_or_default();

        let mut shapes: HashMap<Amounts, Arc<Resources>> = HashMap::new();
        let mut placements: HashMap<&str, Arc<Placement>> = HashMap::new();
        let mut jobs = Vec::new();
        for (nth, components) in self.entries.chunk_by(Entry::starts_with).enumerate() {
            let first = jobs.len();
            for entry in components {
                let parts = entry.parts(usual);
                at_most(MAX_GANG_SIZE, "nodes", jobs.len() - first + parts.len())
                    .map_err(|cause| format!("job {:.60}: {cause}", entry.name))?;
                let placement = placements
                    .entry(&entry.partition)
                    .or_insert_with(|| within(&entry.partition, pool).into());
                for (member, part) in parts.iter().enumerate() {
                    let requests =
                        || pool.request(named(names, *part).filter(|it| pool.offers(it.0)));
                    let pod = Pod {
                        name: if parts.len() > 1 {
                            format!("{}-{member}", entry.name)
                        } else {
                            entry.name.clone()
                        },
                        namespace: components[0].owner.clone(),
                        requests: shapes.entry(*part).or_insert_with(|| requests().into()).clone(),
                        placement: placement.clone(),
                        priority_class: entry.class.clone(),
                        timing: Timing { limit: entry.limit, controller: None },
                        state: PodState::Waiting(Progress::default()),
                        ..Pod::default()
                    };
                    let arrival = Time(components[0].arrival.0 - origin.0);
                    jobs.push(Job {
                        duration: entry.duration,
                        recorded_wait: entry.wait,
                        ..Job::new(pod, arrival)
                    });
                }
            }
            at_most(MAX_PODS, "pods", jobs.len()).map_err(|cause| cause.to_string())?;
            if let members @ [_, _, ..] = &mut jobs[first..] {
                // A job that was queued again has one name for several runs.
                let name = format!("{}~{nth}", components[0].name);
                let marks = Arc::new(Marks::stating(&components[0].owner, name, members.len()));
                for job in members {
                    job.pod.marks = Some(marks.clone());
                }
            }
        }
        let unending = jobs.iter().filter(|job| job.duration.is_none()).count();
        notes.extend(tallies(self.assumed.clone().into_iter().chain([(UNENDING, unending)])));
        Ok(jobs)
    }

    /// A file of nodes may leave out CPU or memory, but GPUs that it lacks are a slip.
    fn check_resources(
        &self,
        names: [&str; 3],
        pool: &Pool,
        notes: &mut Vec<String>,
    ) -> Result<(), String> {
        let asked = (0..names.len()).filter(|&nth| self.entries.iter().any(|it| it.total[nth] > 0));
        let (offered, lacking): (Vec<&str>, Vec<&str>) =
            asked.map(|nth| names[nth]).partition(|it| pool.offers(it));
        if let Some(name) = lacking.iter().find(|name| offered.is_empty() || **name == GPU) {
            return Err(pool.no_such_resource(name));
        }
        let note = |name: &&str| {
            format!(
                "The nodes list no {}, so the jobs' requests for it are left out.",
                printable(name)
            )
        };
        notes.extend(lacking.iter().map(note));
        Ok(())
    }
}

fn named(names: [&str; 3], amounts: Amounts) -> impl Iterator<Item = (&str, u64)> {
    (0..names.len()).map(move |nth| (names[nth], amounts[nth].saturating_mul(UNITS[nth])))
}

/// The size that most nodes have.
fn usual_node(names: [&str; 3], pool: &Pool) -> Amounts {
    let mut counts: BTreeMap<Amounts, usize> = BTreeMap::new();
    for node in &pool.nodes {
        let size = std::array::from_fn(|nth| node.allocatable.get(names[nth]) / UNITS[nth]);
        *counts.entry(size).or_default() += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(size, _)| size).unwrap_or_default()
}

/// Any node will do unless the nodes say which partitions they are in.
fn within(partition: &str, pool: &Pool) -> Placement {
    let key = partition_label(partition);
    let is_known = pool.nodes.iter().any(|node| node.labels.contains_key(&key));
    let requirement = is_known.then_some(Requirement { key, test: Test::Exists });
    Placement { selector: Selector(requirement.into_iter().collect()), ..Placement::default() }
}
