// SPDX-License-Identifier: GPL-2.0

//! The values that allocations have in the file.

use std::ops::RangeInclusive;

use resctrl_model::allocation::share;
use resctrl_model::ids::Cbm;
use resctrl_model::text::{self, Radix};

use super::yaml::{Node, Value};
use super::{At, Checked, Mistake, Warnings};
use crate::allocation::Portion;
use crate::filesystem::bandwidth::Limit;
use crate::text::names::{printable, quoted};

/// Parses a list such as `0,2,8-11`.
fn ranges(list: &[u8]) -> Option<Vec<RangeInclusive<u32>>> {
    let number = |digits| text::number(text::trim(digits), Radix::Decimal).ok();
    let range = |item| match text::split_once(item, b'-') {
        Some((first, last)) => {
            Some(number(first)?..=number(last)?).filter(|it| it.start() < it.end())
        }
        None => number(item).map(|only| only..=only),
    };
    text::items(list, b',').map(range).collect()
}

/// A setting that may differ between domains.
#[derive(Clone, Debug)]
pub struct PerDomain<T> {
    pub line: usize,
    all: Option<T>,
    listed: Vec<(At<Vec<RangeInclusive<u32>>>, T)>,
}

impl<T> PerDomain<T> {
    fn same(node: &Node, value: T) -> Self {
        Self {
            line: node.line,
            all: Some(value),
            listed: Vec::new(),
        }
    }

    /// Parses one scalar for all domains, or a map from domains to what `parse` takes.
    pub fn parse(
        node: &Node,
        what: &str,
        mut parse: impl FnMut(&Node) -> Checked<T>,
    ) -> Checked<Self> {
        if let Value::Scalar(_) = node.value {
            return Ok(Self::same(node, parse(node)?));
        }
        let mut setting = Self {
            line: node.line,
            all: None,
            listed: Vec::new(),
        };
        for (key, node) in node.entries(what)? {
            if *key.value == *b"all" {
                setting.all = Some(parse(node)?);
                continue;
            }
            let why = || {
                format!(
                    "{} is neither `all` nor cache ids such as 0,2,8-11",
                    quoted(&key.value)
                )
            };
            let value = ranges(&key.value).ok_or_else(|| key.mistake(why()))?;
            setting.listed.push((
                At {
                    line: key.line,
                    value,
                },
                parse(node)?,
            ));
        }
        Ok(setting)
    }

    /// Returns the setting of `domain`. A domain without one gets all of the resource.
    pub fn get(&self, domain: u32) -> Checked<Option<&T>> {
        let names =
            |ids: &At<Vec<RangeInclusive<u32>>>| ids.value.iter().any(|it| it.contains(&domain));
        let mut listed = self.listed.iter().filter(|(ids, _)| names(ids));
        match (listed.next(), listed.next()) {
            (_, Some((again, _))) => {
                Err(again.mistake(format!("cache id {domain} is given twice")))
            }
            (first, None) => Ok(first.map(|(_, value)| value).or(self.all.as_ref())),
        }
    }

    /// Converts every setting, those for domains that the machine lacks too.
    pub fn try_map<U>(&self, mut convert: impl FnMut(&T) -> Checked<U>) -> Checked<PerDomain<U>> {
        let all = self.all.as_ref().map(&mut convert).transpose()?;
        let listed = self
            .listed
            .iter()
            .map(|(ids, it)| Ok((ids.clone(), convert(it)?)));
        Ok(PerDomain {
            line: self.line,
            all,
            listed: listed.collect::<Checked<_>>()?,
        })
    }

    /// Iterates over the settings, those for domains that the machine lacks too.
    pub fn every(&self) -> impl Iterator<Item = &T> {
        self.all
            .iter()
            .chain(self.listed.iter().map(|(_, value)| value))
    }
}

/// Parses the value of `key`, which is one of two words.
pub fn one_of<T>(node: &Node, key: &str, choices: [(&str, T); 2]) -> Checked<T> {
    let typed = node.scalar(key)?.value;
    let names = [choices[0].0, choices[1].0];
    if let Some((_, value)) = choices
        .into_iter()
        .find(|it| text::is_keyword(text::trim(&typed), it.0))
    {
        return Ok(value);
    }
    let shown = String::from_utf8_lossy(&typed);
    let word = shown.trim_end_matches(|it: char| it.is_ascii_punctuation());
    let cure = match names.iter().find(|it| it.eq_ignore_ascii_case(word)) {
        Some(name) => format!("write {name}, without the {}", quoted(&typed[word.len()..])),
        None => format!("write {}", names.join(" or ")),
    };
    Err(node.mistake(format!("{key} cannot be {}; {cure}", quoted(&typed))))
}

/// Parses a portion, which the file may also give as a list of bits.
fn portion(node: &Node, warnings: &mut Warnings) -> Checked<At<Portion>> {
    let typed = node.scalar("a share of a cache")?.value;
    let bits = |list| {
        let mut runs = ranges(list).filter(|it| !it.is_empty())?.into_iter();
        runs.try_fold(0, |mask, it| {
            Some(mask | share::run(*it.start(), (it.end() - it.start()).checked_add(1)?)?.0)
        })
    };
    let portion =
        Portion::parse(&typed).or_else(|| bits(text::trim(&typed)).map(Cbm).map(Portion::Mask));
    let why = match (portion, text::number(text::trim(&typed), Radix::Decimal)) {
        (Some(portion), number) => {
            if let (Portion::Mask(mask), Ok(bit @ 1..)) = (portion, number) {
                warnings.insert(node.mistake(format!(
                    "{bit} without a % sign means bit {bit}, which is one way. Write {bit}% for a \
                     percentage, or 0x{mask} for that way"
                )));
            }
            return Ok(node.with(portion));
        }
        (None, Ok(percent @ ..=100)) => format!("lacks a % sign; write {percent}%"),
        (None, _) => {
            "is no share of a cache; write 60%, 20-60%, 8MiB, a mask such as 0xf0, or bits \
                      below 32 such as 4-7"
                .to_owned()
        }
    };
    Err(node.mistake(format!("{} {why}", quoted(&typed))))
}

