//! The short cut of an admission: the usual new key, in straight-line code and without a [`Write`].
//!
//! It takes the same steps as [`write`](super::write) and [`eviction`](super::eviction), in the same
//! order, for the case that the default policy has a vacant way at hand and victims that are simple to
//! take. It runs no user code. At anything else it stops, and a `Write` goes on from there.
//!
//! It is compiled twice. `IS_PLAIN` says that the cache is full and has no feature at all, so that one
//! key goes for the one that comes.

use super::parts::{Writer, feature};
use super::upkeep::Aftermath;
use super::write::Write;
use super::{Parts, Raw};
use crate::policy::RemovalCause;
use crate::policy::adaptive::{Bearings, Pace, Wanted};
use crate::services::budget::{Delta, Standing};
use crate::services::clock::Nanos;
use crate::services::deadline::time;
use crate::table::{Absence, Fresh, InHand, Place, Set, Stage};

/// One call of the short cut. The callee fills in `aftermath` only if it has needed a [`Write`].
pub(super) struct Admission<'w> {
    pub(super) raw: &'w Raw<'w>,
    pub(super) writer: &'w Writer<'w>,
    /// The time of the write, if the clock was read.
    pub(super) now: Option<Nanos>,
    pub(super) aftermath: &'w mut Option<Aftermath>,
}

/// What an admission has taken out so far.
#[derive(Clone, Copy, Default)]
struct Evicted {
    entries: i64,
    weight: u64,
}

impl<'w> Admission<'w> {
    /// Stores `fresh`, whose key is absent, and does all that must follow under the same guard. Or else it
    /// changes nothing, and hands the entry back. It does not void a load of the key.
    #[inline(always)]
    pub(super) fn run(self, absence: &Absence<'w>, fresh: Fresh) -> Result<(), Fresh> {
        let Self {
            raw,
            writer,
            now,
            aftermath,
        } = self;
        match raw.parts.features() == 0 && raw.parts.budget.entries.is_exactly_full() {
            true => admit_to_plain(raw, writer, absence, fresh, aftermath),
            false => admit_to_any(raw, writer, absence, fresh, aftermath, now),
        }
    }

    #[inline(always)]
    fn admit<const IS_PLAIN: bool>(self, absence: &Absence<'w>, fresh: Fresh) -> Result<(), Fresh> {
        let (parts, writer, hash) = (self.raw.parts, self.writer, absence.hash);
        let (Some(native), Some(absence)) = (self.raw.native, absence.in_standard_set()) else {
            return Err(fresh);
        };
        let (home, bearings) = (absence.set, native.bearings(absence.set));
        bearings.prefetch(hash);
        let weight = if IS_PLAIN {
            0
        } else {
            parts.kind().weight(fresh.get())
        };
        let standing = match IS_PLAIN {
            true => Some(Standing::EXACTLY_FULL),
            // A profile hears of its sampled keys from the general write.
            false if parts.is_sampled(hash) => None,
            false => parts.budget.standing(weight, &writer.local().leases),
        };
        let (Some(standing), Some(way)) = (standing, home.unstamped_way()) else {
            return Err(fresh);
        };
        let stored = writer.fill(absence, way, fresh, writer.hazard_at(1))?;
        if !IS_PLAIN {
            parts.note_arrival(home, stored.entry(), weight);
        }
        let pace = if IS_PLAIN {
            Pace::OneForOne
        } else {
            Pace::of(standing.nearness, home)
        };
        parts.tell_of_arrival(bearings, writer, (home, &stored), (hash, weight), pace);

        let mut evicted = Evicted::default();
        let is_settled = self.evict::<IS_PLAIN>(bearings, home, standing, &stored, &mut evicted);
        let mut delta = Delta {
            entries: 1 - evicted.entries,
            weight: i128::from(weight) - i128::from(evicted.weight),
        };
        let is_done = is_settled
            && (IS_PLAIN || parts.budget.pay_from_leases(&mut delta, writer))
            && !home.stage().is_moving()
            && parts.count_idle_write(writer, !IS_PLAIN);
        if !is_done {
            let mut write = Write::new(*self.raw, writer, Place::by_hash(hash));
            (write.stored, write.delta, write.now) = (Some(stored), delta, self.now);
            (write.departures, write.checks_budget) = (evicted.entries as u32, true);
            *self.aftermath = Some(write.only_finish());
        }
        Ok(())
    }

