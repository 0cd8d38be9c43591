//! A validated [`Case`], and the expressions in it. The crate `keelflow-cases` reads one from TOML.

pub mod expr;
mod model;
mod settings;
pub mod text;

pub(crate) use expr::eval_components;
pub use expr::{At, Closure, Expr, Formula, eval_vector};
pub use model::*;
