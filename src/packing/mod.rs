//! Online packing in several dimensions, for items that arrive in random order.
//!
//! These are the algorithms of Naori and Raz, "Online Multidimensional Packing Problems in the
//! Random-Order Model" (arXiv 1907.00605). Give a [`Packer`] its [`Bins`] and the number of items
//! to come, then offer each [`Item`]. It is packed or refused for good, and if the order is
//! uniformly random the expected profit is at least the offline optimum divided by
//! [`Algorithm::ratio`].
//!
//! Weights and capacities are integers, and whether something fits is decided exactly.
//!
//! # VGAP: any bins, any options
//!
//! An item's weight and profit may differ from bin to bin, and it may have several options for
//! one bin.
//!
//! ```
//! use stowage::packing::{Algorithm, Bins, Item, Packer, lp_bound};
//!
//! let bins = Bins::new(vec![vec![16, 64], vec![8, 128]])?;
//! let job = Item::default()
//!     .or_in(0, [4, 8], 3.0) // fast on bin 0,
//!     .or_in(0, [2, 8], 2.0) // or slower there on half the cores,
//!     .or_in(1, [2, 32], 2.5); // or with more memory on bin 1
//! let items = vec![job; 50];
//!
//! let mut packer = Packer::new(Algorithm::Vgap, bins.clone(), items.len(), 7);
//! for item in &items {
//!     packer.offer(item)?;
//! }
//! assert!(0.0 < packer.profit() && packer.profit() <= lp_bound(&bins, &items)?);
//! # Ok::<(), stowage::packing::Error>(())
//! ```
//!
//! # A general online packing LP
//!
//! Use one bin whose dimensions are the LP's rows. Each request brings its columns as options.
//!
//! ```
//! use stowage::packing::{Algorithm, Bins, Item, Packer, Verdict};
//!
//! let budgets = Bins::new(vec![vec![1000, 1000, 1000]])?;
//! let request = Item::default().or_in(0, [1, 0, 2], 1.0).or_in(0, [0, 3, 1], 5.0);
//! let mut packer = Packer::new(Algorithm::Vgap, budgets, 20, 7);
//! let mut last = Verdict::Sampled;
//! for _ in 0..20 {
//!     last = packer.offer(&request)?;
//! }
//! assert_eq!(last, Verdict::Packed { bin: 0, option: 1, profit: 5.0 });
//! # Ok::<(), stowage::packing::Error>(())
//! ```
//!
//! # {0,1}-VGAP and weighted bipartite matching
//!
//! Each weight is nothing or a whole dimension, as on machines with one each of several devices.
//!
//! ```
//! use stowage::packing::{Algorithm, Bins, Item, Packer};
//!
//! let machines = Bins::identical(10, [1, 1, 1, 1])?;
//! let mut packer = Packer::new(Algorithm::ZeroOneVgap, machines, 10, 7);
//! for _ in 0..10 {
//!     packer.offer(&Item::new([1, 0, 1, 0], 1.0))?;
//! }
//! assert!(packer.profit() >= 1.0);
//! # Ok::<(), stowage::packing::Error>(())
//! ```
//!
//! With one dimension, bins are the offline side of a bipartite graph and options are its edges.
//!
//! ```
//! use stowage::packing::{Algorithm, Bins, Item, Packer, Verdict};
//!
//! let mut packer = Packer::new(Algorithm::ZeroOneVgap, Bins::identical(2, [1])?, 4, 7);
//! assert_eq!(packer.offer(&Item::default().or_in(0, [1], 4.0))?, Verdict::Sampled);
//!
//! // The best matching so far gives bin 0 to the sampled vertex, so this one gets bin 1.
//! let edges = Item::default().or_in(0, [1], 3.0).or_in(1, [1], 2.0);
//! assert_eq!(packer.offer(&edges)?, Verdict::Packed { bin: 1, option: 1, profit: 2.0 });
//! # Ok::<(), stowage::packing::Error>(())
//! ```
//!
//! # VMKP: one weight and profit for each item
//!
//! Accepted items are packed by First Fit. In one dimension no solver runs, since greedy by profit
//! per weight is the LP's optimum.
//!
//! ```
//! use stowage::packing::{Algorithm, Bins, Item, Packer};
//!
//! let mut packer = Packer::new(Algorithm::Vmkp, Bins::identical(2, [10])?, 3, 7);
//! for (weight, profit) in [(10, 1.0), (10, 2.0), (6, 9.0)] {
//!     packer.offer(&Item::new([weight], profit))?;
//! }
//! assert_eq!(packer.load(0), Some(&[6][..]));
//! # Ok::<(), stowage::packing::Error>(())
//! ```
//!
//! The bins may differ in size, if each is the same in all dimensions and every item fits every
//! bin. First Fit then tries the largest first.
//!
//! ```
//! use stowage::packing::{Algorithm, Bins, Item, Packer};
//!
//! let bins = Bins::new(vec![vec![10, 10], vec![30, 30]])?;
//! let mut packer = Packer::new(Algorithm::Vmkp, bins, 5, 7);
//! for _ in 0..5 {
//!     packer.offer(&Item::new([2, 5], 1.0))?;
//! }
//! assert_eq!(packer.load(1), Some(&[2, 5][..]));
//! # Ok::<(), stowage::packing::Error>(())
//! ```
//!
//! # The baseline, the optimum and the lower bound
//!
//! See [`Algorithm::Kesselheim`], [`lp_bound`], [`optimum`] and [`lower_bound_instance`].

mod error;
mod guarantee;
mod instance;
mod lower_bound;
mod online;
mod optimum;
mod program;
mod seen;
mod solver;

pub use error::Error;
pub(crate) use guarantee::Phase;
pub use guarantee::{Algorithm, Sampling};
pub use instance::{Bins, Item};
pub use lower_bound::lower_bound_instance;
pub use online::{Packer, Verdict};
pub use optimum::optimum;
pub use seen::lp_bound;
pub(crate) use solver::{Unsolved, solve};

#[cfg(test)]
mod reference;
