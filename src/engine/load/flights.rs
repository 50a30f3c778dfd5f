//! The table of flights: what a flight knows of its load, where it belongs, and how large the table is.
//!
//! Loads share no counter, so a resize begins by counting the flights in every set. A sample would not do.
//! Where hashes crowd, it says too many at one size and too few at the next, and the table never settles.

use std::sync::Arc;

use super::claimant::Claimant;
use super::request::Request;
use crate::engine::Parts;
use crate::engine::parts::Writer;
use crate::engine::write::Write;
use crate::reclaim::OnceBox;
use crate::services::clock::Nanos;
use crate::services::flights::calls::CallId;
use crate::services::flights::queue::{Followers, Queue};
use crate::support::IS_MODEL;
use crate::support::hash::{fold, mix};
use crate::table::{self, Demand, Eligible, Geometry, Place, Probe, Set, Shape, Table, kept_bits};

pub(super) type Flight = table::Flight<Details>;
pub(super) type Lead = table::Lead<Details>;

/// One in this many writes of a load may check whether the table of flights has become too large.
const WRITES_PER_CHECK: u64 = 256;

/// What the engine keeps in a flight.
pub(crate) struct Details {
    /// Where the key belongs in the cache.
    pub(super) home: Place,
    leader: CallId,
    /// When it times out.
    pub(super) deadline: Nanos,
    /// How many flights of the key it has taken over from, one after the other.
    pub(super) round: u64,
    pub(super) queue: OnceBox<Arc<Queue>>,
}

impl Details {
    /// Tells those in its queue whom they wait for, and until when.
    pub(super) fn hand_over(&self, followers: &mut Followers) {
        followers.hand_over(self.leader, self.deadline, self.round);
    }
}

/// Where the flight of a key with this hash belongs. The bits are mixed anew, so keys that are close in
/// the cache are not close here. Only those that an entry keeps count, so an entry leads to its flight.
#[inline]
pub(super) fn flight_place(hash: u64) -> Place {
    Place::by_hash(fold(kept_bits(hash).rotate_left(28)))
}

impl Parts {
    /// The flights that their table always has room for, so that loads on different cores seldom meet.
    fn reserved_flights(&self) -> usize {
        let reserved = (self.capacity() / 2).min(1024);
        if IS_MODEL { 0 } else { reserved }
    }

    #[inline]
    pub(super) fn flights(&self) -> &Table {
        let geometry = || Geometry::initial(usize::MAX, self.reserved_flights());
        self.tables.flights_or_init(geometry)
    }

    /// Finds the flight of the requested key, which belongs at `home` in the cache.
    pub(super) fn probe_flights<'w>(
        &'w self,
        writer: &'w Writer<'_>,
        home: Place,
        request: &dyn Request,
    ) -> Probe<'w> {
        writer.probe(self.flights(), flight_place(home.hash), &mut (), |entry| {
            let flight = writer.flight(entry);
            flight.details.home.hash == home.hash
                && flight.key().is_some_and(|it| request.is_key(it))
        })
    }

    /// The extras that a loaded entry most likely needs.
    #[inline]
    pub(super) fn usual_shape(&self) -> Shape {
        let (times, is_weighed) = (self.expiry.usual_times(), self.budget.is_weighted);
        Shape { times, is_weighed }
    }

    /// For the claimant's new flight, which inherits the queue of an `earlier` one that it replaces.
    #[inline]
    pub(super) fn details_of(&self, claimant: &Claimant, earlier: Option<&Flight>) -> Details {
        let (deadline, queue) = (self.expiry.load_deadline(), OnceBox::new());
        if let Some(inherited) = earlier.and_then(|earlier| earlier.details.queue.get()) {
            queue.get_or_init(|| Arc::clone(inherited));
        }
        Details {
            home: claimant.place,
            leader: claimant.frame.call,
            deadline,
            round: earlier.map_or(0, |earlier| earlier.details.round + 1),
            queue,
        }
    }
}

#[inline]
pub(super) fn is_size_check_due(writer: &Writer<'_>) -> bool {
    writer.scratch().writes.get() % WRITES_PER_CHECK == 0 && !IS_MODEL
}

impl Write<'_> {
    /// A load's share of resizing the table of flights.
    pub(super) fn tend_flights(&mut self) {
        let stage = self.raw.parts.flights().stage(self.writer);
        let sets = stage.geometry().sets();
        let has_grown = || sets > self.raw.parts.reserved_flights() / 4;
        // The larger the table, the rarer the count, so that it reads half a set for each load.
        let is_drawn = || mix(self.writer.nonce()) % (2 * sets as u64) < WRITES_PER_CHECK;
        if stage.is_moving() || (is_size_check_due(self.writer) && has_grown() && is_drawn()) {
            self.resize_flights();
        }
    }

    /// Makes room in a set of flights that is full.
    pub(super) fn extend_flights(&mut self, set: Set<'_>) {
        // Equal hashes overflow any number of sets, so the count gets rarer each time that it is in vain.
        if self.writer.overflow(set) || set.stage().overflows().is_power_of_two() {
            self.resize_flights();
        }
    }

    /// One step towards a table that suits the flights. Returns `false` if there is none to take.
    #[cold]
    pub(in crate::engine) fn resize_flights(&mut self) -> bool {
        let (parts, flights) = (self.raw.parts, self.raw.parts.flights());
        let stage = flights.stage(self.writer);
        let count = |index| stage.set(index).occupied(Eligible::default()).len();
        let demand = || Demand {
            len: (0..stage.geometry().sets()).map(count).sum(),
            capacity: usize::MAX,
            reserved: parts.reserved_flights(),
        };
        self.writer.resize(flights, demand, &mut ())
    }
}
