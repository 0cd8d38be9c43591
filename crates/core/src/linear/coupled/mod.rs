//! Multigrid for the velocity and the pressure together, where both live on the same nodes. It serves steady flows and
//! large steps, for which no cheap approximation of the Schur complement holds.
//!
//! A coarse node is an aggregate of up to eight nodes of one rank, and its equations are the sums of theirs. After each
//! coarse correction, a damped block ILU(0) smooths. All is in single precision, since a cycle is bound by memory.

mod level;

use std::array::from_fn;

use self::level::{Level, Node, NodeBlock, add_product, times};
use super::{Task, lu_options, node_matrix};
use crate::Result;
use crate::case::Solver;
use crate::mesh::Adjacency;
use crate::mesh::vector::Vector;
use crate::parallel::IndexMap;
use crate::petsc::{Action, Krylov, Layout, Matrix, Outcome, Petsc, Preconditioner};
use crate::simd::inner;

/// The last level has at most this many nodes, and some more for each rank. It is factorised.
const COARSEST: u64 = 150;
const COARSEST_PER_RANK: u64 = 8;
/// A blocked direction has this share of the diagonal. More would stiffen the coarse levels.
const BLOCKED: f32 = 1e-3;
/// The share of its largest residual below which an iteration has settled.
const SETTLED: f64 = 3e-3;
const IDENTITY: NodeBlock = [[1., 0., 0., 0.], [0., 1., 0., 0.], [0., 0., 1., 0.], [0., 0., 0., 1.]];

/// The nodes of a system.
pub struct Nodes<'a> {
    pub dim: usize,
    pub map: &'a IndexMap,
    /// It is symmetric.
    pub pattern: Adjacency,
    /// For each entry, how much its nodes belong in one aggregate.
    pub weights: Vec<f64>,
    /// The owned nodes whose velocity is constrained, each with the projector on its free directions.
    pub constraints: Vec<(usize, [Vector; 3])>,
    /// Whether nothing fixes the level of the pressure.
    pub floating: bool,
}

struct Hierarchy {
    /// The last is solved by `factors`.
    levels: Vec<Level>,
    matrix: Matrix,
    factors: Preconditioner,
    widened: [Vec<f64>; 2],
}

/// What decides whether the levels still serve.
#[derive(Default)]
struct Age {
    largest_residual: f64,
    /// The residual of the solve that they were set for.
    residual: f64,
    /// The iterations of that solve, unless a later one has taken many more.
    iterations: Option<usize>,
}

/// All methods are collective.
pub struct CoupledMultigrid {
    dim: usize,
    floating: bool,
    age: Age,
    krylov: Krylov,
    hierarchy: Hierarchy,
    /// That of each local node, where it is not the identity.
    projectors: Vec<Option<Box<NodeBlock>>>,
}

fn projectors(map: &IndexMap, dim: usize, constraints: &[(usize, [Vector; 3])]) -> Vec<Option<Box<NodeBlock>>> {
    let mut blocked = vec![[[0.0; 3]; 3]; map.local()];
    for &(node, free) in constraints {
        blocked[node] = from_fn(|k| from_fn(|l| if k.max(l) < dim { f64::from(k == l) - free[k][l] } else { 0.0 }));
    }
    map.halo(9).update(blocked.as_flattened_mut().as_flattened_mut(), 9);
    let projector = |blocked: [Vector; 3]| {
        let entry = |k: usize, l: usize| IDENTITY[k][l] - if k.max(l) < 3 { blocked[k][l] as f32 } else { 0.0 };
        (blocked != [[0.0; 3]; 3]).then(|| Box::new(from_fn(|k| from_fn(|l| entry(k, l)))))
    };
    blocked.into_iter().map(projector).collect()
}

impl CoupledMultigrid {
    pub fn new(petsc: Petsc, nodes: Nodes, settings: &Solver) -> Result<Self> {
        let Nodes { dim, map, pattern, mut weights, constraints, floating } = nodes;
        let (mut levels, mut last) = (Vec::new(), Level::new(map.clone(), pattern));
        while last.map.total() > COARSEST + COARSEST_PER_RANK * petsc.comm.size() as u64 {
            let coarse = last.coarsen(&mut weights);
            if 3 * coarse.map.total() > 2 * last.map.total() {
                break;
            }
            levels.push(std::mem::replace(&mut last, coarse));
        }
        let matrix = node_matrix(petsc, &last.map, &last.pattern, 4)?;
        let factors = Preconditioner::new(&matrix, "coarse_", lu_options(petsc, true))?;
        let widened = [0; 2].map(|_| vec![0.0; matrix.rows()]);
        levels.push(last);
        let layout = Layout::Whole((dim + 1) * map.owned());
        Ok(Self {
            dim,
            floating,
            age: Age::default(),
            krylov: Krylov::new(petsc, layout, "", &[], settings.rtol, settings.max_iterations)?,
            hierarchy: Hierarchy { levels, matrix, factors, widened },
            projectors: projectors(map, dim, &constraints),
        })
    }

    /// Whether a solve for this residual needs a `set`. Once a steady iteration has settled, its matrix hardly changes.
    pub fn is_stale(&mut self, residual: &[f64]) -> bool {
        let (age, [square]) = (&mut self.age, self.hierarchy.levels[0].map.comm().sum([inner(residual, residual)]));
        age.largest_residual = age.largest_residual.max(square.sqrt());
        let serves =
            age.iterations.is_some() && square.sqrt() < age.residual && age.residual < SETTLED * age.largest_residual;
        if !serves {
            (age.residual, age.iterations) = (square.sqrt(), None);
        }
        !serves
    }

