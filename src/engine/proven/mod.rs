//! The proven algorithms, adapted to a cluster. They assume n arrivals and empty bins, so they run
//! in epochs, each of which takes the nodes' free capacity as its bins.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use crate::{
    engine::{
        cluster::{Cluster, Column, NodeId, NodeSet},
        evaluation::Evaluation,
        model::{PODS, PodClass, PodId, Round, Time},
        scope::Scope,
    },
    packing::{self, Algorithm, Bins, Item, Packer, Phase, Sampling},
};

const DEFAULT_ARRIVALS: usize = 100;

#[derive(Debug)]
pub struct Epochs {
    algorithm: Algorithm,
    sampling: Option<Sampling>,
    seed: u64,
    /// Pods that have yet to get their round.
    arrivals: VecDeque<(PodId, Arc<PodClass>)>,
    started: u64,
    current: Option<Epoch>,
    /// Each node's position in First Fit's order, from the latest epoch.
    numbers: Vec<usize>,
    /// The summary of the latest epoch, once it is over.
    finished: Option<EpochSummary>,
}

#[derive(Debug)]
struct Epoch {
    start: Time,
    /// The nodes, sorted by name so that a seed means the same whatever order they were seen in.
    nodes: Vec<NodeId>,
    /// The capacity that the epoch counts on and has not packed yet, by resource and node.
    unspent: BTreeMap<String, Vec<u64>>,
    /// The pod class of each round so far.
    seen: Vec<Arc<PodClass>>,
    /// The dimensions and bins, fixed when sampling ends, as until then a pod may add a dimension.
    shape: Option<(Vec<String>, Bins)>,
    packer: Option<Box<Packer>>,
    solving: bool,
    waiting: Vec<PodId>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct EpochSummary {
    pub round: Round,
    /// The current phase, or `None` between epochs.
    pub phase: Option<Phase>,
    pub sampling: Sampling,
    pub ratio: Option<f64>,
    /// Why the competitive ratio does not apply to this epoch.
    pub broken_premise: Option<&'static str>,
}

/// The outcome of a step that needs no solver.
#[derive(Debug)]
pub enum Step {
    Sampled {
        pod: PodId,
        round: Round,
        since: Time,
        value: f64,
    },
    /// The epoch has ended. Those of these pods that are still pending may now take any capacity.
    Ended(Vec<PodId>),
}

/// One round, to be played off the request path.
#[derive(Debug)]
pub struct RoundJob {
    pod: PodId,
    round: Round,
    packer: Box<Packer>,
    /// The items to offer: the sample, if the packer has yet to see it, and then the current pod.
    items: Vec<Item>,
}

#[derive(Debug)]
pub struct Played {
    pod: PodId,
    round: Round,
    packer: Box<Packer>,
    pub verdict: Result<packing::Verdict, packing::Error>,
}

/// A played round in the cluster's terms.
#[derive(Debug)]
pub struct RoundOutcome {
    pub pod: PodId,
    pub round: Round,
    pub since: Time,
    pub value: f64,
    /// The chosen node, or `Ok(None)` if the algorithm refused the pod.
    pub node: Result<Option<NodeId>, packing::Error>,
}

impl RoundJob {
    pub fn run(self, time_limit: Option<Duration>) -> Played {
        let Self { pod, round, mut packer, items } = self;
        packer.set_time_limit(time_limit);
        let verdict =
            items.iter().try_fold(packing::Verdict::Sampled, |_, item| packer.offer(item));
        Played { pod, round, packer, verdict }
    }
}

impl Epochs {
    pub fn new(algorithm: Algorithm, sampling: Option<Sampling>, seed: u64) -> Self {
        Self {
            algorithm,
            sampling,
            seed,
            arrivals: VecDeque::new(),
            started: 0,
            current: None,
            numbers: Vec::new(),
            finished: None,
        }
    }

