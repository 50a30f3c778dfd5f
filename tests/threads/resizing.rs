//! Reads, views, iterations and loads against a table that keeps growing and shrinking.
//!
//! The *lasting* keys are overwritten but never removed, so each must be found at every instant. The
//! *passing* ones come and go in tides, which move the table.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use waycache::{Builder, Cache, Claim, Op};

use crate::common::{Tracker, catch, check_invariants, on_threads, wait_until, watchdog};
use crate::in_user_code;
use crate::page::{Page, name};

const READERS: u64 = 4;
const TIDES: u64 = 12;
const LASTING: Range<u64> = 0..12;
const PASSING: Range<u64> = LASTING.end..600;
const HIGH_LIMIT: u64 = 100_000;

/// How the passing keys are made to go.
#[derive(Clone, Copy, PartialEq)]
enum Ebb {
    Removal,
    /// The lasting keys weigh nothing, so this spares them.
    LowerWeight,
    /// This alone may evict a lasting key.
    LowerCapacity,
}

struct Shore {
    cache: Cache<String, Page>,
    tracker: Tracker,
    ebb: Ebb,
}

impl Shore {
    fn page(&self, number: u64) -> Page {
        Page::new(&self.tracker, number)
    }

    fn insert(&self, number: u64) {
        self.cache.insert(name(number), self.page(number));
    }

    fn must_hold(&self, number: u64) -> bool {
        LASTING.contains(&number) && self.ebb != Ebb::LowerCapacity
    }

    fn run_tide(&self, tide: u64) {
        let cache = &self.cache;
        PASSING.for_each(|number| self.insert(number));
        let high_water = cache.sets();
        match self.ebb {
            // Not `retain`, which may take any key whose permit is storing just then.
            Ebb::Removal if tide % 2 == 0 => {
                cache.invalidate_keys(|key| !LASTING.map(name).any(|lasting| lasting == *key));
            }
            Ebb::Removal => PASSING.for_each(|number| _ = cache.invalidate(&name(number))),
            Ebb::LowerWeight => cache.set_max_weight(100),
            Ebb::LowerCapacity => cache.set_capacity(20).unwrap(),
        }
        // A write that is descheduled may have yet to publish its evictions.
        wait_until("the table has shrunk", || {
            cache.run_pending_tasks();
            cache.sets() < high_water
        });
        match self.ebb {
            Ebb::Removal => {}
            Ebb::LowerWeight => cache.set_max_weight(HIGH_LIMIT),
            Ebb::LowerCapacity => cache.set_capacity(HIGH_LIMIT as usize).unwrap(),
        }
    }

    /// Checks what one iteration yields, and lets the table move between its steps.
    fn check_iteration(&self, numbers: impl Iterator<Item = u64>) {
        let mut seen = HashSet::new();
        for number in numbers {
            assert!(seen.insert(number), "{number} was yielded twice");
            in_user_code("iteration");
        }
        for number in LASTING.filter(|number| self.must_hold(*number)) {
            assert!(seen.contains(&number), "{number} was not yielded");
        }
    }

    fn borrow_everything(&self) {
        let (pinned, mut borrowed) = (self.cache.pin(), Vec::new());
        self.check_iteration(pinned.iter().map(|(key, page)| {
            borrowed.push((key, page));
            page.number.id()
        }));
        let keys = Vec::from_iter(borrowed.iter().map(|(key, _)| *key));
        for ((key, old), new) in borrowed.iter().zip(pinned.get_many(keys)) {
            old.assert_is(key);
            new.into_iter().for_each(|page| page.assert_is(key));
            assert!(
                new.is_some() || !self.must_hold(old.number.id()),
                "{key} is missing"
            );
        }
    }

