//! Bad hashers, which force the paths that a good one seldom takes.

use std::hash::{BuildHasher, Hasher};

/// Gives every key the same hash, so that all share one set and one tag.
#[derive(Debug, Clone, Copy, Default)]
pub struct ConstantHasher;

impl BuildHasher for ConstantHasher {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        Self
    }
}

impl Hasher for ConstantHasher {
    fn write(&mut self, _bytes: &[u8]) {}

    fn finish(&self) -> u64 {
        42
    }
}

/// Hashes a `u64` to itself.
#[derive(Debug, Clone, Copy, Default)]
pub struct IdentityHasher(u64);

impl BuildHasher for IdentityHasher {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        Self(0)
    }
}

impl Hasher for IdentityHasher {
    fn write(&mut self, _bytes: &[u8]) {
        panic!("the identity hasher takes only u64 keys");
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
