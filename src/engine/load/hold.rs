//! The typed side of a claim, and the guard that gives a claim up however its caller ends.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::task::Poll;
use std::time::Duration;

use equivalent::Equivalent;

use super::claim::{Claimant, Patience, Seeker, State, Step};
use super::key::ToKey;
use crate::engine::parts::Writer;
use crate::engine::{Access, Engine, Raw};
use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::services::flights::cycle::{CallId, Searched};
use crate::services::flights::queue::Outcome;
use crate::table::{EntryRef, Erased, KeyRef, Place, Reserved, Shape, Typed};

/// A handle of some kind on a cache.
pub(crate) trait ToRaw {
    fn to_raw(&self) -> Raw<'_>;
}

impl<K, V, P: Policy<K, V>, M, S> ToRaw for &Engine<K, V, P, M, S> {
    #[inline]
    fn to_raw(&self) -> Raw<'_> {
        self.raw()
    }
}

/// A cache whose policy, mapper and hasher do not show, as a permit sees it. Each write gives the permit
/// back, and returns whether it has taken effect.
pub(crate) trait Issuer<K, V> {
    fn raw(&self) -> Raw<'_>;
    fn store(
        &self,
        claimant: &mut Claimant,
        value: V,
        ttl: Option<Duration>,
        copy_key: fn(&K) -> K,
    ) -> bool;
    fn erase(&self, claimant: &mut Claimant) -> bool;
}

/// A claim that is given up if it is dropped.
pub(crate) struct Hold<C: ToRaw> {
    pub(crate) cache: C,
    pub(crate) claimant: Claimant,
}

impl<C: ToRaw> Hold<C> {
    /// The same claim, through another handle on the same cache.
    pub(crate) fn through<D: ToRaw>(mut self, cache: D) -> Hold<D> {
        Hold {
            cache,
            claimant: self.claimant.take(),
        }
    }
}

impl<C: ToRaw> Drop for Hold<C> {
    #[inline]
    fn drop(&mut self) {
        if !matches!(self.claimant.state, State::Idle) {
            self.cache
                .to_raw()
                .give_up(&mut self.claimant, Outcome::Nothing);
        }
    }
}

/// What a user's own claim gives.
pub(crate) enum Claimed<C: ToRaw, V> {
    Found(V),
    /// With the old value.
    Granted(Hold<C>, Option<V>),
}

/// A key, and the value that its caller has been given so far.
pub(super) struct Seeking<'k, K, V, Q: ?Sized, F> {
    typed: Typed<K, V>,
    pub(super) key: &'k Q,
    /// A user's own claim has a predicate, and gets the old value with its permit.
    is_fresh: Option<F>,
    pub(super) value: Option<V>,
}

/// That of a loading call, which takes any value.
pub(super) type SeekingAny<'k, K, V, Q> = Seeking<'k, K, V, Q, fn(&V) -> bool>;

impl<K, V: Clone, Q: ?Sized, F: FnMut(&V) -> bool> Seeking<'_, K, V, Q, F> {
    fn offer(&mut self, value: &V) -> bool {
        let is_accepted = self
            .is_fresh
            .as_mut()
            .is_none_or(|is_fresh| is_fresh(value));
        if is_accepted {
            self.value = Some(value.clone());
        }
        is_accepted
    }
}

impl<K, V: Clone, Q: Equivalent<K> + ToKey<K> + ?Sized, F: FnMut(&V) -> bool> Seeker
    for Seeking<'_, K, V, Q, F>
{
    fn is_key(&self, key: KeyRef<'_>) -> bool {
        self.key.equivalent(self.typed.key(key))
    }

    fn reserve(&self, writer: &Writer<'_>, shape: Shape) -> Reserved {
        self.typed.reserve(writer, self.key.to_key(), shape)
    }

    fn accept(&mut self, entry: EntryRef<'_>) -> bool {
        self.offer(self.typed.value(entry))
    }

    fn accept_shared(&mut self, value: &Erased) -> bool {
        self.offer(self.typed.shared(value))
    }

    fn note_old(&mut self, entry: EntryRef<'_>) {
        if self.is_fresh.is_some() {
            self.value = Some(self.typed.value(entry).clone());
        }
    }

    fn share(&self) -> Option<Erased> {
        Some(self.typed.share(self.value.clone()?))
    }
}

impl Raw<'_> {
    /// One poll of a task's claim.
    pub(super) fn poll_as_task(
        self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
        waker: &std::task::Waker,
    ) -> Poll<Step> {
        let _running = claimant.frame.enter();
        let at_once = matches!(claimant.state, State::Idle)
            .then(|| self.lead_at_once(claimant, seeker))
            .flatten();
        match at_once.unwrap_or_else(|| {
            self.poll_claim(claimant, seeker, Some(waker), &mut Searched::default())
        }) {
            Step::Pending => Poll::Pending,
            step => Poll::Ready(step),
        }
    }
}

