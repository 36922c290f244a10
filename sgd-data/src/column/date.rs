//! Dates and times as text.

use chrono::{DateTime, NaiveDate, NaiveTime};

use super::{Unit, number_text};

const SECONDS_PER_DAY: f64 = 86_400.0;

/// A point in time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Moment {
    /// Since 1970, in UTC.
    pub(crate) seconds: f64,
    /// Whether it is more than a date.
    pub(super) has_time: bool,
}

fn digits(text: &str, count: usize) -> Option<u32> {
    (text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse().ok())?
}

impl Moment {
    pub(crate) fn date(days: f64) -> Self {
        Self { seconds: days * SECONDS_PER_DAY, has_time: false }
    }

    pub(crate) fn instant(seconds: f64) -> Self {
        Self { seconds, has_time: true }
    }

    /// ISO 8601: `2024-01-31`, perhaps followed by a time and a zone. Without a zone it is taken as UTC.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (date, rest) = text.split_at_checked(10)?;
        let (year, month_and_day) = date.split_once('-')?;
        let (month, day) = month_and_day.split_once('-')?;
        let date = NaiveDate::from_ymd_opt(digits(year, 4)? as i32, digits(month, 2)?, digits(day, 2)?)?;
        let midnight = date.and_time(NaiveTime::MIN).and_utc().timestamp() as f64;
        if rest.is_empty() {
            return Some(Self::date(midnight / SECONDS_PER_DAY));
        }
        let rest = rest.strip_prefix(['T', ' '])?;
        let (time, zone) = rest.split_at(rest.find(['Z', '+', '-', ' ']).unwrap_or(rest.len()));
        let time = clock(time).filter(|&seconds| seconds <= SECONDS_PER_DAY)?;
        Some(Self::instant(midnight - zone_offset(zone.trim_start())? + time))
    }

    /// The zone that a text which [parses](Self::parse) ends in, if it has one.
    pub(crate) fn zone(text: &str) -> Option<&str> {
        let time = text.get("2024-01-31 ".len()..)?;
        Some(time[time.find(['Z', '+', '-', ' '])?..].trim_start())
    }

    pub(crate) fn is_utc(zone: &str) -> bool {
        zone_offset(zone) == Some(0.0) || matches!(zone.trim_start_matches("Etc/"), "UTC" | "utc" | "GMT")
    }

    /// The number that stands for it in a column of this unit, if that can hold dates.
    pub(crate) fn in_unit(self, unit: &Unit) -> Option<f64> {
        match unit {
            Unit::Seconds => Some(self.seconds),
            Unit::Unrecorded if self.has_time => Some(self.seconds),
            Unit::Days | Unit::Unrecorded => Some(self.seconds / SECONDS_PER_DAY),
            _ => None,
        }
    }

    /// As R prints it, without the time at midnight.
    pub(crate) fn label(self) -> String {
        match DateTime::from_timestamp_micros((self.seconds * 1e6).round() as i64) {
            Some(moment) if moment.time() == NaiveTime::MIN => moment.date_naive().to_string(),
            Some(moment) => moment.naive_utc().to_string(),
            None => number_text(self.seconds),
        }
    }
}

/// The seconds that a zone such as `Z`, `+01` or `-05:30` is ahead of UTC.
fn zone_offset(zone: &str) -> Option<f64> {
    if matches!(zone, "" | "Z" | "UTC") {
        return Some(0.0);
    }
    let (hours, minutes) = zone.strip_prefix(['+', '-'])?.split_at_checked(2)?;
    let minutes = if minutes.is_empty() { 0 } else { digits(minutes.strip_prefix(':').unwrap_or(minutes), 2)? };
    let seconds = f64::from(60 * (60 * digits(hours, 2)? + minutes));
    Some(if zone.starts_with('-') { -seconds } else { seconds })
}

/// The seconds in `12:30` or `12:30:15.5`.
pub(super) fn clock(text: &str) -> Option<f64> {
    let (hours, rest) = text.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "00"));
    let is_decimal = seconds.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let seconds: f64 = seconds.parse().ok().filter(|&seconds| is_decimal && seconds < 61.0)?;
    let minutes = digits(minutes, 2).filter(|&minutes| minutes < 60)?;
    Some(60.0 * (60.0 * f64::from(digits(hours, hours.len())?) + f64::from(minutes)) + seconds)
}

/// Starts like 2024/01/31, 31/01/2024, 31.1.24 or 31-Jan-2024, whose order cannot be known in general.
pub(super) fn looks_like_date(text: &str) -> bool {
    const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let parts: Vec<&str> = text.splitn(4, ['-', '/', '.', ' ', 'T']).collect();
    let has = |part: &str, counts: &[usize]| counts.iter().any(|&count| digits(part, count).is_some());
    let is_month = |part: &str| has(part, &[1, 2]) || MONTHS.iter().any(|month| part.eq_ignore_ascii_case(month));
    let [first, middle, last, ..] = parts[..] else { return false };
    is_month(middle) && (has(first, &[4]) && has(last, &[1, 2]) || has(first, &[1, 2]) && has(last, &[2, 4]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn iso_text_gives_unix_time() {
        for (text, seconds) in [
            ("1970-01-02", Some(86_400.0)),
            ("1969-12-31 23:59", Some(-60.0)),
            ("2001-09-09T01:46:40Z", Some(1e9)),
            ("2001-09-09 07:16:40.5+05:30", Some(1e9 + 0.5)),
            ("2001-09-08 20:46:40 -0500", Some(1e9)),
            ("9999-12-31", Some(253_402_214_400.0)),
            ("2023-02-29", None),
            ("2024-01-31 25:00", None),
            ("2024-01-31 12:00 CET", None),
            ("31-01-2024", None),
        ] {
            assert_eq!(Moment::parse(text).map(|moment| moment.seconds), seconds, "{text}");
        }
        assert_eq!([0.0, 1e9].map(|at| Moment::instant(at).label()), ["1970-01-01", "2001-09-09 01:46:40"]);
    }
}
