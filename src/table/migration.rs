//! Cooperative migration: moving a table to its next stage, a few sets at a time, while all else goes on.
//!
//! A key's *position* is the top 28 bits of its hash, and each set has an equal range of positions.
//! Both stages are cut into the same number of *units*, which cover the same positions. A unit is one
//! set and its two halves when a table doubles, and never more than 512 sets on either side. Any thread
//! can move a unit, or finish another's move:
//!
//! 1. *Freeze* the control word and then each slot of the old sets. Every later CAS on them fails, and
//!    that writer helps to move the unit. Lookups still read them.
//! 2. *Copy* the entries' pointers to the new sets, which nobody reads yet. A new set overflows if it
//!    must, so nothing is ever left behind.
//! 3. *Switch* with one CAS on the unit's first control word. From then on the new sets hold the
//!    entries, and the old slots may point to freed ones.
//!
//! When every unit has moved, the next stage becomes the table, and the old one is retired.
//!
//! | Race | Why it is safe |
//! |---|---|
//! | Two movers of one unit | They read the same frozen words, and so write the same values to the same ways. |
//! | A mover wakes up after the switch (ABA) | Each word goes from 0 to its value by CAS, and never returns to 0. It may overwrite a stamp, which only blurs the policy. |
//! | A frozen slot points to a freed entry | Only after the switch. Readers and movers check for that after they have named the entry. |
//! | A lookup misses in a set that has moved | It checks for the switch before it reads a frozen set. If that comes later, the key was absent before it. |
//! | A commit from before the freeze | Its announcement expects an idle control word. |

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::entry::EntryRef;
use super::erased::Erased;
use super::geometry::Geometry;
use super::growth::Demand;
use super::occupancy::Eligible;
use super::set::{Set, Way};
use super::stage::Stage;
use super::tables::{Layers, Retired, Table, Writer};
use super::tags::GROUP_WAYS;
use super::word::{Control, Word, prefix};
use crate::reclaim::Size;
use crate::support::IS_MODEL;
use crate::support::sync::Ordering::SeqCst;

/// A step moves units until it has moved this many old sets.
const SETS_PER_STEP: usize = if IS_MODEL { 1 } else { 8 };

/// How many units one step checks, once all have been handed out.
const CHECKS_PER_STEP: usize = 256;

/// What a migration needs from the layers above. No method may unwind.
pub(crate) trait Mover {
    /// The policy's states for a new stage, if it has any. `None` if they cannot be had.
    fn new_states(&mut self, _geometry: &Geometry) -> Option<Option<Erased>> {
        Some(None)
    }

    /// An entry is about to move. Several threads may say so, and one may say it late.
    fn moving(&mut self, _from: (Set<'_>, Way<'_>), _to: (Set<'_>, Way<'_>)) {}

    /// The time before which the entry cannot expire.
    fn deadline(&self, _entry: EntryRef<'_>) -> Option<u64> {
        None
    }
}

/// For a table whose entries have no state and no deadline.
impl Mover for () {}

/// A frozen entry on its way.
struct Migrant<'g> {
    from: (Set<'g>, Way<'g>),
    word: Word,
    target: usize,
    tag: u8,
    deadline: Option<u64>,
}

/// The sets of one of that many units.
fn sets_of(stage: &Stage, unit: usize, units: usize) -> impl Iterator<Item = Set<'_>> + Clone {
    let size = stage.geometry().sets() / units;
    (unit * size..(unit + 1) * size).map(|index| stage.set(index))
}

