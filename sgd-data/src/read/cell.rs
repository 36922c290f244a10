//! What one cell of text means.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// UTF-8 where the bytes are valid as that, and otherwise Windows-1252. Accents are composed, so that
/// labels which look the same are the same.
pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) if text.is_ascii() => text.into(),
        Ok(text) => text.nfc().collect(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

fn is_among(cell: &[u8], spellings: &[&str]) -> bool {
    spellings.iter().any(|spelling| cell.eq_ignore_ascii_case(spelling.as_bytes()))
}

/// Some spellings, like `None` and `-`, can be labels. They are missing only among numbers.
pub(super) fn is_missing(cell: &[u8], among_numbers: bool, given: Option<&[String]>) -> bool {
    match given {
        _ if cell.is_empty() => true,
        Some(spellings) => spellings.iter().any(|spelling| spelling.as_bytes() == cell),
        None if among_numbers => is_among(
            cell,
            &[
                "na", "n/a", "#n/a", "<na>", "n.a.", "nan", "-nan", "null", "\\n", "none", "nil", "missing", ".", "-",
                "--", "?", "\u{2013}", "\u{2014}",
            ],
        ),
        None => {
            matches!(cell, b"NA" | b"N/A" | b"n/a" | b"#N/A" | b"<NA>" | b"NaN" | b"nan" | b"NULL" | b"null" | b"\\N")
        }
    }
}

pub(super) fn logical(cell: &[u8]) -> Option<f64> {
    let is_true = cell == b"T" || is_among(cell, &["true"]);
    (is_true || cell == b"F" || is_among(cell, &["false"])).then_some(is_true.into())
}

/// The finite number that `text` starts with, and its length.
///
/// Up to 15 digits over a power of ten are both exact, so one division rounds correctly. That covers
/// most cells at less than half the cost of the general parser, which gets the rest.
#[inline(always)]
pub(super) fn leading_number(text: &[u8]) -> Option<(f64, usize)> {
    const POWERS: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let sign = usize::from(*text.first()? == b'-');
    let mut mantissa = 0_i64;
    let mut digits_from = |mut at: usize| {
        while let Some(digit @ 0..10) = text.get(at).map(|byte| byte.wrapping_sub(b'0')) {
            (mantissa, at) = (mantissa.wrapping_mul(10).wrapping_add(digit.into()), at + 1);
        }
        at
    };
    let point = digits_from(sign);
    let end = if text.get(point) == Some(&b'.') { digits_from(point + 1) } else { point };
    let decimals = (end - point).saturating_sub(1);
    if (1..=15).contains(&(point - sign + decimals)) && !matches!(text.get(end), Some(b'e' | b'E')) {
        return Some((f64::from_bits((mantissa as f64 / POWERS[decimals]).to_bits() | (sign as u64) << 63), end));
    }
    fast_float2::parse_partial::<f64, _>(text).ok().filter(|(value, _)| value.is_finite())
}

/// The number, if the decimal mark is as said and any separators stand between groups of three digits.
pub(super) fn number(cell: &[u8], decimal_comma: bool) -> Option<f64> {
    let (mark, other) = if decimal_comma { (',', '.') } else { ('.', ',') };
    if cell.len() > 400 || !cell.iter().any(u8::is_ascii_digit) {
        return None;
    }
    let text = decode(cell).replace('\u{2212}', "-");
    let (whole, fraction) = text.split_once(mark).unwrap_or((&text, ""));
    let mut groups = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}']);
    let mut plain = groups.next()?.to_owned();
    let digits = plain.trim_start_matches(['-', '+']);
    let can_lead =
        (1..=3).contains(&digits.len()) && !digits.starts_with('0') && digits.bytes().all(|byte| byte.is_ascii_digit());
    for group in groups {
        (can_lead && group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| plain.push_str(group))?;
    }
    if whole.len() < text.len() {
        plain.extend([".", fraction]);
    }
    fast_float2::parse(plain).ok()
}

/// A number with a currency or percent sign, or in an accountant's brackets.
pub(super) fn is_decorated(cell: &[u8]) -> bool {
    let text = decode(cell).replace(['$', '\u{20ac}', '\u{a3}', '\u{a5}', '%', '(', ')'], "");
    [false, true].into_iter().any(|comma| number(text.trim().as_bytes(), comma).is_some())
}

/// Starts like 2024-01-31, 31/01/2024, 31.1.24 or 31-Jan-2024.
pub(super) fn is_date(cell: &[u8]) -> bool {
    let parts: Vec<&[u8]> = cell.splitn(4, |byte| b"-/. T".contains(byte)).collect();
    let digits = |part: &[u8], lengths: &[usize]| lengths.contains(&part.len()) && part.iter().all(u8::is_ascii_digit);
    let month = |part: &[u8]| {
        digits(part, &[1, 2])
            || is_among(part, &["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"])
    };
    matches!(parts[..], [a, b, c, ..] if month(b) && (digits(a, &[4]) && digits(c, &[1, 2]) || digits(a, &[1, 2]) && digits(c, &[2, 4])))
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #![proptest_config(crate::seeded(5000))]

        #[test]
        fn a_leading_number_is_the_standard_librarys(text in "[-+]?[0-9]{0,10}(\\.[0-9]{0,10})?([eE]-?[0-9]{1,2})?") {
            let expected = text.parse::<f64>().ok().map(|value| (value.to_bits(), text.len()));
            proptest::prop_assert_eq!(leading_number(format!("{text},1").as_bytes()).map(|(value, length)| (value.to_bits(), length)), expected);
        }
    }

    #[test]
    fn separators_must_stand_between_groups_of_three() {
        for (text, point, comma) in [
            ("1,234", Some(1234.0), Some(1.234)),
            ("1,234.5", Some(1234.5), None),
            ("-1.234,5", None, Some(-1234.5)),
            ("1 234 567", Some(1_234_567.0), Some(1_234_567.0)),
            ("0,125", None, Some(0.125)),
            ("1,5e3", None, Some(1500.0)),
            ("\u{2212}2", Some(-2.0), Some(-2.0)),
            ("12,34,5", None, None),
            ("1..5", None, None),
        ] {
            assert_eq!((number(text.as_bytes(), false), number(text.as_bytes(), true)), (point, comma), "{text}");
        }
    }
}