    /// Lets `fill` write the blocks of each row, which start as zeros. The rows must be unscaled, so that their sums
    /// conserve what they do. `false` means a breakdown.
    pub fn set(&mut self, fill: &mut dyn FnMut(usize, &mut [NodeBlock])) -> Result<bool> {
        let Level { pattern, blocks, .. } = &mut self.hierarchy.levels[0];
        for row in 0..pattern.rows() {
            let (diagonal, blocks) =
                (pattern.position(row, row as u32) - pattern.span(row).start, &mut blocks[pattern.span(row)]);
            blocks.fill(NodeBlock::default());
            fill(row, blocks);
            let size = (0..self.dim).map(|k| blocks[diagonal][k][k].abs()).sum::<f32>() / self.dim as f32;
            (self.dim..3).for_each(|k| blocks[diagonal][k][k] = size);
            for (block, &column) in blocks.iter_mut().zip(pattern.row(row)) {
                self.projectors[row].iter().for_each(|projector| *block = times(projector, block));
                self.projectors[column as usize].iter().for_each(|projector| *block = times(block, projector));
            }
            for (projector, at) in self.projectors[row].iter().flat_map(|p| (0..9).map(move |at| (p, [at / 3, at % 3])))
            {
                blocks[diagonal][at[0]][at[1]] += BLOCKED * size * (IDENTITY[at[0]][at[1]] - projector[at[0]][at[1]]);
            }
        }
        self.hierarchy.update(self.floating)
    }

    /// Solves with the `operator`, whose rows are those of `set` times `scales`. `place` is where a vector has a
    /// component of a node's velocity, or after them its pressure.
    pub fn solve(
        &mut self,
        mut operator: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
        scales: &[f64],
        place: impl Fn(usize, usize) -> usize,
        task: Task,
    ) -> Result<Outcome> {
        let Self { dim, krylov, hierarchy, projectors, .. } = self;
        let slots = |node: usize| {
            (0..=*dim).map(move |k| (node, k)).map(|(node, k)| (if k == *dim { 3 } else { k }, place(node, k)))
        };
        let mut callback = |action, r: &[f64], z: &mut [f64]| {
            if action == Action::Operator {
                return operator(r, z);
            }
            for (node, entries) in hierarchy.levels[0].r.iter_mut().enumerate() {
                slots(node).for_each(|(k, at)| entries[k] = (r[at] / scales[at]) as f32);
            }
            hierarchy.cycle(0, true)?;
            let finest = &hierarchy.levels[0];
            for (node, (&x, projector)) in finest.x[..finest.r.len()].iter().zip(&*projectors).enumerate() {
                let x: Node = projector.as_ref().map_or(x, |projector| add_product([0.0; 4], projector, x));
                slots(node).for_each(|(k, at)| z[at] = x[k].into());
            }
            Ok(())
        };
        let outcome = krylov.solve(&mut callback, task.residual, task.correction, task.target, task.most)?;
        let first = self.age.iterations.unwrap_or(outcome.iterations);
        self.age.iterations = (outcome.failure.is_none() && 2 * outcome.iterations <= 3 * first + 4).then_some(first);
        Ok(outcome)
    }
}

impl Hierarchy {
    /// Follows the blocks of the finest level. `false` means a breakdown.
    fn update(&mut self, floating: bool) -> Result<bool> {
        let mut rest = &mut self.levels[..];
        while let [fine, coarse, ..] = rest {
            fine.sum_blocks(coarse);
            if !fine.update_smoother() {
                return Ok(false);
            }
            rest = &mut rest[1..];
        }
        let last = &rest[0];
        self.matrix.set_rows(&mut |row, values| {
            let blocks = last.blocks[last.pattern.span(row / 4)].iter().flatten();
            values.iter_mut().zip(blocks).for_each(|(value, column)| *value = column[row % 4].into());
            if floating && row == 3 && last.map.row(0) == 0 {
                values[3] *= 2.0;
            }
        })?;
        self.factors.update()
    }

    /// One W-cycle from a level down. With `from_zero`, its solution so far is not read.
    fn cycle(&mut self, depth: usize, from_zero: bool) -> Result<()> {
        let [level, coarse, ..] = &mut self.levels[depth..] else { return self.solve_coarsest(depth) };
        level.restrict(from_zero, &mut coarse.r);
        self.cycle(depth + 1, true)?;
        if depth + 2 < self.levels.len() {
            self.cycle(depth + 1, false)?;
        }
        if let [level, coarse, ..] = &mut self.levels[depth..] {
            level.add_correction(from_zero, coarse);
            level.smooth();
        }
        Ok(())
    }

    fn solve_coarsest(&mut self, depth: usize) -> Result<()> {
        let (level, [r, z]) = (&mut self.levels[depth], &mut self.widened);
        r.iter_mut().zip(level.r.as_flattened()).for_each(|(wide, &r)| *wide = r.into());
        self.factors.apply(r, z)?;
        level.x.as_flattened_mut().iter_mut().zip(&*z).for_each(|(x, &z)| *x = z as f32);
        Ok(())
    }
}
