//! What a profile says of other sizes and of the causes of misses, through the public API alone.

#[path = "../common/mod.rs"]
mod common;

mod bounds;
mod building;
mod causes;
mod curve;
mod fixture;
mod memory;
mod table;
mod threads;
