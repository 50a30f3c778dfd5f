//! Checks that the benchmarks measure what they say.

mod caches;
mod figures;
mod racing;
mod refereeing;
mod turns;
mod workloads;
