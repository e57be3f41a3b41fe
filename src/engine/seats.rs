//! Where a gang's members could go: now, once nodes have emptied, or ever.

use std::cmp::Reverse;

use ordered_float::OrderedFloat;

use super::{
    cluster::{Cluster, Entrant, Measure, NodeId, Party, Prospects, Seats, Usher},
    judgement::Judgement,
    model::{Kind, PodId},
    planner::{Holding, Planner},
    queue::{Crew, Role},
    scope::Scope,
    tuning::CLEARLY_BETTER,
    world::World,
};

/// A crew, and the nodes of its policy.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub crew: &'a Crew,
    pub scope: &'a Scope,
    pub world: &'a World,
}

/// What to spare in choosing nodes to reserve.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Thrift {
    Time,
    Nodes,
}

/// If the whole crew may start, the judgement has a node for each member, in order.
pub fn judge(
    crew: &Crew,
    gang: Entrant,
    planner: &mut Planner,
    holding: Holding,
    world: &World,
) -> Judgement {
    let cluster = &world.cluster;
    let heeds_reservations = !planner.scope.policy.max_hold.is_zero();
    let is_open = |node: NodeId| !heeds_reservations || cluster.admits(node, &gang);
    let Some(parties) = parties(crew, &planner.scope, Measure::Free, true, is_open, world) else {
        return Judgement::NoRoom;
    };
    let Some(seats) = choose(crew, gang, &parties, planner, holding, cluster) else {
        let is_withheld = planner.epochs().is_some()
            && choose(crew, gang, &parties, planner, Holding::Never, cluster).is_some();
        return if is_withheld { Judgement::Withheld } else { Judgement::NoRoom };
    };
    let kinds = crew.roles.iter().map(|(role, _)| &*role.kind);
    let seated: Vec<(&Kind, &[NodeId])> = kinds.zip(seats.iter().map(Vec::as_slice)).collect();
    let nodes = seats.concat().into_iter().map(|node| (node, 10)).collect();
    planner
        .appraise(&seated, gang, holding, cluster)
        .map_or(Judgement::Admit { nodes }, Judgement::Outbid)
}

/// Takes the narrowest level of the topology that has a domain for the crew, and in that domain
/// the nodes that the policy's method likes best.
fn choose<'p>(
    crew: &Crew,
    gang: Entrant,
    parties: &[Party<'p>],
    planner: &mut Planner,
    holding: Holding,
    cluster: &Cluster,
) -> Option<Seats> {
    let rank = |((role, _), party): (&(Role, _), &Party<'_>)| {
        planner.rank(Entrant { kind: &role.kind, ..gang }, party.nodes.clone(), holding, cluster)
    };
    let ranked: Vec<Vec<NodeId>> = crew.roles.iter().zip(parties).map(rank).collect();
    let parties: Vec<Party> =
        parties.iter().zip(ranked).map(|(party, nodes)| Party { nodes, ..*party }).collect();
    let usher = Usher::new(cluster, Measure::Free);
    let mut levels = planner.scope.policy.topology.iter().map(Some).chain([None]);
    let seat = |parties: &[Party], level: Option<&String>| {
        let labels: Vec<&str> = crew.topology.iter().chain(level).map(String::as_str).collect();
        usher.seatings(parties, &labels).next()
    };
    levels.find_map(|level| seat(&parties, level)).or_else(|| {
        let part =
            |party: Party<'p>| Party { cell: party.cell.filter(|cell| cell.is_exclusive), ..party };
        seat(&crew.may_part.then_some(parties)?.into_iter().map(part).collect::<Vec<_>>(), None)
    })
}