    fn random_call(&self, rng: &mut StdRng) {
        // Few passing keys, so that loads meet, and so that they cannot keep the table large.
        let number = rng.random_range(0..LASTING.end + 4);
        let (cache, key) = (&self.cache, name(number));
        let check = |page: &Page| {
            in_user_code("reader");
            page.assert_is(&key);
        };
        let may_miss = || assert!(!self.must_hold(number), "{key} is missing");
        let load = || {
            may_miss();
            in_user_code("loader");
            self.page(number)
        };
        match rng.random_range(0..64) {
            0..16 => cache.read(&key, check).unwrap_or_else(may_miss),
            16..20 => cache.get(&key).as_ref().map_or_else(may_miss, check),
            20..24 => cache.pin().get(&key).map_or_else(may_miss, check),
            24..36 => self.insert(number),
            36..44 => {
                _ = cache.compute(key.clone(), |old| {
                    old.map_or_else(may_miss, check);
                    Op::Update(self.page(number))
                })
            }
            44..50 => check(&cache.get_or_insert_with(&key, load)),
            50..54 => {
                if let Claim::Permit(permit) = cache.claim(&key, |_| false) {
                    permit.old().map_or_else(may_miss, check);
                    permit.insert(self.page(number));
                }
            }
            54..62 if !LASTING.contains(&number) => cache.remove(&key).iter().for_each(check),
            62 => self.check_iteration(cache.iter().map(|(key, page)| {
                page.assert_is(&key);
                page.number.id()
            })),
            63 => self.borrow_everything(),
            _ => assert!(cache.contains_key(&key) || !self.must_hold(number)),
        }
    }
}

fn stress(builder: Builder<String, Page>, ebb: Ebb) {
    let (cache, tracker) = (builder.build().unwrap(), Tracker::new());
    let shore = Shore {
        cache,
        tracker,
        ebb,
    };
    watchdog(move || {
        LASTING.for_each(|number| shore.insert(number));
        let (is_over, calls_across_moves) = (AtomicBool::new(false), AtomicU64::new(0));
        on_threads(1 + READERS, |thread| {
            if thread == READERS {
                let is_enough = |tide| tide >= TIDES && calls_across_moves.load(Relaxed) >= TIDES;
                let tides = (0..).take_while(|tide| !is_enough(*tide) && !is_over.load(Relaxed));
                let outcome = catch(|| tides.for_each(|tide| shore.run_tide(tide)));
                is_over.store(true, Relaxed);
                return outcome.unwrap();
            }
            let mut rng = StdRng::seed_from_u64(thread);
            let outcome = catch(|| {
                while !is_over.load(Relaxed) {
                    let sets = shore.cache.sets();
                    shore.random_call(&mut rng);
                    calls_across_moves.fetch_add(u64::from(shore.cache.sets() != sets), Relaxed);
                }
            });
            is_over.store(true, Relaxed);
            outcome.unwrap();
        });
        println!("{calls_across_moves:?} calls overlapped a move");
        check_invariants(&shore.cache);
        assert_eq!(shore.tracker.live(), shore.cache.len());
        drop(shore.cache);
        shore.tracker.assert_all_dropped();
    });
}

#[test]
fn an_unbounded_cache_fills_and_empties() {
    stress(Cache::builder().unbounded(), Ebb::Removal);
}

#[test]
fn the_capacity_rises_and_falls() {
    stress(
        Cache::builder().capacity(HIGH_LIMIT as usize),
        Ebb::LowerCapacity,
    );
}

#[test]
fn the_weight_budget_rises_and_falls() {
    let weigh = |_: &String, page: &Page| match LASTING.contains(&page.number.id()) {
        true => 0,
        false => page.text.len() as u64,
    };
    let builder = Cache::builder().max_weight(HIGH_LIMIT).weigher(weigh);
    stress(
        builder.eviction_listener(|key, page, _| page.assert_is(key)),
        Ebb::LowerWeight,
    );
}

/// Both go from set to set, so what is left is crowded at one end of a table that seems sparse.
#[test]
fn a_table_that_is_emptied_in_its_own_order_keeps_what_is_spared() {
    const KEYS: u64 = 4_000;
    const SPARED: u64 = 40;
    for is_one_call in [true, false] {
        let (cache, tracker) = (
            Cache::builder().unbounded().build().unwrap(),
            Tracker::new(),
        );
        (0..KEYS).for_each(|number| cache.insert(name(number), Page::new(&tracker, number)));
        let sets = cache.sets();
        if is_one_call {
            cache.retain(|_, page| page.number.id() < SPARED);
        } else {
            let doomed =
                Vec::from_iter(cache.iter().filter(|(_, page)| page.number.id() >= SPARED));
            doomed
                .iter()
                .for_each(|(key, _)| assert!(cache.invalidate(key), "{key} was lost"));
            cache.run_pending_tasks();
        }
        assert_eq!(cache.len() as u64, SPARED);
        assert!(cache.sets() < sets / 4, "the table has not shrunk");
    }
}
