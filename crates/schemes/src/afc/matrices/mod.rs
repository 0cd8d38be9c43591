//! The operator's blocks as PETSc matrices, for factorisations and multigrid.

mod coupled;

use std::cmp::Ordering;

use super::operator::{Operator, Stabilization};
use super::stencil::Rows;
use crate::Result;
use crate::linear::node_matrix;
use crate::mesh::vector::{Vector, dot};
use crate::mesh::{Adjacency, Mesh};
use crate::petsc::{Matrix, Petsc};
use crate::physics::Constraint;
use crate::simd::{LANES, Lanes};

/// Without stabilisation, the Schur complement has checkerboard null modes. This shift of its diagonal, relative to
/// its size, makes a factorisation exist; the Krylov method removes the shift's effect.
const SHIFT: f64 = 1e-9;

const ALL_FREE: [Vector; 3] = [[1., 0., 0.], [0., 1., 0.], [0., 0., 1.]];

/// Assembles matrices over the vertices of a mesh.
pub struct Assembler<'a> {
    petsc: Petsc,
    pub mesh: &'a Mesh,
    /// Whether nothing fixes the level of the pressure.
    closed: bool,
    /// Made on first use, since a matrix-free run never needs it.
    pattern: std::cell::OnceCell<Adjacency>,
}

/// One owned row of the operator.
struct Row<'a, const D: usize> {
    operator: &'a Operator<D>,
    pattern: &'a Adjacency,
    index: usize,
    rows: Rows<'a, D>,
    lane: usize,
    /// The projector on the free directions.
    free: [Vector; 3],
}

impl<const D: usize> Row<'_, D> {
    /// Each entry, and its place in the row of the pattern.
    fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        let (.., pairs) = self.operator.stencil.row(self.index);
        pairs.map(|(entry, vertex)| (entry, self.place_of(vertex)))
    }

    /// The place of a vertex in the row of the pattern.
    fn place_of(&self, vertex: usize) -> usize {
        self.pattern.position(self.index, vertex as u32) - self.pattern.span(self.index).start
    }

    fn vector(&self, lanes: &[Lanes; D]) -> Vector {
        std::array::from_fn(|k| if k < D { lanes[k].0[self.lane] } else { 0.0 })
    }

    /// Component k of the gradient's entry, in the free directions.
    fn gradient(&self, entry: usize, k: usize) -> f64 {
        dot(self.free[k], self.vector(&self.rows.gradient()[entry]))
    }

    fn velocity(&self, entry: usize) -> f64 {
        self.operator.value(self.index, entry) * self.operator.momentum_scale(self.index)
    }

    /// The part of -D within the stencil, made regular by `regular` on the diagonal.
    fn stabilization(&self, entry: usize, regular: f64) -> f64 {
        let all = self.rows.shared(&self.operator.stabilization);
        if entry == 0 { regular + all.iter().map(|d| d.0[self.lane]).sum::<f64>() } else { -all[entry].0[self.lane] }
    }
}

impl<'a> Assembler<'a> {
    pub fn new(petsc: Petsc, mesh: &'a Mesh, closed: bool) -> Self {
        Self { petsc, mesh, closed, pattern: std::cell::OnceCell::new() }
    }

    fn pattern<const D: usize>(&self, operator: &Operator<D>) -> &Adjacency {
        let stencil = &operator.stencil;
        self.pattern.get_or_init(|| {
            Adjacency::from_rows(stencil.owned, |i, row| row.extend(stencil.row(i).2.map(|(_, j)| j as u32)))
        })
    }

    fn row<'b, const D: usize>(&'b self, operator: &'b Operator<D>, index: usize) -> Row<'b, D> {
        let (rows, lane, _) = operator.stencil.row(index);
        let free = operator.constraint(index).map_or(ALL_FREE, |constraint| constraint.free);
        Row { operator, pattern: self.pattern(operator), index, rows, lane, free }
    }

    /// What is added to a pressure row's diagonal, where A is about 1 / `compliance`. Raising one entry fixes the level
    /// and leaves the solution of a consistent system as it is.
    fn regularization<const D: usize>(&self, row: &Row<D>, compliance: f64) -> f64 {
        let pinned = self.closed && self.mesh.vertices.row(row.index) == 0;
        let share = if pinned {
            1.0
        } else if row.operator.form.stabilization == Stabilization::NONE {
            SHIFT
        } else {
            0.0
        };
        share * compliance / row.operator.continuity_scale(row.index).powi(2)
    }

