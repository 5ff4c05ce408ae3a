//! The arithmetic of the rules, against what defines them.

use std::collections::BTreeSet;

use montegrate::internals::rules::{CellRule, Factors, MOST_ORDER, Panel, Skeleton, legendre};
use montegrate::internals::sampling::lattice;
use montegrate::internals::sampling::philox::Stream;

#[test]
fn nodes_have_the_degrees_of_gauss_radau_and_lobatto() {
    let half = Panel::WHOLE.split().unwrap()[0];
    for order in 2..=MOST_ORDER {
        for (nodes, closed) in
            [(Panel::WHOLE.nodes(order, false), 0), (half.nodes(order, false), 1), (half.nodes(order, true), 2)]
        {
            let series = |power: usize| nodes.coefficients(nodes.places.iter().map(|x| x.powi(power as i32)));
            for power in 0..2 * order - closed {
                assert!((series(power)[0] - 1.0 / (power + 1) as f64).abs() < 1e-13, "{order} {closed} {power}");
            }
            let through = legendre::series_at(&series(order - 1), 0.8);
            assert!((through - 0.8_f64.powi(order as i32 - 1)).abs() < 1e-12, "{order} {closed}");
        }
    }
}

#[test]
fn the_symmetric_rule_has_degree_nine_and_no_more() {
    for axes in [4, 5, 9] {
        let (rule, sides) = (CellRule::new(axes, false, false), vec![Panel::WHOLE; axes]);
        let miss = |powers: &[i32]| {
            let places = Vec::from_iter(rule.places(Panel::WHOLE));
            let place = |axis: usize, node: usize| places[usize::from(rule.pattern[axis][node])];
            let at = |node: usize| {
                powers.iter().enumerate().map(|(axis, &own)| (2.0 * place(axis, node)).powi(own)).product()
            };
            let reading = rule.read(&sides, &Vec::from_iter((0..rule.size()).map(at)), &mut vec![0.0; axes]);
            let truth: f64 = powers.iter().map(|&own| 2_f64.powi(own) / f64::from(own + 1)).product();
            (reading.value / truth - 1.0).abs()
        };
        for powers in [&[][..], &[9], &[7, 2], &[4, 5], &[4, 2, 3], &[2, 2, 2, 3], &[1, 3, 0, 5]] {
            assert!(miss(powers) < 1e-13, "{powers:?} in {axes} dimensions");
        }
        assert!(miss(&[10]) > 1e-9 && miss(&[6, 4]) > 1e-9);
    }
}

#[test]
fn panels_reach_an_end_in_a_few_cuts_and_leave_no_gap() {
    let (mut end, mut covered) = (Panel::WHOLE.split().unwrap()[1], 0.5);
    for _ in 0..10 {
        let [inner, outer] = end.split().unwrap();
        let (point, slope) = inner.locator()(0.3);
        assert!(inner.ends()[1] == outer.ends()[0] && (inner.place_of(point).unwrap() - 0.3).abs() < 1e-12);
        assert!(
            ((inner.locator()(0.3 + 1e-8).0.complement() - point.complement()) / (1e-8 * slope) - 1.0).abs() < 1e-4
        );
        (end, covered) = (outer, covered + inner.width());
    }
    assert!(end.is_upper && end.width() < 1e-90 && end.split().is_none() && covered == 1.0, "{end:?}");
}

#[test]
fn a_skeleton_rebuilds_a_matrix_from_nearly_singular_pivots() {
    let (size, hilbert) = (30, |row: usize, column: usize| 1.0 / (row + column + 1) as f64);
    let Skeleton { rows, columns, .. } =
        Skeleton::of((0..size * size).map(|at| hilbert(at / size, at % size)).collect(), size, 1e-14, size);
    assert!((12..20).contains(&rows.len()), "{rows:?}");
    let square = Vec::from_iter(rows.iter().flat_map(|&row| columns.iter().map(move |&column| hilbert(row, column))));
    let mut factors =
        Vec::from_iter(columns.iter().map(|&column| Vec::from_iter((0..size).map(|row| hilbert(row, column)))));
    let mut right = Vec::from_iter(rows.iter().flat_map(|&row| (0..size).map(move |column| hilbert(row, column))));
    Factors::of(&square).divide_columns(&mut factors);
    Factors::of(&square).divide_rows(&mut right);
    for (row, column) in (0..size * size).map(|at| (at / size, at % size)) {
        let rebuilt: f64 = factors.iter().zip(right.chunks(size)).map(|(left, right)| left[row] * right[column]).sum();
        assert!((rebuilt - hilbert(row, column)).abs() < 1e-13);
    }
}

#[test]
fn every_power_of_two_of_points_is_a_lattice_with_a_point_in_every_stratum() {
    let stream = Stream { seed: 1, number: 2 };
    for (bits, axis) in [4, 11].into_iter().flat_map(|bits| [0, 1, 7, 2047].map(|axis| (bits, axis))) {
        let words = |is_folded| (0..1 << bits).map(move |index| lattice::word(stream, index, axis, is_folded));
        let offsets = BTreeSet::from_iter(words(false).map(|word| word.wrapping_sub(lattice::shift(stream, axis))));
        assert!(offsets.into_iter().eq((0..1 << bits).map(|step: u32| step << (32 - bits))));
        // Folded, each point has its mirror image.
        assert_eq!(words(true).map(u64::from).sum::<u64>(), u64::from(u32::MAX) << (bits - 1));
    }
}
