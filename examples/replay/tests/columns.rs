//! Keys that are one column of a table.

use super::{SMALL_CACHE, assert_fails, encodings, log_of, results};

/// The output without its line about the columns, to compare with that of a plain log.
#[track_caller]
fn hits(flags: &str, log: impl AsRef<[u8]>) -> String {
    let output = results(&format!("{SMALL_CACHE} {flags}"), log);
    let lines = output.lines().filter(|line| !line.starts_with("split at"));
    lines.collect::<Vec<_>>().join("\n")
}

fn plain_hits() -> String {
    results(SMALL_CACHE, log_of(200, |key| key.to_string()))
}

/// The same requests, with `TIME` and `KEY` filled in to make each row.
fn table(row: &str) -> String {
    let keys = log_of(200, |key| key.to_string());
    let fill = |(time, key)| row.replace("TIME", &format!("{time}")).replace("KEY", key) + "\n";
    keys.lines().enumerate().map(fill).collect()
}

#[test]
fn each_delimiter_is_found_and_columns_go_by_number_or_name() {
    for (name, delimiter) in [
        ("comma", ","),
        ("semicolon", ";"),
        ("tab", "\t"),
        ("space", " "),
    ] {
        let rows = table("TIME,kKEY,5").replace(',', delimiter);
        let headed = "time,Key,size\n".replace(',', delimiter) + &rows;
        for (flags, log) in [
            ("--key-column 2", &rows),
            (&format!("--key-column 2 --delimiter {name}"), &rows),
            ("--key-column 2 --header", &headed),
            ("--key-column Key", &headed),
            ("--key-column key", &headed),
        ] {
            assert_eq!(hits(flags, log), plain_hits(), "{name}: {flags}");
        }
    }
}

#[test]
fn the_output_shows_how_the_first_row_was_read() {
    let output = results("- --key-column 2", "10:00 am;café;5\n");
    assert!(
        output.contains("\nsplit at semicolons: the first key is \"café\"\n"),
        "{output}"
    );
}

#[test]
fn quotes_padding_and_other_delimiters_do_not_shift_columns() {
    for row in [
        r#""TIME,1","a,""b"",KEY",5"#,
        r#"TIME;"a,b;KEY";5"#,
        r#"TIME , "a, KEY" , 5"#,
        r#"  TIME   "GET /KEY HTTP/1.1"  5 "#,
        r#""" KEY TIME"#,
        "2026-01-01 10:00:TIME,KEY,5",
        "TIME,5\tKEY\t1;2",
        "TIME\",KEY,5",
        "\"two\nTIME,lines\",KEY,5",
    ] {
        assert_eq!(hits("--key-column 2", table(row)), plain_hits(), "{row}");
    }
}

#[test]
fn only_spaces_within_quotes_or_words_belong_to_a_key() {
    let log = "1,a\n2, a \n3,\"a\"\n4,\"a \"\n5,a b\n6,a  b\n";
    assert!(hits("--key-column 2", log).contains("6 requests for 4 distinct keys"));
}

#[test]
fn a_doubtful_delimiter_is_asked_for_unless_the_header_settles_it() {
    let rows = table("TIME,5;KEY");
    assert_fails("- --key-column 2", rows.as_bytes(), 1, "--delimiter");
    assert_eq!(hits("--key-column 2 --delimiter ;", &rows), plain_hits());
    assert_eq!(
        hits("--key-column key", format!("time;key\n{rows}")),
        plain_hits()
    );
}

#[test]
fn encodings_line_ends_empty_rows_and_repeated_headers_change_nothing() {
    let log = format!("time,clé\n{}", table("TIME,不上KEY"));
    for text in [
        format!("\u{feff}{}", log.trim_end()),
        log.replace('\n', "\r\n"),
        log.replace('\n', "\r"),
        log.replace('\n', "\n\n,\n"),
        format!(",\n{log}\u{feff}time,clé\n"),
    ] {
        for bytes in encodings(&text) {
            assert_eq!(hits("--key-column clé", bytes), plain_hits());
        }
    }
}

#[test]
fn lines_above_the_table_can_be_skipped() {
    let log = format!("Requests of May\n\ntime,key\n{}", table("TIME,KEY"));
    assert_fails("- --key-column 2", log.as_bytes(), 1, "--skip-lines");
    assert_eq!(hits("--key-column key --skip-lines 2", log), plain_hits());
    assert_eq!(
        hits("--header", format!("key\n{}", table("KEY"))),
        plain_hits()
    );
}

#[test]
fn a_bad_row_gets_its_line_number() {
    for (row, reason) in [
        ("3", "line 6: column 2 is missing"),
        ("3,,5", "line 6: the key in column 2 is empty"),
        ("3,a,b,5", "line 6: it has 4 columns, and the header 3"),
        ("3,c,\"5", "line 6: a quote is not closed"),
        ("3,\"c,5\n4,\"d\",5", "line 6: a quote is not closed"),
    ] {
        for line_end in ["\n", "\r\n", "\r"] {
            let log = format!("time,key,size\n\"1\n\",a,5\n2,b,5\n\n{row}\n9,z,5\n");
            for bytes in encodings(&log.replace('\n', line_end)) {
                assert_fails("- --key-column key", &bytes, 1, reason);
            }
        }
    }
    let unpaired_surrogate = b"\xff\xfea\0\n\0\x00\xd8\n\0";
    assert_fails(
        "- --key-column 1",
        unpaired_surrogate,
        1,
        "line 2: it is not valid UTF-16",
    );
}

#[test]
fn a_column_that_cannot_be_found_is_explained() {
    let log = b"time,key,key\n1,a,b\n";
    assert_fails(
        "- --key-column url",
        log,
        1,
        r#"no column "url" among "time", "key", "key""#,
    );
    assert_fails("- --key-column key", log, 1, "more than one column \"key\"");
    assert_fails(
        "- --key-column time",
        b"time,key\n",
        1,
        "has a header, but no rows",
    );
    assert_fails("- --key-column 0", log, 2, "numbered from 1");
    assert_fails(
        "- --key-column 1 --delimiter x",
        log,
        2,
        "comma, semicolon, tab, space",
    );
    assert_fails("- --delimiter tab", log, 2, "--key-column");
    assert_fails("--key-column 1", log, 2, "<LOG>");
}
