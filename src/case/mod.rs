//! From a TOML file to a validated [`Case`], and the expressions in it.

mod boundary_table;
mod builtin;
mod document;
mod expr;
#[cfg(test)]
pub mod fuzz;
mod keys;
mod load;
mod mesh_table;
mod model;
mod monitor_table;
mod scalar_table;
mod scheme_table;
mod section;
mod table_file;
mod tables;
#[cfg(test)]
mod tests;
pub mod text;
mod time_table;

pub use builtin::builtin_cases;
pub use expr::{At, Closure, Expr, Formula, eval_vector};
pub use mesh_table::builtin_mesh;
pub use model::*;
