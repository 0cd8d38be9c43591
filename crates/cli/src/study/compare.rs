//! Enters the errors, orders and Cesaro statistics that a group's last fields give into the study's table.

use std::path::Path;

use super::table::{LEAST_ORDER, Table};
use crate::Result;
use crate::readback::{Distance, FIELDS, Run, Sequence};

/// The order p for which the differences of three runs of the given sizes are as a^p - b^p to b^p - c^p.
fn observed_order([a, b, c]: [f64; 3], ratio: f64) -> Option<f64> {
    let excess = |p: f64| ((a / b).powf(p) - 1.0) / (1.0 - (c / b).powf(p)) - ratio;
    let (mut low, mut high) = (-10.1, 20.0);
    if !(a > 1.001 * b && b > 1.001 * c && excess(low) < 0.0 && excess(high) > 0.0) {
        return None;
    }
    for _ in 0..50 {
        let middle = 0.5 * (low + high);
        *(if excess(middle) < 0.0 { &mut low } else { &mut high }) = middle;
    }
    Some(low)
}

/// The file of a group's Cesaro mean and variance.
pub fn cesaro_file(group: usize) -> String {
    format!("cesaro-{}.vtkhdf", group + 1)
}

/// Enters what the fields of a group's runs give. `is_closed` says that the pressure's level is free.
pub(super) fn compare(
    table: &mut Table,
    group: usize,
    rows: &[(usize, f64)],
    folder: &Path,
    is_closed: bool,
) -> Result<()> {
    let over_meshes = table.measure() == Some("h");
    let lacks_exact = rows.iter().all(|&(row, _)| !table.rows[row].has_errors());
    if rows.len() < 2 || !(over_meshes || lacks_exact) {
        return Ok(());
    }
    let runs =
        rows.iter().map(|&(row, _)| Run::read(&folder.join(&table.rows[row].folder))).collect::<Result<Vec<_>>>()?;
    let (last, finest) = (runs.len() - 1, &runs[runs.len() - 1]);
    let sequence = Sequence::new(&runs[..last], finest);
    let integrals = sequence.integrate();
    let norm = |run: usize, field: usize, to: usize| {
        let Distance { square, sum } = integrals[run].distances[field][to];
        let level = if is_closed && FIELDS[field] == "pressure" { sum * sum / integrals[run].volume } else { 0.0 };
        (square - level).max(0.0).sqrt()
    };
    for (run, &(row, size)) in rows.iter().enumerate() {
        let (row, [mean_error, variance, variance_error]) = (&mut table.rows[row], integrals[run].cesaro);
        row.against_finest = lacks_exact;
        for field in (0..FIELDS.len()).filter(|&field| lacks_exact && run < last && finest.has(field)) {
            row.set(&format!("error.{}", FIELDS[field]), Some(norm(run, field, 0)));
            // Distances to the finest run would overstate the order, since that run has an error too.
            let order = |before: usize| {
                observed_order([rows[before].1, size, rows[run + 1].1], norm(before, field, 1) / norm(run, field, 1))
            };
            let before = run.checked_sub(1).filter(|_| !row.is_round_off(FIELDS[field], norm(run, field, 1)));
            row.set(&format!("order.{}", FIELDS[field]), before.and_then(order).filter(|&order| order >= LEAST_ORDER));
        }
        row.set("cesaro.variance", over_meshes.then_some(variance));
        row.set("cesaro.mean_error", (over_meshes && run < last).then(|| mean_error.sqrt()));
        row.set("cesaro.variance_error", (over_meshes && run < last).then_some(variance_error));
    }
    if over_meshes { sequence.write_fields(&folder.join(cesaro_file(group))) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_observed_order_is_exact_for_a_power_law() {
        for (sizes, p) in [([0.4, 0.2, 0.1], 1.0), ([0.3, 0.2, 0.05], 2.5)] {
            let [a, b, c] = sizes.map(|size: f64| size.powf(p));
            assert!((observed_order(sizes, (a - b) / (b - c)).unwrap() - p).abs() < 1e-9);
        }
        assert_eq!(observed_order([0.4, 0.2, 0.1], f64::NAN), None);
    }
}