impl<L: Layers> Writer<'_, L> {
    /// Takes one bounded step towards a stage that suits `demand`. Returns `false` if there is none to
    /// take. A demand that is out of date can make sets overflow for a while, and do no other harm.
    #[cold]
    pub(crate) fn resize(
        &self,
        table: &Table,
        demand: impl FnOnce() -> Demand,
        mover: &mut dyn Mover,
    ) -> bool {
        let stage = table.stage(self);
        if !stage.is_moving() && !self.begin_migration(stage, demand(), mover) {
            return false;
        }
        self.advance_migration(table, stage, mover);
        true
    }

    fn begin_migration(&self, stage: &Stage, demand: Demand, mover: &mut dyn Mover) -> bool {
        let geometry = *stage.geometry();
        assert!(!geometry.is_strict());
        // A move to the same shape gives back the overflow blocks that are no longer needed.
        let wanted = geometry
            .next_stage(demand)
            .or(stage.is_fragmented().then_some(geometry));
        let states = &mut |geometry: &Geometry| mover.new_states(geometry);
        let Some(next) = wanted.and_then(|wanted| {
            Stage::new(
                wanted,
                stage.layout.format,
                Arc::clone(&stage.lineage),
                states,
            )
        }) else {
            return false;
        };
        next.note_len(demand.len);
        let next = Box::into_raw(next);
        if stage
            .next
            .compare_exchange(ptr::null_mut(), next, SeqCst, SeqCst)
            .is_err()
        {
            // Its states' destructors are the user's code, which a tidy is prepared for.
            self.retire(Retired::stage(next), Size::default(), 0);
        }
        true
    }

    /// Moves a bounded share of `stage`. `handed_out` and `checked` are SeqCst, in one order with the
    /// control words.
    fn advance_migration(&self, table: &Table, stage: &Stage, mover: &mut dyn Mover) {
        let units = stage.units(stage.next().expect("a migration has begun"));
        let mut quota = SETS_PER_STEP.div_ceil(stage.geometry().sets() / units);
        if stage.handed_out.load(SeqCst) < units {
            let first = stage.handed_out.fetch_add(quota, SeqCst);
            for unit in first..units.min(first + quota) {
                self.move_unit(stage, unit, mover);
            }
            if first + quota < units {
                return;
            }
        }
        // The movers may have stalled, so each unit is checked, and moved here if need be.
        let mut checked = stage.checked.load(SeqCst);
        let end = units.min(checked + CHECKS_PER_STEP);
        while checked < end && quota > 0 {
            quota -= usize::from(self.move_unit(stage, checked, mover));
            checked += 1;
        }
        if stage.checked.fetch_max(checked, SeqCst).max(checked) < units {
            return;
        }
        let (old, new) = (ptr::from_ref(stage).cast_mut(), stage.next.load(SeqCst));
        // SeqCst: pairs with `Table::current`, and unlinks the stage before its epoch is read.
        if let Ok(old) = table.current.compare_exchange(old, new, SeqCst, SeqCst) {
            self.retire(Retired::stage(old), Size::default(), 0);
        }
    }

    /// Finishes the move of a frozen set, and returns the set that `position` is in afterwards.
    #[cold]
    pub(super) fn follow<'g>(
        &self,
        frozen: Set<'g>,
        position: u64,
        mover: &mut dyn Mover,
    ) -> Set<'g> {
        self.move_unit(frozen.stage(), frozen.index() / frozen.unit_size(), mover);
        frozen.next_stage().set_at(position)
    }

    /// Returns whether the unit had yet to move.
    fn move_unit(&self, stage: &Stage, unit: usize, mover: &mut dyn Mover) -> bool {
        let next = stage.next().expect("a migration has begun");
        let units = stage.units(next);
        let sources = sets_of(stage, unit, units);
        let first = sources.clone().next().expect("a unit has a set");
        if first.control().is_moved() {
            return false;
        }
        let (mut latest, mut clock) = (Control::PRISTINE, 0);
        for set in sources.clone() {
            latest = std::cmp::max_by_key(latest, self.freeze(set), |control| control.ticket());
            // Relaxed, here and below: the clock only steers evictions.
            clock = clock.max(set.clock().load(Relaxed));
        }
        let Some(mut migrants) = self.read_frozen(first, sources, mover) else {
            return true;
        };
        migrants.sort_by_key(|migrant| migrant.target);
        let mut rest = &migrants[..];
        for target in sets_of(next, unit, units) {
            let own;
            (own, rest) =
                rest.split_at(rest.partition_point(|migrant| migrant.target <= target.index()));
            copy(own, target, mover);
            // Tickets go on, so that a new key's serial differs from those of the keys that have moved.
            if target
                .header()
                .control
                .replace(Control::PRISTINE, latest.next())
            {
                target.clock().fetch_max(clock, Relaxed);
            }
        }
        let control = first.control();
        if !control.is_moved() {
            first.header().control.replace(control, control.moved());
        }
        true
    }

    /// Returns the set's last control word.
    fn freeze(&self, set: Set<'_>) -> Control {
        let control = loop {
            let control = set.control();
            if control.is_open() {
                self.help(set, control);
            } else if control.is_frozen() || set.header().control.replace(control, control.frozen())
            {
                break control;
            }
        };
        // No commit can follow, so a vacant way stays vacant.
        for way in set.occupied(Eligible::default()) {
            way.prefetch_entry();
            way.slot().freeze();
        }
        control
    }

    /// Returns `None` if another mover switches first.
    fn read_frozen<'g>(
        &self,
        first: Set<'g>,
        sources: impl Iterator<Item = Set<'g>>,
        mover: &dyn Mover,
    ) -> Option<Vec<Migrant<'g>>> {
        let geometry = first.next_stage().geometry();
        let (mut migrants, hazard) = (Vec::with_capacity(GROUP_WAYS), self.hazard());
        for set in sources {
            for way in set.occupied(Eligible::default()) {
                let word = set.protect(way.slot(), Some(hazard.get()));
                if first.control().is_moved() {
                    return None;
                }
                // SAFETY: the hazard covered it before the switch, and it cannot be retired until after.
                let entry = unsafe { EntryRef::new(word) };
                migrants.push(Migrant {
                    from: (set, way),
                    word,
                    target: geometry.set_at(prefix(entry.hash())),
                    tag: entry.header().tag(),
                    deadline: mover.deadline(entry),
                });
            }
        }
        Some(migrants)
    }
}

/// It reads no entry, since another mover may have switched.
fn copy(migrants: &[Migrant<'_>], target: Set<'_>, mover: &mut dyn Mover) {
    let (mut span, mut rest) = (target.first_span(), migrants);
    loop {
        let own;
        (own, rest) = rest.split_at(rest.len().min(span.lanes));
        let mut tags = [0; GROUP_WAYS];
        for (lane, migrant) in own.iter().enumerate() {
            let (to, (source, from)) = (span.way(lane), migrant.from);
            if to.slot().load() == Word::PRISTINE {
                target.set_stamp(to, source.stamp(from));
                mover.moving(migrant.from, (target, to));
                to.slot().replace(Word::PRISTINE, migrant.word.thawed());
            }
            tags[lane] = migrant.tag;
        }
        span.block.tags().fill(&tags[..own.len()]);
        if rest.is_empty() {
            break;
        }
        if target.next_span(span).is_none() {
            target.extend(span);
        }
        span = target.next_span(span).expect("the set has been extended");
    }
    if let Some(earliest) = migrants.iter().filter_map(|migrant| migrant.deadline).min() {
        target.due().lower_to(earliest);
    }
    if migrants
        .iter()
        .any(|migrant| migrant.word.has(Word::WEIGHED))
    {
        target.note_weighed();
    }
}
