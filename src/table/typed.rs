//! The one place that knows the types of keys, values and a policy's states.
//!
//! The rest of the table, and most of the engine, is compiled once for all types. A [`Typed`] is the
//! way back from their untyped references. It comes only from building a cache's tables, and its
//! methods must be given only what belongs to those tables.

use std::alloc::Layout;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::block::Format;
use super::entry::{EntryRef, KeyRef, Shape};
use super::erased::Erased;
use super::flight::Lead;
use super::geometry::Geometry;
use super::kind::{Extras, Kind};
use super::owned::{Fresh, Reserved};
use super::set::{Set, Way};
use super::spares::release;
use super::tables::{Layers, Tables, Writer};
use super::tags::GROUP_WAYS;
use super::word::{Header, Word};
use crate::support::sync::trace;
use crate::support::unwind::HeldPanic;
use crate::support::{cold_path, defaults, unless_nested};

#[repr(C, align(8))]
struct Entry<K, V> {
    header: AtomicU64,
    pair: Pair<K, V>,
}

struct Pair<K, V> {
    key: K,
    value: V,
}

/// Makes its holder the owner of the keys, values and states `T` in a cache's tables, for the drop
/// check and for `Send` and `Sync`. It is invariant, since entries go in and out through `&self`.
pub(crate) struct Owner<K, V, T>(PhantomData<*mut (K, V, T)>);

// SAFETY: the tables own their entries and states, live and retired, and move them along.
unsafe impl<K: Send, V: Send, T: Send> Send for Owner<K, V, T> {}
// SAFETY: threads that share the tables read the same entries, and drop those that another inserted. In
// a growing table any of them also builds and drops states, which takes a `SendProof`.
unsafe impl<K: Send + Sync, V: Send + Sync, T: Sync> Sync for Owner<K, V, T> {}

impl<K, V, T> Drop for Owner<K, V, T> {
    fn drop(&mut self) {}
}

/// Shows that `T` is `Send`, where that cannot be a bound.
pub(crate) struct SendProof<T>(PhantomData<fn(T) -> T>);

impl<T: Send> SendProof<T> {
    pub(crate) fn new() -> Self {
        Self(PhantomData)
    }
}

impl<K, V, S: Default, W: Default> Owner<K, V, (S, W)> {
    /// Builds the tables, which the caller keeps beside the owner and drops before it. Returns `None` if
    /// the memory cannot be had.
    pub(crate) fn with_tables<L: Layers>(
        geometry: Geometry,
        format: Format,
        has_states: bool,
        growth: Option<SendProof<(S, W)>>,
    ) -> Option<(Self, Tables<L>)> {
        assert!(geometry.is_strict() || growth.is_some());
        let owner = Self(PhantomData);
        let states = &mut |geometry: &Geometry| match has_states {
            true => owner
                .states()
                .build(geometry.sets(), geometry.ways())
                .map(Some),
            false => Some(None),
        };
        let tables = Tables::new(Typed::<K, V>::KIND, geometry, format, states)?;
        Some((owner, tables))
    }

    #[inline]
    pub(crate) fn states(&self) -> TypedStates<S, W> {
        TypedStates(PhantomData)
    }
}

impl<K, V, T> Owner<K, V, T> {
    #[inline]
    pub(crate) fn typed(&self) -> Typed<K, V> {
        Typed(PhantomData)
    }
}

/// The key and value types of one cache.
pub(crate) struct Typed<K, V>(PhantomData<fn() -> (K, V)>);

impl<K, V> Clone for Typed<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Typed<K, V> {}

