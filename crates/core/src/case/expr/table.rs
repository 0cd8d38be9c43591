//! A function of one variable that is linear between the rows of a file.

/// How far beyond its ends a table still has a value, relative to its range: times carry round-off.
const ROUND_OFF: f64 = 1e-10;

#[derive(Debug)]
pub struct Table {
    pub name: String,
    pub file: String,
    /// At least two, with rising arguments.
    pub rows: Vec<[f64; 2]>,
}

impl Table {
    fn range(&self) -> [f64; 2] {
        [self.rows[0][0], self.rows[self.rows.len() - 1][0]]
    }

    /// `None` beyond the first or the last row.
    pub fn at(&self, argument: f64) -> Option<f64> {
        let [first, last] = self.range();
        let slack = ROUND_OFF * (last - first);
        if argument < first - slack || argument > last + slack {
            return None;
        }
        let above = self.rows.partition_point(|row| row[0] <= argument).clamp(1, self.rows.len() - 1);
        let [[a, low], [b, high]] = [self.rows[above - 1], self.rows[above]];
        Some(low + (high - low) * ((argument - a) / (b - a)).clamp(0.0, 1.0))
    }

    /// Why `at` has no value.
    pub fn miss(&self, argument: f64) -> String {
        let (Self { name, file, .. }, [first, last]) = (self, self.range());
        format!("{name}({argument}) lies outside the table {file}, which runs from {first} to {last}")
    }
}
