//! Two calls on one key, each of which goes on only at the worst moment for the other.

use std::cell::{Cell, RefCell};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use waycache::policy::Sizing;
use waycache::{Cache, Claim, Clock, ManualClock, Op};

use crate::common::{Call, ConstantHasher, Tracker, catch, planted_panic};
use crate::fixture::{HOUR, SECOND, TrackedBuilder, TrackedCache, builder};
use crate::spy::Spy;
use crate::stop::{Site, stop_at};

thread_local! {
    /// Runs at each weighing on this thread.
    static AT_WEIGHING: RefCell<Option<Box<dyn Fn()>>> = const { RefCell::new(None) };
    static AT_EACH_READING: RefCell<Option<Box<dyn FnMut()>>> = const { RefCell::new(None) };
    static HAS_CLONED: Cell<bool> = const { Cell::new(false) };
}

/// Its hook does not run for the readings that the hook itself causes.
struct HookedClock(ManualClock);

impl Clock for HookedClock {
    fn now(&self) -> Duration {
        if let Some(mut hook) = AT_EACH_READING.take() {
            hook();
            AT_EACH_READING.set(Some(hook));
        }
        self.0.now()
    }
}

fn values_that_note_clones() -> Tracker {
    Tracker::with_hook(|call| HAS_CLONED.set(HAS_CLONED.get() || call == Call::Clone))
}

const UNWEIGHABLE: u64 = 13;

fn sealable() -> TrackedBuilder {
    builder().capacity(8).weigher(|_, value| {
        if value.id() == UNWEIGHABLE {
            planted_panic()
        } else {
            1
        }
    })
}

/// An update that fails half way leaves the deadline sealed, so that `set_ttl` must copy the entry.
fn seal_the_deadline(cache: &TrackedCache) {
    assert!(catch(|| cache.compute(0, |_| Op::Update(Tracker::new().track(UNWEIGHABLE)))).is_err());
}

/// The update seals the deadline and then weighs its value. `set_ttl` copies the entry to get past
/// the seal, which makes the update start again and seal the copy.
#[test]
fn set_ttl_and_an_update_do_not_undo_each_other_for_ever() {
    const MOST_TURNS: usize = 20;
    let values = values_that_note_clones();
    let cache = (builder()
        .max_weight(10)
        .clock(HookedClock(ManualClock::new())))
    .weigher(|_, _| {
        AT_WEIGHING.with_borrow(|hook| hook.as_ref().map(|hook| hook()));
        1
    })
    .build()
    .unwrap();
    cache.insert_with_ttl(0, values.track(1), SECOND);
    let ((stopped, stops), mut attempts) = (mpsc::channel::<Sender<()>>(), 0);
    thread::scope(|scope| {
        scope.spawn(|| {
            AT_WEIGHING.set(Some(Box::new(move || {
                let (resume, resumed) = mpsc::channel();
                if stopped.send(resume).is_ok() {
                    _ = resumed.recv();
                }
            })));
            cache.compute(0, |_| {
                attempts += 1;
                if attempts == MOST_TURNS {
                    AT_WEIGHING.take();
                }
                Op::Update(values.track(2))
            });
            AT_WEIGHING.take();
        });
        let mut stop = stops.recv().ok();
        AT_EACH_READING.set(Some(Box::new(move || {
            if HAS_CLONED.take() {
                drop(stop.take());
                stop = stops.recv().ok();
            }
        })));
        let was_live = cache.set_ttl(&0, HOUR);
        AT_EACH_READING.take();
        assert!(was_live);
    });
    assert_eq!(attempts, 2);
    assert_eq!(cache.remaining_ttl(&0), Some(HOUR));
    assert_eq!(cache.read(&0, |value| value.id()), Some(2));
}

#[test]
fn a_hit_while_set_ttl_clones_the_value_still_counts_as_a_use() {
    let clock = ManualClock::new();
    let builder = sealable().time_to_idle(2 * SECOND);
    let cache = Arc::new(builder.clock(clock.clone()).build().unwrap());
    let to_hit = Arc::new(Mutex::new(None::<Arc<Cache<_, _>>>));
    let values = Tracker::with_hook({
        let to_hit = Arc::clone(&to_hit);
        move |call| {
            let cache = to_hit.lock().unwrap().take_if(|_| call == Call::Clone);
            cache.inspect(|cache| assert!(cache.read(&0, |_| ()).is_some()));
        }
    });
    cache.insert(0, values.track(1));
    seal_the_deadline(&cache);
    clock.advance(SECOND);
    *to_hit.lock().unwrap() = Some(Arc::clone(&cache));
    assert!(cache.set_ttl(&0, HOUR));
    assert_eq!(cache.remaining_ttl(&0), Some(2 * SECOND));
}

#[test]
fn a_clock_that_panics_after_the_copy_does_not_revive_the_value() {
    let clock = ManualClock::new();
    let cache = sealable()
        .clock(HookedClock(clock.clone()))
        .build()
        .unwrap();
    let values = values_that_note_clones();
    cache.insert_with_ttl(0, values.track(1), SECOND);
    seal_the_deadline(&cache);
    HAS_CLONED.set(false);
    AT_EACH_READING.set(Some(Box::new(move || {
        if HAS_CLONED.get() {
            clock.advance(SECOND);
            planted_panic();
        }
    })));
    assert!(catch(|| cache.set_ttl(&0, HOUR)).is_err());
    assert_eq!(cache.remaining_ttl(&0), None);
}

/// It judges the successor by an earlier time, from which a renewal could undo an expiry.
#[test]
fn a_lookup_that_was_overtaken_counts_from_the_write_that_it_finds() {
    let (clock, values) = (ManualClock::new(), Tracker::new());
    let builder = builder().capacity(8).time_to_idle(10 * SECOND);
    let cache = Arc::new(builder.clock(HookedClock(clock.clone())).build().unwrap());
    cache.insert(0, values.track(1));
    let writer = Arc::clone(&cache);
    AT_EACH_READING.set(Some(Box::new(move || {
        clock.advance(SECOND);
        writer.insert(0, values.track(1));
        clock.advance(9 * SECOND);
    })));
    let is_found = cache.read(&0, |_| ()).is_some();
    AT_EACH_READING.take();
    assert_eq!((is_found, cache.remaining_ttl(&0)), (true, Some(SECOND)));
}

/// The holder has passed its last check when it asks the policy for a victim.
#[test]
fn a_removal_stops_its_holder_beside_a_load_with_the_same_hash_in_another_set() {
    let values = Tracker::new();
    let cache = (builder().sets(2).ways(1).policy(Spy(Sizing::strict)))
        .hasher(ConstantHasher)
        .set_mapper(|key, sets| (key % sets as u64) as usize)
        .build()
        .unwrap();
    let permit = |key| match cache.claim(&key, |_| false) {
        Claim::Permit(permit) => permit,
        Claim::Found(_) => panic!("a value was accepted against the predicate"),
    };
    for holder_is_first in [true, false] {
        cache.insert(2, values.track(1));
        let earlier = (!holder_is_first).then(|| permit(1));
        let mut ours = Some(permit(0));
        let _other = earlier.unwrap_or_else(|| permit(1));
        cache.invalidate(&1);
        thread::scope(|scope| {
            let values = &values;
            let _stopped = stop_at(scope, Site::Victim, move || {
                ours.take().map(|permit| permit.insert(values.track(1)));
            });
            cache.invalidate(&0);
        });
        assert!(!cache.contains_key(&0), "a stale load was cached");
    }
}
