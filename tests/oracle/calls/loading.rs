//! Loaders, and the loading calls that block.

use std::panic::{self, AssertUnwindSafe};

use waycache::{Claim, Permit};

use super::{Checked, Held};
use crate::keys::{Id, SPARE};
use crate::model::{CallerId, Kind};
use crate::settings::AnyPolicy;
use crate::tracked::{Key, Label, Value};

/// How a loader ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Succeed,
    /// A bulk loader leaves out some keys, turns the rest round, and adds one that nobody asked for.
    Improvise,
    Fail,
    Panic,
}

/// The error of that call's loader.
#[derive(Debug, Clone, Copy)]
pub struct Failure(CallerId);

/// What a loader panics with.
struct Planned;

pub type Pairs = Vec<(Key, Value)>;

/// What any loading call returns.
pub enum Answer<'c> {
    Values(Vec<Option<Label>>),
    Error(Failure),
    Permit(Permit<'c, Key, Value>),
    Busy,
}

impl<'c> Answer<'c> {
    pub fn one(result: Result<Value, Failure>) -> Self {
        Self::many(result.map(|value| vec![Some(value)]))
    }

    pub fn many(result: Result<Vec<Option<Value>>, Failure>) -> Self {
        let label = |value: &Option<Value>| value.as_ref().map(Value::label);
        result.map_or_else(Self::Error, |values| {
            Self::Values(values.iter().map(label).collect())
        })
    }

    pub fn claim(claim: Claim<'c, Key, Value>) -> Self {
        match claim {
            Claim::Found(value) => Self::one(Ok(value)),
            Claim::Permit(permit) => Self::Permit(permit),
        }
    }
}

pub fn only_value(mut pairs: Pairs) -> Value {
    pairs.pop().expect("a single load has one value").1
}

/// Returns `None` if a loader panicked as planned. Any other panic goes on.
pub fn catch_planned<R>(call: impl FnOnce() -> R) -> Option<R> {
    match panic::catch_unwind(AssertUnwindSafe(call)) {
        Ok(result) => Some(result),
        Err(payload) if payload.is::<Planned>() => None,
        Err(payload) => panic::resume_unwind(payload),
    }
}

impl<P: AnyPolicy> Checked<P> {
    pub(super) fn start_loader(&self, caller: CallerId, keys: Vec<Key>) -> Vec<Id> {
        let ids = Vec::from_iter(keys.iter().map(Key::id));
        self.log(format_args!("    call {caller} loads {ids:?}"));
        self.model().start_loader(caller, &ids);
        self.settle_doubts();
        ids
    }

    pub(super) fn end_loader(
        &self,
        (caller, kind): (CallerId, Kind),
        mut ids: Vec<Id>,
        outcome: Outcome,
    ) -> Result<Pairs, Failure> {
        self.log(format_args!(
            "    the loader of call {caller} will {outcome:?}"
        ));
        let mut model = self.model();
        match outcome {
            Outcome::Fail if kind != Kind::Infallible => {
                model.fail_loader(caller);
                return Err(Failure(caller));
            }
            Outcome::Fail | Outcome::Panic => {
                model.cancel(caller);
                drop(model);
                // This way of panicking skips the hook, which prints, and under a fuzzer aborts.
                panic::resume_unwind(Box::new(Planned));
            }
            Outcome::Improvise if kind.is_bulk() => {
                ids.retain(|id| (id + caller) % 3 != 0);
                ids.reverse();
            }
            _ => {}
        }
        let mut labels = Vec::from_iter(ids.into_iter().map(|id| model.new_label(id)));
        model.finish_loader(caller, &labels);
        if outcome == Outcome::Improvise && kind.is_bulk() {
            let unasked = model.new_label(SPARE);
            if self.settings.release_promptly {
                model.allow_notice(unasked);
            }
            labels.push(unasked);
        }
        let pair = |label: Label| (self.mint.key(label.key), self.mint.value(label));
        Ok(labels.into_iter().map(pair).collect())
    }

    /// Tells the model how the call has ended, and returns its permit if it got one.
    pub(super) fn conclude<'c>(
        &self,
        caller: CallerId,
        first_key: Id,
        answer: Answer<'c>,
    ) -> Option<Held<'c>> {
        match answer {
            Answer::Values(values) => {
                let versions = Vec::from_iter(values.iter().map(|v| v.map(|v| v.version)));
                self.log(format_args!("    call {caller} returns {versions:?}"));
                self.model().answer(caller, &values);
            }
            Answer::Error(Failure(of)) => self.model().answer_error(caller, of),
            Answer::Permit(permit) => return Some(self.hold(caller, first_key, permit)),
            Answer::Busy => {
                self.model().check_wait(caller);
                self.model().cancel(caller);
            }
        }
        None
    }

    /// Makes a blocking call for those of the keys that it cannot hang on. Its loader runs `inside`.
    pub fn load(&self, kind: Kind, ids: &[Id], outcome: Outcome, inside: &dyn Fn()) {
        let mut ids = ids.to_vec();
        ids.retain(|&id| self.model().cannot_block(kind, id));
        if ids.is_empty() && !kind.is_bulk() {
            return;
        }
        let caller = self.model().open(kind, &ids);
        self.log(format_args!("call {caller}: {kind:?} {ids:?}"));
        let (cache, keys) = (self.cache(), self.mint.keys(&ids));
        let load = |keys: Vec<Key>| {
            let ids = self.start_loader(caller, keys);
            self.model().enter_blocking_loader(caller);
            self.end_call();
            inside();
            self.model().leave_blocking_loader();
            self.end_loader((caller, kind), ids, outcome)
        };
        let load_one = || load(keys.clone()).map(only_value);
        let answer = catch_planned(|| match kind {
            Kind::Infallible => Answer::one(Ok(
                cache.get_or_insert_with(&keys[0], || load_one().unwrap())
            )),
            Kind::OwnError => Answer::one(cache.try_get_or_insert_with(&keys[0], load_one)),
            Kind::SharedError => Answer::one(cache.get_or_load(&keys[0], load_one).map_err(|e| *e)),
            Kind::Many => Answer::many(cache.get_or_load_many(&keys, load)),
            #[cfg(not(waycache_e0985c0))]
            Kind::All => Answer::many(cache.get_or_load_all(&keys, load)),
            _ => unreachable!("{kind:?} has no loader"),
        });
        if let Some(answer) = answer {
            self.conclude(caller, ids.first().copied().unwrap_or(SPARE), answer);
        }
        self.end_call();
    }
}
