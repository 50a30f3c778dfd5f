//! The user's program that `check-targets` runs as WebAssembly, with one thread and no system clock.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use waycache::{Cache, Clock};

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    safe fn seconds() -> u32;
    safe fn advance(seconds: u32);
    safe fn print(text: *const u8, length: usize);
}

fn say(text: &str) {
    print(text.as_ptr(), text.len());
}

struct HostClock;

impl Clock for HostClock {
    fn now(&self) -> Duration {
        Duration::from_secs(seconds().into())
    }
}

#[derive(Default)]
struct Wakes(AtomicU64);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

fn a_plain_cache_needs_no_clock() {
    let cache = Cache::<u32, String>::new(64);
    for key in 0..10_000 {
        cache.insert(key, key.to_string());
        assert_eq!(cache.get(&key), Some(key.to_string()));
    }
    assert_eq!(cache.len(), 64);
    assert_eq!(cache.remove(&9_999).as_deref(), Some("9999"));
    assert_eq!(cache.get_or_insert_with(&9_999, || "new".into()), "new");
    cache.run_pending_tasks();
}

fn entries_expire_by_the_hosts_clock() {
    let builder = Cache::builder().capacity(64).clock(HostClock);
    let builder = builder.time_to_live(Duration::from_secs(60));
    let cache = builder.record_stats().build().unwrap();
    cache.insert("long", 1);
    cache.insert_with_ttl("short", 2, Duration::from_secs(10));
    advance(10);
    assert_eq!((cache.get("long"), cache.get("short")), (Some(1), None));
    advance(50);
    assert_eq!(cache.get("long"), None);
    cache.run_pending_tasks();
    assert_eq!(cache.len(), 0);
}

fn two_tasks_share_one_load() {
    let cache = Cache::<u32, u32>::new(64);
    let mut answers = [Poll::Pending, Poll::Ready(49)].into_iter();
    let slow_load = poll_fn(|_| answers.next().unwrap());
    let mut leader = pin!(cache.get_or_insert_async(&7, slow_load));
    let mut waiter = pin!(cache.get_or_insert_async(&7, async { panic!("a second load ran") }));

    let wakes = Arc::new(Wakes::default());
    let waker = Waker::from(Arc::clone(&wakes));
    let context = &mut Context::from_waker(&waker);
    assert_eq!(leader.as_mut().poll(context), Poll::Pending);
    assert_eq!(waiter.as_mut().poll(context), Poll::Pending);
    assert_eq!(leader.poll(context), Poll::Ready(49));
    assert_ne!(wakes.0.load(Ordering::Relaxed), 0);
    assert_eq!(waiter.poll(context), Poll::Ready(49));
    assert_eq!(cache.get(&7), Some(49));
}

#[unsafe(no_mangle)]
extern "C" fn run() {
    // The target has no standard error.
    std::panic::set_hook(Box::new(|panic| say(&panic.to_string())));
    a_plain_cache_needs_no_clock();
    entries_expire_by_the_hosts_clock();
    two_tasks_share_one_load();
    say("inserts, expiry and a shared async load work as WebAssembly");
}
