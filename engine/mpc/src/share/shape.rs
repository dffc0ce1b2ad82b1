//! The shapes of tensors, as far as both the suite and the graph need them.

/// The shape that NumPy's rules give two operands.
pub fn broadcast_shape(a: &[usize], b: &[usize]) -> Result<Vec<usize>, String> {
    let length = |shape: &[usize], from_end: usize| shape.len().checked_sub(from_end).map_or(1, |axis| shape[axis]);
    let axis = |from_end| match (length(a, from_end), length(b, from_end)) {
        (1, length) | (length, 1) => Ok(length),
        (x, y) if x == y => Ok(x),
        _ => Err(format!("shapes {a:?} and {b:?} do not broadcast")),
    };
    (1..=a.len().max(b.len())).rev().map(axis).collect()
}
