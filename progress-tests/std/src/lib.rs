//! The standard library, with the shim's atomics in place of its own.
//!
//! Policies and reclamation back ends name `std::sync::atomic` directly. A package that depends on
//! this crate under the name `std` gets hooked atomics there too.

pub use std::*;

/// `std::sync`, but for its atomics.
pub mod sync {
    pub use std::sync::*;

    /// Only what the shim wraps, so that an atomic which it would not see fails to compile.
    pub mod atomic {
        pub use progress_shim::atomic::*;
        pub use std::sync::atomic::Ordering;
    }
}
