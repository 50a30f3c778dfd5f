//! The access logs of Apache and nginx.

use super::compressed::gzip;
use super::{assert_fails, encodings, results, run};

const FLAGS: &str = "- --capacity 8 --policy lru";

const COMMON: &str = r#"192.0.2.N - - [TIME] "GET URL HTTP/1.1" 200 SIZE"#;
const COMBINED: &str = r#"192.0.2.N - - [TIME] "GET URL HTTP/1.1" 200 SIZE "-" "curl/8.0""#;

fn line(format: &str, index: usize, url: &str, size: &str) -> String {
    let time = format!("01/May/2026:10:00:0{index} +0200");
    let line = format.replace("TIME", &time).replace("URL", url);
    line.replace("SIZE", size).replace('N', &index.to_string()) + "\n"
}

/// Of three requests and 100 bytes, one request and 10 bytes can hit.
fn log(format: &str) -> String {
    line(format, 1, "/a", "10") + &line(format, 2, "/a?b", "80") + &line(format, 3, "/a", "-")
}

#[track_caller]
fn output(flags: &str, log: impl AsRef<[u8]>) -> String {
    let (status, stdout, stderr) = run(flags, log.as_ref());
    assert_eq!((status, stderr.as_str()), (0, ""));
    stdout
}

#[track_caller]
fn assert_hits(flags: &str, log: impl AsRef<[u8]>) -> String {
    let output = output(flags, log);
    let hits = "1 hits of 3 (33.33%)   10.00% of bytes";
    assert!(output.contains(hits), "{output}");
    output
}

#[test]
fn the_key_is_the_url_whatever_surrounds_it() {
    for format in [
        COMMON,
        COMBINED,
        r#"2001:db8::N - ann [TIME] "GET URL HTTP/2.0" 200 SIZE"#,
        r#"clientN.example.org - Ann Lee [TIME] "HEAD URL HTTP/1.0" 304 SIZE"#,
        r#"192.0.2.N, 10.0.0.1 - "" [TIME] "GET URL" 200 SIZE"#,
        r#"192.0.2.N 10.0.0.1 - - [TIME] "GET URL HTTP/1.1" 200 SIZE"#,
        r#"::1 - - [TIME] "GET URL HTTP/1.1" 200 SIZE "-" "a \"b\" 200 5 \" \\""#,
        r#"::1 - - [TIME] "GET URL HTTP/1.1" 200 SIZE "-" "a" "-" rt=0.N [up] 200"#,
        r#"::1 - - [2026-05-01T10:00:0N+02:00] "GET URL HTTP/1.1" 200 SIZE"#,
        r#"2026-05-01T10:00:0NZ ::1 - - [TIME] "GET URL HTTP/1.1" 200 SIZE"#,
        r#"May  1 10:00:0N web nginx[7]: ::1 - - [TIME] "GET URL HTTP/1.1" 200 SIZE"#,
    ] {
        let output = assert_hits(FLAGS, log(format));
        let summary = "access log, keyed by URL: the first key is \"/a\" of 10 bytes";
        assert!(output.contains(summary), "{format}: {output}");
    }
}

#[test]
fn it_may_be_packed_or_in_any_encoding() {
    for bytes in encodings(&log(COMBINED).replace('\n', "\r\n")) {
        assert_hits(FLAGS, gzip(&bytes));
    }
}

#[test]
fn a_url_may_hold_quotes_and_spaces() {
    let urls = [r#"/\" 200 1 a"#, r#"/\" 200 1 b"#, r"/\x22", "/a b", "/a c"];
    let log = urls.map(|url| line(COMBINED, 1, url, "5")).concat();
    assert!(results(FLAGS, log).contains("5 requests for 5 distinct keys of 25 bytes"));
}

#[test]
fn each_virtual_host_has_its_own_urls() {
    for hosts in [["a.example:443", "b.example:443"], ["a.example", "_"]] {
        let [first, second] = hosts.map(|host| log(&format!("{host} {COMBINED}")));
        let output = results(FLAGS, first + &second);
        assert!(output.contains("6 requests for 4 distinct"), "{output}");
        assert!(output.contains(&format!("\"{}/a\"", hosts[0])), "{output}");
    }
}

#[test]
fn requests_without_a_url_are_counted_and_left_out() {
    let entry = |request| line(&COMMON.replace("GET URL HTTP/1.1", request), 1, "", "0");
    let junk = ["-", "", r"\x16\x03\x01 \x00", "GET", r"t3 12.1.2\n"].map(entry);
    let output = assert_hits(FLAGS, junk.concat() + &log(COMMON));
    assert!(
        output.contains("left out 5 lines without a URL"),
        "{output}"
    );
    assert_fails(FLAGS, junk.concat().as_bytes(), 1, "no request has a URL");
}

#[test]
fn other_methods_are_replayed_and_pointed_out() {
    let output = assert_hits(FLAGS, log(COMMON).replacen("GET", "POST", 1));
    let note = "replayed 1 request with a method other than GET or HEAD";
    assert!(output.contains(note), "{output}");
}

#[test]
fn its_sizes_serve_byte_budgets() {
    assert_hits("- --max-bytes 90", log(COMMON));
    assert!(results("-", log(COMMON)).contains("budget 23 bytes"));
    assert!(results("- --curve", log(COMMON)).contains("by budget"));
    assert!(results("-", log(&COMMON.replace("SIZE", "-"))).contains("capacity 1,"));
    assert_fails("- --max-bytes 90", b"a\nb\n", 2, "--size-column");
    assert_fails("--max-bytes 90", b"", 2, "--size-column");
}

#[test]
fn a_damaged_line_is_an_error_or_is_skipped() {
    let whole = line(COMBINED, 1, "/z", "5");
    let up_to = |text| &whole[..whole.find(text).unwrap()];
    for (bad, reason) in [
        (format!("{}\n", up_to(" HTTP")), "a quote is not closed"),
        (format!("{}\n", up_to("/8.0")), "a quote is not closed"),
        (format!("{}\n", up_to(" 5 ")), "it has no status and size"),
        (format!("{}\n", up_to("/2026")), "it is not an access log"),
        ("nginx: reloading\n".into(), "it is not an access log"),
        (format!("{}{whole}", up_to("/2026")), "it was cut short"),
        (format!("{}{whole}", up_to(" HTTP")), "it was cut short"),
        (format!("{}{whole}", up_to("\n")), "it was cut short"),
    ] {
        let log = bad + &log(COMBINED);
        assert_fails(FLAGS, log.as_bytes(), 1, &format!("line 1: {reason}"));
        let output = assert_hits(&format!("{FLAGS} --skip-bad-lines"), log);
        assert!(output.contains("skipped 1 bad line,"), "{output}");
    }
}

#[test]
fn columns_and_whole_lines_can_still_be_the_keys() {
    let log = log(COMMON);
    let (status, stdout, stderr) = run("- --key-column 7", log.as_bytes());
    assert!(status == 0 && stdout.contains("key is \"200\""), "{stdout}");
    assert!(stderr.contains("leave out --key-column"), "{stderr}");
    assert_fails("- --key-column url", log.as_bytes(), 1, "leave out --key-");
    assert!(results("- --whole-lines", &log).contains("3 distinct keys,"));
}
