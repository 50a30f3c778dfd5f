//! The same calls on threads, with the checks that need no model and hold under any schedule.
//!
//! The bookkeeping is all relaxed atomics, so that it hides no race from a sanitizer.

use std::collections::BTreeSet;
use std::future::ready;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
use std::sync::{Arc, Barrier, Weak};
use std::thread;

use futures::FutureExt;
use futures::executor::block_on;
use waycache::policy::{Adaptive, Lru};
use waycache::{Claim, ManualClock, Op, RemovalCause};

use crate::bytes::{self, Bytes};
use crate::keys::{Id, Keys, SPARE};
use crate::report::{Event, Report, ensure};
use crate::settings::{
    AnyPolicy, BUDGETS, CAPACITIES, LIFETIMES, NEVER, RELEASED, Settings, Size, Subject, duration,
};
use crate::tracked::{Key, Label, Mint, Value};

const THREADS: usize = 4;
const KEYS_PER_THREAD: usize = 2_000;
/// A key in a batch takes a few versions at most, with those that the listener writes.
const MOST_VERSIONS: usize = 16 * THREADS * KEYS_PER_THREAD;

/// The fate of a value, as bits. A loaded one may not have been stored, so it may have neither.
const STORED: u8 = 1;
const GONE: u8 = 2;

pub fn run(seed: u64, report: &Arc<Report>) {
    let mut bytes = Bytes::new(bytes::from_seed(seed, 64));
    let (settings, keys) = (Settings::new(&mut bytes), Keys::new(&mut bytes));
    let only_loads = bytes.one_in(4);
    report.findings().setup = format!("{settings:?}, {keys}, only loads: {only_loads}");
    let mint = Arc::new(Mint::default());
    match settings.lru {
        true => Shared::<Lru>::new(settings, only_loads, &mint, report).run(seed, &keys),
        false => Shared::<Adaptive>::new(settings, only_loads, &mint, report).run(seed, &keys),
    }
    let is_balanced = mint.is_balanced();
    ensure!(report, Drops, is_balanced, "not all was dropped once");
}

struct Shared<P: AnyPolicy> {
    cache: Arc<Subject<P>>,
    settings: Settings,
    /// With no write to void a load, a bulk loader too has its keys to itself.
    only_loads: bool,
    clock: ManualClock,
    mint: Arc<Mint>,
    report: Arc<Report>,
    next_version: AtomicUsize,
    fates: Vec<AtomicU8>,
    is_loading: Vec<AtomicBool>,
    is_over: AtomicBool,
}

/// The source has no row for these keys, so bulk loaders leave them out.
fn is_absent(id: Id) -> bool {
    id % 13 == 0
}

