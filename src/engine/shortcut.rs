//! The short cut of an admission: the usual new key, in straight-line code and without a [`Write`].
//!
//! It takes the same steps as [`write`](super::write) and [`eviction`](super::eviction), in the same
//! order, for the case that the default policy has a vacant way at hand and victims that are simple to
//! take. It runs no user code. At anything else it stops, and a `Write` goes on from there.
//!
//! It is compiled twice. `IS_PLAIN` says that the cache has no feature at all, so none is tested for.

use super::parts::{Writer, feature};
use super::upkeep::Aftermath;
use super::write::Write;
use super::{Parts, Raw};
use crate::policy::RemovalCause;
use crate::policy::adaptive::{Bearings, Native, Wanted};
use crate::services::budget::Delta;
use crate::services::clock::Nanos;
use crate::services::deadline::time;
use crate::table::{Absence, Fresh, InHand, Place, Set};

/// What a short cut leaves to a [`Write`], when it has stored its entry and can go no further.
struct Unfinished<'w> {
    stored: InHand<'w>,
    delta: Delta,
    evictions: u32,
    checks_size: bool,
}

/// An admission whose entry is stored.
struct Admission<'w, const IS_PLAIN: bool> {
    parts: &'w Parts,
    writer: &'w Writer<'w>,
    bearings: Bearings<'w>,
    home: Set<'w>,
    /// The time of the write, if the clock was read.
    now: Option<Nanos>,
    delta: Delta,
    evictions: u32,
}

impl Raw<'_> {
    /// Stores `fresh`, whose key is absent, and does all that must follow under the same guard. Or else it
    /// changes nothing, and hands the entry back. It does not void a load of the key.
    #[inline(always)]
    pub(super) fn admit_at_once(
        self,
        writer: &Writer<'_>,
        absence: Absence<'_>,
        place: Place,
        fresh: Fresh,
        now: Option<Nanos>,
    ) -> Result<Option<Aftermath>, Fresh> {
        let (parts, Some(native)) = (self.parts, self.native) else {
            return Err(fresh);
        };
        let unfinished = match parts.features() {
            0 => admit_to_plain(parts, native, writer, &absence, fresh),
            _ => admit_with_features(parts, native, writer, &absence, fresh, now),
        };
        Ok(unfinished?
            .map(|unfinished| Raw { ..self }.finish_admission(writer, place, now, unfinished)))
    }

    #[cold]
    #[inline(never)]
    fn finish_admission(
        self,
        writer: &Writer<'_>,
        place: Place,
        now: Option<Nanos>,
        left: Unfinished<'_>,
    ) -> Aftermath {
        let mut write = Write::new(self, writer, place);
        (write.stored, write.delta, write.now) = (Some(left.stored), left.delta, now);
        (write.departures, write.checks_budget, write.checks_size) =
            (left.evictions, true, left.checks_size);
        write.run(|_| {})
    }
}

#[inline(never)]
fn admit_to_plain<'w>(
    parts: &'w Parts,
    native: Native<'w>,
    writer: &'w Writer<'w>,
    absence: &Absence<'w>,
    fresh: Fresh,
) -> Result<Option<Unfinished<'w>>, Fresh> {
    admit::<true>(parts, native, writer, absence, fresh, None)
}

#[inline(never)]
fn admit_with_features<'w>(
    parts: &'w Parts,
    native: Native<'w>,
    writer: &'w Writer<'w>,
    absence: &Absence<'w>,
    fresh: Fresh,
    now: Option<Nanos>,
) -> Result<Option<Unfinished<'w>>, Fresh> {
    admit::<false>(parts, native, writer, absence, fresh, now)
}

#[inline(always)]
fn admit<'w, const IS_PLAIN: bool>(
    parts: &'w Parts,
    native: Native<'w>,
    writer: &'w Writer<'w>,
    absence: &Absence<'w>,
    fresh: Fresh,
    now: Option<Nanos>,
) -> Result<Option<Unfinished<'w>>, Fresh> {
    let (budget, hash) = (&parts.budget, absence.hash);
    let Some(absence) = absence
        .in_standard_set()
        .filter(|_| budget.entries.target() > 0)
    else {
        return Err(fresh);
    };
    let (home, bearings) = (absence.set, native.bearings(absence.set));
    bearings.prefetch(hash);
    let Some(way) = home.unstamped_way() else {
        return Err(fresh);
    };
    let stored = writer.fill(absence, way, fresh, writer.hazard_at(1))?;
    let weight = if IS_PLAIN {
        0
    } else {
        parts.note_arrival(home, stored.entry())
    };
    let mut admission = Admission::<IS_PLAIN> {
        parts,
        writer,
        bearings,
        home,
        now,
        delta: Delta::default(),
        evictions: 0,
    };
    admission.delta.add(weight);

    let is_weighted = !IS_PLAIN && budget.is_weighted;
    let overdraft = budget.overdraft(&admission.delta, writer, is_weighted);
    let nearness = match IS_PLAIN && overdraft.entries > 0 {
        true => (true, false),
        false => budget.nearness(&admission.delta, &writer.local().leases),
    };
    parts.tell_of_arrival(bearings, writer, (home, &stored), (hash, weight), nearness);

    // An excess that is not all its own may be another write's to remove.
    let is_own = overdraft.entries <= 1 && overdraft.weight <= weight.into();
    let mut checks_size = false;
    if is_own && admission.evict(overdraft, &stored) {
        let published = budget.publish_if(&mut admission.delta, writer, is_weighted);
        checks_size = published.total_of_entries;
        if !published.any_total
            && !home.stage().is_moving()
            && parts.count_idle_write(writer, !IS_PLAIN)
        {
            return Ok(None);
        }
    }
    let Admission {
        delta, evictions, ..
    } = admission;
    Ok(Some(Unfinished {
        stored,
        delta,
        evictions,
        checks_size,
    }))
}

impl<const IS_PLAIN: bool> Admission<'_, IS_PLAIN> {
    /// Evicts until `overdraft` is paid. Returns `false` if it has stopped short of that.
    #[inline(always)]
    fn evict(&mut self, mut overdraft: Delta, own: &InHand<'_>) -> bool {
        let Self {
            parts,
            writer,
            bearings,
            home,
            ..
        } = *self;
        while overdraft.entries > 0 || overdraft.weight > 0 {
            let wanted = Wanted {
                is_for_weight: !IS_PLAIN && overdraft.weight > 0,
                distance: 0,
            };
            if self.may_have_expired(home) {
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
            let is_light = wanted.is_for_weight && overdraft.weight / 4 >= weight.into();
            let is_own = victim.entry().address() == own.entry().address();
            if is_light || is_own || victim.entry().is_marked() || self.may_have_expired(set) {
                return false;
            }
            let Some(old) = writer.evict(set, &victim) else {
                return false;
            };
            bearings.on_remove(set, victim.way(), old.get(), RemovalCause::Size, true);
            match IS_PLAIN {
                true => writer.retire_weightless(old),
                false => parts.send_off(writer, old, RemovalCause::Size),
            }
            self.delta.subtract(weight);
            self.evictions += 1;
            overdraft.subtract(weight);
            if IS_PLAIN {
                break;
            }
        }
        true
    }

    /// Whether something may have expired, in `set` or anywhere, which must go before a live entry.
    #[inline(always)]
    fn may_have_expired(&self, set: Set<'_>) -> bool {
        let is_due = |now| set.is_due(now) || now >= self.parts.next_due.get();
        !IS_PLAIN && self.parts.has(feature::DEADLINES) && self.now.map(time).is_none_or(is_due)
    }
}
