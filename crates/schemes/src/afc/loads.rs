//! Integrals over cells against the basis: the initial data, and the explicit convection of `galerkin`.

use rayon::prelude::*;

use super::field::{Field, update};
use super::operator::Operator;
use crate::Result;
use crate::case::{At, Case, Mass, VectorExpr};
use crate::fem::{CellMap, CornerBasis, Rules};
use crate::linear::no_convergence;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::parallel::{OnThreads, map_on_threads};
use crate::petsc::{Action, Krylov, Layout, Petsc};
use crate::physics::at_point;
use crate::simd::inner;

/// Cells whose shares are worked out on threads before they are added up.
const BATCH: usize = 1 << 14;

fn scatter<const D: usize>(mesh: &Mesh, cell: usize, shares: &[Vector; 8], load: &mut [f64]) {
    let owned = mesh.vertices.owned();
    for (vertex, &share) in
        mesh.geometry.cell_vertices(cell).zip(shares).filter(|&(vertex, _)| (vertex as usize) < owned)
    {
        update::<D>(load, owned, vertex as usize, |sum| add_scaled(sum, 1.0, share));
    }
}

/// Sets the velocity planes of `state` to a field's values at the vertices, and returns their top speed. Collective.
fn interpolate<const D: usize>(field: &VectorExpr, mesh: &Mesh, state: &mut [f64]) -> Result<f64> {
    let (geometry, n) = (&mesh.geometry, mesh.vertices.owned());
    let values = map_on_threads(n, |vertex| at_point(Some(field), geometry.vertex(vertex), At::default()));
    let values: Vec<Vector> = mesh.comm.agree(values.into_iter().collect())?;
    values.iter().enumerate().for_each(|(vertex, &u)| update::<D>(state, n, vertex, |_| u));
    Ok(mesh.comm.max([values.into_iter().map(norm).fold(0.0, f64::max)])[0])
}

/// Sets the velocity planes of `state` to the projection of the initial data, and returns the data's top speed at
/// the vertices. Collective.
pub fn project_initial<const D: usize>(
    petsc: Petsc,
    case: &Case,
    mesh: &Mesh,
    operator: &mut Operator<D>,
    state: &mut [f64],
) -> Result<f64> {
    let Some(initial) = &case.flow.initial else { return Ok(0.0) };
    if case.flow.initial_from.is_some() {
        return interpolate::<D>(initial, mesh, state);
    }
    let (geometry, n, instant, rules) =
        (&mesh.geometry, mesh.vertices.owned(), case.at_time(0.0)?, Rules::for_data(case.quadrature, 1, D));
    let shares = |cell: usize| {
        let (map, mut shares) = (CellMap::new(geometry, cell), [[0.0; 3]; 8]);
        let (rule, mut velocities) = (rules.of(map.kind), Vec::new());
        let points: Vec<_> = rule.iter().map(|&(xi, _)| map.at(xi)).collect();
        map.tabulate(&points, instant, initial, &mut velocities)?;
        for ((point, &(_, weight)), u) in points.iter().zip(rule).zip(velocities) {
            for (share, value) in shares.iter_mut().zip(&point.corner_weights[..map.kind.corner_count()]) {
                *share = add_scaled(*share, weight * point.volume * value, u);
            }
        }
        Ok(shares)
    };
    let mut load = vec![0.0; D * n];
    mesh.comm.agree((0..geometry.cells.len()).step_by(BATCH).try_for_each(|first| {
        let batch: Vec<Result<_>> = map_on_threads(BATCH.min(geometry.cells.len() - first), |k| shares(first + k));
        batch
            .into_iter()
            .enumerate()
            .try_for_each(|(k, shares)| shares.map(|shares| scatter::<D>(mesh, first + k, &shares, &mut load)))
    }))?;

    let (velocity, lumped) = (&mut state[..D * n], operator.stencil.lumped.clone());
    let unlump =
        |r: &[f64], z: &mut [f64]| z.iter_mut().zip(r).zip(lumped.iter().cycle()).for_each(|((z, r), m)| *z = r / m);
    if case.flow.projection == Mass::Lumped {
        unlump(&load, velocity);
    } else {
        let mut krylov = Krylov::new(petsc, Layout::Whole(D * n), "projection_", &Krylov::CONJUGATE, 0.0, 1000)?;
        let target = 1e-15 * mesh.comm.sum([inner(&load, &load)])[0].sqrt();
        let mut callback = |action, x: &[f64], y: &mut [f64]| {
            if action == Action::Operator {
                operator.apply_mass(Mass::Consistent, x, y)
            } else {
                unlump(x, y)
            }
            Ok(())
        };
        let outcome = krylov.solve(&mut callback, &load, velocity, target, usize::MAX)?;
        if outcome.failure.is_some() {
            return Err(no_convergence("the initial projection", &outcome, target, "check the size of flow.initial"));
        }
    }
    // Data such as x / r may have no value at a vertex and still be integrable.
    let speed = |vertex| at_point(Some(initial), geometry.vertex(vertex), instant).map_or(0.0, norm);
    Ok(mesh.comm.max([(0..n).into_par_iter().reduce_on_threads(0.0, speed, f64::max)])[0])
}

/// Subtracts the integral of phi_i (u . grad) u from `load`.
pub fn subtract_convection<const D: usize>(mesh: &Mesh, rules: &Rules, state: &Field, load: &mut [f64]) {
    for cell in 0..mesh.geometry.cells.len() {
        let (map, mut nodal, mut shares) = (CellMap::new(&mesh.geometry, cell), [[0.0; 3]; 8], [[0.0; 3]; 8]);
        nodal
            .iter_mut()
            .zip(mesh.geometry.cell_vertices(cell))
            .for_each(|(u, vertex)| *u = state.vector::<D>(vertex as usize));
        let (corners, rule) = (0..map.kind.corner_count(), rules.of(map.kind));
        let mut point = map.at(rule[0].0);
        let mut basis = CornerBasis::at(map.kind, &point);
        for &(xi, weight) in rule {
            if map.kind.is_simplex() {
                basis.values[..4].copy_from_slice(&crate::fem::barycentric(xi));
            } else {
                point = map.at(xi);
                basis = CornerBasis::at(map.kind, &point);
            }
            let u = corners.clone().fold([0.0; 3], |u, a| add_scaled(u, basis.values[a], nodal[a]));
            let convection =
                corners.clone().fold([0.0; 3], |sum, a| add_scaled(sum, dot(u, basis.gradients[a]), nodal[a]));
            corners
                .clone()
                .for_each(|a| shares[a] = add_scaled(shares[a], -weight * point.volume * basis.values[a], convection));
        }
        scatter::<D>(mesh, cell, &shares, load);
    }
}
