//! Solves a scalar's equation, which its limiter makes nonlinear, by correcting with that of plain upwinding.

use super::equation::{Equation, Slopes};
use super::upwind::{Strength, UpwindInverse};
use crate::Result;
use crate::edges::{Edges, VertexValues};
use crate::linear::Anderson;
use crate::mesh::Mesh;
use crate::parallel::Halo;
use crate::petsc::Petsc;
use crate::simd::inner;
use crate::simd::vectors::update;

const ANDERSON_DEPTH: usize = 10;
/// The diagonal serves while no row's weights exceed this many times its inertia.
const MILD: f64 = 4.0;
/// Incomplete factors serve while the mean of that ratio is below this.
const STIFF: f64 = 30.0;
/// Acceleration begins once an iteration leaves more than this share of the correction.
const SLOW: f64 = 0.6;
/// The iterations after which the inverse is renewed, or else replaced by a stronger one.
const PATIENCE: usize = 20;
/// The solves for which a stronger inverse then stays.
const MEMORY: usize = 32;

/// When a solve is done, in terms of the root mean square of its corrections.
#[derive(Clone, Copy)]
pub struct Goal {
    /// The correction that will do, if it is also this share of the first.
    pub size: f64,
    pub share: f64,
    /// What will do in place of `size` for an iteration by the diagonal, which no partition changes.
    pub relaxed_size: f64,
    /// One that no iteration can improve on.
    pub round_off: f64,
    pub most_iterations: usize,
}

/// The arrays that all scalars share.
pub struct Workspace {
    pub halo: Halo,
    pub slopes: Slopes,
    /// As `Equation::find_residual` gave them in the last iteration.
    pub residual: VertexValues,
    pub diagonal: VertexValues,
    pub spare: [VertexValues; 2],
    anderson: Anderson,
}

impl Workspace {
    pub fn new(mesh: &Mesh, edges: &Edges) -> Self {
        Self {
            halo: mesh.vertices.halo(5),
            slopes: Slopes::new(edges),
            residual: edges.zeros(),
            diagonal: edges.zeros(),
            spare: [edges.zeros(), edges.zeros()],
            anderson: Anderson::new(mesh.comm, ANDERSON_DEPTH),
        }
    }

    /// Finds the residual of `values`, whose ghosts it updates. Collective.
    pub fn evaluate(&mut self, equation: &Equation, values: &mut VertexValues) {
        self.halo.update_each([values], 1);
        equation.find_slopes(values, &mut self.slopes);
        self.halo.update_each(self.slopes.planes().map(|plane| &mut plane[..]), 2 + equation.edges.dim);
        equation.find_residual(values, &self.slopes, [&mut self.residual, &mut self.diagonal]);
    }
}

/// What the solves of one scalar keep.
pub struct Solver<'a> {
    petsc: Petsc,
    mesh: &'a Mesh,
    inverse: Option<UpwindInverse>,
    /// The iterations that the inverse took when it was new, or `None` if it is due to be renewed.
    fresh: Option<usize>,
    /// A strength that a solve has turned out to need, and for how many more solves that holds.
    needed: (Strength, usize),
}

impl<'a> Solver<'a> {
    pub fn new(petsc: Petsc, mesh: &'a Mesh) -> Self {
        Self { petsc, mesh, inverse: None, fresh: None, needed: (Strength::Diagonal, 0) }
    }

    /// Collective.
    fn choose(&mut self, equation: &Equation, diagonal: &[f64]) -> Strength {
        let (comm, n) = (self.mesh.comm, equation.edges.owned);
        let inertias = equation.edges.mass[..n].iter().map(|mass| mass * equation.rate);
        let rows = || diagonal.iter().zip(inertias.clone());
        let mean = || {
            comm.sum([rows().map(|(sum, inertia)| sum / inertia).sum::<f64>()])[0] / self.mesh.vertices.total() as f64
        };
        let strength = if !comm.any(rows().fold(false, |any, (&sum, inertia)| any | (sum >= MILD * inertia))) {
            Strength::Diagonal
        } else if mean() < STIFF {
            Strength::Incomplete
        } else {
            Strength::Full
        };
        self.needed.1 = self.needed.1.saturating_sub(1);
        if self.needed.1 > 0 { strength.max(self.needed.0) } else { strength }
    }

