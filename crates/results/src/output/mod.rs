//! The files of a run: its folder, history, fields, checkpoints and summary.

pub mod checkpoint;
mod export;
mod fields;
mod folder;
mod history;
mod last_field;
mod monitor_files;
mod order;
mod plain_grid;
mod series;
#[warn(missing_docs)]
mod summary;
mod vtk_mesh;

pub use export::write_pvd;
pub use fields::Fields;
pub use folder::{CHECKPOINTS, Existing, FIELDS, Folder};
pub use history::History;
pub use last_field::{has_field, last_field};
pub use monitor_files::{AVERAGE, ERRORS, ERRORS_HEADER, EXACT_RADIAL, LINES, NamedSeries, PROFILE, RADIAL, SURFACES};
pub use plain_grid::{PlainGrid, write_surface};
pub use series::{append_rows, open_series, push_row};
pub use summary::*;
pub use vtk_mesh::{kind_of, positions};
