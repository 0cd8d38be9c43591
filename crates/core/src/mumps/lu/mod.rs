//! A sparse LU factorisation in single precision.

mod instance;
mod order;
mod scaling;
mod workspace;

use std::ops::Range;

use self::instance::sys::{self, Index};
use self::instance::{Instance, Job, in_units};
use self::order::Order;
use self::scaling::Scaling;
use self::workspace::Workspace;
use crate::parallel::{BlockOrder, Comm, GlobalId, deferring_sigterm};

/// The least size of a pivot beside the rest of its row. Without pivoting, seven digits do not last for large steps.
const PIVOT_THRESHOLD: f32 = 0.05;
/// KEEP(268) = 1 compares a pivot with what its row held beyond the front's own columns at the start. Those columns are then
/// updated by blocks, and not after each pivot.
const RELAXED_PIVOTING: usize = 268;
/// CNTL(7): what a low-rank block may leave out, beside columns of size 1. Below a third of this, round-off fills the blocks.
const LOW_RANK_TOLERANCE: f32 = 3e-5;
/// KEEP(1): fronts with fewer pivots are merged, which gives the search for pivots more choice, and BLAS fewer calls.
const LEAST_FRONT: Index = 16;
/// KEEP(9) is the size from which ranks share a front, and no front is as large as this.
const LEAST_SHARED_FRONT: usize = 9;
const UNSHARED: Index = 1_000_000;
/// Since MUMPS 5.5, KEEP(198) = 2 deals out fewer and larger subtrees. By default two ranks share each half of a box, and
/// take turns to wait while one of them eliminates that half's separator.
const SUBTREE_MAPPING: usize = 198;
const LARGE_SUBTREES: Index = 2;

/// The factors of a sequence of matrices with one pattern. The matrix and the vectors stay distributed, and a rank
/// owns consecutive rows. All methods but `values` are collective.
pub struct SingleLu {
    /// Declared before the arrays that it points to, so that it is dropped first.
    instance: Instance,
    comm: Comm,
    /// The rows that this rank owns, counted from 0.
    owned: Range<u64>,
    /// The rows and columns of the entries. Like all indices that MUMPS sees, they count from 1.
    pattern: [Vec<Index>; 2],
    order: Order,
    values: Vec<f32>,
    scaling: Scaling,
    workspace: Option<Workspace>,
    rhs: Part,
    solution: Part,
    /// The way from `solution` to its owners. Pivots that are put off move rows, so each factorisation has its own.
    to_owners: Option<BlockOrder>,
    /// The values of `solution` in double precision, in which they travel.
    widened: Vec<f64>,
}

/// Some entries of a vector. MUMPS wants arrays even on a rank that has none.
struct Part {
    length: usize,
    rows: Vec<Index>,
    values: Vec<f32>,
}

impl Part {
    fn new(first: u64, length: usize) -> Self {
        let rows = (first + 1..).take(length.max(1)).map(|row| row as Index).collect();
        Self { length, rows, values: vec![0.0; length.max(1)] }
    }
}

fn from_one(indices: Vec<u32>) -> Vec<Index> {
    indices.into_iter().map(|index| index as Index + 1).collect()
}

/// The version that this build is for, if any.
pub fn version() -> Option<String> {
    Some(sys::MUMPS_VERSION.to_string_lossy().into_owned())
}

