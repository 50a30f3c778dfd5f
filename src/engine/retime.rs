//! Changing an entry's deadline.
//!
//! `set_ttl` changes the deadline in place where it can. `Op::Update` carries a deadline over to a new
//! value and must not lose such a change, so it first *seals* the deadline. `set_ttl` cannot wait for that
//! update, and replaces a sealed entry by a copy. So it does if the entry has no deadline to change.
//!
//! If the copy had an ordinary deadline, the update would seal that too before `set_ttl` could change it,
//! and the two calls could undo each other for ever. So the copy carries the wanted deadline with it, and
//! whoever seals it [completes the change](crate::services::expiry::Expiry::copy_times) first.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::Engine;
use super::lookup::{IsKey, is_key};
use super::parts::Writer;
use super::write::Write;
use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, RemovalCause};
use crate::services::clock::{NEVER, nanos};
use crate::services::deadline::{self, FOREVER, Time, time};
use crate::table::{EntryRef, Extras, Fresh, InHand, Probe};

/// Clones an entry's key and value, and only then asks for the extras: hits may renew the idle time while
/// the clones are made.
type Copy<'a> = &'a dyn Fn(&Writer<'_>, EntryRef<'_>, &dyn Fn() -> Extras) -> Fresh;

impl<K: Clone, V: Clone, P: Policy<K, V>, M, S: BuildHasher> Engine<K, V, P, M, S> {
    pub(crate) fn set_ttl<Q>(&self, key: &Q, ttl: Duration) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let (typed, mut was_live) = (self.typed(), None);
        let copy: Copy<'_> = &|writer, entry, extras| {
            let (key, value) = (typed.key(entry.key()).clone(), typed.value(entry).clone());
            typed.allocate(writer, key, value, &extras())
        };
        let work = &mut |write: &mut Write<'_>| {
            was_live = Some(write.set_ttl(&is_key(typed, key), ttl, copy))
        };
        self.raw().write(self.place(key), work).conclude(was_live)
    }
}

impl<'w> Write<'w> {
    fn set_ttl(&mut self, is_key: IsKey<'_>, ttl: Duration, copy: Copy<'_>) -> bool {
        loop {
            let probe = self.probe(is_key);
            let Some(old) = &probe.found else {
                return false;
            };
            let is_done = match ttl {
                Duration::ZERO => self
                    .remove_key(&probe, is_key, RemovalCause::Expired)
                    .is_some(),
                _ if nanos(ttl) == NEVER && !old.entry().is_timed() => true,
                _ => self.retime(&probe, old, is_key, ttl, copy),
            };
            if is_done {
                self.profile_retime(ttl);
                return true;
            }
        }
    }

    /// Returns `false` if the caller must look for the key again. Only an earlier deadline voids a load.
    fn retime(
        &mut self,
        probe: &Probe<'w>,
        old: &InHand<'w>,
        is_key: IsKey<'_>,
        ttl: Duration,
        copy: Copy<'_>,
    ) -> bool {
        let parts = self.raw.parts;
        let (now, times) = (parts.expiry.now(), parts.kind().times(old.entry()));
        let wanted = deadline::after(now, nanos(ttl));
        let is_done = match times.first().filter(|word| !deadline::is_sealed(word)) {
            Some(word) => {
                let shortens = wanted < deadline::read(word);
                // Another call may put the deadline off meanwhile, and then this one must judge again.
                let latest = if shortens { FOREVER } else { wanted };
                (!shortens || self.stop_load(probe, is_key))
                    && deadline::change(word, wanted, time(now), latest)
            }
            None => {
                if wanted < parts.expiry.seal(times) {
                    self.void_load(probe, is_key);
                }
                self.replace_by_copy(probe, old, wanted, copy)
            }
        };
        if is_done && wanted != FOREVER {
            // The set may have moved since the probe, with the old deadline.
            let set = self.home(self.place.position);
            self.raw.parts.note_deadline(set, wanted);
        }
        is_done
    }

    /// The value stays the same, so neither the policy nor the listener hears of it.
    fn replace_by_copy(
        &mut self,
        probe: &Probe<'w>,
        old: &InHand<'w>,
        wanted: Time,
        copy: Copy<'_>,
    ) -> bool {
        let (expiry, kind) = (&self.raw.parts.expiry, self.raw.parts.kind());
        let times = kind.times(old.entry());
        self.raw.parts.note_deadlines();
        let mut fresh = copy(self.writer, old.entry(), &|| {
            let mut extras = Extras::default();
            extras.weight = kind.weight(old.entry());
            expiry.copy_times(&mut extras, times, wanted);
            extras
        });
        if old.entry().is_marked() {
            // A load of the key may still hold.
            fresh.mark();
        }
        let Ok((new, unlinked)) = self.writer.replace(probe, old, fresh, self.place) else {
            return false;
        };
        self.writer.retire_entry(kind, unlinked);
        times.is_empty() || {
            // A time after the swap, so that no lookup has seen `old` expire unless this does too. With
            // no time to judge by, the old deadline stays.
            let now = self.panic.catch(|| expiry.now());
            let (deadline, now) =
                now.map_or_else(|| (deadline::read(&times[0]), 0), |now| (wanted, time(now)));
            deadline::grant(&kind.times(new.entry())[0], deadline, now)
        }
    }
}
