//! Pairs periodic sides by translation, from a file's links or from the geometry.

use super::facets::{Facet, FacetKey, ascends, facet_key, points_in, points_of};
use super::sets::Sets;
use super::{Checked, Draft, NONE};
use crate::mesh::vector::{Vector, add_scaled, bounds, norm, sub};
use crate::sorting::sort_by_key;

pub const ROTATION: &str =
    "$Periodic pairs sides by a rotation, a reflection or a scaling, but only translations are supported";

/// More cannot be the periods of a mesh, which are combinations of three at most.
const MOST_SHIFTS: usize = 100;

type Boundary = Vec<(FacetKey, Facet)>;

fn is_same_period(a: Vector, b: Vector, tolerance: f64) -> bool {
    [-1.0, 1.0].into_iter().any(|sign| norm(add_scaled(a, sign, b)) <= tolerance)
}

impl Draft {
    /// Takes the periodic facets out of `boundary`, and returns the vertex of each point, and the periods.
    pub(super) fn join_periodic_sides(
        &mut self,
        axes: [bool; 3],
        boundary: &mut Boundary,
        pieces: &mut Sets,
    ) -> Checked<(Vec<u32>, Vec<Vector>)> {
        // Wide enough for coordinates with six digits, and too narrow to confuse two points.
        let tolerance = (1e-5 * self.extent()).min(0.1 * self.shortest_edge(boundary));
        let mut periods = Vec::new();

        let mut linked = Sets::new(self.points.len());
        self.links.iter().flatten().for_each(|&[point, image]| linked.join(point, image));
        let linked = linked.numbers();
        // The links between points and curves may add a diagonal shift, which pairs no facets.
        for shift in self.link_shifts(tolerance)? {
            let mut pairs = self.coinciding(&points_of(boundary), shift, tolerance);
            if !self.bare_shifts.iter().any(|&bare| is_same_period(bare, shift, tolerance)) {
                pairs = self.linked_pairs(pairs, &linked, boundary, tolerance);
            }
            if self.join_facets(&pairs, shift, boundary, pieces)? {
                periods.push((shift, pairs));
            }
        }
        for axis in (0..self.dim).filter(|&axis| axes[axis]) {
            let name = ["x", "y", "z"][axis];
            let [low, high] = bounds(self.points.iter().copied()).map(|corner| corner[axis]);
            let shift = std::array::from_fn(|k| if k == axis { high - low } else { 0.0 });
            let on_a_side = |draft: &Self, key: &FacetKey| {
                let near = |end: f64| points_in(key).all(|p| (draft.points[p as usize][axis] - end).abs() <= tolerance);
                near(low) || near(high)
            };
            // The file has paired these sides already, perhaps along a slant.
            let is_along = |period: &Vector| period.iter().all(|x| x.abs() <= period[axis].abs());
            if periods.iter().any(|(period, _)| is_along(period)) && !boundary.iter().any(|f| on_a_side(self, &f.0)) {
                continue;
            }
            let pairs = self.coinciding(&points_of(boundary), shift, tolerance);
            let joined = self.join_facets(&pairs, shift, boundary, pieces)?;
            let sides = format!("the periodic sides {name} = {} and {name} = {} do not match", low as f32, high as f32);
            if let Some((key, _)) = boundary.iter().find(|(key, _)| on_a_side(self, key)) {
                return Err(format!(
                    "{sides}: the facet at {} has no counterpart; mesh both alike (in Gmsh: Periodic Curve or Surface)",
                    self.show(self.facet_centre(key))
                ));
            }
            if !joined {
                return Err(format!("{sides}: mesh.periodic needs flat sides, and other shapes need $Periodic"));
            }
            match periods.iter_mut().find(|(period, _)| is_same_period(*period, shift, tolerance)) {
                Some((_, known)) => known.extend(pairs),
                None => periods.push((shift, pairs)),
            }
        }

        let mut paired = Sets::new(self.points.len());
        for (shift, pairs) in &periods {
            for &[point, image] in pairs {
                self.points[image as usize] = add_scaled(self.points[point as usize], 1.0, *shift);
                paired.join(point, image);
            }
        }
        if let Some(&[point, image]) = self.links.iter().flatten().find(|[a, b]| paired.find(*a) != paired.find(*b)) {
            let [a, b] = [point, image].map(|point| self.show(self.points[point as usize]));
            return Err(format!(
                "the periodic sides do not match: $Periodic pairs {a} with {b}, but no facets there; mesh both \
                 alike (in Gmsh: Periodic Curve or Surface)"
            ));
        }
        let vertices = paired.numbers();
        periods.iter().try_for_each(|(_, pairs)| self.check_width(pairs, &vertices))?;
        Ok((vertices, periods.into_iter().map(|(shift, _)| shift).collect()))
    }

    /// Those of the coinciding `pairs` that the links join. Gmsh leaves the nodes that it adds by refining out of the links.
    /// Then no facet has all its nodes in them, and all pairs within the extent of the linked ones count.
    fn linked_pairs(
        &self,
        mut pairs: Vec<[u32; 2]>,
        linked: &[u32],
        boundary: &Boundary,
        tolerance: f64,
    ) -> Vec<[u32; 2]> {
        let is_linked = |&[point, image]: &[u32; 2]| linked[point as usize] == linked[image as usize];
        let listed: Vec<[u32; 2]> = pairs.iter().copied().filter(is_linked).collect();
        let is_listed = |point: u32| listed.binary_search_by_key(&point, |pair| pair[0]).is_ok();
        if listed.len() < self.dim || boundary.iter().any(|(key, _)| points_in(key).all(is_listed)) {
            return listed;
        }
        let [low, high] = bounds(listed.iter().map(|pair| self.points[pair[0] as usize]));
        let is_within = |x: Vector| (0..3).all(|k| (low[k] - tolerance..=high[k] + tolerance).contains(&x[k]));
        pairs.retain(|pair| is_within(self.points[pair[0] as usize]));
        pairs
    }