impl SingleLu {
    /// Plans for a matrix of which this rank has `owned` rows, with entries in the global rows and columns of `pattern`.
    /// Those in its own columns come first. Rank 0 may give the `turns` of all nodes, each with a `block` of unknowns:
    /// see `Order::new`. If it `is_low_rank`, a factorisation is cheaper and less exact (Amestoy et al., 2015).
    pub fn analyse(
        comm: Comm,
        owned: usize,
        block: usize,
        pattern: [Vec<u32>; 2],
        turns: Option<Vec<u32>>,
        is_low_rank: bool,
    ) -> Option<Self> {
        let (first, total) = comm.offset(owned as u64);
        let (rows, pattern) = (first..first + owned as u64, pattern.map(from_one));
        let mut lu = Self {
            instance: Instance::new(comm)?,
            comm,
            scaling: Scaling::new(comm, rows.clone(), &pattern[1]),
            owned: rows,
            values: vec![0.0; pattern[0].len()],
            pattern,
            order: turns.map_or(Order::default(), |turns| Order::new(&turns, block)),
            workspace: None,
            rhs: Part::new(first, owned),
            solution: Part::new(0, 0),
            to_owners: None,
            widened: Vec::new(),
        };
        // No matching or scaling; half as much room again, for pivots that are put off; a distributed matrix,
        // right-hand side and solution.
        for (k, value) in [(6, 0), (8, 0), (14, 50), (18, 3), (20, 10), (21, 1)] {
            lu.instance.control(k, value);
        }
        if is_low_rank {
            // Blocks are compressed before their triangular solve, and only to save operations: the factors are stored in full.
            lu.instance.control(35, 3);
            lu.instance.control(36, 1);
            lu.instance.fields().cntl[6] = LOW_RANK_TOLERANCE;
        }
        let is_recent = !matches!(sys::MUMPS_VERSION.to_bytes(), [b'5', b'.', b'3' | b'4', b'.', ..]);
        let has_groups = is_recent && comm.any(lu.order.groups() * block < lu.order.turns.len());
        if has_groups {
            lu.instance.control(15, 1);
            let (raw, order) = (lu.instance.fields(), &mut lu.order);
            (raw.nblk, raw.blkptr, raw.blkvar) =
                (order.groups() as Index, order.starts.as_mut_ptr(), order.unknowns.as_mut_ptr());
        } else if is_recent && block > 1 {
            // The graph of the nodes has a ninth of the edges, or less.
            lu.instance.control(15, -(block as Index));
        }
        if is_recent {
            lu.instance.fields().keep[RELAXED_PIVOTING - 1] = 1;
        }
        // Two ranks have a half of the dissection each. Only the last front pays for sharing, and ScaLAPACK does that.
        if comm.size() <= 2 {
            lu.instance.fields().keep[LEAST_SHARED_FRONT - 1] = UNSHARED;
            if is_recent {
                lu.instance.fields().keep[SUBTREE_MAPPING - 1] = LARGE_SUBTREES;
            }
        }
        if lu.order.turns.len() as u64 == total {
            lu.instance.control(7, 1);
            lu.instance.fields().perm_in = lu.order.turns.as_mut_ptr();
        }
        let (raw, [rows, columns]) = (lu.instance.fields(), &mut lu.pattern);
        // Given groups are large enough as they are. MUMPS would also merge one half's separator with the last front, and
        // the ranks of that half would wait while the other half's is eliminated.
        (raw.cntl[0], raw.keep[0]) = (PIVOT_THRESHOLD, if has_groups { 0 } else { LEAST_FRONT });
        (raw.n, raw.nnz_loc) = (Index::try_from(total).ok()?, lu.values.len() as _);
        (raw.irn_loc, raw.jcn_loc) = (rows.as_mut_ptr(), columns.as_mut_ptr());
        // SAFETY: both arrays of the pattern have `nnz_loc` entries, an order covers all unknowns, and no values are read.
        if !deferring_sigterm(|| unsafe { lu.instance.run(Job::Analyse) }) {
            return None;
        }
        // INFO(8) is the estimate, and a negative length counts in millions.
        let millions = lu.instance.count(8) / 1_000_000 + 1;
        lu.workspace = Workspace::new(millions * 1_000_000);
        if comm.any(lu.workspace.is_none()) {
            return None;
        }
        let raw = lu.instance.fields();
        (raw.wk_user, raw.lwk_user) = (lu.workspace.as_ref()?.start, -(millions as Index));
        Some(lu)
    }

    /// The operations of a factorisation for each entry of the factors, by the analysis. It is the same on all ranks.
    pub fn flops_per_entry(&mut self) -> f64 {
        let raw = self.instance.fields();
        f64::from(raw.rinfog[0]) / in_units(raw.infog[19]).max(1) as f64
    }

    /// The entries of the next matrix, in the order of the pattern.
    pub fn values(&mut self) -> &mut [f32] {
        &mut self.values
    }

    /// `false` means a singular matrix, or too little memory.
    pub fn factorise(&mut self) -> bool {
        self.scaling.apply(&self.pattern[1], &mut self.values);
        self.instance.fields().a_loc = self.values.as_mut_ptr();
        // SAFETY: there is a value for each entry of the pattern, and the workspace has the stated length.
        let done = unsafe { self.instance.run(Job::Factorise) };
        if done && self.instance.count(23) != self.solution.length {
            self.solution = Part::new(0, self.instance.count(23));
        }
        self.to_owners = None;
        done
    }

    /// z = (LU)^-1 r, on the owned rows. A failure gives NaN, which ends the Krylov iteration around it.
    pub fn solve(&mut self, r: &[f64], z: &mut [f64]) {
        let (raw, rhs, solution) = (self.instance.fields(), &mut self.rhs, &mut self.solution);
        rhs.values.iter_mut().zip(r).for_each(|(value, &r)| *value = r as f32);
        (raw.nrhs, raw.nloc_rhs, raw.lrhs_loc) = (1, rhs.length as Index, rhs.values.len() as Index);
        (raw.irhs_loc, raw.rhs_loc) = (rhs.rows.as_mut_ptr(), rhs.values.as_mut_ptr());
        raw.lsol_loc = solution.values.len() as Index;
        (raw.isol_loc, raw.sol_loc) = (solution.rows.as_mut_ptr(), solution.values.as_mut_ptr());
        // SAFETY: the arrays have the lengths given above, and MUMPS checks that of the solution.
        if !unsafe { self.instance.run(Job::Solve) } {
            return z.fill(f64::NAN);
        }
        let rows = solution.rows[..solution.length].iter().map(|&row| GlobalId(row as u64 - 1));
        let to_owners = self.to_owners.get_or_insert_with(|| BlockOrder::uneven(self.comm, rows, self.owned.clone()));
        self.widened.clear();
        self.widened.extend(solution.values.iter().map(|&value| f64::from(value)));
        to_owners.gather(1, &self.widened, z);
        z.iter_mut().zip(&self.scaling.factors).for_each(|(z, factor)| *z *= factor);
    }
}
