//! The pool: each node's devices by team, in groups by rack or by model.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::{
    parts::{block, choices, colour, paged, sized, tile, without_nodes},
    query::{Query, node_link},
    queue,
};
use crate::{
    human::{count, figure, listed, percent, whole},
    picture::{NodeState, Picture},
};

const NODES_ON_A_PAGE: usize = 256;
const NEXT_JOBS: usize = 5;
const TEAMS_NAMED: usize = 24;
/// A bar with more devices than this has no lines between them.
const MOST_CELLS: f64 = 16.0;

pub fn page(picture: &Picture, query: &Query) -> Markup {
    if picture.nodes.is_empty() {
        return without_nodes(picture);
    }
    let by_model = query.get("by") == "model";
    let group_of = |it: &NodeState| {
        if by_model { it.model.clone() } else { it.rack.clone().or_else(|| it.model.clone()) }
    };
    let team = query.get("team");
    let has_team = |node: &&NodeState| {
        team.is_empty() || picture.tenants_of(node).any(|it| it.team.as_deref() == Some(team))
    };
    let mut nodes: Vec<&NodeState> = picture.nodes.iter().filter(has_team).collect();
    nodes.sort_by_cached_key(|it| group_of(it));
    let (shown, pages) = paged(&nodes, NODES_ON_A_PAGE, query);
    html! {
        (totals(picture))
        div.heading {
            h1 { (count(nodes.len(), "node")) @if !team.is_empty() { " with pods of " (team) } }
            (choices("Group the nodes", "by", &[("", "By rack"), ("model", "By model")], query))
        }
        (legend(picture, query))
        div.groups {
            @for nodes in shown.chunk_by(|a, b| group_of(a) == group_of(b)) {
                (group(group_of(nodes[0]).as_deref(), nodes, picture))
            }
        }
        (pages)
        @if !picture.queue.is_empty() {
            div.heading { h2 { "Next in the queue" } a href="/queue" { "All " (count(picture.queue.len(), "job")) } }
            (queue::table(picture.queue.iter().take(NEXT_JOBS), picture))
        }
    }
}

fn totals(picture: &Picture) -> Markup {
    let sum = |part: fn(&NodeState) -> f64| picture.nodes.iter().map(part).sum::<f64>();
    let (all, free) = (sum(|it| it.capacity), sum(|it| it.free));
    let reserved = sum(|it| if it.is_reserved() { it.free } else { 0.0 });
    let unusable = free - reserved - sum(NodeState::open);
    let (borrowed, waiting) = picture
        .teams
        .iter()
        .fold((0.0, 0.0), |sums, it| (sums.0 + it.borrowed, sums.1 + it.waiting_size));
    html! {
        dl.tiles {
            (tile("In use", &percent((all - free) / all), &format!("{} of {}", figure(all - free), sized(all, picture))))
            (tile("Borrowed", &figure(borrowed), "can be taken back"))
            (tile("Free", &figure(sum(NodeState::open)), "open to any job"))
            (tile("Reserved", &figure(reserved), "idle for now"))
            (tile("Unusable", &figure(unusable), "stranded or avoided"))
            (tile("Waiting", &whole(picture.queue.len()), &format!("jobs, for {}", sized(waiting, picture))))
        }
    }
}

fn legend(picture: &Picture, query: &Query) -> Markup {
    let chosen = query.get("team");
    let running = picture.teams.iter().filter(|it| it.used > 0.0 || it.name == chosen);
    html! {
        div.legend {
            nav aria-label="Show the nodes of one team" {
                @for team in running.take(TEAMS_NAMED) {
                    @let is_chosen = team.name == chosen;
                    a.team href=(query.with("team", if is_chosen { "" } else { &team.name })) aria-current=[is_chosen.then_some("true")] {
                        i.swatch.(colour(Some(&team.name), picture)) {} (team.name)
                    }
                }
            }
            p {
                @for (class, word) in [("foreign borrowed", "borrowed"), ("reserved", "reserved"), ("stranded", "stranded"), ("closed", "avoided"), ("free", "free")] {
                    span { i.swatch.(class) {} (word) }
                }
            }
        }
    }
}

fn group(name: Option<&str>, nodes: &[&NodeState], picture: &Picture) -> Markup {
    let models: BTreeSet<&str> =
        nodes.iter().filter_map(|it| it.model.as_deref()).filter(|&it| Some(it) != name).collect();
    let (all, free) =
        nodes.iter().fold((0.0, 0.0), |sums, it| (sums.0 + it.capacity, sums.1 + it.free));
    html! {
        section.card.group.wide[nodes.len() > 12] {
            h2 { (name.unwrap_or("Nodes")) span.quiet { (figure(all - free)) " of " (figure(all)) } }
            @if !models.is_empty() { p.quiet { (listed(&Vec::from_iter(models))) } }
            ul {
                @for node in nodes {
                    li { a.name href=(node_link(&node.node.name)) title=(node.node.name) { (node.node.name) } (bar(node, picture)) }
                }
            }
        }
    }
}

pub fn bar(node: &NodeState, picture: &Picture) -> Markup {
    let rest = match &node.closed {
        Some(_) => [("closed", node.free), ("", 0.0)],
        None if node.is_reserved() => [("reserved", node.free), ("", 0.0)],
        None => [("stranded", node.stranded), ("free", node.open())],
    };
    let rest = rest.into_iter().filter(|it| it.1 > 0.0);
    let words = rest.clone().map(|(state, size)| format!(", {} {state}", figure(size)));
    let label = format!(
        "{} in use{}",
        sized(node.capacity - node.free, picture),
        words.collect::<String>()
    );
    let cells = if node.capacity <= MOST_CELLS { node.capacity } else { 1.0 };
    html! {
        div.bar.awaited[node.is_reserved()] role="img" aria-label=(label) title=(label) style={ "--cells:" (cells) } {
            @for tenant in picture.tenants_of(node) {
                (block(tenant, &format!("flex:{}", tenant.size), picture, &html! {}))
            }
            @for (state, size) in rest { i.(state) style={ "flex:" (size) } {} }
        }
    }
}
