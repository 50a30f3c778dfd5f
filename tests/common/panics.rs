//! Causing and catching panics.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// The message of [`planted_panic`].
pub const PLANTED: &str = "a planted panic";

/// Panics without printing, which matters when a test does it thousands of times.
pub fn planted_panic() -> ! {
    resume_unwind(Box::new(PLANTED))
}

/// Runs `call`, and returns its result or the message of its panic.
pub fn catch<R>(call: impl FnOnce() -> R) -> Result<R, String> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|payload| match payload.downcast::<&str>() {
        Ok(message) => message.to_string(),
        Err(payload) => *payload.downcast().expect("a panic without a message"),
    })
}

/// Checks that `call` panics with a message that holds each of `words`.
#[track_caller]
pub fn assert_panics<R>(words: &[&str], call: impl FnOnce() -> R) {
    assert_mentions(&catch(call).err().expect("no panic"), words);
}

#[track_caller]
pub fn assert_mentions(message: &str, words: &[&str]) {
    for word in words {
        assert!(message.contains(word), "no {word:?} in {message:?}");
    }
}
