//! Loading many keys with one call of a loader.
//!
//! A caller takes the permits that are free, and only watches the others. It loads and gives its
//! own back before it waits, so calls that cross cannot deadlock. With permits in hand it waits only
//! for a holder that is already storing.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::pin;
use std::sync::Arc;

use super::claim::{Claimed, Patience, Sight, Turn};
use super::hold::{Hold, Loaded, Right};
use super::single::{any_value, run_loader};
use crate::engine::Engine;
use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, States};
use crate::services::expiry::Lifetime;
use crate::services::flights::cycle::{self, Dependency, Suspicion};
use crate::services::flights::{Answer, Arrival, Role, Waiter, Wants, Woken};
use crate::support::unwind::HeldPanic;
use crate::table::Place;

/// One of the distinct keys of a call.
struct Wanted<'k, K, V> {
    key: &'k K,
    place: Place,
    value: Option<V>,
}

/// With the indices of their keys. Each becomes `None` when its value has come.
type Holds<H> = Vec<(usize, Option<H>)>;

/// What a call has to do for the keys that are not cached, by their indices.
struct Round<'e, H, K, V> {
    holds: Holds<H>,
    watches: Vec<(usize, Waiter<'e, K, V>, Dependency)>,
}

/// The distinct keys of a call, in the order in which they first appear.
struct Batch<'k, K, V> {
    wanted: Vec<Wanted<'k, K, V>>,
    by_hash: std::collections::BTreeSet<(u64, usize)>,
}

impl<K: Eq, V> Batch<'_, K, V> {
    fn index_of(&self, hash: u64, key: &K) -> Option<usize> {
        let mut indices = self
            .by_hash
            .range((hash, 0)..=(hash, usize::MAX))
            .map(|(_, index)| *index);
        indices.find(|index| self.wanted[*index].key == key)
    }
}

