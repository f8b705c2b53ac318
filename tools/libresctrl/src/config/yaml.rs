// SPDX-License-Identifier: GPL-2.0

//! YAML as a tree that keeps each node's line, and each scalar as it was typed.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use yaml_rust2::parser::{Event, Parser};
use yaml_rust2::scanner::TScalarStyle;

use super::{spacing, At, Checked, Mistake};
use crate::text::names::{self, quoted};

/// The largest file, with its aliases expanded or not.
pub const MAX_BYTES: usize = 1 << 20;

/// Far more than the format needs.
const MAX_DEPTH: usize = 32;

/// Marks a name that is not UTF-8, and so has bytes written as `\ooo`.
pub const OCTAL_TAG: &str = "octal";

/// The keys of goresctrl's first versions, each with the key that has replaced it.
const OLD_KEYS: [(&str, &str); 3] = [
    ("l2Schema", "l2Allocation"),
    ("l3Schema", "l3Allocation"),
    ("mbSchema", "mbAllocation"),
];

#[derive(Clone, Debug)]
pub enum Value {
    Null,
    /// The key `<<`, without quotes.
    Merge,
    Scalar(Rc<[u8]>),
    List(Rc<[Node]>),
    Map(Rc<[Entry]>),
}

pub type Node = At<Value>;

/// A key and its value.
pub type Entry = (At<Rc<[u8]>>, Node);

fn line_after(text: &[u8]) -> usize {
    1 + text.iter().filter(|&&byte| byte == b'\n').count()
}

