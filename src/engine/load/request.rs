//! The typed side of a claim: the key, and what the caller makes of values.
//!
//! The rest of a claim reaches these through [`Request`], and so is compiled once for all types.

use equivalent::Equivalent;

use super::claimant::ToRaw;
use super::key::ToKey;
use crate::engine::parts::Writer;
use crate::engine::{Access, Engine, Raw};
use crate::policy::Policy;
use crate::table::{EntryRef, Erased, KeyRef, Place, Reserved, Shape, Typed};

pub(super) trait Request {
    fn is_key(&self, key: KeyRef<'_>) -> bool;
    /// Makes the caller's own key.
    fn reserve(&self, writer: &Writer<'_>, shape: Shape) -> Reserved;
    /// Keeps a clone of the value if the caller accepts it, and returns whether it did.
    fn accept(&mut self, entry: EntryRef<'_>) -> bool;
    fn accept_shared(&mut self, value: &Erased) -> bool;
    /// Shows the value that the key has when the permit is granted.
    fn note_old(&mut self, entry: EntryRef<'_>);
    /// A clone of the value that it has accepted.
    fn share(&self) -> Option<Erased>;
}

/// A key, and the value that its caller has been given so far.
pub(super) struct KeyRequest<'k, K, V, Q: ?Sized, F = fn(&V) -> bool> {
    typed: Typed<K, V>,
    pub(super) key: &'k Q,
    /// A user's own claim has a predicate, and gets the old value with its permit. A loading call has
    /// none, and takes any value.
    is_fresh: Option<F>,
    pub(super) value: Option<V>,
}

impl<'k, K, V: Clone, Q: ?Sized, F: FnMut(&V) -> bool> KeyRequest<'k, K, V, Q, F> {
    #[inline]
    pub(super) fn new(typed: Typed<K, V>, key: &'k Q, is_fresh: Option<F>) -> Self {
        Self {
            typed,
            key,
            is_fresh,
            value: None,
        }
    }

    fn offer(&mut self, value: &V) -> bool {
        let is_accepted = self.is_fresh.as_mut().is_none_or(|judge| judge(value));
        if is_accepted {
            self.value = Some(value.clone());
        }
        is_accepted
    }
}

impl<K, V: Clone, Q: Equivalent<K> + ToKey<K> + ?Sized, F: FnMut(&V) -> bool> Request
    for KeyRequest<'_, K, V, Q, F>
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

impl<K, V, P: Policy<K, V>, M, S> ToRaw for &Engine<K, V, P, M, S> {
    #[inline]
    fn to_raw(&self) -> Raw<'_> {
        self.raw()
    }
}

impl<K, V: Clone, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// The first look of every claim, which counts as a use.
    #[inline]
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
}
