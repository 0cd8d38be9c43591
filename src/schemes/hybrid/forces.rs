//! The force of the fluid on each boundary patch, from the residual of the facet momentum equation.

use super::boundary::{Side, Sides};
use super::cells::Cells;
use super::dirichlet::DirichletConditions;
use super::local::Terms;
use crate::case::BoundaryKind;
use crate::fem::CellMap;
use crate::mesh::Geometry;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::simd::LANES;

/// The integral over a facet of the numerical stress (3.14) times one of its functions.
fn stress(geometry: &Geometry, cells: &Cells, terms: &Terms, side: &Side, k: usize) -> Vector {
    let (element, batch, n) = (&cells.element, &cells.batches[side.cell / LANES], side.normal);
    let (map, penalty) = (CellMap::new(geometry, side.cell), batch.shape.penalty[side.facet].0[side.cell % LANES]);
    element.facet_rule.0.iter().enumerate().fold([0.0; 3], |sum, (q, &(s, weight))| {
        let (u, g) = cells.velocity(side.cell, &batch.middle, map.on_facet(side.facet, s).xi);
        let (u_bar, p_bar) =
            (side.velocity(element, &batch.middle, q), side.value(element, &batch.middle, element.dim, q));
        let strain =
            |c: usize| dot(g[c], n) + dot(g.map(|row| row[c]), n) - 2.0 * penalty * norm(n) * (u[c] - u_bar[c]);
        add_scaled(
            sum,
            weight * element.velocity.values[1].get(q, k),
            [0, 1, 2].map(|c| terms.nu * strain(c) - p_bar * n[c]),
        )
    })
}

/// Sets this rank's share of each patch's force in the last solve, before the state moves on.
pub fn patch_forces(
    geometry: &Geometry,
    cells: &Cells,
    terms: &Terms,
    sides: &Sides,
    dirichlet: &DirichletConditions,
    forces: &mut [Vector],
) {
    let element = &cells.element;
    forces.fill([0.0; 3]);
    let mut add =
        |side: &Side, factor: f64, stress: Vector| forces[side.patch] = add_scaled(forces[side.patch], -factor, stress);
    for constrained in &dirichlet.all {
        let contacts = || constrained.contacts.iter().map(|&(side, k)| (&sides.all[side], k));
        let mut rest = constrained.reaction;
        for (side, k) in contacts().filter(|(side, _)| side.kind == BoundaryKind::Slip) {
            // The mean pressure, which a slip facet's equations leave out.
            let middle = &cells.batches[side.cell / LANES].middle;
            let terms =
                sides.moments[1].iter().enumerate().map(|(j, m)| m * side.coefficient(element, middle, element.dim, j));
            rest = add_scaled(rest, -terms.sum::<f64>() / sides.reference_area * sides.moments[0][k], side.normal);
        }
        // Where patches meet, each takes its own facets' stress, and only what remains is shared by area.
        if contacts().any(|(side, _)| side.patch != sides.all[constrained.contacts[0].0].patch) {
            for (side, k) in contacts() {
                let mut own = stress(geometry, cells, terms, side, k);
                if side.kind == BoundaryKind::Pressure {
                    // The normal stress is given, and so is no part of the reaction.
                    own = add_scaled(own, -dot(own, side.normal) / dot(side.normal, side.normal), side.normal);
                }
                add(side, 1.0, own);
                rest = add_scaled(rest, -1.0, own);
            }
        }
        let area: f64 = contacts().map(|(side, _)| norm(side.normal)).sum();
        contacts().for_each(|(side, _)| add(side, norm(side.normal) / area, rest));
    }
    for side in sides.all.iter().filter(|side| side.owned) {
        let batch = &cells.batches[side.cell / LANES];
        for (q, &given) in side.traction.iter().enumerate() {
            let (_, flux, lambda) = side.advection(element, batch, terms, q);
            add(
                side,
                element.facet_rule.0[q].1,
                add_scaled(given, lambda * flux, side.velocity(element, &batch.middle, q)),
            );
        }
    }
}