/// The states are named so that the futures can be `Send`: see [`Engine`].
impl<K, V, P, M, S, SetState, SlotState> Engine<K, V, P, M, S, (SetState, SlotState)>
where
    K: Eq,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
{
    /// The first look of every claim, which counts as a use.
    #[inline(always)]
    pub(super) fn fresh_value<Q: Equivalent<K> + ?Sized>(
        &self,
        place: Place,
        key: &Q,
        is_fresh: impl FnOnce(&V) -> bool,
    ) -> Option<V> {
        self.read_at(place, key, Access::Use, |entry, is_due| {
            let value = self.typed().value(entry);
            (!is_due && is_fresh(value)).then(|| value.clone())
        })?
    }

    #[inline]
    pub(super) fn hold(&self, place: Place, call: CallId, patience: Patience) -> Hold<&Self> {
        Hold {
            cache: self,
            claimant: Claimant::new(place, call, patience),
        }
    }

    #[inline]
    pub(super) fn seeking<'k, Q: ?Sized, F>(
        &self,
        key: &'k Q,
        is_fresh: Option<F>,
    ) -> Seeking<'k, K, V, Q, F> {
        Seeking {
            typed: self.typed(),
            key,
            is_fresh,
            value: None,
        }
    }

    fn explicit_hold(&self, place: Place, patience: Patience) -> Hold<&Self> {
        let mut hold = self.hold(place, CallId::new(), patience);
        hold.claimant.is_explicit = true;
        hold
    }

    /// Returns `None` if the time has run out.
    fn claim_missing<Q>(
        &self,
        place: Place,
        key: &Q,
        is_fresh: &mut dyn FnMut(&V) -> bool,
        timeout: Duration,
    ) -> Option<Claimed<&Self, V>>
    where
        Q: Equivalent<K> + ToKey<K> + ?Sized,
    {
        let (mut hold, mut seeking) = (
            self.explicit_hold(place, Patience::Thread),
            self.seeking(key, Some(is_fresh)),
        );
        let _running = hold.claimant.frame.enter();
        let step = self
            .raw()
            .claim_blocking(&mut hold.claimant, &mut seeking, timeout);
        claimed(step, hold, seeking.value)
    }

    /// A user's own claim, which waits for no longer than `timeout`.
    pub(crate) fn claim<Q>(
        &self,
        key: &Q,
        mut is_fresh: impl FnMut(&V) -> bool,
        timeout: Duration,
    ) -> Option<Claimed<&Self, V>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        S: BuildHasher,
    {
        let place = self.place(key);
        match self.fresh_value(place, key, &mut is_fresh) {
            Some(value) => Some(Claimed::Found(value)),
            None => self.claim_missing(place, key, &mut is_fresh, timeout),
        }
    }

    pub(crate) async fn claim_async<Q>(
        &self,
        key: &Q,
        mut is_fresh: impl FnMut(&V) -> bool,
    ) -> Claimed<&Self, V>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        S: BuildHasher,
    {
        let place = self.place(key);
        if let Some(value) = self.fresh_value(place, key, &mut is_fresh) {
            return Claimed::Found(value);
        }
        let (mut hold, mut seeking) = (
            self.explicit_hold(place, Patience::Task),
            self.seeking(key, Some(is_fresh)),
        );
        let step = poll_fn(|context| {
            self.raw()
                .poll_as_task(&mut hold.claimant, &mut seeking, context.waker())
        })
        .await;
        claimed(step, hold, seeking.value).expect("a task waits for as long as it takes")
    }

    /// The key's value, and a try for its permit if it is due for a refresh.
    #[inline]
    pub(crate) fn get_and_claim_refresh<Q>(&self, key: &Q) -> Option<(V, Option<Claimed<&Self, V>>)>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        S: BuildHasher,
    {
        let place = self.place(key);
        let (value, is_due) = self.read_at(place, key, Access::Use, |entry, is_due| {
            (self.typed().value(entry).clone(), is_due)
        })?;
        let claim = || self.claim_missing(place, key, &mut |_| true, Duration::ZERO);
        Some((value, is_due.then(claim).flatten()))
    }
}

fn claimed<C: ToRaw, V>(step: Step, hold: Hold<C>, value: Option<V>) -> Option<Claimed<C, V>> {
    match step {
        Step::Found => value.map(Claimed::Found),
        Step::Granted => Some(Claimed::Granted(hold, value)),
        Step::Pending => None,
        Step::Failed(_) | Step::Absent | Step::Again => {
            unreachable!("a claim shares no error, and is no bulk call")
        }
    }
}
