//! Caches that sample the same keys in each run, traffic for them, and checks of their profiles.

use std::ops::Range;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use waycache::policy::{Adaptive, Policy};
use waycache::{Builder, ByHash, Cache, Profile};

use crate::common::IdentityHasher;

pub type Numbers<P = Adaptive> = Cache<u64, u64, P, ByHash, IdentityHasher>;
pub type Settings<P = Adaptive> = Builder<u64, u64, P, ByHash, IdentityHasher>;

pub const SECOND: Duration = Duration::from_secs(1);

/// Shares of the misses, as [`assert_causes`] takes them.
pub const NEW: [f64; 4] = [1.0, 0.0, 0.0, 0.0];
pub const EVICTED: [f64; 4] = [0.0, 1.0, 0.0, 0.0];
pub const EXPIRED: [f64; 4] = [0.0, 0.0, 1.0, 0.0];
pub const REMOVED: [f64; 4] = [0.0, 0.0, 0.0, 1.0];

pub fn settings() -> Settings {
    Cache::builder().hasher(IdentityHasher::default())
}

pub fn profiled<P: Policy<u64, u64>>(settings: Settings<P>) -> Numbers<P> {
    settings.record_profile().build().unwrap()
}

/// Gets each key, and inserts it on a miss.
pub fn serve<P: Policy<u64, u64>>(cache: &Numbers<P>, keys: impl IntoIterator<Item = u64>) {
    for key in keys {
        if cache.get(&key).is_none() {
            cache.insert(key, key);
        }
    }
}

/// Serves the keys once, and leaves their first misses out of the profile.
pub fn warm<P: Policy<u64, u64>>(cache: &Numbers<P>, keys: Range<u64>) {
    serve(cache, keys);
    cache.reset_profile();
}

/// Keys of which any cache hits the share that it holds, whatever its policy.
pub fn uniform(keys: u64, requests: usize, seed: u64) -> impl Iterator<Item = u64> {
    let mut random = StdRng::seed_from_u64(seed);
    (0..requests).map(move |_| random.random_range(0..keys))
}

/// Keys of which the low ones are far more popular.
pub fn skewed(keys: u64, requests: usize) -> impl Iterator<Item = u64> {
    uniform(keys, requests, 1).map(move |lot| (keys as f64).powf(lot as f64 / keys as f64) as u64)
}

/// Checks what holds for every profile, and returns it.
#[track_caller]
pub fn profile_of<P: Policy<u64, u64>>(cache: &Numbers<P>) -> Profile {
    let profile = cache.profile().unwrap();
    let shares = shares(&profile);
    assert!((shares.iter().sum::<f64>() - 1.0).abs() < 1e-9, "{profile}");
    let mut ratios = (profile.curve.iter().map(|point| point.hit_ratio)).chain(shares);
    assert!(
        ratios.all(|ratio| (0.0..=1.0).contains(&ratio)),
        "{profile}"
    );
    profile
}

fn shares(profile: &Profile) -> [f64; 4] {
    let misses = profile.misses;
    [misses.new, misses.evicted, misses.expired, misses.removed]
}

pub fn sizes(profile: &Profile) -> Vec<u64> {
    profile.curve.iter().map(|point| point.size).collect()
}

/// Each share, of new, evicted, expired and removed, must be within 3 points.
#[track_caller]
pub fn assert_causes<P: Policy<u64, u64>>(cache: &Numbers<P>, expected: [f64; 4]) {
    let profile = profile_of(cache);
    assert_near(&shares(&profile), &expected, 0.03, &profile);
}

/// Each hit ratio must be within 4 points.
#[track_caller]
pub fn assert_curve<P: Policy<u64, u64>>(cache: &Numbers<P>, expected: [f64; 5]) {
    let profile = profile_of(cache);
    let ratios: Vec<_> = profile.curve.iter().map(|point| point.hit_ratio).collect();
    assert_near(&ratios, &expected, 0.04, &profile);
}

#[track_caller]
fn assert_near(actual: &[f64], expected: &[f64], tolerance: f64, profile: &Profile) {
    let is_near = |(actual, expected): (&f64, &f64)| (actual - expected).abs() <= tolerance;
    assert!(
        actual.len() == expected.len() && actual.iter().zip(expected).all(is_near),
        "expected {expected:.3?}, and not\n{profile}"
    );
}
