//! Postfix code for a small stack machine. Constants are folded as the code is built.

use std::array::from_fn;
use std::sync::Arc;

use super::functions::{self, Binary, Unary};
use super::{At, Table};

/// The operands that may wait at once.
const STACK: usize = 48;
/// Constants are inlined, so a chain of them can double the code at each link.
const LONGEST: usize = 100_000;

/// What the value of an expression can depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variable {
    X,
    Y,
    Z,
    T,
    Nu,
    H,
    Random,
}

impl Variable {
    pub const ALL: [Self; 7] = [Self::X, Self::Y, Self::Z, Self::T, Self::Nu, Self::H, Self::Random];

    pub fn name(self) -> &'static str {
        ["x", "y", "z", "t", "nu", "h", "random"][self as usize]
    }
}

/// The machine keeps the top of its stack in a register.
#[derive(Clone, Debug)]
pub enum Op {
    Number(f64),
    Load(Variable),
    Random(u64),
    Input(usize),
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Call2(Binary),
    AddNumber(f64),
    MultiplyNumber(f64),
    Square,
    IntegerPower(i32),
    Call(Unary),
    Interpolate(Arc<Table>),
    /// Pops a condition, and skips this many operations if it is zero.
    SkipUnless(usize),
    Skip(usize),
}

#[derive(Clone, Debug)]
pub struct Program {
    code: Vec<Op>,
    /// The stack that it needs.
    depth: usize,
    /// A bit per `Variable`, and the highest for inputs.
    variables: u8,
}

impl Program {
    pub fn number(value: f64) -> Self {
        Self { code: vec![Op::Number(value)], depth: 1, variables: 0 }
    }

    pub fn variable(variable: Variable) -> Self {
        Self { code: vec![Op::Load(variable)], depth: 1, variables: 1 << variable as u8 }
    }

    pub fn random(seed: u64) -> Self {
        Self { code: vec![Op::Random(seed)], ..Self::variable(Variable::Random) }
    }

    pub fn input(index: usize) -> Self {
        Self { code: vec![Op::Input(index)], depth: 1, variables: 1 << Variable::ALL.len() }
    }

    pub fn constant(&self) -> Option<f64> {
        if let [Op::Number(value)] = self.code[..] { Some(value) } else { None }
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.variables & (1 << variable as u8) != 0
    }

    pub fn uses_table(&self) -> bool {
        self.code.iter().any(|op| matches!(op, Op::Interpolate(_)))
    }

    /// Applies an operation that takes one operand.
    pub fn then(mut self, op: Op) -> Self {
        self.code.push(op);
        if self.variables == 0 { Self::number(self.run(&At::default())) } else { self }
    }

    /// Applies an operation that takes two operands.
    pub fn combine(mut self, op: Op, right: Self) -> Result<Self, String> {
        Ok(match (self.constant(), &op, right.constant()) {
            (_, Op::Add, Some(b)) => self.then(Op::AddNumber(b)),
            (_, Op::Subtract, Some(b)) => self.then(Op::AddNumber(-b)),
            (_, Op::Multiply, Some(b)) => self.then(Op::MultiplyNumber(b)),
            (Some(a), Op::Add, _) => right.then(Op::AddNumber(a)),
            (Some(a), Op::Multiply, _) => right.then(Op::MultiplyNumber(a)),
            (_, Op::Power, Some(2.0)) => self.then(Op::Square),
            (None, Op::Power, Some(b)) if b.fract() == 0.0 && b.abs() <= 16.0 => self.then(Op::IntegerPower(b as i32)),
            _ => {
                self.append(right, 1)?;
                self.then(op)
            }
        })
    }

    /// `if(self, yes, no)`
    pub fn choose(mut self, yes: Self, no: Self) -> Result<Self, String> {
        if let Some(condition) = self.constant() {
            return Ok(match condition {
                0.0 => no,
                _ if condition.is_nan() => self,
                _ => yes,
            });
        }
        self.code.push(Op::SkipUnless(yes.code.len() + 1));
        self.append(yes, 0)?;
        self.code.push(Op::Skip(no.code.len()));
        self.append(no, 0)?;
        Ok(self)
    }

