//! A mesh on its way to the ranks, and its size ahead of that.

use super::coverage::Interior;
use super::{Grid, Labels, Piece};
use crate::case::{BoxSpec, Case, CellKind, MeshSpec};
use crate::parallel::Comm;
use crate::{Error, Result};

/// How large a mesh is or will be. The counts are real, because an absurd request overflows any integer.
#[derive(Clone, Copy, Debug)]
pub struct Size {
    /// The kind of the first cell.
    pub kind: CellKind,
    pub cells: f64,
    pub vertices: f64,
    /// Whether the mesh is a uniform, fully periodic box.
    pub translation_invariant: bool,
    /// The cells that rank 0 builds alone, before they are dealt out.
    pub serial_cells: f64,
}

/// Refuses a mesh that is too large, before it is built. It is called on all ranks, and may be collective.
pub type Admit<'a> = &'a dyn Fn(Size) -> Result<()>;

/// What it takes to load the mesh of a case, and to deal its vertices to `parts` owners.
pub(super) struct Loader<'a> {
    pub comm: Comm,
    pub case: &'a Case,
    pub parts: usize,
    pub admit: Admit<'a>,
    pub interior: Interior,
    /// Rank 0 has all of them.
    pub warnings: Vec<String>,
}

/// A mesh whose vertices have owners, and whose cells are spread over the ranks in any way.
pub(super) struct Spread {
    pub piece: Piece,
    pub labels: Labels,
    pub grid: Option<Grid>,
}

pub(super) fn refined(kind: CellKind, cells: f64, vertices: f64, levels: u32) -> Size {
    let factor = 2f64.powf(kind.dim() as f64 * f64::from(levels));
    Size { kind, cells: cells * factor, vertices: vertices * factor, translation_invariant: false, serial_cells: cells }
}

pub(super) fn spread_grid(comm: Comm, spec: &MeshSpec, shape: &BoxSpec, parts: usize, admit: Admit) -> Result<Spread> {
    let mut grid = Grid::new(shape.clone(), spec.periodic);
    let dim = grid.dim();
    let n: Vec<f64> = shape.n[..dim].iter().map(|&n| n as f64 * 2f64.powf(spec.refine.into())).collect();
    admit(Size {
        kind: shape.cell,
        cells: n.iter().product::<f64>() * grid.cells_in([0; 3]).len() as f64,
        vertices: (0..dim).map(|k| n[k] + f64::from(!spec.periodic[k])).product(),
        translation_invariant: spec.map.is_none() && grid.is_translation_invariant(),
        serial_cells: 0.0,
    })?;
    (0..dim).for_each(|k| grid.spec.n[k] = n[k] as u64);
    check_width(spec, shape, grid.spec.n)?;
    let piece = grid.piece(comm, parts, |part| part % comm.size() == comm.rank())?;
    Ok(Spread { piece, labels: grid.labels(), grid: Some(grid) })
}

pub(super) fn check_width(spec: &MeshSpec, shape: &BoxSpec, n: [u64; 3]) -> Result<()> {
    match (0..shape.cell.dim()).find(|&k| spec.periodic[k] && n[k] < 3) {
        Some(k) => Err(Error::input(
            &spec.place,
            format!("a periodic box needs at least 3 cells along {}, but has {}", ["x", "y", "z"][k], n[k]),
        )),
        None => Ok(()),
    }
}
