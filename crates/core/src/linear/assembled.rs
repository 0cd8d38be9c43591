//! Assembled matrices over a mesh's nodes, and which factorisation or multigrid suits them.

use crate::Result;
use crate::mesh::Adjacency;
use crate::parallel::IndexMap;
use crate::petsc::{Matrix, Options, Petsc};

/// The bytes for each unknown that a run takes beside its direct solver, at most.
const REST_OF_RUN: f64 = 1000.0;

/// A zero matrix with full blocks of `block` unknowns between each owned node and the local nodes in its row of
/// `pattern`. Unknown k of node i is row `i * block + k`, and a row's values follow the pattern. Collective.
pub fn node_matrix(petsc: Petsc, map: &IndexMap, pattern: &Adjacency, block: usize) -> Result<Matrix> {
    Matrix::new(petsc, [map.owned() * block; 2], block, &mut |row, columns| {
        let first = |&node: &u32| map.row(node as usize) * block as u64;
        columns.extend(pattern.row(row / block).iter().map(first).flat_map(|first| first..first + block as u64));
    })
}

/// The size of a sparse system, which decides what a factorisation costs.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub dim: usize,
    /// The unknowns on all ranks. A stencil that reaches two cells fills in like two unknowns per node.
    pub unknowns: f64,
}

impl Extent {
    /// Whether a factorisation is cheap enough for a block of a field split. Fill and work grow faster than the mesh.
    pub fn can_factorise(self) -> bool {
        self.unknowns <= if self.dim == 2 { 1.2e6 } else { 1.0e5 }
    }

    /// Whether the coupled multigrid can beat LU.
    pub fn suits_coupling(self) -> bool {
        self.unknowns > if self.dim == 2 { 1.2e6 } else { 2.0e4 }
    }

    /// The entries of the LU factors under nested dissection.
    pub fn factor_entries(self) -> f64 {
        let n = self.unknowns.max(2.0);
        n * if self.dim == 2 { 18.0 * n.log2() } else { 50.0 * n.cbrt() }
    }

    /// The bytes of a factorisation in double precision, with the fronts that it works on.
    pub fn factor_bytes(self) -> f64 {
        10.0 * self.factor_entries()
    }

    /// The bytes that a direct solver adds to a run: the factors, and the copies of the matrix.
    pub fn lu_bytes(self, single: bool) -> f64 {
        let entries_per_row = if self.dim == 2 { 27.0 } else { 90.0 };
        self.factor_bytes() * if single { 0.55 } else { 1.0 } + 30.0 * entries_per_row * self.unknowns
    }

    /// Whether factors in single precision are worth trying at this largest Courant number, or are all that fits the
    /// `memory`. The condition grows with that number and with the cells along an axis, and the limit is where they fail for
    /// the Gresho vortex.
    pub fn suits_single(self, courant: f64, memory: f64) -> bool {
        courant * self.unknowns.powf(1.0 / self.dim as f64) < 8e7 || !self.lu_fits(false, memory)
    }

    /// Whether a run with such a solver fits in `memory` bytes.
    pub fn lu_fits(self, single: bool, memory: f64) -> bool {
        self.lu_bytes(single) + REST_OF_RUN * self.unknowns <= 0.9 * memory
    }

    /// The nanoseconds per node of one solve with the factors, for a velocity and a pressure at each node.
    pub fn solve_work(self) -> f64 {
        self.factor_entries() / self.unknowns * (self.dim + 1) as f64
    }

    /// The time of a factorisation over that of one solve with it.
    pub fn factor_cost(self) -> f64 {
        (if self.dim == 2 { 0.27 } else { 3.0 } * self.unknowns.cbrt()).max(8.0)
    }

    /// About the time of a first factorisation on this many ranks, which MUMPS does not keep quite busy.
    pub fn factor_seconds(self, ranks: usize) -> f64 {
        1e-9 * self.factor_entries() * self.factor_cost() * if self.dim == 2 { 1.5 } else { 0.5 }
            / (ranks as f64).powf(0.7)
    }
}

/// A sparse factorisation by the best package at hand, or by PETSc's own on every rank.
fn factorisation(petsc: Petsc, kind: &'static str, packages: &[&'static str]) -> Options {
    match packages.iter().find(|package| petsc.has_package(package)) {
        Some(package) => vec![("pc_type", kind), ("pc_factor_mat_solver_type", package)],
        None if petsc.comm.size() == 1 => vec![("pc_type", kind), ("pc_factor_mat_ordering_type", "nd")],
        None => {
            vec![("pc_type", "redundant"), ("redundant_pc_type", kind), ("redundant_pc_factor_mat_ordering_type", "nd")]
        }
    }
}

/// Parallel sparse LU. Without `pivoting` it is much faster, and safe for a positive definite symmetric part.
pub fn lu_options(petsc: Petsc, pivoting: bool) -> Options {
    let mut options = factorisation(petsc, "lu", &["mumps", "superlu_dist"]);
    if pivoting {
        options.push(("mat_mumps_icntl_14", "200"));
    } else {
        // No search for pivots, and no matching or scaling ahead of it.
        options.extend([
            ("mat_mumps_cntl_1", "0"),
            ("mat_mumps_icntl_6", "0"),
            ("mat_mumps_icntl_8", "0"),
            ("mat_mumps_icntl_14", "40"),
        ]);
    }
    options
}

/// One cycle of algebraic multigrid.
pub fn multigrid_options() -> Options {
    vec![("pc_type", "gamg"), ("pc_gamg_coarse_eq_limit", "400"), ("mg_coarse_sub_pc_factor_shift_type", "nonzero")]
}

/// One cycle of BoomerAMG, with the coarsening and the interpolation that keep it lean in 3D.
fn boomer_options() -> Options {
    vec![
        ("pc_type", "hypre"),
        ("pc_hypre_boomeramg_strong_threshold", "0.5"),
        ("pc_hypre_boomeramg_coarsen_type", "HMIS"),
        ("pc_hypre_boomeramg_interp_type", "ext+i"),
        ("pc_hypre_boomeramg_P_max", "4"),
    ]
}

/// One cycle of multigrid for a Laplacian, which must coarsen along the short edges of stretched cells.
pub fn laplacian_options(petsc: Petsc) -> Options {
    if petsc.has_package("hypre") {
        boomer_options()
    } else {
        // `Multigrid` inverts a last level of at most this size. Of two defaults, the first counts.
        let own = [("pc_gamg_coarse_eq_limit", "250"), ("pc_gamg_threshold", "0.03"), ("mg_levels_pc_type", "sor")];
        [own.to_vec(), multigrid_options()].concat()
    }
}

/// One cycle of multigrid for convection and diffusion.
pub fn transport_options(petsc: Petsc) -> Options {
    if petsc.has_package("hypre") {
        boomer_options()
    } else {
        // Chebyshev smoothing needs a real spectrum, which convection does not give.
        [multigrid_options(), vec![("mg_levels_ksp_type", "richardson"), ("mg_levels_pc_type", "sor")]].concat()
    }
}

/// The inverse of a symmetric positive definite matrix: Cholesky where it is affordable, and else multigrid.
pub fn definite_options(petsc: Petsc, extent: Extent) -> Options {
    if !extent.can_factorise() {
        multigrid_options()
    } else if petsc.comm.size() == 1 && petsc.has_package("suitesparse") {
        vec![("pc_type", "cholesky"), ("pc_factor_mat_solver_type", "cholmod")]
    } else {
        factorisation(petsc, "cholesky", &["mumps"])
    }
}
