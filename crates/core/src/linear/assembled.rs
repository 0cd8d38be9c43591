//! Assembled matrices over a mesh's nodes, and which factorisation or multigrid suits them.

use super::Extent;
use crate::Result;
use crate::mesh::Adjacency;
use crate::parallel::IndexMap;
use crate::petsc::{Matrix, Options, Petsc};

/// A zero matrix with full blocks of `block` unknowns between each owned node and the local nodes in its row of
/// `pattern`. Unknown k of node i is row `i * block + k`, and a row's values follow the pattern. Collective.
pub fn node_matrix(petsc: Petsc, map: &IndexMap, pattern: &Adjacency, block: usize) -> Result<Matrix> {
    Matrix::new(petsc, [map.owned() * block; 2], block, &mut |row, columns| {
        let first = |&node: &u32| map.row(node as usize) * block as u64;
        columns.extend(pattern.row(row / block).iter().map(first).flat_map(|first| first..first + block as u64));
    })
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
