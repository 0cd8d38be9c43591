//! A hierarchy of bounding boxes, which finds the items near a place however graded a mesh is.

use std::ops::Range;

use crate::mesh::vector::{Vector, bounds, norm};
use crate::sorting::sort_few;

/// The least and the greatest corner.
pub type Bounds = [Vector; 2];

const LEAF: usize = 8;

pub struct BoxTree {
    /// Each item's box and its index, in the order of the leaves.
    items: Vec<(Bounds, usize)>,
    /// Node k has the children 2 k + 1 and 2 k + 2, which halve its items.
    nodes: Vec<Bounds>,
}

pub fn widened([low, high]: Bounds, margin: f64) -> Bounds {
    [low.map(|x| x - margin), high.map(|x| x + margin)]
}

fn overlap(a: &Bounds, b: &Bounds) -> bool {
    (0..3).all(|k| a[0][k] <= b[1][k] && b[0][k] <= a[1][k])
}

fn distance([low, high]: &Bounds, x: Vector) -> f64 {
    norm([0, 1, 2].map(|k| (low[k] - x[k]).max(x[k] - high[k]).max(0.0)))
}

/// The children of a node, each with its items, unless it is a leaf.
fn children(node: usize, Range { start, end }: Range<usize>) -> Option<[(usize, Range<usize>); 2]> {
    (end - start > LEAF).then(|| [(2 * node + 1, start..start.midpoint(end)), (2 * node + 2, start.midpoint(end)..end)])
}

impl BoxTree {
    pub fn new(boxes: impl Iterator<Item = Bounds>) -> Self {
        let items: Vec<_> = boxes.zip(0..).collect();
        let nodes = vec![bounds([]); 2 * items.len().div_ceil(LEAF).next_power_of_two()];
        let mut tree = Self { items, nodes };
        tree.split(0, 0..tree.items.len());
        tree
    }

    fn split(&mut self, node: usize, range: Range<usize>) {
        let items = &mut self.items[range.clone()];
        self.nodes[node] = bounds(items.iter().flat_map(|item| item.0));
        let Some(halves) = children(node, range) else { return };
        let centre = |([low, high], _): &(Bounds, usize)| [0, 1, 2].map(|k| low[k] + high[k]);
        let [low, high] = bounds(items.iter().map(centre));
        let axis = (0..3).fold(0, |best, k| if high[k] - low[k] > high[best] - low[best] { k } else { best });
        items.select_nth_unstable_by(halves[0].1.len(), |a, b| centre(a)[axis].total_cmp(&centre(b)[axis]));
        halves.into_iter().for_each(|(child, half)| self.split(child, half));
    }

    /// At most 2^depth boxes that together hold all items.
    pub fn cover(&self, depth: usize) -> Vec<Bounds> {
        let descend =
            |(node, range): (usize, Range<usize>)| children(node, range.clone()).map_or(vec![(node, range)], Vec::from);
        let level =
            (0..depth).fold(vec![(0, 0..self.items.len())], |level, _| level.into_iter().flat_map(descend).collect());
        level.into_iter().filter(|(_, range)| !range.is_empty()).map(|(node, _)| self.nodes[node]).collect()
    }

    /// Visits the items whose boxes touch a region.
    pub fn within(&self, region: &Bounds, visit: &mut dyn FnMut(usize)) {
        self.search_within(0, 0..self.items.len(), region, visit);
    }

    fn search_within(&self, node: usize, range: Range<usize>, region: &Bounds, visit: &mut dyn FnMut(usize)) {
        if !overlap(&self.nodes[node], region) {
            return;
        }
        match children(node, range.clone()) {
            Some(halves) => halves.into_iter().for_each(|(child, half)| self.search_within(child, half, region, visit)),
            None => self.items[range].iter().filter(|item| overlap(&item.0, region)).for_each(|item| visit(item.1)),
        }
    }

    /// Visits items, mostly from near to far. Each visit returns the distance from `x` beyond which no more are wanted.
    pub fn near(&self, x: Vector, visit: &mut dyn FnMut(usize) -> f64) {
        self.search_near(0, 0..self.items.len(), x, &mut { f64::MAX }, visit);
    }

    fn search_near(
        &self,
        node: usize,
        range: Range<usize>,
        x: Vector,
        reach: &mut f64,
        visit: &mut dyn FnMut(usize) -> f64,
    ) {
        if distance(&self.nodes[node], x) > *reach {
            return;
        }
        if let Some(mut halves) = children(node, range.clone()) {
            sort_few(&mut halves, |half| distance(&self.nodes[half.0], x));
            return halves.into_iter().for_each(|(child, half)| self.search_near(child, half, x, reach, visit));
        }
        for (bounds, index) in &self.items[range] {
            if distance(bounds, x) <= *reach {
                *reach = visit(*index);
            }
        }
    }
}
