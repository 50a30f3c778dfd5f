//! What goes into and comes out of a `compute`.

use std::time::Duration;

/// What the closure of [`Cache::compute`](crate::Cache::compute) wants done. See there for an
/// example.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Op<V> {
    /// Store this value, as `insert` does. Its lifetime starts afresh, so a deadline that the old
    /// value had is gone. [`Update`](Self::Update) keeps it.
    Put(V),
    /// Remove the key, if it is there.
    Remove,
    /// Change nothing. If the key is there, this counts as a use.
    Keep,
    /// Store this value, as `insert_with_ttl` does.
    PutWithTtl(V, Duration),
    /// Store this value, which expires when the old one would have. Only its idle time and its age
    /// for a refresh start afresh. On an absent key it is a [`Put`](Self::Put).
    Update(V),
}

/// What [`Cache::compute`](crate::Cache::compute) did. See there for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Computed {
    /// It wrote a value for a key that was absent.
    Inserted,
    /// It wrote a value for a key that was there.
    Replaced,
    /// [`Op::Remove`] on a key that was there.
    Removed,
    /// [`Op::Keep`], or [`Op::Remove`] on a key that was absent.
    Unchanged,
}
