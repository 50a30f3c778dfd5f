//! The file of keys that a warm restart begins from. It is stored data: every later release must read it.
//!
//! | Bytes | Content, with numbers in little-endian order |
//! |---|---|
//! | 16 | `near-cache keys` and a newline |
//! | 4 | The version, which is 1 |
//! | 4 + n, for each key | Its length n, and its UTF-8. The most valuable key comes first. |
//! | 4 | The CRC-32 of all that precedes it |

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::process;

const MAGIC: &[u8] = b"near-cache keys\n";
const VERSION: u32 = 1;
const DAMAGED: &str = "it is cut off or damaged";

pub fn read(path: &Path) -> io::Result<Vec<String>> {
    decode(&fs::read(path)?).map_err(|reason| io::Error::new(ErrorKind::InvalidData, reason))
}

/// Whenever the process or the machine stops, `path` is either the old file or the whole new one.
pub fn write<'k>(path: &Path, keys: impl Iterator<Item = &'k str>) -> io::Result<()> {
    let bytes = encode(keys)?;
    // A rename is atomic only within one file system, so the draft lies beside the file.
    let mut draft = path.as_os_str().to_owned();
    draft.push(format!(".{}.tmp", process::id()));
    let mut options = File::options();
    options.write(true).create(true).truncate(true);
    // Keys can be secrets, such as access tokens.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.open(&draft)?;
    (file.write_all(&bytes))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| _ = fs::remove_file(&draft))
}

fn encode<'k>(keys: impl Iterator<Item = &'k str>) -> io::Result<Vec<u8>> {
    let mut bytes = [MAGIC, &VERSION.to_le_bytes()].concat();
    for key in keys {
        let length = u32::try_from(key.len()).map_err(io::Error::other)?;
        bytes.extend(length.to_le_bytes());
        bytes.extend(key.as_bytes());
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

fn decode(bytes: &[u8]) -> Result<Vec<String>, String> {
    let mut rest = match bytes.strip_prefix(MAGIC) {
        Some(rest) => rest,
        None if MAGIC.starts_with(bytes) => return Err(DAMAGED.into()),
        None => return Err("it is damaged, or no file of keys".into()),
    };
    // The version is judged before the checksum, which a newer format may have elsewhere.
    match take_number(&mut rest) {
        Some(VERSION) => decode_keys(bytes, rest).ok_or(DAMAGED.into()),
        Some(0) | None => Err(DAMAGED.into()),
        Some(newer) => Err(format!(
            "it has version {newer}, which is newer than this program's {VERSION}"
        )),
    }
}

fn decode_keys(file: &[u8], after_version: &[u8]) -> Option<Vec<String>> {
    let (mut rest, checksum) = after_version.split_last_chunk::<4>()?;
    if crc32fast::hash(&file[..file.len() - checksum.len()]) != u32::from_le_bytes(*checksum) {
        return None;
    }
    let mut keys = Vec::new();
    while !rest.is_empty() {
        let length = take_number(&mut rest)?;
        let key = rest.split_off(..length as usize)?;
        keys.push(str::from_utf8(key).ok()?.to_owned());
    }
    Some(keys)
}

fn take_number(bytes: &mut &[u8]) -> Option<u32> {
    Some(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?))
}
