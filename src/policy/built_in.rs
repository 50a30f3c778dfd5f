//! Telling the built-in policies from all others.

/// A policy that the cache can make more of, and run on hashes in place of keys and values.
///
/// It is not exported, so no other policy can claim to be one.
#[derive(Clone, Copy, Debug)]
pub enum BuiltIn {
    Adaptive,
    Fifo,
    Lfu,
    Lru,
    Mru,
}