    pub fn arrive(&mut self, pod: PodId, class: Arc<PodClass>) {
        self.arrivals.push_back((pod, class));
    }

    /// The pod classes whose eligible nodes the scope must keep.
    pub fn classes(&self) -> impl Iterator<Item = &Arc<PodClass>> {
        let seen = self.current.iter().flat_map(|epoch| &epoch.seen);
        seen.chain(self.arrivals.iter().map(|(_, class)| class))
    }

    pub fn deadline(&self, scope: &Scope) -> Option<Time> {
        self.current.as_ref().map(|epoch| epoch.start + scope.policy.max_hold)
    }

    /// Does the next thing that needs no solver, if there is one.
    pub fn step(&mut self, scope: &Scope, cluster: &Cluster, now: Time) -> Option<Step> {
        let n = length(scope);
        if let Some(epoch) = &self.current
            && ((epoch.seen.len() == n && !epoch.solving) || self.deadline(scope) <= Some(now))
        {
            let summary = self.summary(scope);
            self.finished = Some(EpochSummary {
                phase: None,
                broken_premise: summary.broken_premise.or((epoch.seen.len() < n)
                    .then_some("the last epoch ended before expectedArrivals pods had come")),
                ..summary
            });
            return self.current.take().map(|epoch| Step::Ended(epoch.waiting));
        }
        self.arrivals.front()?;
        if self.current.is_none() {
            self.begin(scope, cluster, now);
        }
        let sampling = self.sampling_for(scope);
        let epoch = self.current.as_mut()?;
        let round = Round { epoch: self.started, round: epoch.seen.len() + 1, of: n };
        if epoch.solving
            || (sampling.phase(round.round, n) != Phase::Sampling && !epoch.nodes.is_empty())
        {
            return None;
        }
        let (pod, class) = self.arrivals.pop_front()?;
        let value = class.value.0;
        epoch.seen.push(class);
        epoch.waiting.push(pod);
        Some(Step::Sampled { pod, round, since: epoch.start, value })
    }

    /// The next round that needs the solver. Call [`Self::step`] to exhaustion first.
    pub fn job(&mut self, scope: &Scope) -> Option<RoundJob> {
        let (n, sampling) = (length(scope), self.sampling_for(scope));
        let epoch = self.current.as_mut().filter(|epoch| !epoch.solving && epoch.seen.len() < n)?;
        self.arrivals.front()?;
        let packer = if let Some(packer) = epoch.packer.take() {
            packer
        } else {
            let bins = epoch.bins(&scope.dimensions)?;
            epoch.shape = Some((scope.dimensions.clone(), bins.clone()));
            let seed = self.seed.wrapping_add(self.started);
            Box::new(Packer::with_sampling(self.algorithm, bins, n, sampling, seed).ok()?)
        };
        let (pod, class) = self.arrivals.pop_front()?;
        epoch.seen.push(class);
        epoch.waiting.push(pod);
        epoch.solving = true;
        Some(RoundJob {
            pod,
            round: Round { epoch: self.started, round: epoch.seen.len(), of: n },
            items: epoch.seen[packer.round()..]
                .iter()
                .map(|class| epoch.item(class, scope))
                .collect(),
            packer,
        })
    }

    /// Applies a played round and returns its outcome, or `None` if the round's epoch is over.
    pub fn finish(&mut self, played: Played) -> Option<RoundOutcome> {
        let epoch = self.current.as_mut().filter(|_| played.round.epoch == self.started)?;
        epoch.solving = false;
        epoch.packer = Some(played.packer);
        let node = played.verdict.map(|verdict| match verdict {
            packing::Verdict::Packed { bin, .. } => Some(epoch.nodes[bin]),
            _ => None,
        });
        if let (Ok(Some(node)), Some(class)) = (&node, epoch.seen.last()) {
            for (name, unspent) in &mut epoch.unspent {
                unspent[*node] = unspent[*node].saturating_sub(class.requests.get(name));
            }
        }
        let value = epoch.seen.last()?.value.0;
        Some(RoundOutcome { pod: played.pod, round: played.round, since: epoch.start, value, node })
    }

