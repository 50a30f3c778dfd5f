//! What the models share.

mod call;
mod explore;
mod fixture;
mod history;
mod race;
mod sequential;
mod tracked;

pub use call::Call;
pub use explore::{assert_outcomes, spawn};
pub use fixture::{Cause, Fixture, LIFETIME, Setup, Tags, Victim};
pub use race::Race;
pub use tracked::Tracked;

pub type Key = u8;
/// A value is also its own weight.
pub type Value = u8;

pub const A: Key = b'a';
pub const B: Key = b'b';
pub const C: Key = b'c';
pub const D: Key = b'd';
pub const E: Key = b'e';
const KEYS: [Key; 5] = [A, B, C, D, E];
