//! The instance on which no online algorithm is better than order d.

use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{Bins, Error, Item};

/// Draws the paper's hard instance for `d` dimensions and a whole `delta` ≥ 1: one bin, and
/// δ·d^((δ+1)d+1) items in random order.
///
/// The items come in groups of d that fit together, and no two of different groups do. An online
/// algorithm expects a profit of at most 1 + 1/d^δ, while the optimum is d with probability at
/// least 1 − e^−δ.
///
/// ```
/// use stowage::packing::{Error, lower_bound_instance};
///
/// let (bins, items) = lower_bound_instance(2, 1, 7)?;
/// assert_eq!((bins.capacities()[0][0], items.len()), (1 << 39, 32));
/// assert!(matches!(lower_bound_instance(3, 1, 7), Err(Error::TooLarge(_))));
/// # Ok::<(), Error>(())
/// ```
///
/// # Errors
/// If `d` or `delta` is 0, or the weights would not be exact in 64 bits, which is so for every d
/// above 1 but d = 2 with δ = 1.
pub fn lower_bound_instance(d: u8, delta: u8, seed: u64) -> Result<(Bins, Vec<Item>), Error> {
    if d == 0 {
        return Err(Error::NoDimensions);
    }
    if delta == 0 {
        return Err(Error::ZeroDelta);
    }
    let (base, delta) = (u64::from(d), u32::from(delta));
    let sizes = || {
        let n = base.checked_pow((delta + 1) * u32::from(d) + 1)?.checked_mul(delta.into())?;
        // The capacity is 1/ε, which must exceed 2n·d^n.
        let capacity = base.checked_pow(n.try_into().ok()?)?.checked_mul(n)?.checked_mul(4)?;
        Some((n, capacity))
    };
    let (n, capacity) =
        sizes().ok_or(Error::TooLarge("the weights would not be exact in 64 bits"))?;

    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let chance = f64::from(d).powf(-f64::from(delta + 1));
    let mut items = Vec::new();
    for group in 1..=n / base {
        let small = group * base.pow(group as u32 - 1);
        for large in 0..usize::from(d) {
            let mut weight = vec![small; d.into()];
            weight[large] = capacity - small * base;
            items.push(Item::new(weight, rng.random_bool(chance).into()));
        }
    }
    items.shuffle(&mut rng);
    Ok((Bins::identical(1, vec![capacity; d.into()])?, items))
}