/// What a mask applies to.
pub const PARTS: [&str; 3] = ["unified", "code", "data"];

/// A portion for each of [`PARTS`]. `unified` is always there, and `code` and `data` come together.
pub type Portions = [Option<At<Portion>>; 3];

fn portions(node: &Node, warnings: &mut Warnings) -> Checked<Portions> {
    let mut portion = |node| portion(node, warnings);
    if !matches!(node.value, Value::Map(_)) {
        return Ok([Some(portion(node)?), None, None]);
    }
    let given = |node: &&Node| match &node.value {
        Value::Scalar(text) => !text.is_empty(),
        other => !matches!(other, Value::Null),
    };
    let fields = node.fields("a cache's allocation", PARTS)?;
    match fields.map(|field| field.filter(given).map(&mut portion)) {
        [None, ..] => Err(node.mistake("`unified` is missing; it applies without CDP")),
        [_, Some(_), None] | [_, None, Some(_)] => {
            Err(node.mistake("`code` and `data` come together"))
        }
        [unified, code, data] => Ok([unified.transpose()?, code.transpose()?, data.transpose()?]),
    }
}

/// Parses the value of `l2Allocation` or `l3Allocation`.
pub fn cache(node: &Node, warnings: &mut Warnings) -> Checked<PerDomain<Portions>> {
    let what = "a cache's allocation, unless it is one share,";
    PerDomain::parse(node, what, |node| portions(node, warnings))
}

/// A list such as `[50%, 1000MBps]`. As in goresctrl, only the entry in use has to be valid.
#[derive(Clone, Debug)]
pub struct LimitList {
    pub line: usize,
    pub percent: Option<Checked<u32>>,
    pub rate: Option<Checked<Limit>>,
    /// What is wrong with the first entry that is neither a percentage nor a rate. goresctrl skips
    /// such entries.
    pub ignored: Option<Mistake>,
}

/// Parses a whole number with `unit` after it, or gives `None` for another unit.
pub fn amount(typed: &At<impl AsRef<[u8]>>, unit: &str) -> Option<Checked<u32>> {
    let whole = typed.value.as_ref();
    let digits = text::trim(whole).strip_suffix(unit.as_bytes())?;
    let number = text::number(text::trim(digits), Radix::Decimal);
    Some(number.map_err(|fault| typed.mistake(format!("{} {fault}", quoted(whole)))))
}

/// Parses a rate in goresctrl's `MBps` or as the flags take it, or gives `None` for anything else.
pub fn rate(typed: &At<impl AsRef<[u8]>>) -> Option<Checked<Limit>> {
    if let Some(mbps) = amount(typed, "MBps") {
        return Some(mbps.map(Limit::from_mbps));
    }
    let whole = String::from_utf8_lossy(typed.value.as_ref());
    let mistake = |why| typed.mistake(format!("{}: {why}", quoted(whole.as_bytes())));
    let is_rate = whole.trim_end().to_ascii_lowercase().ends_with("/s");
    is_rate.then(|| Limit::parse(&whole).map_err(mistake))
}

/// Says why `typed` is no rate, and what to write.
pub fn why_no_rate(typed: &[u8]) -> String {
    let typed = text::trim(typed);
    let unit = typed.iter().position(u8::is_ascii_alphabetic);
    let (amount, unit) = typed.split_at(unit.unwrap_or(typed.len()));
    let amount = printable(text::trim(amount));
    let why = match unit {
        _ if amount.parse::<f64>().is_err() => {
            "is neither a percentage nor a rate such as 2GB/s".into()
        }
        b"" => format!("has no unit; write {amount}% or {amount}MBps"),
        b"Mbps" | b"mbps" => format!("is in bits; for MiB/s write {amount}MBps, with a capital B"),
        b"Gbps" | b"gbps" => format!("is in bits; for bytes write {amount}GB/s"),
        _ => "has an unknown unit; write MBps, MB/s, MiB/s, GB/s or GiB/s".into(),
    };
    format!("{} {why}", quoted(typed))
}

fn limits(node: &Node, warnings: &mut Warnings) -> Checked<LimitList> {
    let mut limits = LimitList {
        line: node.line,
        percent: None,
        rate: None,
        ignored: None,
    };
    let mut unlimited = false;
    for item in node.items("bandwidth")? {
        let typed = item.scalar("a limit")?;
        match (amount(&typed, "%"), rate(&typed)) {
            (None, None) if text::is_keyword(typed.value.as_ref(), "unlimited") => unlimited = true,
            (None, None) => {
                let why = why_no_rate(&typed.value);
                warnings.insert(item.mistake(format!("an entry is ignored: {why}")));
                limits.ignored.get_or_insert(item.mistake(why));
            }
            (percent, rate) => {
                limits.percent = limits.percent.or(percent);
                limits.rate = limits.rate.or(rate);
            }
        }
    }
    if unlimited {
        limits.percent.get_or_insert(Ok(100));
        limits.rate.get_or_insert(Ok(Limit::None));
    }
    Ok(limits)
}

/// Parses the value of `mbAllocation`.
pub fn bandwidth(node: &Node, warnings: &mut Warnings) -> Checked<PerDomain<LimitList>> {
    match node.value {
        Value::List(_) => Ok(PerDomain::same(node, limits(node, warnings)?)),
        _ => PerDomain::parse(node, "bandwidth", |node| limits(node, warnings)),
    }
}
