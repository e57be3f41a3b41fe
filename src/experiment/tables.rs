//! The results as text.

use super::{
    contestant::Contestant,
    orlib::Agreement,
    study::{Cell, Estimate, GRID_SHARES, Grid, Results, Row},
};
use crate::human;

pub fn render(results: &Results) -> String {
    let mut sections =
        vec!["Percent of the optimum or its LP bound: the mean ± its standard error.".into()];
    for (title, rows) in
        [("Generated instances (synthetic)", &results.generated), ("Files", &results.files)]
    {
        if !rows.is_empty() {
            sections.push(format!("{title}\n{}", comparison(rows)));
        }
    }
    if let Some(Agreement { problems, largest_relative_difference: difference }) = results.published
    {
        sections.push(format!(
            "All {problems} LP optima match the published ones. The largest relative difference is {difference:.1e}."
        ));
    }
    sections.extend(results.grid.iter().map(grid));
    sections.join("\n\n")
}

fn comparison(rows: &[Row]) -> String {
    let mut table = human::table(
        ["Instance", "d", "Against", "Runs"]
            .into_iter()
            .chain(Contestant::ALL.map(Contestant::name)),
    );
    for Row { instance, dimensions, exact, runs, shares } in rows {
        let against = if *exact { "optimum" } else { "LP bound" };
        let facts = [instance.clone(), dimensions.to_string(), against.into(), runs.to_string()];
        let shares = Contestant::ALL.map(|it| shares.get(&it).map_or("-".into(), percent));
        table.add_row(facts.into_iter().chain(shares));
    }
    table.trim_fmt()
}

fn grid(Grid { algorithm, instance, dimensions, cells }: &Grid) -> String {
    let mut table =
        human::table(["q1 \\ q2".into()].into_iter().chain(GRID_SHARES.map(|q2| q2.to_string())));
    for row in cells.chunk_by(|a, b| a.q1.total_cmp(&b.q1).is_eq()) {
        let unused = GRID_SHARES.iter().take_while(|&&q2| q2 < row[0].q2).map(|_| String::new());
        let entry =
            |cell: &Cell| percent(&cell.share) + if cell.ratio.is_some() { " *" } else { "" };
        table.add_row(
            [row[0].q1.to_string()].into_iter().chain(unused).chain(row.iter().map(entry)),
        );
    }
    format!(
        "{} on {instance}, d = {dimensions} (* proves a ratio)\n{}",
        algorithm.name(),
        table.trim_fmt()
    )
}

fn percent(estimate: &Estimate) -> String {
    let error = estimate.standard_error.map(|it| format!(" ± {:.1}", 100.0 * it));
    format!("{:4.1}{}", 100.0 * estimate.mean, error.unwrap_or_default())
}