impl<K, V> Typed<K, V> {
    const KIND: &'static Kind = &Kind {
        layout: Layout::new::<Entry<K, V>>(),
        drop_key: if mem::needs_drop::<K>() {
            Some(Self::drop_key)
        } else {
            None
        },
        drop_value: if mem::needs_drop::<V>() {
            Some(Self::drop_value)
        } else {
            None
        },
    };

    /// # Safety
    ///
    /// The caller owns the key of the entry at this address.
    unsafe fn drop_key(entry: *mut u8) {
        // SAFETY: the caller's promise.
        unsafe { (&raw mut (*entry.cast::<Entry<K, V>>()).pair.key).drop_in_place() };
    }

    /// # Safety
    ///
    /// The caller owns the value of the entry at this address.
    unsafe fn drop_value(entry: *mut u8) {
        // SAFETY: the caller's promise.
        unsafe { (&raw mut (*entry.cast::<Entry<K, V>>()).pair.value).drop_in_place() };
    }

    #[inline]
    fn entry(word: Word) -> *mut Entry<K, V> {
        trace::read(word.address());
        word.pointer().cast()
    }

    #[inline]
    pub(crate) fn key(self, key: KeyRef<'_>) -> &K {
        // SAFETY: the entry is alive, has its key, and is of these types. The value is not borrowed.
        unsafe { &(*Self::entry(key.0)).pair.key }
    }

    #[inline]
    pub(crate) fn value(self, entry: EntryRef<'_>) -> &V {
        // SAFETY: the entry is alive, complete, and of these types.
        unsafe { &(*Self::entry(entry.word)).pair.value }
    }

    /// Compares two keys, for code that does not know their type.
    #[inline]
    pub(crate) fn equality(self) -> fn(KeyRef<'_>, KeyRef<'_>) -> bool
    where
        K: Eq,
    {
        |a, b| Self(PhantomData).key(a) == Self(PhantomData).key(b)
    }

    /// An entry for a load, with room for the extras that its value is expected to need.
    #[inline]
    pub(crate) fn reserve<L: Layers>(
        self,
        writer: &Writer<'_, L>,
        key: K,
        shape: Shape,
    ) -> Reserved {
        // SAFETY: taking a block runs no other code of ours. It is ours alone, and of these types.
        unsafe {
            let word = writer.with_spares(|spares| spares.take_entry(shape));
            (&raw mut (*Self::entry(word)).pair.key).write(key);
            Reserved {
                word,
                kind: Self::KIND,
            }
        }
    }

    /// # Safety
    ///
    /// The entry has a key and the shape of `extras`, and only the caller touches its value and extras.
    #[inline]
    unsafe fn complete(word: Word, value: V, extras: &Extras) -> Fresh {
        // SAFETY: the caller's promise.
        unsafe {
            (&raw mut (*Self::entry(word)).pair.value).write(value);
            Self::KIND.write_extras(word, extras);
        }
        Fresh {
            word,
            kind: Self::KIND,
        }
    }

    #[inline]
    pub(crate) fn allocate<L: Layers>(
        self,
        writer: &Writer<'_, L>,
        key: K,
        value: V,
        extras: &Extras,
    ) -> Fresh {
        let word = ManuallyDrop::new(self.reserve(writer, key, extras.shape())).word;
        // SAFETY: it has just been reserved with this shape.
        unsafe { Self::complete(word, value, extras) }
    }

    /// Writes a loaded value beside the flight's key. The flight keeps a share of the entry, so that its
    /// key stays readable. It gives the value back if the entry has another shape, or has a value.
    #[inline]
    pub(crate) fn fill<D>(self, lead: &mut Lead<D>, value: V, extras: &Extras) -> Result<Fresh, V> {
        let flight = lead.flight();
        // SAFETY: the flight owns the entry. Only its header and flags are read through this.
        let entry = unsafe { EntryRef::new(flight.entry) };
        if entry.shape() != extras.shape() || flight.is_filled.load(Relaxed) {
            return Err(value);
        }
        flight.is_filled.store(true, Relaxed);
        entry
            .header_cell()
            .store(entry.header().0 | Header::SHARED, Relaxed);
        // SAFETY: other threads read only the key of a flight, and `&mut` rules out a second fill.
        Ok(unsafe { Self::complete(flight.entry, value, extras) })
    }

    /// Takes the key back from an entry that [`Self::allocate`] has made, and drops the value.
    pub(crate) fn into_key(self, fresh: Fresh) -> K {
        assert!(fresh.get().header().0 & Header::SHARED == 0);
        let word = ManuallyDrop::new(fresh).word;
        let empty = Kind {
            drop_key: None,
            drop_value: None,
            ..*Self::KIND
        };
        // SAFETY: `fresh` was the only owner, so the contents move out once. The block is then empty.
        unsafe {
            let pair = (&raw const (*Self::entry(word)).pair).read();
            release(word, false, &empty, None, &mut HeldPanic::default());
            drop(pair.value);
            pair.key
        }
    }

    /// A value for those who wait for a load.
    pub(crate) fn share(self, value: V) -> Erased {
        // SAFETY: it stays with the cache and the calls that borrow it.
        unsafe { Erased::new(value) }
    }

    /// Opens what [`Self::share`] has made.
    pub(crate) fn shared(self, value: &Erased) -> &V {
        // SAFETY: the waiters of a cache get no other.
        unsafe { value.get() }
    }
}

