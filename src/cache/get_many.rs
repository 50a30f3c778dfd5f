//! Looking up many keys with their cache misses overlapped.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::{Fuse, FusedIterator};

use equivalent::Equivalent;

use crate::engine::Access;
use crate::policy::{Adaptive, Policy};
use crate::table::Place;
use crate::{ByHash, Pinned, RandomState, SetMapper};

/// About as many cache misses as a core can have outstanding.
const BATCH: usize = 32;

/// The values of many keys. See [`Pinned::get_many`].
#[must_use = "iterators do nothing unless consumed"]
pub struct GetMany<
    'p,
    'k,
    Q: ?Sized,
    I,
    K,
    V,
    P: Policy<K, V> = Adaptive,
    M = ByHash,
    S = RandomState,
> {
    pinned: &'p Pinned<'p, K, V, P, M, S>,
    keys: Fuse<I>,
    batch: [Option<(&'k Q, Place)>; BATCH],
    next: usize,
    len: usize,
}

impl<'p, 'k, Q, I, K, V, P, M, S> GetMany<'p, 'k, Q, I, K, V, P, M, S>
where
    Q: Hash + ?Sized,
    I: Iterator<Item = &'k Q>,
    P: Policy<K, V>,
    M: SetMapper<Q>,
    S: BuildHasher,
{
    pub(super) fn new(pinned: &'p Pinned<'p, K, V, P, M, S>, keys: I) -> Self {
        Self {
            pinned,
            keys: keys.fuse(),
            batch: [None; BATCH],
            next: 0,
            len: 0,
        }
    }

    fn refill(&mut self) {
        let Pinned { cache, view } = self.pinned;
        (self.next, self.len) = (0, 0);
        for (pending, key) in self.batch.iter_mut().zip(&mut self.keys) {
            *pending = Some((key, cache.engine.place(key)));
            self.len += 1;
        }
        let places = self.batch[..self.len]
            .iter()
            .flatten()
            .map(|(_, place)| *place);
        cache.engine.parts.prefetch::<BATCH>(view, places);
    }
}

impl<'p, 'k, Q, I, K, V, P, M, S> Iterator for GetMany<'p, 'k, Q, I, K, V, P, M, S>
where
    Q: Hash + Equivalent<K> + ?Sized,
    I: Iterator<Item = &'k Q>,
    P: Policy<K, V>,
    M: SetMapper<Q>,
    S: BuildHasher,
{
    type Item = Option<&'p V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.next == self.len {
            self.refill();
        }
        let (key, place) = (*self.batch[..self.len].get(self.next)?)?;
        self.next += 1;
        let Pinned { cache, view } = self.pinned;
        Some(cache.engine.borrow_at(view, place, key, Access::Use))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (pending, (least, most)) = (self.len - self.next, self.keys.size_hint());
        (
            least.saturating_add(pending),
            most.and_then(|most| most.checked_add(pending)),
        )
    }
}

impl<'k, Q, I, K, V, P, M, S> FusedIterator for GetMany<'_, 'k, Q, I, K, V, P, M, S>
where
    Q: Hash + Equivalent<K> + ?Sized,
    I: Iterator<Item = &'k Q>,
    P: Policy<K, V>,
    M: SetMapper<Q>,
    S: BuildHasher,
{
}

impl<Q: ?Sized, I, K, V, P: Policy<K, V>, M, S> fmt::Debug
    for GetMany<'_, '_, Q, I, K, V, P, M, S>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GetMany").finish_non_exhaustive()
    }
}
