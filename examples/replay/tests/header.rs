//! Finding a header that is not the first line.

use super::{assert_fails, results};

const ROWS: &str = "2026-05-01 10:00,/a,5\n2026-05-01 10:01,/b,7\n2026-05-01 10:02,/a,5\n";

#[track_caller]
fn assert_reads_three_requests(flags: &str, log: &str) {
    let output = results(&format!("- --policy lru {flags}"), log);
    let is_right = output.contains("3 requests for 2 distinct keys") && output.contains("\"/a\"");
    assert!(is_right, "{flags}\n{log}\n{output}");
}

#[test]
fn titles_and_metadata_above_a_named_column_are_passed_over() {
    for above in [
        "Requests of May\n\n",
        "sep=,\n",
        "Requests,,\n,,\nExported,2026-06-01,\n",
        "# host: a; b\n# rows: 3\n",
        "\"A title with an open quote\n",
        // These hold the column's name too.
        "url report\n",
        "Requests by url and size\n",
        "url\n",
        "Sorted by,url\n",
        "Sorted by,url,\n",
        "Columns,url,size\n",
    ] {
        for delimiter in [",", ";", "\t"] {
            let log = format!("{above}time,url,size\n{ROWS}").replace(',', delimiter);
            assert_reads_three_requests("--key-column url", &log);
            assert_reads_three_requests("--key-column 2 --size-column size", &log);
        }
    }
}

#[test]
fn a_header_is_found_between_spaces_and_above_a_single_column() {
    for log in [
        "url report\ntime url note\n1 /a x\n2 /b the url moved\n3 /a x\n",
        "url report\nurl\n/a\n/b\n/a\n",
        "#Version: 1.0\n#Fields: time url size\n1 /a 5\n2 /b 7\n#Date: 2026-05-02\n3 /a 5\n",
        "# time url size\n1 /a 5\n2 /b 7\n3 /a 5\n",
    ] {
        assert_reads_three_requests("--key-column url", log);
    }
}

#[test]
fn a_row_that_holds_the_name_is_not_the_header() {
    for log in [
        "time,url,kind\n1,/a,url\n2,/b,url\n3,/a,x\n",
        "url,kind\n/a,url\n/b,x\n/a,x\n",
    ] {
        assert_reads_three_requests("--key-column url", log);
    }
    let headless = b"1,/a,x\n2,/b,url\n3,/a,x\n";
    assert_fails("- --key-column url", headless, 1, "no column \"url\"");
}

#[test]
fn a_sep_line_gives_the_delimiter_of_numbered_columns_too() {
    assert_reads_three_requests("--key-column 2", "sep=;\n1,5;/a\n2,5;/b\n3,5;/a\n");
}

#[test]
fn joined_exports_repeat_their_title() {
    let log = "Requests\nurl,size\n/a,5\n/b,7\nRequests\nurl,size\n/a,5\n";
    assert_reads_three_requests("--key-column url", log);
}

#[test]
fn the_output_and_the_errors_give_the_line_of_the_header() {
    let log = format!("Requests\n\ntime,url,size\n{ROWS}");
    let output = results("- --key-column url", &log);
    assert!(output.contains("below the header at line 3"), "{output}");
    let flags = "- --key-column url --size-column bytes";
    assert_fails(flags, log.as_bytes(), 1, "line 3: there is no column");
}
