//! Expiry, loading, refresh, weights, the listener and statistics, through the public API alone.

#[path = "../common/mod.rs"]
mod common;

mod callers;
mod expiry;
mod fixture;
mod listener;
mod load_cycles;
mod load_failures;
mod loading;
mod refresh;
mod stale_loads;
mod stats;
mod weight;
