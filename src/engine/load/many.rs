//! Loading many keys with one call of a loader.
//!
//! A call goes in rounds. It takes the permits that are free, and only joins the queues of the others. It
//! loads and gives its own back before it waits, so calls that cross cannot deadlock. With permits in hand
//! it waits only for a holder that is already storing. Keys whose other load has come to nothing go to the
//! next round.

use std::collections::{HashMap, VecDeque};
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::pin;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::claim::{Claimant, Patience, Seeker, Step};
use super::hold::{Hold, SeekingAny};
use super::single::run_loader;
use crate::engine::{Engine, Raw};
use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::services::flights::cycle::{CallId, Frame, Searched};
use crate::services::flights::queue::Outcome;
use crate::support::unwind::HeldPanic;

/// How often a bulk call's loader may run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Loader {
    Once,
    Repeatable,
}

/// One of the distinct keys of a call.
struct Wanted<'k, C: super::ToRaw, K, V> {
    seeking: SeekingAny<'k, K, V, K>,
    hold: Hold<C>,
    /// Whether the call has its permit.
    is_granted: bool,
}

/// Finds a call's keys by their hashes.
#[derive(Default)]
struct Index {
    last_by_hash: HashMap<u64, usize, foldhash::fast::FixedState>,
    /// For each key, an earlier one with the same hash.
    earlier: Vec<Option<usize>>,
}

impl Index {
    fn find(&self, hash: u64, is_key: &dyn Fn(usize) -> bool) -> Option<usize> {
        std::iter::successors(self.last_by_hash.get(&hash).copied(), |index| {
            self.earlier[*index]
        })
        .find(|index| is_key(*index))
    }

    fn push(&mut self, hash: u64) -> usize {
        self.earlier
            .push(self.last_by_hash.insert(hash, self.earlier.len()));
        self.earlier.len() - 1
    }
}

/// What a call has to do for the keys that are not cached, by their indices.
#[derive(Default)]
struct Round {
    missing: VecDeque<usize>,
    granted: Vec<usize>,
    awaited: Vec<usize>,
    searched: Searched,
}

