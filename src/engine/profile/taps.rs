//! Where the engine tells the profile what happens.
//!
//! Most keys are not in the sample, so each tap is a short test with the work out of line. Those of a lookup
//! sit where the statistics are counted, which a cache without either never reaches. The miniatures may read
//! the user's clock, so a write holds their panics as it does those of any user code.

use std::time::Duration;

use super::Profiler;
use crate::engine::Parts;
use crate::engine::parts::Public;
use crate::engine::write::Write;
use crate::policy::RemovalCause;
use crate::services::profile::sample::KeyId;
use crate::services::stats::Count;
use crate::table::EntryRef;

impl Parts {
    /// The profile, if there is one and the key with this hash is in its sample.
    #[inline]
    fn sampled(&self, hash: u64) -> Option<(&Profiler, KeyId)> {
        if !self.is_sampled(hash) {
            return None;
        }
        Some((self.profiler.as_deref()?, KeyId::of(hash)))
    }

    /// The short cuts ask this, and leave such a key to the general path. An entry's hash will do.
    #[inline]
    pub(in crate::engine) fn is_sampled(&self, hash: u64) -> bool {
        self.sample.has_hash(hash)
    }

    /// Counts a lookup that has found `entry`, which may be due for a refresh.
    #[inline]
    pub(in crate::engine) fn count_hit(
        &self,
        own: Option<&Public>,
        entry: EntryRef<'_>,
        is_due: bool,
    ) {
        self.count_in(own, Count::Hit);
        if self.is_sampled(entry.hash()) {
            self.sample_hit(own, entry, is_due);
        }
    }

    #[cold]
    #[inline(never)]
    fn sample_hit(&self, own: Option<&Public>, entry: EntryRef<'_>, is_due: bool) {
        if let Some((profiler, key)) = self.sampled(entry.hash()) {
            self.count_in(own, Count::Sample);
            profiler.on_hit(self, key, entry, is_due);
        }
    }

    /// Counts a lookup that has found nothing, or an entry that has expired.
    #[inline]
    pub(in crate::engine) fn count_miss(&self, own: Option<&Public>, hash: u64, is_expired: bool) {
        self.count_in(own, Count::Miss);
        if self.is_sampled(hash) {
            self.sample_miss(own, hash, is_expired);
        }
    }

    #[cold]
    #[inline(never)]
    fn sample_miss(&self, own: Option<&Public>, hash: u64, is_expired: bool) {
        if let Some((profiler, key)) = self.sampled(hash) {
            self.count_in(own, Count::Sample);
            profiler.on_miss(self, key, is_expired);
        }
    }

    /// For a new key in a cache that has had no deadline, so that no clock is read.
    #[inline]
    pub(in crate::engine) fn profile_lasting_arrival(&self, hash: u64, weight: u64) {
        if self.is_sampled(hash) {
            self.sample_lasting_arrival(hash, weight);
        }
    }

    #[cold]
    #[inline(never)]
    fn sample_lasting_arrival(&self, hash: u64, weight: u64) {
        if let Some((profiler, key)) = self.sampled(hash) {
            profiler.on_lasting_write(self, key, weight);
        }
    }

    /// For an entry that has been evicted or has expired. A cache without deadlines need not tell: if it
    /// misses a key that was stored and never removed, that was evicted.
    #[inline]
    pub(in crate::engine) fn profile_departure(&self, entry: EntryRef<'_>, cause: RemovalCause) {
        if self.is_sampled(entry.hash()) {
            self.sample_departure(entry, cause);
        }
    }

    #[cold]
    #[inline(never)]
    fn sample_departure(&self, entry: EntryRef<'_>, cause: RemovalCause) {
        if let Some((profiler, key)) = self.sampled(entry.hash()) {
            profiler.on_departure(self, key, entry, cause);
        }
    }

    /// For a predicate that has removed so many of the entries that it has judged.
    pub(in crate::engine) fn profile_purge(&self, removed: usize, judged: usize) {
        if let Some(profiler) = self.profiler.as_ref().filter(|_| removed > 0) {
            profiler.on_purge(self, removed as f64 / judged as f64);
        }
    }

    /// The counts so far are those of other sizes, so they start afresh.
    pub(in crate::engine) fn profile_new_bound(&self) {
        if let Some(profiler) = &self.profiler {
            profiler.on_new_bound(self);
            self.reset_profile();
        }
    }
}

impl Write<'_> {
    /// Runs `event` if the key of this write is in the sample.
    #[inline]
    fn if_sampled(&mut self, event: impl FnOnce(&Profiler, &Parts, KeyId)) {
        #[cold]
        #[inline(never)]
        fn out_of_line(write: &mut Write<'_>, event: impl FnOnce(&Profiler, &Parts, KeyId)) {
            let parts = write.raw.parts;
            if let Some((profiler, key)) = parts.sampled(write.place.hash) {
                write.panic.catch(|| event(profiler, parts, key));
            }
        }
        if self.raw.parts.is_sampled(self.place.hash) {
            out_of_line(self, event);
        }
    }

    /// For an entry that has been stored, unless there is a `refusal`.
    #[inline]
    pub(in crate::engine) fn profile_write(
        &mut self,
        entry: EntryRef<'_>,
        refusal: Option<RemovalCause>,
    ) {
        self.if_sampled(move |profiler, cache, key| profiler.on_write(cache, key, entry, refusal));
    }

    /// For a removal that the user has asked for, whether or not the key has a value.
    #[inline]
    pub(in crate::engine) fn profile_removal(&mut self, cause: RemovalCause) {
        self.if_sampled(move |profiler, _, key| profiler.on_removal(key, cause));
    }

    /// For a new lifetime. One of zero has been noted already, as a removal.
    pub(in crate::engine) fn profile_retime(&mut self, lifetime: Duration) {
        if !lifetime.is_zero() {
            self.if_sampled(move |profiler, _, key| profiler.on_retime(key, lifetime));
        }
    }
}
