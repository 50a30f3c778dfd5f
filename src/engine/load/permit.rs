//! A user's own claim, which ends in a value that it accepts or in a permit that it keeps.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::claimant::{ClaimGuard, Progress, ToRaw};
use super::key::ToKey;
use super::request::KeyRequest;
use crate::engine::{Access, Engine};
use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::services::flights::calls::{CallId, Waits};
use crate::services::flights::queue::Role;
use crate::table::Place;

pub(crate) enum Claimed<C: ToRaw, V> {
    Found(V),
    /// With the old value.
    Granted(ClaimGuard<C>, Option<V>),
}

impl<C: ToRaw, V> Claimed<C, V> {
    /// Returns `None` for a claim that is still pending. One of these shares no error.
    fn of(progress: Progress, guard: ClaimGuard<C>, value: Option<V>) -> Option<Self> {
        match progress {
            Progress::Granted => Some(Self::Granted(guard, value)),
            Progress::Found => value.map(Self::Found),
            _ => None,
        }
    }
}

/// The states are named so that the futures can be `Send`: see [`Engine`].
impl<K, V, P, M, S, SetState, SlotState> Engine<K, V, P, M, S, (SetState, SlotState)>
where
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    S: BuildHasher,
{
    /// Waits for no longer than `timeout`, and then returns `None`.
    pub(crate) fn claim<Q>(
        &self,
        key: &Q,
        mut is_fresh: impl FnMut(&V) -> bool,
        timeout: Duration,
    ) -> Option<Claimed<&Self, V>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        match self.fresh_value(place, key, &mut is_fresh) {
            Some(value) => Some(Claimed::Found(value)),
            None => self.claim_missing(place, key, &mut is_fresh, timeout),
        }
    }

    fn claim_missing<Q: Equivalent<K> + ToKey<K> + ?Sized>(
        &self,
        place: Place,
        key: &Q,
        is_fresh: &mut dyn FnMut(&V) -> bool,
        timeout: Duration,
    ) -> Option<Claimed<&Self, V>> {
        let mut guard = ClaimGuard::new(self, place, CallId::new(Waits::AsThread), Role::Thread);
        let mut request = KeyRequest::new(self.typed(), key, Some(is_fresh));
        let claimant = &mut guard.claimant;
        claimant.is_explicit = true;
        let _running = claimant.frame.enter();
        let progress = self.raw().block(claimant, &mut request, timeout);
        Claimed::of(progress, guard, request.value)
    }

    pub(crate) async fn claim_async<Q>(
        &self,
        key: &Q,
        mut is_fresh: impl FnMut(&V) -> bool,
    ) -> Claimed<&Self, V>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        if let Some(value) = self.fresh_value(place, key, &mut is_fresh) {
            return Claimed::Found(value);
        }
        let mut guard = ClaimGuard::new(self, place, CallId::new(Waits::AsTask), Role::Task);
        let mut request = KeyRequest::new(self.typed(), key, Some(is_fresh));
        guard.claimant.is_explicit = true;
        let progress = poll_fn(|cx| self.raw().poll(&mut guard.claimant, &mut request, cx)).await;
        Claimed::of(progress, guard, request.value).expect("a task waits for as long as it takes")
    }

    /// The key's value, and a try for its permit if it is due for a refresh.
    #[inline]
    pub(crate) fn get_and_claim_refresh<Q>(&self, key: &Q) -> Option<(V, Option<Claimed<&Self, V>>)>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
    {
        let place = self.place(key);
        let (value, is_due) = self.read_at(place, key, Access::Use, |entry, is_due| {
            (self.typed().value(entry).clone(), is_due)
        })?;
        let claim = || self.claim_missing(place, key, &mut |_| true, Duration::ZERO);
        Some((value, is_due.then(claim).flatten()))
    }
}
