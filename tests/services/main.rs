//! Expiry, loading, refresh, weights, the listener and statistics, through the public API alone.

#[path = "../common/mod.rs"]
mod common;

mod background_refresh;
mod bulk_loads;
mod callers;
mod conditions;
mod executors;
mod expiry;
mod fixture;
mod invalidate_keys;
mod key_order;
mod listener;
mod load_all;
mod load_costs;
mod load_cycles;
mod load_failures;
mod load_keys;
mod load_user_code;
mod loading;
mod permits;
mod refresh;
mod shared_errors;
mod spawning;
mod stale_loads;
mod stale_values;
mod stats;
mod task;
mod timeouts;
mod weight;
mod writes;
