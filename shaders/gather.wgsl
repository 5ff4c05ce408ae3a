// The second kernel of the staged form: a workgroup reads one output of one tile from `staged`. It knows no integrand,
// and reads its modes at run time, so one serves all.

const IS_STAGED = true;
const STARTS_LATE = false;

fn start_points() {}

fn take_points() {
    start_turn();
    values[0] = staged[((tile.first_row + turn) * all_outputs + first_output) * LANES + lane];
}

fn bin_points(frame: vec2<Real>, start: u32, turns: u32) {
    for (var block = 0u; block < blocks(); block++) {
        start_source(block);
        for (turn = 0u; turn < turns; turn++) {
            take_points();
            let amounts = marginals_amounts(frame);
            let drawn = draw_words(block);
            let axes = min(4u, AXES - 4u * block);
            for (var entry = 0u; entry < 2u * axes; entry++) {
                let is_second = entry % 2u == 1u;
                let own = select(amounts.xz, amounts.yw, is_second);
                if own.x != 0u {
                    add_to_marginals(start, 4u * block + entry / 2u, select(drawn[0], drawn[1], is_second)[entry / 2u], own);
                }
            }
        }
    }
}
