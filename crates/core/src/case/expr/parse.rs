//! A recursive-descent parser. From the loosest: `||`, `&&`, comparisons, `+ -`, `* / %`, signs, `^`.

use std::cell::Cell;
use std::f64::consts::{E, PI};
use std::sync::Arc;

use super::Table;
use super::functions::{self, ASSOCIATIVE, BINARY, COMPARISONS, UNARY};
use super::program::{Op, Program, Variable};
use crate::case::text::{quote, suggestion};

const DEEPEST: usize = 100;

type Parsed = Result<Program, String>;

/// The further names that an expression may use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Inputs {
    None,
    /// `u`, `v`, `w`, `p` and the scalars, which hide constants of those names.
    Solution,
    /// Any name that has no other meaning, with dots, or in backticks.
    Columns,
}

/// The names that a case adds to the language.
#[derive(Debug, Default)]
pub struct Scope {
    /// Each with whether an expression has used it.
    constants: Vec<(String, Program, Cell<bool>)>,
    pub tables: Vec<Arc<Table>>,
    pub scalars: Vec<String>,
    /// The viscosity, if it is known to be constant.
    pub nu: Option<f64>,
    /// Whether an expression has taken `e` for Euler's number.
    pub used_euler: Cell<bool>,
}

impl Scope {
    pub fn define(&mut self, name: &str, program: Program) {
        self.constants.push((name.to_owned(), program, Cell::new(false)));
    }

    pub fn has_constant(&self, name: &str) -> bool {
        self.constants.iter().any(|(known, ..)| known == name)
    }

    pub fn is_used(&self, name: &str) -> bool {
        self.constants.iter().any(|(known, _, used)| known == name && used.get())
    }

    pub fn compile(&self, text: &str) -> Parsed {
        self.compile_with(text, Inputs::None).map(|(program, _)| program)
    }

    /// Also returns the names of the inputs that it uses.
    pub fn compile_with(&self, text: &str, kind: Inputs) -> Result<(Program, Vec<String>), String> {
        let mut parser =
            Parser { scope: self, rest: text.trim_start(), depth: 0, branches: 0, kind, inputs: Vec::new() };
        let program = parser.either().and_then(|program| match parser.rest {
            "" => Ok(program),
            _ => Err(parser.unexpected("an operator")),
        });
        Ok((program.map_err(|cause| format!("{cause}, in the expression {}", quote(text)))?, parser.inputs))
    }

    fn functions(&self) -> impl Iterator<Item = &str> {
        self.tables.iter().map(|table| table.name.as_str()).chain(functions::names().map(|name| -> &str { name }))
    }

    fn look_up(&self, name: &str) -> Parsed {
        if let Some((_, program, used)) = self.constants.iter().find(|constant| constant.0 == name) {
            used.set(true);
            return Ok(program.clone());
        }
        match (name, self.nu) {
            ("pi", _) => Ok(Program::number(PI)),
            ("e", _) => {
                self.used_euler.set(true);
                Ok(Program::number(E))
            }
            ("nu", Some(nu)) => Ok(Program::number(nu)),
            _ if self.functions().any(|function| function == name) => {
                Err(format!("`{name}` is a function: write {name}(...)"))
            }
            _ if self.scalars.iter().any(|scalar| scalar == name) => {
                Err(format!("`{name}` is a scalar, which only monitor.integrals can use; its force is its `buoyancy`"))
            }
            ("u" | "v" | "w" | "p", _) => {
                Err(format!("unknown name `{name}`: only monitor.integrals can use the solution"))
            }
            _ => Variable::ALL.into_iter().find(|v| v.name() == name).map(Program::variable).ok_or_else(|| {
                let known = self.constants.iter().map(|constant| constant.0.as_str());
                let hint = suggestion(name, known.chain(RESERVED));
                format!("unknown name {}{hint}", quote(name))
            }),
        }
    }
}

const RESERVED: [&str; 7] = ["x", "y", "z", "t", "h", "nu", "pi"];

fn is_in_name(c: char) -> bool {
    c.is_alphabetic() || c.is_ascii_digit() || c == '_'
}

