//! The pods that stand for a log's jobs.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use super::{
    entry::{Amounts, BatchLog, Entry, GPUS, SHARDS},
    host::{SHARDS_LABEL, label_value, named, partition_label, resource_names, size_of},
};
use crate::{
    engine::{
        GangRefs, MAX_GANG_SIZE, Node, Placement, Pod, PodState, Progress, Requirement, Resources,
        Selector, Test, Time, Timing, WHOLE,
    },
    human::{printable, tallies},
    trace::{
        GPU, MODEL_LABEL, TracePod,
        limits::{MAX_PODS, at_most},
        model::{ON_MODELS, UNENDING},
        pool::Pool,
    },
};

const UNKNOWN_MODEL: &str =
    "Pods that may use any GPU, as no node has their model in the label nvidia.com/gpu.product";
const TOO_LARGE: &str = "Jobs skipped as they never ran, and ask for what the nodes do not have";
const NO_GPUS: &str = "The nodes have GPUs, but no job in the log does. Slurm records them only if gres/gpu is in its AccountingStorageTRES.";

impl BatchLog {
    /// Fails with the cause.
    pub fn jobs(&self, pool: &Pool, notes: &mut Vec<String>) -> Result<Vec<TracePod>, String> {
        let mut maker = PodMaker::new(self, pool);
        self.check_resources(maker.names, pool, notes)?;
        let origin = self.entries.iter().map(|it| it.arrival).min().unwrap_or_default();
        pool.origin.set(origin);
        let mut jobs = Vec::new();
        for (nth, components) in self.entries.chunk_by(Entry::starts_with).enumerate() {
            let (first, leader) = (jobs.len(), &components[0]);
            for entry in components {
                jobs.extend(maker.pods(entry).into_iter().map(|pod| TracePod {
                    pod: Pod { namespace: leader.owner.clone(), ..pod },
                    team: leader.team.clone(),
                    arrival: Time(0) + leader.arrival.since(origin),
                    duration: entry.duration,
                    patience: entry.patience,
                    recorded_wait: entry.wait,
                }));
            }
            let size = at_most(MAX_GANG_SIZE, "nodes", jobs.len() - first);
            if !leader.has_run()
                && (size.is_err() || (leader.has_gpus() && !pool.offers(maker.names[GPUS])))
            {
                jobs.truncate(first);
                *maker.assumed.entry(TOO_LARGE).or_default() += 1;
                continue;
            }
            size.map_err(|cause| format!("job {:.60}: {cause}", leader.name))?;
            at_most(MAX_PODS, "pods", jobs.len()).map_err(|cause| cause.to_string())?;
            if let members @ [_, _, ..] = &mut jobs[first..] {
                // A job that was queued again has one name for several runs.
                let name =
                    format!("{}~{nth}", leader.name.replace(char::REPLACEMENT_CHARACTER, "?"));
                let gang_refs = Arc::new(GangRefs::stating(&leader.owner, name, members.len()));
                for job in members {
                    job.pod.gang_refs = Some(gang_refs.clone());
                }
            }
        }
        let unending = jobs.iter().filter(|job| job.duration.is_none()).count();
        notes.extend(tallies(maker.assumed.into_iter().chain([(UNENDING, unending)])));
        Ok(jobs)
    }

    /// A file of nodes may leave out CPU or memory, but GPUs that it lacks are a slip.
    fn check_resources(
        &self,
        names: [&str; 3],
        pool: &Pool,
        notes: &mut Vec<String>,
    ) -> Result<(), String> {
        let asks =
            |entry: &Entry, nth: usize| entry.total[nth] > 0 || (nth == GPUS && entry.has_gpus());
        let is_asked = |&nth: &usize| self.entries.iter().any(|it| it.has_run() && asks(it, nth));
        let (offered, lacking): (Vec<&str>, Vec<&str>) =
            (0..names.len()).filter(is_asked).map(|nth| names[nth]).partition(|it| pool.offers(it));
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
        notes.extend((pool.offers(names[GPUS]) && !is_asked(&GPUS)).then(|| NO_GPUS.into()));
        Ok(())
    }
}

struct PodMaker<'a> {
    pool: &'a Pool,
    /// What the pool calls cores, memory and GPUs.
    names: [&'a str; 3],
    /// The size that most nodes have.
    usual: Amounts,
    /// For each of the log's nodes, the pool's of that name.
    hosts: Vec<Option<&'a Node>>,
    models: BTreeSet<&'a str>,
    /// For a pod whose node does not say.
    shards_per_gpu: u64,
    requests: HashMap<(Amounts, u64), Arc<Resources>>,
    placements: HashMap<(&'a str, BTreeSet<&'a str>), Arc<Placement>>,
    assumed: BTreeMap<&'static str, usize>,
}

impl<'a> PodMaker<'a> {
    fn new(log: &'a BatchLog, pool: &'a Pool) -> Self {
        let names = resource_names(pool);
        let mut counts: BTreeMap<Amounts, usize> = BTreeMap::new();
        pool.nodes.iter().for_each(|node| *counts.entry(size_of(node, names)).or_default() += 1);
        let largest_request = || log.entries.iter().map(|it| it.largest_part()[SHARDS]).max();
        Self {
            pool,
            names,
            usual: counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or_default().0,
            hosts: log.hosts.iter().map(|name| pool.node(name)).collect(),
            models: pool.nodes.iter().filter_map(model_of).collect(),
            shards_per_gpu: pool
                .nodes
                .iter()
                .filter_map(shards_per_gpu)
                .max()
                .or_else(largest_request)
                .unwrap_or(1),
            requests: HashMap::new(),
            placements: HashMap::new(),
            assumed: log.assumed.clone(),
        }
    }

