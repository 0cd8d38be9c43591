//! The interpolations between the levels of a multigrid method.

use std::array::from_fn;

use super::laplacian_options;
use crate::Result;
use crate::mesh::Mesh;
use crate::mesh::vector::Vector;
use crate::parallel::IndexMap;
use crate::petsc::{Matrix, Petsc, Preconditioner};
use crate::sorting::sort_few;

/// An axis is coarsened while its spacing is within this factor of the least.
const EVEN_ENOUGH: f64 = 1.5;

pub enum Coarsening {
    /// The interpolations that BoomerAMG or GAMG has chosen.
    Algebraic(std::vec::IntoIter<Matrix>),
    /// Every other vertex of a box. It has the place of each owned node of the present level, and their spacing.
    Geometric { places: Vec<[u64; 3]>, spacing: Vector },
}

impl Coarsening {
    /// Collective.
    pub fn algebraic(petsc: Petsc, matrix: &Matrix) -> Result<Self> {
        let mut method = Preconditioner::new(matrix, "fieldsplit_p_", laplacian_options(petsc))?;
        Ok(Self::Algebraic(if method.update()? { method.into_interpolations()? } else { Vec::new() }.into_iter()))
    }

    /// For a matrix over the vertices, if they are evenly spaced. That gives far sparser levels.
    pub fn geometric(mesh: &Mesh) -> Option<Self> {
        let grid = mesh.plain_grid()?;
        let places = mesh.vertex_ids().into_iter().map(|id| grid.index_of(id)).collect();
        Some(Self::Geometric { places, spacing: grid.spacing() })
    }

    /// The interpolation to the level of `matrix` from the next coarser one, if there is one. Collective.
    pub fn next(&mut self, petsc: Petsc, matrix: &Matrix) -> Result<Option<Matrix>> {
        match self {
            Self::Algebraic(interpolations) => Ok(interpolations.next()),
            Self::Geometric { places, spacing } => halve(petsc, matrix, places, spacing).map(Some),
        }
    }
}

/// Keeps the nodes whose place is even along the finest axes. Any other is the mean of the kept ones that the matrix
/// couples it to, and between which it lies.
fn halve(petsc: Petsc, matrix: &Matrix, places: &mut Vec<[u64; 3]>, spacing: &mut Vector) -> Result<Matrix> {
    let comm = petsc.comm;
    let last = comm.max([0, 1, 2].map(|k| places.iter().map(|place| place[k]).max().unwrap_or(0)));
    let least = (0..3).filter(|&k| last[k] > 0).map(|k| spacing[k]).fold(f64::INFINITY, f64::min);
    let strides: [u64; 3] = from_fn(|k| if last[k] > 0 && spacing[k] <= EVEN_ENOUGH * least { 2 } else { 1 });
    let is_kept = |place: &[u64; 3]| (0..3).all(|k| place[k].is_multiple_of(strides[k]));
    let kept = places.iter().filter(|place| is_kept(place)).count();

    let mut entries = Vec::new();
    matrix.for_each_entry(|row, column, _| entries.push((row, column)))?;
    let (map, local) = IndexMap::of_rows(comm, places.len(), &mut entries.iter().map(|entry| entry.1));
    // Each local node's place, and the coarse number that it has if it is kept.
    let (mut nodes, (mut number, _)) = (vec![[0.0; 4]; map.local()], comm.offset(kept as u64));
    for (node, place) in nodes.iter_mut().zip(&*places) {
        *node = [place[0], place[1], place[2], number].map(|count| count as f64);
        number += u64::from(is_kept(place));
    }
    map.halo(4).update(nodes.as_flattened_mut(), 4);

    let (own, mut rows) = (number - kept as u64..number, entries.chunk_by(|a, b| a.0 == b.0));
    let mut interpolation = Matrix::new(petsc, [places.len(), kept], 1, &mut |row, columns| {
        for &(_, column) in rows.next().unwrap_or_default() {
            let ([x, y, z, number], here) = (nodes[local(column) as usize].map(|count| count as u64), places[row]);
            let is_in_line = (0..3).all(|k| !here[k].is_multiple_of(strides[k]) || here[k] == [x, y, z][k]);
            columns.extend((is_in_line && is_kept(&[x, y, z])).then_some(number));
        }
        sort_few(columns, |number| (!own.contains(number), *number));
    })?;
    interpolation.set_rows(&mut |_, weights| weights.fill(1.0 / weights.len() as f64))?;
    *places = places.iter().filter(|place| is_kept(place)).map(|place| from_fn(|k| place[k] / strides[k])).collect();
    *spacing = from_fn(|k| spacing[k] * strides[k] as f64);
    Ok(interpolation)
}
