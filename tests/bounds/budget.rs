//! The capacity and the weight budget hold whenever no call is in progress.

use std::thread;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use waycache::Op;
use waycache::policy::Sizing;

use crate::common::{Tracker, check_invariants, on_threads};
use crate::fixture::{TrackedCache, builder, weighted};
use crate::spy::{SpiedCache, Spy};
use crate::stop::{Site, stop_at};

/// Each write stops after its entry is in the table, and before the totals know of it.
#[test]
fn a_limit_that_is_lowered_during_a_write_holds_afterwards() {
    let meanwhile: [fn(&SpiedCache, &Tracker); 4] = [
        |_, _| (),
        |cache, values| cache.insert(1, values.track(200)),
        |cache, values| cache.insert(2, values.track(90)),
        |cache, values| {
            cache.invalidate(&1);
            cache.insert(2, values.track(150));
        },
    ];
    for (number, write) in meanwhile.into_iter().enumerate() {
        for site in [Site::OnInsert, Site::OnUpdate] {
            for sizing in [Sizing::strict, Sizing::shared] {
                let builder = weighted(1_000).capacity(8).policy(Spy(sizing));
                let (cache, values) = (builder.build().unwrap(), Tracker::new());
                thread::scope(|scope| {
                    let mut weights = (110..).step_by(70);
                    let (cache, values) = (&cache, &values);
                    let _stopped = stop_at(scope, site, move || {
                        cache.insert(1, values.track(weights.next().unwrap()));
                    });
                    write(cache, values);
                    cache.set_max_weight(100);
                });
                let weight = cache.iter().map(|(_, value)| value.id()).sum();
                assert_eq!(cache.weight(), weight);
                assert!(weight <= 100, "write {number} at {site:?}: weight {weight}");
            }
        }
    }
}

#[test]
fn inserts_that_all_saw_room_leave_the_capacity_intact() {
    let builder = builder().capacity(200).policy(Spy(Sizing::shared));
    let (cache, values) = (&builder.build().unwrap(), &Tracker::new());
    (0..199).for_each(|key| cache.insert(key, values.track(1)));
    thread::scope(|scope| {
        let stall = |key| {
            stop_at(scope, Site::OnInsert, move || {
                cache.insert(key, values.track(1))
            })
        };
        let _stopped: Vec<_> = (1_000..1_016).map(stall).collect();
        assert!(cache.len() <= 200);
    });
    assert!(cache.iter().count() <= 200);
    check_invariants(cache);
}

fn random_call(cache: &TrackedCache, values: &Tracker, random: &mut SmallRng) {
    let (key, weight) = (random.random_range(0..600), random.random_range(0..20));
    match random.random_range(0..200) {
        0 => cache.set_max_weight(random.random_range(0..4_000)),
        1 => cache.set_capacity(random.random_range(0..400)).unwrap(),
        2..20 => _ = cache.invalidate(&key),
        20..60 => _ = cache.compute(key, |_| Op::Update(values.track(weight))),
        60..80 => drop(cache.get_or_insert_with(&key, || values.track(weight))),
        _ => cache.insert(key, values.track(weight)),
    }
}

#[test]
fn both_limits_hold_after_racing_writes_and_changes_of_the_limits() {
    let (cache, values) = (
        weighted(2_000).capacity(300).build().unwrap(),
        Tracker::new(),
    );
    for round in 0..40 {
        on_threads(4, |thread| {
            let mut random = SmallRng::seed_from_u64(round * 4 + thread);
            (0..1_000).for_each(|_| random_call(&cache, &values, &mut random));
        });
        let weights: Vec<_> = cache.iter().map(|(_, value)| value.id()).collect();
        assert_eq!(
            (cache.len(), cache.weight()),
            (weights.len(), weights.iter().sum())
        );
        assert!(weights.len() <= cache.capacity());
        assert!(Some(cache.weight()) <= cache.max_weight());
    }
    drop(cache);
    values.assert_all_dropped();
}

#[test]
fn len_never_reports_more_than_the_capacity() {
    for capacity in [1, 100, 1_000] {
        let (cache, values) = (TrackedCache::new(capacity), Tracker::new());
        on_threads(8, |thread| {
            for n in 0..5_000 {
                cache.insert(thread << 32 | n, values.track(1));
                assert!(cache.len() <= capacity);
            }
        });
        check_invariants(&cache);
    }
}
