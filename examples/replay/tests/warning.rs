//! A table that was given without a key column.

use super::run;

fn warning(flags: &str, line: impl Fn(usize) -> String) -> String {
    let log: String = (0..200).map(|i| line(i) + "\n").collect();
    let (status, stdout, stderr) = run(&format!("- --policy lru {flags}"), log.as_bytes());
    assert!(status == 0 && stdout.contains("hits of 200"), "{stderr}");
    stderr
}

#[test]
fn distinct_lines_with_columns_get_a_warning_that_names_the_flag() {
    for (name, delimiter) in [
        ("commas", ','),
        ("semicolons", ';'),
        ("tabs", '\t'),
        ("spaces", ' '),
    ] {
        // A few lines repeat, as when a key is asked for twice in one second.
        let text = warning("", |i| format!("{}{delimiter}key", i % 190));
        assert!(
            text.contains("--key-column") && text.contains(name),
            "{text}"
        );
    }
}

#[test]
fn other_logs_get_none() {
    assert_eq!(warning("", |i| format!("key{i}")), "");
    assert_eq!(warning("", |i| format!("GET /{}", i % 50)), "");
    assert_eq!(warning("", |i| format!("a{}{i}", ["", ","][i % 2])), "");
    assert_eq!(warning("--key-column 1", |i| format!("{i},key")), "");
}