impl Raw<'_> {
    /// One poll of a bulk call's wait for one key. On a thread it is never pending.
    fn poll_in_bulk(
        self,
        claimant: &mut Claimant,
        seeker: &mut dyn Seeker,
        waker: &Waker,
    ) -> Poll<Step> {
        match claimant.frame.is_blocking {
            true => Poll::Ready(self.claim_blocking(claimant, seeker, Duration::MAX)),
            false => self.poll_as_task(claimant, seeker, waker),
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
        loader: Loader,
        patience: Patience,
    ) -> Result<Vec<Option<V>>, E>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
    {
        let mut frame = Frame {
            call: CallId::new(),
            detour: 0,
            is_blocking: patience == Patience::Thread,
        };
        let (mut wanted, index, order) = self.look_up_all(keys, frame.call, patience);
        let missing = (0..wanted.len())
            .filter(|at| wanted[*at].seeking.value.is_none())
            .collect();
        let (mut round, mut may_load) = (
            Round {
                missing,
                ..Round::default()
            },
            true,
        );
        while may_load && !round.missing.is_empty() {
            // A value that is being stored may be gone again by the time that the loader has been used.
            while let Some(storing) = self.claim_until_a_store(&mut wanted, &mut round, &mut frame)
            {
                if !matches!(self.wait(&mut wanted[storing]).await, Step::Found) {
                    round.missing.push_front(storing);
                }
            }
            if !round.granted.is_empty() {
                may_load = loader == Loader::Repeatable;
                frame.check_detour();
                let running = frame.enter();
                let future = load(
                    round
                        .granted
                        .iter()
                        .map(|at| wanted[*at].seeking.key.clone())
                        .collect(),
                );
                drop(running);
                let result = run_loader(frame, pin!(Some(future))).await;
                self.finish_round(
                    &mut wanted,
                    &index,
                    &mem::take(&mut round.granted),
                    frame,
                    result,
                )?;
            }
            for at in mem::take(&mut round.awaited) {
                let step = self.wait(&mut wanted[at]).await;
                let Wanted { seeking, hold, .. } = &mut wanted[at];
                match step {
                    Step::Found => {}
                    Step::Absent if loader == Loader::Repeatable => {}
                    _ if self.raw().accepts_cached(hold.claimant.place, seeking) => {}
                    _ => round.missing.push_back(at),
                }
            }
            (frame.detour, round.searched) = Default::default();
        }
        Ok(match order.len() == wanted.len() {
            true => wanted
                .into_iter()
                .map(|wanted| wanted.seeking.value)
                .collect(),
            false => order
                .into_iter()
                .map(|at| wanted[at].seeking.value.clone())
                .collect(),
        })
    }

    /// Returns the distinct keys, and which of those each of `keys` is.
    #[allow(clippy::type_complexity)]
    fn look_up_all<'k>(
        &self,
        keys: Vec<&'k K>,
        call: CallId,
        patience: Patience,
    ) -> (Vec<Wanted<'k, &Self, K, V>>, Index, Vec<usize>) {
        let (mut wanted, mut index) = (
            Vec::<Wanted<'k, &Self, K, V>>::with_capacity(keys.len()),
            Index::default(),
        );
        let index_of = |key: &'k K| {
            let place = self.place(key);
            index
                .find(place.hash, &|at| wanted[at].seeking.key == key)
                .unwrap_or_else(|| {
                    let mut seeking = self.seeking(key, None);
                    seeking.value = self.fresh_value(place, key, |_| true);
                    let hold = Hold {
                        cache: self,
                        claimant: Claimant::new(place, call, patience).in_bulk(),
                    };
                    wanted.push(Wanted {
                        seeking,
                        hold,
                        is_granted: false,
                    });
                    index.push(place.hash)
                })
        };
        let order = keys.into_iter().map(index_of).collect();
        (wanted, index, order)
    }

    async fn wait(&self, wanted: &mut Wanted<'_, &Self, K, V>) -> Step {
        let Wanted { seeking, hold, .. } = wanted;
        poll_fn(|context| {
            self.raw()
                .poll_in_bulk(&mut hold.claimant, seeking, context.waker())
        })
        .await
    }

    /// Claims the missing keys, but stops at one whose holder is storing it.
    fn claim_until_a_store(
        &self,
        wanted: &mut [Wanted<'_, &Self, K, V>],
        round: &mut Round,
        frame: &mut Frame,
    ) -> Option<usize> {
        // User code that runs meanwhile may ask for a key in hand.
        let _running = frame.enter();
        while let Some(at) = round.missing.pop_front() {
            let Wanted {
                seeking,
                hold: Hold { claimant, .. },
                is_granted,
            } = &mut wanted[at];
            claimant.frame.detour = 0;
            match self
                .raw()
                .poll_claim(claimant, seeking, Some(Waker::noop()), &mut round.searched)
            {
                Step::Granted => {
                    frame.detour = frame.detour.wrapping_add(claimant.frame.detour);
                    *is_granted = true;
                    round.granted.push(at);
                }
                Step::Pending if claimant.awaits_a_store() => return Some(at),
                Step::Pending => round.awaited.push(at),
                _ => {}
            }
        }
        None
    }

    /// Gives back every permit of the round, and only then tells the listener.
    fn finish_round<E>(
        &self,
        wanted: &mut [Wanted<'_, &Self, K, V>],
        index: &Index,
        granted: &[usize],
        frame: Frame,
        result: Result<impl IntoIterator<Item = (K, V)>, E>,
    ) -> Result<(), E> {
        let (raw, mut kept, mut panic) = (self.raw(), VecDeque::new(), HeldPanic::default());
        let running = frame.enter();
        let outcome = panic.catch(|| {
            let pairs = match result {
                Ok(pairs) => Vec::from_iter(pairs),
                Err(error) => return self.fall_back(wanted, granted).ok_or(error),
            };
            for (key, value) in pairs {
                // It ignores pairs that were not asked for: no permit guards them against a write.
                let at = index.find(self.place(&key).hash, &|at| *wanted[at].seeking.key == key);
                if let Some(Wanted {
                    seeking,
                    hold,
                    is_granted: is_granted @ true,
                }) = at.map(|at| &mut wanted[at])
                {
                    seeking.value = Some(value.clone());
                    self.store_keeping(&mut hold.claimant, value, None, &K::clone, Some(&mut kept));
                    *is_granted = false;
                }
            }
            // A key that the loader has left out does not exist, which is no failure.
            for at in granted {
                if mem::take(&mut wanted[*at].is_granted) {
                    raw.erase(
                        &mut wanted[*at].hold.claimant,
                        self.typed().equality(),
                        Outcome::Absent,
                        Some(&mut kept),
                    );
                }
            }
            Ok(())
        });
        for at in granted {
            if mem::take(&mut wanted[*at].is_granted) {
                panic.catch(|| raw.give_up(&mut wanted[*at].hold.claimant, Outcome::Nothing));
            }
        }
        drop(running);
        panic.absorb(raw.deliver_kept(&mut kept));
        panic.conclude(outcome)
    }

    /// After a failure: takes the old values, if every key has one that is merely due for a refresh.
    fn fall_back(&self, wanted: &mut [Wanted<'_, &Self, K, V>], granted: &[usize]) -> Option<()> {
        granted.iter().try_for_each(|at| {
            let Wanted { seeking, hold, .. } = &mut wanted[*at];
            seeking.value = Some(self.value_due_for_refresh(&mut hold.claimant)?);
            Some(())
        })
    }
}
