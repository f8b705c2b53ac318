// SPDX-License-Identifier: GPL-2.0

//! Times and durations, as people type them.

use std::time::Duration;

use chrono::{DateTime, Days, Local, NaiveDate, NaiveTime, TimeZone};

const FORMS: &str = "write a time such as 03:00, -2h, \"yesterday 03:00\" or \"2026-05-17 03:00\"";

/// Parses `2h`, `1h30m` or `7d`.
pub fn duration(typed: &str) -> Result<Duration, &'static str> {
    const TEN_YEARS: Duration = Duration::from_secs(3650 * 86_400);
    // humantime reads `M` as months, which whoever types `30M` hardly means.
    let parsed = humantime::parse_duration(typed.to_lowercase().trim()).ok();
    let parsed = parsed.filter(|it| (Duration::from_secs(1)..=TEN_YEARS).contains(it));
    parsed.ok_or("write a time of a second or more, with its unit, such as 90s, 1h30m or 7d")
}

/// Parses a past moment, and returns it in seconds since 1970.
pub fn moment(typed: &str) -> Result<f64, &'static str> {
    moment_before(typed, Local::now()).map(|it| it as f64)
}

fn time_of_day(typed: &str) -> Option<NaiveTime> {
    let parse = |format| NaiveTime::parse_from_str(typed, format).ok();
    ["%H:%M:%S%.f", "%H:%M"].into_iter().find_map(parse)
}

fn moment_before<Z: TimeZone>(typed: &str, now: DateTime<Z>) -> Result<i64, &'static str> {
    let typed = typed.trim().to_lowercase();
    let (today, zone) = (now.date_naive(), now.timezone());
    let local = |day: NaiveDate, time| {
        let moment = zone.from_local_datetime(&day.and_time(time)).earliest();
        moment
            .map(|it| it.timestamp())
            .ok_or("the clocks skipped that time")
    };
    let ago = typed
        .strip_prefix(['-', '\u{2212}'])
        .or(typed.strip_suffix("ago"));
    let with_offset = || {
        let parse = |format| {
            DateTime::parse_from_str(&typed.to_uppercase().replacen(' ', "T", 1), format).ok()
        };
        ["%FT%T%.f%#z", "%FT%R%#z"].into_iter().find_map(parse)
    };
    let moment = if typed == "now" {
        now.timestamp()
    } else if let Some(ago) = ago {
        now.timestamp() - duration(ago)?.as_secs() as i64
    } else if let Some(seconds) = typed.strip_prefix('@') {
        seconds
            .split('.')
            .next()
            .and_then(|it| it.parse().ok())
            .ok_or(FORMS)?
    } else if let Some(time) = time_of_day(&typed) {
        local(today - Days::new((time > now.time()).into()), time)?
    } else if let Some(moment) = with_offset() {
        moment.timestamp()
    } else {
        let named = |word, days| Some((today - Days::new(days), typed.strip_prefix(word)?));
        let day = named("today", 0).or_else(|| named("yesterday", 1));
        let (day, rest) = day
            .or(NaiveDate::parse_and_remainder(&typed, "%F").ok())
            .ok_or(FORMS)?;
        match rest.trim_start_matches('t').trim() {
            "" => local(day, NaiveTime::MIN)?,
            time => local(day, time_of_day(time).ok_or(FORMS)?)?,
        }
    };
    match moment <= now.timestamp() {
        true => Ok(moment),
        false => Err("that time is yet to come"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds_ago(typed: &str) -> Result<i64, &'static str> {
        let now = DateTime::parse_from_rfc3339("2026-05-17T10:00:00+02:00").unwrap();
        moment_before(typed, now).map(|it| now.timestamp() - it)
    }

    #[test]
    fn a_moment_is_read_in_each_of_its_forms() {
        for (typed, hours) in [
            ("now", 0.0),
            ("03:00", 7.0),
            (" 3:30:00 ", 6.5),
            ("23:00", 11.0),
            ("-2h", 2.0),
            ("-1H30M", 1.5),
            ("2 hours ago", 2.0),
            ("Yesterday 03:00", 31.0),
            ("2026-05-17", 10.0),
            ("2026-05-16 03:00", 31.0),
            ("2026-05-17T03:00:00", 7.0),
            ("2026-05-17T03:00:00Z", 5.0),
            ("2026-05-17 03:00+01:00", 6.0),
            ("@1779001200.5", 1.0),
        ] {
            assert_eq!(seconds_ago(typed), Ok((hours * 3600.0) as i64), "{typed}");
        }
    }

    #[test]
    fn what_is_no_past_moment_is_refused() {
        for typed in [
            "",
            "3",
            "2h",
            "-2",
            "25:00",
            "05/17/2026",
            "2026-02-30",
            "2026-05-18",
            "today 11:00",
            "-99999999999y",
        ] {
            assert!(seconds_ago(typed).is_err(), "{typed}");
        }
    }
}
