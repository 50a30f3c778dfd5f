//! Moving a table's entries to its next stage, a few sets at a time, while all else goes on.
//!
//! Both stages are cut into the same number of *units*, which cover the same positions. Any thread
//! can move a unit, or finish another's move:
//!
//! 1. *Freeze* the control word and then each slot of the old sets. Lookups still read them.
//! 2. *Copy* the entries' pointers to the new sets, which nobody reads yet. All movers see the same
//!    frozen words, and so write the same. Each word goes from 0 to its value by CAS and never
//!    returns to 0, so a mover that wakes up late changes nothing.
//! 3. *Commit* with one CAS on the unit's first control word. From then on the new sets hold the
//!    entries, and the old slots may point to freed ones.
//!
//! When every unit has moved, the next stage becomes the table, and the old one is retired.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::array::{Array, Set, Way};
use super::entry::EntryRef;
use super::geometry::Geometry;
use super::occupancy::Eligible;
use super::survey::Survey;
use super::tags::GROUP_WAYS;
use super::word::{Ticket, Word, prefix};
use super::writer::Witness;
use super::{Guard, Retired};
use crate::reclaim::Hazard;
use crate::support::sync::{AtomicPtr, AtomicUsize, Ordering::SeqCst};

/// A step moves units until it has moved this many old sets.
const SETS_PER_STEP: usize = if cfg!(loom) { 1 } else { 8 };

/// How many units one step checks, once all have been handed out.
const CHECKS_PER_STEP: usize = 256;

/// How far a stage has moved. SeqCst throughout: each pairs with itself, in the slots' order.
#[derive(Default)]
pub(super) struct Migration {
    /// A [`Plan`].
    plan: AtomicPtr<()>,
    pub(super) survey: Survey,
    /// Units below this have been handed to a mover, who may have stalled.
    handed_out: AtomicUsize,
    /// Units below this have moved.
    checked: AtomicUsize,
}

pub(super) fn greatest_common_divisor(a: usize, b: usize) -> usize {
    if b == 0 {
        a
    } else {
        greatest_common_divisor(b, a % b)
    }
}

/// A frozen entry on its way.
struct Migrant<'g, K, V, T> {
    from: Way<'g, K, V, T>,
    word: Word,
    target: usize,
    tag: u8,
    deadline: Option<u64>,
}

/// What is to follow a stage: nothing, the shape that is proposed, which is odd, or a leaked `Array`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Plan(*mut ());

impl Plan {
    pub(super) const NONE: Self = Self(ptr::null_mut());

    pub(super) fn proposal(geometry: Geometry) -> Self {
        // Only a table of one set has a choice of ways.
        let shape = if geometry.sets() == 1 {
            2 * geometry.ways() + 1
        } else {
            2 * geometry.sets()
        };
        Self(ptr::without_provenance_mut(2 * shape + 1))
    }

    #[inline]
    pub(super) fn is_move(self) -> bool {
        self != Self::NONE && self.0.addr() % 2 == 0
    }
}

impl<T> Array<T> {
    #[inline]
    pub(super) fn plan(&self) -> Plan {
        Plan(self.migration.plan.load(SeqCst))
    }

    pub(super) fn change_plan(&self, old: Plan, new: Plan) -> bool {
        debug_assert!(!old.is_move());
        (self
            .migration
            .plan
            .compare_exchange(old.0, new.0, SeqCst, SeqCst))
        .is_ok()
    }

    /// Whether a move has been proposed or begun.
    #[inline]
    pub(crate) fn has_plan(&self) -> bool {
        self.plan() != Plan::NONE
    }

    #[inline]
    pub(super) fn next_pointer(&self) -> *mut Self {
        Some(self.plan())
            .filter(|plan| plan.is_move())
            .unwrap_or(Plan::NONE)
            .0
            .cast()
    }

    #[inline]
    pub(super) fn next(&self) -> Option<&Self> {
        // SAFETY: a later stage is retired after this one, so whatever keeps this alive keeps that.
        unsafe { self.next_pointer().as_ref() }
    }

    #[inline]
    pub(crate) fn is_moving(&self) -> bool {
        self.next().is_some()
    }

    /// The number of units in the move to `next`.
    fn units(&self, next: &Self) -> usize {
        greatest_common_divisor(self.geometry().sets(), next.geometry().sets())
    }

    /// The sets of one of that many units.
    fn unit<'g, K: 'g, V: 'g>(
        &'g self,
        unit: usize,
        units: usize,
    ) -> impl Iterator<Item = Set<'g, K, V, T>> + Clone {
        let size = self.geometry().sets() / units;
        (unit * size..(unit + 1) * size).map(|index| self.set(index))
    }
}

