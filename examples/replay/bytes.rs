//! Numbers of bytes, as people write and read them.

use crate::terminal::counted;

const PREFIXES: [char; 4] = ['K', 'M', 'G', 'T'];

/// A budget, such as `64MiB`. As for `du` and `head`, a lone `M` is binary and `MB` is decimal.
pub fn parse_budget(text: &str) -> Result<u64, &'static str> {
    let text = text.replace('_', "").to_ascii_uppercase();
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = text[..text.len() - unit.len()].parse::<u64>().ok();
    let factor = match unit.trim() {
        "" | "B" => Some(1),
        unit => {
            (1..)
                .zip(PREFIXES)
                .find_map(|(power, prefix)| match unit.strip_prefix(prefix)? {
                    "" | "IB" => Some(1024_u64.pow(power)),
                    "B" => Some(1000_u64.pow(power)),
                    _ => None,
                })
        }
    };
    (number.zip(factor))
        .and_then(|(number, factor)| number.checked_mul(factor))
        .ok_or("give a whole number of bytes, such as 500000, 500kB or 64MiB")
}

/// A size in a log. Web servers write `-` for no body, and data frames `512.0` or `1e+05`.
pub fn parse_size(field: &[u8]) -> Option<u64> {
    match std::str::from_utf8(field).ok()?.trim() {
        "-" => Some(0),
        text if text.contains(['e', 'E']) => {
            let size: f64 = text.parse().ok()?;
            (size.fract() == 0.0 && (0.0..u64::MAX as f64).contains(&size)).then_some(size as u64)
        }
        text => text.strip_suffix(".0").unwrap_or(text).parse().ok(),
    }
}

/// As in "900 bytes", "64 MiB" and "1.5 GiB". Only a rounded number has a decimal.
pub fn describe(bytes: u64) -> String {
    let mut units = (1..)
        .zip(PREFIXES)
        .map(|(power, prefix)| (1024_u64.pow(power), prefix));
    let fits = |&(unit, prefix): &(u64, char)| bytes / unit < 1024 || prefix == 'T';
    match units.find(fits).filter(|&(unit, _)| bytes >= unit) {
        None => counted(bytes as usize, "byte"),
        Some((unit, prefix)) if bytes & (unit - 1) == 0 => format!("{} {prefix}iB", bytes / unit),
        Some((unit, prefix)) => format!("{:.1} {prefix}iB", bytes as f64 / unit as f64),
    }
}

/// As in " of 64 MiB", to follow what has that size.
pub fn suffix(bytes: Option<u64>) -> String {
    bytes.map_or_else(String::new, |bytes| format!(" of {}", describe(bytes)))
}
