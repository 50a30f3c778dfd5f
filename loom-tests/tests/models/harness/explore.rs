//! Running a model under every schedule.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use std::{env, mem, thread};

use shim::thread::JoinHandle;

use super::tracked;

/// The distinct results of `model` over all schedules within the bound.
pub fn explore<R: Ord + Send + 'static>(
    preemptions: usize,
    model: impl Fn() -> R + Send + Sync + 'static,
) -> BTreeSet<R> {
    let extra = env::var("LOOM_EXTRA_PREEMPTIONS").map_or(0, |extra| {
        (extra.parse()).expect("LOOM_EXTRA_PREEMPTIONS must be a number")
    });
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions.saturating_add_signed(extra));
    builder.max_branches = 10_000;
    // loom takes these from the environment, and counts reaching one as a pass.
    builder.max_duration = None;
    builder.max_permutations = None;

    let started = Instant::now();
    let found = Arc::new(Mutex::new((0_u64, BTreeSet::new())));
    let sink = Arc::clone(&found);
    builder.check(move || {
        let result = shim::execution(|| tracked::with_exact_drops(&model));
        let (executions, results) = &mut *sink.lock().unwrap();
        *executions += 1;
        results.insert(result);
    });
    let (executions, results) = mem::take(&mut *found.lock().unwrap());
    let name = thread::current().name().unwrap_or("model").to_owned();
    println!(
        "{name}: {executions} executions in {:.1?}",
        started.elapsed()
    );
    results
}

/// Checks that `model` gives each of the `expected` results, and no other.
pub fn assert_outcomes<R: Ord + Debug + Send + 'static>(
    preemptions: usize,
    expected: impl IntoIterator<Item = R>,
    model: impl Fn() -> R + Send + Sync + 'static,
) {
    let expected = BTreeSet::from_iter(expected);
    assert_eq!(explore(preemptions, model), expected, "other outcomes");
}

/// Starts a thread of the model with its own handle on `shared`.
pub fn spawn<T: 'static + Send + Sync, R: Send + 'static>(
    shared: &Arc<T>,
    body: impl FnOnce(&T) -> R + Send + 'static,
) -> JoinHandle<R> {
    let shared = Arc::clone(shared);
    shim::thread::spawn(move || body(&shared))
}
