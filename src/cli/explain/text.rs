//! An explanation, for people.

use jiff::Timestamp;

use super::{Explanation, ahead::CANNOT_TELL, room::Room, team::Team, value::Value};
use crate::{
    cli::{describe::Fields, gang::Gang},
    engine::is_bytes,
    human::{amount, count, figure, relative, whole},
};

impl Explanation {
    pub(super) fn text(&self, now: Timestamp) -> String {
        let mut fields = Fields::default();
        fields.add("Pod", format_args!("{}/{}", self.namespace, self.name));
        fields.add("Standing", format_args!("{}. {}.", self.reason, self.summary));
        fields.add_all("Cause", &self.cause);
        let unknown = self.waits_for_room.then(|| CANNOT_TELL.into());
        fields.add_all("Should start", self.expected_start.map(|it| it.in_full(now)).or(unknown));
        fields.add_all(
            "Gang",
            self.gang.iter().flat_map(|gang| gang_lines(gang, self.room.as_ref())),
        );
        fields.add_all("Team", self.team.iter().flat_map(Team::lines));
        fields.add_all("Node", &self.node);
        let policy =
            self.policy.iter().map(|it| format!("{} ({}, {:?})", it.name, it.algorithm, it.mode));
        fields.add_all("Policy", policy);
        fields.add("Requests", &self.requests);
        fields.add_all("Value", self.value.iter().flat_map(value_lines));
        let price =
            self.would_start_at_value.map(|it| format!("a value of {} an hour", figure(it)));
        fields.add_all("Would start at", price);
        fields.add_all("Room kept for", &self.room_kept_for);
        fields.add_all(
            "Held since",
            self.held_since.map(|it| format!("{it} ({})", relative(it, now))),
        );
        if let Some(deadline) = self.deadline {
            fields.add("Deadline", format_args!("{deadline} ({})", relative(deadline, now)));
            fields.add("", "From then on it takes any room that is not reserved.");
        }
        if let Some(room) = &self.room {
            add_room(&mut fields, room);
        }
        self.out_of_use.add_to(&mut fields, now);
        fields.add_all("kube-scheduler", &self.scheduler_message);
        fields.add_all("Note", &self.notes);
        fields.to_string()
    }
}

fn gang_lines(gang: &Gang, room: Option<&Room>) -> Vec<String> {
    let Some(present) = gang.present else {
        return vec![format!("{}, which has started", gang.name)];
    };
    let mut lines = vec![format!("{}: {} members exist", gang.name, gang.members())];
    let absent = gang.size.and_then(|size| size.checked_sub(present)).filter(|&absent| absent > 0);
    lines.extend(absent.map(|absent| format!("It lacks {}.", count(absent, "member"))));
    if let Some((size, room)) =
        gang.size.zip(room).filter(|&(size, room)| room.pods_that_fit < size)
    {
        let (fit, size) = (count(room.pods_that_fit, "pod"), whole(size));
        lines.push(format!("There is room for {fit} like this one, and the gang has {size}."));
    }
    lines.push(match gang.reserved_nodes {
        0 => "No node is reserved for it.".into(),
        nodes => format!("It has a reservation on {}.", count(nodes, "node")),
    });
    lines
}

fn value_lines(value: &Value) -> Vec<String> {
    let mut lines = vec![format!("{} an hour", figure(value.valuation.value))];
    for (nth, term) in value.terms.iter().enumerate() {
        let sign = if nth == 0 { ' ' } else { '+' };
        let [product, units, price] = [term.units * term.price, term.units, term.price].map(figure);
        let unit = if is_bytes(&term.resource) { "Gi" } else { "" };
        lines.push(format!("  {sign} {product:<8} {} {units}{unit} at {price}", term.resource));
    }
    let class = value.priority_class.as_ref().map(|it| format!(" ({it})")).unwrap_or_default();
    let factor = figure(value.valuation.priority_factor);
    lines.push(format!("  × {factor:<8} all that, for priority {}{class}", value.priority));
    lines.extend(
        value.annotation.iter().map(|it| format!("Its annotation stowage.dev/value {it}.")),
    );
    if !value.node_factors.is_empty() {
        let factors: Vec<String> = value.node_factors.iter().copied().map(figure).collect();
        lines
            .push(format!("On some nodes the policy multiplies this by {}.", factors.join(" or ")));
    }
    lines
}

fn add_room(fields: &mut Fields, room: &Room) {
    fields.add(
        "Nodes",
        format_args!(
            "{} in the pool, {} allowed, {} large enough, {} with room",
            whole(room.nodes_in_pool),
            whole(room.nodes_allowed),
            whole(room.nodes_large_enough),
            whole(room.nodes_that_fit)
        ),
    );
    match (room.nodes_in_pool, room.nodes_allowed, room.nodes_large_enough) {
        _ if room.nodes_in_cluster == 0 => fields.add("", "The cluster has no nodes."),
        (0, ..) => fields.add("", "Check the policy's nodeSelector."),
        (all, 0, _) => fields.add(
            "",
            format_args!(
                "Its selector or affinity, a taint, a cordon or the devices that it needs rule out {}.",
                count(all, "node")
            ),
        ),
        (.., 0) => fields.add("", "Waiting will not help: it would not fit on an empty node."),
        _ => {}
    }
    let Some(nearest) = &room.nearest else { return };
    let reservation = if nearest.draining_for_it {
        "which is reserved for it"
    } else {
        "and no node is reserved for it"
    };
    fields.add("Nearest node", format_args!("{}, {reservation}", nearest.node));
    let shortfalls = nearest.short.iter().map(|it| {
        let [missing, requested, free, allocatable] =
            [it.missing(), it.requested, it.free, it.allocatable]
                .map(|number| amount(&it.resource, number));
        format!(
            "{missing} {}: it needs {requested}, and {free} of {allocatable} is free",
            it.resource
        )
    });
    fields.add_all("Short of", shortfalls);
}
