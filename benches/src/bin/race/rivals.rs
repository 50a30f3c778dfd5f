//! The caches in the race. They are built here, so that no other contender's loops are compiled.

use waycache_benches::contender::{Contender, Visitor};
use waycache_benches::driver::{Drive, NumberCache, TextCache};
use waycache_benches::locked::MutexPerSet;
use waycache_benches::setup::{Settings, TIME_TO_LIVE};
use waycache_benches::subject::{FastHash, WithDeadlines};

/// Today's source comes first, and the release second.
pub const RIVALS: [Contender; 5] = [
    Contender::Waycache,
    Contender::Released,
    Contender::QuickCache,
    Contender::QuickCache256,
    Contender::MutexPerSet,
];

/// As `Contender::numbers`, for each of [`RIVALS`].
pub fn numbers(capacity: usize) -> [NumberCache; RIVALS.len()] {
    let sharded = Settings::bounded(capacity).quick_cache::<u64, _>(Contender::QuickCache256);
    [
        Drive.visit(waycache::Cache::<u64, _>::new(capacity)),
        Drive.visit(waycache_released::Cache::<u64, _>::new(capacity)),
        Drive.visit(quick_cache::sync::Cache::<u64, _>::new(capacity)),
        Drive.visit(sharded),
        Drive.visit(MutexPerSet::<u64, _, FastHash>::new(capacity)),
    ]
}

/// As `Contender::service`, for each of [`RIVALS`].
pub fn services(capacity: usize) -> [TextCache; RIVALS.len()] {
    let settings = Settings::service(capacity);
    let quick_cache = |contender| {
        let cache = settings.quick_cache::<String, _>(contender);
        Drive.visit(WithDeadlines::new(cache, TIME_TO_LIVE))
    };
    let locked = MutexPerSet::<String, _, FastHash>::new(capacity);
    [
        Drive.visit(settings.waycache::<String, _>()),
        Drive.visit(settings.released::<String, _>()),
        quick_cache(Contender::QuickCache),
        quick_cache(Contender::QuickCache256),
        Drive.visit(WithDeadlines::new(locked, TIME_TO_LIVE)),
    ]
}
