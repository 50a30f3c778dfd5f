//! Loading many keys with one call of a loader.
//!
//! A call goes in rounds. It takes the permits that are free, and only joins the queues of the others. It
//! loads and gives its own back before it waits, so calls that cross cannot deadlock. With permits in hand
//! it waits only for a leader that is already storing. Keys whose other load has come to nothing go to the
//! next round.

use std::collections::{HashMap, VecDeque};
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;

use super::claimant::{ClaimGuard, Progress, ToRaw};
use super::request::KeyRequest;
use super::single::run_loader;
use crate::engine::Engine;
use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::services::flights::calls::{CallId, Frame, Waits};
use crate::services::flights::cycle::Searched;
use crate::services::flights::queue::{Outcome, Role};
use crate::support::unwind::HeldPanic;

/// How often a bulk call's loader may run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Runs {
    Once,
    Repeatedly,
}

/// The distinct keys of a call, in the order in which they first appear.
struct Batch<'k, C: ToRaw, K, V> {
    claims: Vec<(KeyRequest<'k, K, V, K>, ClaimGuard<C>)>,
    /// From a hash, and how many earlier keys have it too, to the index of a claim.
    index: HashMap<(u64, usize), usize, foldhash::fast::FixedState>,
}

impl<C: ToRaw, K: Eq, V> Batch<'_, C, K, V> {
    /// The index of the key's claim, or else how many others have its hash.
    fn find(&self, hash: u64, key: &K) -> Result<usize, usize> {
        let mut nth = 0;
        loop {
            let at = *self.index.get(&(hash, nth)).ok_or(nth)?;
            if self.claims[at].0.key == key {
                return Ok(at);
            }
            nth += 1;
        }
    }
}