    /// Sets up an inverse of this strength, and returns the strength that it has got. Collective.
    fn renew(&mut self, equation: &Equation, diagonal: &[f64], strength: Strength) -> Result<Strength> {
        self.inverse.take_if(|inverse| inverse.strength != strength);
        let inverse = match &mut self.inverse {
            Some(inverse) => inverse,
            empty => empty.insert(UpwindInverse::new(self.petsc, self.mesh, equation, strength)?),
        };
        self.fresh = None;
        Ok(if inverse.update(equation, diagonal)? { strength } else { Strength::Diagonal })
    }

    /// Sets the first spare array to the correction, and returns its root mean square. Collective.
    fn correct(&mut self, equation: &Equation, work: &mut Workspace, strength: Strength) -> Result<f64> {
        let (n, [correction, free_residual]) = (equation.edges.owned, &mut work.spare);
        match self.inverse.as_mut().filter(|_| strength != Strength::Diagonal) {
            Some(inverse) => {
                update(&mut free_residual[..n], [&work.residual, equation.free], |_, [residual, free]| residual * free);
                inverse.apply(&free_residual[..n], &mut correction[..n])?;
                update(&mut correction[..n], [equation.free], |correction, [free]| correction * free);
            }
            None => update(
                &mut correction[..n],
                [&work.residual, equation.free, &work.diagonal],
                |_, [residual, free, sum]| residual * free / (sum + f64::MIN_POSITIVE),
            ),
        }
        let [square] = self.mesh.comm.sum([inner(&correction[..n], &correction[..n])]);
        Ok((square / self.mesh.vertices.total() as f64).sqrt())
    }

    /// Improves the owned `values` from a guess, and returns the size of the last correction. Collective.
    pub fn solve(
        &mut self,
        equation: &Equation,
        values: &mut VertexValues,
        work: &mut Workspace,
        goal: Goal,
    ) -> Result<f64> {
        let n = equation.edges.owned;
        work.evaluate(equation, values);
        work.anderson.restart();
        let mut strength = self.choose(equation, &work.diagonal);
        let is_kept = self.fresh.is_some() && self.inverse.as_ref().is_some_and(|inverse| inverse.strength == strength);
        if strength != Strength::Diagonal && !is_kept {
            strength = self.renew(equation, &work.diagonal, strength)?;
        }
        let (mut first, mut last, mut accelerates) = (0.0, f64::INFINITY, strength != Strength::Diagonal);
        for iteration in 1.. {
            let size = self.correct(equation, work, strength)?;
            first = if iteration == 1 { size } else { first };
            let enough = if strength == Strength::Diagonal { goal.relaxed_size } else { goal.size };
            // What a correction leaves is about the next one.
            let left = if iteration > 1 { size * (2.0 * size / last).min(1.0) } else { size };
            let is_done = left <= enough.min(goal.share * first).max(goal.round_off);
            accelerates |= size > SLOW * std::mem::replace(&mut last, size);
            if accelerates && !is_done {
                work.anderson.advance(&mut values[..n], &work.spare[0][..n], n);
            } else {
                // Rounding the far tails away keeps subnormal numbers, which are slow, out of the limiter.
                let tiny = 1e-40 * goal.round_off;
                update(&mut values[..n], [&work.spare[0]], |value, [correction]| value + correction + tiny - tiny);
            }
            if is_done || iteration >= goal.most_iterations || !size.is_finite() {
                let when_new = self.fresh.unwrap_or(iteration);
                self.fresh = (strength != Strength::Diagonal && 2 * iteration <= 3 * when_new + 4).then_some(when_new);
                break;
            }
            work.evaluate(equation, values);
            let is_stale = strength != Strength::Diagonal && self.fresh.is_some();
            let patience = PATIENCE.max(self.fresh.map_or(0, |when_new| 2 * when_new));
            // A solve that is slow only because of its limiter gains nothing from a stronger inverse.
            if iteration % patience == 0 && size > 1e-3 * first && (is_stale || strength != Strength::Full) {
                if !is_stale {
                    strength = if strength == Strength::Diagonal { Strength::Incomplete } else { Strength::Full };
                    self.needed = (strength, MEMORY);
                }
                strength = self.renew(equation, &work.diagonal, strength)?;
                work.anderson.restart();
            }
        }
        Ok(last)
    }
}
