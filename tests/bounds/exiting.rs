//! A thread whose first call comes from a thread-local destructor.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::{panic, thread};

use crate::common::Tracker;
use crate::fixture::TrackedCache;

thread_local! {
    /// It has no destructor, so it can be used to the last.
    static PANICS: Cell<usize> = const { Cell::new(0) };
    static EARLY: RefCell<Option<LastWords>> = const { RefCell::new(None) };
    static LATE: RefCell<Option<LastWords>> = const { RefCell::new(None) };
}

struct LastWords {
    cache: Arc<TrackedCache>,
    values: Tracker,
    panics: Sender<usize>,
}

impl Drop for LastWords {
    fn drop(&mut self) {
        let view = self.cache.pin();
        (0..100).for_each(|key| view.insert(key, self.values.track(1)));
        drop(view);
        drop(self.cache.get_or_insert_with(&100, || self.values.track(1)));
        self.panics.send(PANICS.get()).unwrap();
    }
}

/// Gives the reclamation libraries thread-local state, which has a destructor too.
fn use_the_libraries_directly() {
    drop(crossbeam_epoch::pin());
    #[cfg(feature = "seize")]
    drop(seize::Collector::new().enter());
}

/// With `panic = "abort"` even a panic that is caught ends the process. The hook sees those too.
#[test]
fn it_causes_no_panic_and_holds_nothing_back() {
    let usual_hook = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        PANICS.set(PANICS.get() + 1);
        usual_hook(info);
    }));
    let (cache, values) = (Arc::new(TrackedCache::new(16)), Tracker::new());
    for _ in 0..100 {
        let (sender, panics) = mpsc::channel();
        let [early, late] = [sender.clone(), sender].map(|panics| LastWords {
            cache: Arc::clone(&cache),
            values: values.clone(),
            panics,
        });
        // Whatever order the platform destroys them in, one comes after the libraries' state.
        let exiting = thread::spawn(|| {
            EARLY.set(Some(early));
            use_the_libraries_directly();
            LATE.set(Some(late));
        });
        exiting.join().unwrap();
        assert_eq!(panics.iter().collect::<Vec<_>>(), [0, 0]);
        cache.run_pending_tasks();
        assert_eq!(values.live(), cache.len());
    }
}
