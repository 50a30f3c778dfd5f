//! The table that an operator reads.

use waycache::policy::Lru;

use crate::fixture::*;

#[test]
fn it_shows_each_size_and_each_cause() {
    let cache = profiled(settings().capacity(100).policy(Lru));
    serve(&cache, (0..40).cycle().take(2_000));
    let profile = profile_of(&cache);
    // The loop takes the curve by value, and the profile is still whole.
    for point in profile.curve {
        assert!(point.size >= 25);
    }
    let expected = "\
Estimated from 2,000 of 2,000 lookups.

Size  Entries  Hit ratio  Misses
1/4        25       0.0%  +4900%
1/2        50      98.0%     +0%
now       100      98.0%
2x        200      98.0%     +0%
4x        400      98.0%     +0%

Cause    Misses  What would help
new      100.0%  loading ahead of the first request
evicted    0.0%  a larger size
expired    0.0%  a longer lifetime, or a refresh
removed    0.0%  writing the new value instead";
    assert_eq!(profile.to_string(), expected);
}

#[test]
fn it_says_when_it_has_too_few_samples() {
    let cache = profiled(settings().capacity(100));
    for (requests, is_enough) in [(0, false), (999, false), (1, true)] {
        serve(&cache, 0..requests);
        let (profile, text) = (profile_of(&cache), profile_of(&cache).to_string());
        assert_eq!(profile.has_enough_samples(), is_enough);
        assert_eq!(text.contains("too few samples"), !is_enough, "{text}");
        assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
    }
}

#[test]
fn it_names_the_bound() {
    let text = |settings| profile_of(&profiled(settings)).to_string();
    assert!(text(settings().unbounded()).contains("no bound"));
    let both = text(
        settings()
            .capacity(5_000)
            .max_weight(1 << 20)
            .weigher(|_, _| 1),
    );
    assert!(
        both.contains("Weight") && both.contains("4,194,304"),
        "{both}"
    );
    assert!(
        both.contains("5,000 entries") && both.contains("No miss"),
        "{both}"
    );
}
