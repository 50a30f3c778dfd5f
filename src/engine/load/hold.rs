//! The right to load one key, and giving it back however its holder ends.

use std::marker::PhantomData;
use std::ops::Deref;

use crate::services::expiry::Lifetime;
use crate::services::flights::cycle::{self, Frame};
use crate::services::flights::{FlightId, SharedError};
use crate::table::Place;

/// What a holder was given.
#[derive(Clone, Copy)]
pub(crate) struct Grant {
    pub(super) place: Place,
    pub(super) right: Right,
    /// The address of the entry that the key had when the permit was taken.
    pub(super) old: Option<usize>,
    /// Whether it counts as a load.
    pub(super) is_counted: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Right {
    Permit(FlightId),
    /// It may load beside this flight, for which it could not wait, but not store.
    Detour(FlightId),
    /// It may load, but not store.
    None,
}

impl Grant {
    pub(super) fn frame(&self, is_blocking: bool) -> Option<Frame> {
        let (flight, is_detour) = match self.right {
            Right::Permit(flight) => (flight, false),
            Right::Detour(flight) => (flight, true),
            Right::None => return None,
        };
        Some(Frame {
            flight,
            is_detour,
            is_blocking,
        })
    }
}

/// What a holder stores.
pub(crate) struct Loaded<'a, K, V> {
    pub(crate) value: V,
    pub(crate) lifetime: Lifetime,
    /// For when the flight cannot part with its own key.
    pub(crate) copy_key: &'a dyn Fn(&K) -> K,
    /// Whether waiters get the value even if a write has won against it.
    pub(crate) is_shared_if_void: bool,
}

/// A cache, as a holder sees it. Each call gives the permit back, also if it panics.
pub(crate) trait Issuer<K, V> {
    /// Returns whether the value was stored.
    fn store(&self, grant: Grant, loaded: Loaded<'_, K, V>) -> bool;

    /// Returns whether no write had won against the permit.
    fn erase(&self, grant: Grant) -> bool;

    fn abandon(&self, grant: Grant, error: Option<SharedError>);
}

/// A grant that is abandoned if it is dropped.
pub(crate) struct Hold<E: Deref<Target: Issuer<K, V>>, K, V> {
    issuer: E,
    grant: Grant,
    is_open: bool,
    entries: PhantomData<fn(&mut K, &mut V)>,
}

impl<E: Deref<Target: Issuer<K, V>>, K, V> Hold<E, K, V> {
    pub(super) fn new(issuer: E, grant: Grant) -> Self {
        Self {
            issuer,
            grant,
            is_open: true,
            entries: PhantomData,
        }
    }

    pub(crate) fn issuer(&self) -> &E::Target {
        &self.issuer
    }

    pub(super) fn grant(&self) -> &Grant {
        &self.grant
    }

    pub(super) fn grant_mut(&mut self) -> &mut Grant {
        &mut self.grant
    }

    /// The same hold, through another handle on the same cache.
    pub(crate) fn through<F: Deref<Target: Issuer<K, V>>>(mut self, issuer: F) -> Hold<F, K, V> {
        Hold::new(issuer, self.close())
    }

    /// Runs user code that the key's waiters depend on.
    #[inline]
    pub(super) fn run<R>(&self, is_blocking: bool, user_code: impl FnOnce() -> R) -> R {
        cycle::run(self.grant.frame(is_blocking), user_code)
    }

    /// From here on the caller must give the permit back.
    pub(super) fn close(&mut self) -> Grant {
        self.is_open = false;
        self.grant
    }

    pub(crate) fn store(mut self, loaded: Loaded<'_, K, V>) -> bool {
        let grant = self.close();
        cycle::run(grant.frame(false), || self.issuer.store(grant, loaded))
    }

    pub(crate) fn erase(mut self) -> bool {
        let grant = self.close();
        cycle::run(grant.frame(false), || self.issuer.erase(grant))
    }

    /// Gives `error` to the waiters who would share it.
    pub(super) fn fail(mut self, error: Option<SharedError>) {
        let grant = self.close();
        self.issuer.abandon(grant, error);
    }
}

impl<E: Deref<Target: Issuer<K, V>>, K, V> Drop for Hold<E, K, V> {
    fn drop(&mut self) {
        if self.is_open {
            self.issuer.abandon(self.grant, None);
        }
    }
}
