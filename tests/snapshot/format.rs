//! Stored format 1, and the time for which a stored snapshot has lain.

use std::time::Duration;

use serde_json::{Value, json};
use waycache::{Cache, Snapshot};

use crate::common::assert_mentions;
use crate::fixture::{ALL, HOUR, held, hours_left, in_order, is_due, pairs, timed};
use crate::stored::{Golden, JSON, POSTCARD, edited};

fn golden() -> [Golden; 2] {
    [
        serde_json::from_str(JSON).unwrap(),
        postcard::from_bytes(POSTCARD).unwrap(),
    ]
}

#[test]
fn the_golden_files_are_read_whole_and_written_alike() {
    for snapshot in golden() {
        assert_eq!(postcard::to_stdvec(&snapshot).unwrap(), POSTCARD);
        let written = serde_json::to_string_pretty(&snapshot).unwrap();
        assert!(written.lines().eq(JSON.lines()), "{written}");
    }
}

#[test]
fn the_golden_files_restore() {
    let year = 365 * 24 * HOUR;
    for snapshot in golden() {
        let entries: Vec<_> = snapshot
            .iter()
            .map(|(key, value)| (key.as_str(), *value))
            .collect();
        assert_eq!(
            entries,
            [
                ("ada", 36),
                ("café", u64::MAX),
                ("idle", 3),
                ("expired", 4),
                ("", 0)
            ]
        );
        let cache = Cache::builder()
            .capacity(1_000)
            .time_to_idle(300 * year)
            .build()
            .unwrap();
        assert_eq!(cache.restore(snapshot), 4);
        for (key, years) in [("ada", 300), ("café", 200), ("idle", 100)] {
            let left = cache.remaining_ttl(key).unwrap();
            assert!(
                (years - 99) * year < left && left < years * year,
                "{key}: {left:?}"
            );
        }
        assert!(!cache.contains_key("expired"));
    }
}

#[test]
fn a_newer_format_says_so_whatever_it_holds() {
    let newer = r#"{"version":2,"waycache":[true],"more":1}"#;
    let sorted: Value = serde_json::from_str(newer).unwrap();
    for result in [
        serde_json::from_str::<Golden>(newer),
        serde_json::from_value(sorted),
    ] {
        assert_mentions(&result.unwrap_err().to_string(), &["version 2", "newer"]);
    }
    // This format drops the messages of errors.
    let newer = [&[2], &POSTCARD[1..]].concat();
    assert_eq!(
        postcard::from_bytes::<Golden>(&newer).unwrap_err(),
        postcard::Error::SerdeDeCustom
    );
}

#[test]
fn borrowed_keys_and_optional_values_survive() {
    let cache: Cache<&str, Option<()>> = [("none", None)].into_iter().collect();
    let text = serde_json::to_string(&cache.snapshot(ALL)).unwrap();
    let read: Snapshot<&str, Option<()>> = serde_json::from_str(&text).unwrap();
    assert_eq!(Vec::from_iter(read.iter()), [(&"none", &None)]);
    let damaged = text.replace("value", "vague");
    assert!(serde_json::from_str::<Snapshot<&str, Option<()>>>(&damaged).is_err());
}

#[test]
fn the_downtime_counts_and_never_as_less_than_zero() {
    let (old, _) = timed(|cache| cache.refresh_after(2 * HOUR).time_to_idle(8 * HOUR));
    old.insert(0, 0);
    old.insert_with_ttl(2, 2, 2 * HOUR);
    old.insert_with_ttl(5, 5, 5 * HOUR);
    let after = |hours: i64| {
        let (new, _) = timed(|cache| cache.refresh_after(2 * HOUR).time_to_idle(20 * HOUR));
        new.restore(edited(&old.snapshot(ALL), |body| {
            let downtime = hours * HOUR.as_nanos() as i64;
            body["taken_at"] = json!(body["taken_at"].as_i64().unwrap() - downtime);
        }));
        new
    };
    let left = |cache: &Cache<u64, u64>| [0, 2, 5].map(|key| hours_left(cache, key));
    let (later, earlier) = (after(3), after(-3));
    assert_eq!(left(&later), [Some(5), None, Some(2)]);
    assert_eq!(left(&earlier), [Some(8), Some(2), Some(5)]);
    assert_eq!(earlier.remaining_ttl(&2), Some(Duration::from_secs(7_200)));
    assert!(is_due(&later, 0) && !is_due(&earlier, 0));
    assert!(after(8).is_empty());
}

#[test]
fn of_a_key_that_is_there_twice_the_first_counts() {
    let twice = edited(&in_order(&pairs(0..2)), |body| {
        body["entries"][1]["key"] = json!(0)
    });
    let cache = Cache::new(8);
    assert_eq!(cache.restore(twice), 1);
    assert_eq!((held(&cache), cache.get(&0)), (vec![0], Some(0)));
}
