//! The LU factors of an assembled matrix, at four grades of robustness.

use super::lu_options;
use super::ordering::elimination_order;
use crate::Result;
use crate::mumps::SingleLu;
use crate::petsc::{Matrix, Petsc, Preconditioner};

/// From the fastest to the safest. The last two are in double precision, without and with a search for pivots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grade {
    /// Single precision, with low-rank blocks in the large fronts.
    LowRank,
    Single,
    Double,
    Pivoting,
}

impl Grade {
    pub fn is_single(self) -> bool {
        matches!(self, Self::LowRank | Self::Single)
    }

    /// The grade to turn to if this one fails.
    pub fn safer(self) -> Self {
        match self {
            Self::LowRank => Self::Single,
            Self::Single => Self::Double,
            _ => Self::Pivoting,
        }
    }
}

/// The prefix of a factorisation's options. It is empty if the user has asked for a preconditioner of the whole
/// matrix with `-pc_type`, which only an assembled matrix can serve.
pub fn direct_prefix(petsc: Petsc) -> &'static str {
    if petsc.option("pc_type").is_some_and(|kind| kind != "fieldsplit") { "" } else { "direct_" }
}

/// The type of the user's own preconditioner of the whole matrix, unless that is LU as ours is.
pub fn users_preconditioner(petsc: Petsc) -> Option<String> {
    let name = format!("{}pc_type", direct_prefix(petsc));
    petsc.peek_option(&name).filter(|kind| kind != "lu")
}

/// Whether the user's options leave room for single precision. Those of the factorisation reach only PETSc's own, and
/// a Krylov method that is not flexible would take the round-off for convergence.
pub fn options_allow_single(petsc: Petsc) -> bool {
    !petsc.has_options_under(direct_prefix(petsc)) && petsc.option("ksp_type").is_none_or(|kind| kind == "fgmres")
}

/// All methods are collective.
pub enum Factors {
    Single(Box<SingleLu>),
    Petsc(Preconditioner),
}

impl Factors {
    /// Factors that still need an `update`, or `None` if this grade cannot be had. The `turns` of the owned nodes in the
    /// elimination may be known.
    pub fn new(
        petsc: Petsc,
        matrix: &Matrix,
        grade: Grade,
        turns: impl FnOnce() -> Option<Vec<u32>>,
    ) -> Result<Option<Self>> {
        Ok(match grade {
            Grade::LowRank | Grade::Single => {
                let (comm, pattern) = (petsc.comm, matrix.pattern()?);
                let [total] = comm.sum([matrix.rows() as u64]);
                let turns = elimination_order(comm, [total as usize, matrix.block], &pattern, turns());
                SingleLu::analyse(comm, matrix.rows(), matrix.block, pattern, turns, grade == Grade::LowRank)
                    .map(|lu| Self::Single(Box::new(lu)))
            }
            _ => {
                let options = lu_options(petsc, grade == Grade::Pivoting);
                Some(Self::Petsc(Preconditioner::new(matrix, direct_prefix(petsc), options)?))
            }
        })
    }

    /// The time of a factorisation in double precision over that of a solve with it, where the analysis tells. The fit is to
    /// Gresho and cavity flows. A periodic mesh has twice the cost of an open one with as many unknowns.
    pub fn cost(&mut self) -> Option<f64> {
        let Self::Single(lu) = self else { return None };
        Some(9.0 + 0.036 * lu.flops_per_entry())
    }

    /// Factorises the present values of the matrix that they were made for. `false` means that this broke down.
    pub fn update(&mut self, matrix: &Matrix) -> Result<bool> {
        match self {
            Self::Single(lu) => {
                matrix.round_values(lu.values())?;
                Ok(lu.factorise())
            }
            Self::Petsc(preconditioner) => preconditioner.update(),
        }
    }

    pub fn apply(&mut self, r: &[f64], z: &mut [f64]) -> Result<()> {
        match self {
            Self::Single(lu) => lu.solve(r, z),
            Self::Petsc(preconditioner) => preconditioner.apply(r, z)?,
        }
        Ok(())
    }
}
