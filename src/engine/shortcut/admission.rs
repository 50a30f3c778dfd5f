//! The short cut of an admission: the usual new key.
//!
//! It serves the case that the default policy has a vacant way at hand, and victims that are simple to take.
//! The only user code that it runs is `Eq`, when it voids a load, and that is before it changes anything.
//!
//! It is compiled four times. `ONE_FOR_ONE` says that the cache has no weights and is exactly full, so that
//! one key goes for the one that comes and the budget does not change. Without `MAY_EXPIRE`, no entry had a
//! deadline when the write began.

use super::ShortCut;
use crate::engine::eviction::is_light;
use crate::engine::parts::{Writer, feature};
use crate::engine::upkeep::Aftermath;
use crate::engine::write::{Equality, Write};
use crate::engine::{Parts, Raw};
use crate::policy::RemovalCause;
use crate::policy::adaptive::{Bearings, Pace, Wanted};
use crate::services::budget::{Delta, Standing};
use crate::services::clock::Nanos;
use crate::services::deadline::time;
use crate::table::{Absence, Fresh, Place, Set};

impl<'w> ShortCut<'w> {
    /// The same as [`Self::admit`] for an insert, which voids a load of its key first.
    #[inline(always)]
    pub(in crate::engine) fn void_and_admit(
        self,
        absence: &Absence<'w>,
        fresh: Fresh,
        equal: Equality,
    ) -> Result<(), Fresh> {
        let parts = self.raw.parts;
        if parts.tables.flights().is_some() {
            parts.void_load(self.writer, absence.hash, &|key| {
                equal(key, fresh.get().key())
            });
        }
        self.admit(absence, fresh)
    }

    /// Stores `fresh`, whose key is absent, and does all that must follow under the same guard. Or else it
    /// changes nothing, and hands the entry back. It does not void a load of the key.
    #[inline(always)]
    pub(in crate::engine) fn admit(self, absence: &Absence<'w>, fresh: Fresh) -> Result<(), Fresh> {
        let Self {
            raw,
            writer,
            now,
            aftermath,
        } = self;
        let budget = &raw.parts.budget;
        let is_one_for_one = !budget.is_weighted && budget.entries.is_exactly_full();
        match (is_one_for_one, raw.parts.has(feature::DEADLINES)) {
            (true, false) => admit_one_for_one(raw, writer, absence, fresh, aftermath),
            (true, true) => admit_one_for_one_in_time(raw, writer, absence, fresh, aftermath, now),
            (false, false) => admit_by_the_budget(raw, writer, absence, fresh, aftermath),
            (false, true) => {
                admit_by_the_budget_in_time(raw, writer, absence, fresh, aftermath, now)
            }
        }
    }

    #[inline]
    fn admit_as<const ONE_FOR_ONE: bool, const MAY_EXPIRE: bool>(
        self,
        absence: &Absence<'w>,
        fresh: Fresh,
    ) -> Result<(), Fresh> {
        let (parts, writer, hash) = (self.raw.parts, self.writer, absence.hash);
        // With deadlines a profile may read the user's clock, whose panic only the general write can hold.
        if MAY_EXPIRE && parts.is_sampled(hash) {
            return Err(fresh);
        }
        let (Some(native), Some(absence)) = (self.raw.native, absence.in_standard_set()) else {
            return Err(fresh);
        };
        let (home, bearings) = (absence.set, native.bearings(absence.set));
        bearings.prefetch(hash);
        let weight = if ONE_FOR_ONE {
            0
        } else {
            parts.kind().weight(fresh.get())
        };
        let Ok(weight) = u32::try_from(weight) else {
            return Err(fresh);
        };
        let standing = match ONE_FOR_ONE {
            true => Some(Standing::EXACTLY_FULL),
            false => parts.budget.standing(weight, &writer.local().leases),
        };
        let (Some(standing), Some(way)) = (standing, home.unstamped_way()) else {
            return Err(fresh);
        };
        // Once the entry is linked, another thread may free it.
        let (weight, own) = (u64::from(weight), fresh.get().address());
        let deadline = MAY_EXPIRE.then(|| parts.deadline_of(fresh.get())).flatten();
        let identity = writer.fill_and_let_go(absence, way, fresh)?;
        parts.note_arrival(home, weight, deadline);
        let evicts = standing.needs_a_victim || standing.excess_weight > 0;
        let pace = Pace::new(standing.nearness, evicts, home);
        parts.tell_of_arrival(
            bearings,
            writer,
            (home, way, identity),
            (hash, weight),
            pace,
        );

        let (mut departures, mut freed) = (0, 0);
        let evictor = Evictor::<ONE_FOR_ONE, MAY_EXPIRE> {
            parts,
            writer,
            bearings,
            home,
            own,
            now: self.now,
        };
        let is_settled = 'evicting: {
            while freed < standing.excess_weight {
                let needed = standing.excess_weight - freed;
                let Some(weight) = evictor.evict::<true>(needed) else {
                    break 'evicting false;
                };
                (departures, freed) = (departures + 1, freed + weight);
            }
            if standing.needs_a_victim && departures == 0 {
                let Some(weight) = evictor.evict::<false>(0) else {
                    break 'evicting false;
                };
                (departures, freed) = (1, weight);
            }
            true
        };
        if !MAY_EXPIRE {
            parts.profile_lasting_arrival(hash, weight);
        }
        let (entries, weight) = (1 - i64::from(departures), weight as i64 - freed as i64);
        let unpaid = match is_settled {
            true if ONE_FOR_ONE => None,
            true => parts.budget.pay_from_leases(entries, weight, writer),
            false => Some(Delta {
                entries,
                weight: weight.into(),
            }),
        };
        // A search for a victim may have missed both the new entry and the old, and left the excess to this write.
        let is_unsettled = unpaid.is_some() || parts.budget.entries.may_be_exceeded();
        if is_unsettled || home.stage().is_moving() || !parts.count_unless_upkeep_is_due(writer) {
            let mut write = Write::new(*self.raw, writer, Place::by_hash(hash));
            let stored = writer.hold(home, way).ok().flatten();
            write.stored = stored.filter(|stored| stored.entry().identity() == identity);
            (write.delta, write.now) = (unpaid.unwrap_or_default(), self.now);
            (write.departures, write.checks_budget) = (departures, true);
            *self.aftermath = Some(write.finish_short_cut());
        }
        Ok(())
    }
}

