//! Finding a node for every member of a gang at once. It changes nothing in the cluster.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::nodes::{Cluster, Measure, NodeId};
use crate::engine::model::{Cell, GroupId, Repulsion, Resources};

/// Members that are alike.
#[derive(Debug, Clone)]
pub struct Party<'a> {
    pub requests: &'a Resources,
    pub count: usize,
    /// The nodes that they may use, in the order in which to fill them.
    pub nodes: Vec<NodeId>,
    pub repulsions: &'a [Repulsion],
    pub cell: Option<&'a Cell>,
}

/// For each party, a node for each of its members.
pub type Seats = Vec<Vec<NodeId>>;

/// By node, the requests of some pods that run there.
pub type Freed = FxHashMap<NodeId, Resources>;

#[derive(Debug, Clone, Copy)]
pub struct Usher<'a> {
    pub cluster: &'a Cluster,
    pub room: Measure,
    /// The room is what it would be without these pods.
    pub freed: Option<&'a Freed>,
    /// Whether a party first tries the nodes that earlier parties took, so as to use few.
    pub is_frugal: bool,
}

/// The seats that have been given out so far.
#[derive(Debug, Clone, Default)]
struct Chart<'a> {
    seats: Seats,
    /// Whether each party is spread evenly over its nodes.
    is_even: bool,
    on_node: FxHashMap<NodeId, Vec<(&'a Resources, u64)>>,
    repelling: BTreeSet<(GroupId, &'a str)>,
    /// The domains that cells have to themselves.
    claimed: BTreeSet<(&'a str, &'a str)>,
}

/// Filling is greedy, so a party that finds no room goes first in the next of so many tries.
const TRIES: usize = 4;

impl<'a> Usher<'a> {
    pub fn new(cluster: &'a Cluster, room: Measure) -> Self {
        Self { cluster, room, freed: None, is_frugal: false }
    }

    /// How many pods with these requests the node has room for.
    pub fn places(self, requests: &Resources, node: NodeId) -> usize {
        self.places_beside(requests, node, &[])
    }

    /// One seating for each domain that can hold all the parties, the fullest domain first. A
    /// domain is the nodes that have all of these labels, with the same values.
    pub fn seatings(self, parties: &[Party<'a>], labels: &[&str]) -> impl Iterator<Item = Seats> {
        let domains = self.domains(parties, labels).into_iter();
        domains.filter_map(move |(_, parties)| self.fill(&parties))
    }

    fn domains(
        self,
        parties: &[Party<'a>],
        labels: &[&str],
    ) -> Vec<(Vec<&'a str>, Vec<Party<'a>>)> {
        let mut domains: BTreeMap<Vec<&str>, Vec<Party>> = BTreeMap::new();
        let unseated = || parties.iter().map(|it| Party { nodes: Vec::new(), ..*it }).collect();
        for (nth, party) in parties.iter().enumerate() {
            for &node in &party.nodes {
                if let Some(key) = labels.iter().map(|label| self.value(label, node)).collect() {
                    domains.entry(key).or_insert_with(unseated)[nth].nodes.push(node);
                }
            }
        }
        let places = |party: &Party| {
            let places = party.nodes.iter().map(|&node| self.places(party.requests, node));
            places.fold(0, usize::saturating_add)
        };
        let mut domains: Vec<_> = domains.into_iter().collect();
        domains.retain(|(_, parties)| parties.iter().all(|party| places(party) >= party.count));
        domains.sort_by_cached_key(|(_, parties)| parties.iter().map(places).collect::<Vec<_>>());
        domains
    }

    fn fill(self, parties: &[Party<'a>]) -> Option<Seats> {
        // Those with the least choice go first, and otherwise they keep their order.
        let mut order: Vec<usize> = (0..parties.len()).collect();
        order.sort_by_key(|&nth| parties[nth].nodes.len());
        for _ in 0..TRIES {
            match self.fill_in(&order, parties, false) {
                Ok(seats) => return Some(seats),
                Err(0) => break,
                Err(position) => order[..=position].rotate_right(1),
            }
        }
        // Some parties fit only if they share every node.
        self.fill_in(&order, parties, true).ok()
    }

    /// Fails with the position in `order` of a party that finds no room.
    fn fill_in(
        self,
        order: &[usize],
        parties: &[Party<'a>],
        is_even: bool,
    ) -> Result<Seats, usize> {
        let mut chart =
            Chart { seats: vec![Vec::new(); parties.len()], is_even, ..Chart::default() };
        for (position, &nth) in order.iter().enumerate() {
            match parties[nth].cell {
                _ if !chart.seats[nth].is_empty() => {}
                None => self.seat(nth, &parties[nth], &mut chart).ok_or(position)?,
                Some(cell) => chart = self.seat_cell(cell, parties, &chart).ok_or(position)?,
            }
        }
        Ok(chart.seats)
    }

    fn seat_cell(
        self,
        cell: &'a Cell,
        parties: &[Party<'a>],
        chart: &Chart<'a>,
    ) -> Option<Chart<'a>> {
        let (numbers, own): (Vec<usize>, Vec<Party>) =
            parties.iter().cloned().enumerate().filter(|(_, it)| it.cell == Some(cell)).unzip();
        self.domains(&own, &[&cell.label]).into_iter().find_map(|(domain, own)| {
            let mut chart = chart.clone();
            chart.claimed.insert((&cell.label, domain.first()?)).then_some(())?;
            numbers.iter().zip(&own).try_for_each(|(&nth, it)| self.seat(nth, it, &mut chart))?;
            Some(chart)
        })
    }

    fn seat(self, nth: usize, party: &Party<'a>, chart: &mut Chart<'a>) -> Option<()> {
        let mut nodes = party.nodes.clone();
        if self.is_frugal {
            nodes.sort_by_key(|node| !chart.on_node.contains_key(node));
        }
        for node in nodes {
            let domain_of = |repulsion: &'a Repulsion| match &repulsion.label {
                Some(label) => Some((repulsion.id, self.value(label, node)?)),
                None => Some((repulsion.id, self.cluster.name(node))),
            };
            let domains: Vec<_> = party.repulsions.iter().filter_map(domain_of).collect();
            let most = match &domains[..] {
                [] => party.count - chart.seats[nth].len(),
                _ => domains.iter().all(|domain| !chart.repelling.contains(domain)).into(),
            };
            let beside = chart.on_node.get(&node).map_or(&[][..], Vec::as_slice);
            let share = party.count.div_ceil(if chart.is_even { party.nodes.len() } else { 1 });
            let count = most.min(share).min(self.places_beside(party.requests, node, beside));
            if count > 0 {
                chart.repelling.extend(domains);
                chart.on_node.entry(node).or_default().push((party.requests, count as u64));
                chart.seats[nth].extend(std::iter::repeat_n(node, count));
            }
            if chart.seats[nth].len() == party.count {
                return Some(());
            }
        }
        None
    }

    fn places_beside(
        self,
        requests: &Resources,
        node: NodeId,
        beside: &[(&Resources, u64)],
    ) -> usize {
        let freed = self.freed.and_then(|freed| freed.get(&node));
        let places = requests.iter().map(|(name, amount)| {
            let room = self.cluster.column(name).map_or(0, |column| match freed {
                Some(freed) => column.free_without(node, freed.get(name)),
                None => (self.room)(column, node),
            });
            let taken = beside.iter().map(|(other, count)| other.get(name).saturating_mul(*count));
            taken.fold(room, u64::saturating_sub) / amount
        });
        places.min().map_or(usize::MAX, |places| places.try_into().unwrap_or(usize::MAX))
    }

    fn value(self, label: &str, node: NodeId) -> Option<&'a str> {
        self.cluster.label(node, label)
    }
}
