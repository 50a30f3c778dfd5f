//! An entry's allocation, and its three stages: [`Fresh`], shared as an [`EntryRef`], [`Retired`].

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::ptr;

use super::word::{Seat, Word};
use crate::reclaim::Garbage;
use crate::sync::trace;
use crate::unwind::HeldPanic;

/// The alignment frees the low bits of a pointer for [`Word`]'s flags.
#[repr(align(8))]
pub(super) struct Entry<K, V> {
    key: K,
    value: V,
    seat: Seat,
}

/// An entry with data of the layers above. Entries without any do not pay for it.
#[repr(C)]
struct Extended<K, V, X> {
    entry: Entry<K, V>,
    extra: X,
}

/// Emptied allocations of both sizes.
pub(super) struct Spares<K, V, X> {
    plain: Vec<Box<MaybeUninit<Entry<K, V>>>>,
    extended: Vec<Box<MaybeUninit<Extended<K, V, X>>>>,
}

impl<K, V, X> Default for Spares<K, V, X> {
    fn default() -> Self {
        Self {
            plain: Vec::new(),
            extended: Vec::new(),
        }
    }
}

#[inline]
fn allocate<T>(spares: &mut Vec<Box<MaybeUninit<T>>>, contents: T) -> *mut u8 {
    let block = spares.pop().unwrap_or_else(Box::new_uninit);
    if let Some(next) = spares.last() {
        // Readers on other cores may still cache the block that the next write will fill.
        super::prefetch::for_write(next.as_ptr());
    }
    Box::into_raw(Box::write(block, contents)).cast()
}

/// # Safety
///
/// `block` came from `allocate::<T>`, its contents are gone, and nothing else points to it.
#[inline]
unsafe fn release<T>(spares: &mut Vec<Box<MaybeUninit<T>>>, room: usize, block: *mut u8) {
    // SAFETY: the caller's promise; `MaybeUninit<T>` has the layout of `T`.
    let block = unsafe { Box::from_raw(block.cast()) };
    if spares.len() < room {
        spares.push(block);
    }
}

/// An entry that is borrowed for `'g`.
pub(crate) struct EntryRef<'g, K, V, X> {
    word: Word,
    borrows: PhantomData<&'g Extended<K, V, X>>,
}

impl<K, V, X> Clone for EntryRef<'_, K, V, X> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, X> Copy for EntryRef<'_, K, V, X> {}

impl<'g, K, V, X> EntryRef<'g, K, V, X> {
    /// # Safety
    ///
    /// `word` points to an entry of these types that is neither changed nor freed during `'g`.
    #[inline]
    pub(super) unsafe fn new(word: Word) -> Self {
        debug_assert!(word.is_entry());
        Self {
            word,
            borrows: PhantomData,
        }
    }

    #[inline]
    pub(super) fn word(self) -> Word {
        self.word
    }

    #[inline]
    fn entry(self) -> &'g Entry<K, V> {
        trace::read(self.word.pointer().addr());
        // SAFETY: the promise of `new`. An `Extended` starts with its `Entry`.
        unsafe { &*self.word.pointer().cast() }
    }

    #[inline]
    pub(crate) fn key(self) -> &'g K {
        &self.entry().key
    }

    #[inline]
    pub(crate) fn value(self) -> &'g V {
        &self.entry().value
    }

    #[inline]
    pub(super) fn seat(self) -> Seat {
        self.entry().seat
    }

    /// Answers `None` without touching the entry's memory.
    #[inline]
    pub(crate) fn extra(self) -> Option<&'g X> {
        (!self.word.is_plain_entry()).then(|| {
            trace::read(self.word.pointer().addr());
            // SAFETY: the promise of `new`, and `Fresh::new` flags all but an `Extended` as plain.
            unsafe { &(*self.word.pointer().cast::<Extended<K, V, X>>()).extra }
        })
    }
}

/// An entry that no other thread has seen.
pub(crate) struct Fresh<K, V, X> {
    word: Word,
    owns: PhantomData<Extended<K, V, X>>,
}

