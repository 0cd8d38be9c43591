//! An assembled saddle-point matrix, whose velocity and pressure may live on different nodes.

use std::ops::Range;
use std::sync::Arc;

use super::block_sparse::saddle_product;
use super::{BlockSparse, System};
use crate::Result;
use crate::parallel::{Halo, IndexMap};
use crate::petsc::{Matrix, Petsc};

/// Field 0 is the velocity, and field 1 the pressure. A vector holds the owned velocities node by node, and then the
/// owned pressures. Methods that take one are collective.
pub struct SaddleMatrix {
    pub maps: [IndexMap; 2],
    pub blocks: [[BlockSparse; 2]; 2],
    /// The weight of each row, which the products include and `blocks` do not.
    pub scale: Vec<f64>,
    /// Each field with its ghosts, as `spread` left it.
    pub local: [Vec<f64>; 2],
    /// Whether a constant pressure is a null vector, from both sides.
    pub floating: bool,
    halos: [Halo; 2],
}

impl SaddleMatrix {
    pub fn new(maps: [IndexMap; 2], blocks: [[BlockSparse; 2]; 2]) -> Self {
        let widths = blocks[0][1].shape;
        Self {
            scale: vec![1.0; maps[0].owned() * widths[0] + maps[1].owned()],
            local: [0, 1].map(|field| vec![0.0; maps[field].local() * widths[field]]),
            floating: false,
            halos: [0, 1].map(|field| maps[field].halo(widths[field])),
            maps,
            blocks,
        }
    }

    /// The unknowns of a field at one node.
    pub fn width(&self, field: usize) -> usize {
        self.blocks[0][1].shape[field]
    }

    /// Where a field lies in a vector.
    pub fn span(&self, field: usize) -> Range<usize> {
        let velocities = self.maps[0].owned() * self.width(0);
        if field == 0 { 0..velocities } else { velocities..self.scale.len() }
    }

    /// The unknowns on all ranks.
    pub fn unknowns(&self) -> u64 {
        self.maps[0].total() * self.width(0) as u64 + self.maps[1].total()
    }

    /// Copies the owned values of a field into `local`, and fetches its ghosts.
    pub fn spread(&mut self, field: usize, owned: &[f64]) {
        let width = self.width(field);
        self.local[field][..owned.len()].copy_from_slice(owned);
        self.halos[field].update(&mut self.local[field], width);
    }

    /// The product of one block with one field.
    pub fn apply_block(&mut self, [row, column]: [usize; 2], x: &[f64], y: &mut [f64]) -> Result<()> {
        self.spread(column, x);
        y.fill(0.0);
        self.blocks[row][column].add_product(&self.local[column], y);
        y.iter_mut().zip(&self.scale[self.span(row)]).for_each(|(y, scale)| *y *= scale);
        Ok(())
    }

    /// Scales one diagonal entry of a floating pressure, which makes the matrix regular and keeps a solution of every
    /// consistent system.
    pub fn pin(&mut self, factor: f64) {
        if self.floating && self.maps[1].owned() > 0 && self.maps[1].row(0) == 0 {
            self.blocks[1][1].block_mut(0, 0)[0] *= factor;
        }
    }

    /// Visits the entries of a row as (field, local unknown, value), those in this rank's columns first.
    fn visit_row(&self, row: usize, mut visit: impl FnMut(usize, usize, f64)) {
        let field = usize::from(row >= self.span(0).end);
        let (place, height) = (row - self.span(field).start, self.width(field));
        for (near, column) in [(true, 0), (true, 1), (false, 0), (false, 1)] {
            let (matrix, width) = (&self.blocks[field][column], self.width(column));
            let blocks = matrix.values[matrix.span(place / height)].chunks_exact(height * width);
            for (&node, block) in matrix.pattern.row(place / height).iter().zip(blocks) {
                if ((node as usize) < self.maps[column].owned()) == near {
                    (0..width)
                        .for_each(|c| visit(column, node as usize * width + c, block[place % height * width + c]));
                }
            }
        }
    }

    /// A zero matrix of PETSc's for `System::assemble`. It overwrites `local`. Collective.
    pub fn whole(&mut self, petsc: Petsc) -> Result<Matrix> {
        let (first, _) = petsc.comm.offset(self.scale.len() as u64);
        for field in 0..2 {
            self.spread(field, &self.span(field).map(|row| (first + row as u64) as f64).collect::<Vec<_>>());
        }
        Matrix::new(petsc, [self.scale.len(); 2], 1, &mut |row, columns| {
            self.visit_row(row, |field, unknown, _| columns.push(self.local[field][unknown] as u64));
        })
    }
}

impl System for SaddleMatrix {
    fn apply(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        (0..2).for_each(|field| self.spread(field, &x[self.span(field)]));
        let mut patterns = self.blocks.as_flattened().iter().map(|block| &block.pattern);
        match (patterns.all(|pattern| Arc::ptr_eq(pattern, &self.blocks[0][0].pattern)), self.width(0)) {
            (true, 2) => saddle_product::<2>(&self.blocks, &self.local, y),
            (true, _) => saddle_product::<3>(&self.blocks, &self.local, y),
            (false, _) => {
                y.fill(0.0);
                for (row, column) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                    self.blocks[row][column].add_product(&self.local[column], &mut y[self.span(row)]);
                }
            }
        }
        y.iter_mut().zip(&self.scale).for_each(|(y, scale)| *y *= scale);
        Ok(())
    }

    fn assemble(&mut self, matrix: &mut Matrix) -> Result<()> {
        self.pin(2.0);
        let result = matrix.set_rows(&mut |row, values| {
            let mut slots = values.iter_mut();
            self.visit_row(row, |_, _, value| {
                slots.next().into_iter().for_each(|slot| *slot = self.scale[row] * value)
            });
        });
        self.pin(0.5);
        result
    }
}
