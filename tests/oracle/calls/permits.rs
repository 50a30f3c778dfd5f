//! Claims that return at once, and the permits that the script keeps.

use waycache::Permit;

use super::Checked;
use super::loading::Answer;
use crate::keys::Id;
use crate::model::{CallerId, Kind, Lifetime};
use crate::report::ensure;
use crate::settings::{AnyPolicy, duration};
use crate::tracked::{Key, Value};

pub struct Held<'c> {
    caller: CallerId,
    key: Id,
    permit: Permit<'c, Key, Value>,
}

#[derive(Debug, Clone, Copy)]
pub enum Release {
    Insert,
    InsertWithTtl(u64),
    Remove,
    Drop,
}

impl<P: AnyPolicy> Checked<P> {
    pub(super) fn hold<'c>(
        &self,
        caller: CallerId,
        key: Id,
        permit: Permit<'c, Key, Value>,
    ) -> Held<'c> {
        self.log(format_args!("    call {caller} gets the permit for {key}"));
        let old = permit.old().map(Value::label);
        self.model().grant(caller, key, old);
        let permit = match caller % 4 {
            0 => permit.into_owned(&self.cache),
            #[cfg(not(waycache_e0985c0))]
            1 => permit.into_owned(&*self.twin),
            _ => permit,
        };
        Held {
            caller,
            key,
            permit,
        }
    }

    /// Claims the key by one of the calls that cannot hang on it.
    pub fn claim(&self, kind: Kind, id: Id) -> Option<Held<'_>> {
        let may_block = !self.model().cannot_block(kind, id);
        let caller = self.model().open(kind, &[id]);
        self.log(format_args!("call {caller}: {kind:?} {id}"));
        let (cache, key) = (self.cache(), self.mint.key(id));
        let is_fresh = |value: &Value| {
            self.model().check_owner(id, value.label());
            kind.accepts(value.label())
        };
        let claim = match caller % 3 {
            0 if !may_block => Some(cache.claim(&key, is_fresh)),
            #[cfg(not(waycache_e0985c0))]
            1 => {
                let patience = if may_block { 0 } else { crate::settings::NEVER };
                cache.claim_timeout(&key, is_fresh, duration(patience))
            }
            _ => cache.try_claim(&key, is_fresh),
        };
        let held = self.conclude(caller, id, claim.map_or(Answer::Busy, Answer::claim));
        self.end_call();
        held
    }

    pub fn get_and_refresh(&self, id: Id) -> Option<Held<'_>> {
        let expected = self.model().get(id);
        let caller = self.model().open(Kind::Refresh, &[id]);
        self.log(format_args!("call {caller}: get_and_refresh {id}"));
        self.model().call.unsettled.push(id);
        let (key, mut permit) = (self.mint.key(id), None);
        let spawn = |granted| permit = Some(granted);
        let found = match caller % 2 {
            #[cfg(not(waycache_e0985c0))]
            0 => crate::settings::Subject::<P>::get_and_refresh(self.cache(), &key, spawn),
            _ => self.cache().get_and_refresh(&key, spawn),
        };
        let found = found.map(|value| value.label());
        self.model().check_found(id, found, expected);
        let answer = permit.map_or(Answer::Values(vec![found]), Answer::Permit);
        let held = self.conclude(caller, id, answer);
        self.end_call();
        held
    }

    pub fn release(&self, held: Held<'_>, release: Release) {
        let (caller, key, permit) = (held.caller, held.key, held.permit);
        self.log(format_args!("{release:?} by permit {caller} for {key}"));
        let label = self.model().new_label(key);
        let expect_insert = |lifetime| self.model().permit_insert(caller, label, lifetime);
        let (expected, has_written) = match release {
            Release::Insert => {
                let expected = expect_insert(Lifetime::Usual);
                (expected, permit.insert(self.mint.value(label)))
            }
            Release::InsertWithTtl(millis) => {
                let (expected, ttl) = (expect_insert(Lifetime::Of(millis)), duration(millis));
                (
                    expected,
                    permit.insert_with_ttl(self.mint.value(label), ttl),
                )
            }
            Release::Remove => {
                let expected = self.model().remove_loaded(caller, key);
                (Some(expected), permit.remove())
            }
            Release::Drop => {
                self.model().abandon(caller, key);
                drop(permit);
                (None, false)
            }
        };
        ensure!(
            self.report,
            Answer,
            expected.is_none_or(|expected| expected == has_written),
            "the permit for key {key} returns {has_written}"
        );
        self.end_call();
    }
}
