//! What a sparse factorisation takes in memory and time, from the size of the system and the shape of its mesh.

use crate::case::CellKind;
use crate::mesh::Mesh;

/// The size of a sparse system, which decides what a factorisation costs.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub dim: usize,
    /// The unknowns on all ranks. A stencil that reaches two cells fills in like two unknowns per node.
    pub unknowns: f64,
    /// The unknowns of a mesh of linear cells with the same separators, and so the same fill.
    pub filled: f64,
    /// See `compactness`.
    pub compactness: f64,
    /// The bytes for each unknown that the run takes beside its direct solver.
    pub rest_of_run: f64,
}

/// The vertices of a square or cube whose factors have as many entries in a row as this mesh's, over this mesh's own.
/// Collective.
///
/// The separators of a duct or a slab stop growing at its width, which the ratio of vertices to boundary facets tells.
pub fn compactness(mesh: &Mesh, periodic: [bool; 3]) -> f64 {
    let (geometry, dim, vertices) = (&mesh.geometry, mesh.dim as f64, mesh.vertices.total() as f64);
    // A surface has two triangles for each vertex.
    let share = |cell: usize| if geometry.cells[cell].kind() == CellKind::Tet { 0.5 } else { 1.0 };
    let [outer] =
        mesh.comm.sum([geometry.boundary_facets(geometry.owned_cells).map(|(cell, ..)| share(cell)).sum::<f64>()]);
    let joined = 2.0 * (mesh.total_points as f64 - vertices);
    let width = 2.0 * dim * vertices / (outer + joined);
    // A periodic axis takes two cuts. In 3D the first cuts make most of the fill.
    let periodic_axes = periodic.iter().filter(|&&periodic| periodic && mesh.dim == 3).count();
    // A hex couples all its corners, so its separators cannot cut across.
    let cells =
        if mesh.comm.any(geometry.cells.first().is_some_and(|cell| cell.kind() == CellKind::Hex)) { 1.6 } else { 1.0 };
    cells * (width.powf(dim) / vertices).min(1.0) * (1.0 + periodic_axes as f64 / 3.0).powf(dim)
}

impl Extent {
    /// That of linear cells in a square or cube.
    pub fn new(dim: usize, unknowns: f64) -> Self {
        Self { dim, unknowns, filled: unknowns, compactness: 1.0, rest_of_run: 1000.0 }
    }

    /// Whether a factorisation is cheap enough for a block of a field split. Fill and work grow faster than the mesh.
    pub fn can_factorise(self) -> bool {
        self.unknowns <= if self.dim == 2 { 1.2e6 } else { 1.0e5 }
    }

    /// Whether the coupled multigrid can beat LU.
    pub fn suits_coupling(self) -> bool {
        self.unknowns > if self.dim == 2 { 1.2e6 } else { 5000.0 }
    }

    /// The unknowns of the square or cube that fills in alike.
    fn compact_unknowns(self) -> f64 {
        (self.filled * self.compactness).max(2.0)
    }

    /// The entries of the LU factors under nested dissection.
    pub fn factor_entries(self) -> f64 {
        let n = self.compact_unknowns();
        self.filled * if self.dim == 2 { 18.0 * n.log2() } else { (58.0 * n.cbrt() - 270.0).max(100.0) }
    }

    /// The bytes of a factorisation in double precision, with the fronts that it works on.
    pub fn factor_bytes(self) -> f64 {
        10.0 * self.factor_entries()
    }

    /// The bytes that a direct solver adds to a run: the factors, and the copies of the matrix.
    pub fn lu_bytes(self, single: bool) -> f64 {
        let entries_per_row = if self.dim == 2 { 27.0 } else { 90.0 };
        self.factor_bytes() * if single { 0.55 } else { 1.0 } + 30.0 * entries_per_row * self.filled
    }

    /// Whether factors in single precision are worth trying at this largest Courant number. The condition grows with that
    /// number and with the cells along an axis, and the limit is where they fail for the Gresho vortex.
    pub fn suits_single(self, courant: f64) -> bool {
        courant * self.unknowns.powf(1.0 / self.dim as f64) < 6e7
    }

    /// Whether low-rank blocks pay for the iterations that they add. They need large fronts, and a well-conditioned matrix.
    /// In 3D they keep their full rank at the sizes that a factorisation is used for.
    pub fn suits_low_rank(self, courant: f64) -> bool {
        self.dim == 2 && self.compact_unknowns() > 3.5e5 && self.suits_single(10.0 * courant)
    }

    /// Whether a run with such a solver fits in `memory` bytes.
    pub fn lu_fits(self, single: bool, memory: f64) -> bool {
        self.lu_bytes(single) + self.rest_of_run * self.unknowns <= 0.9 * memory
    }

    /// The nanoseconds per node of one solve with the factors, for a velocity and a pressure at each node.
    pub fn solve_work(self) -> f64 {
        self.factor_entries() / self.unknowns * (self.dim + 1) as f64
    }

    /// The time of a factorisation over that of one solve with it.
    pub fn factor_cost(self) -> f64 {
        (if self.dim == 2 { 0.27 } else { 3.0 } * self.compact_unknowns().cbrt()).max(8.0)
    }

    /// About the time of a first factorisation on this many ranks, which MUMPS does not keep quite busy.
    pub fn factor_seconds(self, ranks: usize) -> f64 {
        1e-9 * self.factor_entries() * self.factor_cost() * if self.dim == 2 { 1.5 } else { 0.5 }
            / (ranks as f64).powf(0.7)
    }
}
