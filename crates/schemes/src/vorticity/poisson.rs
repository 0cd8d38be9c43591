//! The streamfunction of a vorticity, (3.4).

use super::space::{Space, pattern};
use super::transform::Transform;
use crate::case::{Solver, SolverKind};
use crate::linear::{Extent, definite_options, multigrid_options, no_convergence, node_matrix};
use crate::parallel::{Comm, Halo, IndexMap};
use crate::petsc::{Action, Krylov, Layout, Petsc, Preconditioner};
use crate::simd::Sliced;
use crate::simd::vectors::{dot, update};
use crate::{Error, Result};

/// What an approximate inverse needs around it.
struct Iteration {
    krylov: Krylov,
    matrix: Sliced,
    halo: Halo,
    local: Vec<f64>,
    residual: Vec<f64>,
    correction: Vec<f64>,
}

/// The inverse of a constant, symmetric, positive definite matrix.
pub struct Definite {
    comm: Comm,
    inverse: Preconditioner,
    /// `None` for a factorisation.
    iteration: Option<Iteration>,
}

impl Definite {
    /// By Cholesky or else by multigrid, unless the user's options under `prefix` say otherwise. Collective.
    pub fn new(
        petsc: Petsc,
        map: &IndexMap,
        matrix: Sliced,
        factorise: bool,
        prefix: &'static str,
        settings: &Solver,
    ) -> Result<Self> {
        let mut assembled = node_matrix(petsc, map, &pattern(&matrix), 1)?;
        assembled.set_rows(&mut |row, values| matrix.copy_row(row, values))?;
        assembled.declare_positive_definite()?;
        let factorise = factorise && petsc.option(&format!("{prefix}pc_type")).is_none();
        let options = if factorise { definite_options(petsc, Extent::new(2, 0.0)) } else { multigrid_options() };
        let mut inverse = Preconditioner::new(&assembled, prefix, options)?;
        if !inverse.update()? {
            return Err(Error::Failed("the Poisson matrix could not be factorised; is the memory too small?".into()));
        }
        // Conjugate gradients keep few vectors, but need a symmetric preconditioner, which the user's may not be.
        let is_users = ["pc_type", "ksp_type"].iter().any(|name| petsc.option(&format!("{prefix}{name}")).is_some());
        let defaults = if is_users { &[] } else { &Krylov::CONJUGATE[..] };
        let iteration = (!factorise).then(|| {
            Krylov::new(petsc, Layout::Whole(map.owned()), prefix, defaults, settings.rtol, settings.max_iterations)
                .map(|krylov| {
                    let (residual, correction) = (vec![0.0; map.owned()], vec![0.0; map.owned()]);
                    Iteration { krylov, matrix, halo: map.halo(1), local: vec![0.0; map.local()], residual, correction }
                })
        });
        Ok(Self { comm: petsc.comm, inverse, iteration: iteration.transpose()? })
    }

    /// Solves for the owned entries of `x`, which come as a guess. Returns the iterations. Collective.
    pub fn solve(&mut self, b: &[f64], x: &mut [f64]) -> Result<usize> {
        let x = &mut x[..b.len()];
        let Some(Iteration { krylov, matrix, halo, local, residual, correction }) = &mut self.iteration else {
            return self.inverse.apply(b, x).map(|()| 0);
        };
        let mut callback = |action, x: &[f64], y: &mut [f64]| {
            if action != Action::Operator {
                return self.inverse.apply(x, y);
            }
            local[..x.len()].copy_from_slice(x);
            halo.update(local, 1);
            matrix.multiply(local, y);
            Ok(())
        };
        callback(Action::Operator, x, residual)?;
        update(residual, [b], |product, [b]| b - product);
        let [size, miss] = self.comm.sum([dot(b, b), dot(residual, residual)]);
        let target = krylov.rtol * size.max(miss).sqrt();
        let outcome = krylov.solve(&mut callback, residual, correction, target, usize::MAX)?;
        if outcome.failure.is_some() {
            return Err(no_convergence("the Poisson solver", &outcome, target, "try a larger solver.max_iterations"));
        }
        update(x, [correction], |x, [correction]| x + correction);
        Ok(outcome.iterations)
    }
}

