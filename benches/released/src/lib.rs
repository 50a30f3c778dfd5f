//! The released waycache. Its source comes from git history, and without that this crate is empty.

// That source cannot be changed, so its lints are of no use.
#![cfg_attr(feature = "extracted", allow(warnings))]

#[cfg(feature = "extracted")]
include!("../source/lib.rs");
