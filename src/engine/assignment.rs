//! Where a gang's members could go: now, once nodes have emptied, or ever.

use std::cmp::Reverse;

use ordered_float::OrderedFloat;

use super::{
    cluster::{
        Assigner, Assignment, AvailabilityCache, Candidate, Cluster, Measure, NodeId, PodSetNodes,
    },
    evaluation::Evaluation,
    model::{PodClass, PodId},
    planner::{MayHold, Planner},
    queue::{Job, PodSet},
    scope::Scope,
    tuning::CLEARLY_BETTER,
    world::World,
};

/// A crew, and the nodes of its policy.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub crew: &'a Job,
    pub scope: &'a Scope,
    pub world: &'a World,
}

/// What to spare in choosing nodes to reserve.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Minimize {
    Time,
    Nodes,
}

/// If the whole crew may start, the judgement has a node for each member, in order.
pub fn judge(
    crew: &Job,
    gang: Candidate,
    planner: &mut Planner,
    holding: MayHold,
    world: &World,
) -> Evaluation {
    let cluster = &world.cluster;
    let heeds_reservations = !planner.scope.policy.max_hold.is_zero();
    let is_open = |node: NodeId| !heeds_reservations || cluster.admits(node, &gang);
    let Some(pod_sets) = pod_sets(crew, &planner.scope, Measure::Free, true, is_open, world) else {
        return Evaluation::NoRoom;
    };
    let Some(assignment) = choose(crew, gang, &pod_sets, planner, holding, cluster) else {
        let is_withheld = planner.epochs().is_some()
            && choose(crew, gang, &pod_sets, planner, MayHold::Never, cluster).is_some();
        return if is_withheld { Evaluation::Withheld } else { Evaluation::NoRoom };
    };
    let classes = crew.roles.iter().map(|(role, _)| &*role.class);
    let assigned: Vec<(&PodClass, &[NodeId])> =
        classes.zip(assignment.iter().map(Vec::as_slice)).collect();
    let nodes = assignment.concat().into_iter().map(|node| (node, 10)).collect();
    planner
        .appraise(&assigned, gang, holding, cluster)
        .map_or(Evaluation::Admit { nodes }, Evaluation::Outbid)
}

/// Takes the narrowest level of the topology that has a domain for the crew, and in that domain
/// the nodes that the policy's method likes best.
fn choose<'p>(
    crew: &Job,
    gang: Candidate,
    pod_sets: &[PodSetNodes<'p>],
    planner: &mut Planner,
    holding: MayHold,
    cluster: &Cluster,
) -> Option<Assignment> {
    let rank = |((role, _), pod_set): (&(PodSet, _), &PodSetNodes<'_>)| {
        planner.rank(
            Candidate { class: &role.class, ..gang },
            pod_set.nodes.clone(),
            holding,
            cluster,
        )
    };
    let ranked: Vec<Vec<NodeId>> = crew.roles.iter().zip(pod_sets).map(rank).collect();
    let pod_sets: Vec<PodSetNodes> = pod_sets
        .iter()
        .zip(ranked)
        .map(|(pod_set, nodes)| PodSetNodes { nodes, ..*pod_set })
        .collect();
    let assigner = Assigner::new(cluster, Measure::Free);
    let mut levels = planner.scope.policy.topology.iter().map(Some).chain([None]);
    let seat = |pod_sets: &[PodSetNodes], level: Option<&String>| {
        let labels: Vec<&str> = crew.topology.iter().chain(level).map(String::as_str).collect();
        assigner.assignments(pod_sets, &labels).next()
    };
    levels.find_map(|level| seat(&pod_sets, level)).or_else(|| {
        let part = |pod_set: PodSetNodes<'p>| PodSetNodes {
            cell: pod_set.cell.filter(|cell| cell.is_exclusive),
            ..pod_set
        };
        seat(&crew.may_part.then_some(pod_sets)?.into_iter().map(part).collect::<Vec<_>>(), None)
    })
}

