//! Files that are cut off or damaged.

use std::io::{Read as _, Write};

use allocation_counter::measure;
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};
use waycache::policy::{Lfu, Lru};
use waycache::{Cache, Snapshot};

use crate::common::{assert_mentions, check_invariants};
use crate::fixture::{ALL, HOUR, in_order, pairs};
use crate::stored::{ENTRY_FIELDS, Golden, JSON, POSTCARD, edited};

type Read = fn(&[u8]) -> Option<Golden>;

fn formats() -> [(&'static [u8], Read); 2] {
    [
        (JSON.trim_end().as_bytes(), |bytes| {
            serde_json::from_slice(bytes).ok()
        }),
        (POSTCARD, |bytes| postcard::from_bytes(bytes).ok()),
    ]
}

/// All that the cache itself has written.
fn without_keys_and_values(snapshot: &Golden) -> Value {
    let mut stored = serde_json::to_value(snapshot).unwrap();
    for entry in stored["waycache"]["entries"].as_array_mut().unwrap() {
        (entry["key"], entry["value"]) = (Value::Null, Value::Null);
    }
    stored
}

#[test]
fn every_cut_is_an_error() {
    for (file, read) in formats() {
        assert!((0..file.len()).all(|length| read(&file[..length]).is_none()));
    }
}

#[test]
fn a_changed_deadline_is_called_damage() {
    let damaged = JSON.replace("60000000000", "90000000000");
    let error = serde_json::from_str::<Golden>(&damaged).unwrap_err();
    assert_mentions(&error.to_string(), &["damaged", "checksum"]);
}

#[test]
fn a_mutation_is_an_error_unless_it_changes_only_keys_and_values() {
    for (file, read) in formats() {
        let intact = without_keys_and_values(&read(file).unwrap());
        for seed in 0..10_000 {
            let (mut rng, mut bytes) = (StdRng::seed_from_u64(seed), file.to_vec());
            for _ in 0..rng.random_range(1..=3) {
                let start = rng.random_range(0..bytes.len());
                let end = bytes.len().min(start + rng.random_range(1..20));
                match rng.random_range(0..5) {
                    0 => bytes[start] ^= 1 << rng.random_range(0..8),
                    1 => bytes.insert(start, rng.random()),
                    2 => drop(bytes.drain(start..end)),
                    3 => bytes[start..end].fill(*[0, 0xff, b'9'].choose(&mut rng).unwrap()),
                    _ => drop(bytes.splice(start..start, Vec::from(&bytes[start..end]))),
                }
            }
            let mut outcome = None;
            assert!(
                measure(|| outcome = read(&bytes)).bytes_max < 8_192,
                "seed {seed}"
            );
            if let Some(snapshot) = outcome {
                assert_eq!(without_keys_and_values(&snapshot), intact, "seed {seed}");
            }
        }
    }
}

/// How many of the files with one bit flipped are read as another snapshot.
fn silent_flips(file: &[u8], read: impl Fn(&[u8]) -> Option<Golden>) -> usize {
    let contents = |file: &[u8]| Some(serde_json::to_value(read(file)?).unwrap());
    let intact = contents(file).unwrap();
    let is_silent = |bit: &usize| {
        let mut damaged = file.to_vec();
        damaged[bit / 8] ^= 1 << (bit % 8);
        contents(&damaged).is_some_and(|contents| contents != intact)
    };
    (0..8 * file.len()).filter(is_silent).count()
}

#[test]
fn it_takes_the_checksum_of_a_file_to_find_every_flipped_bit() {
    for (file, read) in formats() {
        assert!(silent_flips(file, read) > 0);
        let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(file).unwrap();
        let unpack_and_read = |packed: &[u8]| {
            let mut bytes = Vec::new();
            GzDecoder::new(packed).read_to_end(&mut bytes).ok()?;
            read(&bytes)
        };
        assert_eq!(silent_flips(&packer.finish().unwrap(), unpack_and_read), 0);
    }
}

#[test]
fn a_claimed_length_reserves_no_memory() {
    for claimed in [100_000, u32::MAX.into(), u64::MAX] {
        // After the version and no time comes the length. The format passes that on only if as many bytes
        // follow, and these are no valid entry.
        let claim = postcard::to_stdvec(&claimed).unwrap();
        let file = [&[1, 0], &claim[..], &[0xff; 100_000]].concat();
        let read = || assert!(postcard::from_bytes::<Snapshot<u64, u64>>(&file).is_err());
        assert_eq!(measure(read).bytes_total, 0);
    }
}

#[test]
fn any_numbers_under_a_valid_checksum_leave_a_working_cache() {
    let extremes = [
        0,
        1,
        8,
        1 << 20,
        u32::MAX.into(),
        1 << 62,
        u64::MAX - 1,
        u64::MAX,
    ];
    for seed in 0..200 {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut number = |field: &str| {
            let most = if field == "uses" {
                u32::MAX.into()
            } else {
                u64::MAX
            };
            json!(most.min(*extremes.choose(&mut rng).unwrap()))
        };
        let snapshot = edited(&in_order(&pairs(0..20)), |body| {
            body["taken_at"] = number("taken_at");
            for entry in body["entries"].as_array_mut().unwrap() {
                ENTRY_FIELDS
                    .iter()
                    .for_each(|field| entry[field] = number(field));
            }
        });
        let clock = waycache::ManualClock::new();
        let builder = || Cache::builder().capacity(8).clock(clock.clone());
        macro_rules! survive {
            ($($cache:expr),*) => {$(
                let mut cache = $cache;
                cache.restore(snapshot.clone());
                cache.restore(cache.snapshot(ALL));
                cache.extend(pairs(100..150));
                assert!(cache.contains_key(&149), "seed {seed}");
                check_invariants(&cache);
            )*};
        }
        survive!(
            builder()
                .time_to_idle(HOUR)
                .refresh_after(HOUR)
                .build()
                .unwrap(),
            builder().ways(4).build().unwrap(),
            builder().ways(8).policy(Lru).build().unwrap(),
            builder().ways(8).policy(Lfu).build().unwrap()
        );
    }
}