impl<K, V, P, M, S, SetState, SlotState> Engine<K, V, P, M, S, (SetState, SlotState)>
where
    K: Hash + Eq + Clone,
    V: Clone,
    P: Policy<K, V, SetState = SetState, SlotState = SlotState>,
    M: SetMapper<K>,
    S: BuildHasher,
{
    pub(crate) async fn load_all<F, I, E>(
        &self,
        keys: Vec<&K>,
        mut load: impl FnMut(Vec<K>) -> F,
        runs: Runs,
        waits: Waits,
    ) -> Result<Vec<Option<V>>, E>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
    {
        let (call, index) = (CallId::new(waits), HashMap::default());
        let claims = Vec::with_capacity(keys.len());
        let mut batch = Batch { claims, index };
        let order = Vec::from_iter(keys.iter().map(|key| self.look_up(&mut batch, key, call)));
        let is_missing = |at: &usize| batch.claims[*at].0.value.is_none();
        let mut missing = VecDeque::from_iter((0..batch.claims.len()).filter(is_missing));
        let mut may_load = true;
        while may_load && !missing.is_empty() {
            let (mut led, mut followed) = (Vec::new(), Vec::new());
            let (mut frame, mut searched) = (Frame { call, detour: 0 }, Searched::new());
            while let Some(at) = missing.pop_front() {
                let (request, ClaimGuard { claimant, .. }) = &mut batch.claims[at];
                claimant.frame.detour = 0;
                // User code that runs meanwhile may ask for a key in hand.
                let running = claimant.frame.enter();
                self.raw().claim_or_follow(claimant, request, &mut searched);
                drop(running);
                frame.detour = frame.detour.wrapping_add(claimant.frame.detour);
                match claimant.follower.as_ref().map(|it| it.awaits_a_store) {
                    None => led.extend(claimant.lead.is_some().then_some(at)),
                    Some(false) => followed.push(at),
                    // A value that is being stored may be gone by the time that the loader has been used.
                    Some(true) => {
                        match poll_fn(|cx| self.raw().poll(claimant, request, cx)).await {
                            Progress::Found => {}
                            _ => missing.push_front(at),
                        }
                    }
                }
            }
            if !led.is_empty() {
                may_load = runs == Runs::Repeatedly;
                frame.check_detour();
                let running = frame.enter();
                let keys = led.iter().map(|at| batch.claims[*at].0.key.clone());
                let future = load(keys.collect());
                drop(running);
                let result = run_loader(frame, pin!(Some(future))).await;
                self.finish_round(&mut batch, &led, frame, result)?;
            }
            for at in followed {
                let (request, ClaimGuard { claimant, .. }) = &mut batch.claims[at];
                match poll_fn(|cx| self.raw().poll(claimant, request, cx)).await {
                    Progress::Found => {}
                    Progress::Absent if runs == Runs::Repeatedly => {}
                    _ if self.raw().offer_cached(claimant, request) => {}
                    _ => missing.push_back(at),
                }
            }
        }
        let has_repeats = order.len() > batch.claims.len();
        let value_of = |at: usize| match &mut batch.claims[at].0.value {
            value if has_repeats => value.clone(),
            value => value.take(),
        };
        Ok(order.into_iter().map(value_of).collect())
    }

    /// Returns the index of the key's claim. If the key is new to the batch, it looks in the cache.
    fn look_up<'c, 'k>(
        &'c self,
        batch: &mut Batch<'k, &'c Self, K, V>,
        key: &'k K,
        call: CallId,
    ) -> usize {
        let place = self.place(key);
        batch.find(place.hash, key).unwrap_or_else(|nth| {
            let mut request = KeyRequest::new(self.typed(), key, None);
            request.value = self.fresh_value(place, key, |_| true);
            let guard = ClaimGuard::new(self, place, call, Role::Bulk);
            batch.index.insert((place.hash, nth), batch.claims.len());
            batch.claims.push((request, guard));
            batch.claims.len() - 1
        })
    }

    /// Gives back every permit of the round, and only then tells the listener.
    fn finish_round<E>(
        &self,
        batch: &mut Batch<'_, &Self, K, V>,
        led: &[usize],
        frame: Frame,
        result: Result<impl IntoIterator<Item = (K, V)>, E>,
    ) -> Result<(), E> {
        let (raw, mut kept, mut panic) = (self.raw(), VecDeque::new(), HeldPanic::default());
        let running = frame.enter();
        let outcome = panic.catch(|| {
            let pairs = match result {
                Ok(pairs) => Vec::from_iter(pairs),
                Err(error) => return self.fall_back(batch, led).ok_or(error),
            };
            for (key, value) in pairs {
                let at = batch.find(self.place(&key).hash, &key).ok();
                let claim = at.map(|at| &mut batch.claims[at]);
                // It ignores pairs that were not asked for: no permit guards them against a write.
                if let Some((request, guard)) = claim.filter(|it| it.1.claimant.lead.is_some()) {
                    request.value = Some(value.clone());
                    self.store(&mut guard.claimant, value, None, &K::clone, Some(&mut kept));
                }
            }
            // A key that the loader has left out does not exist, which is no failure.
            for at in led {
                let claimant = &mut batch.claims[*at].1.claimant;
                if claimant.lead.is_some() {
                    self.erase(claimant, Some(&mut kept));
                }
            }
            Ok(())
        });
        for at in led {
            let claimant = &mut batch.claims[*at].1.claimant;
            if claimant.lead.is_some() {
                panic.catch(|| raw.give_up(claimant, Outcome::Abandoned));
            }
        }
        drop(running);
        panic.absorb(raw.deliver_kept(&mut kept));
        panic.conclude(outcome)
    }

    /// After a failure: takes the old values, if every key has one that is merely due for a refresh.
    fn fall_back(&self, batch: &mut Batch<'_, &Self, K, V>, led: &[usize]) -> Option<()> {
        for at in led {
            let (request, guard) = &mut batch.claims[*at];
            request.value = Some(self.value_due_for_refresh(&mut guard.claimant)?);
        }
        Some(())
    }
}