impl Search<'_> {
    /// Whether there is a seat for everyone in this much room, reserved or not.
    pub fn fits(self, room: Measure, heeds_refusals: bool) -> bool {
        let usher = Usher::new(&self.world.cluster, room);
        parties(self.crew, self.scope, room, heeds_refusals, |_| true, self.world)
            .is_some_and(|parties| usher.seatings(&parties, &self.labels()).next().is_some())
    }

    /// No seating has fewer nodes. It is far quicker to tell than a search.
    pub fn fewest_nodes(self) -> usize {
        let of_role = |(role, pods): &(Role, Vec<PodId>)| {
            let places = role.kind.requests.plain().filter_map(|(name, amount)| {
                Some(self.world.cluster.column(name)?.capacity.iter().max()? / amount)
            });
            (pods.len() as u64).div_ceil(places.min().unwrap_or(u64::MAX).max(1)) as usize
        };
        self.crew.roles.iter().map(of_role).max().unwrap_or(0)
    }

    /// A node for each member, in order, and the seconds until they should all have room. It keeps
    /// the nodes that are the gang's `own` already, unless others are clearly better.
    pub fn to_reserve(
        self,
        thrift: Thrift,
        prospects: &mut Prospects,
        may_take: impl Fn(NodeId) -> bool,
        is_own: impl Fn(NodeId) -> bool,
    ) -> Option<(Vec<NodeId>, f32)> {
        let Self { crew, scope, world } = self;
        let cluster = &world.cluster;
        let mut parties = parties(crew, scope, Measure::Attainable, true, may_take, world)?;
        let usher = Usher { is_frugal: true, ..Usher::new(cluster, Measure::Attainable) };
        // By party and node.
        let mut waits = vec![vec![OrderedFloat(f32::INFINITY); cluster.span()]; parties.len()];
        for ((party, (role, _)), waits) in parties.iter_mut().zip(&crew.roles).zip(&mut waits) {
            let most = if party.repulsions.is_empty() { party.count } else { 1 };
            let mut prospect = prospects.of(&role.kind.requests, most, cluster, world.now);
            for &node in &party.nodes {
                let factor = if is_own(node) { 1.0 } else { CLEARLY_BETTER as f32 };
                waits[node].0 = factor * prospect(node).map_or(f32::INFINITY, |it| it.wait);
            }
            let places = usher.counter(party.requests);
            party.nodes.sort_by_cached_key(|&node| {
                let size = Reverse(places(node).min(most));
                ((thrift == Thrift::Nodes).then_some(size), waits[node], !is_own(node), size)
            });
        }
        let cost = |seats: &Seats| {
            let seated = waits.iter().zip(seats);
            let waits = seated.flat_map(|(waits, nodes)| nodes.iter().map(|&node| waits[node]));
            (waits.max(), seats.iter().flatten().filter(|&&node| !is_own(node)).count())
        };
        let seats = usher.seatings(&parties, &self.labels()).min_by_key(cost)?;
        Some((seats.concat(), cost(&seats).0?.0))
    }

    fn labels(&self) -> Vec<&str> {
        self.crew.topology.as_deref().into_iter().collect()
    }
}

/// Each role with the nodes that have room for one of it. `None` if that is too few for some role.
fn parties<'t>(
    crew: &'t Crew,
    scope: &Scope,
    room: Measure,
    heeds_refusals: bool,
    may_take: impl Fn(NodeId) -> bool,
    world: &World,
) -> Option<Vec<Party<'t>>> {
    let usher = Usher::new(&world.cluster, room);
    let party = |(role, ids): &'t (Role, Vec<PodId>)| {
        let requests = &*role.kind.requests;
        let need = world.cluster.need(requests)?;
        let record =
            ids.first().and_then(|&id| world.handoff.record(id)).filter(|_| heeds_refusals);
        let is_usable = |&node: &NodeId| {
            need.fits_in(room, node)
                && may_take(node)
                && !record.is_some_and(|it| it.is_refused_on(node))
        };
        let nodes: Vec<NodeId> = scope.options(&role.kind).ones().filter(is_usable).collect();
        let (count, repulsions, cell) = (ids.len(), &*role.repulsions, role.cell.as_ref());
        Some(Party { requests, count, nodes, repulsions, cell })
            .filter(|it| usher.has_places_for(it))
    };
    crew.roles.iter().map(party).collect()
}