impl<'g, K, V, T> Set<'g, K, V, T> {
    #[inline]
    pub(crate) fn is_frozen(self) -> bool {
        self.header().control.load().is_frozen()
    }

    /// The sets in each unit of this frozen set's stage.
    fn unit_size(self) -> usize {
        self.geometry().sets() / self.array.units(self.successor())
    }

    /// Whether the move of this frozen set has been committed.
    #[cold]
    pub(super) fn has_moved(self) -> bool {
        let first: Self = self
            .array
            .set(self.index() - self.index() % self.unit_size());
        first.header().control.load().is_moved()
    }
}

impl<K, V, T, L: Default> Guard<'_, K, V, T, L> {
    /// Starts a move from `stage`, unless its `plan` has changed. Returns `false` for lack of memory.
    #[cold]
    pub(super) fn begin_move(
        &self,
        stage: &Array<T>,
        plan: Plan,
        geometry: Geometry,
        attach: impl FnOnce() -> Option<T>,
    ) -> bool {
        assert!(!stage.geometry().is_strict() && !geometry.is_strict());
        let Some(next) = Array::new(geometry, stage.stamp_width(), attach) else {
            return false;
        };
        let next = Box::into_raw(next);
        if !stage.change_plan(plan, Plan(next.cast())) {
            // SAFETY: it came from `Box::into_raw`, and was never shared.
            drop(unsafe { Box::from_raw(next) });
        }
        true
    }

    /// Moves a bounded share of `stage`, and returns whether all of it has moved.
    #[cold]
    pub(super) fn advance_move<'g>(
        &'g self,
        stage: &'g Array<T>,
        witness: &mut impl Witness<'g, K, V, T>,
    ) -> bool {
        let Some(next) = stage.next() else {
            return true;
        };
        let (progress, units) = (&stage.migration, stage.units(next));
        let unit_size = stage.geometry().sets() / units;
        let mut quota = SETS_PER_STEP.div_ceil(unit_size);
        if progress.handed_out.load(SeqCst) < units {
            let first = progress.handed_out.fetch_add(quota, SeqCst);
            for unit in first..units.min(first + quota) {
                self.move_unit(stage, unit, witness);
            }
            if first + quota < units {
                return false;
            }
        }
        // The movers may have stalled, so each unit is checked, and moved here if need be.
        let mut checked = progress.checked.load(SeqCst);
        let end = units.min(checked + CHECKS_PER_STEP);
        while checked < end && quota > 0 {
            quota -= usize::from(self.move_unit(stage, checked, witness));
            checked += 1;
        }
        if progress.checked.fetch_max(checked, SeqCst).max(checked) < units {
            return false;
        }
        let (old, new) = (ptr::from_ref(stage).cast_mut(), stage.next_pointer());
        // SeqCst: pairs with `Table::current`, and unlinks the stage before any census.
        if let Ok(old) = self
            .table
            .current
            .compare_exchange(old, new, SeqCst, SeqCst)
        {
            self.inner.retire(Retired::Stage(old));
        }
        true
    }

    /// Finishes the move of a frozen set, and returns the set that `position` is in afterwards.
    #[cold]
    pub(super) fn follow<'g>(
        &'g self,
        frozen: Set<'g, K, V, T>,
        position: u64,
        witness: &mut impl Witness<'g, K, V, T>,
    ) -> Set<'g, K, V, T> {
        self.move_unit(frozen.array, frozen.index() / frozen.unit_size(), witness);
        frozen.successor().set_at(position)
    }

    /// Returns whether the unit had yet to move.
    fn move_unit<'g>(
        &'g self,
        stage: &'g Array<T>,
        unit: usize,
        witness: &mut impl Witness<'g, K, V, T>,
    ) -> bool {
        let next = stage.next().expect("a move has begun");
        let units = stage.units(next);
        let sources = stage.unit(unit, units);
        let first = sources.clone().next().expect("a unit has a set");
        if first.header().control.load().is_moved() {
            return false;
        }
        let (mut ticket, mut clock) = (Ticket::default(), 0);
        for set in sources.clone() {
            ticket = ticket.max(self.freeze(set, witness));
            // Relaxed, here and below: the clock only steers evictions.
            clock = clock.max(set.clock().load(Relaxed));
        }
        let Some(mut migrants) = self.read_frozen(first, sources, witness) else {
            return true;
        };
        migrants.sort_by_key(|migrant| migrant.target);

        let (mut rest, mut homeless) = (&migrants[..], Vec::<&Migrant<'g, K, V, T>>::new());
        for target in next.unit(unit, units) {
            let count = rest.partition_point(|migrant| migrant.target <= target.index());
            let (admitted, refused) = rest[..count].split_at(count.min(target.ways()));
            Self::copy(admitted, target, witness);
            homeless.extend(refused);
            rest = &rest[count..];
            // The ticket is not 0, so no later vacancy is.
            if (target.header().control).replace(Word::PRISTINE, Word::for_ticket(ticket.next())) {
                target.clock().fetch_max(clock, Relaxed);
            }
        }

        for migrant in &homeless {
            let tell = |_, entry: EntryRef<'_, K, V>| witness.leaving_behind(entry);
            Self::read_uncommitted(first, migrant.from, &mut self.scope().hazard(), tell);
        }
        let control = first.header().control.load();
        if !control.is_moved() && first.header().control.replace(control, control.moved()) {
            for migrant in homeless {
                // SAFETY: this commit unlinked what it left behind, from a set with no admission.
                witness.evicted(unsafe { self.retire(migrant.from, migrant.word) });
            }
        }
        true
    }

    /// Returns the set's last ticket.
    fn freeze<'g>(
        &'g self,
        set: Set<'g, K, V, T>,
        witness: &mut impl Witness<'g, K, V, T>,
    ) -> Ticket {
        let word = &set.header().control;
        let control = loop {
            let control = word.load();
            if control.is_entry() {
                self.help(set, witness);
            } else if control.is_frozen() || word.replace(control, control.frozen()) {
                break control;
            }
        };
        // No admission can follow, so a vacant way stays vacant.
        for way in set.occupied(Eligible::default()) {
            way.prefetch_entry();
            way.slot().freeze();
        }
        control.ticket()
    }

    /// Returns `None` if another mover commits first.
    fn read_frozen<'g>(
        &'g self,
        first: Set<'g, K, V, T>,
        sources: impl Iterator<Item = Set<'g, K, V, T>>,
        witness: &impl Witness<'g, K, V, T>,
    ) -> Option<Vec<Migrant<'g, K, V, T>>> {
        let geometry = first.successor().geometry();
        let (mut migrants, mut hazard) = (Vec::with_capacity(GROUP_WAYS), self.scope().hazard());
        for from in sources.flat_map(|set| set.occupied(Eligible::default())) {
            let describe = |word, entry: EntryRef<'_, K, V>| Migrant {
                from,
                word,
                target: geometry.set_at(prefix(entry.seat().hash())),
                tag: entry.seat().tag(),
                deadline: witness.deadline(entry),
            };
            migrants.push(Self::read_uncommitted(first, from, &mut hazard, describe)?);
        }
        Some(migrants)
    }

    /// Lends the entry of a frozen way, unless the unit that starts at `first` has been committed.
    #[inline]
    fn read_uncommitted<'g, R>(
        first: Set<'g, K, V, T>,
        from: Way<'g, K, V, T>,
        hazard: &mut Hazard<'_>,
        read: impl FnOnce(Word, EntryRef<'_, K, V>) -> R,
    ) -> Option<R> {
        let word = from.set().protect(from.slot(), from.slot().load(), hazard);
        if first.header().control.load().is_moved() {
            return None;
        }
        // SAFETY: the hazard covered it before the commit, and it cannot be retired until after.
        Some(read(word, unsafe { EntryRef::new(word) }))
    }

    /// It reads no entry, since another mover may have committed.
    fn copy<'g>(
        migrants: &[Migrant<'g, K, V, T>],
        target: Set<'g, K, V, T>,
        witness: &mut impl Witness<'g, K, V, T>,
    ) {
        for (way, migrant) in migrants.iter().enumerate() {
            let to = target.way(way);
            if to.slot().load() == Word::PRISTINE {
                to.set_stamp(migrant.from.stamp());
                witness.moving(migrant.from, to);
                to.slot().replace(Word::PRISTINE, migrant.word.thawed());
            }
        }
        for (group, migrants) in (0..)
            .map_while(|index| target.group(index))
            .zip(migrants.chunks(GROUP_WAYS))
        {
            let mut tags = [0; GROUP_WAYS];
            tags.iter_mut()
                .zip(migrants)
                .for_each(|(tag, migrant)| *tag = migrant.tag);
            group.fill(&tags[..migrants.len()]);
        }
        if let Some(earliest) = migrants.iter().filter_map(|migrant| migrant.deadline).min() {
            target.due().lower_to(earliest);
        }
    }
}
