//! User code that panics or calls the cache again, at each place and in each call in turn.
//!
//! Afterwards the cache must work, its length, weight and notices must be exact, and every key and
//! value must be dropped once.

mod growing;
mod rig;
mod script;

use std::ops::Range;

use crate::common::{Call, PLANTED, catch, planted_panic, watchdog};
use rig::{Rig, Site, Trap};
use script::{OVERWRITES, SCRIPT, Step};

const SITES: [Site; 17] = [
    Site::Trait(Call::Hash),
    Site::Trait(Call::Eq),
    Site::Trait(Call::Clone),
    Site::Trait(Call::Drop),
    Site::OnInsert,
    Site::OnUpdate,
    Site::OnHit,
    Site::OnRemove,
    Site::Victim,
    Site::Rank,
    Site::Mapper,
    Site::Closure,
    Site::Loader,
    Site::Clock,
    Site::Weigher,
    Site::ExpireAfter,
    Site::Listener,
];

/// Judges one call of the script, given whether the trap sprang during it.
type Verdict = fn(Result<(), String>, bool);

/// Runs the script, and returns whether the trap sprang.
fn run(script: &[Step], trap: Trap, has_services: bool, verdict: Verdict) -> bool {
    let rig = Rig::new(trap, has_services);
    for (operation, keys) in script {
        for key in *keys {
            let before = rig.sprung();
            let outcome = rig.attempt(|| operation(&rig, *key));
            verdict(outcome, rig.sprung() > before);
        }
    }
    let sprang = rig.sprung() > 0;
    rig.audit();
    sprang
}

/// For each site and each n, runs the script with `action` in `calls(n)`.
fn at_every_call(calls: fn(u64) -> Range<u64>, action: fn(&Rig), verdict: Verdict) {
    let every_call = SITES.map(|site| (site, SCRIPT, 1));
    // These hundreds of drops are much alike. An odd stride meets both keys and values.
    let within_writes = (Site::Trait(Call::Drop), OVERWRITES, 13);
    for (site, script, stride) in every_call.into_iter().chain([within_writes]) {
        watchdog(move || {
            let springs = |nth, has_services| {
                let trap = Trap {
                    site,
                    calls: calls(nth),
                    action,
                };
                catch(|| run(script, trap, has_services, verdict)).unwrap_or_else(|failure| {
                    panic!("{site:?}, call {nth}, services {has_services}: {failure}")
                })
            };
            let runs = |has_services| {
                let calls = (0..).step_by(stride);
                calls.take_while(|nth| springs(*nth, has_services)).count()
            };
            assert!(runs(false) + runs(true) > 0, "{site:?} is never reached");
        });
    }
}

fn once(nth: u64) -> Range<u64> {
    nth..nth + 1
}

fn eight(nth: u64) -> Range<u64> {
    nth..nth + 8
}

fn the_panic_reaches_the_caller(outcome: Result<(), String>, sprang: bool) {
    assert_eq!(outcome.err().as_deref(), sprang.then_some(PLANTED));
}

fn nothing_panics(outcome: Result<(), String>, _sprang: bool) {
    assert_eq!(outcome, Ok(()));
}

#[test]
fn the_nth_call_panics() {
    at_every_call(once, |_| planted_panic(), the_panic_reaches_the_caller);
}

#[test]
fn eight_calls_in_a_row_panic() {
    at_every_call(eight, |_| planted_panic(), the_panic_reaches_the_caller);
}

#[test]
fn the_nth_call_rewrites_every_key() {
    let rewrite = |rig: &Rig| {
        for id in 0..10 {
            script::get(rig, id);
            script::insert(rig, id);
        }
    };
    at_every_call(once, rewrite, nothing_panics);
}

#[test]
fn the_nth_call_empties_the_cache_and_frees_what_it_can() {
    let empty = |rig: &Rig| {
        script::remove(rig, 0);
        rig.cache.clear();
        rig.cache.run_pending_tasks();
    };
    at_every_call(once, empty, nothing_panics);
}

#[test]
fn eight_calls_in_a_row_load_other_keys_into_each_set() {
    let load_others = |rig: &Rig| {
        let even = 100 + 2 * rig.fresh_number();
        script::load(rig, even);
        script::load(rig, even + 1);
    };
    at_every_call(eight, load_others, nothing_panics);
}

/// One of the keys may be the one being loaded. That cannot work, but it must not hang.
fn load_every_key(rig: &Rig) {
    (0..10).for_each(|id| script::load(rig, id));
}

fn only_a_cycle_panics(outcome: Result<(), String>, sprang: bool) {
    if let Err(message) = outcome {
        assert!(sprang && message.contains("its own key"), "{message}");
    }
}

#[test]
fn the_nth_call_loads_every_key() {
    at_every_call(once, load_every_key, only_a_cycle_panics);
}
