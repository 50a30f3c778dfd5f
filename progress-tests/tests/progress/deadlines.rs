//! Two calls of `set_ttl` race beside a load.

use std::time::Duration;

use waycache::{Cache, Claim, ManualClock};

use crate::alone;
use crate::stopped::{Stopped, nth};

#[test]
fn one_that_turns_out_to_shorten_the_lifetime_wins_against_the_load() {
    let _alone = alone();
    let [short, middle, long] = [1, 2, 3].map(Duration::from_secs);
    for index in 0.. {
        let builder = Cache::<u64, u64>::builder().capacity(8);
        let cache = builder.clock(ManualClock::new()).build().unwrap();
        cache.insert_with_ttl(0, 0, short);
        let Claim::Permit(permit) = cache.claim(&0, |_| false) else {
            panic!("a claim has found a value that it refuses");
        };
        let twin = cache.clone();
        let stopped = Stopped::at(nth(index), || (), move || assert!(twin.set_ttl(&0, middle)));
        let was_stopped = stopped.at.is_some();
        assert!(cache.set_ttl(&0, long));
        stopped.release();
        let has_shortened = cache.remaining_ttl(&0) == Some(middle);
        assert_eq!(permit.insert(1), !has_shortened, "stopped at step {index}");
        if !was_stopped {
            return;
        }
    }
}
