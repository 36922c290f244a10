//! Binary cells, which are text that its writer did not mark as such, or else identifiers.

/// What starts the label of bytes that are no text, as in PostgreSQL.
const HEX_PREFIX: &str = "\\x";

/// The bytes as text, if reading them as a label would change none of them.
pub(crate) fn as_text(bytes: &[u8]) -> Option<&str> {
    let is_kept = |text: &&str| text.trim() == *text && super::decode(bytes) == *text;
    let is_readable = |text: &&str| !text.contains(char::is_control) && !text.starts_with(HEX_PREFIX);
    std::str::from_utf8(bytes).ok().filter(is_kept).filter(is_readable)
}

/// A label that keeps every byte. Sixteen of them are written as a UUID is.
pub(super) fn identifier(bytes: &[u8]) -> String {
    let digit = |value: u8| char::from(b"0123456789abcdef"[usize::from(value)]);
    let hex: String = bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect();
    if bytes.len() == 16 {
        [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
    } else {
        format!("{HEX_PREFIX}{hex}")
    }
}