impl<K, V, P, M, S, SetState, SlotState> Engine<K, V, P, M, S, States<SetState, SlotState>>
where
    K: Hash + Eq + Clone,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    M: SetMapper<K>,
    S: BuildHasher,
{
    pub(crate) async fn load_many<F, I, E>(
        &self,
        keys: Vec<&K>,
        loader: impl FnOnce(Vec<K>) -> F,
        patience: Patience,
    ) -> Result<Vec<Option<V>>, E>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
    {
        let (mut batch, order) = self.look_up_all(keys);
        let mut missing: Vec<_> = (0..batch.wanted.len())
            .filter(|index| batch.wanted[*index].value.is_none())
            .collect();
        let mut loader = Some(loader);
        // A further round is for keys whose other load came to nothing, while the loader is unused.
        while let Some(load) = loader.take_if(|_| !missing.is_empty()) {
            let Round { holds, watches } =
                self.claim_all(&mut batch, mem::take(&mut missing)).await;
            if holds.is_empty() {
                loader = Some(load);
            } else {
                let is_blocking = patience == Patience::Thread;
                let frames: Vec<_> = holds
                    .iter()
                    .filter_map(|(_, hold)| hold.as_ref()?.grant().frame(is_blocking))
                    .collect();
                let run = || {
                    load(
                        holds
                            .iter()
                            .map(|(index, _)| batch.wanted[*index].key.clone())
                            .collect(),
                    )
                };
                let future = cycle::run(frames.iter().copied(), run);
                let pairs = run_loader(&frames, pin!(Some(future))).await?;
                cycle::run(frames, || {
                    let pairs = Vec::from_iter(pairs);
                    self.with_notices_last(|| self.store_all(&mut batch, holds, pairs));
                });
            }
            for (index, mut waiter, _dependency) in watches {
                let woken = poll_fn(|context| waiter.poll(context)).await;
                let Wanted { key, place, value } = &mut batch.wanted[index];
                *value = match woken {
                    Woken::Answered(Answer::Value(value, _)) => Some(Arc::unwrap_or_clone(value)),
                    _ => match self.look_again(*place, *key, &mut any_value(None), true) {
                        Sight::Acceptable(value) => Some(value),
                        Sight::Stale(..) | Sight::Nothing => None,
                    },
                };
                missing.extend(value.is_none().then_some(index));
            }
        }
        if order.len() == batch.wanted.len() {
            return Ok(batch
                .wanted
                .into_iter()
                .map(|wanted| wanted.value)
                .collect());
        }
        Ok(order
            .into_iter()
            .map(|index| batch.wanted[index].value.clone())
            .collect())
    }

    /// Returns the distinct keys, and which of those each of `keys` is.
    fn look_up_all<'k>(&self, keys: Vec<&'k K>) -> (Batch<'k, K, V>, Vec<usize>) {
        let mut batch = Batch {
            wanted: Vec::with_capacity(keys.len()),
            by_hash: Default::default(),
        };
        let index_of = |key: &'k K| {
            let place = self.place(key);
            batch.index_of(place.hash, key).unwrap_or_else(|| {
                let (index, value) = (batch.wanted.len(), self.fresh_value(place, key, |_| true));
                batch.by_hash.insert((place.hash, index));
                batch.wanted.push(Wanted { key, place, value });
                index
            })
        };
        let order = keys.into_iter().map(index_of).collect();
        (batch, order)
    }

    async fn claim_all(
        &self,
        batch: &mut Batch<'_, K, V>,
        missing: Vec<usize>,
    ) -> Round<'_, Hold<&Self, K, V>, K, V> {
        let (holds, watches) = (Vec::new(), Vec::new());
        let (mut round, mut missing) = (Round { holds, watches }, VecDeque::from(missing));
        // A value that is being stored may be gone again by the time that the loader has been used.
        loop {
            let outer = cycle::depth();
            let claim = || self.claim_until_a_store(batch, &mut missing, &mut round, outer);
            let Some((mut waiter, _dependency)) = cycle::run(None, claim) else {
                return round;
            };
            poll_fn(|context| waiter.poll(context)).await;
        }
    }

    /// Stops at a key whose holder is storing it. User code that runs meanwhile, here or in that
    /// store, may ask for a key in hand, so those count as running after the `outer` loads.
    fn claim_until_a_store<'e>(
        &'e self,
        batch: &mut Batch<'_, K, V>,
        missing: &mut VecDeque<usize>,
        Round { holds, watches }: &mut Round<'e, Hold<&'e Self, K, V>, K, V>,
        outer: usize,
    ) -> Option<(Waiter<'e, K, V>, Dependency)> {
        cycle::add(
            holds
                .iter()
                .filter_map(|(_, hold)| hold.as_ref()?.grant().frame(false)),
        );
        let wants = Wants {
            role: Role::Onlooker,
            error: None,
        };
        while let Some(index) = missing.pop_front() {
            let Wanted { key, place, value } = &mut batch.wanted[index];
            let taste = &mut any_value(None);
            let claimed = match self.take_turn(*place, *key, taste, Some(wants)) {
                Turn::Done(claimed) => claimed,
                Turn::Busy => unreachable!("a caller who wants something joins the line"),
                Turn::Waiting(waiter) => {
                    let (flight, arrival) = (waiter.flight(), waiter.arrival());
                    let dependency = match arrival {
                        Arrival::DuringTheStore => Dependency::on(flight),
                        _ => Dependency::of_outermost(outer, flight),
                    };
                    match (arrival, dependency.suspicion) {
                        (Arrival::InTime, Suspicion::None) => {
                            watches.push((index, waiter, dependency));
                            continue;
                        }
                        (Arrival::DuringTheStore, Suspicion::None) => {
                            missing.push_front(index);
                            return Some((waiter, dependency));
                        }
                        _ => {}
                    }
                    // That load's value will not be ours, so the key is loaded beside it.
                    cycle::check_detour(flight);
                    self.take_charge(
                        *place,
                        Right::Detour(flight),
                        *key,
                        taste,
                        HeldPanic::default(),
                    )
                }
            };
            match claimed {
                Claimed::Found(found) => *value = Some(found),
                Claimed::Granted(hold, _) => {
                    cycle::add(hold.grant().frame(false));
                    holds.push((index, Some(hold)));
                }
                Claimed::Failed(_) => unreachable!("only a wait can end in another's error"),
            }
        }
        None
    }

    /// It ignores pairs that were not asked for: no permit guards them against a write.
    fn store_all(
        &self,
        batch: &mut Batch<'_, K, V>,
        mut holds: Holds<Hold<&Self, K, V>>,
        pairs: Vec<(K, V)>,
    ) {
        for (key, value) in pairs {
            let index = batch.index_of(self.place(&key).hash, &key);
            let held = index
                .and_then(|index| holds.binary_search_by_key(&index, |(index, _)| *index).ok());
            let Some((index, Some(hold))) = held.map(|held| (holds[held].0, holds[held].1.take()))
            else {
                continue;
            };
            batch.wanted[index].value = Some(value.clone());
            hold.store(Loaded {
                value,
                lifetime: Lifetime::Usual,
                copy_key: &K::clone,
                is_shared_if_void: true,
            });
        }
        // A key that the loader has left out does not exist, which is no failure.
        for mut hold in holds.into_iter().filter_map(|(_, hold)| hold) {
            hold.grant_mut().is_counted = false;
        }
    }
}
