//! The short cut of a replacement, in any cache.

use super::ShortCut;
use crate::engine::write::Write;
use crate::support::cold_path;
use crate::support::unwind::HeldPanic;
use crate::table::{Fresh, InHand, Place, Probe};

impl<'w> ShortCut<'w> {
    /// Stores `fresh` in place of what `probe` has found, and does all that must
    /// follow under the same guard. Or else it changes nothing, and hands the entry back.
    #[inline]
    pub(in crate::engine) fn replace(
        self,
        probe: &Probe<'w>,
        place: Place,
        fresh: Fresh,
    ) -> Result<(), Fresh> {
        let Self {
            raw,
            writer,
            now,
            aftermath,
        } = self;
        let parts = raw.parts;
        let is_live = |old: &&InHand<'_>| {
            !old.entry().is_timed()
                || now
                    .is_some_and(|now| !parts.expiry.is_over(parts.kind().times(old.entry()), now))
        };
        // No load can have a valid permit for an entry that is not marked.
        let is_simple = !probe.needs_commit() && !parts.is_sampled(place.hash);
        let Some(old) = probe.found.as_ref().filter(|old| is_simple && is_live(old)) else {
            return Err(fresh);
        };
        let mut panic = HeldPanic::default();
        let (new, (old_weight, weight)) =
            raw.replace(writer, (probe, place), old, fresh, &mut panic)?;
        let change = i128::from(weight) - i128::from(old_weight);
        let is_paid = change == 0
            || i32::try_from(change).is_ok_and(|change| {
                parts
                    .budget
                    .pay_from_leases(0, change.into(), writer)
                    .is_none()
            });
        if !is_paid || panic.is_held() || !parts.count_unless_upkeep_is_due(writer) {
            cold_path();
            let mut write = Write::new(*raw, writer, place);
            (write.stored, write.panic, write.now) = (Some(new), panic, now);
            write.delta.weight = if is_paid { 0 } else { change };
            (write.departures, write.checks_budget) = (1, true);
            *aftermath = Some(write.finish_short_cut());
        }
        Ok(())
    }
}