    /// A zero matrix with `block` unknowns per vertex. Collective, like the methods below.
    pub fn matrix<const D: usize>(&self, operator: &Operator<D>, block: usize) -> Result<Matrix> {
        node_matrix(self.petsc, &self.mesh.vertices, self.pattern(operator), block)
    }

    /// A zero matrix for `set_whole`. Only a constraint on a tilted or curved boundary couples the velocity's components.
    pub fn whole_matrix<const D: usize>(&self, operator: &Operator<D>) -> Result<Matrix> {
        let is_tilted = |free: [Vector; 3]| (0..D).any(|k| (0..D).any(|l| k != l && free[k][l] != 0.0));
        let couples = |(row, constraint): &(usize, Constraint)| {
            is_tilted(constraint.free) || !operator.surface.curvature_of(*row).is_empty()
        };
        let mut matrix = self.matrix(operator, D + 1)?;
        matrix.uncoupled = if operator.constraints.iter().any(couples) { 0 } else { D };
        Ok(matrix)
    }

    /// The whole operator, with the unknowns of a vertex together.
    ///
    /// It leaves out the wide part of the projected stabilisation, which would multiply the fill of a factorisation.
    /// That part is a fraction of the Schur complement, so a few iterations make up for it.
    pub fn set_whole<const D: usize>(&self, operator: &Operator<D>, matrix: &mut Matrix) -> Result<()> {
        // The rows of a vertex come one after another, and share what the first has looked up.
        let (mut places, mut vertex) = (Vec::new(), None);
        matrix.set_rows(&mut |index, values| {
            let k = index % (D + 1);
            if k == 0 {
                vertex = None;
            }
            let (row, reach) = vertex.get_or_insert_with(|| {
                let row = self.row(operator, index / (D + 1));
                places.clear();
                places.extend(row.places().map(|(entry, place)| (entry, place, row.velocity(entry))));
                let reach = operator.form.dt * operator.momentum_scale(row.index);
                (row, reach)
            });
            let (reach, kappa) = (*reach, operator.continuity_scale(row.index));
            let regular = if k < D { 0.0 } else { self.regularization(row, reach) };
            for &(entry, place, velocity) in &places {
                let block = &mut values[place * (D + 1)..][..=D];
                if k < D {
                    let blocked = |l: usize| if entry == 0 { f64::from(k == l) - row.free[k][l] } else { 0.0 };
                    (0..D).for_each(|l| block[l] = row.free[k][l] * velocity + blocked(l));
                    block[D] = reach * row.gradient(entry, k);
                } else {
                    (0..D).for_each(|l| block[l] = kappa * row.rows.divergence()[entry][l].0[row.lane]);
                    block[D] = kappa * row.stabilization(entry, regular);
                }
            }
            for curved in operator.surface.curvature_of(row.index).iter().filter(|_| k < D) {
                let (block, form) = (&mut values[row.place_of(curved.column) * (D + 1)..], operator.form);
                (0..D).for_each(|l| {
                    block[l] += reach * form.theta * form.nu * dot(row.free[k], curved.value.map(|r| r[l]))
                });
            }
        })
    }

    /// The scalar velocity block. Slip vertices count as free.
    pub fn set_velocity<const D: usize>(&self, operator: &Operator<D>, matrix: &mut Matrix) -> Result<()> {
        matrix.set_rows(&mut |index, values| {
            let row = self.row(operator, index);
            let fixed = row.free == [[0.0; 3]; 3];
            row.places().for_each(|(entry, place)| {
                values[place] = if fixed { f64::from(entry == 0) } else { row.velocity(entry) }
            });
        })
    }

    /// The Laplacian L with the stencil of a vertex's own cells, where an open boundary holds the pressure.
    pub fn laplacian<const D: usize>(&self, operator: &Operator<D>) -> Result<Matrix> {
        self.compact(operator, |row, entry| {
            row.rows.stiffness()[entry].0[row.lane] + if entry == 0 { operator.openness(row.index) } else { 0.0 }
        })
    }