/// What the evictions of one admission share.
struct Evictor<'w, const ONE_FOR_ONE: bool, const MAY_EXPIRE: bool> {
    parts: &'w Parts,
    writer: &'w Writer<'w>,
    bearings: Bearings<'w>,
    home: Set<'w>,
    /// The address of the new entry.
    own: usize,
    now: Option<Nanos>,
}

impl<const ONE_FOR_ONE: bool, const MAY_EXPIRE: bool> Evictor<'_, ONE_FOR_ONE, MAY_EXPIRE> {
    /// Evicts one entry and returns its weight, unless anything is unusual. `FOR_WEIGHT` says that the
    /// cache is too heavy by `needed`.
    #[inline]
    fn evict<const FOR_WEIGHT: bool>(&self, needed: u64) -> Option<u64> {
        let Self {
            parts,
            writer,
            bearings,
            home,
            ..
        } = *self;
        if self.may_have_expired(home) {
            return None;
        }
        let wanted = Wanted {
            is_for_weight: FOR_WEIGHT,
            distance: 0,
        };
        let (set, victim) = bearings.find_victim(home, wanted, &writer.scratch().policy, || {
            writer.hazard_at(0)
        })?;
        let weight = if ONE_FOR_ONE {
            0
        } else {
            parts.kind().weight(victim.entry())
        };
        // A sum of weights that are not huge cannot overflow.
        let is_unusual = (FOR_WEIGHT && is_light(weight, needed))
            || weight >> 62 != 0
            || victim.entry().address() == self.own
            || victim.entry().is_marked();
        if is_unusual || self.may_have_expired(set) {
            return None;
        }
        let old = writer.evict(set, &victim)?;
        bearings.on_remove(set, victim.way(), old.get(), RemovalCause::Size, true);
        if MAY_EXPIRE {
            parts.profile_departure(old.get(), RemovalCause::Size);
        }
        parts.send_off(writer, old, weight, RemovalCause::Size);
        Some(weight)
    }

    /// Whether something may have expired, in this set or anywhere, which must go before a live entry.
    #[inline]
    fn may_have_expired(&self, set: Set<'_>) -> bool {
        let parts = self.parts;
        MAY_EXPIRE
            && self
                .now
                .map(time)
                .is_none_or(|now| set.is_due(now) || now >= parts.next_due.get())
    }
}

/// Compiles one form of the short cut. As a generic function it would be compiled anew in each user's crate,
/// and as a method it would read its `ShortCut` again after each store.
macro_rules! compile {
    ($name:ident<$one_for_one:literal, $may_expire:literal>($($now:ident)?)) => {
        #[inline(never)]
        fn $name<'w>(
            raw: &'w Raw<'w>,
            writer: &'w Writer<'w>,
            absence: &Absence<'w>,
            fresh: Fresh,
            aftermath: &'w mut Option<Aftermath>,
            $($now: Option<Nanos>)?
        ) -> Result<(), Fresh> {
            let now = None$(.or($now))?;
            ShortCut { raw, writer, now, aftermath }.admit_as::<$one_for_one, $may_expire>(absence, fresh)
        }
    };
}

compile!(admit_one_for_one < true, false > ());
compile!(admit_one_for_one_in_time < true, true > (now));
compile!(admit_by_the_budget < false, false > ());
compile!(admit_by_the_budget_in_time < false, true > (now));
