//! `mesh.map`: moves the points of a box.

use super::spread::Spread;
use super::vector::{Vector, add_scaled, bounds, norm, sub};
use super::whole::{FLAT, centre, corner_frames, mirror};
use super::{Cell, Grid, Piece};
use crate::case::{At, BoxSpec, MeshSpec, VectorExpr, eval_vector};
use crate::parallel::Comm;
use crate::{Error, Result};

/// How far periodic sides may be from translates, as a share of the period.
const MISMATCH: f64 = 1e-8;

struct Map<'a> {
    components: &'a VectorExpr,
    shape: &'a BoxSpec,
}

impl Map<'_> {
    fn at(&self, x: Vector) -> Result<Vector> {
        eval_vector(Some(self.components), &At { x, ..At::default() })
    }

    fn error(&self, x: Vector, what: &str, advice: &str) -> Error {
        let place: Vec<_> = x[..self.components.len()].iter().map(|&x| (x as f32).to_string()).collect();
        Error::input(self.components[0].place(), format!("{what} at ({}) of the box; {advice}", place.join(", ")))
    }

    /// Where `x` goes if it first moves by `length` along an axis, less where it goes itself.
    fn step(&self, x: Vector, axis: usize, length: f64) -> Result<Vector> {
        let mut moved = x;
        moved[axis] = (x[axis] + length).min(self.shape.max[axis]);
        Ok(sub(self.at(moved)?, self.at(x)?))
    }

    /// The image of a point. That of a far periodic side is exactly the near side's plus the period.
    fn image(&self, x: Vector, periods: &[(usize, Vector)]) -> Result<Vector> {
        let (mut near, mut shift) = (x, [0.0; 3]);
        let BoxSpec { min, max, .. } = self.shape;
        // A Delaunay box puts its far side at min + (max - min), which can miss max by round-off.
        let is_far = |k: usize| max[k] - x[k] <= 4.0 * f64::EPSILON * min[k].abs().max(max[k].abs());
        for &(axis, period) in periods.iter().filter(|(axis, _)| is_far(*axis)) {
            (near[axis], shift) = (min[axis], add_scaled(shift, 1.0, period));
        }
        let image = add_scaled(self.at(near)?, 1.0, shift);
        if near != x && norm(sub(self.at(x)?, image)) > MISMATCH * norm(shift) {
            return Err(self.error(
                x,
                "the periodic sides are not translates",
                "one shift must carry each side to its partner",
            ));
        }
        Ok(image)
    }

    /// Whether a step of one cell along `axis` moves all points alike, to within `round_off`.
    fn is_uniform(&self, grid: &Grid, axis: usize, points: &[Vector], round_off: f64) -> bool {
        let spacing = grid.spacing()[axis];
        let Ok(first) = self.step(self.shape.min, axis, spacing) else { return false };
        let mut inner = points.iter().filter(|x| x[axis] < self.shape.max[axis]);
        inner.all(|&x| self.step(x, axis, spacing).is_ok_and(|step| norm(sub(step, first)) <= round_off))
    }

    /// Turns the cells round if the map is a reflection, and refuses a map that folds or crushes some. Collective.
    fn orient(&self, comm: Comm, piece: &mut Piece, before: &[Vector]) -> Result<()> {
        let frames = |cell: &Cell| {
            let x = cell.corners.map(|point| piece.points[point as usize].x);
            let sines = corner_frames(cell.kind(), &x).map(|(determinant, lengths)| determinant / lengths);
            sines.fold([0; 2], |[positive, negative], sine| {
                [positive + usize::from(sine > FLAT), negative + usize::from(sine < -FLAT)]
            })
        };
        let counts: Vec<[usize; 2]> = piece.cells.iter().map(frames).collect();
        let [positive, negative] =
            comm.sum([0, 1].map(|sign| counts.iter().map(|count| count[sign] as u64).sum::<u64>()));
        let sign = usize::from(negative > positive);
        let bad = piece.cells.iter().zip(counts).find(|(cell, count)| count[sign] < cell.points().len());
        comm.agree(bad.map_or(Ok(()), |(cell, _)| {
            let corners: Vec<_> = cell.points().iter().map(|&point| before[point as usize]).collect();
            Err(self.error(centre(&corners), "the map folds or flattens the cell", "it must be one-to-one"))
        }))?;
        piece.cells.iter_mut().filter(|_| sign == 1).for_each(mirror);
        Ok(())
    }
}

impl Spread {
    /// Applies the map of `spec` to its box. Collective.
    pub(super) fn map(&mut self, comm: Comm, spec: &MeshSpec, shape: &BoxSpec) -> Result<()> {
        let Some(components) = &spec.map else { return Ok(()) };
        let map = Map { components, shape };
        let period = |axis: usize| Ok((axis, map.step(shape.min, axis, f64::INFINITY)?));
        let periods: Vec<_> =
            (0..components.len()).filter(|&axis| spec.periodic[axis]).map(period).collect::<Result<_>>()?;
        let before: Vec<Vector> = self.piece.points.iter().map(|point| point.x).collect();
        comm.agree(
            self.piece.points.iter_mut().try_for_each(|point| map.image(point.x, &periods).map(|x| point.x = x)),
        )?;
        map.orient(comm, &mut self.piece, &before)?;
        self.labels.periods = periods.into_iter().map(|(_, period)| period).collect();
        if let Some(grid) = &mut self.grid {
            let extremes = bounds(self.piece.points.iter().map(|point| point.x));
            let reach =
                extremes.into_iter().flatten().filter(|x| x.is_finite()).fold(0.0, |reach, x| x.abs().max(reach));
            let round_off = 64.0 * f64::EPSILON * comm.max([reach])[0];
            let varies = |axis: usize| axis < grid.dim() && comm.any(!map.is_uniform(grid, axis, &before, round_off));
            (grid.uniform, grid.is_mapped) = ([0, 1, 2].map(|axis| !varies(axis)), true);
        }
        Ok(())
    }
}
