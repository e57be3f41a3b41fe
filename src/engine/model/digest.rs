//! Hashes that are stored in the place of names.

use std::hash::{DefaultHasher, Hash, Hasher};

/// A 128-bit hash, which is wide enough to be kept in the place of a name.
pub fn digest(name: &(impl Hash + ?Sized)) -> (u64, u64) {
    let half = |salt: u8| {
        let mut hasher = DefaultHasher::new();
        (salt, name).hash(&mut hasher);
        hasher.finish()
    };
    (half(0), half(1))
}

/// An FNV-1a hash, which is the same in every release, so it can be stored.
pub fn lasting_digest(seed: u64, bytes: &[u8]) -> u64 {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    bytes.iter().fold(seed ^ 0xcbf2_9ce4_8422_2325, mix)
}
