//! Traces that are not text.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::compressed::gzip;
use super::{assert_fails, encodings, log_of, results};

/// The low `width` bytes of each key, in both byte orders.
fn packed(keys: &[u64], width: usize) -> [Vec<u8>; 2] {
    let little_endian = |key: &u64| key.to_le_bytes().into_iter().take(width);
    [
        keys.iter().flat_map(little_endian).collect(),
        (keys.iter().flat_map(|key| little_endian(key).rev())).collect(),
    ]
}

#[test]
fn packed_integers_are_refused() {
    let mut random = StdRng::seed_from_u64(1);
    // As 32-bit keys, 10 and 13 are the line ends of UTF-32, and most other small keys are letters.
    for keys in [0..4, 0..300, 0..5000, 0..50_000, 1000..2000, 0..u64::MAX] {
        for requests in [100, 20_000] {
            let trace = Vec::from_iter((0..requests).map(|_| random.random_range(keys.clone())));
            for bytes in [4, 8].into_iter().flat_map(|width| packed(&trace, width)) {
                assert_fails("-", &bytes, 1, "is binary");
            }
        }
    }
}

#[test]
fn neither_a_flag_nor_gzip_lets_a_binary_trace_through() {
    let [trace, _] = packed(&Vec::from_iter(0..1000), 4);
    assert_fails("-", &gzip(&trace), 1, "is binary");
    assert_fails("- --key-column 1", &trace, 1, "is binary");
    assert_fails("- --skip-bad-lines", &trace, 1, "is binary");
}

#[test]
fn zeros_in_place_of_line_ends_are_refused() {
    assert_fails("-", &[0; 4096], 1, "is binary");
    assert_fails("-", "some/key\0".repeat(50).as_bytes(), 1, "is binary");
}

#[test]
fn text_may_hold_some_control_characters() {
    for separator in ["\0", "\x01", "\x1f", "\x1b[0m"] {
        for bytes in encodings(&log_of(200, |key| format!("user{separator}{key}"))) {
            assert!(results("- --policy lru", bytes).contains("200 requests"));
        }
    }
    let garbled = String::from_iter(('\x0e'..'\x1a').cycle().take(40));
    let log = format!("{0}{garbled}\n{0}", "key\n".repeat(50));
    assert!(results("- --policy lru", log).contains("101 requests"));
    // A crash can leave a block of zeros in the middle of a log.
    let log = format!("{0}{1}{0}", "key\n".repeat(100), "\0".repeat(4096));
    assert!(results("- --policy lru", log).contains("200 requests"));
}
