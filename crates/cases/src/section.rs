//! Typed, range-checked access to one table of a case. Whatever is read, or defaulted, is also written down,
//! and that record is the case as run.

use std::cell::RefCell;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::document::{Entry, Value, join_key};
use super::expr::{Inputs, Program, Scope, Variable};
use super::text::suggestion;
use super::{Expr, Formula, Placed, VectorExpr};
use crate::{Error, Result};

/// What the sections of one case share.
#[derive(Default)]
pub struct Reader {
    pub origin: String,
    /// The folder from which the file's paths start.
    pub base_dir: PathBuf,
    pub scope: Scope,
    pub warnings: RefCell<Vec<String>>,
    /// The table, the key and the value in TOML.
    pub record: RefCell<Vec<[String; 3]>>,
}

/// The values that a real number may take, and their description.
#[derive(Clone, Copy)]
pub struct Range(pub fn(f64) -> bool, pub &'static str);

pub const POSITIVE: Range = Range(|value| value > 0.0, "positive");
pub const NOT_NEGATIVE: Range = Range(|value| value >= 0.0, "zero or positive");
pub const UNIT: Range = Range(|value| (0.0..=1.0).contains(&value), "from 0 to 1");
pub const FRACTION: Range = Range(|value| value > 0.0 && value < 1.0, "above 0 and below 1");

/// Counts stay below this, so that they are exact as reals.
pub const MANY: u64 = 1 << 53;

pub const FIELD: &[Variable] = &[Variable::X, Variable::Y, Variable::Z, Variable::T, Variable::Nu, Variable::Random];

impl Range {
    pub fn check(self, entry: &Entry, value: f64) -> Result<f64> {
        if self.0(value) { Ok(value) } else { Err(entry.error(format!("must be {}, not {value:?}", self.1))) }
    }
}

impl Reader {
    /// Compiles a number or an expression that depends on the `allowed` variables at most.
    pub fn compile(&self, entry: &Entry, value: &Value, allowed: &[Variable]) -> Result<Program> {
        let program = match value {
            Value::Integer(number) => Program::number(*number as f64),
            Value::Float(number) => Program::number(*number),
            Value::Text(text) => self.scope.compile(text).map_err(|cause| entry.error(cause))?,
            _ => return Err(entry.error(format!("must be a number or an expression, not {}", value.describe()))),
        };
        Self::check(entry, value, program, allowed)
    }

    /// An expression that may also use the solution, or history columns.
    pub fn formula(&self, entry: &Entry, kind: Inputs, allowed: &[Variable]) -> Result<Formula> {
        let Value::Text(text) = &entry.value else {
            return Ok(Formula { expr: self.expression(entry, &entry.value, allowed)?, inputs: Vec::new() });
        };
        let (program, inputs) = self.scope.compile_with(text, kind).map_err(|cause| entry.error(cause))?;
        for name in inputs.iter().filter(|name| kind == Inputs::Solution && self.scope.has_constant(name)) {
            self.warn(
                entry.place(),
                format!("`{name}` is the solution's here, and not the constant; rename the constant"),
            );
        }
        Ok(Formula {
            expr: Expr::new(Self::check(entry, &entry.value, program, allowed)?, text.clone(), entry.place()),
            inputs,
        })
    }

    fn check(entry: &Entry, value: &Value, program: Program, allowed: &[Variable]) -> Result<Program> {
        if let Some(variable) = Variable::ALL.into_iter().find(|v| program.uses(*v) && !allowed.contains(v)) {
            let why = match variable {
                Variable::Nu if allowed.contains(&Variable::T) => ", which is the viscosity itself",
                Variable::Nu => ", which changes with time here",
                Variable::H => "; only time.dt can",
                _ => "",
            };
            return Err(entry.error(format!("{} cannot depend on `{}`{why}", value.describe(), variable.name())));
        }
        match program.constant() {
            Some(number) if !number.is_finite() => {
                Err(entry.error(format!("must be finite, but {} is {number}", value.describe())))
            }
            _ => Ok(program),
        }
    }

    pub fn expression(&self, entry: &Entry, value: &Value, allowed: &[Variable]) -> Result<Expr> {
        let text = if let Value::Text(text) = value { text.clone() } else { value.to_string() };
        Ok(Expr::new(self.compile(entry, value, allowed)?, text, entry.place()))
    }

    pub fn real(&self, entry: &Entry, value: &Value) -> Result<f64> {
        Ok(self.compile(entry, value, &[])?.run(&Default::default()))
    }

    pub fn count(&self, entry: &Entry, value: &Value, range: RangeInclusive<u64>) -> Result<u64> {
        let real = self.real(entry, value)?;
        // "0.3/0.1" is a whole number to its author.
        let whole = real.round();
        if (real - whole).abs() <= 1e-14 * whole && range.contains(&(whole as u64)) {
            return Ok(whole as u64);
        }
        let limits = match range.into_inner() {
            (low, MANY) if real < MANY as f64 => format!("of at least {low}"),
            (low, high) => format!("from {low} to {high}"),
        };
        Err(entry.error(format!("must be a whole number {limits}, not {}", value.describe())))
    }

    /// The components of a point or a vector.
    pub fn components<T>(&self, entry: &Entry, read: impl Fn(&Value) -> Result<T>) -> Result<Vec<T>> {
        match &entry.value {
            Value::List(items) if matches!(items.len(), 2 | 3) => items.iter().map(read).collect(),
            other => Err(entry.error(format!("must be a list with one entry per axis, not {}", other.describe()))),
        }
    }

    /// Whether a key that has been read has this value.
    pub fn is_recorded(&self, table: &str, key: &str, value: &str) -> bool {
        self.record.borrow().iter().any(|row| *row == [table, key, value])
    }

    pub fn warn(&self, place: impl Display, message: impl Display) {
        self.warnings.borrow_mut().push(format!("{place}: {message}"));
    }
}

pub struct Section<'a> {
    pub reader: &'a Reader,
    pub entries: &'a [Entry],
    key: String,
    /// The table's header, if the case has one.
    header: Option<&'a Entry>,
    /// The keys that have been dealt with.
    seen: RefCell<Vec<&'a str>>,
}

