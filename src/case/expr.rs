//! PLACEHOLDER: the signatures that the other folders use. The real evaluator replaces this file.

use crate::Result;
use crate::parallel::GlobalId;

/// Where and when an expression is evaluated.
#[derive(Clone, Copy, Debug, Default)]
pub struct At<'a> {
    pub x: [f64; 3],
    pub t: f64,
    pub nu: f64,
    pub h: f64,
    /// The vertices of the cell around `x` and their linear weights there, for `random`.
    pub vertices: &'a [(GlobalId, f64)],
}

/// A compiled expression.
#[derive(Clone, Debug)]
pub struct Expr;

impl Expr {
    /// The value, or an input error that names the key, the point and the time if it is not finite.
    pub fn eval(&self, _at: &At) -> Result<f64> {
        Ok(0.0)
    }
    /// Where the user wrote it: `file:line: key`.
    pub fn place(&self) -> &str {
        ""
    }
    /// Whether it changes with time, directly or through a viscosity that does.
    pub fn depends_on_time(&self) -> bool {
        false
    }
}

/// Evaluates a vector field, padded with zeros to three components. `None` is zero.
pub fn eval_vector(_field: Option<&Vec<Expr>>, _at: &At) -> Result<[f64; 3]> {
    Ok([0.0; 3])
}

impl super::Flow {
    /// The viscosity at time `t`, or an input error if it is negative.
    pub fn viscosity_at(&self, _t: f64) -> Result<f64> {
        Ok(0.0)
    }
}
