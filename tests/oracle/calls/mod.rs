//! Makes each call on the cache and on the model, and compares them.
//!
//! The model is never locked while the cache runs, since listeners and loaders need it too.

mod keyed;
mod listener;
mod loading;
#[cfg(not(waycache_e0985c0))]
mod operating;
mod permits;
mod tasks;
mod whole;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use waycache::ManualClock;

use crate::bytes::Bytes;
use crate::model::Model;
use crate::report::{Event, Report, ensure};
use crate::settings::{AnyPolicy, Settings, Subject};
use crate::tracked::{Label, Mint, Value, Version};

pub use keyed::{Keyed, Via};
pub use loading::Outcome;
#[cfg(not(waycache_e0985c0))]
pub use operating::snapshot_of;
pub use permits::{Held, Release};
pub use tasks::Task;
pub use whole::Sweep;

/// A cache and its model.
pub struct Checked<P: AnyPolicy> {
    cache: Arc<Subject<P>>,
    /// A second handle to the same cache.
    twin: Arc<Subject<P>>,
    pub settings: Settings,
    pub report: Arc<Report>,
    clock: ManualClock,
    mint: Arc<Mint>,
    model: Mutex<Model>,
    bytes: Mutex<Bytes>,
    seen: Mutex<Seen>,
}

/// What has been observed of the cache's memory.
#[derive(Default)]
struct Seen {
    calls: usize,
    sets: Option<usize>,
    addresses: BTreeMap<usize, Version>,
    /// How many views and iterators are open.
    readers: usize,
    /// The calls since a removed value could last have had a reader, unless all have gone since.
    since_reader: Option<usize>,
}

impl<P: AnyPolicy> Checked<P> {
    pub fn new(
        settings: Settings,
        bytes: Bytes,
        mint: &Arc<Mint>,
        report: &Arc<Report>,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| {
            let (this, clock, late) = (this.clone(), ManualClock::new(), Arc::clone(report));
            let cache = settings.build(&clock, move |key, value, cause| match this.upgrade() {
                Some(this) => this.listen(key, value, cause),
                None => ensure!(late, Notice, false, "dropping the cache sent a notice"),
            });
            #[cfg(not(waycache_e0985c0))]
            let (twin, cache) = (Arc::new(Subject::<P>::clone(&cache)), Arc::new(cache));
            #[cfg(waycache_e0985c0)]
            let [twin, cache] = [&Arc::new(cache); 2].map(Arc::clone);
            Self {
                cache,
                twin,
                settings,
                report: Arc::clone(report),
                clock,
                mint: Arc::clone(mint),
                model: Mutex::new(Model::new(settings, report)),
                bytes: Mutex::new(bytes),
                seen: Mutex::default(),
            }
        })
    }

    pub fn model(&self) -> MutexGuard<'_, Model> {
        self.model.lock().unwrap()
    }

    pub fn bytes(&self) -> MutexGuard<'_, Bytes> {
        self.bytes.lock().unwrap()
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap()
    }

    pub fn calls(&self) -> usize {
        self.seen().calls
    }

    /// The two handles take turns.
    fn cache(&self) -> &Arc<Subject<P>> {
        [&self.cache, &self.twin][self.calls() % 2]
    }

    fn log(&self, call: fmt::Arguments<'_>) {
        let indent = 4 * self.model().call.listener_depth;
        self.report.log(format_args!("{:indent$}{call}", ""));
    }

    /// Reads a value that lies in the cache.
    fn inspect(&self, value: &Value) -> Label {
        let (label, address) = (value.label(), std::ptr::from_ref(value).addr());
        let before = self.seen().addresses.insert(address, label.version);
        if before.is_some_and(|version| version != label.version) {
            self.report.reach(Event::Reuse);
        }
        label
    }

    /// Follows every call. One that a listener makes counts as part of the call around it.
    fn end_call(&self) {
        if self.model().call.listener_depth > 0 {
            return;
        }
        let (len, sets) = (self.cache.len(), self.cache.sets());
        let had_listener_calls = self.model().call.listener_calls > 0;
        self.model().end_call(len, self.cache.weight());
        self.check_prompt_release(len, had_listener_calls);

        let mut seen = self.seen();
        seen.calls += 1;
        let before = seen.sets.replace(sets).unwrap_or(sets);
        drop(seen);
        if sets != before {
            let is_strict = self.settings.is_strict();
            ensure!(
                self.report,
                Count,
                !is_strict,
                "a strict cache was reshaped"
            );
            let has_grown = sets > before;
            self.report
                .reach([Event::Shrinking, Event::Growth][usize::from(has_grown)]);
        }
        self.settle_doubts();
    }

    /// Removes each key whose load may or may not be void, after which it is void for certain.
    fn settle_doubts(&self) {
        let doubtful = self.model().take_doubtful();
        if let Some(key) = doubtful {
            self.keyed(Keyed::Invalidate, Via::Cache, key);
        }
    }

    /// An open call or view may still read or own a removed value, which then has 64 calls to go.
    fn check_prompt_release(&self, len: usize, had_listener_calls: bool) {
        if !self.settings.release_promptly {
            return;
        }
        let is_quiet = self.model().is_quiet();
        let (mut seen, live) = (self.seen(), self.mint.values.live());
        if !is_quiet || had_listener_calls || seen.readers > 0 {
            seen.since_reader = Some(0);
        } else if live == len as i64 {
            seen.since_reader = None;
        } else {
            seen.since_reader = seen.since_reader.map(|calls| calls + 1);
            ensure!(
                self.report,
                Drops,
                seen.since_reader.is_some_and(|calls| calls <= 65),
                "{live} values are alive for {len} entries, despite release_promptly"
            );
        }
    }

    pub fn check_stats(&self) {
        self.model().check_stats(self.cache().stats());
    }
}
