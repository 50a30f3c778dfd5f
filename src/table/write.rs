//! The single attempts that writes are made of: probe, and then replace, remove or admit.
//!
//! | The slot holds | It changes by | Which fails if |
//! |---|---|---|
//! | an unmarked entry | one CAS | that entry has gone, or been marked or frozen |
//! | a marked entry, or a vacancy | a [commit](super::commit) | anything has been committed to the set since the probe |
//!
//! So what a write checks between its probe and its attempt still holds when the attempt succeeds,
//! provided that whoever changes it also marks the entry and [interrupts](Writer::interrupt) the set.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use super::commit::Change;
use super::entry::EntryRef;
use super::migration::Mover;
use super::owned::{Fresh, Unlinked};
use super::search::{Guess, Held, Place, Search};
use super::set::{Set, Way};
use super::stage::Stage;
use super::tables::{Layers, Table, Writer};
use super::tags::tag_of;
use super::word::{Control, Header, Word, prefix};
use crate::reclaim::Hazard;
use crate::support::cold_path;

/// An entry in a write's hands.
pub(crate) type InHand<'g> = Held<'g, Hazard<'g>>;

/// What a write has seen of one key.
pub(crate) struct Probe<'g> {
    pub(crate) set: Set<'g>,
    /// It is idle, and was read before the slots.
    pub(super) control: Control,
    pub(crate) found: Option<InHand<'g>>,
}

/// A probe that has found nothing, and the hash that it was for.
#[derive(Clone, Copy)]
pub(crate) struct Absence<'g> {
    pub(crate) set: Set<'g>,
    pub(crate) hash: u64,
    control: Control,
}

impl Absence<'_> {
    /// The same, if its set is [standard](Set::as_standard).
    #[inline]
    pub(crate) fn in_standard_set(self) -> Option<Self> {
        Some(Self {
            set: self.set.as_standard()?,
            ..self
        })
    }
}

impl<'g> From<Absence<'g>> for Probe<'g> {
    #[inline]
    fn from(Absence { set, control, .. }: Absence<'g>) -> Self {
        Self {
            set,
            control,
            found: None,
        }
    }
}

impl<'g> Probe<'g> {
    #[inline]
    pub(crate) fn absence(&self, hash: u64) -> Option<Absence<'g>> {
        self.found.is_none().then_some(Absence {
            set: self.set,
            hash,
            control: self.control,
        })
    }

    /// Whether only a commit can change the key. If not, no load of it has a permit that counts.
    #[inline]
    pub(crate) fn needs_commit(&self) -> bool {
        self.found
            .as_ref()
            .is_none_or(|found| found.word.is_marked())
    }

    /// Whether nothing has been committed to the set since.
    pub(crate) fn is_current(&self) -> bool {
        self.set.control() == self.control
    }

    /// Commits nothing, so that every attempt that rests on an earlier probe of the set fails. Returns
    /// `false` if something else has been committed since this probe.
    #[inline]
    pub(crate) fn interrupt(&self) -> bool {
        self.control.is_idle()
            && self
                .set
                .header()
                .control
                .replace(self.control, self.control.next())
    }
}

impl<'g> Set<'g> {
    /// What a probe would give for a key that is absent, without the search. The caller must show that it
    /// is absent after this call. Returns `None` if anything is under way in the set.
    #[inline]
    pub(crate) fn assume_absent(self, hash: u64) -> Option<Absence<'g>> {
        let (set, (control, late)) = (self, self.begin_search());
        (control.state() | late == 0).then_some(Absence { set, hash, control })
    }

    /// Takes hold of the entry in `way`, if it has one.
    #[inline]
    pub(crate) fn hold(
        self,
        way: Way<'g>,
        hazard: Hazard<'g>,
    ) -> Result<Option<InHand<'g>>, Frozen> {
        let word = self.protect(way.slot(), Some(hazard.get()));
        if word.is_unfrozen_entry() {
            // SAFETY: the promise of `protect`.
            return Ok(Some(unsafe { Held::new(way, word, hazard) }));
        }
        if word.is_frozen() {
            Err(Frozen)
        } else {
            Ok(None)
        }
    }
}