impl<'a> Section<'a> {
    pub fn root(reader: &'a Reader, entries: &'a [Entry]) -> Self {
        Self { reader, entries, key: String::new(), header: None, seen: RefCell::default() }
    }

    /// A table inside this one. A missing table is empty.
    pub fn table(&self, name: &str) -> Self {
        let header = self.peek(name);
        let entries = match header {
            Some(Entry { value: Value::Table(entries), .. }) => &entries[..],
            _ => &[],
        };
        Self { reader: self.reader, entries, key: join_key(&self.key, name), header, seen: RefCell::default() }
    }

    /// Looks at a key without reading it.
    pub fn peek(&self, name: &str) -> Option<&'a Entry> {
        self.entries.iter().find(|entry| entry.name == name && !self.seen.borrow().contains(&name))
    }

    /// Whether a key comes from `--set`.
    pub fn is_set(&self, name: &str) -> bool {
        self.entries.iter().any(|entry| entry.name == name && entry.is_set())
    }

    /// Takes a key out of the table, unrecorded.
    pub fn take(&self, name: &str) -> Option<&'a Entry> {
        self.peek(name).inspect(|entry| self.seen.borrow_mut().push(&entry.name))
    }

    pub fn record(&self, name: &str, value: impl Display) {
        self.reader.record.borrow_mut().push([self.key.clone(), join_key("", name), value.to_string()]);
    }

    /// Takes a key, and records it as written.
    pub fn get(&self, name: &str) -> Option<&'a Entry> {
        self.take(name).inspect(|entry| self.record(name, &entry.value))
    }

    /// Takes a key, and records it or else its default.
    pub fn get_or(&self, name: &str, default: Value) -> Option<&'a Entry> {
        self.get(name).or_else(|| {
            self.record(name, default);
            None
        })
    }

    /// The place of a key, whether or not it is given.
    pub fn place(&self, name: &str) -> String {
        match (self.entries.iter().find(|entry| entry.name == name), self.header) {
            (Some(entry), _) => entry.place(),
            (None, Some(header)) => format!("{}.{name}", header.place()),
            (None, None) => format!("{}: {}.{name}", self.reader.origin, self.key),
        }
    }

    pub fn error(&self, name: &str, cause: impl Display) -> Error {
        Error::input(self.place(name), cause)
    }

    /// Drops the keys of the file that `--set switch=...` has overruled.
    pub fn overrule(&self, switch: &str, names: &[&str]) {
        for name in names.iter().filter(|name| self.is_set(switch) && !self.is_set(name)) {
            self.take(name);
        }
    }

    /// Whether a key is given as this word.
    pub fn says(&self, name: &str, word: &str) -> bool {
        matches!(self.peek(name), Some(Entry { value: Value::Text(text), .. }) if plain(text) == word)
    }

    /// Drops a key with a warning, if it is given.
    pub fn ignore(&self, name: &str, why: &str) {
        if let Some(entry) = self.take(name) {
            self.reader.warn(entry.place(), format!("ignored, since {why}"));
        }
    }

    /// The same, but the word `harmless` needs no warning.
    pub fn ignore_unless(&self, name: &str, harmless: &str, why: &str) {
        if self.says(name, harmless) {
            self.take(name);
        }
        self.ignore(name, why);
    }

    /// Warns of each key that has not been read.
    pub fn ignore_rest(&self, why: &str) {
        self.entries.iter().for_each(|entry| self.ignore(&entry.name, why));
    }

    fn read_real(&self, entry: Option<&Entry>, range: Range) -> Result<Option<f64>> {
        entry.map(|entry| range.check(entry, self.reader.real(entry, &entry.value)?)).transpose()
    }

    pub fn real(&self, name: &str, range: Range) -> Result<Option<f64>> {
        self.read_real(self.get(name), range)
    }

    pub fn real_or(&self, name: &str, default: f64, range: Range) -> Result<f64> {
        Ok(self.read_real(self.get_or(name, Value::Float(default)), range)?.unwrap_or(default))
    }

    /// A real number, or `None` for "auto", which is the default.
    pub fn real_or_auto(&self, name: &str, range: Range) -> Result<Option<f64>> {
        self.read_real(self.unless_auto(name), range)
    }

    pub fn count_or_auto(&self, name: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        self.unless_auto(name).map(|entry| self.reader.count(entry, &entry.value, range)).transpose()
    }

    fn unless_auto(&self, name: &str) -> Option<&Entry> {
        let is_auto = |entry: &&Entry| matches!(&entry.value, Value::Text(text) if plain(text) == "auto");
        self.get_or(name, Value::Text("auto".into())).filter(|entry| !is_auto(entry))
    }

    pub fn count(&self, name: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        self.get(name).map(|entry| self.reader.count(entry, &entry.value, range)).transpose()
    }

    pub fn count_or(&self, name: &str, default: u64, range: RangeInclusive<u64>) -> Result<u64> {
        let entry = self.get_or(name, Value::Integer(default as i64));
        entry.map_or(Ok(default), |entry| self.reader.count(entry, &entry.value, range))
    }

    pub fn flag(&self, name: &str, default: bool) -> Result<bool> {
        let flag = match self.take(name).map(|entry| &entry.value) {
            None => default,
            Some(Value::Bool(flag)) => *flag,
            Some(Value::Text(text)) if matches!(&*plain(text), "true" | "false") => plain(text) == "true",
            Some(other) => return Err(self.error(name, format!("must be true or false, not {}", other.describe()))),
        };
        self.record(name, flag);
        Ok(flag)
    }

    /// One of some words, in any letter case. The first is the default.
    pub fn choice<T: Copy>(&self, name: &str, options: &[(&'static str, T)]) -> Result<T> {
        let (word, value) = self.take(name).map_or(Ok(options[0]), |entry| choose(entry, &entry.value, options))?;
        self.record(name, Value::Text(word.into()));
        Ok(value)
    }

    pub fn field(&self, name: &str) -> Result<Option<Expr>> {
        self.get(name).map(|entry| self.reader.expression(entry, &entry.value, FIELD)).transpose()
    }

    pub fn vector_field(&self, name: &str) -> Result<Option<VectorExpr>> {
        self.vector(name, FIELD)
    }

    /// An expression per axis, of the `allowed` variables.
    pub fn vector(&self, name: &str, allowed: &[Variable]) -> Result<Option<VectorExpr>> {
        let read = |entry| self.reader.components(entry, |item| self.reader.expression(entry, item, allowed));
        self.get(name).map(read).transpose()
    }

    /// A path, which is recorded as an absolute one.
    pub fn path(&self, name: &str) -> Result<Option<Placed<PathBuf>>> {
        let Some(entry) = self.take(name) else { return Ok(None) };
        let text = match &entry.value {
            Value::Text(text) if !text.trim().is_empty() => text,
            other => return Err(entry.error(format!("must be a path, not {}", other.describe()))),
        };
        Ok(Some(Placed { value: self.path_in(entry, text)?, place: entry.place() }))
    }

    /// The file that the `text` of an entry names.
    pub fn path_in(&self, entry: &Entry, text: &str) -> Result<PathBuf> {
        let start = if entry.is_set() { PathBuf::new() } else { self.reader.base_dir.clone() };
        // No shell expands the tilde after `--set KEY=`.
        let path =
            text.strip_prefix("~/").zip(std::env::home_dir()).map_or(start.join(text), |(rest, home)| home.join(rest));
        let value = std::path::absolute(path).map_err(|cause| entry.error(cause))?;
        self.record(&entry.name, Value::Text(value.to_string_lossy().into_owned()));
        Ok(value)
    }

    /// The names or numbers of boundary groups, without repeats.
    pub fn groups(&self, name: &str) -> Result<Vec<Placed<String>>> {
        let Some(entry) = self.get_or(name, Value::List(Vec::new())) else { return Ok(Vec::new()) };
        let mut groups: Vec<Placed<String>> = Vec::new();
        for item in items(&entry.value) {
            let value = match item {
                Value::Text(name) => name.clone(),
                Value::Integer(number) => number.to_string(),
                other => return Err(entry.error(format!("must list names of groups, not {}", other.describe()))),
            };
            if groups.iter().all(|group| group.value != value) {
                groups.push(Placed { value, place: entry.place() });
            }
        }
        Ok(groups)
    }
}

/// The items of a list. A single value stands for a list of one.
pub fn items(value: &Value) -> &[Value] {
    if let Value::List(items) = value { items } else { std::slice::from_ref(value) }
}

fn plain(word: &str) -> String {
    word.trim().to_lowercase().replace(['_', ' '], "-")
}

pub fn choose<T: Copy>(entry: &Entry, value: &Value, options: &[(&'static str, T)]) -> Result<(&'static str, T)> {
    let word = if let Value::Text(text) = value { plain(text) } else { String::new() };
    options.iter().copied().find(|option| option.0 == word).ok_or_else(|| {
        let words: Vec<_> = options.iter().map(|option| option.0).collect();
        let hint = suggestion(&word, words.iter().copied());
        entry.error(format!("must be one of {}, not {}{hint}", words.join(", "), value.describe()))
    })
}
