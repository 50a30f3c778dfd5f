//! Iterators over the entries.

use std::fmt;
use std::iter::FusedIterator;

use crate::engine::Cursor;
use crate::policy::{Adaptive, Policy};
use crate::{ByHash, Cache, Pinned, RandomState};

/// Clones of a cache's entries. See [`Cache::iter`].
#[must_use = "iterators do nothing unless consumed"]
pub struct Iter<'c, K, V, P: Policy<K, V> = Adaptive, M = ByHash, S = RandomState> {
    cache: &'c Cache<K, V, P, M, S>,
    cursor: Cursor,
}

impl<'c, K, V, P: Policy<K, V>, M, S> Iter<'c, K, V, P, M, S> {
    pub(super) fn new(cache: &'c Cache<K, V, P, M, S>) -> Self {
        let cursor = Cursor::default();
        Self { cache, cursor }
    }
}

impl<K: Clone, V: Clone, P: Policy<K, V>, M, S> Iterator for Iter<'_, K, V, P, M, S> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.cache.engine.clone_next_entry(&mut self.cursor)
    }
}

impl<K: Clone, V: Clone, P: Policy<K, V>, M, S> FusedIterator for Iter<'_, K, V, P, M, S> {}

impl<K, V, P: Policy<K, V>, M, S> fmt::Debug for Iter<'_, K, V, P, M, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

/// References to a cache's entries. See [`Pinned::iter`].
#[must_use = "iterators do nothing unless consumed"]
pub struct PinnedIter<'p, K, V, P: Policy<K, V> = Adaptive, M = ByHash, S = RandomState> {
    pinned: &'p Pinned<'p, K, V, P, M, S>,
    cursor: Cursor,
}

impl<'p, K, V, P: Policy<K, V>, M, S> PinnedIter<'p, K, V, P, M, S> {
    pub(super) fn new(pinned: &'p Pinned<'p, K, V, P, M, S>) -> Self {
        let cursor = Cursor::default();
        Self { pinned, cursor }
    }
}

impl<'p, K, V, P: Policy<K, V>, M, S> Iterator for PinnedIter<'p, K, V, P, M, S> {
    type Item = (&'p K, &'p V);

    fn next(&mut self) -> Option<Self::Item> {
        let Pinned { cache, view } = self.pinned;
        cache.engine.borrow_next_entry(view, &mut self.cursor)
    }
}

impl<K, V, P: Policy<K, V>, M, S> FusedIterator for PinnedIter<'_, K, V, P, M, S> {}

impl<K, V, P: Policy<K, V>, M, S> fmt::Debug for PinnedIter<'_, K, V, P, M, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PinnedIter").finish_non_exhaustive()
    }
}