    /// Evaluates by First Fit a pod that an earlier epoch left pending. Until it is `overdue` it
    /// gets only capacity that the running epoch does not count on.
    pub fn judge(
        &self,
        class: &PodClass,
        mut fitting: Vec<NodeId>,
        overdue: bool,
        cluster: &Cluster,
    ) -> Evaluation {
        if let Some(epoch) = self.current.as_ref().filter(|_| !overdue) {
            fitting.retain(|&node| {
                class.requests.iter().all(|(name, amount)| {
                    let unspent = epoch.unspent.get(name).and_then(|by_node| by_node.get(node));
                    let free = cluster.column(name).map_or(0, |column| column.free(node));
                    name == PODS
                        || unspent.is_none_or(|&it| it == 0 || amount <= free.saturating_sub(it))
                })
            });
        }
        fitting.sort_by_key(|&node| {
            (self.numbers.get(node).copied().unwrap_or(usize::MAX), cluster.name(node))
        });
        let scored =
            fitting.iter().enumerate().map(|(nth, &node)| (node, if nth == 0 { 10 } else { 0 }));
        if fitting.is_empty() {
            Evaluation::Withheld
        } else {
            Evaluation::Admit { nodes: scored.collect() }
        }
    }

    pub fn summary(&self, scope: &Scope) -> EpochSummary {
        if let (None, Some(finished)) = (&self.current, &self.finished) {
            return finished.clone();
        }
        let (n, sampling) = (length(scope), self.sampling_for(scope));
        let round = self.current.as_ref().map_or(0, |epoch| epoch.seen.len());
        EpochSummary {
            round: Round { epoch: self.started, round, of: n },
            phase: self.current.as_ref().map(|_| sampling.phase(n.min(round + 1), n)),
            sampling,
            ratio: self.algorithm.ratio(self.dimensions(scope).len(), sampling),
            broken_premise: self
                .current
                .as_ref()
                .and_then(|epoch| self.broken_premise(epoch, scope)),
        }
    }

    fn dimensions<'a>(&'a self, scope: &'a Scope) -> &'a [String] {
        let fixed = self.current.as_ref().and_then(|epoch| epoch.shape.as_ref());
        fixed.map_or(&scope.dimensions, |(dimensions, _)| dimensions)
    }

    fn sampling_for(&self, scope: &Scope) -> Sampling {
        self.sampling
            .unwrap_or_else(|| self.algorithm.default_sampling(self.dimensions(scope).len()))
    }

    fn begin(&mut self, scope: &Scope, cluster: &Cluster, now: Time) {
        let mut nodes: Vec<NodeId> = scope.nodes.ones().collect();
        nodes.sort_by_key(|&node| cluster.name(node));
        let free = |(name, column): (&str, &Column)| {
            (name.to_owned(), (0..cluster.span()).map(|node| column.free(node)).collect())
        };
        let epoch = Epoch {
            start: now,
            nodes,
            unspent: cluster.columns().map(free).collect(),
            seen: Vec::new(),
            shape: None,
            packer: None,
            solving: false,
            waiting: Vec::new(),
        };
        self.numbers = vec![usize::MAX; cluster.span()];
        for (number, bin) in
            epoch.bins(&scope.dimensions).iter().flat_map(Bins::largest_first).enumerate()
        {
            self.numbers[epoch.nodes[bin]] = number;
        }
        self.started += 1;
        self.current = Some(epoch);
    }