impl InHand<'_> {
    /// Marks the entry. Returns `false` if its slot has changed.
    pub(crate) fn mark(&mut self) -> bool {
        let is_marked =
            self.word.is_marked() || self.way().slot().replace(self.word, self.word.marked());
        if is_marked {
            self.word = self.word.marked();
        }
        is_marked
    }
}

/// What a successful attempt has put in, and taken out.
pub(crate) struct Written<'g> {
    pub(crate) new: InHand<'g>,
    pub(crate) old: Option<Unlinked>,
}

/// The set that a way is in has begun to move.
pub(crate) struct Frozen;

impl<L: Layers> Writer<'_, L> {
    /// The set of `position`, once any move of it is finished.
    #[inline]
    pub(crate) fn home<'g>(
        &'g self,
        table: &'g Table,
        position: u64,
        mover: &mut dyn Mover,
    ) -> Set<'g> {
        let mut set = table.stage(self).set_at(position);
        while set.is_frozen() {
            set = self.follow(set, position, mover);
        }
        set
    }

    /// Finds the entry that `is_wanted` picks. On the way it finishes what would stop a write: an
    /// open commit, which may be for the same key, or a move.
    #[inline(always)]
    pub(crate) fn probe<'g>(
        &'g self,
        table: &'g Table,
        place: Place,
        mover: &mut dyn Mover,
        mut is_wanted: impl FnMut(EntryRef<'_>) -> bool,
    ) -> Probe<'g> {
        self.probe_once(table, place, self.hazard(), &mut is_wanted)
            .unwrap_or_else(|| self.probe_thoroughly(table, place, mover, &mut is_wanted))
    }

    /// The same, unless anything is under way in the set. The caller has nothing in hand.
    #[inline]
    pub(crate) fn try_probe<'g>(
        &'g self,
        table: &'g Table,
        place: Place,
        is_wanted: impl FnMut(EntryRef<'_>) -> bool,
    ) -> Option<Probe<'g>> {
        self.probe_once(table, place, self.hazard_at(0), is_wanted)
    }

    #[inline]
    fn probe_once<'g>(
        &'g self,
        table: &'g Table,
        place: Place,
        hazard: Hazard<'g>,

        is_wanted: impl FnMut(EntryRef<'_>) -> bool,
    ) -> Option<Probe<'g>> {
        let set = table.stage(self).set_at(place.position);
        let (control, late) = set.begin_search();
        match set.guess_after((control, late), place.hash, hazard, is_wanted) {
            Guess::Found(held) if control.is_idle() => Some(Probe {
                set,
                control,
                found: Some(held),
            }),
            Guess::Absent => Some(Probe {
                set,
                control,
                found: None,
            }),
            Guess::Found(_) | Guess::Unsure(_) => None,
        }
    }

    #[cold]
    #[inline(never)]
    fn probe_thoroughly<'g>(
        &'g self,
        table: &'g Table,
        place: Place,
        mover: &mut dyn Mover,
        is_wanted: &mut dyn FnMut(EntryRef<'_>) -> bool,
    ) -> Probe<'g> {
        let mut set = table.stage(self).set_at(place.position);
        loop {
            let hazard = self.hazard();
            let (control, search) =
                set.search(Some(tag_of(place.hash)), Some(hazard.get()), is_wanted);
            match search {
                Search::Found(way, word) if !word.is_frozen() && control.is_idle() => {
                    return Probe {
                        set,
                        control,
                        // SAFETY: the promise of `Search::Found`.
                        found: Some(unsafe { Held::new(way, word, hazard) }),
                    };
                }
                Search::Absent if control.is_idle() => {
                    return Probe {
                        set,
                        control,
                        found: None,
                    };
                }
                _ => drop(hazard),
            }
            match control.is_open() {
                true => self.help(set, control),
                false => set = self.follow(set, place.position, mover),
            }
        }
    }

    /// Makes every attempt fail that rests on an earlier probe at `position` and needs a commit. A
    /// probe that comes afterwards sees all that the caller did before.
    #[cold]
    pub(crate) fn interrupt(&self, table: &Table, position: u64, mover: &mut dyn Mover) {
        loop {
            let set = self.home(table, position, mover);
            let control = set.control();
            if control.is_open() {
                self.help(set, control);
            } else if (Probe {
                set,
                control,
                found: None,
            })
            .interrupt()
            {
                return;
            }
        }
    }

    /// Takes hold of the entry in `way`, if it has one.
    #[inline]
    pub(crate) fn hold<'g>(
        &'g self,
        set: Set<'g>,
        way: Way<'g>,
    ) -> Result<Option<InHand<'g>>, Frozen> {
        set.hold(way, self.hazard())
    }

    /// Makes a probe of an entry that was found without one, unless it has left its way.
    pub(crate) fn probe_of<'g>(
        &'g self,
        set: Set<'g>,
        held: InHand<'g>,
    ) -> Result<Option<Probe<'g>>, Frozen> {
        let control = self.idle_control(set).ok_or(Frozen)?;
        Ok((held.way().slot().load() == held.word).then_some(Probe {
            set,
            control,
            found: Some(held),
        }))
    }

    /// The set's control word once no commit is open, unless the set is frozen.
    fn idle_control(&self, set: Set<'_>) -> Option<Control> {
        loop {
            match set.control() {
                control if control.is_open() => self.help(set, control),
                control => return control.is_idle().then_some(control),
            }
        }
    }

    /// Swaps `old`, which was found after `control` was read, for `new`.
    #[inline]
    pub(super) fn exchange(
        &self,
        set: Set<'_>,
        control: Control,
        old: &InHand<'_>,
        new: Word,
    ) -> Option<Unlinked> {
        self.swap(set, control, old, new)
            .then(|| unlinked(set, old))
    }

    #[inline]
    fn swap(&self, set: Set<'_>, control: Control, old: &InHand<'_>, new: Word) -> bool {
        match old.word.is_marked() {
            false => old.way().slot().replace(old.word, new),
            true => self.exchange_marked(
                (set.stage(), set.index()),
                control,
                old.way(),
                [old.word, new],
            ),
        }
    }

    /// It takes the parts of its caller's values, so that those can stay in registers.
    #[cold]
    #[inline(never)]
    fn exchange_marked(
        &self,
        (stage, set): (&Stage, usize),
        control: Control,
        way: Way<'_>,
        [old, new]: [Word; 2],
    ) -> bool {
        self.commit(
            stage.set(set),
            control,
            Change {
                way,
                old,
                new,
                tag: None,
            },
        )
    }

    /// Puts `fresh`, which has the same key, in place of `old`, which `probe` has found at `place`.
    #[inline]
    pub(crate) fn replace<'g>(
        &'g self,
        probe: &Probe<'g>,
        old: &InHand<'g>,
        fresh: Fresh,
        place: Place,
    ) -> Result<(InHand<'g>, Unlinked), Fresh> {
        let (word, hazard) = (fresh.word, self.hazard());
        hazard.get().announce_held(word.address());
        let unlinked = self.replace_and_let_go(probe, old, fresh, place)?;
        // SAFETY: the entry now belongs to the table, and was covered before it was linked.
        Ok((unsafe { Held::new(old.way(), word, hazard) }, unlinked))
    }

    /// The same for a caller who has no more use for the new entry.
    #[inline]
    pub(crate) fn replace_and_let_go(
        &self,
        probe: &Probe<'_>,
        old: &InHand<'_>,
        mut fresh: Fresh,
        place: Place,
    ) -> Result<Unlinked, Fresh> {
        let word = fresh.with_identity(old.entry().identity());
        if !self.swap(probe.set, probe.control, old, word) {
            return Err(fresh);
        }
        mem::forget(fresh);
        Ok(Unlinked {
            word: old.word,
            position: place.position as u32,
        })
    }

    /// Empties the way of `old`, which `probe` has found.
    #[inline]
    pub(crate) fn remove(&self, probe: &Probe<'_>, old: &InHand<'_>) -> Option<Unlinked> {
        self.exchange(probe.set, probe.control, old, Word::vacancy(self.nonce()))
    }

    /// Empties the way of `old`, whatever else has happened in its set.
    #[inline]
    pub(crate) fn evict(&self, set: Set<'_>, old: &InHand<'_>) -> Option<Unlinked> {
        let mut control = Control::PRISTINE;
        if old.word.is_marked() {
            control = self
                .idle_control(set)
                .filter(|_| old.way().slot().load() == old.word)?;
        }
        self.exchange(set, control, old, Word::vacancy(self.nonce()))
    }

    /// Puts `fresh`, whose key is absent, in `way`, unless that is taken.
    pub(crate) fn fill<'g>(
        &'g self,
        absence: Absence<'g>,
        way: Way<'g>,
        fresh: Fresh,
        hazard: Hazard<'g>,
    ) -> Result<InHand<'g>, Fresh> {
        match way.slot().load() {
            old if old.is_entry() => Err(fresh),
            vacancy => self.admit(absence, (way, vacancy), fresh, hazard),
        }
    }

    /// The same for a caller who will not read the new entry. Returns its identity.
    #[inline]
    pub(crate) fn fill_and_let_go(
        &self,
        absence: Absence<'_>,
        way: Way<'_>,
        fresh: Fresh,
    ) -> Result<u64, Fresh> {
        match way.slot().load() {
            old if old.is_entry() => Err(fresh),
            vacancy => self.admit_and_let_go(absence, (way, vacancy), fresh),
        }
    }

    /// Puts `fresh`, whose key is absent, in `way`. Whatever is there goes in the same step.
    pub(crate) fn displace<'g>(
        &'g self,
        absence: Absence<'g>,
        way: Way<'g>,
        fresh: Fresh,
    ) -> Result<Written<'g>, Fresh> {
        let (Ok(mut victim), hazard) = (self.hold(absence.set, way), self.hazard()) else {
            return Err(fresh);
        };
        let new = match victim.as_mut().map(|victim| (victim.mark(), victim.word)) {
            None => self.fill(absence, way, fresh, hazard)?,
            Some((true, old)) => self.admit(absence, (way, old), fresh, hazard)?,
            Some((false, _)) => return Err(fresh),
        };
        Ok(Written {
            new,
            old: victim.map(|victim| unlinked(absence.set, &victim)),
        })
    }

    /// `old` is what `way` holds: a vacancy, or a marked entry that the caller keeps alive.
    #[inline(always)]
    fn admit<'g>(
        &'g self,
        absence: Absence<'g>,
        (way, old): (Way<'g>, Word),
        fresh: Fresh,
        hazard: Hazard<'g>,
    ) -> Result<InHand<'g>, Fresh> {
        let new = fresh.word;
        hazard.get().announce_held(new.address());
        self.admit_and_let_go(absence, (way, old), fresh)?;
        // SAFETY: the entry now belongs to the table, and was covered before it was announced.
        Ok(unsafe { Held::new(way, new, hazard) })
    }

    #[inline]
    fn admit_and_let_go(
        &self,
        Absence { set, hash, control }: Absence<'_>,
        (way, old): (Way<'_>, Word),
        mut fresh: Fresh,
    ) -> Result<u64, Fresh> {
        let identity = Header::identity_of(hash, control);
        let (new, tag) = (fresh.with_identity(identity), Some(tag_of(hash)));
        if !self.commit(set, control, Change { way, old, new, tag }) {
            return Err(fresh);
        }
        mem::forget(fresh);
        Ok(identity)
    }

    /// Gives a full set of a growing table more ways. Returns whether the table should now move, to be
    /// rid of overflow blocks that it may no longer need.
    #[cold]
    pub(crate) fn overflow(&self, set: Set<'_>) -> bool {
        assert!(!set.geometry().is_strict());
        let last = set.spans().last().expect("a set has a block");
        // Another thread may have added the last block since the caller looked.
        if last.slots().iter().all(|slot| slot.load().is_entry()) && set.extend(last) {
            set.stage().overflows.fetch_add(1, Relaxed);
        }
        set.stage().is_fragmented()
    }
}

/// For the one thread whose attempt has taken `old` out.
#[inline]
fn unlinked(set: Set<'_>, old: &InHand<'_>) -> Unlinked {
    let position = if set.is_strict() {
        cold_path();
        set.index() as u64
    } else {
        prefix(old.entry().hash())
    };
    Unlinked {
        word: old.word,
        position: position as u32,
    }
}
