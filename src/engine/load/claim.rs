//! Getting a key's value or its permit, and waiting for another holder if need be.

use std::any::TypeId;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use equivalent::Equivalent;

use super::hold::{Grant, Hold, Right};
use super::key::ToKey;
use crate::engine::{Access, Engine};
use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, States};
use crate::services::flights::cycle::{self, Dependency, Suspicion};
use crate::services::flights::{Answer, Joined, Role, SharedError, Waiter, Wants, Woken};
use crate::services::stats::Count;
use crate::support::unwind::HeldPanic;
use crate::table::Place;

/// How long a task goes on polling a flight whose blocking loader is running it. If the task is no
/// part of that loader, the value may well come, and otherwise nothing would wake it.
const GRACE: Duration = Duration::from_millis(100);

/// How a caller waits for another holder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    Thread,
    Task,
}

/// What a caller makes of values.
pub(super) struct Taste<F> {
    pub(super) is_fresh: F,
    /// Whether it is a user's own claim, which gets the old value with its permit, and takes from
    /// another holder only a value against which no write has won.
    pub(super) is_explicit: bool,
    /// The type of error that it would share.
    pub(super) error: Option<TypeId>,
}

impl<F> Taste<F> {
    fn explicit(is_fresh: F) -> Self {
        Self {
            is_fresh,
            is_explicit: true,
            error: None,
        }
    }
}

pub(crate) enum Claimed<H, V> {
    Found(V),
    /// With the old value, for an explicit claim.
    Granted(H, Option<V>),
    Failed(SharedError),
}

/// What a look in the cache shows.
pub(super) enum Sight<V> {
    Acceptable(V),
    /// The entry's address, and its value for an explicit claim.
    Stale(usize, Option<V>),
    Nothing,
}

pub(super) enum Turn<'e, H, K, V> {
    Done(Claimed<H, V>),
    Busy,
    Waiting(Waiter<'e, K, V>),
}

impl<H, K, V> Turn<'_, H, K, V> {
    fn done(self) -> Option<Claimed<H, V>> {
        match self {
            Self::Done(claimed) => Some(claimed),
            Self::Busy | Self::Waiting(_) => None,
        }
    }
}

