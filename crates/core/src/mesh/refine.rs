//! Uniform refinement of a mesh that is spread over the ranks. New points lie on the cells, whether straight or curved.

use super::vector::{Vector, add_scaled, norm, sub};
use super::whole::{FLAT, centre, corner_frames};
use super::{Cell, Curve, Entity, Piece, Point};
use crate::case::CellKind;
use crate::parallel::{Comm, GlobalId, number_keys};
use crate::sorting::sort_few;

/// The centre of some of a cell's corners, as a bit mask of them.
type Centre = u8;

fn members(centre: Centre) -> impl Iterator<Item = usize> {
    (0..8).filter(move |corner| centre >> corner & 1 == 1)
}

/// Where a centre lies in the reference cell.
fn place(kind: CellKind, centre: Centre) -> Vector {
    let share = 1.0 / f64::from(centre.count_ones());
    members(centre).fold([0.0; 3], |xi, corner| add_scaled(xi, share, kind.reference_corners()[corner]))
}

/// The children of a cell with the given corners, oriented as their parent.
fn children(kind: CellKind, corners: &[Point]) -> Vec<Vec<Centre>> {
    let reference = kind.reference_corners();
    // The child at corner a is the parent shrunk towards a. Its corner b is the centre of the least entity that
    // holds a and b.
    let between = |a: usize, b: usize| -> Centre {
        let agrees =
            |c: usize| (0..3).all(|k| reference[a][k] != reference[b][k] || reference[c][k] == reference[a][k]);
        if kind.is_simplex() {
            1 << a | 1 << b
        } else {
            (0..reference.len()).filter(|&c| agrees(c)).map(|c| 1 << c).sum()
        }
    };
    let mut all: Vec<Vec<Centre>> =
        (0..reference.len()).map(|a| (0..reference.len()).map(|b| between(a, b)).collect()).collect();
    match kind {
        CellKind::Triangle => all.push(vec![0b110, 0b101, 0b011]),
        CellKind::Tet => {
            // The shortest diagonal of the inner octahedron keeps the shapes from degrading. The three choices are
            // even permutations of the corners.
            let diagonal = |&[a, b, c, d]: &[usize; 4]| {
                norm(add_scaled(sub(corners[a].x, corners[c].x), 1.0, sub(corners[b].x, corners[d].x)))
            };
            let choices = [[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]];
            let [a, b, c, d] = choices
                .iter()
                .fold(choices[0], |best, &next| if diagonal(&next) < diagonal(&best) { next } else { best });
            let ring = [between(a, c), between(a, d), between(b, d), between(b, c)];
            all.extend((0..4).map(|k| vec![between(a, b), between(c, d), ring[k], ring[(k + 1) % 4]]));
        }
        CellKind::Quad | CellKind::Hex => (),
    }
    all
}

impl Piece {
    /// Splits each cell into 2^dim. Collective. The new ids do not depend on how the cells are spread.
    pub(super) fn refine(&mut self, comm: Comm, periods: &[Vector]) {
        let mut fine = Piece { points: self.points.clone(), ..Piece::default() };
        let (mut point_keys, mut vertex_keys, mut shifted) = (Vec::new(), Vec::new(), Vec::new());
        for cell in &self.cells {
            let (kind, curve) = (cell.kind(), self.curves.get(&cell.id));
            let corners: Vec<Point> = cell.points().iter().map(|&p| self.points[p as usize]).collect();
            let mut made = [None; 256];
            cell.points().iter().enumerate().for_each(|(corner, &p)| made[1 << corner] = Some(p));
            let mut point_at = |centre: Centre| {
                *made[usize::from(centre)].get_or_insert_with(|| {
                    let mut parents: Vec<Point> = members(centre).map(|corner| corners[corner]).collect();
                    sort_few(&mut parents, |parent| parent.id);
                    let entity = Entity::new(&parents, periods);
                    let (mut point_key, mut vertex_key) =
                        ([0, 1, 2].map(|k| parents.get(k).map_or(u64::MAX, |p| p.id.0)), entity.key);
                    if parents.len() == corners.len() {
                        (point_key, vertex_key) =
                            ([point_key[0], u64::MAX, cell.id.0], [vertex_key[0], u64::MAX, cell.id.0, 0]);
                    }
                    // The two sides of a quad on the rim of a thin wall may differ in their greatest corner alone.
                    let greatest_point = parents[parents.len() - 1].id.0;
                    let greatest_vertex = parents.iter().map(|parent| parent.vertex.0).fold(0, u64::max);
                    point_keys.push([point_key[0], point_key[1], point_key[2], greatest_point]);
                    vertex_keys.push([vertex_key[0], vertex_key[1], vertex_key[2], vertex_key[3], greatest_vertex]);
                    let x =
                        parents.iter().fold([0.0; 3], |x, parent| add_scaled(x, 1.0 / parents.len() as f64, parent.x));
                    shifted.extend(curve.map(|curve| (fine.points.len(), curve.at(place(kind, centre)).0)));
                    fine.points.push(Point { owner: entity.owner, x, ..parents[0] });
                    fine.points.len() as u32 - 1
                })
            };
            for (number, centres) in children(kind, &corners).iter().enumerate() {
                let points: Vec<u32> = centres.iter().map(|&centre| point_at(centre)).collect();
                let mut child = Cell::new((cell.id.0 << kind.dim()) + number as u64, kind, &points);
                for (patch, facet) in child.patches.iter_mut().zip(kind.facets()) {
                    let spanned = facet.iter().fold(0, |mask, &corner| mask | centres[corner]);
                    let parent =
                        kind.facets().iter().position(|outer| members(spanned).all(|corner| outer.contains(&corner)));
                    *patch = parent.map_or(0, |facet| cell.patches[facet]);
                }
                let part =
                    |curve: &Curve| curve.part(&centres.iter().map(|&centre| place(kind, centre)).collect::<Vec<_>>());
                fine.curves.extend(curve.and_then(part).map(|curve| (child.id, curve)));
                fine.cells.push(child);
            }
        }
        let [points, vertices] = comm
            .max(self.points.iter().fold([0; 2], |[p, v], point| [p.max(point.id.0 + 1), v.max(point.vertex.0 + 1)]));
        let numbers =
            number_keys(comm, &point_keys, points).0.into_iter().zip(number_keys(comm, &vertex_keys, vertices).0);
        for (point, (id, vertex)) in fine.points[self.points.len()..].iter_mut().zip(numbers) {
            (point.id, point.vertex) = (GlobalId(points + id.0), GlobalId(vertices + vertex.0));
        }
        let shifts: Vec<_> = shifted.into_iter().map(|(point, shift)| (fine.points[point].id, shift)).collect();
        fine.tidy();
        fine.shift_points(comm, &shifts);
        *self = fine;
    }

