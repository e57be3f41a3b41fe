//! The results on generated instances, as one SVG: shares by d above, VGAP's and VMKP's grids below.

use maud::{Markup, html};

use super::{
    contestant::Contestant,
    study::{GRID_SHARES, Grid, Results, Row},
};
use crate::packing::Algorithm::Vgap;

const PANEL_WIDTH: f64 = 230.0;
/// The side of a panel's plotting area.
const SIDE: f64 = 175.0;
const INK: &str = "#222";

pub fn render(results: &Results) -> String {
    let families = results.generated.chunk_by(|a, b| a.instance == b.instance);
    let by_d = families.filter(|rows| rows.len() > 2).map(lines);
    let grids = results
        .grid
        .iter()
        .filter(|it| matches!(it.algorithm, Contestant::Vgap | Contestant::Vmkp));
    let svg = html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 940 640" font-family="sans-serif" font-size="12" fill=(INK) {
            title { "What each algorithm earns, as a share of the LP bound" }
            rect width="100%" height="100%" fill="white" {}
            (heading(26, "Percent of the LP bound by number of dimensions, on synthetic instances"))
            (legend())
            (side_by_side(95, by_d))
            (heading(350, "The same by q1 and q2. An outlined pair proves a ratio"))
            (side_by_side(395, grids.map(heat_map)))
        }
    };
    svg.into_string() + "\n"
}

/// Okabe and Ito's palette, which survives colour blindness.
fn colour(contestant: Contestant) -> &'static str {
    match contestant {
        Contestant::Vgap => "#0072b2",
        Contestant::ZeroOneVgap => "#56b4e9",
        Contestant::Vmkp => "#009e73",
        Contestant::Kesselheim => "#cc79a7",
        Contestant::Greedy => "#e69f00",
        Contestant::Adaptive => "#d55e00",
    }
}

fn heading(y: u32, text: &str) -> Markup {
    html! { text x="20" y=(y) font-size="15" font-weight="bold" { (text) } }
}

fn label(x: f64, y: f64, anchor: &str, text: &str) -> Markup {
    html! { text x=(format!("{x:.1}")) y=(format!("{y:.1}")) text-anchor=(anchor) { (text) } }
}

fn side_by_side(y: u32, panels: impl Iterator<Item = Markup>) -> Markup {
    html! {
        @for (nth, panel) in panels.enumerate() {
            g transform={ "translate(" (55.0 + nth as f64 * PANEL_WIDTH) " " (y) ")" } { (panel) }
        }
    }
}

fn curve(points: &[(f64, f64)], colour: &str) -> Markup {
    html! {
        (stroke(points, colour, "none"))
        @for (x, y) in points {
            circle cx=(format!("{x:.1}")) cy=(format!("{y:.1}")) r="3" fill=(colour) {}
        }
    }
}

fn stroke(points: &[(f64, f64)], colour: &str, dashes: &str) -> Markup {
    let points: Vec<String> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    html! { polyline points=(points.join(" ")) fill="none" stroke=(colour) stroke-width="1.6" stroke-dasharray=(dashes) {} }
}

fn legend() -> Markup {
    let entry = |nth: usize, name, colour, dashes| {
        let x = 20.0 + 125.0 * nth as f64;
        html! { (stroke(&[(x, 48.0), (x + 22.0, 48.0)], colour, dashes)) (label(x + 28.0, 52.0, "start", name)) }
    };
    html! {
        @for (nth, it) in Contestant::ALL.into_iter().enumerate() { (entry(nth, it.name(), colour(it), "none")) }
        (entry(Contestant::ALL.len(), "VGAP's proven floor", INK, "3 3"))
    }
}

/// One family: a curve over d for each contestant.
fn lines(rows: &[Row]) -> Markup {
    let last = rows.iter().map(|row| row.dimensions).max().unwrap_or(1);
    let x = |row: &Row| SIDE * (row.dimensions as f64 - 0.7) / (last as f64 - 0.4);
    let y = |share: f64| SIDE * (1.0 - share);
    let points = |share: &dyn Fn(&Row) -> Option<f64>| -> Vec<(f64, f64)> {
        rows.iter().filter_map(|row| Some((x(row), y(share(row)?)))).collect()
    };
    let floor =
        |row: &Row| Some(1.0 / Vgap.ratio(row.dimensions, Vgap.default_sampling(row.dimensions))?);
    html! {
        (label(SIDE / 2.0, -12.0, "middle", &rows[0].instance))
        @for share in [0.0, 0.25, 0.5, 0.75, 1.0] {
            line x2=(SIDE) y1=(y(share)) y2=(y(share)) stroke="#ddd" {}
            (label(-6.0, y(share) + 4.0, "end", &(100.0 * share).to_string()))
        }
        @for row in rows { (label(x(row), SIDE + 17.0, "middle", &row.dimensions.to_string())) }
        (label(SIDE / 2.0, SIDE + 34.0, "middle", "d"))
        (stroke(&points(&floor), INK, "3 3"))
        @for it in Contestant::ALL { (curve(&points(&|row| Some(row.shares.get(&it)?.mean)), colour(it))) }
    }
}

fn heat_map(grid: &Grid) -> Markup {
    let step = SIDE / GRID_SHARES.len() as f64;
    let offset = |q: f64| step * GRID_SHARES.partition_point(|&it| it < q) as f64;
    let title = format!("{} on {}, d = {}", grid.algorithm.name(), grid.instance, grid.dimensions);
    html! {
        (label(SIDE / 2.0, -12.0, "middle", &title))
        @for q in GRID_SHARES {
            (label(offset(q) + step / 2.0, SIDE + 17.0, "middle", &q.to_string()))
            (label(-6.0, offset(q) + step / 2.0 + 4.0, "end", &q.to_string()))
        }
        (label(SIDE / 2.0, SIDE + 34.0, "middle", "q2"))
        (label(-6.0, -2.0, "end", "q1"))
        @for cell in &grid.cells {
            @let (x, y, share) = (offset(cell.q2), offset(cell.q1), cell.share.mean);
            rect x=(x + 1.0) y=(y + 1.0) width=(step - 2.0) height=(step - 2.0)
                fill=(colour(grid.algorithm)) fill-opacity=(format!("{share:.2}"))
                stroke=[cell.ratio.map(|_| INK)] {}
            (label(x + step / 2.0, y + step / 2.0 + 4.0, "middle", &format!("{:.0}", 100.0 * share)))
        }
    }
}
