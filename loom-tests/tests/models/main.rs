//! One small loom model for each named race, run on the cache's real source.
//!
//! Each explores the schedules that need no more than its number of preemptions.
//! `LOOM_EXTRA_PREEMPTIONS=1` allows each model one more. Once they are used up, loom runs the
//! remaining threads in order, so a third thread may need one more than its schedule has.

mod admission;
mod commits;
mod default_policy;
mod evictions;
mod expiry;
mod flights;
mod guard;
mod harness;
mod leases;
mod lifetimes;
mod load;
mod moves;
mod one_key;
mod overflow;
mod permits;
mod reclamation;
mod records;
mod removals;
mod short_cuts;
mod small_leases;
mod sweep;
mod waits;
mod weight;
