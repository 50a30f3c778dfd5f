//! Flights that have lost their place in the table while their holders were storing.
//!
//! Such a holder may have passed its last check, so writes must still find it. A mover lists it here
//! before the commit that takes it out of the table, and a write looks here after it has looked there.
//! It takes a set that overflows while the table shrinks, which is so rare that the list only grows.

use std::iter::successors;

use super::FlightId;
use super::flight::Voided;
use crate::reclaim::OnceBox;
use crate::support::sync::{AtomicBool, Ordering::SeqCst};

#[derive(Default)]
pub(super) struct Orphans(OnceBox<Orphan>);

struct Orphan {
    id: FlightId,
    voided: Voided,
    /// SeqCst: the store pairs with the load in `storing`, and follows the holder's CAS on the slot.
    has_landed: AtomicBool,
    next: Orphans,
}

impl Orphans {
    #[inline]
    fn iter(&self) -> impl Iterator<Item = &Orphan> {
        successors(self.0.get(), |orphan| orphan.next.0.get())
    }

    #[cold]
    pub(super) fn add(&self, id: FlightId, voided: Voided) {
        let mut list = self;
        loop {
            let orphan = list.0.get_or_init(|| Orphan {
                id,
                voided,
                has_landed: AtomicBool::new(false),
                next: Self::default(),
            });
            if orphan.id == id && !orphan.has_landed.load(SeqCst) {
                return;
            }
            list = &orphan.next;
        }
    }

    #[cold]
    pub(super) fn land(&self, id: FlightId) {
        (self.iter().filter(|orphan| orphan.id == id))
            .for_each(|orphan| orphan.has_landed.store(true, SeqCst));
    }

    #[inline]
    pub(super) fn storing(&self) -> impl Iterator<Item = Voided> {
        (self.iter().filter(|orphan| !orphan.has_landed.load(SeqCst))).map(|orphan| orphan.voided)
    }
}

#[cfg(all(test, not(shim)))]
mod tests {
    use super::super::{Ending, FlightId, Flights, Joined, place};
    use crate::support::unwind::HeldPanic;

    fn lead(flights: &Flights<u64, ()>, hash: u64) -> FlightId {
        let panic = &mut HeldPanic::default();
        match flights.join(0, place(hash), &hash, |key| *key, None, panic) {
            Some(Joined::Leading(id)) => id,
            _ => panic!("no permit"),
        }
    }

    /// Flights come for the last sets after the survey has found them empty.
    #[test]
    fn writes_find_a_storing_holder_that_a_merge_has_left_behind() {
        let flights = Flights::new();
        let spread = (0..20_000_u64).map(|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let burst: Vec<_> = spread.map(|hash| lead(&flights, hash)).collect();
        let roster = flights.roster.get().unwrap();
        let sets = || roster.table.enter().stage().geometry().sets();
        let is_moving = || roster.table.enter().stage().is_moving();
        flights.clean_up(&mut HeldPanic::default());
        let (sets_before, mut burst) = (sets(), burst.into_iter());
        while !is_moving() {
            flights.land(burst.next().unwrap(), Ending::Nothing);
        }
        assert_eq!(sets(), sets_before);

        let range_of_a_set = u64::MAX / sets_before as u64;
        let hashes = (0..40).map(|n| u64::MAX - n * (range_of_a_set / 21));
        let late: Vec<_> = hashes.map(|hash| lead(&flights, hash)).collect();
        fn store(flights: &Flights<u64, ()>, late: &[FlightId], meanwhile: &dyn Fn()) {
            let Some((id, rest)) = late.split_first() else {
                return meanwhile();
            };
            flights.land_after(*id, |flight| {
                flight.close(None);
                store(flights, rest, meanwhile);
                Ending::Nothing
            });
        }
        store(&flights, &late, &|| {
            flights.clean_up(&mut HeldPanic::default());
            let is_listed = |id: &&FlightId| flights.with(**id, |_| ()).is_some();
            let lost: Vec<_> = late.iter().filter(|id| !is_listed(id)).collect();
            assert!(!lost.is_empty(), "no set has overflowed");
            let mut voided = Vec::new();
            flights.void_all(|_| true, |flight| voided.push(flight.place.hash));
            for id in lost {
                assert!(flights.orphans().any(|place| place.hash == id.hash));
                assert!(voided.contains(&id.hash));
            }
        });
        assert_eq!(flights.orphans().count(), 0);
    }
}
