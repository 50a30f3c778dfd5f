//! What the programs share. Keys come from outside, so that the compiler can leave out no call.

use std::hint::black_box;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};

/// The type of the values. The keys are strings.
pub type Value = Arc<Vec<u8>>;

/// A key that the compiler cannot know.
pub fn key() -> String {
    black_box(String::from("key"))
}

/// A value that the compiler cannot know.
pub fn value() -> Value {
    black_box(Arc::default())
}

/// A load that may fail.
pub fn try_value() -> Result<Value, u8> {
    black_box(Ok(value()))
}

/// Makes the compiler keep the code behind a result.
pub fn keep<T>(result: T) {
    black_box(result);
}

/// Makes the compiler keep the code of a future.
pub fn poll(future: impl Future) {
    keep(pin!(future).poll(&mut Context::from_waker(Waker::noop())));
}
