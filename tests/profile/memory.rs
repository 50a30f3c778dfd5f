//! A profile takes at most 1 MiB. With `--nocapture` each test prints what it has measured.

use std::sync::Mutex;

use allocation_counter::measure;
use waycache::policy::{Lfu, Policy};

use crate::common::on_threads;
use crate::fixture::*;

/// The bytes that a cache holds after `threads` have filled it, and the largest size that it may simulate.
fn bytes_of<P>(settings: Settings<P>, entries: u64, threads: u64) -> i64
where
    P: Policy<u64, u64>,
    Numbers<P>: Sync,
{
    let mut cache = None;
    let bytes = measure(|| cache = settings.build().ok()).bytes_current;
    let (cache, bytes) = (cache.unwrap(), Mutex::new(bytes));
    on_threads(threads, |thread| {
        // One at a time, so that both caches of a comparison leave about the same garbage.
        let mut bytes = bytes.lock().unwrap();
        let keys = (thread..8 * entries).step_by(threads as usize);
        *bytes += measure(|| serve(&cache, keys)).bytes_current;
    });
    bytes.into_inner().unwrap()
}

#[track_caller]
fn check<P>(name: &str, settings: impl Fn() -> Settings<P>, entries: u64, threads: u64)
where
    P: Policy<u64, u64>,
    Numbers<P>: Sync,
{
    let with = bytes_of(settings().record_profile(), entries, threads);
    let kib = (with - bytes_of(settings().record_stats(), entries, threads)) >> 10;
    println!("{name}: {kib} KiB");
    assert!((1..=1024).contains(&kib), "{name}: {kib} KiB");
}

#[test]
fn it_does_not_grow_with_the_cache() {
    for entries in [1_280, 16_384] {
        let name = format!("capacity {entries}");
        check(&name, || settings().capacity(entries as usize), entries, 1);
    }
    let with_ttl = || settings().capacity(1_280).time_to_live(9_000 * SECOND);
    check("time to live, 64 threads", with_ttl, 1_280, 64);
    check("unbounded", || settings().unbounded(), 4_096, 1);
}

fn with_every_deadline(settings: Settings) -> Settings {
    let settings = settings
        .time_to_live(9_000 * SECOND)
        .time_to_idle(9_000 * SECOND);
    settings.refresh_after(8_000 * SECOND)
}

#[test]
fn it_fits_with_any_geometry() {
    let with_ttl = || {
        settings()
            .capacity(1_280)
            .ways(8)
            .time_to_live(9_000 * SECOND)
    };
    check("8 ways, time to live", with_ttl, 1_280, 1);
    for ways in [1, 8] {
        let settings = || with_every_deadline(settings().capacity(1_024).ways(ways));
        check(&format!("{ways} ways"), settings, 1_024, 1);
        check(
            &format!("{ways} ways, Lfu"),
            || settings().policy(Lfu),
            1_024,
            1,
        );
    }
}

#[test]
fn it_fits_with_weights_and_many_threads() {
    // Each budget is just below the one at which the rate of the sample would fall.
    let weighed = |budget| settings().max_weight(budget).weigher(|_, _| 1);
    let with_ttl = || weighed(1_170).time_to_live(9_000 * SECOND);
    check("weights, time to live, 64 threads", with_ttl, 1_170, 64);
    let everything = || with_every_deadline(weighed(880)).policy(Lfu);
    check(
        "weights, every deadline, Lfu, 64 threads",
        everything,
        880,
        64,
    );
}