fn decode_wide(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Checked<String> {
    let pairs = bytes.chunks_exact(2);
    let mut broken = !pairs.remainder().is_empty();
    let characters = char::decode_utf16(pairs.map(|pair| unit([pair[0], pair[1]])));
    let text: String = characters
        .map_while(|it| it.inspect_err(|_| broken = true).ok())
        .collect();
    match broken {
        true => Err(Mistake::new(
            line_after(text.as_bytes()),
            "this is not valid UTF-16",
        )),
        false => Ok(text),
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Checked<String> {
    if bytes.len() > MAX_BYTES {
        return Err(Mistake::new(
            line_after(&bytes[..MAX_BYTES]),
            "the file is longer than 1 MiB",
        ));
    }
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => decode_wide(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => decode_wide(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = line_after(&bytes[..error.utf8_error().valid_up_to()]);
            Mistake::new(
                line,
                "this is neither UTF-8 nor UTF-16; save the file as UTF-8",
            )
        })?,
    };
    // The parser would take a NUL byte for the end of the file.
    if let Some((before, _)) = text.split_once('\0') {
        let why = "this has a NUL byte; save the file as UTF-8";
        return Err(Mistake::new(line_after(before.as_bytes()), why));
    }
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

struct Builder<'a> {
    parser: Parser<std::str::Chars<'a>>,
    /// Each anchor's node and its size.
    anchors: BTreeMap<usize, (Node, usize)>,
    /// The size so far, as if aliases were expanded. An alias shares its anchor's node, so it
    /// takes no memory here, but whoever walks the tree visits that node again.
    size: usize,
}

impl Builder<'_> {
    fn next(&mut self) -> Checked<At<Event>> {
        match self.parser.next_token() {
            Ok((value, mark)) => Ok(At {
                line: mark.line(),
                value,
            }),
            Err(error) => {
                let why = match error.info() {
                    info if info.starts_with("tabs disallowed")
                        || info.ends_with("found a tab") =>
                    {
                        "YAML is not indented with tabs; use spaces"
                    }
                    "unexpected character: ``'" => {
                        "a backquote cannot start a value; remove any lines of ``` around the text"
                    }
                    info => info,
                };
                Err(Mistake::new(
                    error.marker().line(),
                    names::printable(why.as_bytes()),
                ))
            }
        }
    }

    fn children(&mut self, depth: usize) -> Checked<Vec<Node>> {
        let mut nodes = Vec::new();
        loop {
            match self.next()? {
                At {
                    value: Event::SequenceEnd | Event::MappingEnd,
                    ..
                } => return Ok(nodes),
                start => nodes.push(self.node(start, depth + 1)?),
            }
        }
    }

    fn node(&mut self, start: At<Event>, depth: usize) -> Checked<Node> {
        let (line, before) = (start.line, self.size);
        if depth > MAX_DEPTH {
            return Err(start.mistake("this is nested too deeply"));
        }
        let (anchor, value) = match start.value {
            Event::Scalar(text, style, anchor, tag) => {
                self.size += text.len();
                let is_null = matches!(text.as_str(), "" | "~" | "null" | "Null" | "NULL");
                let value = match tag.as_ref().map(|tag| tag.suffix.as_str()) {
                    None if is_null && style == TScalarStyle::Plain => Value::Null,
                    None if text == "<<" && style == TScalarStyle::Plain => Value::Merge,
                    None | Some("str" | "int" | "bool") => Value::Scalar(text.into_bytes().into()),
                    Some(OCTAL_TAG) => Value::Scalar(names::unescape(text.as_bytes()).into()),
                    Some(tag) => {
                        return Err(Mistake::new(
                            line,
                            format!("unknown tag {}", quoted(tag.as_bytes())),
                        ))
                    }
                };
                (anchor, value)
            }
            Event::SequenceStart(anchor, _) => (anchor, Value::List(self.children(depth)?.into())),
            Event::MappingStart(anchor, _) => {
                (anchor, Value::Map(pair_up(self.children(depth)?)?.into()))
            }
            Event::Alias(anchor) => {
                let known = self.anchors.get(&anchor);
                let (node, size) =
                    known.ok_or_else(|| start.mistake("this alias is inside its own anchor"))?;
                self.size += size;
                (0, node.value.clone())
            }
            _ => return Err(start.mistake("a value is missing")),
        };
        self.size = self.size.max(before + 1);
        if matches!(value, Value::List(_) | Value::Map(_)) {
            self.size += 1;
        }
        if self.size > MAX_BYTES {
            return Err(Mistake::new(
                line,
                "the file's aliases expand to more than 1 MiB",
            ));
        }
        let node = Node { line, value };
        if anchor != 0 {
            self.anchors
                .insert(anchor, (node.clone(), self.size - before));
        }
        Ok(node)
    }
}

/// Turns keys and values into entries, with those that `<<` merges in.
fn pair_up(nodes: Vec<Node>) -> Checked<Vec<Entry>> {
    let (mut entries, mut merged, mut seen) = (Vec::new(), Vec::new(), BTreeSet::new());
    for pair in nodes.chunks_exact(2) {
        let mut node = pair[1].clone();
        if matches!(pair[0].value, Value::Merge) {
            let maps = match &node.value {
                Value::List(maps) => maps,
                _ => std::slice::from_ref(&node),
            };
            for map in maps {
                merged.extend_from_slice(map.entries("what << merges")?);
            }
            continue;
        }
        let key = pair[0].scalar("a key")?;
        if seen.insert(key.value.clone()) {
            // The parser reports an empty value on the line of the next key, so use its own key's
            // line.
            if node.is_null() {
                node.line = key.line;
            }
            entries.push((key, node));
        } else {
            return Err(key.mistake(format!("{} is given twice", quoted(&key.value))));
        }
    }
    entries.extend(
        merged
            .into_iter()
            .filter(|(key, _)| seen.insert(key.value.clone())),
    );
    Ok(entries)
}

fn parse_strictly(text: &str) -> Checked<Vec<Node>> {
    let mut builder = Builder {
        parser: Parser::new_from_str(text),
        anchors: BTreeMap::new(),
        size: 0,
    };
    let mut documents = Vec::new();
    loop {
        let event = builder.next()?;
        match event.value {
            Event::StreamEnd => return Ok(documents),
            Event::StreamStart | Event::DocumentStart | Event::DocumentEnd => {}
            _ => documents.extend(Some(builder.node(event, 0)?).filter(|it| !it.is_null())),
        }
    }
}

/// Returns the documents of a file that are not empty.
pub fn parse(text: &str) -> Checked<Vec<Node>> {
    parse_strictly(text).or_else(|mistake| match spacing::as_libyaml_reads(text) {
        spaced if spaced == text => Err(mistake),
        spaced => parse_strictly(&spaced),
    })
}

fn unknown_key(what: &str, key: &[u8], keys: &[&str]) -> String {
    let is_it =
        |(old, new): &&(&str, &str)| old.as_bytes().eq_ignore_ascii_case(key) && keys.contains(new);
    match (OLD_KEYS.iter().find(is_it), quoted(key)) {
        (Some((_, new)), key) => format!("{key} is a key of an old goresctrl; write {new}"),
        (None, key) => format!("{what} has no key {key}; it takes {}", keys.join(", ")),
    }
}

/// Parses a key's value, unless the key is absent or empty.
pub fn optional<T>(
    node: Option<&Node>,
    parse: impl FnOnce(&Node) -> Checked<T>,
) -> Checked<Option<At<T>>> {
    let located = |node: &Node| Ok(node.with(parse(node)?));
    node.filter(|it| !it.is_null()).map(located).transpose()
}

impl Node {
    pub fn is_null(&self) -> bool {
        matches!(self.value, Value::Null)
    }

    /// Returns the value of `key`, in any letter case, if this is a map that has it.
    pub fn get(&self, key: &str) -> Option<&Node> {
        let Value::Map(entries) = &self.value else {
            return None;
        };
        let is_it = |entry: &&Entry| entry.0.value.eq_ignore_ascii_case(key.as_bytes());
        entries.iter().find(is_it).map(|entry| &entry.1)
    }

    /// Returns a map with the entries of this one and of `more`.
    pub fn joined(&self, more: &[Entry], what: &str) -> Checked<Node> {
        Ok(Node {
            line: self.line,
            value: Value::Map([self.entries(what)?, more].concat().into()),
        })
    }

    /// Returns the words of a list, or the one word that stands in its place.
    pub fn words(&self, what: &str) -> Checked<Vec<At<Rc<[u8]>>>> {
        match self.value {
            Value::Scalar(_) => Ok(vec![self.scalar(what)?]),
            _ => self.items(what)?.iter().map(|it| it.scalar(what)).collect(),
        }
    }

    /// Parses a boolean of YAML 1.1, which goresctrl reads.
    pub fn boolean(&self) -> Checked<bool> {
        match &self.scalar("a switch")?.value.to_ascii_lowercase()[..] {
            b"true" | b"yes" | b"y" | b"on" => Ok(true),
            b"false" | b"no" | b"n" | b"off" => Ok(false),
            other => Err(self.mistake(format!("{} is neither true nor false", quoted(other)))),
        }
    }

    /// Returns the text of a scalar, or an error that calls the node `what`.
    pub fn scalar(&self, what: &str) -> Checked<At<Rc<[u8]>>> {
        match &self.value {
            Value::Scalar(text) => Ok(At {
                line: self.line,
                value: text.clone(),
            }),
            Value::Null => Err(self.mistake(format!("{what} is empty"))),
            _ => Err(self.mistake(format!("{what} must be one value, not a list or a map"))),
        }
    }

    /// Returns the items of a list. An empty value has none.
    pub fn items(&self, what: &str) -> Checked<&[Node]> {
        match &self.value {
            Value::List(items) => Ok(items),
            Value::Null => Ok(&[]),
            _ => Err(self.mistake(format!("{what} must be a list, in [brackets]"))),
        }
    }

    /// Returns the entries of a map. An empty value has none.
    pub fn entries(&self, what: &str) -> Checked<&[Entry]> {
        match &self.value {
            Value::Map(entries) => Ok(entries),
            Value::Null => Ok(&[]),
            _ => Err(self.mistake(format!("{what} must be a map of `key: value`"))),
        }
    }

    /// Returns the values of a map that may have only `keys`, in any letter case as in goresctrl.
    pub fn fields<const N: usize>(
        &self,
        what: &str,
        keys: [&str; N],
    ) -> Checked<[Option<&Node>; N]> {
        let mut fields = [None; N];
        for (key, node) in self.entries(what)? {
            let known = keys
                .iter()
                .position(|it| it.as_bytes().eq_ignore_ascii_case(&key.value));
            let unknown = || key.mistake(unknown_key(what, &key.value, &keys));
            if fields[known.ok_or_else(unknown)?].replace(node).is_some() {
                return Err(key.mistake(format!("{} is given twice", quoted(&key.value))));
            }
        }
        Ok(fields)
    }
}
