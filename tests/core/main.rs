//! The core operations and extension points, through the public API alone.

#[path = "../common/mod.rs"]
mod common;

mod building;
mod drops;
mod mappers;
#[cfg(not(emulated))]
mod model;
mod policies;
mod races;
mod types;
#[cfg(not(emulated))]
mod user_code;
