//! A given order of elimination, in the arrays that MUMPS takes.

use super::instance::sys::Index;

/// All three count from 1.
#[derive(Default)]
pub struct Order {
    /// PERM_IN: the turn of each unknown.
    pub turns: Vec<Index>,
    /// BLKVAR: the unknown of each turn.
    pub unknowns: Vec<Index>,
    /// BLKPTR: the first turn of each group of unknowns that are eliminated together, and the end of the last.
    pub starts: Vec<Index>,
}

impl Order {
    /// From the turns of nodes with `block` unknowns each. The nodes of a group share one turn, and all turns are below the
    /// number of nodes.
    pub fn new(node_turns: &[u32], block: usize) -> Self {
        let total = node_turns.len() * block;
        let mut next = vec![0; node_turns.len() + 1];
        node_turns.iter().for_each(|&turn| next[turn as usize + 1] += block as Index);
        next[0] = 1;
        (1..next.len()).for_each(|turn| next[turn] += next[turn - 1]);
        let (mut starts, mut turns) = (next.clone(), Vec::with_capacity(total));
        starts.dedup();
        for turn in node_turns.iter().map(|&turn| turn as usize) {
            turns.extend((next[turn]..).take(block));
            next[turn] += block as Index;
        }
        let mut unknowns = vec![0; total];
        turns.iter().zip(1..).for_each(|(&turn, unknown)| unknowns[turn as usize - 1] = unknown);
        Self { turns, unknowns, starts }
    }

    pub fn groups(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_that_share_a_turn_form_a_group() {
        let order = Order::new(&[2, 3, 0, 2], 2);
        assert_eq!(order.turns, [3, 4, 7, 8, 1, 2, 5, 6]);
        assert_eq!(order.unknowns, [5, 6, 1, 2, 7, 8, 3, 4]);
        assert_eq!(order.starts, [1, 3, 7, 9]);
    }
}
