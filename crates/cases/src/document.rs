//! A case as it was written: a tree of values that know their place, with the `--set` options applied.

use std::fmt::{self, Display};

use super::text::quote;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub enum Value {
    Integer(i64),
    Float(f64),
    Bool(bool),
    Text(String),
    List(Vec<Value>),
    Table(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub name: String,
    /// The dotted path from the top.
    pub key: String,
    /// `file:line`, or `None` for `--set`.
    line: Option<String>,
    pub value: Value,
    /// The file's text that `--set` has replaced.
    pub replaced: Option<String>,
}

impl Entry {
    pub fn place(&self) -> String {
        match &self.line {
            Some(line) => format!("{line}: {}", self.key),
            None => format!("--set {}", self.key),
        }
    }

    pub fn error(&self, cause: impl Display) -> Error {
        Error::input(self.place(), cause)
    }

    /// Whether it comes from `--set`.
    pub fn is_set(&self) -> bool {
        self.line.is_none()
    }
}

impl Value {
    /// For "must be ..., not ...".
    pub fn describe(&self) -> String {
        match self {
            Self::List(items) => format!("a list of {}", items.len()),
            Self::Table(_) => "a table".into(),
            Self::Text(text) => quote(text),
            other => other.to_string(),
        }
    }
}

/// As TOML that reads back to the same value.
impl Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Integer(value) => write!(out, "{value}"),
            Self::Float(value) => write!(out, "{value:?}"),
            Self::Bool(value) => write!(out, "{value}"),
            Self::Text(text) => write!(out, "{}", toml_edit::Value::from(text)),
            Self::List(items) => write!(out, "[{}]", items.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")),
            Self::Table(entries) => {
                let pairs: Vec<_> =
                    entries.iter().map(|e| format!("{} = {}", join_key("", &e.name), e.value)).collect();
                write!(out, "{{{}}}", pairs.join(", "))
            }
        }
    }
}

/// Extends a dotted key, with quotes where TOML needs them.
pub fn join_key(parent: &str, name: &str) -> String {
    format!("{parent}{}{}", if parent.is_empty() { "" } else { "." }, toml_edit::Key::new(name))
}

/// Parses a case file.
pub fn parse(text: &str, origin: &str) -> Result<Vec<Entry>> {
    let breaks: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
    let line_of = |offset: usize| breaks.partition_point(|&at| at < offset);
    let document = toml_edit::Document::parse(text).map_err(|error| {
        let Some(span) = error.span() else {
            return Error::input(origin, format!("invalid TOML: {}", error.message()));
        };
        let line = line_of(span.start);
        let source = text.lines().nth(line).unwrap_or("").trim();
        let cause = format!("invalid TOML in {}: {}{}", quote(source), error.message(), syntax_hint(source));
        Error::input(format!("{origin}:{}", line + 1), cause)
    })?;
    Ok(convert_table(document.as_table(), "", &|offset| Some(format!("{origin}:{}", line_of(offset) + 1))))
}

fn syntax_hint(line: &str) -> &'static str {
    let code = line.split('#').next().unwrap_or("");
    let value = code.split_once('=').map_or("", |(_, value)| value);
    if code.contains(['\u{201C}', '\u{201D}', '\u{2018}', '\u{2019}', '\u{201E}']) {
        " (the line has curly quotes: use straight ones)"
    } else if code.contains(['\u{A0}', '\u{200B}', '\u{202F}', '\u{3000}', '\u{FEFF}']) {
        " (the line has a no-break or invisible space: use a plain one)"
    } else if value.contains('\\') {
        " (text with backslashes goes in single quotes)"
    } else if code.starts_with('[') && !code.contains(['"', '\'']) && (!code.is_ascii() || code.trim().contains(' ')) {
        " (a name with spaces or accents goes in quotes: [boundary.\"my inlet\"])"
    } else if value.contains(',') && !value.contains(['[', '{', '"', '\'']) {
        " (decimals take a point, and lists take brackets)"
    } else if value.contains(['*', '/', '^', '(']) && !value.contains(['"', '\'']) {
        " (expressions and paths go in quotes)"
    } else {
        ""
    }
}