    /// Moves some points of a tidy piece. The cells around a point differ on its shift by round-off, so all ranks take the
    /// same one of them: a checkpoint knows its mesh to the last bit. Collective.
    fn shift_points(&mut self, comm: Comm, shifts: &[(GlobalId, Vector)]) {
        let mut outgoing = vec![Vec::new(); comm.size()];
        for &(id, [x, y, z]) in shifts.iter().filter(|(_, shift)| *shift != [0.0; 3]) {
            outgoing[id.0 as usize % comm.size()].push([id.0, x.to_bits(), y.to_bits(), z.to_bits()]);
        }
        let incoming = comm.exchange(outgoing);
        let mut all = incoming.concat();
        all.sort_unstable();
        let answer = |offer: &[u64; 4]| all[all.partition_point(|other| other[0] < offer[0])];
        let mut agreed =
            comm.exchange(incoming.iter().map(|offers| offers.iter().map(answer).collect()).collect()).concat();
        agreed.sort_unstable();
        agreed.dedup();
        for [id, shift @ ..] in agreed {
            let at = self.points.partition_point(|point| point.id.0 < id);
            self.points[at].x = add_scaled(self.points[at].x, 1.0, shift.map(f64::from_bits));
        }
    }

    /// The centre of a cell that is inside out by its corners, which following a curve can make it.
    pub(super) fn folded_cell(&self) -> Option<Vector> {
        self.cells.iter().find_map(|cell| {
            let x = &cell.corners.map(|point| self.points[point as usize].x)[..cell.points().len()];
            corner_frames(cell.kind(), x).any(|(determinant, lengths)| determinant <= FLAT * lengths).then(|| centre(x))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::vector::{cross, dot};

    #[test]
    fn children_keep_the_orientation_and_share_the_volume_equally() {
        // Each shear makes another diagonal of the tetrahedron the shortest.
        for (kind, shear) in
            CellKind::ALL.into_iter().flat_map(|kind| [[0.3, 0.0], [-0.4, 0.0], [0.6, 0.9]].map(|s| (kind, s)))
        {
            let place = |x: &Vector| Point {
                x: [x[0] + shear[0] * x[1] + shear[1] * x[2], x[1], x[2]],
                ..bytemuck::Zeroable::zeroed()
            };
            let corners: Vec<Point> = kind.reference_corners().iter().map(place).collect();
            let all = children(kind, &corners);
            assert_eq!(all.len(), 1 << kind.dim());
            for child in all {
                let x = |k: usize| {
                    members(child[k])
                        .fold([0.0; 3], |x, c| add_scaled(x, 1.0 / f64::from(child[k].count_ones()), corners[c].x))
                };
                let axis = |k: usize| kind.reference_corners().iter().position(|r| r[k] == 1.0 && norm(*r) == 1.0);
                let [a, b, c] = [0, 1, 2].map(|k| axis(k).map_or([0.0, 0.0, 1.0], |corner| sub(x(corner), x(0))));
                assert!((dot(cross(a, b), c) - 0.5f64.powi(kind.dim() as i32)).abs() < 1e-12, "{kind:?}");
            }
        }
    }
}
