//! What the models share.

mod call;
mod explore;
mod fixture;
mod history;
mod race;
mod scales;
mod sequential;
mod tracked;

pub use call::Call;
pub use explore::{assert_outcomes, spawn};
pub use fixture::{Cause, Fixture, LIFETIME, Setup, Tags, UNWEIGHABLE, Victim};
pub use race::Race;
pub use scales::Scales;
pub use tracked::Tracked;

pub type Key = u8;
/// A value is also its own weight.
pub type Value = u8;

pub const A: Key = b'a';
pub const B: Key = b'b';
pub const C: Key = b'c';
pub const D: Key = b'd';
pub const E: Key = b'e';
/// It is for the models that need a key outside a crowded set. No sweep in a race may meet it.
pub const F: Key = b'f';
const KEYS: [Key; 5] = [A, B, C, D, E];

/// `A` is put back during its removal. Counted twice, it would make three keys that weigh 9.
pub fn assert_a_returning_key_evicts_nothing(setup: Setup) {
    assert_outcomes(2, [(None, Some(4)), (Some(3), Some(4))], move || {
        let fixture = setup.build();
        fixture.insert(A, 2);
        fixture.insert(B, 4);
        let remover = spawn(&fixture, |fixture| fixture.remove(A));
        spawn(&fixture, |fixture| fixture.insert(A, 3)).join();
        remover.join();
        let left = (fixture.get(A), fixture.get(B));
        fixture.finish();
        left
    });
}
