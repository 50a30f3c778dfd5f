//! Changing an entry's deadline, and carrying it over to a new value.
//!
//! `set_ttl` changes the deadline in place where it can. An update must not lose such a change, so
//! it *seals* the deadline that it carries over. `set_ttl` cannot wait for that update, and replaces
//! a sealed entry by a copy. So it does if there is no deadline to change, or a load to stop.
//!
//! The copy cannot have the new deadline from the start: the old one may pass just before the CAS
//! on the slot, and a value that was seen to expire would return. Nor can it be an ordinary entry:
//! the update would seal that too, and the two calls could undo each other for ever. So its deadline
//! is the old one, marked *pending*, and the caller announces the new one as its [`Wish`]. Whoever
//! needs a pending deadline first grants the wish, unless the time has passed. A word is pending only
//! from its birth, so that happens once, and every copy completes a call.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::lookup::has_key;
use super::write::Write;
use super::{Engine, Held};
use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, RemovalCause};
use crate::services::clock::nanos;
use crate::services::deadline::{self, Change, FOREVER, Time, time};
use crate::support::sync::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use crate::table::{EntryRef, Fresh, Terms};

/// The deadline that a running `set_ttl` wants for its copy. `SeqCst`: the stores pair with the loads
/// in `for_entry`, in one order with the slots and the deadlines.
#[derive(Default)]
pub(super) struct Wish {
    /// 0, or the copy's address from before it is linked until it is no longer pending.
    address: AtomicUsize,
    deadline: AtomicU64,
}

impl Wish {
    fn announce(&self, address: usize, deadline: Time) {
        self.deadline.store(deadline, SeqCst);
        self.address.store(address, SeqCst);
    }

    fn withdraw(&self) {
        self.address.store(0, SeqCst);
    }

    /// It may be the deadline of a later wish, but then the entry is no longer pending.
    fn for_entry(&self, address: usize) -> Option<Time> {
        (self.address.load(SeqCst) == address).then(|| self.deadline.load(SeqCst))
    }
}

impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Engine<K, V, P, M, S> {
    pub(crate) fn set_ttl<Q>(&self, key: &Q, ttl: Duration) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
        K: Clone,
        V: Clone,
    {
        self.write(self.place(key), |write| {
            while let Ok(old) = write.probe(has_key(key)) {
                let is_loading = write.void_load(key);
                let is_done = match ttl {
                    Duration::ZERO => write.remove(&old, RemovalCause::Expired).is_some(),
                    // Only another entry stops a holder that has passed its last check.
                    _ if is_loading => write.retime_a_copy(&old, ttl),
                    // A load may have replaced the entry and landed between the probe and the voiding.
                    _ => old.is_linked() && write.retime(&old, ttl),
                };
                if is_done {
                    // If this copy loses to the newer load, it is as if that had begun afterwards.
                    if write.void_after(key) && old.is_linked() {
                        let copy = write.copy(old.entry(), |deadline| deadline);
                        _ = write.swap_in(&old, copy);
                    }
                    return true;
                }
            }
            false
        })
    }
}

impl<K, V, P: Policy<K, V>, M, S> Write<'_, K, V, P, M, S> {
    /// Returns an entry's deadline, which will stay as it is.
    pub(super) fn seal(&self, entry: EntryRef<'_, K, V>) -> Time {
        let Some(word) = entry.times().first() else {
            return FOREVER;
        };
        loop {
            if let Some(sealed) = deadline::seal(word) {
                return sealed;
            }
            let mut locals = self.engine.table.locals();
            if let Some(wish) = locals.find_map(|local| local.wish.for_entry(entry.address())) {
                deadline::grant(word, wish, time(self.engine.expiry.now()));
            }
        }
    }
}

impl<'g, K: Clone, V: Clone, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// Returns `false` if the caller must look for the key again.
    fn retime(&mut self, old: &Held<'g, K, V, P>, ttl: Duration) -> bool {
        match self.engine.expiry.set_ttl(old.entry().times(), ttl) {
            Change::Made(deadline) => {
                self.note_deadline(deadline);
                true
            }
            Change::TooLate => false,
            Change::NeedsCopy => self.retime_a_copy(old, ttl),
        }
    }

    /// The same by way of a copy.
    fn retime_a_copy(&mut self, old: &Held<'g, K, V, P>, ttl: Duration) -> bool {
        let (expiry, wish) = (&self.engine.expiry, &self.guard.local().wish);
        let wanted = deadline::after(expiry.now(), nanos(ttl));
        let copy = self.copy(old.entry(), deadline::pending);
        wish.announce(copy.get().address(), wanted);
        let outcome = self.swap_in(old, copy).map(|new| {
            // A time after the swap, so that no lookup has seen `old` expire unless this does too.
            let (deadline, now) = match self.panic.catch(|| expiry.now()) {
                Some(now) => (wanted, time(now)),
                // With no time to judge by, the old deadline stays.
                None => (self.seal(old.entry()), 0),
            };
            let is_granted = deadline::grant(&new.entry().times()[0], deadline, now);
            (is_granted, new)
        });
        // Before `outcome` lets go of the address.
        wish.withdraw();
        let is_granted = matches!(outcome, Ok((true, _)));
        drop(outcome);
        if is_granted {
            self.note_deadline(wanted);
        }
        is_granted
    }

    fn note_deadline(&mut self, deadline: Time) {
        if deadline != FOREVER {
            // The set may have moved since the probe, with the old deadline.
            let set = self.guard.home(self.place.position, self);
            set.due().lower_to(deadline);
        }
    }

    /// `mark` turns the entry's deadline into the copy's word for it.
    fn copy(&self, entry: EntryRef<'_, K, V>, mark: fn(Time) -> u64) -> Fresh<K, V> {
        // The clones come first, since hits may renew the idle time while they run.
        let (key, value) = (entry.key().clone(), entry.value().clone());
        let times = (self.engine.expiry).copy(mark(self.seal(entry)), entry.times());
        let weight = entry.weight();
        self.guard.allocate(key, value, Terms { weight, times })
    }

    /// The value stays the same, so neither the policy nor the listener hears of it.
    fn swap_in(
        &mut self,
        old: &Held<'g, K, V, P>,
        copy: Fresh<K, V>,
    ) -> Result<Held<'g, K, V, P>, Fresh<K, V>> {
        let (new, _) = self.guard.replace(old, copy)?;
        self.settle_arrival(&new);
        self.tab.subtract(new.entry().weight());
        Ok(new)
    }
}
