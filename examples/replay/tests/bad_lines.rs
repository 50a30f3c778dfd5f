//! Lines that are damaged, with and without `--skip-bad-lines`.

use super::{MAX_LINE_BYTES, assert_fails, results, run};

const SKIPPING: &str = "- --capacity 8 --policy lru --skip-bad-lines";

#[test]
fn a_line_cut_inside_a_quote_is_an_error_wherever_the_cut_is() {
    for row in [
        r#"1,key,"Mozilla, like Gecko""#,
        r#""1","key","say ""hi""","""#,
        r#"1;key;";starts with the delimiter""#,
        r#"1 key "GET / HTTP/1.1" 200 " padded ""#,
    ] {
        let is_in_quotes = |&cut: &usize| row[..cut].matches('"').count() % 2 == 1;
        for cut in (0..row.len()).filter(is_in_quotes) {
            let log = format!("{row}\n{}\n{row}\n{row}\n", &row[..cut]);
            let reason = "line 2: a quote is not closed";
            assert_fails("- --key-column 2", log.as_bytes(), 1, reason);
        }
    }
}

#[test]
fn a_cut_line_that_also_lost_its_line_end_is_an_error() {
    let log = b"1,a,\"curl\"\n2,b,\"cu3,c,\"curl\"\n4,d,\"curl\"\n";
    assert_fails("- --key-column 2", log, 1, "line 2: a quote is not closed");
}

#[test]
fn quotes_that_hide_no_request_are_tolerated() {
    let log = "1,a,\"say \\\"hi\"\n2,b,\"say \"hi\" twice\"\n3,c,5\" disk\n\
               4\",d,\"two\n\"\"whole\"\" lines\" \n";
    assert!(results("- --key-column 2", log).contains("4 requests for 4 "));
}

#[test]
fn skipping_counts_each_kind_of_bad_line_and_keeps_the_lines_around_it() {
    let flags = format!("{SKIPPING} --key-column key --size-column size");
    let too_long = "x".repeat(MAX_LINE_BYTES + 100_000);
    for bad in ["b", ",5,x", "b,big,x", "b,5,x,y", "b,5,\"cut", &too_long] {
        for good in ["a,5,x", "a,5,\"x\""] {
            let log = format!("key,size,agent\n{good}\n{bad}\n{good}\n{bad}\n{good}\n");
            let output = results(&flags, log);
            assert!(output.contains("3 requests for 1 distinct key"), "{output}");
            let count = "\nskipped 2 bad lines, the first at line 3: ";
            assert!(output.contains(count), "{output}");
        }
    }
}

#[test]
fn skipping_counts_every_line_of_a_bad_row() {
    let output = results(
        &format!("{SKIPPING} --key-column 2"),
        "1,a\n2,\"b\n3,c\n4,d\"\n",
    );
    assert!(output.contains("skipped 3 bad lines"), "{output}");
}

#[test]
fn skipping_passes_over_a_line_that_cannot_be_decoded() {
    let log = b"\xff\xfea\0\n\0\x00\xd8\n\0a\0\n\0";
    let output = results(&format!("{SKIPPING} --key-column 1"), log);
    assert!(output.contains("2 requests for 1 "), "{output}");
    assert!(output.contains("skipped 1 bad line,"), "{output}");
}

#[test]
fn a_log_without_one_good_line_is_still_an_error() {
    let flags = format!("{SKIPPING} --key-column 3");
    let reason = "only bad lines, the first at line 1: column 3 is missing";
    assert_fails(&flags, b"1,a\n2,b\n", 1, reason);
}

#[test]
fn an_error_offers_the_flag_only_where_it_helps() {
    let offers = |flags, log: &str| run(flags, log.as_bytes()).2.contains("--skip-bad-lines");
    assert!(offers("- --key-column 2", "1,a\n2\n3,c\n"));
    assert!(!offers("- --key-column url", "time,key\n1,a\n"));
    let flags = format!("{SKIPPING} --key-column url");
    assert_fails(&flags, b"time,key\n1,a\n", 1, "no column \"url\"");
}

#[test]
fn a_spreadsheets_total_is_no_request() {
    let flags = "- --key-column 1 --size-column 2";
    assert_fails(flags, b"a,5\nb,7\nTotal,12\n", 1, "line 3: it is the total");
    for last in ["total,13", "c,12"] {
        assert!(results(flags, format!("a,5\nb,7\n{last}\n")).contains("3 requests"));
    }
}