/// The states are named so that the futures can be `Send`: see [`Engine`].
impl<K, V, P, M, S, SetState, SlotState> Engine<K, V, P, M, S, States<SetState, SlotState>>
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
            (!is_due && is_fresh(entry.value())).then(|| entry.value().clone())
        })?
    }

    /// A value that is due for a refresh will do only if another caller is refreshing it.
    pub(super) fn look_again<Q: Equivalent<K> + ?Sized>(
        &self,
        place: Place,
        key: &Q,
        taste: &mut Taste<impl FnMut(&V) -> bool>,
        is_being_loaded: bool,
    ) -> Sight<V> {
        let sight = self.read_at(place, key, Access::Peek, |entry, is_due| {
            let value = entry.value();
            if (!is_due || is_being_loaded) && (taste.is_fresh)(value) {
                return Sight::Acceptable(value.clone());
            }
            Sight::Stale(
                entry.address(),
                (taste.is_explicit && !is_being_loaded).then(|| value.clone()),
            )
        });
        sight.unwrap_or(Sight::Nothing)
    }

    /// Takes charge of a right, and looks again: a load may have ended since the caller's miss.
    pub(super) fn take_charge<Q: Equivalent<K> + ?Sized>(
        &self,
        place: Place,
        right: Right,
        key: &Q,
        taste: &mut Taste<impl FnMut(&V) -> bool>,
        mut panic: HeldPanic,
    ) -> Claimed<Hold<&Self, K, V>, V> {
        let grant = Grant {
            place,
            right,
            old: None,
            is_counted: false,
        };
        let mut hold = Hold::new(self, grant);
        panic.resume();
        let (address, old) = match hold.run(false, || self.look_again(place, key, taste, false)) {
            Sight::Acceptable(value) => {
                if let Right::Permit(flight) = hold.close().right {
                    cycle::run(grant.frame(false), || self.land_with_sight(flight, &value));
                }
                return Claimed::Found(value);
            }
            Sight::Stale(address, old) => (Some(address), old),
            Sight::Nothing => (None, None),
        };
        self.count(None, Count::Load);
        *hold.grant_mut() = Grant {
            old: address,
            is_counted: true,
            ..grant
        };
        Claimed::Granted(hold, old)
    }

    /// One try, after a miss. It joins the line only if the caller `wants` something, and the cache
    /// has nothing that will do meanwhile.
    pub(super) fn take_turn<Q: Equivalent<K> + ToKey<K> + ?Sized>(
        &self,
        place: Place,
        key: &Q,
        taste: &mut Taste<impl FnMut(&V) -> bool>,
        wants: Option<Wants>,
    ) -> Turn<'_, Hold<&Self, K, V>, K, V> {
        let mut asked = None;
        loop {
            let mut panic = HeldPanic::default();
            let right =
                match self
                    .flights
                    .join(self.capacity(), place, key, Q::to_key, asked, &mut panic)
                {
                    Some(Joined::Leading(flight)) => Right::Permit(flight),
                    Some(Joined::Unlisted) => Right::None,
                    joined => {
                        if let Joined::Waiting(waiter) = panic.conclude(joined) {
                            return Turn::Waiting(waiter);
                        }
                        match self.look_again(place, key, taste, true) {
                            Sight::Acceptable(value) => return Turn::Done(Claimed::Found(value)),
                            _ if wants.is_none() => return Turn::Busy,
                            _ => asked = wants,
                        }
                        continue;
                    }
                };
            return Turn::Done(self.take_charge(place, right, key, taste, panic));
        }
    }

    /// A user's own claim. Returns `None` if it would have to wait.
    pub(crate) fn try_claim<Q>(
        &self,
        key: &Q,
        mut is_fresh: impl FnMut(&V) -> bool,
    ) -> Option<Claimed<Hold<&Self, K, V>, V>>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        S: BuildHasher,
    {
        let place = self.place(key);
        match self.fresh_value(place, key, &mut is_fresh) {
            Some(value) => Some(Claimed::Found(value)),
            None => self
                .take_turn(place, key, &mut Taste::explicit(is_fresh), None)
                .done(),
        }
    }

    /// The key's value, and a try for its permit if it is due for a refresh.
    #[inline]
    #[allow(clippy::type_complexity)]
    pub(crate) fn get_and_claim_refresh<Q>(
        &self,
        key: &Q,
    ) -> Option<(V, Option<Claimed<Hold<&Self, K, V>, V>>)>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        S: BuildHasher,
    {
        let place = self.place(key);
        let (value, is_due) = self.read_at(place, key, Access::Use, |entry, is_due| {
            (entry.value().clone(), is_due)
        })?;
        let claim = || {
            self.take_turn(place, key, &mut Taste::explicit(|_: &V| true), None)
                .done()
        };
        Some((value, is_due.then(claim).flatten()))
    }

    /// A user's own claim.
    pub(crate) async fn claim_explicitly<Q>(
        &self,
        key: &Q,
        mut is_fresh: impl FnMut(&V) -> bool,
        patience: Patience,
    ) -> Claimed<Hold<&Self, K, V>, V>
    where
        Q: Hash + Equivalent<K> + ToKey<K> + ?Sized,
        M: SetMapper<Q>,
        S: BuildHasher,
    {
        let place = self.place(key);
        if let Some(value) = self.fresh_value(place, key, &mut is_fresh) {
            return Claimed::Found(value);
        }
        self.claim(place, key, Taste::explicit(is_fresh), patience)
            .await
    }

    /// After a miss.
    pub(super) async fn claim<Q: Equivalent<K> + ToKey<K> + ?Sized>(
        &self,
        place: Place,
        key: &Q,
        mut taste: Taste<impl FnMut(&V) -> bool>,
        patience: Patience,
    ) -> Claimed<Hold<&Self, K, V>, V> {
        let mut role = if patience == Patience::Thread {
            Role::Thread
        } else {
            Role::Task
        };
        let mut was_sent_back = false;
        loop {
            let wants = Wants {
                role,
                error: taste.error,
            };
            let waiter = match self.take_turn(place, key, &mut taste, Some(wants)) {
                Turn::Done(claimed) => return claimed,
                Turn::Busy => unreachable!("a caller who wants something joins the line"),
                Turn::Waiting(waiter) => waiter,
            };
            let flight = waiter.flight();
            let right = match wait(waiter, patience).await {
                Some(Woken::Leading(flight)) => Right::Permit(flight),
                Some(Woken::Answered(Answer::Error(error))) => return Claimed::Failed(error),
                Some(Woken::Answered(Answer::Value(value, was_stored))) => {
                    if (was_stored || !taste.is_explicit) && (taste.is_fresh)(&value) {
                        return Claimed::Found(Arc::unwrap_or_clone(value));
                    }
                    role = if was_stored { Role::Picky } else { role };
                    continue;
                }
                Some(Woken::Answered(Answer::Retry)) => {
                    // Otherwise each of n permits that lose to a write would wake all the others.
                    if taste.is_explicit && mem::replace(&mut was_sent_back, true) {
                        role = Role::Picky;
                    }
                    continue;
                }
                None => {
                    cycle::check_detour(flight);
                    Right::Detour(flight)
                }
            };
            return self.take_charge(place, right, key, &mut taste, HeldPanic::default());
        }
    }
}

/// Returns `None` if the wait might never end.
async fn wait<K, V>(mut waiter: Waiter<'_, K, V>, patience: Patience) -> Option<Woken<V>> {
    let dependency = Dependency::on(waiter.flight());
    let give_up_at = match dependency.suspicion {
        Suspicion::None => return Some(poll_fn(|context| waiter.poll(context)).await),
        Suspicion::CycleBehindBlocking
            if patience == Patience::Task && !cfg!(any(loom, target_family = "wasm")) =>
        {
            Instant::now() + GRACE
        }
        Suspicion::Cycle | Suspicion::CycleBehindBlocking => return None,
    };
    poll_fn(|context| match waiter.poll(context) {
        Poll::Pending if Instant::now() < give_up_at => {
            context.waker().wake_by_ref();
            Poll::Pending
        }
        Poll::Pending => Poll::Ready(None),
        ready => ready.map(Some),
    })
    .await
}
