//! The core operations and extension points, through the public API alone.

#[path = "../common/mod.rs"]
mod common;

mod drops;
