//! The calls for operators: snapshots, restores, the profile, and reading the settings back.

use std::collections::BTreeSet;

use waycache::policy::Lru;
use waycache::{Cache, Snapshot};

use super::{Checked, Keyed, Via};
use crate::keys::Id;
use crate::model::Lifetime;
use crate::report::{Event, ensure};
use crate::settings::{AnyPolicy, Size, duration};
use crate::tracked::{Key, Label, Mint, Value, Verbatim};

/// A snapshot of another cache, which has as many of these values as its sets can hold. They have no
/// deadlines, since the wall clock would count against those.
pub fn snapshot_of(mint: &Mint, values: impl Iterator<Item = Value>) -> Snapshot<Key, Value> {
    let builder = Cache::builder().sets(64).ways(8).policy(Lru);
    let builder = builder.set_mapper(|key: &Key, sets| key.id() % sets);
    let mut source = builder.hasher(Verbatim::default()).build().unwrap();
    source.extend(values.map(|value| (mint.key(value.label().key), value)));
    source.snapshot(usize::MAX)
}

impl<P: AnyPolicy> Checked<P> {
    /// It is no use of any key, so the model stays as it is. Returns the keys in their order.
    pub fn snapshot(&self, limit: usize) -> Vec<Id> {
        self.log(format_args!("snapshot of at most {limit}"));
        self.begin_lookup(&[]);
        let snapshot = self.cache().snapshot(limit);
        let model = self.model();
        // With `release_promptly` the listener may have written meanwhile, as another thread could.
        let is_exact = model.call.listener_calls == 0;
        for (key, value) in snapshot.iter() {
            match is_exact {
                true => model.check_found(key.id(), Some(value.label()), model.get(key.id())),
                false => model.check_owner(key.id(), value.label()),
            }
        }
        let ids = Vec::from_iter(snapshot.iter().map(|(key, _)| key.id()));
        let lengths = [snapshot.len(), BTreeSet::from_iter(&ids).len()];
        let len = if is_exact {
            model.contents().len()
        } else {
            ids.len()
        };
        let expected = len.min(limit);
        ensure!(
            self.report,
            Answer,
            lengths == [expected; 2] && snapshot.is_empty() == (expected == 0),
            "a snapshot has {lengths:?} entries and keys, and not {expected}"
        );
        drop((model, snapshot));
        self.end_call();
        ids
    }

    /// The cache chooses what fits. The model learns that afterwards, and so takes any notice for a fault.
    pub fn restore(&self, ids: &[Id]) {
        // Otherwise the listener would hear of what has expired, and might write in the middle.
        self.run_pending_tasks();
        self.log(format_args!("restore {ids:?}"));
        let values = (ids.iter()).map(|&id| self.mint.value(self.model().new_label(id)));
        let snapshot = snapshot_of(&self.mint, values);
        let offered = Vec::from_iter(snapshot.iter().map(|(_, value)| value.label()));
        let count = self.cache().restore(snapshot);

        let is_stored = |label: &Label| {
            let value = self.cache.peek(&self.mint.key(label.key));
            value.is_some_and(|value| value.label() == *label)
        };
        let (stored, left_out): (Vec<_>, Vec<_>) = offered.into_iter().partition(is_stored);
        let mut model = self.model();
        ensure!(
            self.report,
            Answer,
            count == stored.len(),
            "restore says {count} of {stored:?}"
        );
        for &label in &stored {
            model.check_found(label.key, None, model.get(label.key));
            model.insert(label, Lifetime::Usual);
            self.report.reach(Event::Restore);
        }
        for label in left_out {
            let is_dead = self.settings.expire_after && label.lifetime() == Some(0);
            ensure!(
                self.report,
                LostEntry,
                is_dead || model.get(label.key).is_some() || !model.has_room_for(label),
                "restore has left out {label:?}, for which there is room"
            );
        }
        drop(model);
        self.end_call();
        if self.settings.refresh_after.is_some() {
            // Their age for a refresh goes by the wall clock, which the model does not know.
            (stored.iter()).for_each(|label| self.keyed(Keyed::Invalidate, Via::Cache, label.key));
        }
    }

    /// Its figures are estimates, so only their form can be wrong. What counts more is that a cache which
    /// records them agrees with the model in all its other calls.
    pub fn profile(&self, resets: bool) {
        self.log(format_args!("profile, after a reset: {resets}"));
        let (cache, settings) = (self.cache(), &self.settings);
        if resets {
            cache.reset_profile();
        }
        let (profile, stats) = (cache.profile(), cache.stats());
        let is_right = profile.as_ref().map_or(!settings.profiles, |profile| {
            let (curve, misses) = (&profile.curve, &profile.misses);
            let shares = misses.new + misses.evicted + misses.expired + misses.removed;
            if profile.samples > 0 {
                self.report.reach(Event::Profile);
            }
            settings.profiles
                && profile.samples <= if resets { 0 } else { stats.hits + stats.misses }
                && (shares == 0.0 || (shares - 1.0).abs() < 1e-9)
                && curve.len()
                    == if settings.size == Size::Unbounded {
                        0
                    } else {
                        5
                    }
                && curve.iter().is_sorted_by_key(|point| point.size)
                && (curve.iter()).all(|point| (0.0..=1.0).contains(&point.hit_ratio))
                && !profile.to_string().contains("NaN")
        });
        ensure!(self.report, Answer, is_right, "the profile is {profile:?}");

        let times = [
            cache.time_to_live(),
            cache.time_to_idle(),
            cache.refresh_after(),
        ];
        let given = [
            settings.time_to_live,
            settings.time_to_idle,
            settings.refresh_after,
        ];
        let has_its_shape = match settings.size {
            Size::Strict { sets, ways, .. } => (cache.sets(), cache.ways()) == (sets, ways),
            _ => true,
        };
        ensure!(
            self.report,
            Answer,
            has_its_shape && times == given.map(|millis| millis.map(duration)),
            "the settings of {cache:?} read back as {times:?}"
        );
        self.end_call();
    }
}
