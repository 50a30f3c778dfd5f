//! Sizes, and caches that are bounded by bytes.

use super::{assert_fails, results, run};

const SIZED: &str = "- --key-column 1 --size-column 2";

/// Two passes over keys of one size.
fn two_passes(keys: usize, size: usize) -> String {
    (0..2 * keys)
        .map(|i| format!("{},{size}\n", i % keys))
        .collect()
}

/// The hits of each of the five policies.
fn hits(budget: &str, log: &str) -> [usize; 5] {
    let output = results(&format!("{SIZED} --max-bytes {budget}"), log);
    let lines = output.lines().filter(|line| line.contains(" hits of "));
    let counts = lines.map(|line| line.split_whitespace().nth(1).unwrap().replace(',', ""));
    let counts: Vec<_> = counts.map(|count| count.parse().unwrap()).collect();
    counts.try_into().unwrap()
}

#[test]
fn every_policy_keeps_to_the_budget() {
    let log = two_passes(100, 10);
    assert_eq!(hits("1000", &log), [100; 5]);
    // Only what is cached between the passes can hit.
    assert!(hits("999", &log).iter().all(|&hits| hits <= 99));
    assert!(hits("100", &log).iter().all(|&hits| hits <= 10));
    assert_eq!(hits("9", &log), [0; 5]);
}

#[test]
fn a_budget_alone_does_not_bound_the_entries() {
    assert_eq!(hits("20kB", &two_passes(20_000, 1)), [20_000; 5]);
}

#[test]
fn a_capacity_and_a_budget_both_hold() {
    let flags = format!("{SIZED} --sets 1 --ways 2 --policy lru --max-bytes 15 --max-bytes 1KiB");
    let output = results(&flags, "a,10\nb,10\na,10\nc,10\nb,10\n");
    let expected = "budget 15 bytes, capacity 2, in 1 set of 2 ways\n  \
                    lru       0 hits of 5 (0.00%)\n\
                    budget 1 KiB, capacity 2, in 1 set of 2 ways\n  \
                    lru       1 hits of 5 (20.00%)";
    assert!(output.ends_with(expected), "{output}");
}

#[test]
fn a_key_weighs_the_largest_of_its_sizes() {
    let log = "a,-\na,30.0\na,0\n";
    assert_eq!((hits("29", log), hits("30", log)), ([0; 5], [2; 5]));
}

#[test]
fn a_size_may_have_an_exponent() {
    for size in ["1e+05", "1.000E+05"] {
        let output = results(SIZED, format!("a,{size}\n"));
        assert!(output.contains("1 distinct key of 97.7 KiB"), "{output}");
    }
}

#[test]
fn only_a_first_row_is_suspected_of_being_a_header() {
    let suspects = |log: &str| run(SIZED, log.as_bytes()).2.contains("--header");
    assert!(suspects("key,size\na,1\n"));
    assert!(!suspects("a,1\nb,big\n"));
}

#[test]
fn the_share_of_bytes_stands_beside_that_of_requests() {
    let flags = "- --key-column key --size-column size --capacity 8 --policy lru";
    let (_, output, _) = run(flags, b"size,key\n10,a\n80,b\n10,a\n");
    assert!(output.contains("2 distinct keys of 90 bytes,"), "{output}");
    assert!(output.contains("(33.33%)   10.00% of bytes"), "{output}");
}

#[test]
fn with_sizes_the_default_caches_are_budgets() {
    let output = results(SIZED, two_passes(100, 1024));
    for budget in ["budget 1 KiB\n", "budget 5 KiB\n", "budget 25 KiB\n"] {
        assert!(output.contains(budget), "{output}");
    }
}

#[test]
fn budgets_take_decimal_and_binary_units() {
    for (given, shown) in [
        ("1_000", "1,000 bytes"),
        ("2MB", "1.9 MiB"),
        ("2mib", "2 MiB"),
        ("3G", "3 GiB"),
    ] {
        let output = results(&format!("{SIZED} --max-bytes {given}"), "a,1\n");
        assert!(output.contains(&format!("budget {shown}\n")), "{output}");
    }
}

#[test]
fn the_largest_sizes_do_not_overflow() {
    let log = format!("a,{0}\nb,{0}\na,{0}\n", u64::MAX);
    assert_eq!(hits("1TiB", &log), [0; 5]);
    assert!(results(SIZED, &log).contains("hits of 3"));
}

#[test]
fn a_bad_size_or_budget_gets_one_line() {
    for size in [
        "big", "-5", "1.000", "2 KB", "", "1e-1", "-1e3", "1e30", "NaN",
    ] {
        let reason = format!("line 2: the size {size:?} is not a whole number");
        assert_fails(SIZED, format!("a,1\nb,{size}\n").as_bytes(), 1, &reason);
    }

    assert_fails("- --max-bytes 5", b"", 2, "--size-column");
    assert_fails("- --size-column 2", b"", 2, "--key-column");
    for budget in ["1,000", "5pages", "MiB", "99999999TiB"] {
        assert_fails(&format!("{SIZED} --max-bytes {budget}"), b"", 2, "such as");
    }
}
