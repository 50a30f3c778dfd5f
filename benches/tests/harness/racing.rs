//! A race credits each lane with its own work, and only with what it did inside a window.

use std::sync::{Mutex, RwLock};
use std::time::Duration;

use waycache_benches::driver::Tally;
use waycache_benches::race::{Lane, Schedule};

const SCHEDULE: Schedule<'_> = Schedule::new(3, Duration::from_millis(1));

fn four_lookups(hits: usize) -> Tally {
    Tally {
        requests: 4,
        lookups: 4,
        hits,
    }
}

#[test]
fn results_come_in_the_order_of_the_lanes() {
    let lanes = [1, 2, 3].map(|hits| Lane::from_fn(move |_, _| four_lookups(hits)));
    let ratios: Vec<_> = SCHEDULE
        .race(3, &lanes)
        .iter()
        .map(|lane| lane.hit_ratio())
        .collect();
    assert_eq!(ratios, [Some(0.25), Some(0.5), Some(0.75)]);
}

#[test]
fn each_thread_goes_on_through_its_stream_from_slice_to_slice() {
    let next: [Mutex<(usize, usize)>; 2] = Default::default();
    let lane = Lane::from_fn(|thread, batch| {
        let (expected, skips) = &mut *next[thread].lock().unwrap();
        *skips += usize::from(batch != *expected);
        *expected = batch + 1;
        four_lookups(0)
    });
    SCHEDULE.race(next.len(), &[lane]);
    for (served, skips) in next.map(|thread| thread.into_inner().unwrap()) {
        assert!(served >= SCHEDULE.rounds);
        assert_eq!(skips, 0);
    }
}

#[test]
fn a_lane_that_is_blocked_throughout_gets_no_credit() {
    let gate = RwLock::new(());
    let lane = Lane::from_fn(|_, _| {
        drop(gate.read());
        four_lookups(4)
    });
    let blocked = lane.hindered(|slice| {
        let _closed = gate.write();
        slice();
    });
    assert_eq!(SCHEDULE.race(2, &[blocked])[0].rate(), 0.0);
}