impl<P: AnyPolicy> Shared<P> {
    fn new(
        settings: Settings,
        only_loads: bool,
        mint: &Arc<Mint>,
        report: &Arc<Report>,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| {
            let (this, clock) = (this.clone(), ManualClock::new());
            let listener = move |key: &Key, value: &Value, cause| {
                let this = this.upgrade().expect("dropping a cache sends no notice");
                this.listen(key, value, cause);
            };
            Self {
                cache: Arc::new(settings.build(&clock, listener)),
                settings,
                only_loads,
                clock,
                mint: Arc::clone(mint),
                report: Arc::clone(report),
                next_version: AtomicUsize::new(0),
                fates: (0..MOST_VERSIONS).map(|_| AtomicU8::new(0)).collect(),
                is_loading: (0..SPARE).map(|_| AtomicBool::new(false)).collect(),
                is_over: AtomicBool::new(false),
            }
        })
    }

    fn run(&self, seed: u64, keys: &Keys) {
        let start = Barrier::new(THREADS);
        thread::scope(|scope| {
            for thread in 0..THREADS {
                let (start, keys) = (&start, keys.clone());
                let script = bytes::from_seed(bytes::scramble(seed) ^ thread as u64, 8_000);
                scope.spawn(move || {
                    start.wait();
                    self.work(thread, Bytes::new(script), keys);
                });
            }
        });
        self.audit();
    }

    fn work(&self, thread: usize, mut bytes: Bytes, mut keys: Keys) {
        let (mut done, mut sets, mut reached) = (0, self.cache.sets(), BTreeSet::new());
        let mut own = Vec::new();
        while done < KEYS_PER_THREAD && !bytes.is_spent() && !self.report.has_failed() {
            let len = bytes.pick(&[1, 1, 2, 5, 20, 100]);
            let ids = keys.batch(&mut bytes, len);
            done += len;
            match bytes.below(if self.only_loads {
                4
            } else {
                8 + usize::from(!RELEASED)
            }) {
                0 => self.load_each(&mut bytes, &ids),
                1 => self.load_in_bulk(&mut bytes, &ids),
                2 => self.claim(&mut bytes, &ids),
                3 => self.maintain(&mut bytes),
                4 => self.sweep(&mut bytes),
                5 => self.use_own_keys(thread, len, &mut own),
                #[cfg(not(waycache_e0985c0))]
                6 => self.restart(&mut bytes, &ids),
                _ => self.keyed(&mut bytes, &ids),
            }
            let before = std::mem::replace(&mut sets, self.cache.sets());
            reached.extend((sets > before).then_some(Event::Growth));
            reached.extend((sets < before).then_some(Event::Shrinking));
        }
        self.report.findings().reached.extend(reached);
    }

    fn value(&self, key: Id, fate: u8) -> Value {
        let version = self.next_version.fetch_add(1, Relaxed);
        self.fates[version].store(fate, Relaxed);
        self.mint.value(Label { key, version })
    }

    fn check(&self, id: Id, value: &Value) {
        let label = value.label();
        ensure!(
            self.report,
            WrongValue,
            label.key == id,
            "key {id} has {label:?}"
        );
    }

    fn listen(&self, key: &Key, value: &Value, cause: RemovalCause) {
        let (id, label) = (key.id(), value.label());
        self.check(id, value);
        let is_first = self.fates[label.version].fetch_or(GONE, Relaxed) & GONE == 0;
        ensure!(self.report, Notice, is_first, "{label:?} left twice");
        ensure!(
            self.report,
            LostEntry,
            cause != RemovalCause::Size || self.settings.size != Size::Unbounded,
            "{label:?} was evicted from an unbounded cache"
        );
        let may_call = self.settings.listener_calls && !self.is_over.load(Relaxed);
        if may_call && !self.only_loads && id < SPARE {
            match label.version % 8 {
                0 => self.cache.insert(key.clone(), self.value(id, STORED)),
                1 => _ = self.cache.invalidate(&self.mint.key(id ^ 1)),
                2 => _ = self.cache.read(key, |value| self.check(id, value)),
                _ => {}
            }
        }
    }

    /// Marks the key as being loaded, or no longer. A load that has timed out has company by right.
    fn mark(&self, id: Id, is_loading: bool) {
        let was_loading = self.is_loading[id].swap(is_loading, Relaxed);
        ensure!(
            self.report,
            SecondPermit,
            !(is_loading && was_loading) || self.settings.load_timeout.is_some(),
            "key {id} has two loads"
        );
    }

    /// Lets other threads run while the keys are held, so that calls overlap on few cores.
    fn hold(&self, ids: &[Id]) {
        ids.iter().for_each(|&id| self.mark(id, true));
        thread::yield_now();
        ids.iter().for_each(|&id| self.mark(id, false));
    }

    fn keyed(&self, bytes: &mut Bytes, ids: &[Id]) {
        let (cache, call) = (&self.cache, bytes.below(10));
        let ttl = duration(bytes.pick(LIFETIMES));
        for &id in ids {
            let key = self.mint.key(id);
            let check = |value: &Value| self.check(id, value);
            match call {
                0 | 1 => cache.insert(key, self.value(id, STORED)),
                2 => cache.insert_with_ttl(key, self.value(id, STORED), ttl),
                3 => _ = cache.insert_if_absent(key, self.value(id, 0)),
                4 => cache.remove(&key).iter().for_each(check),
                5 => _ = cache.set_ttl(&key, ttl),
                6 => {
                    cache.compute(key, |old| {
                        old.into_iter().for_each(check);
                        Op::Update(self.value(id, 0))
                    });
                }
                7 => {
                    let view = cache.pin();
                    let value = view.get(&key);
                    thread::yield_now();
                    value.into_iter().for_each(check);
                }
                #[cfg(not(waycache_e0985c0))]
                8 => {
                    let is_even = |value: &Value| value.label().version % 2 == 0;
                    if let Some(value) = cache.remove_if(&key, is_even) {
                        check(&value);
                        ensure!(
                            self.report,
                            Answer,
                            is_even(&value),
                            "remove_if was refused"
                        );
                    }
                }
                _ => cache.get(&key).iter().for_each(check),
            }
        }
    }

    /// Takes a snapshot and restores another, while the other threads go on.
    #[cfg(not(waycache_e0985c0))]
    fn restart(&self, bytes: &mut Bytes, ids: &[Id]) {
        let limit = bytes.pick(&[usize::MAX, 1, 20]);
        let (snapshot, mut keys) = (self.cache.snapshot(limit), BTreeSet::new());
        for (key, value) in snapshot.iter() {
            self.check(key.id(), value);
            let is_right = keys.insert(key.id()) && keys.len() <= limit;
            ensure!(
                self.report,
                Answer,
                is_right,
                "a snapshot has a key twice, or too many"
            );
        }
        let values = ids.iter().map(|&id| self.value(id, 0));
        let stored = self
            .cache
            .restore(crate::calls::snapshot_of(&self.mint, values));
        ensure!(
            self.report,
            Answer,
            stored <= ids.len(),
            "restore says {stored}"
        );
        let is_right = self.cache.profile().is_some() == self.settings.profiles;
        ensure!(
            self.report,
            Answer,
            is_right,
            "a profile is missing, or was not asked for"
        );
        if bytes.one_in(4) {
            self.cache.reset_profile();
        }
    }

    /// No other thread touches these keys, so each has its last value unless the cache may take it.
    fn use_own_keys(&self, thread: usize, count: usize, own: &mut Vec<Label>) {
        let must_stay =
            self.settings.size == Size::Unbounded && self.settings.time_to_idle.is_none();
        for label in own.drain(..) {
            let found = self.cache.remove(&self.mint.key(label.key));
            let found = found.map(|value| value.label());
            ensure!(
                self.report,
                Answer,
                found == Some(label) || (found.is_none() && !must_stay),
                "{found:?} is in the place of {label:?}"
            );
        }
        for id in (0..count).map(|index| SPARE + index * THREADS + thread) {
            let (key, value) = (self.mint.key(id), self.value(id, STORED));
            own.push(value.label());
            self.cache.insert_with_ttl(key, value, duration(NEVER));
        }
    }

    fn load_each(&self, bytes: &mut Bytes, ids: &[Id]) {
        let (cache, call, fails) = (&self.cache, bytes.below(5), bytes.one_in(4));
        for &id in ids {
            let key = self.mint.key(id);
            let load = || {
                self.hold(&[id]);
                if fails {
                    Err(id)
                } else {
                    Ok(self.value(id, 0))
                }
            };
            let result = match call {
                0 => cache.get_or_load(&key, load).map_err(|error| *error),
                1 => cache.try_get_or_insert_with(&key, load),
                2 => block_on(cache.get_or_load_async(&key, async { load() })).map_err(|e| *e),
                3 => block_on(cache.try_get_or_insert_async(&key, async { load() })),
                // This one is cancelled if it has to wait.
                _ => (cache.try_get_or_insert_async(&key, async { load() }))
                    .now_or_never()
                    .unwrap_or(Err(id)),
            };
            match result {
                Ok(value) => self.check(id, &value),
                Err(of) => ensure!(self.report, WrongValue, of == id, "{id} has {of}'s error"),
            }
        }
    }

    fn load_in_bulk(&self, bytes: &mut Bytes, ids: &[Id]) {
        let (cache, keys, fails) = (&self.cache, self.mint.keys(ids), bytes.one_in(4));
        let load = |mut keys: Vec<Key>| {
            match self.only_loads {
                true => self.hold(&Vec::from_iter(keys.iter().map(Key::id))),
                false => thread::yield_now(),
            }
            keys.retain(|key| !is_absent(key.id()));
            let pair = |key: Key| (key.clone(), self.value(key.id(), 0));
            match fails {
                true => Err(()),
                false => Ok(Vec::from_iter(keys.into_iter().map(pair))),
            }
        };
        let call = bytes.below(4);
        let result = match call {
            #[cfg(not(waycache_e0985c0))]
            2 => cache.get_or_load_all(&keys, load),
            #[cfg(not(waycache_e0985c0))]
            3 => block_on(cache.get_or_load_all_async(&keys, |keys| ready(load(keys)))),
            0 => cache.get_or_load_many(&keys, load),
            _ => block_on(cache.get_or_load_many_async(&keys, |keys| ready(load(keys)))),
        };
        ensure!(
            self.report,
            Answer,
            result.as_ref().map_or(fails, |all| all.len() == ids.len()),
            "a bulk call has another's error, or the wrong number of values"
        );
        for (&id, value) in ids.iter().zip(result.iter().flatten()) {
            match value {
                Some(value) => self.check(id, value),
                None => ensure!(
                    self.report,
                    Answer,
                    is_absent(id) || call < 2 || RELEASED,
                    "get_or_load_all has no value for key {id}, which no loader left out"
                ),
            }
        }
    }

    /// Only the first claim may wait, since one that waited while it held a permit could deadlock.
    fn claim(&self, bytes: &mut Bytes, ids: &[Id]) {
        let (cache, call, accepts) = (&self.cache, bytes.below(4), bytes.one_in(2));
        let mut permits = Vec::new();
        for &id in ids {
            let (key, is_fresh) = (self.mint.key(id), |_: &Value| accepts);
            let claim = match call {
                0 if permits.is_empty() => Some(cache.claim(&key, is_fresh)),
                1 if permits.is_empty() => Some(block_on(cache.claim_async(&key, is_fresh))),
                #[cfg(not(waycache_e0985c0))]
                2 if permits.is_empty() => cache.claim_timeout(&key, is_fresh, duration(1)),
                3 => {
                    let mut claim = None;
                    let spawn = |permit| claim = Some(Claim::Permit(permit));
                    let found = cache.get_and_refresh(&key, spawn);
                    found.iter().for_each(|value| self.check(id, value));
                    claim
                }
                _ => cache.try_claim(&key, is_fresh),
            };
            match claim {
                Some(Claim::Found(value)) => self.check(id, &value),
                Some(Claim::Permit(permit)) => {
                    self.mark(id, true);
                    permit.old().iter().for_each(|old| self.check(id, old));
                    permits.push((id, permit));
                }
                None => {}
            }
        }
        thread::yield_now();
        let release = bytes.below(4);
        for (id, permit) in permits {
            self.mark(id, false);
            match release {
                0 => drop(permit),
                1 => _ = permit.remove(),
                _ => {
                    let value = self.value(id, 0);
                    let version = value.label().version;
                    if permit.insert(value) {
                        self.fates[version].fetch_or(STORED, Relaxed);
                    }
                }
            }
        }
    }

    /// The calls on the whole cache that void no load.
    fn maintain(&self, bytes: &mut Bytes) {
        let (cache, settings) = (&self.cache, &self.settings);
        match bytes.below(6) {
            0 if settings.size != Size::Unbounded => _ = cache.set_capacity(bytes.pick(CAPACITIES)),
            1 if settings.budget().is_some() => cache.set_max_weight(bytes.pick(BUDGETS)),
            2 => cache.run_pending_tasks(),
            3 => _ = self.iterate(),
            _ => self.clock.advance(duration(bytes.pick(&[1, 10, 30]))),
        }
    }

    /// It spares the keys that threads keep to themselves, where they must stay.
    fn sweep(&self, bytes: &mut Bytes) {
        let (cache, spared) = (&self.cache, bytes.pick(&[2, 50]));
        let is_doomed = |key: &Key| key.id() < SPARE && key.id() % spared != 0;
        let judge = |key: &Key, value: &Value| {
            self.check(key.id(), value);
            is_doomed(key)
        };
        match bytes.below(4) {
            0 if self.settings.size != Size::Unbounded => cache.clear(),
            1 => cache.invalidate_keys(is_doomed),
            #[cfg(not(waycache_e0985c0))]
            2 => cache.invalidate_if(judge),
            _ => cache.retain(|key, value| !judge(key, value)),
        }
    }

    fn iterate(&self) -> Vec<Label> {
        let (mut seen, mut labels) = (BTreeSet::new(), Vec::new());
        for (key, value) in self.cache.iter() {
            let id = key.id();
            self.check(id, &value);
            ensure!(
                self.report,
                Answer,
                seen.insert(id),
                "{id} is yielded twice"
            );
            labels.push(value.label());
        }
        labels
    }

    /// The threads have ended, so everything is exact again.
    fn audit(&self) {
        let (cache, report) = (&self.cache, &self.report);
        self.is_over.store(true, Relaxed);
        let (len, weight) = (cache.len(), cache.weight());
        ensure!(
            report,
            Count,
            len <= cache.capacity() && weight <= cache.max_weight().unwrap_or(0),
            "{len} entries of weight {weight} exceed a bound"
        );
        cache.run_pending_tasks();
        let labels = self.iterate();
        let weigh = |label: &Label| self.settings.budget().map_or(0, |_| label.weight());
        let found = (labels.len(), labels.iter().map(weigh).sum());
        let said = (cache.len(), cache.weight());
        ensure!(report, Count, said == found, "{said:?} is not {found:?}");
        let live = [self.mint.keys.live(), self.mint.values.live()];
        ensure!(
            report,
            Drops,
            live == [labels.len() as i64; 2],
            "{live:?} keys and values are alive for {found:?}"
        );
        for label in labels {
            let is_gone = self.fates[label.version].fetch_or(GONE, Relaxed) & GONE != 0;
            ensure!(report, Notice, !is_gone, "{label:?} has left, but is there");
        }
        let is_missing = |fate: &AtomicU8| fate.load(Relaxed) == STORED;
        let missing = self.fates.iter().position(is_missing);
        ensure!(
            report,
            Notice,
            missing.is_none(),
            "version {missing:?} has left without a notice"
        );
        if cache.stats().evictions > 0 {
            report.reach(Event::Eviction);
        }
    }
}
