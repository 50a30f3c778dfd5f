//! The default hasher, and the mixing that every hasher's output gets.

use std::fmt;
use std::hash::{BuildHasher, Hasher};

/// The default hasher: fast, and randomly seeded for each cache.
///
/// It resists key collisions that were worked out in advance, but it is not cryptographic. A client
/// can learn about the seed from hits and misses, from the time that calls take, and from the order of
/// an iteration. On `wasm32-unknown-unknown` the seed is not random at all. Keys that collide make
/// each other slow. So if untrusted clients choose your keys, give
/// [`Builder::hasher`](crate::Builder::hasher) a keyed hasher such as [`std::hash::RandomState`], and on
/// wasm one that you seed yourself.
///
/// ```
/// use std::hash::BuildHasher;
///
/// let state = waycache::RandomState::default();
/// assert_eq!(state.hash_one("key"), state.hash_one(String::from("key")));
/// ```
#[derive(Clone, Default)]
pub struct RandomState(foldhash::fast::RandomState);

/// The [`Hasher`] that [`RandomState`] builds. Its algorithm may change between releases.
#[derive(Clone)]
pub struct DefaultHasher(foldhash::fast::FoldHasher<'static>);

impl BuildHasher for RandomState {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

macro_rules! forward_writes {
    ($($write:ident($input:ty)),*) => {$(
        #[inline]
        fn $write(&mut self, input: $input) {
            self.0.$write(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward_writes!(
        write(&[u8]),
        write_u8(u8),
        write_u16(u16),
        write_u32(u32),
        write_u64(u64),
        write_u128(u128),
        write_usize(usize)
    );

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for RandomState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RandomState").finish_non_exhaustive()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}

/// 2^64 divided by the golden ratio.
pub(crate) const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

/// Multiplies, and folds the two halves of the product into one.
#[inline]
pub(crate) fn fold(hash: u64) -> u64 {
    let product = u128::from(hash) * u128::from(SPREAD);
    product as u64 ^ (product >> 64) as u64
}

/// Spreads a hash over all 64 bits. The top bits choose the set and the bottom ones are the tag,
/// so an identity hasher would otherwise use one set, or one tag.
#[inline]
pub(crate) fn mix(hash: u64) -> u64 {
    // One round keeps evenly spaced keys evenly spaced, and some strides then share a few sets.
    fold(fold(hash))
}
