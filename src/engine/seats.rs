//! Where a gang's members could go: now, once nodes have emptied, or ever.

use std::cmp::Reverse;

use ordered_float::OrderedFloat;

use super::{
    cluster::{Cluster, Column, Entrant, Measure, NodeId, Party, Seats, Usher},
    judgement::Judgement,
    model::{Kind, PodId},
    planner::{Holding, Planner},
    queue::{Role, Team},
    scope::Scope,
    world::World,
};

/// A team, and the nodes of its policy.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub team: &'a Team,
    pub scope: &'a Scope,
    pub world: &'a World,
}

/// What to spare in choosing nodes to reserve.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Thrift {
    Time,
    Nodes,
}

/// If the whole team may start, the judgement has a node for each member, in order.
pub fn judge(
    team: &Team,
    gang: Entrant,
    planner: &mut Planner,
    holding: Holding,
    world: &World,
) -> Judgement {
    let cluster = &world.cluster;
    let heeds_reservations = !planner.scope.policy.max_hold.is_zero();
    let is_open = |node: NodeId| !heeds_reservations || cluster.admits(node, &gang);
    let Some(parties) = parties(team, &planner.scope, Column::free, true, is_open, world) else {
        return Judgement::NoRoom;
    };
    let Some(seats) = choose(team, gang, &parties, planner, holding, cluster) else {
        let is_withheld = planner.epochs().is_some()
            && choose(team, gang, &parties, planner, Holding::Never, cluster).is_some();
        return if is_withheld { Judgement::Withheld } else { Judgement::NoRoom };
    };
    let kinds = team.roles.iter().map(|(role, _)| &*role.kind);
    let seated: Vec<(&Kind, &[NodeId])> = kinds.zip(seats.iter().map(Vec::as_slice)).collect();
    let nodes = seats.concat().into_iter().map(|node| (node, 10)).collect();
    planner
        .appraise(&seated, holding, cluster)
        .map_or(Judgement::Admit { nodes }, Judgement::Outbid)
}

/// Takes the narrowest level of the topology that has a domain for the team, and in that domain
/// the nodes that the policy's method likes best.
fn choose(
    team: &Team,
    gang: Entrant,
    parties: &[Party],
    planner: &mut Planner,
    holding: Holding,
    cluster: &Cluster,
) -> Option<Seats> {
    let rank = |((role, _), party): (&(Role, _), &Party<'_>)| {
        planner.rank(Entrant { kind: &role.kind, ..gang }, party.nodes.clone(), holding, cluster)
    };
    let ranked: Vec<Vec<NodeId>> = team.roles.iter().zip(parties).map(rank).collect();
    let parties: Vec<Party> =
        parties.iter().zip(ranked).map(|(party, nodes)| Party { nodes, ..*party }).collect();
    let usher = Usher { cluster, room: Column::free, is_frugal: false };
    let mut levels = planner.scope.policy.topology.iter().map(Some).chain([None]);
    levels.find_map(|level| {
        let labels: Vec<&str> = team.topology.iter().chain(level).map(String::as_str).collect();
        usher.seatings(&parties, &labels).next()
    })
}

impl Search<'_> {
    /// Whether there is a seat for everyone in this much room, reserved or not.
    pub fn fits(self, room: Measure, heeds_refusals: bool) -> bool {
        let usher = Usher { cluster: &self.world.cluster, room, is_frugal: false };
        parties(self.team, self.scope, room, heeds_refusals, |_| true, self.world)
            .is_some_and(|parties| usher.seatings(&parties, &self.labels()).next().is_some())
    }

    /// A node for each member, in order, once enough pods have ended. Of equally good nodes it
    /// keeps those that are the gang's `own` already.
    pub fn to_reserve(
        self,
        thrift: Thrift,
        may_take: impl Fn(NodeId) -> bool,
        is_own: impl Fn(NodeId) -> bool,
    ) -> Option<Vec<NodeId>> {
        let Self { team, scope, world } = self;
        let cluster = &world.cluster;
        let mut parties = parties(team, scope, Column::attainable, true, may_take, world)?;
        for party in &mut parties {
            let mut nodes = std::mem::take(&mut party.nodes);
            nodes.sort_by_cached_key(|&node| {
                let (seats, wait) = prospect(party, node, world);
                let size = Reverse(seats);
                ((thrift == Thrift::Nodes).then_some(size), wait, !is_own(node), size)
            });
            party.nodes = nodes;
        }
        let cost = |seats: &Seats| {
            let seated = parties.iter().zip(seats);
            let waits = seated.flat_map(|(party, nodes)| {
                nodes.iter().map(move |&node| prospect(party, node, world).1)
            });
            let new = seats.iter().flatten().filter(|&&node| !is_own(node)).count();
            (waits.max(), new)
        };
        let usher = Usher { cluster, room: Column::attainable, is_frugal: true };
        let mut seatings: Vec<Seats> = usher.seatings(&parties, &self.labels()).collect();
        seatings.sort_by_cached_key(cost);
        seatings.first().map(|seats| seats.concat())
    }

    fn labels(&self) -> Vec<&str> {
        self.team.topology.as_deref().into_iter().collect()
    }
}

/// How many of the party the node could take, and in how many seconds.
fn prospect(party: &Party, node: NodeId, world: &World) -> (usize, OrderedFloat<f64>) {
    let usher = Usher { cluster: &world.cluster, room: Column::attainable, is_frugal: false };
    let most = if party.repulsions.is_empty() { party.count } else { 1 };
    let seats = usher.places(party.requests, node).min(most);
    let opening = world.cluster.opening(node, party.requests, seats as u64, world.now);
    (seats, OrderedFloat(opening.map_or(f64::INFINITY, |it| it.wait)))
}

/// Each role with the nodes that have room for one of it. `None` if that is too few for some role.
fn parties<'t>(
    team: &'t Team,
    scope: &Scope,
    room: Measure,
    heeds_refusals: bool,
    may_take: impl Fn(NodeId) -> bool,
    world: &World,
) -> Option<Vec<Party<'t>>> {
    let usher = Usher { cluster: &world.cluster, room, is_frugal: false };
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
        let places = nodes.iter().map(|&node| usher.places(requests, node));
        let (count, repulsions, cell) = (ids.len(), &*role.repulsions, role.cell.as_ref());
        (places.fold(0, usize::saturating_add) >= count).then_some(Party {
            requests,
            count,
            nodes,
            repulsions,
            cell,
        })
    };
    team.roles.iter().map(party).collect()
}
