//! How full each node is: a strip for each resource, and in it a bar for each node.

use std::{cmp::Reverse, fmt::Write};

use maud::{Markup, html};
use ordered_float::OrderedFloat;

use super::parts::{charted, coloured, share};
use crate::{
    human::{count, percent, printable, whole},
    simulate::{Comparison, Run},
};

/// In a larger pool, neighbouring nodes share a bar.
const MOST_BARS: usize = 80;

struct Node<'a> {
    name: &'a str,
    capacity: &'a [f64],
    used: &'a [f64],
}

pub fn section(comparison: &Comparison) -> Markup {
    let resources = charted(comparison);
    let Some(&(main, main_name)) = resources.first() else { return html! {} };
    let per_bar = comparison.node_capacities.len().div_ceil(MOST_BARS).max(1);
    html! {
        section #packing {
            h2 { "How the nodes are packed" }
            p.lead {
                "Once the arrivals are over. Each bar is " (count(per_bar, "node"))
                ", fullest in " (printable(main_name)) " first."
            }
            div.pairs {
                @for (class, run) in coloured(comparison) {
                    @let nodes = fullest_first(comparison, run, &resources);
                    figure class={ "card " (class) } {
                        figcaption { (run.name) " " small { (census(&nodes, main)) } }
                        @for &(nth, name) in &resources { (strip(&nodes, per_bar, nth, name)) }
                    }
                }
            }
        }
    }
}

fn fullest_first<'a>(
    comparison: &'a Comparison,
    run: &'a Run,
    resources: &[(usize, &str)],
) -> Vec<Node<'a>> {
    let mut nodes: Vec<Node> = (comparison.node_capacities.iter().zip(&run.packing))
        .map(|((name, capacity), used)| Node { name, capacity, used })
        .collect();
    nodes.sort_by_cached_key(|node| {
        let fullness =
            |&(nth, _): &(usize, &str)| (node.capacity[nth] > 0.0, OrderedFloat(node.used[nth]));
        Reverse(resources.iter().map(fullness).collect::<Vec<_>>())
    });
    nodes
}

fn census(nodes: &[Node], resource: usize) -> String {
    let shares =
        || nodes.iter().filter(|it| it.capacity[resource] > 0.0).map(|it| it.used[resource]);
    let (full, empty) =
        (shares().filter(|&it| it >= 1.0).count(), shares().filter(|&it| it <= 0.0).count());
    let [full, partly, empty] = [full, shares().count() - full - empty, empty].map(whole);
    format!("{full} full, {partly} partly used, {empty} empty")
}

fn strip(nodes: &[Node], per_bar: usize, resource: usize, name: &str) -> Markup {
    let name = printable(name);
    let bars = nodes.chunks(per_bar).enumerate().filter_map(|(place, nodes)| {
        let capacity: f64 = nodes.iter().map(|it| it.capacity[resource]).sum();
        let used: f64 = nodes.iter().map(|it| it.capacity[resource] * it.used[resource]).sum();
        (capacity > 0.0).then(|| (place, nodes, share(used, capacity)))
    });
    let outline = bars.clone().fold(String::new(), |mut path, (place, _, used)| {
        write!(path, "M{place}.08 1v-{used:.3}h.84V1").ok();
        path
    });
    html! {
        div.strip {
            span { (name) }
            svg viewBox={ "0 0 " (nodes.len().div_ceil(per_bar)) " 1" } preserveAspectRatio="none" role="img" aria-label={ (name) " in use, by node" } {
                @for (place, nodes, used) in bars {
                    rect x={ (place) ".08" } width=".84" height="1" {
                        title {
                            (printable(nodes[0].name))
                            @if nodes.len() > 1 { " and " (nodes.len() - 1) " more" }
                            ": " (percent(used))
                        }
                    }
                }
                path d=(outline) {}
            }
        }
    }
}
