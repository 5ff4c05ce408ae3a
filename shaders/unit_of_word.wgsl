// A coordinate and its complement, for every source but the grid.
fn unit_of(drawn: vec2<u32>, axis: u32) -> Unit {
    return Unit(open_unit(drawn), open_unit(~drawn));
}