/// From a byte offset to `Entry::line`.
type Locate<'a> = &'a dyn Fn(usize) -> Option<String>;

fn convert_table(table: &dyn toml_edit::TableLike, parent: &str, locate: Locate) -> Vec<Entry> {
    let entry = |(name, item): (&str, &toml_edit::Item)| {
        let key = join_key(parent, name);
        let span = table.key(name).and_then(toml_edit::Key::span).or_else(|| item.span());
        let value = match item {
            toml_edit::Item::Value(value) => convert(value, &key, locate),
            toml_edit::Item::Table(table) => Value::Table(convert_table(table, &key, locate)),
            toml_edit::Item::ArrayOfTables(tables) => {
                Value::List(tables.iter().map(|table| Value::Table(convert_table(table, &key, locate))).collect())
            }
            toml_edit::Item::None => Value::Table(Vec::new()),
        };
        Entry { name: name.to_owned(), key, line: locate(span.map_or(0, |span| span.start)), value, replaced: None }
    };
    table.iter().map(entry).collect()
}

fn convert(value: &toml_edit::Value, key: &str, locate: Locate) -> Value {
    use toml_edit::Value as Toml;
    match value {
        Toml::String(text) => Value::Text(text.value().clone()),
        Toml::Integer(number) => Value::Integer(*number.value()),
        Toml::Float(number) => Value::Float(*number.value()),
        Toml::Boolean(flag) => Value::Bool(*flag.value()),
        Toml::Datetime(date) => Value::Text(date.value().to_string()),
        Toml::Array(items) => Value::List(items.iter().map(|item| convert(item, key, locate)).collect()),
        Toml::InlineTable(table) => Value::Table(convert_table(table, key, locate)),
    }
}

/// Applies one `--set KEY=VALUE`. A key that exists keeps its position.
pub fn set(root: &mut Vec<Entry>, option: &str) -> Result<()> {
    let malformed = || Error::input(format!("--set {}", quote(option)), "expected KEY=VALUE, as in mesh.n=128");
    let (key, text) = option.split_once('=').ok_or_else(malformed)?;
    let names: Vec<String> = match toml_edit::Key::parse(key) {
        Ok(keys) => keys.iter().map(|key| key.get().to_owned()).collect(),
        // The shell has removed the quotes around a name with spaces or accents.
        Err(_) => key.split('.').map(|name| name.trim().to_owned()).collect(),
    };
    if names.len() > 8 || names.iter().any(String::is_empty) {
        return Err(malformed());
    }
    let (mut table, mut key) = (root, String::new());
    for (level, name) in names.iter().enumerate() {
        key = join_key(&key, name);
        let new = |value| Entry { name: name.clone(), key: key.clone(), line: None, value, replaced: None };
        let at = table.iter().position(|entry| entry.name == *name).unwrap_or_else(|| {
            table.push(new(Value::Table(Vec::new())));
            table.len() - 1
        });
        if level + 1 == names.len() {
            let replaced = match &table[at] {
                Entry { line: Some(_), value: Value::Text(old), .. } => Some(old.clone()),
                other => other.replaced.clone(),
            };
            table[at] = Entry { replaced, ..new(option_value(text, &key, true)) };
            break;
        }
        match &mut table[at].value {
            Value::Table(inner) => table = inner,
            _ => return Err(Error::input(format!("--set {}", quote(option)), format!("{key} is not a table"))),
        }
    }
    Ok(())
}

/// TOML, or else a bare string. A shell turns `["x","y"]` into `[x,y]`, so a list may hold bare strings too.
fn option_value(text: &str, key: &str, may_be_list: bool) -> Value {
    let text = text.trim();
    if let Ok(value) = text.parse::<toml_edit::Value>() {
        return convert(&value, key, &|_| None);
    }
    let Some(items) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).filter(|_| may_be_list) else {
        return Value::Text(text.to_owned());
    };
    let mut depth = 0;
    let is_separator = |c| {
        depth += i64::from(c == '(') - i64::from(c == ')');
        c == ',' && depth == 0
    };
    Value::List(items.split(is_separator).map(|item| option_value(item, key, false)).collect())
}
