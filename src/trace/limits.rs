//! How large a trace may be. Kubernetes itself stops at 5,000 nodes and 150,000 pods.

pub const MAX_FILE_BYTES: u64 = 1 << 30;
pub const MAX_NODES: usize = 100_000;
pub const MAX_PODS: usize = 1_000_000;
pub const MAX_RESOURCES: usize = 128;
/// On one node, over all the resources of which pods take shares.
pub const MAX_SHARED_DEVICES: usize = u128::BITS as usize;
pub const MAX_COLUMNS: usize = 256;
pub const MAX_ALIASES: usize = 50_000;
/// Of the YAML parser, over all aliases.
pub const MAX_EXPANDED_EVENTS: usize = 1_000_000;
pub const MAX_YAML_DEPTH: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("there are more {what} than the limit of {limit}")]
pub struct TooMany {
    what: &'static str,
    limit: usize,
}

pub fn at_most(limit: usize, what: &'static str, count: usize) -> Result<(), TooMany> {
    if count > limit { Err(TooMany { what, limit }) } else { Ok(()) }
}
