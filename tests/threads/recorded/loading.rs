//! The loading calls, whose read and write take effect at different instants.

use waycache::{Claim, RemovalCause};

use super::history::{Event, History, Kind, Saw};
use super::request::Finding;
use super::subject::{LOADED, Subject};
use super::witness::{Change, Notice, Observed};
use crate::common::Tracked;
use crate::in_user_code;

/// A loader that ran, or a permit that was used.
pub(super) struct Loader {
    pub(super) key: u64,
    began: u64,
    /// `None` if a permit has removed the key.
    value: Option<u64>,
    /// What it may replace.
    old: Saw,
    /// What a permit's `insert` returned.
    claims_to_have_stored: Option<bool>,
}

impl Loader {
    /// Its write, unless another has won against it, or nothing has told of it yet.
    pub(super) fn publication(
        &self,
        notices: &[Notice],
        end: u64,
        notices_stores: bool,
    ) -> Option<Event> {
        let notice = (notices.iter()).find(|notice| Some(notice.value) == self.value);
        let change = notice.map(|notice| notice.change);
        if let Some(claim) = self.claims_to_have_stored.filter(|_| notices_stores) {
            assert_eq!(
                claim,
                matches!(change, Some(Change::Admitted | Change::Updated))
            );
        }
        let saw = match change {
            Some(Change::Admitted) => Saw::Nothing,
            Some(Change::Updated) => self.old,
            None if self.value.is_some() => return None,
            // A removal, or a value that is too heavy and so as if stored and then evicted.
            None | Some(Change::Left(_)) => Saw::Anything,
        };
        let (during, kind) = (self.began..end, Kind::Publication(self.value));
        Some(Event { during, saw, kind })
    }

    pub(super) fn unconfirmed(self, notices: &[Notice], end: u64) -> Unconfirmed {
        let replaced = Change::Left(RemovalCause::Replaced);
        let has_replaced = notices.iter().any(|notice| notice.change == replaced);
        let saw = if has_replaced { self.old } else { Saw::Nothing };
        let (during, kind) = (self.began..end, Kind::Publication(self.value));
        Unconfirmed {
            loader: self,
            event: Event { during, saw, kind },
        }
    }
}

/// A loaded value that was stored if the listener ever hears of it.
pub(super) struct Unconfirmed {
    loader: Loader,
    event: Event,
}

impl Unconfirmed {
    pub(super) fn confirm(self, departed: &[u64], history: &mut History) {
        let was_stored = (self.loader.value).is_some_and(|value| departed.contains(&value));
        if let Some(claim) = self.loader.claims_to_have_stored {
            assert_eq!(claim, was_stored);
        }
        if was_stored {
            history.add(self.loader.key, self.event);
        }
    }
}

impl<P: Observed> Subject<P> {
    pub(super) fn load(&self, key: u64, loader: &mut Option<Loader>) -> Vec<Finding> {
        let load = || self.run_loader(key, loader);
        let value = self.cache.get_or_insert_with(&self.key(key), load);
        self.judge_load(key, &value, loader.is_some())
    }

    pub(super) fn load_fallibly(
        &self,
        key: u64,
        succeeds: bool,
        loader: &mut Option<Loader>,
    ) -> Vec<Finding> {
        let load = || {
            Some(self.run_loader(key, loader))
                .filter(|_| succeeds)
                .ok_or(key)
        };
        match self.cache.get_or_load(&self.key(key), load) {
            Ok(value) => self.judge_load(key, &value, loader.is_some()),
            Err(error) => {
                assert_eq!(*error, key, "another key's error");
                assert!(!succeeds || loader.is_none(), "an error after its own load");
                vec![(key, self.reason_to_load(), Kind::Read)]
            }
        }
    }

    pub(super) fn use_permit(
        &self,
        key: u64,
        inserts: bool,
        loader: &mut Option<Loader>,
    ) -> Vec<Finding> {
        let Claim::Permit(permit) = self.cache.claim(&self.key(key), |_| false) else {
            panic!("a claim has found a value that it refuses");
        };
        let old = permit.old().map(Tracked::id).into();
        let value = self.run_loader(key, loader);
        let holder = loader.as_mut().expect("it has just run");
        if inserts {
            (holder.old, holder.claims_to_have_stored) = (old, Some(permit.insert(value)));
        } else {
            holder.value = None;
            let has_won = permit.remove();
            loader.take_if(|_| !has_won);
        }
        vec![(key, old, Kind::Read)]
    }

    fn run_loader(&self, key: u64, loader: &mut Option<Loader>) -> Tracked {
        let (began, value) = (self.tick(), self.new_value(key, LOADED));
        *loader = Some(Loader {
            key,
            began,
            value: Some(value.id()),
            old: Saw::Something,
            claims_to_have_stored: None,
        });
        in_user_code("loader");
        value
    }

    /// Once time has passed, a loader may be refreshing a value that is there.
    fn reason_to_load(&self) -> Saw {
        if self.has_aged() {
            Saw::Anything
        } else {
            Saw::Nothing
        }
    }

    fn judge_load(&self, key: u64, value: &Tracked, has_loaded: bool) -> Vec<Finding> {
        assert_eq!(value.id() as u16, key as u16, "another key's value");
        let saw = match has_loaded {
            true => self.reason_to_load(),
            // A waiter gets the leader's value even if that is never cached.
            false if value.id() & LOADED != 0 => Saw::Anything,
            false => Saw::Value(value.id()),
        };
        vec![(key, saw, Kind::Load)]
    }
}