    /// Appends code that runs above `waiting` operands.
    fn append(&mut self, other: Self, waiting: usize) -> Result<(), String> {
        self.depth = self.depth.max(waiting + other.depth);
        self.variables |= other.variables;
        self.code.extend(other.code);
        if self.depth > STACK {
            Err("the expression is nested too deeply".into())
        } else if self.code.len() > LONGEST {
            Err(format!("the expression is too long: over {LONGEST} operations, with its constants written out"))
        } else {
            Ok(())
        }
    }

    #[inline]
    pub fn run(&self, at: &At) -> f64 {
        self.run_together(&at.x.map(|x| [x]), at)[0]
    }

    /// The values at `L` points that share the rest of `at`, for the cost of decoding the code once. All are NaN if
    /// the points take different branches of an `if`.
    #[inline]
    pub fn run_together<const L: usize>(&self, coordinates: &[[f64; L]; 3], at: &At) -> [f64; L] {
        match self.constant() {
            Some(value) => [value; L],
            // Clearing the whole stack would cost as much as a typical expression.
            None if self.depth <= 8 => self.run_on::<8, L>(coordinates, at, |_, _| ()),
            None => self.run_on::<STACK, L>(coordinates, at, |_, _| ()),
        }
    }

    /// Describes the first argument that lies outside its table, if one does.
    pub fn table_miss(&self, at: &At) -> Option<String> {
        let mut first = None;
        let on_miss = |table: &Table, argument| first = first.take().or_else(|| Some(table.miss(argument)));
        self.run_on::<STACK, 1>(&at.x.map(|x| [x]), at, on_miss);
        first
    }

    fn run_on<const N: usize, const L: usize>(
        &self,
        coordinates: &[[f64; L]; 3],
        at: &At,
        mut on_miss: impl FnMut(&Table, f64),
    ) -> [f64; L] {
        let uniform = [at.t, at.nu, at.h, f64::NAN];
        let (mut stack, mut height, mut top) = ([[0.0_f64; L]; N], 0, [0.0_f64; L]);
        let mut next = 0;
        while let Some(op) = self.code.get(next) {
            next += 1;
            macro_rules! push {
                ($values:expr) => {{
                    stack[height] = top;
                    height += 1;
                    $values
                }};
            }
            macro_rules! pop_and {
                ($function:expr) => {{
                    height -= 1;
                    from_fn(|l| $function(stack[height][l], top[l]))
                }};
            }
            top = match *op {
                Op::Add => pop_and!(|a, b| a + b),
                Op::Subtract => pop_and!(|a, b| a - b),
                Op::Multiply => pop_and!(|a, b| a * b),
                Op::Divide => pop_and!(|a, b| a / b),
                Op::Power => pop_and!(f64::powf),
                Op::Call2(function) => pop_and!(function),
                Op::AddNumber(value) => top.map(|a| a + value),
                Op::MultiplyNumber(value) => top.map(|a| a * value),
                Op::Square => top.map(|a| a * a),
                Op::IntegerPower(exponent) => top.map(|a| a.powi(exponent)),
                Op::Call(function) => top.map(|a| functions::remembered(function, a)),
                Op::Interpolate(ref table) => top.map(|a| {
                    table.at(a).unwrap_or_else(|| {
                        on_miss(table, a);
                        f64::NAN
                    })
                }),
                Op::SkipUnless(_) if top.iter().any(|&a| a.is_nan() || (a == 0.0) != (top[0] == 0.0)) => {
                    return [f64::NAN; L];
                }
                Op::SkipUnless(count) => {
                    next += if top[0] == 0.0 { count } else { 0 };
                    pop_and!(|below, _| below)
                }
                Op::Skip(count) => {
                    next += count;
                    top
                }
                Op::Number(value) => push!([value; L]),
                Op::Load(variable) => push!(match variable as usize {
                    axis @ ..3 => coordinates[axis],
                    other => [uniform[other - 3]; L],
                }),
                Op::Input(index) => push!([at.inputs[index]; L]),
                Op::Random(seed) => push!([functions::random(seed, at.vertices); L]),
            };
        }
        top
    }
}
