//! Tells whether two cores run at the same time, by passing a ball between two pinned threads.

use std::hint::spin_loop;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

/// How long the partner may take to start, and its core to wake.
const GRACE: Duration = Duration::from_millis(5);
const LENGTH: Duration = Duration::from_millis(4);
/// Far more than a cache line or an interrupt takes, and far less than a turn on a shared core.
const SLOW_RETURN: Duration = Duration::from_micros(100);

/// The flags carry no data, hence `Relaxed`.
#[derive(Default)]
struct Rally {
    served: AtomicBool,
    over: AtomicBool,
}

/// Whether the ball was in play for three quarters of a short rally on the first two cores. True
/// if there are not two to ask about.
pub fn cores_run_together() -> bool {
    let Some(&[near, far, ..]) = core_affinity::get_core_ids().as_deref() else {
        return true;
    };
    let rally = Rally::default();
    thread::scope(|scope| {
        scope.spawn(|| {
            core_affinity::set_for_current(far);
            rally.return_every_ball();
        });
        let server = scope.spawn(|| {
            core_affinity::set_for_current(near);
            rally.time_in_play()
        });
        server.join().unwrap() >= LENGTH * 3 / 4
    })
}

impl Rally {
    fn return_every_ball(&self) {
        while !self.over.load(Relaxed) {
            if self.served.load(Relaxed) {
                self.served.store(false, Relaxed);
            }
            spin_loop();
        }
    }

    fn time_in_play(&self) -> Duration {
        self.serve(Instant::now() + GRACE);
        let mut last = Instant::now();
        let (end, mut in_play) = (last + LENGTH, Duration::ZERO);
        while last < end {
            self.serve(end);
            let now = Instant::now();
            if now - last < SLOW_RETURN {
                in_play += now - last;
            }
            last = now;
        }
        self.over.store(true, Relaxed);
        in_play
    }

    fn serve(&self, give_up: Instant) {
        self.served.store(true, Relaxed);
        while self.served.load(Relaxed) && Instant::now() < give_up {
            spin_loop();
        }
    }
}
