//! Loading a missing value once, however many callers ask for it.
//!
//! The one primitive is the [`Hold`] on a key's permit. A caller [claims](claim) it or waits for
//! its holder, and every loading call is a few lines on that. How a write wins against a holder is
//! in [`store`]. Each call is written as a future, on which the sync ones block.

mod claim;
mod hold;
mod key;
mod many;
mod notices;
mod single;
mod store;

pub(crate) use claim::{Claimed, Patience};
pub(crate) use hold::{Grant, Hold, Issuer, Loaded};
pub use key::{Borrowed, ToKey};
pub(crate) use single::{Own, Shared};
pub(super) use store::Subject;
