//! A thread that stops at any step of a keyed call holds back only a few values.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::alone;
use crate::coverage::Coverage;
use crate::recorded::Request::*;
use crate::recorded::{Services, Size};
use crate::scenario::{KEY, ONE_SET, Run, TWIN, WAYS};
use crate::writers::CALLS;

/// The four removed values that a tiny cache may keep, and four in the stopped call's hands.
const FEW: usize = 8;

/// Each round replaces the stopped call's key, removes it, and evicts from its set.
const ROUNDS: usize = FEW + 2;

fn assert_holds_back_few(size: Size, services: Services) {
    let (_alone, mut coverage) = (alone(), Coverage::default());
    let peak = Arc::new(AtomicUsize::new(0));
    let finish = |run: Run, _| {
        let peak = Arc::clone(&peak);
        run.finish_after(move |subject| {
            let round = [
                Insert(KEY),
                ComputePut(KEY),
                Remove(KEY),
                Insert(1),
                Insert(2),
                Insert(TWIN),
            ];
            for request in round.repeat(ROUNDS) {
                subject.perform(request);
                let garbage = subject.garbage();
                assert!(garbage <= FEW, "{garbage} values are held back");
                peak.fetch_max(garbage, Relaxed);
            }
        });
    };
    for (keys, request) in CALLS {
        coverage.every_step_with(request, || Run::new(size, services, keys), finish);
    }
    println!("at most {peak:?} values were held back");
    coverage.assert_reached("Eq Clone closure loader victim on_hit on_remove");
}

#[test]
fn in_a_strict_cache() {
    assert_holds_back_few(ONE_SET, Services::None);
}

#[test]
fn in_a_cache_whose_sets_share_a_capacity_and_a_weight_budget() {
    assert_holds_back_few(Size::Shared(WAYS), Services::All);
}
