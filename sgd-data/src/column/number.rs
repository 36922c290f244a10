//! Numbers as people write them.

use super::Unit;

/// No number that people write is longer.
const MAX_LENGTH: usize = 400;

/// The finite number that `text` starts with, and its length.
///
/// Up to 15 digits over a power of ten are both exact, so one division rounds correctly. That covers
/// most cells at less than half the cost of the general parser, which gets the rest.
#[inline(always)]
pub(crate) fn leading_number(text: &[u8]) -> Option<(f64, usize)> {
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

/// The number, if the decimal mark is as said and any separators stand between groups of digits.
pub(super) fn number(text: &str, decimal_comma: bool) -> Option<f64> {
    let (mark, other) = if decimal_comma { (',', '.') } else { ('.', ',') };
    if text.len() > MAX_LENGTH || !text.contains(|letter: char| letter.is_ascii_digit()) {
        return None;
    }
    let text = text.replace('\u{2212}', "-");
    let (whole, fraction) = text.split_once(mark).unwrap_or((&text, ""));
    let groups: Vec<&str> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}']).collect();
    let has_digits = |group: &str, count| group.len() == count && group.bytes().all(|byte| byte.is_ascii_digit());
    if let [first, middle @ .., last] = &groups[..] {
        let first = first.trim_start_matches(['-', '+']);
        let all_have = |count| middle.iter().all(|group| has_digits(group, count));
        // India groups by two above the thousands.
        let is_indian = !decimal_comma && !whole.contains(' ') && first.len() <= 2 && all_have(2);
        let can_lead = !first.starts_with('0') && (1..=3).any(|count| has_digits(first, count));
        if !(can_lead && has_digits(last, 3) && (all_have(3) || is_indian)) {
            return None;
        }
    }
    let point = if whole.len() < text.len() { "." } else { "" };
    fast_float2::parse(groups.concat() + point + fraction).ok()
}

/// Splits a cell such as `-$5` or `12 kg` into the text on one side of the digits, and the rest. An accountant's
/// brackets become a minus.
pub(super) fn split_affix(text: &str) -> Option<(&str, String)> {
    let is_digit = |letter: char| letter.is_ascii_digit();
    let (mut start, end) = (text.find(is_digit)?, text.rfind(is_digit)? + 1);
    // The point of `$.50` belongs to the number, and that of `Rs.50` does not.
    if text[..start].strip_suffix('.').is_some_and(|before| !before.ends_with(char::is_alphabetic)) {
        start -= 1;
    }
    let (before, after) = (&text[..start], &text[end..]);
    let prefix = before.trim_matches(|letter: char| letter.is_whitespace() || "(-+\u{2212}".contains(letter));
    let suffix = after.trim_matches(|letter: char| letter.is_whitespace() || letter == ')');
    let is_bracketed = before.contains('(') && after.contains(')');
    let sign = if is_bracketed || before.contains(['-', '\u{2212}']) { "-" } else { "" };
    let is_whole = is_bracketed || !(before.contains('(') || after.contains(')'));
    match (prefix, suffix) {
        ("", "") if !is_bracketed => None,
        (affix, "") | ("", affix) if is_whole => Some((affix, format!("{sign}{}", &text[start..end]))),
        _ => None,
    }
}

/// The unit that a percent or currency sign stands for.
pub(super) fn unit_of(affix: &str) -> Option<Unit> {
    const ABBREVIATIONS: [&str; 21] = [
        "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "CNY", "INR", "BRL", "SEK", "NOK", "DKK", "PLN", "kr", "kr.",
        "zł", "Kč", "Ft", "Rs", "Rs.",
    ];
    // Unicode's category of currency symbols.
    let is_symbol = |letter: char| {
        matches!(letter, '$' | '\u{a2}'..='\u{a5}' | '\u{20a0}'..='\u{20cf}')
            || "\u{58f}\u{60b}\u{9f2}\u{9f3}\u{af1}\u{bf9}\u{e3f}\u{17db}\u{fdfc}\u{ff04}\u{ffe0}\u{ffe1}\u{ffe5}\u{ffe6}"
                .contains(letter)
    };
    // A symbol may follow its country, as in `R$` and `US$`.
    let symbol = affix.trim_start_matches(|letter: char| letter.is_ascii_uppercase());
    let has_symbol = affix.len() - symbol.len() <= 3 && symbol.chars().map(is_symbol).eq([true]);
    match affix {
        "%" | "\u{ff05}" => Some(Unit::Percent),
        _ => (has_symbol || ABBREVIATIONS.contains(&affix)).then(|| Unit::Currency(affix.into())),
    }
}

/// The shortest decimal that rounds to this 32-bit float, which is what its writer meant.
pub(super) fn shortest_decimal(value: f32) -> f64 {
    value.to_string().parse().unwrap_or(value.into())
}

/// A number as R prints it: 15 significant digits, with an exponent only if that is shorter.
pub(crate) fn number_text(value: f64) -> String {
    // Identifiers come by the million, and an exponent pays only from five zeros on.
    if value.fract() == 0.0 && value.abs() < 1e15 && value as i64 % 100_000 != 0 {
        return (value as i64).to_string();
    }
    let rounded = format!("{value:.14e}")
        .parse()
        .ok()
        .filter(|rounded: &f64| rounded.is_finite() && value.abs() < 1e15)
        .unwrap_or(value)
        + 0.0;
    let (fixed, scientific) = (rounded.to_string(), format!("{rounded:e}"));
    let Some((digits, power)) = scientific.split_once('e') else { return fixed };
    let scientific = format!("{digits}e{:+03}", power.parse::<i32>().unwrap_or(0));
    if fixed.len() <= scientific.len() { fixed } else { scientific }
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
            ("12,34,567", Some(1_234_567.0), None),
            ("12,34,5", None, None),
            ("1..5", None, None),
        ] {
            assert_eq!((number(text, false), number(text, true)), (point, comma), "{text}");
        }
    }

    #[test]
    fn a_sign_of_currency_comes_off_wherever_it_stands() {
        for (text, affix, body) in [
            ("$1,200.00", "$", "1,200.00"),
            ("-$5", "$", "-5"),
            ("$-.5", "$", "-.5"),
            ("($3.00)", "$", "-3.00"),
            ("$ (3.00)", "$", "-3.00"),
            ("12,5\u{a0}%", "%", "12,5"),
            ("Rs.5", "Rs.", "5"),
            ("-7 kr.", "kr.", "-7"),
        ] {
            assert_eq!(split_affix(text), Some((affix, body.into())), "{text}");
        }
        assert_eq!([split_affix("$5%"), split_affix("5"), split_affix("$")], [None, None, None]);
    }

    #[test]
    fn numbers_print_as_in_r() {
        let texts = [1200.0, 100_000.0, 120_000.0, -0.0, 0.1 + 0.2, 0.0001, -1e15].map(number_text);
        assert_eq!(texts, ["1200", "1e+05", "120000", "0", "0.3", "1e-04", "-1e+15"]);
    }
}
