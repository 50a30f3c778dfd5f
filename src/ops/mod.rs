//! Each operation, written once. [`Cache`] and [`Pinned`](crate::Pinned) are thin faces on these.

mod departure;
mod eviction;
mod lookup;
mod sweep;
mod update;
mod write;

use std::any::type_name;
use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use crate::terms::Guard;
use crate::{Cache, SetMapper, hash, policy::Policy};

pub(crate) use lookup::Access;
pub(crate) use sweep::Cursor;
pub use update::{Computed, Op};
pub(crate) use write::Write;

/// Where a key belongs.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    pub(crate) hash: u64,
    pub(crate) set: usize,
}

impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Cache<K, V, P, M, S> {
    #[inline(always)]
    pub(crate) fn place<Q: Hash + ?Sized>(&self, key: &Q) -> Place
    where
        M: SetMapper<Q>,
    {
        let hash = hash::mix(self.hasher.hash_one(key));
        let set = self.mapper.set_of(key, hash, self.sets());
        if set >= self.sets() {
            out_of_range("set mapper", type_name::<M>(), "set", set, self.sets());
        }
        Place { hash, set }
    }

    /// Lends the key's value to `reader`, under a guard of its own.
    #[inline(always)]
    pub(crate) fn with_value<Q, R>(
        &self,
        key: &Q,
        access: Access,
        reader: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        self.value_in(&self.table.pin(), key, access).map(reader)
    }

    #[inline(always)]
    pub(crate) fn value_in<'g, Q>(
        &'g self,
        guard: &'g Guard<'_, K, V>,
        key: &Q,
        access: Access,
    ) -> Option<&'g V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        guard.set(place.set).prefetch_front();
        self.lookup(guard, place, key, access)
    }
}

#[cold]
fn out_of_range(role: &str, culprit: &str, unit: &str, index: usize, count: usize) -> ! {
    panic!("the {role} `{culprit}` chose {unit} {index}, which is out of range for {count} {unit}s")
}
