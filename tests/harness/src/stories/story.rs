//! A small cluster and its pods, the same for the same seed.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::devices::EXTENDED_DEVICES_SINCE;
use crate::tools::kubernetes_is_at_least;

pub const ZONES: usize = 2;
const APPS: usize = 3;

#[derive(Debug)]
pub struct Story {
    pub seed: u64,
    pub nodes: Vec<Machine>,
    /// In order of arrival.
    pub pods: Vec<Part>,
    /// The members of each gang.
    pub gangs: Vec<Vec<usize>>,
    /// If not, Stowage neither holds pods nor reserves nodes.
    pub holds: bool,
    /// Whether the pods of the first app have a policy of their own, on the same nodes.
    pub has_two_policies: bool,
    /// Whether the GPUs exist only as devices. Every other pod then claims its own.
    pub gpus_are_devices: bool,
    /// Whether a tenant tries every trick on Stowage that should gain it nothing.
    pub has_greedy_tenant: bool,
    /// Whether Stowage also has a node whose kubelet rejects every pod.
    pub has_failing_node: bool,
}

#[derive(Debug)]
pub struct Machine {
    pub zone: usize,
    pub gpus: u64,
    pub quirk: Option<Quirk>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quirk {
    Cordoned,
    Tainted,
    SoftlyTainted,
}

#[derive(Debug)]
pub struct Part {
    pub gpus: u64,
    pub priority: i32,
    pub app: usize,
    pub rule: Rule,
}

/// At least one for each of kube-scheduler's filters. Numbers are zones, nodes or apps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    None,
    PrefersZone(usize),
    SelectsZone(usize),
    NamesNode(usize),
    ToleratesAll,
    HostPort,
    AvoidsAppOnNode(usize),
    AvoidsAppInZone(usize),
    SeeksAppInZone(usize),
    SpreadsOverZones,
    /// A node can attach one of these.
    ZonalVolume(usize),
    LabelledVolume(usize),
    LocalVolume(usize),
    /// All such pods share one claim, which one can use at a time.
    ExclusiveVolume,
    MissingVolume,
    /// Its claim is made only when the last pod has arrived.
    LateVolume,
    /// The first node has the devices, and declares the feature.
    ClaimsDevice,
    RequestsDevice,
    NeedsFeature,
}

impl Story {
    /// Devices stand for extended resources in a story, so older clusters play it without any.
    pub fn has_devices() -> bool {
        kubernetes_is_at_least(EXTENDED_DEVICES_SINCE)
    }

    pub fn draw(seed: u64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let nodes: Vec<_> =
            (0..rng.random_range(2..=4)).map(|nth| Machine::draw(nth, rng)).collect();
        // Some rules bite only among pods that share them, so each story has a favourite.
        let favourite = Rule::draw(nodes.len(), rng);
        let mut pods: Vec<Part> = (0..nodes.len() * rng.random_range(4..=6))
            .map(|_| {
                let rule = match rng.random_range(0..10) {
                    0..3 => Rule::None,
                    3..5 => favourite,
                    _ => Rule::draw(nodes.len(), rng),
                };
                // kube-scheduler 1.37 fails in PreBind on a pod that requests both a resource that its
                // node lists and one that DRA serves.
                let has_devices = matches!(rule, Rule::ClaimsDevice | Rule::RequestsDevice);
                let rule = if rule.is_playable() { rule } else { Rule::None };
                Part {
                    gpus: if has_devices { 0 } else { pick(&[1, 1, 2, 2, 2, 4], rng) },
                    priority: pick(&[0, 0, 100, 1000], rng),
                    app: rng.random_range(0..APPS),
                    rule,
                }
            })
            .collect();
        let (holds, has_two_policies) = (rng.random(), rng.random_bool(0.3));

        let mut free: Vec<usize> = (0..pods.len()).filter(|&pod| pods[pod].gpus > 0).collect();
        let mut gangs = Vec::new();
        for _ in 0..rng.random_range(0..=2) {
            let size = rng.random_range(2..=3);
            let Some(last_start) = free.len().checked_sub(size) else { break };
            let first = rng.random_range(0..=last_start);
            let members: Vec<usize> = free.drain(first..first + size).collect();
            members.iter().for_each(|&member| pods[member].priority = pods[members[0]].priority);
            gangs.push(members);
        }
        let gpus_are_devices = seed % 3 == 2 && Self::has_devices();
        let (has_greedy_tenant, has_failing_node) = (seed % 5 < 2, seed % 7 < 3);
        // The rejection of a member would split its gang, through no fault of a scheduler's.
        for &member in gangs.iter().flatten().filter(|_| has_failing_node) {
            if pods[member].rule == Rule::ToleratesAll {
                pods[member].rule = Rule::None;
            }
        }
        Self {
            seed,
            nodes,
            pods,
            gangs,
            holds,
            has_two_policies,
            gpus_are_devices,
            has_greedy_tenant,
            has_failing_node,
        }
    }

    pub fn claims_its_gpus(&self, pod: usize) -> bool {
        self.gpus_are_devices && pod.is_multiple_of(2) && self.pods[pod].gpus > 0
    }

    pub fn gang_of(&self, pod: usize) -> Option<usize> {
        self.gangs.iter().position(|members| members.contains(&pod))
    }
}

impl Machine {
    fn draw(nth: usize, rng: &mut StdRng) -> Self {
        let quirk = pick(&[Quirk::Cordoned, Quirk::Tainted, Quirk::SoftlyTainted], rng);
        let quirk = (nth > 0 && rng.random_bool(0.25)).then_some(quirk);
        Self { zone: nth % ZONES, gpus: pick(&[2, 4, 4], rng), quirk }
    }
}

impl Rule {
    /// Older releases lack some features. Their kube-scheduler also takes minutes to retry a pod
    /// once the pod whose anti-affinity kept it out has ended.
    fn is_playable(self) -> bool {
        match self {
            Self::ClaimsDevice | Self::RequestsDevice => Story::has_devices(),
            Self::NeedsFeature | Self::AvoidsAppOnNode(_) | Self::AvoidsAppInZone(_) => {
                kubernetes_is_at_least(37)
            }
            _ => true,
        }
    }

    fn draw(nodes: usize, rng: &mut StdRng) -> Self {
        let [zone, node, app] = [ZONES, nodes, APPS].map(|count| rng.random_range(0..count));
        let rules = [
            Self::PrefersZone(zone),
            Self::SelectsZone(zone),
            Self::NamesNode(node),
            Self::ToleratesAll,
            Self::HostPort,
            Self::AvoidsAppOnNode(app),
            Self::AvoidsAppInZone(app),
            Self::SeeksAppInZone(app),
            Self::SpreadsOverZones,
            Self::ZonalVolume(zone),
            Self::LabelledVolume(zone),
            Self::LocalVolume(node),
            Self::ExclusiveVolume,
            Self::MissingVolume,
            Self::LateVolume,
            Self::ClaimsDevice,
            Self::RequestsDevice,
            Self::NeedsFeature,
        ];
        pick(&rules, rng)
    }
}

fn pick<T: Copy>(choices: &[T], rng: &mut StdRng) -> T {
    *choices.choose(rng).expect("there are choices")
}
