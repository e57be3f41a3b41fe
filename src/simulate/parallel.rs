//! Independent replays, on all cores.

use std::{
    num::NonZero,
    panic::resume_unwind,
    sync::atomic::{AtomicUsize, Ordering},
    thread,
};

/// The outputs are in the order of the inputs. Long ones had best come first.
pub fn in_parallel<In: Sync, Out: Send>(
    inputs: &[In],
    work: impl Fn(&In) -> Out + Sync,
) -> Vec<Out> {
    let threads = thread::available_parallelism().map_or(1, NonZero::get).min(inputs.len());
    let next = AtomicUsize::new(0);
    let take = || {
        let nth = next.fetch_add(1, Ordering::Relaxed);
        Some((nth, work(inputs.get(nth)?)))
    };
    let mut outputs: Vec<(usize, Out)> = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|_| scope.spawn(|| std::iter::from_fn(take).collect::<Vec<_>>()))
            .collect();
        workers
            .into_iter()
            .flat_map(|it| it.join().unwrap_or_else(|it| resume_unwind(it)))
            .collect()
    });
    outputs.sort_by_key(|&(nth, _)| nth);
    outputs.into_iter().map(|(_, output)| output).collect()
}
