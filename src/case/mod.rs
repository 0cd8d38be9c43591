//! From a TOML file to a validated [`Case`], and the expressions in it.

mod expr;
mod model;

pub use expr::{At, Expr, eval_vector};
pub use model::*;
