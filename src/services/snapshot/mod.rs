//! What a snapshot holds.

#[cfg(feature = "serde")]
mod checksum;
#[cfg(feature = "serde")]
mod format;

use super::clock::Nanos;
use super::expiry::Spans;
use crate::policy::worth::Worth;

#[derive(Clone)]
pub(crate) struct Contents<K, V> {
    /// Since the Unix epoch, unless the target has no wall clock.
    pub(crate) taken_at: Option<Nanos>,
    /// The most valuable first.
    pub(crate) entries: Vec<Saved<K, V>>,
}

#[derive(Clone)]
pub(crate) struct Saved<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
    pub(crate) worth: Worth,
    pub(crate) spans: Spans,
}
