//! Disjoint sets, each known by its least member.

pub struct Sets {
    parents: Vec<u32>,
}

impl Sets {
    pub fn new(count: usize) -> Self {
        Self { parents: (0..count as u32).collect() }
    }

    pub fn find(&mut self, mut member: u32) -> u32 {
        loop {
            let parent = self.parents[member as usize];
            if parent == member {
                return member;
            }
            self.parents[member as usize] = self.parents[parent as usize];
            member = self.parents[member as usize];
        }
    }

    pub fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.find(a), self.find(b));
        self.parents[a.max(b) as usize] = a.min(b);
    }

    pub fn count(&self) -> usize {
        self.parents.iter().enumerate().filter(|&(member, &parent)| member == parent as usize).count()
    }

    /// For each member, the number of its set, counted in the order of their least members.
    pub fn numbers(&self) -> Vec<u32> {
        let (mut numbers, mut count) = (Vec::with_capacity(self.parents.len()), 0);
        for &parent in &self.parents {
            // A parent never stands after its child.
            numbers.push(numbers.get(parent as usize).copied().unwrap_or_else(|| {
                count += 1;
                count - 1
            }));
        }
        numbers
    }
}
