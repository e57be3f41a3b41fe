use std::hash::{DefaultHasher, Hash, Hasher};

/// 128 bits, which is enough to be kept in the place of a name.
pub fn digest(name: &(impl Hash + ?Sized)) -> (u64, u64) {
    let half = |salt: u8| {
        let mut hasher = DefaultHasher::new();
        (salt, name).hash(&mut hasher);
        hasher.finish()
    };
    (half(0), half(1))
}