/// Checks the name of a new constant.
pub fn check_name(name: &str) -> Result<(), String> {
    if name.is_empty() || name.starts_with(|c: char| c.is_ascii_digit()) || !name.chars().all(is_in_name) {
        return Err("the name of a constant has letters, digits and `_`, and does not start with a digit".into());
    }
    match name {
        "nu" => Err("`nu` always stands for flow.viscosity: set that, or choose another name".into()),
        "h" => Err("`h` always stands for the largest cell diameter: choose another name".into()),
        _ if RESERVED.contains(&name) => Err(format!("`{name}` has a meaning already: choose another name")),
        _ => Ok(()),
    }
}

/// Checks the name of a new table.
pub fn check_function_name(name: &str) -> Result<(), String> {
    check_name(name).map_err(|cause| cause.replace("a constant", "a table"))?;
    match functions::names().find(|&function| function == name) {
        Some(_) => Err(format!("`{name}` is a function already: choose another name")),
        None => Ok(()),
    }
}

struct Parser<'a> {
    scope: &'a Scope,
    /// Never starts with white space.
    rest: &'a str,
    depth: usize,
    /// The calls of `if` that the parser is inside.
    branches: usize,
    kind: Inputs,
    inputs: Vec<String>,
}

impl<'a> Parser<'a> {
    fn advance(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest.trim_start();
        taken
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let found = self.rest.strip_prefix(symbol).is_some_and(|after| {
            // `or` is no operator in `order`.
            !(symbol.starts_with(is_in_name) && after.starts_with(is_in_name))
        });
        if found {
            self.advance(symbol.len());
        }
        found
    }

    fn unexpected(&self, wanted: &str) -> String {
        let hint = match self.rest.chars().next() {
            None => return format!("expected {wanted} at the end"),
            Some(c) if is_in_name(c) || c == '(' => " (a product needs `*`)".into(),
            Some('=') => " (equality is `==`)".into(),
            Some(',') if self.depth == 0 => " (decimals take a point, and a vector is a list: [\"a\", \"b\"])".into(),
            Some(c) if !c.is_ascii() => format!(" (`{c}` is U+{:04X}, which is not an ASCII sign)", c as u32),
            Some(_) => String::new(),
        };
        format!("expected {wanted} at {}{hint}", quote(self.rest))
    }

    /// Operands of one precedence, joined from the left.
    fn chain(&mut self, operators: &[(&str, Op)], operand: fn(&mut Self) -> Parsed) -> Parsed {
        let mut left = operand(self)?;
        while let Some((_, op)) = operators.iter().find(|(symbol, _)| self.eat(symbol)) {
            left = left.combine(op.clone(), operand(self)?)?;
        }
        Ok(left)
    }

    fn either(&mut self) -> Parsed {
        self.chain(&["||", "or"].map(|symbol| (symbol, Op::Call2(functions::or))), Self::both)
    }

    fn both(&mut self) -> Parsed {
        self.chain(&["&&", "and"].map(|symbol| (symbol, Op::Call2(functions::and))), Self::comparison)
    }

    fn comparison(&mut self) -> Parsed {
        let left = self.sum()?;
        let Some(&(_, compare)) = COMPARISONS.iter().find(|(symbol, _)| self.eat(symbol)) else { return Ok(left) };
        let right = self.sum()?;
        if COMPARISONS.iter().any(|(symbol, _)| self.rest.starts_with(symbol)) {
            return Err("comparisons do not chain: write `a < b && b < c`".into());
        }
        left.combine(Op::Call2(compare), right)
    }

    fn sum(&mut self) -> Parsed {
        self.chain(&[("+", Op::Add), ("-", Op::Subtract)], Self::product)
    }

    fn product(&mut self) -> Parsed {
        self.chain(&[("*", Op::Multiply), ("/", Op::Divide), ("%", Op::Call2(functions::modulo))], Self::signed)
    }

