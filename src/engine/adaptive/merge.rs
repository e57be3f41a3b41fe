//! Clustering of similar pods or nodes, which keeps the plan small however varied they are.

/// A pod class or node size to cluster. Different families are merged only as a last resort.
#[derive(Debug)]
pub struct Point {
    pub family: u64,
    pub position: Vec<f32>,
    pub weight: f64,
}

const OTHER_FAMILY: f32 = 1e4;

/// Maps amounts to a log scale, so that distance is a ratio and zero is far from any other amount.
pub fn log_position(amounts: impl Iterator<Item = f64>) -> Vec<f32> {
    amounts.map(|amount| if amount > 0.0 { amount.ln() as f32 } else { -30.0 }).collect()
}

/// Sorts points into at most `most` groups of indices, each led by its most typical point.
///
/// Each new leader is the point that is served worst so far, by weight times squared distance.
pub fn merge(points: &[Point], most: usize) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let mut nearest: Vec<(f32, usize)> = vec![(10.0 * OTHER_FAMILY, 0); points.len()];
    while groups.len() < most {
        let neglect = |&i: &usize| f64::from(nearest[i].0) * points[i].weight.max(1e-12);
        let worst = (0..points.len()).max_by(|a, b| neglect(a).total_cmp(&neglect(b)));
        let Some(leader) = worst.filter(|&i| nearest[i].0 > 0.0) else { break };
        for (point, nearest) in points.iter().zip(&mut nearest) {
            let distance = distance(point, &points[leader]);
            if distance < nearest.0 {
                *nearest = (distance, groups.len());
            }
        }
        groups.push(vec![leader]);
    }
    for (i, &(_, group)) in nearest.iter().enumerate() {
        if groups[group][0] != i {
            groups[group].push(i);
        }
    }
    groups
}

fn distance(a: &Point, b: &Point) -> f32 {
    let apart: f32 =
        a.position.iter().zip(&b.position).map(|(a, b)| (a - b).powi(2).min(16.0)).sum();
    if a.family == b.family { apart } else { apart + OTHER_FAMILY }
}