    /// tau L - D, for a D within the stencil.
    pub fn compact_schur<const D: usize>(&self, operator: &Operator<D>, tau: f64) -> Result<Matrix> {
        self.compact(operator, |row, entry| {
            let diagonal = || {
                self.regularization(row, tau / operator.stencil.lumped[row.index]) + tau * operator.openness(row.index)
            };
            tau * row.rows.stiffness()[entry].0[row.lane]
                + row.stabilization(entry, if entry == 0 { diagonal() } else { 0.0 })
        })
    }

    fn compact<const D: usize>(&self, operator: &Operator<D>, value: impl Fn(&Row<D>, usize) -> f64) -> Result<Matrix> {
        let mut matrix = self.matrix(operator, 1)?;
        matrix.set_rows(&mut |index, values| {
            let row = self.row(operator, index);
            row.places().for_each(|(entry, place)| values[place] = value(&row, entry));
        })?;
        matrix.declare_positive_definite()?;
        Ok(matrix)
    }

    /// S = tau C M_L^-1 C^T - D, over the free directions. With the projection's weights W = tau_i / m_i, it is the product
    ///
    /// ```text
    /// [C, I, G - C] [-tau M_L^-1 G + W C; -D within the stencil; W C]
    /// ```
    /// where G - C is zero but between vertices on the boundary, so that only those have rows in the last block.
    pub fn schur<const D: usize>(&self, operator: &Operator<D>, tau: f64) -> Result<Matrix> {
        let (map, pattern, n) = (&self.mesh.vertices, self.pattern(operator), operator.stencil.owned);
        let vertices = |i: usize| pattern.row(i).iter().map(|&j| map.row(j as usize));
        let share = operator.form.stabilization.projected_share().unwrap_or(0.0);
        let weight = |i: usize| operator.projected_tau(i) / operator.stencil.lumped[i];
        let is_on_boundary = |i: usize| share > 0.0 && operator.stencil.slices[i / LANES].on_boundary;
        let width = 2 * D + 1;
        // The columns of a vertex j in a row i of the left factor.
        let columns_of = |i: usize, is_diagonal: bool| {
            (0..width).filter(move |&k| k < D || k == D && is_diagonal || k > D && is_on_boundary(i))
        };
        let mut left = Matrix::new(self.petsc, [n, width * n], 1, &mut |i, columns| {
            for j in vertices(i) {
                columns.extend(columns_of(i, j == map.row(i)).map(|k| j * width as u64 + k as u64));
            }
        })?;
        left.set_rows(&mut |i, values| {
            let (row, count) = (self.row(operator, i), columns_of(i, false).count());
            let diagonal = row.places().next().map_or(0, |(_, place)| place);
            for (entry, place) in row.places() {
                let [divergence, gradient] =
                    [row.rows.divergence(), row.rows.gradient()].map(|c| row.vector(&c[entry]));
                let slots = &mut values[place * count + usize::from(place > diagonal)..];
                for (slot, k) in slots.iter_mut().zip(columns_of(i, entry == 0)) {
                    *slot = match k.cmp(&D) {
                        Ordering::Less => divergence[k],
                        Ordering::Equal => 1.0,
                        Ordering::Greater => gradient[k - D - 1] - divergence[k - D - 1],
                    };
                }
            }
        })?;
        let has_row = |index: usize| index % width <= D || is_on_boundary(index / width);
        let mut right = Matrix::new(self.petsc, [width * n, n], 1, &mut |index, columns| {
            columns.extend(vertices(index / width).filter(|_| has_row(index)))
        })?;
        right.set_rows(&mut |index, values| {
            let (row, k) = (self.row(operator, index / width), index % width);
            let reach = tau / operator.stencil.lumped[row.index];
            let projected = |entry: usize, k: usize| weight(row.index) * row.rows.divergence()[entry][k].0[row.lane];
            for (entry, place) in row.places().filter(|_| has_row(index)) {
                values[place] = match k.cmp(&D) {
                    Ordering::Less => projected(entry, k) - reach * row.gradient(entry, k),
                    Ordering::Equal => row.stabilization(entry, self.regularization(&row, reach)),
                    Ordering::Greater => projected(entry, k - D - 1),
                };
            }
        })?;
        let mut schur = left.times(&right)?;
        schur.declare_positive_definite()?;
        Ok(schur)
    }
}
