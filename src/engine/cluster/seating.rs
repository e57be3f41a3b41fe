//! Finding a node for every member of a gang at once. It changes nothing in the cluster.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::{
    column::{Measure, NodeId},
    nodes::Cluster,
    scenario::{Freed, Scenario},
};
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
    on_node: FxHashMap<NodeId, Seated<'a>>,
    repelling: BTreeSet<(GroupId, &'a str)>,
    /// The domains that cells have to themselves.
    claimed: BTreeSet<(&'a str, &'a str)>,
}

/// By party, its requests and how many of it have a seat on one node.
type Seated<'a> = BTreeMap<usize, (&'a Resources, u64)>;

/// Filling is greedy, so a party that finds no room goes first in the next of so many tries.
const TRIES: usize = 4;

impl<'a> Usher<'a> {
    pub fn new(cluster: &'a Cluster, room: Measure) -> Self {
        Self { cluster, room, freed: None, is_frugal: false }
    }

    /// How many pods with these requests the node has room for.
    pub fn places(self, requests: &Resources, node: NodeId) -> usize {
        self.cluster.places(node, requests, self.scenario(node), &[])
    }

    /// The same for a scan over many nodes.
    pub fn counter(self, requests: &'a Resources) -> impl Fn(NodeId) -> usize {
        let need = self.cluster.need(requests).filter(|_| self.freed.is_none());
        move |node| match &need {
            Some(need) => need.places(self.room, node),
            None => self.places(requests, node),
        }
    }

    /// Whether the party's nodes have as many places as it has members.
    pub fn has_places_for(self, party: &Party<'a>) -> bool {
        let (places, mut missing) = (self.counter(party.requests), party.count);
        party.nodes.iter().any(|&node| {
            missing = missing.saturating_sub(places(node));
            missing == 0
        })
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
        let places = |party: &Party<'a>| {
            let places = party.nodes.iter().copied().map(self.counter(party.requests));
            places.fold(0, usize::saturating_add)
        };
        let mut domains: Vec<_> = domains.into_iter().collect();
        domains.retain(|(_, parties)| parties.iter().all(|party| self.has_places_for(party)));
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
            (!cell.is_exclusive || chart.claimed.insert((&cell.label, domain.first()?)))
                .then_some(())?;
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
            let share = party.count.div_ceil(if chart.is_even { party.nodes.len() } else { 1 });
            let count = match chart.on_node.get(&node) {
                None => most.min(share).min(self.places(party.requests, node)),
                Some(seated) => {
                    self.places_among(seated, nth, party.requests, most.min(share), node)
                }
            };
            if count > 0 {
                chart.repelling.extend(domains);
                chart.on_node.entry(node).or_default().insert(nth, (party.requests, count as u64));
                chart.seats[nth].extend(std::iter::repeat_n(node, count));
            }
            if chart.seats[nth].len() == party.count {
                return Some(());
            }
        }
        None
    }

    /// Members start party by party, and which shares of a device fit depends on that order.
    fn places_among(
        self,
        seated: &Seated,
        nth: usize,
        requests: &Resources,
        most: usize,
        node: NodeId,
    ) -> usize {
        let (cluster, scenario) = (self.cluster, self.scenario(node));
        let others: Vec<(&Resources, u64)> = seated.values().copied().collect();
        let (before, after) = others.split_at(seated.range(..nth).count());
        let leaves_room = |&count: &usize| {
            let in_turn = || [before, &[(requests, count as u64)], after].concat();
            !cluster.has_devices(node) || cluster.takes_in_turn(node, &in_turn(), scenario)
        };
        let most = most.min(cluster.places(node, requests, scenario, &others));
        (1..=most).rev().find(leaves_room).unwrap_or(0)
    }

    fn scenario(self, node: NodeId) -> Scenario<'a> {
        self.freed.map_or(Scenario::As(self.room), |freed| Scenario::after(freed, node))
    }

    fn value(self, label: &str, node: NodeId) -> Option<&'a str> {
        self.cluster.label(node, label)
    }
}