enum Method {
    Transform(Box<Transform>),
    Assembled(Box<Definite>),
}

pub struct Poisson {
    comm: Comm,
    method: Method,
    /// The owned nodes on walls.
    walls: Vec<u32>,
    /// Without walls, each owned node's share of the area.
    shares: Option<Vec<f64>>,
    ones: Vec<f64>,
    halo: Halo,
}

impl Poisson {
    /// Whether a grid's streamfunction comes from the transform solver.
    pub fn transforms(order: usize, settings: &Solver) -> bool {
        order == 1 && settings.fourier && settings.kind != SolverKind::Direct
    }

    pub fn factorises(unknowns: f64, settings: &Solver) -> bool {
        settings.kind == SolverKind::Direct || Extent::new(2, unknowns).can_factorise()
    }

    /// Collective.
    pub fn new(petsc: Petsc, stream: &Space, settings: &Solver) -> Result<Self> {
        let (mesh, map, on_wall) = (stream.mesh, &stream.map, stream.walls());
        let has_walls = !mesh.labels.patches.is_empty();
        let method = match mesh.plain_grid() {
            Some(grid) if Self::transforms(stream.order, settings) && petsc.option("poisson_pc_type").is_none() => {
                Method::Transform(Box::new(Transform::new(mesh, grid)))
            }
            _ => {
                let stiffness = stream.stiffness_entry();
                let matrix = stream.matrix(stream, |cell, triangle, a, b| {
                    let [i, j] = [a, b].map(|k| stream.of_cell(cell)[k] as usize);
                    let factor = match i == j {
                        // One raised diagonal entry makes the matrix regular, and keeps its consistent solutions.
                        true if !has_walls && map.row(i) == 0 => 2.0,
                        true => 1.0,
                        false => 1.0 - on_wall[i].max(on_wall[j]),
                    };
                    factor * stiffness(triangle, a, b)
                });
                let factorise = Self::factorises(map.total() as f64, settings);
                Method::Assembled(Box::new(Definite::new(petsc, map, matrix, factorise, "poisson_", settings)?))
            }
        };
        let shares = (!has_walls).then(|| {
            let integrals = stream.integrals();
            let [area] = mesh.comm.sum([integrals.iter().sum::<f64>()]);
            integrals.iter().map(|integral| integral / area).collect()
        });
        Ok(Self {
            comm: mesh.comm,
            method,
            walls: (0..map.owned() as u32).filter(|&node| on_wall[node as usize] > 0.0).collect(),
            shares,
            ones: vec![1.0; if has_walls { 0 } else { map.owned() }],
            halo: map.halo(1),
        })
    }

    /// Whether `solve` gains from a guess.
    pub fn iterates(&self) -> bool {
        matches!(&self.method, Method::Assembled(definite) if definite.iteration.is_some())
    }

    /// Sets the local vector `stream`, which is zero on the walls or else has no mean, from the owned vector
    /// (vorticity, v), which it spoils. Returns the iterations. Collective.
    pub fn solve(&mut self, load: &mut [f64], stream: &mut [f64]) -> Result<usize> {
        self.walls.iter().for_each(|&node| load[node as usize] = 0.0);
        if let Some(shares) = &self.shares {
            let [circulation] = self.comm.sum([dot(load, &self.ones)]);
            update(load, [shares], |load, [share]| load - circulation * share);
        }
        let owned = &mut stream[..load.len()];
        let iterations = match &mut self.method {
            Method::Transform(transform) => {
                transform.solve(load, owned);
                0
            }
            Method::Assembled(definite) => definite.solve(load, owned)?,
        };
        self.walls.iter().for_each(|&node| owned[node as usize] = 0.0);
        if let Some(shares) = &self.shares {
            let [mean] = self.comm.sum([dot(shares, owned)]);
            update(owned, [], |value, []| value - mean);
        }
        self.halo.update(stream, 1);
        Ok(iterations)
    }
}
