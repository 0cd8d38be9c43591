//! Arithmetic expressions in space and time.
//!
//! The evaluator is our own: `evalexpr` takes `1/2` as 0, `exmex` takes `-x^2` as `(-x)^2`, and `fasteval` has no `if`.

mod functions;
mod parse;
mod program;
mod replacement;
mod table;
#[cfg(test)]
mod tests;

pub use parse::{Inputs, Scope, check_function_name, check_name};
pub use program::{Program, Variable};

pub use table::Table;

pub use replacement::Closure;

use self::replacement::Replacement;
use crate::parallel::GlobalId;
use crate::{Error, Result};

/// Where and when an expression is evaluated.
#[derive(Clone, Copy, Debug, Default)]
pub struct At<'a> {
    pub x: [f64; 3],
    pub t: f64,
    /// The viscosity at `t`.
    pub nu: f64,
    pub h: f64,
    /// The vertices of the cell around `x` and their linear weights there, for `random`.
    pub vertices: &'a [(GlobalId, f64)],
    /// The values of a [`Formula`]'s inputs.
    pub inputs: &'a [f64],
}

/// An expression that also uses values which only a run has, and their names.
#[derive(Clone, Debug)]
pub struct Formula {
    pub expr: Expr,
    pub inputs: Vec<String>,
}

/// A compiled expression.
#[derive(Clone, Debug)]
pub struct Expr {
    program: Program,
    text: String,
    place: String,
    replacement: Replacement,
}

impl Expr {
    pub fn new(program: Program, text: String, place: String) -> Self {
        Self { program, text, place, replacement: Replacement::default() }
    }

    pub fn zero(place: String) -> Self {
        Self::new(Program::number(0.0), "0".into(), place)
    }

    /// From now on the `components` of a field take the values of a closure. A scalar is a field of one component.
    pub fn replace(components: &[Self], closure: &Closure) {
        components.iter().enumerate().for_each(|(k, component)| component.replacement.set(closure.clone(), k));
    }

    /// The value, or an input error that names the key, the point and the time if it is not finite.
    #[inline]
    pub fn eval(&self, at: &At) -> Result<f64> {
        self.finite(self.replacement.component(at).unwrap_or_else(|| self.program.run(at)), at)
    }

    /// The values at several points, unless they must be taken one by one, or one is not finite.
    pub(crate) fn eval_together<const L: usize>(&self, coordinates: &[[f64; L]; 3], instant: &At) -> Option<[f64; L]> {
        let is_plain = !self.replacement.is_set() && !self.program.uses(Variable::Random);
        let values = is_plain.then(|| self.program.run_together(coordinates, instant));
        values.filter(|values| values.iter().all(|value| value.is_finite()))
    }

    #[inline]
    fn finite(&self, value: f64, at: &At) -> Result<f64> {
        if value.is_finite() { Ok(value) } else { Err(self.not_finite(value, at)) }
    }

    #[cold]
    fn not_finite(&self, value: f64, at: &At) -> Error {
        if let Some(miss) = self.program.table_miss(at) {
            return Error::input(&self.place, format!("{miss}; extend it, or bound the argument with min, max or mod"));
        }
        let what = if value.is_nan() { "not a number (NaN)" } else { "infinite" };
        let [x, y, z] = at.x;
        let point = if self.program.uses(Variable::H) {
            format!("h = {}", at.h)
        } else if self.depends_on_space() {
            format!("(x, y, z) = ({x}, {y}, {z}), t = {}", at.t)
        } else {
            format!("t = {}", at.t)
        };
        let source =
            if self.replacement.is_set() { "the program's closure".into() } else { super::text::quote(&self.text) };
        Error::input(&self.place, format!("{source} is {what} at {point}"))
    }

    /// The value of a coefficient that depends on time alone, or an input error if it is negative.
    pub fn not_negative(&self, at: &At) -> Result<f64> {
        match self.eval(at)? {
            value if value < 0.0 => {
                Err(Error::input(&self.place, format!("must not be negative, but is {value} at t = {}", at.t)))
            }
            value => Ok(value),
        }
    }

    /// Where the user wrote it: `file:line: key`.
    pub fn place(&self) -> &str {
        &self.place
    }

    pub fn uses_table(&self) -> bool {
        self.program.uses_table()
    }

    /// Whether it changes with time, directly or through a viscosity that does.
    pub fn depends_on_time(&self) -> bool {
        // A constant viscosity has been folded in.
        self.program.uses(Variable::T) || self.program.uses(Variable::Nu) || self.replacement.is_set()
    }

    pub fn depends_on_space(&self) -> bool {
        [Variable::X, Variable::Y, Variable::Z, Variable::Random].into_iter().any(|v| self.program.uses(v))
            || self.replacement.is_set()
    }

    /// The value, if it is constant.
    pub fn constant(&self) -> Option<f64> {
        self.program.constant().filter(|_| !self.replacement.is_set())
    }
}

/// Evaluates a vector field, padded with zeros to three components. `None` is zero.
#[inline]
pub fn eval_vector(field: Option<&Vec<Expr>>, at: &At) -> Result<[f64; 3]> {
    eval_components(field.map_or(&[], Vec::as_slice), at)
}

#[inline]
pub(crate) fn eval_components(field: &[Expr], at: &At) -> Result<[f64; 3]> {
    let mut vector = [0.0; 3];
    let replaced = field.first().and_then(|first| first.replacement.vector(at));
    for (k, (value, component)) in vector.iter_mut().zip(field).enumerate() {
        *value = component.finite(replaced.map_or_else(|| component.program.run(at), |vector| vector[k]), at)?;
    }
    Ok(vector)
}

impl super::Case {
    /// The time `t` and the viscosity then, for evaluating the data.
    pub fn at_time(&self, t: f64) -> Result<At<'static>> {
        Ok(At { t, nu: self.flow.viscosity_at(t)?, ..At::default() })
    }
}

impl super::Flow {
    pub fn is_forced(&self) -> bool {
        self.force.iter().flatten().any(|component| component.constant() != Some(0.0))
            || self.bulk_velocity.is_some()
            || self.is_buoyant
    }

    /// Whether a scheme needs an array for the force.
    pub fn has_load(&self) -> bool {
        self.force.is_some() || self.bulk_velocity.is_some() || self.is_buoyant
    }

    /// The viscosity at time `t`, or an input error if it is negative.
    pub fn viscosity_at(&self, t: f64) -> Result<f64> {
        self.viscosity.not_negative(&At { t, ..At::default() })
    }
}