impl Search<'_> {
    /// Whether there is a seat for everyone in this much room, reserved or not.
    pub fn fits(self, room: Measure, heeds_refusals: bool) -> bool {
        let assigner = Assigner::new(&self.world.cluster, room);
        pod_sets(self.crew, self.scope, room, heeds_refusals, |_| true, self.world).is_some_and(
            |pod_sets| assigner.assignments(&pod_sets, &self.labels()).next().is_some(),
        )
    }

    /// No seating has fewer nodes. It is far quicker to tell than a search.
    pub fn fewest_nodes(self) -> usize {
        let of_role = |(role, pods): &(PodSet, Vec<PodId>)| {
            let places = role.class.requests.plain().filter_map(|(name, amount)| {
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
        thrift: Minimize,
        prospects: &mut AvailabilityCache,
        may_take: impl Fn(NodeId) -> bool,
        is_own: impl Fn(NodeId) -> bool,
    ) -> Option<(Vec<NodeId>, f32)> {
        let Self { crew, scope, world } = self;
        let cluster = &world.cluster;
        let mut pod_sets = pod_sets(crew, scope, Measure::Attainable, true, may_take, world)?;
        let assigner = Assigner { is_frugal: true, ..Assigner::new(cluster, Measure::Attainable) };
        // By party and node.
        let mut waits = vec![vec![OrderedFloat(f32::INFINITY); cluster.span()]; pod_sets.len()];
        for ((pod_set, (role, _)), waits) in pod_sets.iter_mut().zip(&crew.roles).zip(&mut waits) {
            let most = if pod_set.member_anti_affinity.is_empty() { pod_set.count } else { 1 };
            let mut prospect = prospects.of(&role.class.requests, most, cluster, world.now);
            for &node in &pod_set.nodes {
                let factor = if is_own(node) { 1.0 } else { CLEARLY_BETTER as f32 };
                waits[node].0 = factor * prospect(node).map_or(f32::INFINITY, |it| it.wait);
            }
            let places = assigner.counter(pod_set.requests);
            pod_set.nodes.sort_by_cached_key(|&node| {
                let size = Reverse(places(node).min(most));
                ((thrift == Minimize::Nodes).then_some(size), waits[node], !is_own(node), size)
            });
        }
        let cost = |assignment: &Assignment| {
            let assigned = waits.iter().zip(assignment);
            let waits = assigned.flat_map(|(waits, nodes)| nodes.iter().map(|&node| waits[node]));
            (waits.max(), assignment.iter().flatten().filter(|&&node| !is_own(node)).count())
        };
        let assignment = assigner.assignments(&pod_sets, &self.labels()).min_by_key(cost)?;
        Some((assignment.concat(), cost(&assignment).0?.0))
    }

    fn labels(&self) -> Vec<&str> {
        self.crew.topology.as_deref().into_iter().collect()
    }
}

/// Each role with the nodes that have room for one of it. `None` if that is too few for some role.
fn pod_sets<'t>(
    crew: &'t Job,
    scope: &Scope,
    room: Measure,
    heeds_refusals: bool,
    may_take: impl Fn(NodeId) -> bool,
    world: &World,
) -> Option<Vec<PodSetNodes<'t>>> {
    let assigner = Assigner::new(&world.cluster, room);
    let pod_set = |(role, ids): &'t (PodSet, Vec<PodId>)| {
        let requests = &*role.class.requests;
        let need = world.cluster.need(requests)?;
        let record =
            ids.first().and_then(|&id| world.handoff.record(id)).filter(|_| heeds_refusals);
        let is_usable = |&node: &NodeId| {
            need.fits_in(room, node)
                && may_take(node)
                && !record.is_some_and(|it| it.is_refused_on(node))
        };
        let nodes: Vec<NodeId> = scope.options(&role.class).ones().filter(is_usable).collect();
        let (count, member_anti_affinity, cell) =
            (ids.len(), &*role.member_anti_affinity, role.cell.as_ref());
        Some(PodSetNodes { requests, count, nodes, member_anti_affinity, cell })
            .filter(|it| assigner.has_places_for(it))
    };
    crew.roles.iter().map(pod_set).collect()
}
