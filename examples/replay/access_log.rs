//! Taking the requests from a web server's access log, with the URL as the key.

use crate::access_entry::Entry;
use crate::bad_lines::BadLines;
use crate::lines::Line;
use crate::log_error::Error;
use crate::numbering::Numbering;
use crate::terminal::counted;

/// One entry is enough, because no other log has such a line by chance, and the output of a
/// container may start with many other messages.
pub fn is_access_log(sample: &[Line]) -> bool {
    sample.iter().any(|line| Entry::parse(&line.text).is_ok())
}

/// Returns lines that let the user check how the log was understood.
pub fn read(
    lines: impl Iterator<Item = Result<Line, Error>>,
    bad_lines: &BadLines,
    keys: &mut Numbering,
) -> Result<Vec<String>, Error> {
    let (mut without_url, mut other_methods) = (0, 0);
    let mut key = Vec::new();
    for line in lines {
        let line = line?;
        let entry = match Entry::parse(&line.text) {
            Ok(entry) => entry,
            Err(problem) => {
                bad_lines.skip(problem.at(line.number), 1)?;
                continue;
            }
        };
        // Such a line is not bad: the server meant to write it, and every public site has some.
        let Some(request) = entry.request else {
            without_url += 1;
            continue;
        };
        other_methods += usize::from(!matches!(request.method, b"GET" | b"HEAD"));
        key.clear();
        key.extend_from_slice(entry.virtual_host.unwrap_or_default().as_bytes());
        key.extend_from_slice(request.url);
        keys.request(&key, Some(entry.size))?;
    }

    let first = keys.describe_first().ok_or(Error::NoUrls)?;
    let mut summary = vec![format!("access log, keyed by URL: {first}")];
    if without_url > 0 {
        let lines = counted(without_url, "line");
        summary.push(format!("left out {lines} without a URL"));
    }
    if other_methods > 0 {
        let requests = counted(other_methods, "request");
        summary.push(format!(
            "replayed {requests} with a method other than GET or HEAD"
        ));
    }
    Ok(summary)
}
