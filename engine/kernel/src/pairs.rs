//! Products of matrices that both change with every call.

use super::{Dense, Element};

/// X·Yᵀ for each pair of matrices in `x` and `y`. X has `rows` rows and Y has `columns` rows, each of `terms` values.
pub fn multiply_pairs<T: Element>([rows, terms, columns]: [usize; 3], x: &[T], y: &[T]) -> Vec<T> {
    let bias = vec![T::default(); columns];
    let mut products = Vec::with_capacity(x.len() / terms * columns);
    for (x, y) in x.chunks(rows * terms).zip(y.chunks(columns * terms)) {
        products.extend(Dense::new(columns, y).apply(x, &bias));
    }
    products
}