impl<K, V, X> Fresh<K, V, X> {
    #[inline(always)]
    pub(super) fn new(spares: &mut Spares<K, V, X>, key: K, value: V, extra: Option<X>) -> Self {
        const {
            assert!(
                cfg!(loom) || !mem::needs_drop::<X>(),
                "extras are never dropped"
            )
        };
        let seat = Seat::default();
        let entry = Entry { key, value, seat };
        let word = match extra {
            None => Word::for_entry(allocate(&mut spares.plain, entry), false),
            Some(extra) => {
                let block = allocate(&mut spares.extended, Extended { entry, extra });
                Word::for_entry(block, true)
            }
        };
        trace::write(word.pointer().addr());
        Self {
            word,
            owns: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> EntryRef<'_, K, V, X> {
        // SAFETY: `self` owns the entry, and changing or freeing it takes `&mut self`.
        unsafe { EntryRef::new(self.word) }
    }

    /// Gives the entry its seat, and returns the word that would publish it. If that word is
    /// published, the caller must forget `self`.
    #[inline]
    pub(super) fn seated(&mut self, seat: Seat, parity: bool) -> Word {
        trace::write(self.word.pointer().addr());
        // SAFETY: `self` is the only owner, and is borrowed exclusively.
        unsafe { (*self.word.pointer().cast::<Entry<K, V>>()).seat = seat };
        self.word.with_parity(parity)
    }

    pub(crate) fn into_pair(self) -> (K, V) {
        let word = ManuallyDrop::new(self).word;
        // SAFETY: `self` owned the entry and is not dropped, so the contents move out once.
        let Entry { key, value, .. } = unsafe { word.pointer().cast::<Entry<K, V>>().read() };
        // SAFETY: the contents have just been moved out.
        unsafe { Retired::<K, V, X>::new(word).release(&mut Spares::default(), 0) };
        (key, value)
    }
}

impl<K, V, X> Drop for Fresh<K, V, X> {
    #[cold]
    fn drop(&mut self) {
        // SAFETY: no other thread has seen the entry, and this is its only owner.
        let retired = unsafe { Retired::<K, V, X>::new(self.word) };
        HeldPanic::around(|panic| retired.dispose(&mut Spares::default(), 0, panic));
    }
}

/// An entry that is in no table, and waits for its last readers.
pub(super) struct Retired<K, V, X> {
    word: Word,
    owns: PhantomData<Extended<K, V, X>>,
}

impl<K, V, X> Retired<K, V, X> {
    /// # Safety
    ///
    /// The caller owns the entry behind `word`, and disposes of the result only when no thread can
    /// read it any more.
    #[inline]
    pub(super) unsafe fn new(word: Word) -> Self {
        Self {
            word,
            owns: PhantomData,
        }
    }

    /// # Safety
    ///
    /// The key and the value have been dropped or moved out.
    #[inline]
    unsafe fn release(self, spares: &mut Spares<K, V, X>, room: usize) {
        let block = self.word.pointer();
        trace::free(block.addr());
        // SAFETY: `self` owns the block, it is empty, and the flag tells how it was allocated.
        unsafe {
            if self.word.is_plain_entry() {
                release(&mut spares.plain, room, block);
            } else {
                release(&mut spares.extended, room, block);
            }
        }
    }
}

impl<K, V, X> Garbage for Retired<K, V, X> {
    type Spares = Spares<K, V, X>;

    #[inline]
    fn dispose(self, spares: &mut Self::Spares, room: usize, panic: &mut HeldPanic) {
        let entry = self.word.pointer().cast::<Entry<K, V>>();
        // One at a time, because a second panic during the unwinding of the first would abort.
        // SAFETY: the promise of `new`; each field is dropped once.
        panic.catch(|| unsafe { ptr::drop_in_place(&raw mut (*entry).key) });
        // SAFETY: as above.
        panic.catch(|| unsafe { ptr::drop_in_place(&raw mut (*entry).value) });
        // SAFETY: both are gone, also if a destructor panicked.
        unsafe { self.release(spares, room) };
    }
}
