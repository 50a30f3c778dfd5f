//! The whole public API against a plain map.
//!
//! Faults hide where two mechanisms meet, and under keys that no random draw produces. So a
//! [`script`] mixes every call on one thread, leaves permits and futures open meanwhile, and
//! takes its [`keys`] in awkward orders. Each [call](calls) is compared with a [`model`].
//! A [second form](threads) checks on real threads what holds under any schedule.
//!
//! | Variable | Effect |
//! |---|---|
//! | `WAYCACHE_SEEDS` | Runs one seed (`7`), a range (`0..5000`), or all from one on (`5000..`). |
//! | `WAYCACHE_CHECK` | Ignores all but one [`Check`](report::Check), such as `WrongValue`, since the first fault hides the others. |
//! | `WAYCACHE_SURVEY` | Goes on after a seed has failed, and prints one line for each. |
//! | `WAYCACHE_TRACE` | Prints every call, and not only the last ones before a fault. |
//!
//! `--cfg waycache_e0985c0` leaves out what that release lacks: see `scripts/oracle-on-release`.

mod bytes;
mod calls;
mod keys;
mod model;
mod report;
mod script;
mod seeds;
mod settings;
mod threads;
mod tracked;

use report::Event;
use script::Form;

#[test]
fn mixed_calls_agree_with_a_plain_map() {
    let reached = seeds::run(0..128, |seed, report| {
        script::run(Form::Mixed, &bytes::from_seed(seed, 4_000), report);
    });
    reached.assert_common(&[Event::Growth, Event::Shrinking, Event::Reuse]);
    reached.assert_some(&[
        Event::Eviction,
        Event::Expiry,
        Event::ListenerWrite,
        Event::Wait,
        Event::HandOver,
        Event::VoidLoad,
        Event::FailedLoad,
        Event::Refresh,
        Event::Cycle,
        #[cfg(not(waycache_e0985c0))]
        Event::Timeout,
        #[cfg(not(waycache_e0985c0))]
        Event::SecondRound,
        #[cfg(not(waycache_e0985c0))]
        Event::Restore,
        #[cfg(not(waycache_e0985c0))]
        Event::Profile,
    ]);
}

#[test]
fn steady_jobs_agree_with_a_plain_map() {
    let reached = seeds::run(0..96, |seed, report| {
        script::run(Form::Steady, &bytes::from_seed(seed, 4_000), report);
    });
    reached.assert_some(&[Event::Growth, Event::Eviction]);
}

#[test]
fn threads_keep_what_holds_under_any_schedule() {
    let reached = seeds::run(0..32, threads::run);
    reached.assert_some(&[Event::Growth, Event::Shrinking, Event::Eviction]);
}
