//! Commits: changing a slot only if nothing else has been committed to its set meanwhile.
//!
//! # The problem
//!
//! An admission must fill one slot *if* its key is in none of the others. A load's store must
//! replace a value *if* no write has voided it. One CAS cannot check one word and change another.
//!
//! # The idea
//!
//! This is a double-compare single-swap with helping. The writer reads the set's control word,
//! makes its checks, writes the change that it wants into its own record, and takes four steps:
//!
//! 1. *Announce:* CAS the control word from what it read to "open", with the number of its record.
//!    Success proves that the checks still hold, and from here on the change is certain.
//! 2. *Install:* CAS the slot.
//! 3. *Tag:* write the new key's tag, if the key is new.
//! 4. *Close:* CAS the control word to the next idle one.
//!
//! A writer that finds a commit open *helps*: it reads the owner's record, installs and closes. So
//! nobody waits for the owner, and no user code runs between the steps.
//!
//! The slot holds a vacancy or a marked entry, and no write changes those but by a commit. A
//! [migration](super::migration) changes them too, but never while their set has a commit open:
//!
//! - It *freezes* the entries of an old set only after it has frozen the idle control word. No
//!   commit can be announced after that, so the vacancies stay as they are.
//! - It *copies* entries into the never-used vacancies of a new set, which no commit can reach
//!   until the copy is complete. A mover that comes later finds those slots changed.
//!
//! So the install cannot fail unless it has been done.
//!
//! **A key is never in two ways.** Each admission saw an idle control word, then searched the whole
//! set, and then announced. Only commits add keys, and any commit in between would have changed
//! that word. So would a freeze. A migration copies each entry to one way, and its old set takes no
//! more writes. One admission does not search: a load's store knows from its flight that its key is
//! still absent, as `engine/load/mod.rs` shows.
//!
//! # Races
//!
//! - **A helper reads a record whose owner has gone on to its next commit.** It reads the control
//!   word again afterwards, and finds it closed.
//! - **A late helper installs a second time (ABA).** The slot never holds the old word again. A
//!   vacancy has a nonce, and an entry's memory is not reused while the helper's hazard pointer
//!   names it.
//! - **A helper closes before the owner has written the tag.** It first raises the set's counter
//!   `late`, and searches do not trust the tags until the owner has lowered that again.
//! - **A slow owner writes its tag over a later entry's.** Its own close then fails. It reads the
//!   slot and writes that entry's tag, before it lowers `late`.

use std::{mem, ptr};

use super::entry::EntryRef;
use super::set::{Set, Way};
use super::stage::Stage;
use super::tables::{Layers, Writer};
use super::word::{Control, Packed, Word};
use crate::support::sync::Ordering;

/// One change of one slot.
pub(super) struct Change<'g> {
    pub(super) way: Way<'g>,
    /// A vacancy or a marked entry, which was read after the control word. The caller keeps it alive.
    pub(super) old: Word,
    pub(super) new: Word,
    /// The tag of a new key.
    pub(super) tag: Option<u8>,
}

impl<L: Layers> Writer<'_, L> {
    /// Makes the change, unless the set's control word is no longer `seen`, which is idle.
    #[inline]
    pub(super) fn commit(&self, set: Set<'_>, seen: Control, change: Change<'_>) -> bool {
        debug_assert!(seen.is_idle() && (change.old.is_marked() || !change.old.is_entry()));
        let (header, intent) = (set.header(), &self.public().0);
        let Change { way, old, new, tag } = change;
        // Release: pairs with `help`. Whoever reads one of these sees our last commit closed.
        intent
            .slot
            .store(ptr::from_ref(way.slot()).cast_mut(), Ordering::Release);
        intent.old.store(old.bits(), Ordering::Release);
        intent.new.store(new.bits(), Ordering::Release);
        let open = seen.next().opened_by(self.id());
        if !header.control.replace(seen, open) {
            return false;
        }
        way.slot().replace(old, new);
        if let Some(tag) = tag {
            way.block.tags().set_before_cas(way.lane(), tag);
        }
        if !header.control.replace(open, seen.next()) {
            self.finish_late((set.stage(), set.index()), way, tag);
        }
        true
    }

    /// For an owner whose commit another thread has closed. Its way may have changed hands before it
    /// wrote `tag`, and the new entry's is then written again.
    #[cold]
    #[inline(never)]
    fn finish_late(&self, (stage, set): (&Stage, usize), way: Way<'_>, tag: Option<u8>) {
        let set = stage.set(set);
        if let Some(mut tag) = tag {
            let hazard = self.hazard();
            loop {
                let word = set.protect(way.slot(), Some(hazard.get()));
                // Nobody trusts the tags of a frozen set.
                if !word.is_unfrozen_entry() {
                    break;
                }
                // SAFETY: the promise of `protect`.
                let right = unsafe { EntryRef::new(word) }.header().tag();
                if mem::replace(&mut tag, right) == right {
                    break;
                }
                way.block.tags().set(way.lane(), tag);
            }
        }
        // SeqCst: releases the tag to the load of `late` in `begin_search`.
        set.header().late.fetch_add(u64::MAX, Ordering::SeqCst);
    }

    /// Finishes the commit that the control word `open` has announced, unless it is closed by now.
    #[cold]
    pub(super) fn help(&self, set: Set<'_>, open: Control) {
        let (header, intent) = (set.header(), &self.reclaimer().public_of(open.owner()).0);
        // Acquire: pairs with `commit`, so that the check below notices a later commit's intent.
        let slot = intent.slot.load(Ordering::Acquire);
        let [old, new] =
            [&intent.old, &intent.new].map(|word| Word::from_bits(word.load(Ordering::Acquire)));
        let hazard = self.hazard();
        if old.is_entry() {
            // The owner retires it only after the close.
            hazard.get().announce(old.address());
        }
        if header.control.load() != open {
            return;
        }
        // SAFETY: the commit was still open, so this is a slot of `set`.
        unsafe { &*slot }.replace(old, new);
        // SeqCst: with the closing CAS, pairs with the loads in `begin_search`.
        header.late.fetch_add(1, Ordering::SeqCst);
        if !header.control.replace(open, open.closed()) {
            header.late.fetch_add(u64::MAX, Ordering::SeqCst);
        }
    }
}