    /// All recursion passes through here.
    fn signed(&mut self) -> Parsed {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err("the expression is nested too deeply".into());
        }
        let program = if self.eat("-") {
            self.signed()?.then(Op::MultiplyNumber(-1.0))
        } else if self.eat("+") {
            self.signed()?
        } else if self.eat("!") {
            self.signed()?.then(Op::Call(functions::not))
        } else {
            let base = self.atom()?;
            if self.eat("^") || self.eat("**") { base.combine(Op::Power, self.signed()?)? } else { base }
        };
        self.depth -= 1;
        Ok(program)
    }

    fn atom(&mut self) -> Parsed {
        if self.eat("(") {
            let inner = self.either()?;
            return if self.eat(")") { Ok(inner) } else { Err(self.unexpected("`)`")) };
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        let has_columns = self.kind == Inputs::Columns;
        if let Some((column, _)) =
            self.rest.strip_prefix('`').and_then(|rest| rest.split_once('`')).filter(|_| has_columns)
        {
            self.advance(column.len() + 2);
            return Ok(self.input(column));
        }
        let name =
            self.advance(self.rest.find(|c| !(is_in_name(c) || has_columns && c == '.')).unwrap_or(self.rest.len()));
        if name.is_empty() {
            return Err(self.unexpected("a number, a name or `(`"));
        }
        if !self.eat("(") {
            let is_scalar = self.scope.scalars.iter().any(|scalar| scalar == name);
            return match self.kind {
                Inputs::Solution if matches!(name, "u" | "v" | "w" | "p") || is_scalar => Ok(self.input(name)),
                Inputs::Columns => self.scope.look_up(name).or_else(|_| Ok(self.input(name))),
                _ => self.scope.look_up(name),
            };
        }
        if !self.scope.functions().any(|function| function == name) {
            return Err(match self.scope.look_up(name) {
                Ok(_) => format!("`{name}` is not a function (a product needs `*`)"),
                Err(_) => format!("unknown function {}{}", quote(name), suggestion(name, self.scope.functions())),
            });
        }
        let mut arguments = Vec::new();
        self.branches += usize::from(name == "if");
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.unexpected("`,` or `)`"));
            }
            arguments.push(self.either()?);
        }
        self.branches -= usize::from(name == "if");
        let Some(table) = self.scope.tables.iter().find(|table| table.name == name) else {
            return call(name, arguments);
        };
        let [argument] = exactly(name, arguments)?;
        match argument.constant() {
            Some(value) if self.branches == 0 && table.at(value).is_none() => Err(table.miss(value)),
            _ => Ok(argument.then(Op::Interpolate(table.clone()))),
        }
    }

    fn input(&mut self, name: &str) -> Program {
        Program::input(self.inputs.iter().position(|known| known == name).unwrap_or_else(|| {
            self.inputs.push(name.to_owned());
            self.inputs.len() - 1
        }))
    }

    fn number(&mut self) -> Parsed {
        let bytes = self.rest.as_bytes();
        let digits =
            |from: usize| from + bytes[from..].iter().take_while(|b| b.is_ascii_digit() || **b == b'.').count();
        let mut end = digits(0);
        match bytes[end..] {
            [b'e' | b'E', b'0'..=b'9', ..] => end = digits(end + 1),
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => end = digits(end + 2),
            _ => {}
        }
        let text = self.advance(end);
        text.parse().map(Program::number).map_err(|_| format!("{} is not a number", quote(text)))
    }
}

fn exactly<const N: usize>(name: &str, arguments: Vec<Program>) -> Result<[Program; N], String> {
    let plural = if N == 1 { "" } else { "s" };
    arguments.try_into().map_err(|given: Vec<_>| format!("`{name}` takes {N} argument{plural}, not {}", given.len()))
}

fn call(name: &str, arguments: Vec<Program>) -> Parsed {
    fn find<F: Copy>(table: &[(&str, F)], name: &str) -> Option<F> {
        table.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
    }

    if let Some(function) = find(UNARY, name) {
        let [a] = exactly(name, arguments)?;
        Ok(a.then(Op::Call(function)))
    } else if let Some(function) = find(BINARY, name) {
        let [a, b] = exactly(name, arguments)?;
        a.combine(Op::Call2(function), b)
    } else if let Some(function) = find(ASSOCIATIVE, name) {
        let mut arguments = arguments.into_iter();
        match (arguments.next(), arguments.len()) {
            (Some(first), 1..) => arguments.try_fold(first, |a, b| a.combine(Op::Call2(function), b)),
            _ => Err(format!("`{name}` takes 2 or more arguments")),
        }
    } else if name == "if" {
        let [condition, yes, no] = exactly(name, arguments)?;
        condition.choose(yes, no)
    } else {
        let [seed] = exactly(name, arguments)?;
        let seed = seed.constant().filter(|seed| seed.fract() == 0.0);
        Ok(Program::random(seed.ok_or("the seed of `random` must be a constant whole number")? as i64 as u64))
    }
}
