//! Warm restarts. The tests of the stored format need the feature `serde`.

#[path = "../common/mod.rs"]
mod common;
#[cfg(feature = "serde")]
mod damage;
mod fixture;
#[cfg(feature = "serde")]
mod format;
mod lifetimes;
mod memory;
mod room;
#[cfg(feature = "serde")]
mod stored;
mod together;
mod worth;