    /// One for each of its nodes, with no namespace.
    fn pods(&mut self, entry: &'a Entry) -> Vec<Pod> {
        let mut parts = entry.parts(self.usual);
        let nodes: Vec<Option<&Node>> = entry.hosts.iter().map(|&host| self.hosts[host]).collect();
        let sizes = nodes.iter().map(|&node| Some(size_of(node?, self.names)));
        if let Some(sizes) = sizes.collect::<Option<Vec<_>>>().filter(|it| it.len() > 1) {
            fit(&mut parts, &sizes);
        }
        let is_alone = parts.len() == 1;
        let pod = |(member, part): (usize, Amounts)| {
            let node = nodes.get(member).copied().flatten();
            let has_gpus = part[GPUS] > 0 || part[SHARDS] > 0;
            let models = if has_gpus { self.models_for(entry, node) } else { BTreeSet::new() };
            Pod {
                name: if is_alone {
                    entry.name.clone()
                } else {
                    format!("{}-{member}", entry.name)
                },
                requests: self
                    .requests(part, node.and_then(shards_per_gpu).unwrap_or(self.shards_per_gpu)),
                placement: self.placement(&entry.partition, models),
                priority_class: entry.class.clone(),
                timing: Timing { limit: entry.limit, ..Timing::default() },
                state: PodState::Waiting(Progress::default()),
                ..Pod::default()
            }
        };
        parts.into_iter().enumerate().map(pod).collect()
    }

    /// Shards become a share of one GPU, or whole ones if they are that many.
    fn requests(&mut self, mut part: Amounts, shards_per_gpu: u64) -> Arc<Resources> {
        let (pool, names) = (self.pool, self.names);
        let shards = if part[GPUS] == 0 { part[SHARDS] } else { 0 };
        let key = (part, shards_per_gpu);
        let make = || {
            part[GPUS] += shards.div_ceil(shards_per_gpu.max(1));
            let whole = pool.request(named(names, part).filter(|it| pool.offers(it.0)));
            if (1..shards_per_gpu).contains(&shards) && pool.offers(names[GPUS]) {
                let share = (f64::from(WHOLE) * shards as f64 / shards_per_gpu as f64) as u32;
                return whole.sharing(names[GPUS], share.max(1)).into();
            }
            whole.into()
        };
        self.requests.entry(key).or_insert_with(make).clone()
    }

    /// That of the node which it ran on, or else those that the log names. With none, any will do.
    fn models_for(&mut self, entry: &Entry, node: Option<&'a Node>) -> BTreeSet<&'a str> {
        let matching = |wanted: &String| {
            let wanted = label_value(wanted).to_lowercase();
            let is_meant = move |model: &&str| {
                let model = model.to_lowercase();
                model == wanted || model.split(['-', '_']).any(|word| word == wanted)
            };
            self.models.iter().copied().filter(is_meant)
        };
        let models: BTreeSet<&str> = match node.and_then(model_of) {
            Some(model) => [model].into(),
            None => entry.models.iter().flat_map(matching).collect(),
        };
        if models.is_empty() {
            *self.assumed.entry(UNKNOWN_MODEL).or_default() +=
                usize::from(!entry.models.is_empty());
        } else {
            *self.assumed.entry(ON_MODELS).or_default() += usize::from(self.models.len() > 1);
        }
        models
    }

    /// Any partition will do unless the nodes say which they are in.
    fn placement(&mut self, partition: &'a str, models: BTreeSet<&'a str>) -> Arc<Placement> {
        let nodes = &self.pool.nodes;
        let make = |(partition, models): &(&str, BTreeSet<&str>)| {
            let key = partition_label(partition);
            let is_known = nodes.iter().any(|node| node.labels.contains_key(&key));
            let on_models = (!models.is_empty()).then(|| Requirement {
                key: MODEL_LABEL.into(),
                test: Test::In(models.iter().map(|&it| it.into()).collect()),
            });
            let rules = is_known
                .then_some(Requirement { key, test: Test::Exists })
                .into_iter()
                .chain(on_models);
            Placement { selector: Selector(rules.collect()), ..Placement::default() }.into()
        };
        self.placements.entry((partition, models)).or_insert_with_key(make).clone()
    }
}

/// Moves what an even spread would put beyond a node's size to the job's other nodes, if they have room.
fn fit(parts: &mut [Amounts], sizes: &[Amounts]) {
    for nth in 0..SHARDS {
        let beyond = |one: &[Amounts], other: &[Amounts]| {
            one.iter()
                .zip(other)
                .map(|(one, other)| one[nth].saturating_sub(other[nth]))
                .fold(0, u64::saturating_add)
        };
        let mut excess = beyond(parts, sizes);
        if excess <= beyond(sizes, parts) {
            for (part, size) in parts.iter_mut().zip(sizes) {
                let more = size[nth].saturating_sub(part[nth]).min(excess);
                (part[nth], excess) = (part[nth].min(size[nth]) + more, excess - more);
            }
        }
    }
}

fn model_of(node: &Node) -> Option<&str> {
    node.labels.get(MODEL_LABEL).map(String::as_str).filter(|model| !model.is_empty())
}

fn shards_per_gpu(node: &Node) -> Option<u64> {
    node.labels.get(SHARDS_LABEL)?.parse().ok()
}
