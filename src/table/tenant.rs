//! Taking hold of the entry that a word points to.

use super::array::{Set, Way};
use super::entry::EntryRef;
use super::word::{AtomicWord, Word};
use crate::reclaim::{Lasting, Region, Scope, Shield, View, Wide};
use crate::support::sync::{AtomicUsize, Ordering};

/// How often a reader names an entry that is then replaced under it, before it announces the whole
/// set for a moment. That always works, but would hold back more if the reader stalled just then.
const ATTEMPTS: usize = if cfg!(loom) { 0 } else { 8 };

/// An entry that was seen in a way, and the shield that keeps it alive.
pub(crate) struct Tenant<'g, K, V, T, H> {
    way: Way<'g, K, V, T>,
    word: Word,
    shield: H,
}

impl<'g, K, V, T, H: Shield> Tenant<'g, K, V, T, H> {
    /// # Safety
    ///
    /// `word` is an entry of this way's table that `shield` keeps alive.
    #[inline(always)]
    pub(super) unsafe fn new(way: Way<'g, K, V, T>, word: Word, shield: H) -> Self {
        Self { way, word, shield }
    }

    #[inline(always)]
    pub(crate) fn entry(&self) -> EntryRef<'_, K, V> {
        // SAFETY: the promise of `new`, and the shield is borrowed with `self`.
        unsafe { EntryRef::new(self.word) }
    }

    #[inline(always)]
    pub(crate) fn way(&self) -> Way<'g, K, V, T> {
        self.way
    }

    #[inline(always)]
    pub(crate) fn set(&self) -> Set<'g, K, V, T> {
        self.way.set()
    }

    #[inline(always)]
    pub(super) fn word(&self) -> Word {
        self.word
    }

    /// The way of `set` that holds this entry, which may have moved there.
    #[inline]
    pub(crate) fn way_in(&self, set: Set<'_, K, V, T>) -> Option<usize> {
        let holds = |way: &usize| {
            let word = set.way(*way).slot().load();
            word.is_entry() && word.address() == self.word.address()
        };
        if std::ptr::eq(set.array, self.set().array) {
            return (set.index() == self.set().index())
                .then(|| self.way.index())
                .filter(holds);
        }
        (0..set.ways()).find(holds)
    }

    /// A cover for the rest of its set.
    #[inline(always)]
    pub(crate) fn cover<'a>(&'a self) -> Cover<'a, K, V, T> {
        Cover::new(self.set(), self.shield.hazard().map(|(scope, _)| scope))
    }

    #[inline(always)]
    pub(crate) fn into_shield(self) -> H {
        self.shield
    }

    /// Whether the entry is still in its way.
    pub(crate) fn is_linked(&self) -> bool {
        self.way.slot().load() == self.word && !(self.word.is_frozen() && self.set().has_moved())
    }

    /// The entry for as long as `view` lives, unless it has left its way. The view is on its table.
    pub(crate) fn lend<'v>(&self, _view: &'v View) -> Option<EntryRef<'v, K, V>> {
        // SAFETY: it was linked while the view was open.
        self.is_linked()
            .then(|| unsafe { EntryRef::new(self.word) })
    }
}

impl<'g, K, V, T, H: Lasting<'g>> Tenant<'g, K, V, T, H> {
    #[inline(always)]
    pub(crate) fn into_entry(self) -> EntryRef<'g, K, V> {
        // SAFETY: the promises of `new` and of `Lasting`.
        unsafe { EntryRef::new(self.word) }
    }
}

/// An entry that this call has taken out. It stays readable until the call tidies.
pub(crate) struct Departed<'g, K, V, T> {
    pub(crate) way: Way<'g, K, V, T>,
    pub(crate) entry: EntryRef<'g, K, V>,
}

/// Lets a policy read any entry of one set. It announces nothing until one is read.
pub(crate) struct Cover<'g, K, V, T> {
    set: Set<'g, K, V, T>,
    wide: Option<Wide<'g>>,
}

impl<'g, K, V, T> Cover<'g, K, V, T> {
    /// Without a scope, the set must be under a view.
    #[inline(always)]
    pub(super) fn new(set: Set<'g, K, V, T>, scope: Option<Scope<'g>>) -> Self {
        let wide = scope.map(Scope::wide);
        Self { set, wide }
    }

    #[inline(always)]
    pub(crate) fn set(&self) -> Set<'g, K, V, T> {
        self.set
    }

    /// The entry in a way of this set, unless that is vacant or frozen.
    #[inline]
    pub(crate) fn entry(&self, way: usize) -> Option<EntryRef<'_, K, V>> {
        if let Some(wide) = &self.wide {
            wide.announce(|| self.set.region());
        }
        let word = self.set.way(way).slot().load();
        // SAFETY: it was linked while the region was announced, or the view open.
        word.is_unfrozen_entry()
            .then(|| unsafe { EntryRef::new(word) })
    }
}

impl<K, V, T> Set<'_, K, V, T> {
    fn region(self) -> Region {
        Region {
            first: self.start() as u32,
            last: (self.end() - 1) as u32,
        }
    }

    /// Its first position.
    pub(crate) fn start(self) -> u64 {
        self.geometry().start_of(self.index())
    }

    /// The position after its last.
    #[inline]
    pub(crate) fn end(self) -> u64 {
        self.geometry().start_of(self.index() + 1)
    }

    /// Returns `seen`, an entry that was loaded from `source`, or a later word of it. If that is an
    /// entry, `shield` now keeps it alive, unless it is frozen and the set has moved.
    #[inline(always)]
    pub(super) fn protect(self, source: &AtomicWord, seen: Word, shield: &mut impl Shield) -> Word {
        let Some((scope, hazard)) = shield.hazard() else {
            return seen;
        };
        if Self::try_protect(source, seen, hazard) {
            return seen;
        }
        self.protect_under_writes(source, scope, hazard)
    }

    /// Names `seen`, and returns whether `source` still held it after that.
    #[inline(always)]
    pub(super) fn try_protect(source: &AtomicWord, seen: Word, hazard: &AtomicUsize) -> bool {
        // SeqCst: pairs with the loads in `Announcement::report`.
        hazard.swap(seen.address(), Ordering::SeqCst);
        source.load() == seen
    }

    #[cold]
    #[inline(never)]
    fn protect_under_writes(self, source: &AtomicWord, scope: Scope, hazard: &AtomicUsize) -> Word {
        for _ in std::iter::repeat_n((), ATTEMPTS) {
            let seen = source.load();
            if !seen.is_entry() || Self::try_protect(source, seen, hazard) {
                return seen;
            }
        }
        let wide = scope.wide();
        wide.announce(|| self.region());
        let seen = source.load();
        // Release: whoever sees the region withdrawn, which follows, sees this.
        hazard.store(seen.address(), Ordering::Release);
        seen
    }
}
