//! A fixed-window rate limiter: each client gets 100 requests in the minute from its first.
//!
//! ```text
//! cargo run --example rate_limiter
//! ```

use std::thread;
use std::time::Duration;

use waycache::{BuildError, Cache, Clock, Computed, ManualClock, Op};

const LIMIT: u32 = 100;
const WINDOW: Duration = Duration::from_secs(60);

#[derive(Debug, PartialEq)]
struct RetryAfter(Duration);

struct RateLimiter {
    requests: Cache<u64, u32>,
}

impl RateLimiter {
    fn new(clock: impl Clock + 'static) -> Result<Self, BuildError> {
        // Unbounded, since an eviction would give a client a new allowance. Writes remove the
        // windows that have ended, so the size follows the clients of the last minute.
        let requests = Cache::builder().unbounded().clock(clock).build()?;
        Ok(Self { requests })
    }

    fn admit(&self, client: u64) -> Result<(), RetryAfter> {
        // The closure may run again if it loses a race, so the verdict comes from the result.
        let computed = self.requests.compute(client, |count| match count {
            None => Op::PutWithTtl(1, WINDOW),
            Some(count) if *count < LIMIT => Op::Update(count + 1),
            Some(_) => Op::Keep,
        });
        if computed != Computed::Unchanged {
            return Ok(());
        }
        Err(RetryAfter(
            self.requests.remaining_ttl(&client).unwrap_or_default(),
        ))
    }
}

/// Sends 200 requests of one client from four threads.
fn admitted_of_a_burst(limiter: &RateLimiter, client: u64) -> usize {
    let send = || (0..50).filter(|_| limiter.admit(client).is_ok()).count();
    thread::scope(|scope| {
        let senders = [(); 4].map(|()| scope.spawn(send));
        senders
            .into_iter()
            .map(|sender| sender.join().unwrap())
            .sum()
    })
}

fn main() -> Result<(), BuildError> {
    // A service would leave the clock to the cache. This one spares the example the wait.
    let clock = ManualClock::new();
    let limiter = RateLimiter::new(clock.clone())?;

    assert_eq!(limiter.admit(1), Ok(()));
    clock.advance(Duration::from_secs(45));
    assert_eq!(admitted_of_a_burst(&limiter, 1), 99);
    assert_eq!(limiter.admit(1), Err(RetryAfter(Duration::from_secs(15))));
    assert_eq!(limiter.admit(2), Ok(()));

    clock.advance(Duration::from_secs(15));
    assert_eq!(admitted_of_a_burst(&limiter, 1), 100);

    // Ten new clients a second, so 600 windows are open at any time.
    for client in 1_000..21_000 {
        assert_eq!(limiter.admit(client), Ok(()));
        clock.advance(Duration::from_millis(100));
    }
    let counters = limiter.requests.len();
    println!("After 20000 clients, {counters} counters are kept for 600 open windows");
    assert!(counters <= 1_200);
    Ok(())
}
