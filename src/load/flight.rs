//! A load in flight, the roster of them, and waiting for one.

use std::sync::{Arc, OnceLock, Weak};

use equivalent::Equivalent;

use super::cycle::{Dependency, Node};
use crate::ops::Place;
use crate::reclaim::OnceBox;
use crate::sync::{AtomicBool, Event, EventListener, Listener, Ordering};
use crate::table::Roster;

pub(super) struct Flight<K, V> {
    pub(super) key: K,
    pub(super) place: Place,
    pub(super) node: Arc<Node>,
    /// Set by a write to the key. SeqCst: the store comes before that write's CAS on the set, which
    /// the leader's probe acquires before it loads this.
    voided: AtomicBool,
    /// Set before the value is published, from when on it can be removed again unnoticed. SeqCst:
    /// the leader sets this and loads `voided`, while `retain` sets that and loads this.
    closed: AtomicBool,
    /// SeqCst: the store in `land` releases `value` to the loads in `Waiter`.
    landed: AtomicBool,
    /// Only the leader sets it, so nobody blocks here.
    value: OnceLock<V>,
    event: Event,
}

impl<K, V> Flight<K, V> {
    pub(super) fn void(&self) {
        self.voided.store(true, Ordering::SeqCst);
    }

    pub(super) fn is_void(&self) -> bool {
        self.voided.load(Ordering::SeqCst)
    }

    pub(super) fn close(&self) {
        self.closed.store(true, Ordering::SeqCst);
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.load(Ordering::SeqCst)
    }

    pub(super) fn offer(&self, value: V) {
        let _ = self.value.set(value);
    }

    /// Wakes every waiter, with or without a value.
    pub(super) fn land(&self) {
        self.landed.store(true, Ordering::SeqCst);
        self.event.notify(usize::MAX);
    }
}

/// The roster holds flights weakly, so that a key and a value go with their last caller and do not
/// wait for a grace period.
struct Listing<K, V> {
    hash: u64,
    flight: Weak<Flight<K, V>>,
}

impl<K, V> Listing<K, V> {
    fn duplicate(&self) -> Self {
        Self {
            hash: self.hash,
            flight: Weak::clone(&self.flight),
        }
    }

    fn flight_for<Q>(&self, hash: u64, key: &Q) -> Option<Arc<Flight<K, V>>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let flight = (self.hash == hash).then(|| self.flight.upgrade())??;
        key.equivalent(&flight.key).then_some(flight)
    }
}

/// Every load in flight. A cache that never loads has no roster.
pub(crate) struct Flights<K, V>(OnceBox<Roster<Listing<K, V>>>);

pub(super) enum Joined<K, V> {
    /// The caller must land the flight and take it off the roster.
    Leading(Arc<Flight<K, V>>),
    Following(Waiter<K, V>),
}

impl<K, V> Flights<K, V> {
    pub(crate) fn new() -> Self {
        Self(OnceBox::new())
    }

    #[inline(always)]
    pub(crate) fn ever_used(&self) -> bool {
        self.0.get().is_some()
    }

    pub(super) fn join<Q>(&self, capacity: usize, place: Place, key: &Q) -> Joined<K, V>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let roster = self.0.get_or_init(|| Roster::new(capacity));
        let mut ours = None;
        let mut theirs = None;
        roster.update(place.hash, |listings| {
            theirs = (listings.iter()).find_map(|listing| listing.flight_for(place.hash, key));
            if theirs.is_some() {
                return None;
            }
            let flight = ours.get_or_insert_with(|| {
                Arc::new(Flight {
                    key: key.to_owned(),
                    place,
                    node: Arc::default(),
                    voided: AtomicBool::new(false),
                    closed: AtomicBool::new(false),
                    landed: AtomicBool::new(false),
                    value: OnceLock::new(),
                    event: Event::new(),
                })
            });
            let listing = Listing {
                hash: place.hash,
                flight: Arc::downgrade(flight),
            };
            Some(
                listings
                    .iter()
                    .map(Listing::duplicate)
                    .chain([listing])
                    .collect(),
            )
        });
        match (theirs, ours) {
            (Some(flight), _) => Joined::Following(Waiter::new(flight)),
            (None, Some(flight)) => Joined::Leading(flight),
            (None, None) => unreachable!("the roster asks for its edit at least once"),
        }
    }

    pub(super) fn leave(&self, flight: &Arc<Flight<K, V>>) {
        if let Some(roster) = self.0.get() {
            roster.update(flight.place.hash, |listings| {
                let is_other =
                    |listing: &&Listing<K, V>| listing.flight.as_ptr() != Arc::as_ptr(flight);
                Some(
                    listings
                        .iter()
                        .filter(is_other)
                        .map(Listing::duplicate)
                        .collect(),
                )
            });
        }
    }

    pub(super) fn find<Q>(&self, hash: u64, key: &Q) -> Option<Arc<Flight<K, V>>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let mut found = None;
        self.0.get()?.visit(hash, |listing| {
            found = found.take().or_else(|| listing.flight_for(hash, key));
        });
        found
    }

    pub(super) fn all(&self) -> Vec<Arc<Flight<K, V>>> {
        let mut flights = Vec::new();
        if let Some(roster) = self.0.get() {
            roster.visit_all(|listing| flights.extend(listing.flight.upgrade()));
        }
        flights
    }

    pub(crate) fn drain_retired(&self) {
        if let Some(roster) = self.0.get() {
            roster.drain_retired();
        }
    }
}

/// A caller that found another's load of its key.
pub(super) struct Waiter<K, V> {
    flight: Arc<Flight<K, V>>,
    /// A caller that came after a write or a removal must not get what was loaded before it.
    came_in_time: bool,
}

impl<K, V> Waiter<K, V> {
    fn new(flight: Arc<Flight<K, V>>) -> Self {
        let came_in_time = !flight.is_void() && !flight.is_closed();
        Self {
            flight,
            came_in_time,
        }
    }

    /// Listens first and checks second, so that no wake-up is lost.
    fn listen(&self) -> Option<EventListener> {
        let listener = self.flight.event.listen();
        (!self.flight.landed.load(Ordering::SeqCst)).then_some(listener)
    }
}

impl<K, V: Clone> Waiter<K, V> {
    /// The loaded value, or `None` if the caller must try again.
    pub(super) fn wait(self) -> Option<V> {
        while let Some(listener) = self.listen() {
            let _dependency = Dependency::on(&self.flight.node);
            listener.wait();
        }
        self.into_value()
    }

    pub(super) async fn wait_async(self) -> Option<V> {
        while let Some(listener) = self.listen() {
            let _dependency = Dependency::on(&self.flight.node);
            listener.await;
        }
        self.into_value()
    }

    fn into_value(self) -> Option<V> {
        let value = self.flight.value.get().filter(|_| self.came_in_time);
        let value = value.cloned();
        // The flight may go with this waiter: see `Leader::finish`.
        drop(self);
        value
    }
}