/// A policy's states for some sets and their ways. States of `()` take no memory.
struct States<S, W> {
    sets: Box<[S]>,
    slots: Box<[W]>,
}

/// The types of one policy's states: `S` for each set, and `W` for each way.
pub(crate) struct TypedStates<S, W>(PhantomData<fn() -> (S, W)>);

impl<S, W> Clone for TypedStates<S, W> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S, W> Copy for TypedStates<S, W> {}

thread_local! {
    static IS_BUILDING: Cell<bool> = const { Cell::new(false) };
}

impl<S: Default, W: Default> TypedStates<S, W> {
    /// Returns `None` for lack of memory, and inside another state's `Default`. A write from there could
    /// otherwise ask for the same states again, without end.
    pub(crate) fn build(self, sets: usize, ways: usize) -> Option<Erased> {
        let states = unless_nested(&IS_BUILDING, || {
            let sets_of = defaults::<S>(sets).ok()?;
            Some(States {
                sets: sets_of,
                slots: defaults::<W>(sets * ways).ok()?,
            })
        })??;
        // SAFETY: they go into a stage or an overflow block, which is dropped with the cache.
        Some(unsafe { Erased::new(states) })
    }

    /// Gives a way of an overflow block its state, if it has none yet. Until then, and if that fails, the
    /// way shares the state of one in the set's first block.
    #[inline]
    pub(crate) fn prepare(self, set: Set<'_>, way: Way<'_>) {
        if way.index() >= set.geometry().ways() && size_of::<W>() > 0 {
            // SAFETY: a way beyond the set's own is in an overflow block.
            let cell = unsafe { way.block.states(&set.stage().layout) };
            if let Some(states) = cell
                .get()
                .is_none()
                .then(|| self.build(1, GROUP_WAYS))
                .flatten()
            {
                cell.get_or_init(|| states);
            }
        }
    }
}

impl<S, W> TypedStates<S, W> {
    #[inline]
    fn open<'g>(self, states: &'g Erased) -> &'g States<S, W>
    where
        (S, W): 'g,
    {
        // SAFETY: `build` has made it, for the same policy.
        unsafe { states.get() }
    }

    #[inline]
    fn of_stage<'g>(self, set: Set<'g>) -> &'g States<S, W>
    where
        (S, W): 'g,
    {
        self.open(
            set.stage()
                .states
                .as_ref()
                .expect("a policy that gets views has states"),
        )
    }

    #[inline]
    pub(crate) fn of_set<'g>(self, set: Set<'g>) -> &'g S
    where
        (S, W): 'g,
    {
        &self.of_stage(set).sets[set.index()]
    }

    #[inline]
    pub(crate) fn of_way<'g>(self, set: Set<'g>, way: Way<'g>) -> &'g W
    where
        (S, W): 'g,
    {
        let (ways, mut index) = (set.geometry().ways(), way.index());
        if index >= ways {
            cold_path();
            // SAFETY: as in `prepare`.
            match unsafe { way.block.states(&set.stage().layout) }.get() {
                Some(states) => return &self.open(states).slots[way.lane()],
                None => index %= ways,
            }
        }
        &self.of_stage(set).slots[set.index() * ways + index]
    }
}
