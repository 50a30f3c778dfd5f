//! Futures that a test polls by hand, so that it can count their polls and wakes.

use std::fmt::Debug;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use waycache::Cache;

use crate::callers::KEY;

/// Like an executor's task, it is polled only after it was woken.
pub struct Task<'a, T = u64> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    wakes: Arc<WakeCount>,
    /// How often it had been woken when it was last polled.
    polled_at: Option<usize>,
    polls: usize,
}

#[derive(Default)]
struct WakeCount(AtomicUsize);

impl Wake for WakeCount {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }
}

impl<'a> Task<'a> {
    /// A caller of the key that now waits: for another's load, or else in `loader`.
    #[track_caller]
    pub fn parked(cache: &'a Cache<u64, u64>, loader: impl Future<Output = u64> + 'a) -> Self {
        Self::waiting(cache.get_or_insert_async(&KEY, loader))
    }
}

impl<'a, T: Debug> Task<'a, T> {
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self {
            future: Box::pin(future),
            wakes: Arc::default(),
            polled_at: None,
            polls: 0,
        }
    }

    /// Polls it once, and checks that it is not done.
    #[track_caller]
    pub fn waiting(future: impl Future<Output = T> + 'a) -> Self {
        let mut task = Self::new(future);
        let first = task.poll();
        assert!(first.is_pending(), "{first:?}");
        task
    }

    pub fn wakes(&self) -> usize {
        self.wakes.0.load(Ordering::SeqCst)
    }

    pub fn poll(&mut self) -> Poll<T> {
        let wakes = self.wakes();
        if self.polled_at.replace(wakes) == Some(wakes) {
            return Poll::Pending;
        }
        self.polls += 1;
        let waker = Waker::from(Arc::clone(&self.wakes));
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }

    /// Polls it for as long as it is woken, and checks that it ends.
    #[track_caller]
    pub fn finish(self) -> T {
        run_all(vec![self]).0.remove(0)
    }
}

/// Polls the tasks in turn until all are done. Returns their results, and the sum of their polls.
#[track_caller]
pub fn run_all<T: Debug>(mut tasks: Vec<Task<'_, T>>) -> (Vec<T>, usize) {
    let mut results = Vec::from_iter(tasks.iter().map(|_| None));
    let polls = |tasks: &[Task<'_, T>]| tasks.iter().map(|task| task.polls).sum();
    while results.iter().any(Option::is_none) {
        let before: usize = polls(&tasks);
        for (task, result) in tasks
            .iter_mut()
            .zip(&mut results)
            .filter(|(_, result)| result.is_none())
        {
            if let Poll::Ready(output) = task.poll() {
                *result = Some(output);
            }
        }
        assert!(polls(&tasks) > before, "a task waits, and nothing wakes it");
    }
    (results.into_iter().flatten().collect(), polls(&tasks))
}

/// A loader with three await points.
pub fn slowly<V>(value: V) -> impl Future<Output = V> {
    let (mut pauses, mut value) = (0..3, Some(value));
    poll_fn(move |context| match pauses.next() {
        Some(_) => {
            context.waker().wake_by_ref();
            Poll::Pending
        }
        None => Poll::Ready(value.take().unwrap()),
    })
}