    /// Evicts what `standing` says is too much. Returns `false` if it has stopped short of that.
    #[inline(always)]
    fn evict<const IS_PLAIN: bool>(
        &self,
        bearings: Bearings<'_>,
        home: Set<'w>,
        standing: Standing,
        own: &InHand<'_>,
        evicted: &mut Evicted,
    ) -> bool {
        let (parts, writer) = (self.raw.parts, self.writer);
        loop {
            let needed = standing.excess_weight.saturating_sub(evicted.weight);
            if needed == 0 && evicted.entries >= standing.needs_a_victim.into() {
                return true;
            }
            let wanted = Wanted {
                is_for_weight: needed > 0,
                distance: 0,
            };
            let has_deadlines = !IS_PLAIN && parts.has(feature::DEADLINES);
            if has_deadlines && may_have_expired(parts, home.stage(), home.index(), self.now) {
                return false;
            }
            let local = &writer.scratch().policy;
            let Some((set, victim)) =
                bearings.find_victim(home, wanted, local, || writer.hazard_at(0))
            else {
                return false;
            };
            let weight = if IS_PLAIN {
                0
            } else {
                parts.kind().weight(victim.entry())
            };
            // It would take many victims like this one, so a heavier one is worth a search.
            let is_light = wanted.is_for_weight && needed / 4 >= weight;
            // With the own weight, which is small, a total of these cannot overflow.
            let is_huge = weight >> 62 != 0;
            if is_light
                || is_huge
                || victim.entry().address() == own.entry().address()
                || victim.entry().is_marked()
            {
                return false;
            }
            if has_deadlines && may_have_expired(parts, set.stage(), set.index(), self.now) {
                return false;
            }
            let Some(old) = writer.evict(set, &victim) else {
                return false;
            };
            bearings.on_remove(set, victim.way(), old.get(), RemovalCause::Size, true);
            match IS_PLAIN || !parts.has(feature::STATS | feature::LISTENER) {
                true => writer.retire_weighing(old, weight),
                false => parts.send_off(writer, old, RemovalCause::Size),
            }
            *evicted = Evicted {
                entries: evicted.entries + 1,
                weight: evicted.weight + weight,
            };
            if IS_PLAIN {
                return true;
            }
        }
    }
}

/// Whether something may have expired, in this set or anywhere, which must go before a live entry.
#[inline(never)]
fn may_have_expired(parts: &Parts, stage: &Stage, set: usize, now: Option<Nanos>) -> bool {
    now.map(time)
        .is_none_or(|now| stage.set(set).is_due(now) || now >= parts.next_due.get())
}

#[inline(never)]
fn admit_to_plain<'w>(
    raw: &'w Raw<'w>,
    writer: &'w Writer<'w>,
    absence: &Absence<'w>,
    fresh: Fresh,
    aftermath: &'w mut Option<Aftermath>,
) -> Result<(), Fresh> {
    Admission {
        raw,
        writer,
        now: None,
        aftermath,
    }
    .admit::<true>(absence, fresh)
}

#[inline(never)]
fn admit_to_any<'w>(
    raw: &'w Raw<'w>,
    writer: &'w Writer<'w>,
    absence: &Absence<'w>,
    fresh: Fresh,
    aftermath: &'w mut Option<Aftermath>,
    now: Option<Nanos>,
) -> Result<(), Fresh> {
    Admission {
        raw,
        writer,
        now,
        aftermath,
    }
    .admit::<false>(absence, fresh)
}