    fn broken_premise(&self, epoch: &Epoch, scope: &Scope) -> Option<&'static str> {
        let dimensions = self.dimensions(scope);
        let bins =
            epoch.shape.as_ref().map(|(_, bins)| bins.clone()).or_else(|| epoch.bins(dimensions));
        let Some(bins) = bins else { return Some("the policy has no nodes") };
        let classes: BTreeSet<&Arc<PodClass>> = epoch.seen.iter().collect();
        let usable = |class: &PodClass| -> BTreeSet<&Vec<u64>> {
            let options = scope.options(class);
            epoch
                .nodes
                .iter()
                .zip(bins.capacities())
                .filter(|(node, _)| options[**node])
                .map(|it| it.1)
                .collect()
        };
        let weight = |class: &PodClass| -> Vec<u64> {
            dimensions.iter().map(|name| class.requests.get(name)).collect()
        };
        let all_pairs = |holds: fn(u64, u64) -> bool| {
            classes.iter().all(|class| {
                let weight = weight(class);
                usable(class).iter().all(|bin| weight.iter().zip(*bin).all(|(&w, &c)| holds(w, c)))
            })
        };
        let first = classes.first()?;
        match self.algorithm {
            Algorithm::ZeroOneVgap
                if !all_pairs(|weight, capacity| weight == 0 || weight >= capacity) =>
            {
                Some("some pods ask for part of a node's resource, and not all or none of it")
            }
            Algorithm::Vmkp => {
                let options: &NodeSet = scope.options(first);
                let same_to_all = |class: &&Arc<PodClass>| {
                    let mut factors =
                        options.ones().map(|node| scope.factor(class, node).to_bits());
                    let one = factors.next();
                    scope.options(class).ones().eq(options.ones())
                        && factors.all(|it| Some(it) == one)
                };
                let sizes = usable(first);
                if options.count_ones(..) < 2 {
                    Some("there are fewer than two nodes")
                } else if !classes.iter().all(same_to_all) {
                    Some("some pods are tied to certain nodes, or worth more on them")
                } else if sizes.len() > 1 && !(are_proportional(&sizes) && all_pairs(|w, c| w <= c))
                {
                    Some(
                        "the nodes' free room is neither identical, nor proportional with every pod fitting each",
                    )
                } else {
                    None
                }
            }
            _ => None,
        }
    }
}

impl Epoch {
    fn bins(&self, dimensions: &[String]) -> Option<Bins> {
        let room =
            |node: NodeId, name: &String| self.unspent.get(name).map_or(0, |by_node| by_node[node]);
        let bin = |&node: &NodeId| dimensions.iter().map(|name| room(node, name)).collect();
        Bins::new(self.nodes.iter().map(bin).collect()).ok()
    }

    fn item(&self, class: &PodClass, scope: &Scope) -> Item {
        let dimensions = self.shape.iter().flat_map(|(dimensions, _)| dimensions);
        let weight: Vec<u64> = dimensions.map(|name| class.requests.get(name)).collect();
        let options = scope.options(class);
        if class.factors == 0 && self.nodes.iter().all(|&node| options[node]) {
            return Item::new(weight, class.value.0);
        }
        let mut by_factors: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
        for (bin, &node) in self.nodes.iter().enumerate().filter(|(_, node)| options[**node]) {
            by_factors.entry(class.factors & scope.factor_bits(node)).or_default().push(bin);
        }
        by_factors.into_iter().fold(Item::default(), |item, (factors, bins)| {
            item.or_in_any(bins, weight.clone(), class.value.0 * scope.policy.factor(factors))
        })
    }
}

fn length(scope: &Scope) -> usize {
    scope.policy.expected_arrivals.unwrap_or(DEFAULT_ARRIVALS)
}

/// Whether some choice of units makes each bin the same in all dimensions.
fn are_proportional(bins: &BTreeSet<&Vec<u64>>) -> bool {
    let cross = |a: u64, b: u64| u128::from(a) * u128::from(b);
    bins.iter()
        .zip(bins.iter().skip(1))
        .all(|(a, b)| a.iter().zip(*b).all(|(&x, &y)| cross(x, b[0]) == cross(y, a[0])))
}
