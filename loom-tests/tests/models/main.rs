//! One small loom model for each named race, run on the cache's real source.
//!
//! Each explores the schedules that need no more than its number of preemptions.
//! `LOOM_EXTRA_PREEMPTIONS=1` allows each model one more. Once they are used up, loom runs the
//! remaining threads in order, so a third thread may need one more than its schedule has.

mod admission;
mod expiry;
mod harness;
mod load;
mod one_key;
mod reclamation;
mod short_cuts;
mod sweep;
mod weight;
