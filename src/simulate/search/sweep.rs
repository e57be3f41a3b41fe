//! The value of a proven algorithm over a grid of q1 and q2.

use rayon::prelude::*;
use serde::Serialize;

use crate::{
    k8s::crd::{AlgorithmName, PlacementPolicy, SamplingSpec, Unusable},
    simulate::run,
    trace::Trace,
};

const STEPS: u8 = 10;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Sweep {
    pub algorithm: AlgorithmName,
    /// By q1, then q2, in steps of 0.1 from 0 to 1. For VMKP q2 is q1.
    pub cells: Vec<SweepCell>,
    pub best: SweepCell,
    /// What Adaptive earns in its place.
    pub adaptive_value: f64,
    /// The policy with the best pair.
    pub policy: PlacementPolicy,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct SweepCell {
    pub q1: f64,
    pub q2: f64,
    pub value: f64,
}

impl Sweep {
    /// The cells of each q1.
    pub fn rows(&self) -> Vec<&[SweepCell]> {
        self.cells.chunk_by(|a, b| a.q1.total_cmp(&b.q1).is_eq()).collect()
    }
}

/// Sweeps the policy's algorithm, or VGAP if that is Adaptive. `progress` is given the number of
/// runs in all, after each of them.
pub fn sweep(
    trace: &Trace,
    policy: &PlacementPolicy,
    seed: u64,
    progress: &(dyn Fn(usize) + Sync),
) -> Result<Sweep, Unusable> {
    let algorithm = policy.spec.algorithm.filter(|it| it.proven().is_some());
    let algorithm = algorithm.unwrap_or(AlgorithmName::Vgap);
    let with = |algorithm: AlgorithmName, shares: Option<(f64, f64)>| {
        with_sampling(policy, algorithm, shares)
    };
    let value = |policy: PlacementPolicy| -> Result<f64, Unusable> {
        let name = policy.metadata.name.as_deref().unwrap_or_default();
        Ok(run(trace, &[policy.spec.to_policy(name)?], seed, &|| ()).value)
    };

    let pairs = sampling_grid(algorithm);
    let cell = |&(q1, q2): &(f64, f64)| {
        let value = value(with(algorithm, Some((q1, q2))))?;
        progress(pairs.len());
        Ok(SweepCell { q1, q2, value })
    };
    let cells: Vec<SweepCell> =
        pairs.par_iter().with_max_len(1).map(cell).collect::<Result<_, _>>()?;
    let best =
        cells.iter().fold(cells[0], |best, &it| if it.value > best.value { it } else { best });
    Ok(Sweep {
        algorithm,
        cells,
        best,
        adaptive_value: value(with(AlgorithmName::Adaptive, None))?,
        policy: with(algorithm, Some((best.q1, best.q2))),
    })
}

/// Pairs of q1 and q2.
pub fn sampling_grid(algorithm: AlgorithmName) -> Vec<(f64, f64)> {
    let share = |step: u8| f64::from(step) / f64::from(STEPS);
    let last = |first: u8| if algorithm == AlgorithmName::Vmkp { first } else { STEPS };
    (0..=STEPS).flat_map(|a| (a..=last(a)).map(move |b| (share(a), share(b)))).collect()
}

pub fn with_sampling(
    policy: &PlacementPolicy,
    algorithm: AlgorithmName,
    shares: Option<(f64, f64)>,
) -> PlacementPolicy {
    let mut policy = policy.clone();
    policy.spec.algorithm = Some(algorithm);
    policy.spec.sampling = shares.map(|(q1, q2)| SamplingSpec {
        q1: Some(q1),
        q2: (algorithm != AlgorithmName::Vmkp).then_some(q2),
    });
    policy
}
