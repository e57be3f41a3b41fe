//! Running endless parts in one task.

use std::convert::Infallible;

use futures::{StreamExt, future::LocalBoxFuture, stream::FuturesUnordered};

/// Polls only the parts that have been woken. `select!` would poll every watch for each update.
pub async fn side_by_side<'a>(
    parts: impl IntoIterator<Item = LocalBoxFuture<'a, Infallible>>,
) -> Infallible {
    FuturesUnordered::from_iter(parts).select_next_some().await
}