    /// The distinct translations of the links, each with its largest component positive.
    pub(super) fn link_shifts(&self, tolerance: f64) -> Checked<Vec<Vector>> {
        let mut links: Vec<_> = self.links.iter().filter(|link| !link.is_empty()).collect();
        sort_by_key(&mut links, |link| (0, u64::MAX - link.len() as u64));
        let mut all = self.bare_shifts.clone();
        for link in links {
            let step = |&[point, image]: &[u32; 2]| sub(self.points[image as usize], self.points[point as usize]);
            let shift: Vector = std::array::from_fn(|axis| {
                let mut steps: Vec<f64> = link.iter().map(|pair| step(pair)[axis]).collect();
                let median = *steps.select_nth_unstable_by(link.len() / 2, f64::total_cmp).1;
                if median.abs() < 0.5 * tolerance { 0.0 } else { median }
            });
            if let Some(pair) = link.iter().find(|pair| norm(sub(step(pair), shift)) > tolerance) {
                let [a, b] = pair.map(|point| self.show(self.points[point as usize]));
                return Err(format!(
                    "the periodic sides do not match: $Periodic pairs {a} with {b}, but other nodes lie {} apart; \
                     only translations are supported, not rotations",
                    self.show(shift)
                ));
            }
            all.push(shift);
        }
        let mut shifts: Vec<Vector> = Vec::new();
        for shift in all.into_iter().filter(|&shift| norm(shift) > tolerance) {
            if !shifts.iter().any(|&known| is_same_period(known, shift, tolerance)) {
                let largest = shift.into_iter().fold(0.0, |a: f64, b| if b.abs() > a.abs() { b } else { a });
                shifts.push(shift.map(|x| x * largest.signum() + 0.0));
            }
            if shifts.len() > MOST_SHIFTS {
                return Err(format!("$Periodic has over {MOST_SHIFTS} different translations"));
            }
        }
        Ok(shifts)
    }

    /// Joins each facet whose points all have an image to the facet there. Returns whether there was any.
    fn join_facets(
        &self,
        pairs: &[[u32; 2]],
        shift: Vector,
        boundary: &mut Boundary,
        pieces: &mut Sets,
    ) -> Checked<bool> {
        let image = |point: u32| pairs.binary_search_by_key(&point, |pair| pair[0]).ok().map(|k| pairs[k][1]);
        let mut joined = vec![false; boundary.len()];
        for (index, (key, facet)) in boundary.iter().enumerate() {
            let Some(ring) = self.ring(*facet).map(image).collect::<Option<Vec<u32>>>() else { continue };
            let target = boundary.binary_search_by_key(&facet_key(ring.iter().copied()), |other| other.0).ok();
            let faces_it = |&other: &usize| ascends(self.ring(boundary[other].1)) != ascends(ring.iter().copied());
            let Some(other) = target.filter(faces_it) else {
                return Err(format!(
                    "the periodic sides do not match: their nodes do, but the facet at {} has no counterpart {} away; \
                     mesh both alike (in Gmsh: Periodic Surface)",
                    self.show(self.facet_centre(key)),
                    self.show(shift)
                ));
            };
            pieces.join(facet.cell() as u32, boundary[other].1.cell() as u32);
            (joined[index], joined[other]) = (true, true);
        }
        let mut flags = joined.iter();
        boundary.retain(|_| flags.next() == Some(&false));
        Ok(joined.contains(&true))
    }

    /// Refuses a mesh that is one cell wide anywhere, or two cells wide all along a side.
    /// A coarse unstructured mesh may have a few shortcuts of two edges, which do no harm.
    fn check_width(&self, pairs: &[[u32; 2]], vertices: &[u32]) -> Checked {
        let mut ends = vec![[NONE; 2]; self.points.len()];
        for (index, pair) in pairs.iter().enumerate() {
            (0..2).for_each(|side| ends[pair[side] as usize][side] = index as u32);
        }
        // Each pair, with the neighbours of its point and of its image.
        let mut neighbours = Vec::new();
        for cell in &self.cells {
            for &point in cell.points().iter().filter(|&&point| ends[point as usize] != [NONE; 2]) {
                let copies =
                    cell.points().iter().filter(|&&other| vertices[other as usize] == vertices[point as usize]);
                if copies.count() > 1 {
                    return Err(self.too_narrow(point));
                }
                for (side, &pair) in ends[point as usize].iter().enumerate().filter(|(_, pair)| **pair != NONE) {
                    neighbours.extend(cell.points().iter().map(|&other| (pair, other, side)));
                }
            }
        }
        neighbours.sort_unstable();
        let has_shortcut = |list: &[(u32, u32, usize)]| list.windows(2).any(|w| w[0].1 == w[1].1 && w[0].2 != w[1].2);
        if neighbours.chunk_by(|a, b| a.0 == b.0).all(has_shortcut) {
            Err(self.too_narrow(pairs[0][0]))
        } else {
            Ok(())
        }
    }

    fn too_narrow(&self, point: u32) -> String {
        let x = self.show(self.points[point as usize]);
        format!("a periodic mesh must be at least 3 cells wide, but is not at {x}: make it finer")
    }
}
