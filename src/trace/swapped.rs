//! Noticing that the pods were given as the nodes, since both are names with amounts.

use std::path::Path;

use super::{
    Error,
    objects::{self, Syntax},
    tables,
};

pub const QUESTION: &str = "are --nodes and --pods swapped?";

/// Each file is its path and its text. One stray column is allowed, so both files must look wrong.
pub fn check(nodes: (&Path, &str), pods: (&Path, &str)) -> Result<(), Error> {
    let Some(heading) = pod_heading(nodes) else { return Ok(()) };
    let (path, text) = pods;
    let may_be_nodes = match Syntax::of(path, text) {
        Some(syntax) => objects::pool(path, text, syntax).is_ok_and(|it| !it.nodes.is_empty()),
        None => pod_heading(pods).is_none(),
    };
    let question = if nodes.1 == text {
        "do --nodes and --pods name the same file?"
    } else if may_be_nodes {
        QUESTION
    } else {
        return Ok(());
    };
    Err(Error::new(
        nodes.0,
        format_args!("`{heading}` is a column of pods, not of nodes; {question}"),
    ))
}

fn pod_heading((path, text): (&Path, &str)) -> Option<&'static str> {
    Syntax::of(path, text).is_none().then(|| tables::pod_heading(path, text)).flatten()
}
